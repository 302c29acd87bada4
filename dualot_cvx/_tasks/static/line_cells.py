"""The continuous cost in one dimension, by integrating L along the monotone plan."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .bounds import Bounds, relative_gap
from .line import cheapest_offset
from .quantiles import Quantiles, Staircase, Trial, best_turns, tangents_meet
from .table import costs_at, least_cost

_EXACT = 1e-11  # the gap to aim at whatever the tolerance, as far as the first count of pieces goes
_PIECES = 2**18, 2**23  # with the first, a power law takes 20 ms; the second takes 0.5 GB
_SHORT = 1e-7  # of a move, or of a cell: over less than this, a difference of L is mostly rounding
_ROUNDING = 1e-14


def line_cell_bounds(
    mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian, nodes: Bounds, monitor: Monitor
) -> Bounds:
    """Keeps the floor and the potentials of the bounds between `nodes`."""
    middle = cheapest_offset(grid, lagrangian) if grid.periodic else 0
    quantiles = Quantiles(mu, nu, middle, grid.periodic)

    def moves(turn: float) -> _Moves:
        return _Moves.of(quantiles.staircase(turn), grid.spacing[0], lagrangian)

    @functools.cache
    def integral(turn: float) -> tuple[float, float]:
        return moves(turn).integral(nodes.floor, monitor)

    @functools.cache
    def estimated(turn: float) -> Trial:
        return Trial(turn, *moves(turn).cost_and_slope(middle * grid.spacing[0]))

    def proven(turn: float) -> Trial:
        return estimated(turn)._replace(cost=integral(turn)[0])

    def bounds(left: Trial, right: Trial) -> Bounds:
        _, lower = tangents_meet(left, right)
        lower = least_cost(lagrangian, 1) if lower == -math.inf else lower
        upper, turn = min((integral(side.turn)[1], side.turn) for side in (left, right))
        return nodes._replace(lower=lower, upper=upper, plan=quantiles.staircase(turn).plan())

    if not grid.periodic:
        lower, upper = integral(0.0)
        return nodes._replace(lower=lower, upper=upper, plan=quantiles.staircase(0.0).plan())
    turns = [side.turn for side in best_turns(estimated, *quantiles.turns())]
    found = bounds(*map(proven, turns))
    if found.gap > monitor.tol and monitor.seconds_left > 0:  # a kink of L misled the estimates
        found = bounds(*best_turns(proven, *turns))
    return found


class _Moves(NamedTuple):
    """Along each pair of a staircase, the move changes linearly from `starts` to `ends`."""

    masses: Array
    starts: Array
    ends: Array
    advances: Array  # how far the target moves meanwhile
    lagrangian: Lagrangian

    @classmethod
    def of(cls, stairs: Staircase, cell: float, lagrangian: Lagrangian) -> "_Moves":
        x, y = stairs.corners()
        moves = cell * (stairs.targets - stairs.sources + (y - x))
        advances = cell * (np.diff(stairs.targets, append=stairs.targets[-1]))
        advances += cell * np.diff(y, append=y[0])
        return cls(stairs.masses, moves, np.roll(moves, -1), advances, lagrangian)

    def cost_and_slope(self, cheapest: float) -> tuple[float, float]:
        """The cost by Simpson's rule, and its derivative in the turn: ∫ L′(move) d(target)."""
        first, used = self._cost(self.starts), self.masses > 0
        last, middles = np.roll(first, -1), (self.starts + self.ends) / 2
        forbidden = np.append(
            self.starts[used & (first == np.inf)], self.ends[used & (last == np.inf)]
        )
        if len(forbidden):
            too_low, too_high = forbidden.min() < cheapest, forbidden.max() > cheapest
            # A higher turn lengthens every move, so if both hold then no turn will do.
            return math.inf, 0.0 if too_low and too_high else -math.inf if too_low else math.inf
        cost = (self.masses[used] * (first + 4 * self._cost(middles) + last)[used]).sum() / 6

        changes, moving = self.ends - self.starts, self.advances > 0
        short = moving & (np.abs(changes) <= _SHORT * (np.abs(middles) + self.advances))
        with np.errstate(all="ignore"):
            slopes = (last - first) / changes
            if short.any():
                slopes[short] = self.lagrangian.gradient(middles[None, short])[0]
            slope = float((slopes * self.advances)[moving].sum())
        return float(cost), slope if math.isfinite(slope) else math.nan

    def integral(self, floor: float, monitor: Monitor) -> tuple[float, float]:
        """Bounds on the cost. For a convex L, midpoints give too little and trapezia too much."""
        used = self.masses > 0
        pairs = self._replace(
            masses=self.masses[used], starts=self.starts[used], ends=self.ends[used]
        )
        low, high = pairs._rules(np.ones(len(pairs.masses), np.int64))
        errors = np.subtract(high, low, out=np.ones(len(low)), where=high < np.inf).clip(0)
        # In k pieces a pair's error falls by k², so the best counts go as its cube root.
        roots, pieces = np.cbrt(errors), float(len(low))
        for goal, most in zip((_EXACT, monitor.tol), _PIECES, strict=True):
            lower, upper = float(low.sum()), float(high.sum())
            gap = relative_gap(lower, upper, floor)
            if gap > goal and pieces < most and roots.any() and monitor.seconds_left > 0:
                pieces = min(2 * pieces * math.sqrt(gap / goal), most)
                low, high = pairs._rules(np.ceil(pieces * roots / roots.sum()).astype(int).clip(1))
        lower, upper = float(low.sum()), float(high.sum())
        return min(lower * (1 - _ROUNDING), lower * (1 + _ROUNDING)), upper

    def _rules(self, counts: np.ndarray) -> tuple[Array, Array]:
        """The midpoint and trapezium rules for each pair, in so many pieces."""
        firsts = np.cumsum(counts) - counts
        ranks = np.arange(counts.sum()) - np.repeat(firsts, counts)
        steps = np.repeat((self.ends - self.starts) / counts, counts)
        starts = np.repeat(self.starts, counts) + ranks * steps
        heights = self._cost(starts)
        heights[firsts] = (heights[firsts] + self._cost(self.ends)) / 2
        low, high = (np.add.reduceat(y, firsts) for y in (self._cost(starts + steps / 2), heights))
        return self.masses / counts * low, self.masses / counts * high

    def _cost(self, moves: Array) -> Array:
        return costs_at(self.lagrangian, [moves], 0.0)  # the table between nodes has been checked
