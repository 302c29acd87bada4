"""Draw the README's picture: the letter μ carried to the letter ν."""

from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

import dualot_cvx as dc

SIDE = 160


def glyph(letter: str) -> np.ndarray:
    face = font_manager.FontProperties(family="DejaVu Serif", weight="bold", style="italic")
    font = ImageFont.truetype(font_manager.findfont(face), 0.75 * SIDE)
    image = Image.new("L", (SIDE, SIDE))
    ImageDraw.Draw(image).text((SIDE / 2, 0.62 * SIDE), letter, 255, font, anchor="ms")
    return np.asarray(image)


if __name__ == "__main__":
    solution = dc.solve(dc.Problem(glyph("μ"), glyph("ν"), scheme="upwind"))
    figure = Figure(figsize=(11, 2.55), layout="constrained")
    dc.plot.snapshots(solution, ax=figure.subplots(1, 5, sharey=True))
    figure.savefig(Path(__file__).parent / "figures" / "morph.png", dpi=120)
    print(solution)
