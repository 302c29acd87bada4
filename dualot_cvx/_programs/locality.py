"""What the primal gains so that mass is only where a path of neighbouring cells can bring it.

Users' terms make that matter: the clamp flux would jump any wall that they add.
"""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .._geometry import sphere
from .._model.flow import Flow
from .._model.terms.base import Addition, PrimalUnknowns, total
from .._model.terms.growth import MOST_SHRINKING
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array

_FASTEST = 20.0  # lengths of the domain; with no limit, a blocked model looks merely dear
_CLAMP_FLUX_CELLS = 2.0  # that η may carry mass; more would cheapen detours, fewer block paths
_SCARCE = 1e-4  # the density above which rounding does no harm


def fastest_local(flow: Flow) -> float:
    return _FASTEST * max(sphere.sides(flow.scheme.grid))


def local_motion(flow: Flow, scheme: HamiltonJacobi, unknowns: PrimalUnknowns) -> Addition:
    """No flux leaves an empty cell, and η reaches only cells that the second frame occupies."""
    nodes, n = scheme.differences, scheme.grid.size
    diffusion, cost, constraints = scheme.local_form(
        unknowns.density, unknowns.flux, fastest_local(flow)
    )
    motion = Addition(
        cost=cost / scheme.cells,
        rows=cp.hstack([diffusion, np.zeros(n)]) / scheme.cells,
        constraints=tuple(constraints),
    )
    if unknowns.clamp_flux is None:
        return motion
    moved = n * unknowns.clamp_flux / (_CLAMP_FLUX_CELLS * (nodes.spacing * np.ones(n)).ravel())
    sides = (moved, nodes.ahead), (-moved, nodes.here)
    held = tuple(mass <= unknowns.density[cells.ravel()] for mass, cells in sides)
    return total([motion, Addition(constraints=held)])


def out_of_reach(flow: Flow) -> NDArray[np.bool_]:
    """Under growth, the cells of the later frames that hold no mass at any speed."""
    return _ceiling(flow, 1.0) == 0 if flow.growth else np.zeros(flow.scheme.cells, bool)


def density_bounds(flow: Flow, density: cp.Expression, fastest: float) -> list[cp.Constraint]:
    """How much a cell can hold, given that all of it must reach the last frame.

    These follow from the other constraints, but only in exact arithmetic. Where a step back can
    multiply a mass, it multiplies a solver's rounding too, until real mass stands where none can.
    That happens under growth, and when a cell may pass on more than it holds.
    """
    if fastest < math.inf:
        passed = fastest * flow.scheme.dt / flow.scheme.differences.spacing.min()
        passed = max(passed, 1.0) if flow.scheme.setting.free_speed else passed
        ceiling = 2 * _ceiling(flow, passed)  # twice, so that it is tight only at 0
    else:
        ceiling = np.where(out_of_reach(flow), 0.0, np.inf)
    scarce = np.flatnonzero(ceiling < _SCARCE)
    return [density[scarce] <= ceiling[scarce]] if len(scarce) else []


def _ceiling(flow: Flow, passed: float) -> Array:
    """On the densities, if a step back takes at most `passed` times a mass across each face."""
    scheme, nodes = flow.scheme, flow.scheme.differences
    if not isinstance(scheme, HamiltonJacobi):  # any step may cross a whole region
        filled = nodes.totals(flow.nu)[nodes.regions] > 0
        return np.tile(np.where(filled, np.inf, 0.0), scheme.steps)
    around, frames = np.vstack([nodes.ahead, nodes.behind]), [scheme.grid.size * flow.nu]
    shrunk = MOST_SHRINKING if flow.growth else 1.0
    for _ in range(scheme.steps - 1):
        frames.append(np.minimum(shrunk * (frames[-1] + passed * frames[-1][around].sum(0)), 1e99))
    return np.concatenate(frames[::-1])
