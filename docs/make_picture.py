"""Draw the README's animation: a crowd shaped like μ crosses a maze, and forms a ν."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps, font_manager
from PIL import Image, ImageDraw, ImageFont

import dualot_cvx as dc

MAZE = """
+-+-+-+-+-+-+-+
|   |       | |
+ + + +-+-+ + +
  |     |
+-+-+-+ + +-+-+
      |   |
+-+ + +-+-+ + +
|   |       | |
+ +-+-+ +-+-+ +
    |
+-+-+-+-+-+-+-+
""".strip().splitlines()
PITCH, ROOM = 10, 40  # in cells: from one wall to the next, and across each end's room
HEIGHT = PITCH * (len(MAZE) // 2) + 1
ZOOM, FRAMES = 5, 56
SHADES = 63  # of density; the next colour is that of the walls


def walls() -> np.ndarray:
    drawn = np.array([[mark != " " for mark in row.ljust(len(MAZE[0]))] for row in MAZE])
    for axis, count in enumerate(drawn.shape):
        drawn = drawn.repeat(np.resize([1, PITCH - 1], count), axis)
    return np.pad(drawn, ((0, 0), (ROOM, ROOM)))


def letter(character: str, centre: float, shape: tuple[int, ...]) -> np.ndarray:
    face = font_manager.FontProperties(family="DejaVu Serif", weight="bold", style="italic")
    font = ImageFont.truetype(font_manager.findfont(face), 42)
    image = Image.new("L", shape[::-1])
    ImageDraw.Draw(image).text((centre, 0.66 * HEIGHT), character, 255, font, anchor="ms")
    return np.asarray(image)


def picture(mass: np.ndarray, brightest: float, solid: np.ndarray) -> Image.Image:
    shade = SHADES * np.clip(mass / brightest, 0, 1) ** 0.7
    size = (ZOOM * mass.shape[1], ZOOM * mass.shape[0])
    smooth = np.asarray(Image.fromarray(shade.astype("f4")).resize(size, Image.Resampling.BILINEAR))
    indices = np.where(solid.repeat(ZOOM, 0).repeat(ZOOM, 1), SHADES, smooth.clip(0, SHADES - 1))
    image = Image.fromarray(indices.astype("u1"))
    colours = colormaps["magma"](np.linspace(0, 1, SHADES), bytes=True)[:, :3]
    image.putpalette([*colours.ravel(), 150, 158, 170])
    return image


if __name__ == "__main__":
    solid = walls()
    grid = dc.Grid(solid.shape, boundary="box", walls=solid)
    mu = letter("μ", ROOM / 2, grid.shape)
    nu = letter("ν", grid.shape[1] - ROOM / 2, grid.shape)
    solution = dc.transport(mu, nu, grid=grid, costs=[dc.Congestion(0.001)], tol=3e-3)
    print(solution)

    brightest = 1.05 * max(solution.problem.mu.max(), solution.problem.nu.max())
    first, *rest = (
        picture(solution.interpolate(t), brightest, solid) for t in np.linspace(0, 1, FRAMES)
    )
    pauses = [700, *[70] * (FRAMES - 2), 1200]
    path = Path(__file__).parent / "figures" / "maze.gif"
    first.save(path, save_all=True, append_images=rest, duration=pauses, loop=0)
