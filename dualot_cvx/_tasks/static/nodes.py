"""Bounds between points at the nodes, in any dimension, where L may forbid some moves."""

import math

import numpy as np

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .bounds import Bounds
from .bracket import Bracket
from .costs import Costs
from .ladder import climb
from .plans import Plan
from .sphere import sphere_costs
from .table import FORBIDDEN, offset_costs

STRAY = 1e-13  # this much mass on forbidden moves is rounding, and is dropped
_FINES = 1e3 ** np.arange(1, 6)  # in ranges of the finite costs; the last outweighs STRAY


def node_costs(grid: Grid, lagrangian: Lagrangian, t: float = 1.0) -> Costs:
    """What it costs to go from each node to each in the time `t`, by the cheapest way."""
    if grid.latitude is None:
        return Costs(offset_costs(grid, lagrangian, t))
    return sphere_costs(grid, lagrangian, t)


def node_bounds(
    mu: Array,
    nu: Array,
    costs: Costs,
    guess: Array | None,
    tol: float,
    monitor: Monitor,
    widest: float = math.inf,
) -> Bounds:
    """The arguments are those of `climb`, but `costs` may be infinite.

    A forbidden move is allowed at a fine, which keeps lower bounds true. The fine rises until the
    plan avoids it, or the lower bound passes what any plan of allowed moves could cost.
    """

    def bounds(bracket: Bracket, plan: Plan, *, forbidden: bool = False) -> Bounds:
        upper = plan.cost(costs)
        lower = upper if forbidden and upper == math.inf else bracket.lower
        return Bounds(lower, upper, bracket.floor, plan, bracket.potentials())

    if costs.table.max() < FORBIDDEN:
        bracket = climb(mu, nu, costs, guess, tol, monitor, widest=widest)
        return bounds(bracket, bracket.plan)
    dearest, spread = _allowed_range(costs.table)
    for fine in _FINES:
        bracket = climb(mu, nu, fined(costs, fine), guess, tol, monitor, dearest + spread, widest)
        plan = bracket.plan
        stray = costs.between(plan.sources, plan.targets) > dearest
        if plan.masses[stray].sum() <= STRAY:
            return bounds(bracket, plan.part(~stray))
        if bracket.lower > dearest + spread:
            return bounds(bracket, plan, forbidden=True)
        if monitor.seconds_left <= 0:
            break
        tol = min(tol, 1e-6)
    return bounds(bracket, plan)


def fined(costs: Costs, fine: float = _FINES[0]) -> Costs:
    """Finite costs that are nowhere above `costs`."""
    dearest, spread = _allowed_range(costs.table)
    return costs.capped(dearest + fine * spread)


def _allowed_range(table: Array) -> tuple[float, float]:
    """The dearest move that is allowed, and by how much it exceeds the cheapest, or else 1."""
    allowed = table[table < FORBIDDEN]
    return (allowed.max(), np.ptp(allowed) or 1.0) if allowed.size else (0.0, 1.0)
