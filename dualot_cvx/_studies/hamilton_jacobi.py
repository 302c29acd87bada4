"""The Hamilton–Jacobi equation ∂φ/∂t + H(∇φ) = 0 by itself, marched by a scheme."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.differences import Differences
from .._geometry.grid import Grid, grid_for
from .._lagrangians.base import Lagrangian
from .._model.problem import QUADRATIC
from .._results import certificate
from .._schemes.base import Scheme, as_scheme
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
    slope = float(np.abs(Differences(grid).forward @ start.ravel()).max())
    discrete = as_scheme(scheme)._discretize(grid, lagrangian, steps, slope or None)
    if not isinstance(discrete, HamiltonJacobi):
        raise ValueError(
            f"scheme {discrete.scheme.name!r} does not step the Hamilton–Jacobi equation. "
            "Use 'viscosity' or 'upwind'."
        )
    check_cells(discrete, "march()", _MAX_CELLS, max_cells)
    return certificate.march_forward(discrete, start.ravel()).reshape(-1, *grid.shape)
