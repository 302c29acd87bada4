"""A first guess at Φ[0], from the same problem on a grid of half the resolution."""

import numpy as np
from scipy.ndimage import map_coordinates

from ..._geometry.grid import Grid
from ..._model.problem import Problem
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.errors import no_theorem_warnings

_FEWEST_CELLS = 800_000  # below this, the coarse solve costs as much as it saves
_SHORTEST_SIDE = 16


def coarser(problem: Problem, scheme: HamiltonJacobi) -> Problem | None:
    grid = problem.grid
    if grid.ndim == 1 or scheme.cells < _FEWEST_CELLS or min(grid.shape) < _SHORTEST_SIDE:
        return None
    coarse = Grid([n // 2 for n in grid.shape], grid.length, grid.origin, grid.boundary)
    nodes = grid.nodes.reshape(grid.ndim, -1).T
    mu, nu = (coarse.histogram(nodes, mass.ravel()) for mass in (problem.mu, problem.nu))
    settings = type(problem.scheme)(clamp=scheme.clamp)  # type: ignore[call-arg]
    with no_theorem_warnings():  # the user has had them already
        return Problem(mu, nu, lagrangian=problem.lagrangian, grid=coarse, scheme=settings)


def refined(frame: Array, coarse: Grid, fine: Grid) -> Array:
    """By cubic splines, since it is the slopes that matter."""
    axes = zip(fine.axes, coarse.axes, coarse.spacing, strict=True)
    positions = np.meshgrid(*((x - nodes[0]) / dx for x, nodes, dx in axes), indexing="ij")
    mode = "grid-wrap" if fine.periodic else "reflect"
    return map_coordinates(frame.reshape(coarse.shape), positions, mode=mode).ravel()
