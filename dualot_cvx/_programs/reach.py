"""How much mass a cell can hold, given that all of it must reach the last frame.

These bounds follow from a program's other constraints, but only in exact arithmetic. Where a step
back can multiply a mass, it multiplies a solver's rounding too, until real mass stands where none
can. That happens under growth, and when a sealed cell passes on more than it holds.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .._model.model import Model
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array

_SCARCE = 1e-4  # the density above which rounding does no harm


def out_of_reach(model: Model) -> NDArray[np.bool_]:
    """Under growth, the cells of the later frames that hold no mass at any speed."""
    return _ceiling(model, 1.0) == 0 if model.growth else np.zeros(model.scheme.cells, bool)


def limits(model: Model, rho: cp.Expression, fastest: float) -> list[cp.Constraint]:
    if fastest < np.inf:
        passed = fastest * model.scheme.dt / min(model.scheme.grid.spacing)
        ceiling = 2 * _ceiling(model, passed)  # twice, so that it is tight only at 0
    else:
        ceiling = np.where(out_of_reach(model), 0.0, np.inf)
    scarce = np.flatnonzero(ceiling < _SCARCE)
    return [rho[scarce] <= ceiling[scarce]] if len(scarce) else []


def _ceiling(model: Model, passed: float) -> Array:
    """On the densities, if a step back takes at most `passed` times a mass across each face."""
    scheme, nodes = model.scheme, model.scheme.differences
    if not isinstance(scheme, HamiltonJacobi):  # any step may cross a whole region
        filled = nodes.totals(model.last_frame)[nodes.regions] > 0
        return np.tile(np.where(filled, np.inf, 0.0), scheme.steps)
    around, frames = np.vstack([nodes.ahead, nodes.behind]), [scheme.grid.size * model.last_frame]
    shrunk = 4.0 if model.growth else 1.0  # the most that a turn of growth divides a mass by
    for _ in range(scheme.steps - 1):
        frames.append(np.minimum(shrunk * (frames[-1] + passed * frames[-1][around].sum(0)), 1e99))
    return np.concatenate(frames[::-1])
