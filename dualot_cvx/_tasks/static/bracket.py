"""The best plan and the best potentials so far on one grid, and how to close the gap."""

import math
from collections.abc import Iterator

import numpy as np

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from . import tiles
from .bounds import negligible, objective, relative_gap
from .costs import Costs, Indices
from .plans import Plan, distinct

# On photographs at 256², halving the tiles or widening them at 0.6 slowed p = 10 by a third.
_TILE_NODES = 1024  # at first
_SLOW = 0.8  # a round that leaves this share of the gap calls for wider tiles
_IDLE = 0.15  # the plan rests once its last round gained less than this share of the gap
_MOST_ROUNDS = 200


class Bracket:
    """Bounds on one static problem, both computed here from feasible points.

    `f` and `g` are flat, and −inf where there is no mass. They satisfy f(x) + g(y) ≤ cost(x, y).
    """

    def __init__(self, mu: Array, nu: Array, costs: Costs) -> None:
        self.mu, self.nu, self.costs = mu, nu, costs
        self.sources, self.targets = np.flatnonzero(mu), np.flatnonzero(nu)
        self.plan, self.upper = Plan(self.sources[:0], self.targets[:0], np.empty(0)), math.inf
        self.lower = float(costs.table.min())
        self.f, self.g = self._spread(0.0, self.sources), self._spread(self.lower, self.targets)
        # A guess can give a worse bound than f = 0, and still be the better place to start.
        self._start, self._start_value = (self.f, self.g), -math.inf
        self._masses = mu.ravel()[self.sources], nu.ravel()[self.targets]
        self.floor = negligible(costs.from_one_node)

    @property
    def nodes(self) -> int:
        return len(self.sources) + len(self.targets)

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper, self.floor)

    def offer_plan(self, plan: Plan) -> None:
        if (cost := plan.cost(self.costs)) <= self.upper:
            self.plan, self.upper = plan, cost

    def offer_potential(self, guess: Array) -> None:
        """Make a feasible pair of any guess at f on the whole grid. −inf leaves a node out."""
        g = self.costs.transform(self._negated(guess.ravel()), self.targets)
        f = self.costs.backward.transform(-self._spread(g, self.targets), self.sources)
        self._offer_pair(f, g)

    def potentials(self) -> tuple[Array, Array]:
        """f and g on the whole grid, still feasible."""
        f, g = self.f.copy(), self.g.copy()
        if len(empty := np.flatnonzero(self.nu == 0)):
            g[empty] = self.costs.transform(-f, empty)
        if len(empty := np.flatnonzero(self.mu == 0)):
            f[empty] = self.costs.backward.transform(-g, empty)
        return f.reshape(self.mu.shape), g.reshape(self.nu.shape)

    def rounds(self, goal: float, monitor: Monitor, widest: float = math.inf) -> Iterator[None]:
        """Narrow the gap towards `goal`, pausing whenever a bound may have moved.

        Small tiles mend the small-scale faults of the plan and the potential, at a cost in
        proportion to the grid. They widen when they gain little, until one is the whole grid, or
        they would have more than `widest` nodes.
        """
        shape, plan_gain = self.costs.shape, math.inf
        side = round(_TILE_NODES ** (1 / len(shape)))
        for turn in range(_MOST_ROUNDS):
            tiling, before = tiles.tiling(shape, side, turn), self.gap
            if len(tiling) == 1:
                yield from self._whole_rounds(monitor)
                return
            if plan_gain > _IDLE * before:
                plan, _ = tiles.better_plan(self.plan, self._start[0], self.costs, tiling, monitor)
                self._offer_solved(plan)
                plan_gain = before - self.gap
                yield
            f = tiles.better_potential(self.plan, *self._start, self.costs, tiling, monitor)
            self.offer_potential(f)
            monitor.iterations += 1
            yield
            another_would_do = self.gap - (before - self.gap) / 2 <= goal
            if not (self.gap < _SLOW * before or another_would_do):
                side, plan_gain = 2 * side, math.inf
            if side ** len(shape) > widest:
                return

    def _whole_rounds(self, monitor: Monitor) -> Iterator[None]:
        """Column generation, until only rounding is left.

        The simplex solves on a few arcs. The c-transforms of its potential give the lower bound,
        and name the arcs that it lacked.
        """
        size, arcs = self.costs.size, np.empty(0, np.int64)
        whole, f, stalled_at = [np.arange(size)], self._start[0], math.inf
        for _ in range(_MOST_ROUNDS):
            offered = self.plan.plus(Plan(*np.divmod(arcs, size), np.zeros(len(arcs))))
            plan, f = tiles.better_plan(offered, f, self.costs, whole, monitor)
            self._offer_solved(plan)
            f, wanted = self._priced(f)
            monitor.iterations += 1
            yield
            known, arcs = len(arcs), distinct(np.append(arcs, wanted))
            if len(arcs) == known:
                if self.gap >= stalled_at / 2:
                    return
                stalled_at = self.gap

    def _offer_solved(self, plan: Plan) -> None:
        """A plan from the simplex counts only once it is seen to be feasible."""
        if plan.carries(self.mu, self.nu):
            self.offer_plan(plan)

    def _priced(self, guess: Array) -> tuple[Array, Indices]:
        """`offer_potential`. Returns the feasible f, and the arc to each node's best partner."""
        costs, sources, targets = self.costs, self.sources, self.targets
        g, senders = costs.cheapest(self._negated(guess), targets)
        f, takers = costs.backward.cheapest(-self._spread(g, targets), sources)
        self._offer_pair(f, g)
        arcs = np.append(senders * costs.size + targets, sources * costs.size + takers)
        return self._spread(f, sources), arcs

    def _offer_pair(self, f: Array, g: Array) -> None:
        value = objective(np.append(f, g), np.concatenate(self._masses))
        pair = self._spread(f, self.sources), self._spread(g, self.targets)
        if value > self._start_value:
            self._start, self._start_value = pair, value
        if value > self.lower:
            (self.f, self.g), self.lower = pair, value

    def _negated(self, f: Array) -> Array:
        """−f, centred so as to keep its digits, and +inf where there is no mass."""
        values = f[self.sources]
        known = values > -np.inf
        mean = np.average(values[known], weights=self._masses[0][known])
        return -self._spread(values - mean, self.sources)

    def _spread(self, values: Array | float, nodes: Indices) -> Array:
        everywhere = np.full(self.costs.size, -np.inf)
        everywhere[nodes] = values
        return everywhere
