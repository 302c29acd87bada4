"""Hand some rows of a plan to the network simplex, and read back its plan and its potential."""

import itertools
import math
import threading

import numpy as np
from numpy.typing import NDArray

from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .costs import Costs, Indices
from .plans import Plan, distinct

_PIVOTS_AT_ONCE = 1000  # between these, the clock and Ctrl-C are heard
_MOST_PIVOTS = 200  # for each node, against cycling by rounding: a solve takes under ten


class Simplex:
    """Solves on the arcs in and beside a plan. Threads may solve separate rows at once.

    Args:
        plan: Where to start. Its entries with no mass offer further arcs.
        f: Sets the level of each part of the plan that balances on its own. The attribute is a
            copy, which `solve` updates.
        held, g: Targets that take any mass at all, and pay g for it. That gives the best potential
            with g fixed there, and no plan. g is −inf where there is no mass.
    """

    def __init__(
        self,
        plan: Plan,
        f: Array,
        costs: Costs,
        monitor: Monitor,
        held: NDArray[np.bool_] | None = None,
        g: Array | None = None,
    ) -> None:
        self.f, self._costs, self._monitor = f.copy(), costs, monitor
        self._held = np.zeros(costs.size, bool) if held is None else held
        self._prices = np.zeros(costs.size) if g is None else np.maximum(g, -1e300)
        rows = plan.matrix(costs.size)
        self._rows = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
        self._counts = np.diff(self._rows[0])
        self._sends = np.bincount(plan.sources, plan.masses, costs.size) > 0
        # A coarse grid may have an axis of one node, and a step along that would leave it.
        strides = [math.prod(costs.shape[k + 1 :]) for k, n in enumerate(costs.shape) if n > 1]
        moves = itertools.product((0, 1, -1), repeat=len(strides))
        self._steps = np.array([np.dot(move, strides) for move in moves], np.int64)
        self._most_arcs = len(self._steps) * self._counts
        for step in self._steps:
            self._most_arcs += np.roll(self._counts, -step)
        self._own, self.abandoned = threading.local(), threading.Event()

    def solve(self, nodes: Indices) -> Plan:
        """The best plan from these nodes. If the time runs out, it is still no worse."""
        from . import pivots  # Numba is slow to import

        senders = nodes[self._sends[nodes]]
        tails, plan = self._entries(senders)
        if not len(senders) or self._monitor.seconds_left <= 0:
            return plan

        # The simplex's nodes are the senders, the takers, one for all held targets, and a root.
        held = self._held[plan.targets]
        takers = distinct(plan.targets[~held])
        outside = len(senders) + len(takers) if held.any() else -1
        size = len(senders) + len(takers) + (outside >= 0) + 1
        heads, arcs = self._heads_and_arcs(senders, takers, outside, plan)
        costs = self._costs.between(plan.sources, plan.targets) - held * self._prices[plan.targets]

        tree, flows, heights = np.zeros((5, size), np.uint32), np.zeros(size), np.zeros(size)
        heights[: len(senders)] = self.f[senders]
        basis = tree, flows, heights, len(senders)
        ends = np.column_stack([tails, heads]).astype(np.uint32).ravel()
        lists = np.full(size, -1), np.empty(len(ends), np.int64)
        pivots.plant(*basis, ends, costs, plan.masses.copy(), *lists)
        start, block = 0, math.isqrt(len(arcs[0]))
        for _ in range(math.ceil(_MOST_PIVOTS * size / _PIVOTS_AT_ONCE)):
            start = pivots.improve(*basis, *arcs, block, start, _PIVOTS_AT_ONCE)
            if start < 0 or self._monitor.seconds_left <= 0 or self.abandoned.is_set():
                break

        if outside >= 0:
            self.f[senders] = heights[: len(senders)] - heights[outside]
            return plan
        self.f[senders] = heights[: len(senders)] - heights[-1]
        children = np.flatnonzero(flows)
        parents = tree[pivots.PARENT, children]
        sources = senders[np.minimum(children, parents)]
        return Plan(sources, takers[np.maximum(children, parents) - len(senders)], flows[children])

    def _entries(self, senders: Indices) -> tuple[Indices, Plan]:
        """The entries of these rows that have mass, and the rank in `senders` of each one's row."""
        (starts, targets, masses), counts = self._rows, self._counts[senders]
        ranks = np.repeat(np.arange(len(senders)), counts)
        entries = np.arange(len(ranks)) + (starts[senders] + counts - np.cumsum(counts))[ranks]
        used = masses[entries] > 0
        ranks, entries = ranks[used], entries[used]
        return ranks, Plan(senders[ranks], targets[entries], masses[entries])

    def _heads_and_arcs(
        self, senders: Indices, takers: Indices, outside: int, plan: Plan
    ) -> tuple[Indices, list[np.ndarray]]:
        """The simplex's node for each target of `plan`, and the tails, heads and costs of arcs."""
        from .arcs import nearby_arcs

        if not hasattr(self._own, "numbers"):  # too large to fill anew for each tile
            self._own.numbers = np.full(self._costs.size, -1)
        numbers = self._own.numbers
        numbers[takers] = len(senders) + np.arange(len(takers))
        room = self._most_arcs[senders].sum()
        arcs = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
        ends = senders, numbers, outside, self._prices
        grid = self._steps, *self._costs.lookup
        last_tail = np.full(len(senders) + len(takers), -1)
        count = nearby_arcs(*ends, *self._rows, *grid, last_tail, *arcs)
        heads = numbers[plan.targets]
        numbers[takers] = -1
        return np.where(heads < 0, outside, heads), [column[:count] for column in arcs]
