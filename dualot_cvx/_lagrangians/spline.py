"""Quadratic B-splines that are smooth, and never below the convex function that they stand for.

Each coefficient is the function's value at the middle of a knot interval. The basis is
non-negative and gives back the point itself from those middles, so Jensen's inequality applies.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._support.checks import Array
from .search import Indices

_WIDEST_ANGLE = 0.03  # of blur; more would reach the ends of the table


@dataclass(frozen=True, eq=False)
class Axis:
    """The spline lives between the first and last of `knots`.

    A mirrored axis starts at 0, where the function is even and the spline gets the slope 0.
    """

    knots: Array
    mirrored: bool = False

    @cached_property
    def widths(self) -> Array:
        """Of the intervals, with one more at each end: empty, or the mirror image of the first."""
        inner = np.diff(self.knots)
        return np.concatenate([inner[:1] * self.mirrored, inner, [0.0]])

    @cached_property
    def middles(self) -> Array:
        return np.append(self.knots - self.widths[:-1] / 2, self.knots[-1])

    @cached_property
    def pieces(self) -> Array:
        """For each interval: its start, 1/width, and the weights of its neighbours at its ends."""
        before, width, after = self.widths[:-2], self.widths[1:-1], self.widths[2:]
        columns = self.knots[:-1], 1 / width, width / (before + width), width / (width + after)
        return np.column_stack(columns)

    def basis(self, x: Array) -> tuple[Indices, Array, Array]:
        """The first of the three coefficients that count at x, their weights, and the slopes."""
        index = np.clip(np.searchsorted(self.knots, x, "right") - 1, 0, len(self.knots) - 2)
        start, inverse, before, after = self.pieces[index].T
        u = (x - start) * inverse
        low, high = before * (1 - u), after * u
        weights = np.array([low * (1 - u), 1 - low * (1 - u) - high * u, high * u])
        return index, weights, 2 * inverse * np.array([-low, low - high, high])

    def overshoot(self, values: Array) -> Array:
        """How far the spline lies above `values` at the middle of each interval."""
        before, after = self.pieces[:, 2:].T[..., None]
        return (before * (values[:-2] - values[1:-1]) + after * (values[2:] - values[1:-1])) / 4

    def blurred(self, values: Array, reach: Array) -> Array:
        """The mean of `values` after a fair random walk of about `reach`, so never lower."""
        gaps = np.diff(self.middles)
        rate = reach[1:-1] ** 2 * 2 / (gaps[:-1] + gaps[1:])
        down = np.concatenate([[0.0], rate / gaps[:-1], [0.0]])
        up = np.concatenate([[self.mirrored], rate / gaps[1:], [0.0]])
        # Solving for the change alone keeps the digits of a table whose values are far from 0.
        bends = rate[:, None] * np.diff(np.diff(values, axis=0) / gaps[:, None], axis=0)
        return values + _walked(down, up, np.pad(bends, ((1, 1), (0, 0))))


def _walked(down: Array, up: Array, sources: Array) -> Array:
    """Solve x[j] + down[j]·(x[j] − x[j−1]) + up[j]·(x[j] − x[j+1]) = sources[j].

    The first row lacks its x[0] if it has an `up`. Knots may be 1e-30 of the reach apart, so the
    pivots are found with no subtraction, which a library's solver would not do.
    """
    rest, rises = [0.0 if up[0] else 1.0], up.tolist()
    for j, fall in enumerate(down[1:].tolist()):
        rest.append(1 + fall * rest[j] / (rest[j] + rises[j]))
    pivots = rest + up
    lower = np.array([np.ones(len(up)), -np.roll(down, -1) / pivots])
    return dtbtrs(np.array([-np.roll(up, 1), pivots]), dtbtrs(lower, sources, "L")[0], "U")[0]


@dataclass(frozen=True, eq=False)
class Spline:
    """A tensor product over `axes`, which are the components or, with `rays`, `to_rays` of them.

    In 2-D, rays may have a `gauge`: a spline n of the angle, by which sizes are multiplied so that
    a curved kink has one size all along. Coefficients then hold n × the function, and the spline
    is divided by n, which keeps it a mean of the function's values about the point.
    """

    axes: tuple[Axis, ...]
    coefficients: Array
    rays: bool = False
    gauge: Array | None = None
    cut_short: bool = False  # whether a deadline left it coarser than was asked

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Values and gradients at the columns of `points`, which must be in its range."""
        if not self.rays:
            return self._at(points)
        coordinates = to_rays(points)
        if self.gauge is None:
            values, slopes = self._at(coordinates)
        else:
            size, angle = coordinates
            n, (turn,) = Spline(self.axes[1:], self.gauge)(angle[None])
            values, slopes = self._at(np.array([size * n, angle]))
            values /= n
            slopes[1] = (slopes[1] + (slopes[0] * size - values) * turn) / n
        return values, _from_ray_slopes(coordinates, slopes)

    @property
    def heights(self) -> Array:
        return self.coefficients if self.gauge is None else self.coefficients / self.gauge

    def _at(self, coordinates: Array) -> tuple[Array, Array]:
        first, weights, slopes = zip(*map(Axis.basis, self.axes, coordinates), strict=True)
        shape, d = self.coefficients.shape, len(coordinates)
        offsets = np.ravel_multi_index(tuple(np.indices((3,) * d)), shape)
        block = self.coefficients.take(offsets[..., None] + np.ravel_multi_index(first, shape))
        centre = block[(1,) * d].copy()
        value = block - centre
        gradient: list[Array] = []
        for weight, slope in zip(weights, slopes, strict=True):
            gradient = [*(_blend(weight, part) for part in gradient), _blend(slope, value)]
            value = _blend(weight, value)
        return centre + value, np.array(gradient)

    def blurred(self, reach: float, size: float) -> "Spline":
        """Smoothed over the distance `reach`, which holds at points of that `size` for angles."""
        values = self.coefficients
        for k, axis in enumerate(self.axes):
            reaches = np.full(len(axis.middles), reach)
            if self.rays:
                angle = np.minimum(reaches / size, _WIDEST_ANGLE)
                reaches = angle if k else np.minimum(reach, axis.middles / 2)
            moved = np.moveaxis(values, k, 0)
            flat = axis.blurred(moved.reshape(len(moved), -1), reaches)
            values = np.moveaxis(flat.reshape(moved.shape), 0, k)
        gauge = None if self.gauge is None else axis.blurred(self.gauge[:, None], reaches)[:, 0]
        return replace(self, coefficients=np.ascontiguousarray(values), gauge=gauge)


def _blend(weights: Array, block: Array) -> Array:
    return np.einsum("kn,k...n->...n", weights, block)


def to_rays(points: Array) -> Array:
    """The sum of the components, which are not negative, then the share of each in what is left.

    Points are linear in each of these, so Jensen's inequality holds for them too.
    """
    sums = np.cumsum(points[::-1], axis=0)[::-1]
    return np.vstack([sums[:1], points[:-1] / np.where(sums[:-1] > 0, sums[:-1], 1.0)])


def from_rays(coordinates: Array) -> Array:
    left, parts = coordinates[0], []
    for share in coordinates[1:]:
        parts.append(left * share)
        left = left * (1 - share)
    return np.array([*parts, left])


def _from_ray_slopes(coordinates: Array, slopes: Array) -> Array:
    left, along, parts = coordinates[0], slopes[0], []
    for share, slope in zip(coordinates[1:], slopes[1:], strict=True):
        turn = slope / np.where(left > 0, left, np.inf)
        parts.append(along + (1 - share) * turn)
        left, along = left * (1 - share), along - share * turn
    return np.array([*parts, along])
