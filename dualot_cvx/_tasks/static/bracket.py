"""The best plan and the best potentials so far on one grid, and how the simplex closes the gap."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .costs import Costs, Indices
from .plans import Plan
from .simplex import network_simplex

_PARTNERS = 8  # for each node and round: 4 took more rounds on photographs, and 16 slower ones
_MOST_ROUNDS = 200
_DUST = 5e-15  # the lightest nodes, up to this total, are lost in the simplex's rounding
_LEAK = 1e-13  # the most by which a plan from the simplex may miss a node's mass
_ROUNDING = 5e-16  # of the size of the potentials, which may dwarf the cost
_NEGLIGIBLE = 1e-6  # of the cost of moving by one cell


class Bracket:
    """Bounds on one static problem, both computed here from feasible points.

    `f` and `g` satisfy f(x) + g(y) ≤ cost(x, y), on the nodes `sources` and `targets` with mass.
    """

    def __init__(self, mu: Array, nu: Array, costs: Costs) -> None:
        self.mu, self.nu, self.costs = mu, nu, costs
        self.sources, self.targets = np.flatnonzero(mu), np.flatnonzero(nu)
        self.plan, self.upper = Plan(self.sources[:0], self.targets[:0], np.empty(0)), math.inf
        self.lower = float(costs.table.min())
        self.f, self.g = np.zeros(len(self.sources)), np.full(len(self.targets), self.lower)
        self.round_seconds = 0.0
        # A guess can give a worse bound than f = 0, and still point to better partners.
        self._start, self._start_value = self.f, -math.inf
        self._masses = mu.ravel()[self.sources], nu.ravel()[self.targets]
        self._heavy = _heavy(mu), _heavy(nu)
        self._floor = _negligible(costs)

    @property
    def nodes(self) -> int:
        return len(self.sources) + len(self.targets)

    @property
    def gap(self) -> float:
        return self.gap_to(self.upper)

    def gap_to(self, upper: float) -> float:
        if upper == math.inf:
            return math.inf
        return max(upper - self.lower, 0.0) / max(abs(self.lower), abs(upper), self._floor)

    def offer_plan(self, plan: Plan) -> None:
        if (cost := plan.cost(self.costs)) <= self.upper:
            self.plan, self.upper = plan, cost

    def offer_potential(self, guess: Array) -> None:
        """Make a feasible pair of any guess at f on the whole grid."""
        g = self.costs.transform(self._negated(guess.ravel()[self.sources]), self.targets)
        f = self.costs.backward.transform(self._spread(-g, self.targets), self.sources)
        self._offer_pair(f, g)

    def potentials(self) -> tuple[Array, Array]:
        """f and g on the whole grid, still feasible."""
        f, g = self._spread(self.f, self.sources), self._spread(self.g, self.targets)
        if len(empty := np.flatnonzero(self.nu == 0)):
            g[empty] = self.costs.transform(self._spread(-self.f, self.sources), empty)
        if len(empty := np.flatnonzero(self.mu == 0)):
            f[empty] = self.costs.backward.transform(-g, empty)
        return f.reshape(self.mu.shape), g.reshape(self.nu.shape)

    def rounds(self, monitor: Monitor) -> Iterator[bool]:
        """Column generation from the best potential, pausing whenever a bound may have moved.

        The arcs always hold the current plan, so each sparse problem is feasible. It ends when
        the time does, or when only rounding is left.
        """
        arcs, size, stalled_at = np.empty(0, np.int64), self.costs.size, math.inf
        f = self._start
        for _ in range(_MOST_ROUNDS):
            f, g, offered = self._priced(f)
            yield True
            dusty = ~(self._heavy[0][self.plan.sources] & self._heavy[1][self.plan.targets])
            dust, movable = self.plan.part(dusty), self.plan.part(~dusty)
            used = movable.sources * size + movable.targets
            known, arcs = len(arcs), _distinct(np.concatenate([arcs, offered, used]))
            if len(arcs) == known:
                if self.gap > stalled_at / 2:
                    return
                # The simplex rounds in proportion to its dearest arc, so shed the dear ones.
                stalled_at, reach = self.gap, self._reduced(used, f, g).max()
                arcs = arcs[self._reduced(arcs, f, g) <= 1e3 * reach]
            if monitor.seconds_left <= self.round_seconds / 4:
                return
            solved = self._solved(movable, arcs, self._reduced(arcs, f, g), monitor)
            if solved is None:
                return
            self.offer_plan(solved[0].plus(dust))
            f = f + solved[1]
            yield True

    def _priced(self, f: Array) -> tuple[Array, Array, Indices]:
        """Two c-transforms of `f`, and the arcs to each heavy node's best partners."""
        costs, sources, targets = self.costs, self.sources, self.targets
        sums, senders = costs.cheapest(self._negated(f), targets, _PARTNERS)
        g = sums[:, 0]
        sums, takers = costs.backward.cheapest(self._spread(-g, targets), sources, _PARTNERS)
        self._offer_pair(f := sums[:, 0], g)
        incoming = (senders * costs.size + targets[:, None])[senders >= 0]
        outgoing = (sources[:, None] * costs.size + takers)[takers >= 0]
        arcs = np.concatenate([incoming, outgoing])
        return f, g, arcs[self._heavy[0][arcs // costs.size] & self._heavy[1][arcs % costs.size]]

    def _reduced(self, arcs: Indices, f: Array, g: Array) -> Array:
        x, y = np.divmod(arcs, self.costs.size)
        f, g = self._spread(f, self.sources), self._spread(g, self.targets)
        return np.maximum(self.costs.between(x, y) - f[x] - g[y], 0.0)

    def _solved(
        self, plan: Plan, arcs: Indices, reduced: Array, monitor: Monitor
    ) -> tuple[Plan, Array] | None:
        """The best plan on `arcs` with the marginals of `plan`, and the change to f."""
        size = self.costs.size
        sent, taken = plan.marginals(size)
        x, y = np.divmod(arcs, size)
        live = (sent[x] > 0) & (taken[y] > 0)
        senders, takers = np.flatnonzero(sent), np.flatnonzero(taken)
        rows, columns = np.cumsum(sent > 0)[x[live]] - 1, np.cumsum(taken > 0)[y[live]] - 1
        started = time.perf_counter()
        vertex = network_simplex(
            sent[senders], taken[takers], rows, columns, reduced[live], monitor.seconds_left
        )
        self.round_seconds = time.perf_counter() - started
        monitor.iterations += 1
        if vertex is None:
            return None
        best = Plan(senders[vertex.plan.sources], takers[vertex.plan.targets], vertex.plan.masses)
        if not np.abs(np.subtract(best.marginals(size), (sent, taken))).max() <= _LEAK:
            return None
        change = np.full(size, -np.inf)
        change[senders] = vertex.potential
        return best, change[self.sources]

    def _offer_pair(self, f: Array, g: Array) -> None:
        terms = np.concatenate([f * self._masses[0], g * self._masses[1]])
        value = float(terms.sum() - _ROUNDING * np.abs(terms).sum())
        if value > self._start_value:
            self._start, self._start_value = f, value
        if value > self.lower:
            self.f, self.g, self.lower = f, g, value

    def _negated(self, f: Array) -> Array:
        """−f, centred. Dust is left out: its potential is noise, which a transform would spread."""
        kept = self._heavy[0][self.sources] & np.isfinite(f)
        mean = np.average(f[kept], weights=self._masses[0][kept])
        return self._spread(mean - f[kept], self.sources[kept])

    def _spread(self, values: Array, nodes: Indices) -> Array:
        everywhere = np.full(self.costs.size, np.inf)
        everywhere[nodes] = values
        return everywhere


def _distinct(arcs: Indices) -> Indices:
    arcs = np.sort(arcs)  # many times faster than np.unique, which hashes
    return arcs[np.append(True, arcs[1:] != arcs[:-1])]


def _heavy(mass: Array) -> np.ndarray:
    """Which nodes are not dust."""
    light = np.sort(mass[mass <= _DUST])
    count = np.searchsorted(np.cumsum(light), _DUST, side="right")
    return mass.ravel() >= (light[count] if count < len(light) else np.nextafter(_DUST, 1))


def _negligible(costs: Costs) -> float:
    """Costs below this count as zero: the floor under the divisor of the gap."""
    least = costs.table.min()
    rises = costs.table[costs.table > least] - least
    neighbours = 2 * len(costs.shape) * (costs.table.size - len(rises))  # of the cheapest moves
    rank = min(neighbours, len(rises)) - 1
    cell = np.partition(rises, rank)[rank] if len(rises) else 1.0
    return float(_NEGLIGIBLE * max(cell, abs(least)))
