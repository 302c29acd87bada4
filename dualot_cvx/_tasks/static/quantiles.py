"""The monotone plan in one dimension, which is optimal for every convex L.

A circle is unrolled onto the line, with a copy of each target for every lap. The mass at the level
u of μ's distribution function then goes to the level u + θ of ν's. The cost is convex in the turn
θ, and its least value is the cost on the circle. In a box, θ is 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from .costs import Indices
from .plans import Plan

_WHOLE = 2**60  # levels are whole numbers out of this, so that their sums do not round
_TIE = _WHOLE // 10**15  # levels this close differ only by the rounding of the masses
REACH = 1.5  # laps: one, and more for the cheapest move being known only roughly
_MOST_TRIALS = 200  # bisection alone would reach the rounding of θ in 62
_EXACT = 1e-13  # the search ends at this relative gap


class Staircase(NamedTuple):
    """The pairs that the plan passes through, in order. From each to the next, one index rises.

    Pairs with no mass link the others. Sources run from 0 to n, and targets through n + 1 copies.
    """

    sources: Indices
    targets: Indices
    levels: Indices  # of μ, at which each pair starts
    source_levels: Indices  # at which each source starts, and the last one ends
    target_levels: Indices  # the same for the targets, from the first pair's

    @property
    def masses(self) -> Array:
        return np.diff(self.levels, append=_WHOLE) / _WHOLE

    def plan(self) -> Plan:
        n, masses = self.sources[-1], self.masses
        used = masses > 0
        return Plan(self.sources[used] % n, self.targets[used] % n, masses[used])

    def corners(self) -> tuple[Array, Array]:
        """Where each pair starts within its source's cell and its target's, as shares of a cell."""

        def share(starts: Indices, cells: Indices) -> Array:
            return np.clip((self.levels - starts[cells]) / np.diff(starts)[cells].clip(1), 0, 1)

        return (
            share(self.source_levels, self.sources),
            share(self.target_levels, self.targets - self.targets[0]),
        )


class Quantiles:
    """`cheapest` is about the cheapest offset, in cells. Pairs with no mass keep close to it."""

    def __init__(self, mu: Array, nu: Array, cheapest: int, wraps: bool) -> None:
        self._sources, self._cheapest, self._wraps = _levels(mu), cheapest, wraps
        one_lap = _levels(nu)[:-1]
        self._targets = np.concatenate([one_lap + lap * _WHOLE for lap in range(-1, 4)])
        self._mean_move = float((np.arange(len(mu)) * (nu - mu)).sum())
        self._recent: dict[float, Staircase] = {}  # a search ends on two of its last few turns

    def turns(self) -> tuple[float, float]:
        """Two turns on either side of the best one.

        Each turn adds a lap to the mean move, and no two moves differ by more than a lap. So at
        the first all moves fall short of the cheapest, and at the second all go beyond it.
        """
        middle = (self._cheapest - self._mean_move) / (len(self._sources) - 1)
        return middle - REACH, middle + REACH

    def staircase(self, turn: float) -> Staircase:
        if turn not in self._recent:
            self._recent = dict(list(self._recent.items())[-2:]) | {turn: self._built(turn)}
        return self._recent[turn]

    def _unrolled(self, turn: float) -> tuple[int, Indices]:
        """The first source's first target, and μ's levels where it and n + 1 more targets start."""
        n = len(self._sources) - 1
        laps, rest = divmod(round(turn * _WHOLE), _WHOLE)
        earliest, latest = np.searchsorted(self._targets, [rest - _TIE, rest + _TIE]) - 1
        shift = (laps - 1) * n  # from a place in the list of targets to a place on the line
        place = int(np.clip(self._cheapest - shift, earliest, latest)) if self._wraps else n
        return place + shift, self._targets[place : place + n + 2] - rest

    def _built(self, turn: float) -> Staircase:
        n, starts = len(self._sources) - 1, self._sources
        first, unrolled = self._unrolled(turn)

        # How many sources end before each target does. Where levels tie, any order is monotone.
        source_ends, target_ends = starts[1:], unrolled[1:-1]
        before = np.searchsorted(source_ends, target_ends - _TIE)
        tied = np.flatnonzero(source_ends[before] <= target_ends + _TIE)
        fewest, most = before[tied], np.searchsorted(source_ends, target_ends[tied] + _TIE, "right")
        before[tied] = np.clip(tied + first - self._cheapest, fewest, most)
        target_ends[target_ends <= _TIE] = 0
        target_ends[tied] = source_ends[np.maximum(before[tied] - 1, fewest)]

        steps = np.zeros(2 * n + 1, bool)  # whether it is the target that is new in a pair
        steps[before + np.arange(1, n + 1)] = True
        targets, levels = np.cumsum(steps), np.empty(2 * n + 1, np.int64)
        levels[steps], levels[~steps] = target_ends, starts
        sources, levels = np.arange(2 * n + 1) - targets, np.maximum.accumulate(levels)
        return Staircase(sources, targets + first, levels, np.append(starts, _WHOLE), unrolled)


def _levels(mass: Array) -> Indices:
    grains = np.rint(mass * _WHOLE).astype(np.int64)
    grains[grains.argmax()] += _WHOLE - grains.sum()
    return np.append(0, np.cumsum(grains))


class Trial(NamedTuple):
    """The cost at one turn, and its slope. An infinite slope says which way finite costs lie."""

    turn: float
    cost: float
    slope: float


def best_turns(trial: Callable[[float], Trial], low: float, high: float) -> tuple[Trial, Trial]:
    """Two trials close on either side of the least cost, which lies between `low` and `high`."""
    left, right = older, newer = trial(low), trial(high)
    stalls = 0
    for _ in range(_MOST_TRIALS):
        if not left.slope < 0 < right.slope:
            break
        meeting, least = tangents_meet(left, right)
        best = min(left.cost, right.cost)
        if abs(best - least) <= _EXACT * abs(best) < math.inf:
            break
        # The secant is quick where the cost is smooth, the tangents find a kink, and bisection
        # always works. Each takes over when the one before fails to halve the slope.
        bend = (newer.slope - older.slope) / (newer.turn - older.turn)
        secant = newer.turn - newer.slope / bend if bend > 0 else math.nan
        choices = (secant, meeting, (left.turn + right.turn) / 2)[stalls % 3 :]
        turn = next((turn for turn in choices if left.turn < turn < right.turn), None)
        if turn is None or right.turn - left.turn < 1 / _WHOLE:
            break
        older, newer = newer, trial(turn)
        if math.isnan(newer.slope):
            break
        stalls = 0 if abs(newer.slope) < min(-left.slope, right.slope) / 2 else stalls + 1
        left, right = (newer, right) if newer.slope < 0 else (left, newer)
    if left.slope == 0 or right.slope == 0:
        left = right = left if left.slope == 0 else right
    return left, right


def tangents_meet(left: Trial, right: Trial) -> tuple[float, float]:
    """The turn at which the higher of two tangents is least, and its height: a lower bound."""
    width = right.turn - left.turn
    if left.slope == 0:
        return left.turn, left.cost
    if not left.slope < 0 < right.slope or (left.slope, right.slope) == (-math.inf, math.inf):
        return math.nan, -math.inf
    if left.slope == -math.inf:
        return left.turn, right.cost - right.slope * width
    if right.slope == math.inf:
        return right.turn, left.cost + left.slope * width
    share = right.slope / (right.slope - left.slope)  # of the left tangent, in a level mixture
    step = (left.cost - right.cost + right.slope * width) / (right.slope - left.slope)
    return left.turn + step, share * left.cost + (1 - share) * (right.cost - right.slope * width)
