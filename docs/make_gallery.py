"""Draw the gallery's pictures: one pair of distributions, under each cost."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dualot_cvx as dc
from dualot_cvx._lagrangians.gallery import GALLERY

GRID = dc.Grid((48, 48), boundary="box")


def ellipse(centre: tuple[float, float], long: float, short: float, angle: float) -> np.ndarray:
    x, y = GRID.nodes - np.reshape(centre, (2, 1, 1))
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.maximum(1 - (along / long) ** 2 - (across / short) ** 2, 0)


def draw(solution: dc.Solution, points: np.ndarray, path: Path) -> None:
    """Rows run down the page, as in an image."""
    figure = Figure(figsize=(2.4, 2.4))
    ax = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[])
    rows, columns = solution.problem.grid.axes
    ax.pcolormesh(columns, rows, solution.interpolate(0.5), cmap="Blues", shading="gouraud")
    for mass, style in ((solution.problem.mu, "dotted"), (solution.problem.nu, "solid")):
        ax.contour(columns, rows, mass, [0.05 * mass.max()], colors="0.3", linestyles=style)
    tracks = solution.trajectories(points)
    ax.plot(tracks[..., 1], tracks[..., 0], color="tab:orange", linewidth=1.1)
    ax.plot(tracks[-1, :, 1], tracks[-1, :, 0], "o", color="tab:red", markersize=2.2)
    ax.set(xlim=(0.05, 0.95), ylim=(0.95, 0.05))
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    mu, nu = ellipse((0.42, 0.42), 0.36, 0.17, 1.35), ellipse((0.56, 0.56), 0.36, 0.17, 0.35)
    chosen = (mu > 0.2) & (np.indices(GRID.shape) % 3 == 0).all(axis=0)
    folder = Path(__file__).parent / "figures" / "gallery"
    folder.mkdir(exist_ok=True)
    for exhibit in GALLERY:
        solution = dc.transport(mu, nu, lagrangian=exhibit.lagrangian(), grid=GRID, tol=5e-3)
        name = exhibit.name.lower().replace(" ", "_")
        draw(solution, GRID.nodes[:, chosen].T, folder / f"{name}.png")
        print(f"{exhibit.name}: {solution.value:.4g}, gap {solution.gap:.1e}")
