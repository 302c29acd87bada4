"""The exact cost of |v|^p / p between points that lie on no grid, on a line or a circle.

The plan is the monotone one of `quantiles.py`. Here the points are not nodes, so there is no table
of costs, and a power's distance is found without the cost, which may overflow.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._geometry.grid import Grid
from ..._lagrangians.power import Power
from ..._support.checks import Array
from ..._support.display import Table, Tabular

_TIE = 2e-15  # levels this close differ only by rounding, which must not cross a wide gap
_HALVINGS = 55  # take a turn in [−1, 1] to its last digit
# Points may differ only along a slant. Irrational slopes keep a lattice's nodes apart.
_SLANTS = np.array([[1, math.sqrt(2), math.sqrt(3)], [math.sqrt(3), -1, math.sqrt(2)]])


class Points(NamedTuple):
    places: Array  # of shape (n, d)
    masses: Array

    @classmethod
    def at_nodes(cls, masses: Array, grid: Grid) -> "Points":
        return cls(grid.nodes[:, masses > 0].T, masses[masses > 0])


@dataclass(frozen=True, repr=False)
class BetweenPoints(Tabular):
    """The scalar fields of a `Static`, whose bounds meet since the plan is known to be the best."""

    value: float
    distance: float
    seconds: float
    counts: tuple[int, int]
    period: float | None
    lagrangian: Power
    gap: float = 0.0
    converged: bool = True

    @property
    def lower(self) -> float:
        return self.value

    upper = lower

    def _table(self) -> Table:
        where = "a line" if self.period is None else f"a circle of length {self.period:g}"
        rows = [
            ("value", f"{self.value:.5g}"),
            ("distance", f"{self.distance:.5g}"),
            ("points", f"{self.counts[0]} and {self.counts[1]}, on {where}"),
            ("lagrangian", repr(self.lagrangian)),
        ]
        return Table("Static", rows, notes=["This is the exact cost between the points, unbinned."])


def between_points(a: Points, b: Points, lagrangian: Power, period: float | None) -> BetweenPoints:
    start, p = time.perf_counter(), lagrangian.p
    distance = _distance(a, b, np.ones(1), p, period)
    with np.errstate(over="ignore"):
        value = float(np.float64(distance) ** p / p)
    counts = len(a.masses), len(b.masses)
    return BetweenPoints(value, distance, time.perf_counter() - start, counts, period, lagrangian)


def sliced_distance(a: Points, b: Points, p: float, grid: Grid) -> float:
    """The distance in 1-D. Otherwise, its root mean square along the axes and two slants."""
    periods = [side if wraps else None for side, wraps in zip(grid.length, grid.wraps, strict=True)]
    slices = list(zip(np.eye(grid.ndim), periods, strict=True))
    if grid.ndim > 1 and not any(grid.wraps):
        slices += [(slant / np.linalg.norm(slant), None) for slant in _SLANTS[:, : grid.ndim]]
    distances = [_distance(a, b, direction, p, period) for direction, period in slices]
    return math.hypot(*distances) / math.sqrt(len(slices))


def _distance(a: Points, b: Points, direction: Array, p: float, period: float | None) -> float:
    x, u = _quantiles(a, direction, period)
    y, v = _quantiles(b, direction, period)
    if period is not None:
        turn = _best_turn(x, u, y, v, p, period)
        y = np.concatenate([y - period, y, y + period])
        v = np.concatenate([v - 1, v, v + 1]) - turn
    cuts = np.sort(np.concatenate([[0], u, v[(v > 0) & (v < 1)]]))
    masses = np.diff(cuts)
    levels, masses = (cuts[:-1] + masses / 2)[masses > _TIE], masses[masses > _TIE]
    moves = np.abs(y[np.searchsorted(v, levels)] - x[np.searchsorted(u, levels)])
    longest = moves.max() or 1.0
    return float(longest * (masses * (moves / longest) ** p).sum() ** (1 / p))


def _quantiles(points: Points, direction: Array, period: float | None) -> tuple[Array, Array]:
    """The places in rising order, and the share of the mass up to and including each."""
    held = points.masses > 0
    places = points.places[held] @ direction
    if period is not None:
        places %= period
    order = np.argsort(places)
    totals = np.cumsum(points.masses[held][order], dtype=np.longdouble)  # n roundings add up
    return places[order], (totals / totals[-1]).astype(float)


def _best_turn(x: Array, u: Array, y: Array, v: Array, p: float, period: float) -> float:
    """The cost is convex in the turn, so bisect on the sign of its slope.

    As the turn grows, the source that meets the end of each target hands mass on to the next.
    """
    following = np.append(y[1:], y[0] + period)
    low, high = -1.0, 1.0
    for _ in range(_HALVINGS):
        turn = (low + high) / 2
        laps = np.floor(v - turn)
        sources = x[np.searchsorted(u, v - turn - laps)] + laps * period
        moves = np.abs([following - sources, y - sources])
        gained, lost = (moves / moves.max()) ** p
        low, high = (turn, high) if (gained - lost).sum() < 0 else (low, turn)
    return high
