"""L or H as splines: along one line if it is radial, one for each axis if it is a sum over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._support.checks import Array
from .knots import Target, fit
from .pair import Pair
from .ranges import axis_steps, in_blocks, into_ball, norm
from .spline import Spline

# Where a table ends, over the slope at the top speed. Past that H is only bounded, not followed,
# and each doubling of the range costs knots, which are cheap only along a line.
_END_OF_LINE, _END_OF_GRID = 2.0**30, 2.0**12
_FAR_EDGE = 20.0  # times the slope at the top speed; further out, the edge of H is never met


@dataclass(frozen=True, eq=False)
class SplineTable:
    """A function that is never below the one tabulated. Past its range it has the slope `top`."""

    splines: tuple[Spline, ...]  # their sum, each taking the next components
    radial: bool
    symmetric: bool
    top: float
    ends: Array  # for each spline, the least and greatest value of a component
    caps: Array  # on each component of the slope

    def __call__(self, points: Array) -> tuple[Array, Array]:
        return in_blocks(self._at, points)

    @property
    def cut_short(self) -> bool:
        return any(spline.cut_short for spline in self.splines)

    def blurred(self, reach: float, size: float) -> "SplineTable":
        return replace(self, splines=tuple(s.blurred(reach, size) for s in self.splines))

    def raised_by_blur(self, reach: float, size: float) -> float:
        """The most that blurring adds, at points of up to twice that size."""
        most = 0.0
        for spline in self.splines:
            rise = spline.blurred(reach, size).heights - spline.heights
            near = [
                np.abs(axis.middles) <= 2 * size for axis in spline.axes[: 1 if spline.rays else 3]
            ]
            most = max(most, rise[np.ix_(*near)].max(initial=0.0))
        return most

    @np.errstate(invalid="ignore")
    def _at(self, points: Array) -> tuple[Array, Array]:
        x = norm(points)[None] if self.radial else np.abs(points) if self.symmetric else points
        values, parts = np.zeros(points.shape[1]), []
        groups = np.split(x, len(self.splines))
        for spline, (low, high), group in zip(self.splines, self.ends, groups, strict=True):
            past = np.maximum(group / high, group / low).max(axis=0, initial=1.0)
            value, slope = spline(group / past)
            values += value + np.where(past > 1, self.top * norm(group) * (1 - 1 / past), 0.0)
            slope = np.maximum(slope, 0) if self.symmetric else slope
            parts.append(into_ball(slope, self.top) if self.top < math.inf else slope)
        slopes = np.vstack(parts)
        slopes = slopes * points / np.where(x > 0, x, 1.0) if self.symmetric else slopes
        return values, np.clip(slopes, -self.caps[:, None], self.caps[:, None])


def hamiltonian_table(pair: Pair, top: float, accuracy: float, *, each_axis: bool) -> SplineTable:
    """H for speeds up to `top`. With `each_axis`, that may bound each component by itself."""
    known = pair.known
    parts = _parts(pair, summed=each_axis and known.separable)
    targets = []
    for part in parts:
        d = part.known.dimension
        rest = part.hamiltonian(np.zeros((d, 1)), top)[1]
        slow = _slowest(d, accuracy) * top
        small, large = (
            _slope_at(part, centre + v * axis_steps(d)) for centre, v in ((rest, slow), (0, top))
        )
        large = large or 1.0
        small = min(small or 1e-3 * large, large)
        end = large * (_END_OF_LINE if d == 1 else _END_OF_GRID)
        gauge = _edge_gauge(part, large) if d == 2 and known.symmetric else None
        function = partial(_limited_hamiltonian, part, top)
        targets.append(Target(function, d, known.symmetric, small, slow, large, (-end, end), gauge))
    return _fitted(pair, targets, top, accuracy)


def cost_table(pair: Pair, top: float, accuracy: float) -> SplineTable:
    """L for speeds up to `top`. It is not finite next to the edge of the domain, or past it."""
    targets = []
    for part in _parts(pair, summed=pair.known.separable):
        d = part.known.dimension
        slow = _slowest(d, accuracy) * top
        high, low = np.minimum(part.edges if d == 1 else [top, top], top) * (1 + 1e-12)
        gentle = (
            _slope_at(part, slow * axis_steps(d))
            or 1e-3 * _slope_at(part, top * axis_steps(d))
            or 1.0
        )
        function = partial(_cost, part)
        targets.append(Target(function, d, pair.known.symmetric, slow, gentle, top, (-low, high)))
    return _fitted(pair, targets, math.inf, accuracy)


def _edge_gauge(pair: Pair, large: float) -> Callable[[Array], Array] | None:
    """Where L grows linearly, H has a kink along the edge of its domain. This is its gauge.

    For ‖v‖₄ it gives a table 90 times as accurate, with a fifteenth of the entries.
    """
    reach = pair.hamiltonian_reach(np.eye(2))
    if not (reach.min() > 0 and reach.max() < _FAR_EDGE * large):
        return None
    return lambda directions: reach.min() / pair.hamiltonian_reach(directions)


def _slowest(dimension: int, accuracy: float) -> float:
    """The share of the top speed down to which a table keeps its accuracy."""
    return math.sqrt(accuracy) / 4 if dimension == 1 else 3 * math.sqrt(accuracy)


def _parts(pair: Pair, *, summed: bool) -> list[Pair]:
    return pair.lines[:1] if pair.known.radial else pair.lines if summed else [pair]


def _fitted(pair: Pair, targets: list[Target], top: float, accuracy: float) -> SplineTable:
    known = pair.known
    # On the components as axes, slopes keep within a box that the function's keep within.
    rays = known.symmetric and targets[0].dimension > 1 and not (pair.bounded and known.separable)
    splines = [fit(target, accuracy, rays=rays) for target in targets]
    ends = np.array([target.end for target in targets])
    return SplineTable(
        tuple(splines), known.radial, known.symmetric, top, ends, np.full(known.dimension, top)
    )


def _limited_hamiltonian(pair: Pair, top: float, w: Array, accuracy: float) -> tuple[Array, Array]:
    return pair.hamiltonian(w, top, accuracy)


def _cost(pair: Pair, v: Array, accuracy: float) -> tuple[Array, Array]:
    return pair.cost(v, min(accuracy, 1e-9))  # with no limit on the search, its bound is less sure


def _slope_at(pair: Pair, v: Array) -> float:
    sizes = norm(pair.cost(pair.well_inside(v), 1e-9)[1])
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))
