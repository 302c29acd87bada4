"""The speed limit and the clamp, and values to start from before anything is solved."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._geometry import sphere
from .._geometry.grid import Grid
from .._lagrangians import interface, ranges
from .._lagrangians.base import Lagrangian
from .._model.model import Feature, Model
from .._schemes.defaults import slope_at, steepest_slope
from .._support.checks import Array
from .moves import moves
from .static.solve import between_nodes

RUNG = 2**0.25  # speeds lie on a ladder, so that work on L alone can be reused
CUT_OFF = 5e-3  # the share of the action that may lie above a lowered limit
CLAMP_MARGIN = 1.5  # over the slope at the limit; less converges sooner, but lets mass skip
_PLAN_TOL = 1e-2
_LONG_CELL = 4.0  # its length over its width, past which the width sets the first limits
# Costs may need steeper slopes than were foreseen. At a sharp edge, this adds 3 to 8 % of error.
_PRICED_HEADROOM = 4.0


class Limits(NamedTuple):
    speed: float
    clamp: float


def on_ladder(speed: float, grid: Grid) -> float:
    """The next rung up. Rungs are multiples of the longest side, so units do not matter."""
    side = max(sphere.sides(grid))
    return side * 2 ** (math.ceil(4 * math.log2(speed / side) - 1e-9) / 4)


def steepness(lagrangian: Lagrangian, dimension: int, speed: float) -> float:
    """About (p/2)² where L grows like a power p > 4 just under `speed`, and otherwise 1."""
    with np.errstate(over="ignore"):
        if not np.isfinite(lagrangian.value(speed * ranges.axis_steps(dimension))).all():
            return 1.0  # L ends there, and is like no power
    high, low = (slope_at(lagrangian, dimension, share * speed) for share in (1, 0.5))
    p = 1 + math.log2(high / low) if 0 < low <= high < math.inf else 2.0
    return min(p / 2, 5.0) ** 2 if p > 4.2 else 1.0


def limits_of_plan(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> Limits:
    """Limits that cover the moves of the exact static plan."""
    plan = between_nodes(mu, nu, grid, lagrangian, None, tol=_PLAN_TOL)[0].plan.tocoo()
    nodes, sides = grid.nodes.reshape(grid.ndim, -1), np.array(sphere.sides(grid))[:, None]
    gaps = nodes[:, plan.col] - nodes[:, plan.row]
    gaps -= np.array(grid.wraps)[:, None] * sides * np.round(gaps / sides)
    speeds, at_rest = ranges.norm(gaps), lagrangian.value(np.zeros((grid.ndim, 1)))
    order = np.argsort(speeds)
    spent = np.cumsum((plan.data * np.abs(lagrangian.value(gaps) - at_rest))[order])
    speed = speeds[order[np.searchsorted(spent, (1 - CUT_OFF) * spent[-1])]] + max(
        sphere.widths(grid)
    )
    clamp = CLAMP_MARGIN * slope_at(lagrangian, grid.ndim, speed)
    return Limits(on_ladder(RUNG * speed, grid), clamp)


def irregular_limits(lagrangian: Lagrangian, grid: Grid, farthest: float) -> Limits:
    """Generous limits for an L that grows only linearly, or that ends at some speed.

    At the steepest slope of a linear L, skipping would cost mass no more than moving does.
    """
    corners = farthest * ranges.faces(np.ones(grid.ndim))
    speed = min(farthest, 1.05 * ranges.radius(interface.restrict(lagrangian, corners)))
    return Limits(speed, CLAMP_MARGIN * steepest_slope(grid, lagrangian))


def clamp_under_diffusion(model: Model, generous: float) -> float:
    """The highest clamp that the grid can make use of.

    A diffusion spills mass over any edge of ν, whatever the velocity, and only the clamp flux can
    bring it back. So the cost grows without bound with the clamp, which the true cost does not.
    """
    grid, setting = model.scheme.grid, model.scheme.setting
    # Against this speed a density falls threefold from cell to cell, and no edge is sharper.
    speed = 2 * setting.diffusion / min(sphere.widths(grid))
    slope = slope_at(setting.lagrangian, grid.ndim, speed) * model.scheme.terrain(grid.size).max()
    clamp = max(generous, float(slope) if slope < math.inf else 0.0)
    return clamp * (_PRICED_HEADROOM if Feature.COSTS in model.features else 1)


def within_long_cells(limits: Limits, given: dict[str, Any]) -> Limits:
    """Lower first limits for cells that are far longer than wide, if the mass keeps to their width.

    One limit serves all axes, and one that crosses the longest side could take millions of steps.
    """
    grid, mu, nu = given["grid"], given["mu"], given["nu"]
    speed = _LONG_CELL * limits.speed * min(sphere.widths(grid)) / max(sphere.widths(grid))
    for shares, lengths in moves(mu, nu, grid) if nu is not None and speed < limits.speed else ():
        speed = max(speed, _LONG_CELL * math.sqrt(shares @ lengths**2))
    if (speed := on_ladder(speed, grid)) >= limits.speed:
        return limits
    clamp = CLAMP_MARGIN * slope_at(given["lagrangian"], grid.ndim, speed)
    return Limits(speed, min(clamp, limits.clamp))
