"""The benchmark's problems, by name, as arguments for `Problem` or `transport`."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.ndimage import gaussian_filter, zoom

import dualot_cvx as dc

MOTIONS: dict[str, dict[str, Any]] = {
    "shift": {},
    "shift, skewed": {"lagrangian": dc.Quadratic([[1.3, 0.7], [0.7, 1.3]])},
    "shift, off-centre": {"lagrangian": dc.Quadratic(drift=[0.2, 0.1])},
    "shift, one-sided": {
        "lagrangian": dc.Convex(L=lambda v: cp.sum_squares(v) / 2 + cp.square(cp.pos(cp.sum(v))))
    },
    "shift, diffusing": {"diffusion": 0.002},
    "rotation": {},
}


def measures_of(data: str, n: int, files: dict[str, list[str]]) -> list[np.ndarray]:
    """Two photographs or three dark shapes, from files or else generated."""
    if data == "shapes" and not files["shapes"]:
        from barycenter import shapes

        return [shape.astype(float) for shape in shapes(n)]
    if data == "shapes":
        return [dc.read(path, size=n, invert=True) for path in files["shapes"]]
    if files["photographs"]:
        pictures = [dc.read(path) for path in files["photographs"]]
        if n <= len(pictures[0]):
            return [dc.read(path, size=n) for path in files["photographs"]]
    else:
        noise = np.random.default_rng(0).normal(size=(2, 256, 256))
        pictures = np.exp(sum(s * gaussian_filter(noise, (0, s, s)) for s in (2, 8, 32)))
    return [zoom(x, n / len(x), order=1, mode="nearest", grid_mode=True) for x in pictures]


def arguments_of(data: str, n: int, files: dict[str, list[str]]) -> dict[str, Any]:
    data, box = data.removesuffix(", cold"), dc.Grid((n, n), boundary="box")
    if data == "triangle":
        case = dc.cases.triangle()
        return {"mu": case.mass(0, n), "nu": case.mass(1, n), "grid": case.grid(n)}
    if data.startswith("gaussians"):
        grid = dc.Grid((n,) * int(data[-3]))
        mu, nu = (
            np.exp(-((grid.nodes.T - centre[: grid.ndim]) ** 2).sum(axis=-1) / spread).T
            for centre, spread in (([0.35, 0.4, 0.45], 0.02), ([0.6, 0.6, 0.55], 0.03))
        )
        return {"mu": mu, "nu": nu, "grid": grid}
    if data in ("photographs", "shapes", "growth"):
        mu, nu = measures_of(data, n, files)[:2]
        return {"mu": mu, "nu": nu, "grid": box} | ({"growth": 0.1} if data == "growth" else {})
    if data in MOTIONS:
        return _motion(data, box)
    if data.startswith("globe"):
        arguments = dc.cases.great_circle((60, 0), (60, 170)).arguments(n)
        grid = arguments["grid"]
        flat = dc.Grid(grid.shape, grid.length, grid.origin, grid.boundary)
        return arguments | {"grid": flat if data.endswith("flat") else grid}
    if data == "one wall":
        return dc.cases.wall().arguments(n)
    return _crowd(data, box)


def _motion(data: str, box: dc.Grid) -> dict[str, Any]:
    if data == "rotation":
        return dc.cases.rotation().arguments(box.shape[0])
    mu, nu = (
        box.project(lambda x, y, a=a, b=b: np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * 0.07**2)))
        for a, b in ((0.35, 0.35), (0.6, 0.55))
    )
    return {"mu": mu, "nu": nu, "grid": box} | MOTIONS[data]


def _crowd(data: str, box: dc.Grid) -> dict[str, Any]:
    (x, y), n = box.nodes, box.shape[0]
    walls, costs = np.zeros(box.shape, bool), []
    if data == "maze":  # three walls, one cell thick, that open at alternate ends
        walls[n // 4, : 3 * n // 4] = walls[n // 2, n // 4 :] = walls[3 * n // 4, : 3 * n // 4] = 1
        centres, radius = [(0.12, 0.2), (0.88, 0.2)], 0.1
    elif data == "door":
        walls = (np.abs(x - 0.5) < max(1 / 32, 0.6 / n)) & (np.abs(y - 0.5) > 0.07)
        centres, radius = [(0.22, 0.5), (0.78, 0.5)], 0.2
    else:
        centres, radius, costs = [(0.25, 0.3), (0.7, 0.65)], 0.15, [dc.Congestion(0.02)]
    grid = dc.Grid(box.shape, boundary="box", walls=walls if walls.any() else None)
    mu, nu = (
        grid.project(
            lambda x, y, a=a, b=b: np.maximum(radius**2 - (x - a) ** 2 - (y - b) ** 2, 0) ** 2
        )
        for a, b in centres
    )
    if data == "door":
        costs = [dc.Cap(1.02 * mu.max() * grid.size)]
    return {"mu": mu, "nu": nu, "grid": grid, "costs": costs}
