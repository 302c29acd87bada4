"""The exact cost between nodes in one dimension, from the monotone plan."""

import math

import numpy as np

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._support.checks import Array
from .bounds import Bounds, negligible, objective
from .costs import Indices
from .nodes import STRAY
from .quantiles import REACH, Quantiles, Staircase, Trial, best_turns
from .table import FORBIDDEN, MOST_LAPS, costs_at, still_falls

_PROBES = 16  # in each lap, to find roughly the cheapest move
_DENT = 1e-10  # of the costs; a table that is less convex than this is not rounding


def line_bounds(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> Bounds | None:
    """None where the monotone plan proves nothing.

    That is if L is not convex, or if on a circle its best plan takes moves that L forbids.
    """
    n, wraps = grid.size, grid.periodic
    middle = cheapest_offset(grid, lagrangian) if wraps else 0
    reach = math.ceil((1 + REACH) * n) + 3 if wraps else n
    offsets = np.arange(middle - reach, middle + reach + 1)
    table = costs_at(lagrangian, [offsets.astype(float) * grid.spacing[0]], n * grid.spacing[0])
    if (finite := _continued(table)) is None:
        return None
    quantiles = Quantiles(mu, nu, _nearest_least(offsets, table), wraps)

    def along(stairs: Staircase, costs: Array) -> Array:
        return costs[stairs.targets - stairs.sources - offsets[0]]

    def trial(turn: float) -> Trial:
        stairs = quantiles.staircase(turn)
        costs = along(stairs, finite)
        return Trial(turn, float((stairs.masses * costs).sum()), float(_rises(stairs, costs).sum()))

    if wraps:
        left, right = best_turns(trial, *quantiles.turns())
        if not left.slope <= 0 <= right.slope:
            return None
        # Over a lap, each side's potentials drift by its slope. This mixture does not drift.
        share = right.slope / (right.slope - left.slope) if left.slope else 1.0
        rest = -left.slope / (right.slope - left.slope) if left.slope else 0.0
        sides = [(quantiles.staircase(left.turn), share), (quantiles.staircase(right.turn), rest)]
        stairs = sides[right.cost < left.cost][0]
    else:
        stairs = quantiles.staircase(0.0)
        sides = [(stairs, 1.0)]
    parts = [weight * _potentials(side, along(side, finite), mu) for side, weight in sides]
    f, g = np.sum(parts, axis=0)
    lower = objective(np.append(f, g), np.append(mu, nu))
    if lower < table.min():  # by the margin for rounding, where all mass takes the cheapest move
        lower, f, g = float(table.min()), np.zeros(n), np.full(n, table.min())

    plan, costs = stairs.plan(), along(stairs, table)[stairs.masses > 0]
    allowed = costs < FORBIDDEN
    if plan.masses[~allowed].sum() <= STRAY:
        plan, costs = plan.part(allowed), costs[allowed]
    elif wraps:
        return None
    upper = float((plan.masses * costs).sum())
    floor = negligible(table[reach - n : reach + n + 1])
    return Bounds(upper if upper == math.inf else lower, upper, floor, plan, (f, g))


def cheapest_offset(grid: Grid, lagrangian: Lagrangian) -> int:
    """Roughly the cheapest move on a circle, in cells, over as many laps as it takes."""
    laps = np.arange(-MOST_LAPS * _PROBES, MOST_LAPS * _PROBES + 1)
    side = grid.length[0]
    probe = _nearest_least(laps, costs_at(lagrangian, [laps / _PROBES * side], side))
    if abs(probe) == laps[-1]:
        raise still_falls()
    return round(probe / _PROBES * grid.size)


def _nearest_least(offsets: Indices, costs: Array) -> int:
    least = offsets[costs == costs.min()]
    return int(least[np.abs(least).argmin()])


def _continued(table: Array) -> Array | None:
    """A convex table, with straight lines in place of forbidden moves. None if it is not convex."""
    allowed = np.flatnonzero(table < FORBIDDEN)
    if len(allowed) < 2 or len(allowed) <= allowed[-1] - allowed[0]:
        return None
    costs = table[allowed[0] : allowed[-1] + 1]
    slopes = np.diff(costs)
    if (np.diff(slopes) < -_DENT * (np.abs(costs[2:]) + np.abs(costs[:-2]))).any():
        return None
    steepest = np.abs(slopes).max() or 1.0
    before, after = np.arange(allowed[0], 0, -1), np.arange(1, len(table) - allowed[-1])
    return np.concatenate([costs[0] + steepest * before, costs, costs[-1] + steepest * after])


def _rises(stairs: Staircase, costs: Array) -> Array:
    """By how much g rises from each target to the next, if f + g is the cost on every pair."""
    return np.diff(costs)[np.diff(stairs.targets) > 0]


def _potentials(stairs: Staircase, costs: Array, mu: Array) -> Array:
    """f and g on the first lap. By convexity, no pair off the staircase costs less than f + g."""
    n, first = len(mu), stairs.targets[0]
    g = np.cumsum(np.append(0, _rises(stairs, costs)), dtype=np.longdouble)  # n roundings add up
    pairs = np.flatnonzero(np.diff(stairs.sources))
    f = costs[pairs] - g[stairs.targets[pairs] - first]
    g = np.roll(g[:-1] - g[-1] * ((first + np.arange(n)) // n), first)
    level = (f * mu).sum()
    return np.array([f - level, g + level], dtype=float)
