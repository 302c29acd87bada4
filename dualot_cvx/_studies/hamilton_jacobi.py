"""The Hamilton–Jacobi equation ∂φ/∂t + H(∇φ) = 0 by itself, marched by a scheme."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.differences import Differences
from .._geometry.grid import Grid, grid_for
from .._lagrangians.base import Lagrangian
from .._model.problem import QUADRATIC
from .._schemes.base import Scheme, Setting, discretize
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.size import check_cells
from .._support import checks
from .._support.checks import Array

_MAX_CELLS = 500_000_000


def march(
    initial: ArrayLike,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    scheme: Scheme | str = "viscosity",
    steps: int | None = None,
    max_cells: int | None = None,
) -> Array:
    """Φ[i+1] = S(Φ[i]) from Φ[0] = `initial` up to time 1; shape (steps + 1, *shape).

    The scheme's defaults are the monotone ones for the slopes that `initial` has.
    """
    start = checks.finite_array("initial", initial)
    grid = grid_for("initial", start.shape, grid)
    steps = None if steps is None else checks.count("steps", steps)
    nodes = Differences(grid)
    slope = float(np.abs(nodes.forward @ start.ravel()).max())
    discrete = discretize(
        scheme, Setting(differences=nodes, lagrangian=lagrangian, steps=steps, slope=slope or None)
    )
    if not isinstance(discrete, HamiltonJacobi):
        raise ValueError(
            f"scheme {discrete.scheme.name!r} does not step the Hamilton–Jacobi equation. "
            "Use 'viscosity' or 'upwind'."
        )
    check_cells(discrete, "march()", _MAX_CELLS, max_cells)
    potential = np.empty((discrete.steps + 1, grid.size))
    potential[0] = start.ravel()
    for i in range(discrete.steps):
        potential[i + 1] = discrete.step(potential[i])
    return potential.reshape(-1, *grid.shape)
