"""A convex function known by its values and subgradients, and the transforms that follow.

Every transform errs upward, which is the side on which the certificate needs both L and H.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .quadratic_form import QuadraticForm
from .ranges import axis_steps, into_ball, norm
from .search import Goal, Oracle, minimise

FULL_ACCURACY = 1e-13  # as much as sums of doubles keep

_RADII = 2.0 ** np.arange(-100, 101)  # every scale that a choice of units could give
_PROBES = 8192  # for symmetry and the like; that many cost no more than one block


class ConvexFunction:
    """`noise` is the rounding in its values near 0, under which differences mean nothing."""

    def __init__(self, oracle: Oracle, dimension: int, noise: float = 0.0) -> None:
        self.oracle, self.dimension, self.noise = oracle, dimension, noise
        values, slopes = oracle(np.zeros((dimension, 1)))
        self.at_zero, self._slope_at_zero = float(values[0]), slopes

    @cached_property
    def symmetric(self) -> bool:
        """Whether it keeps its value when any one coordinate changes sign."""
        return self._equals(lambda x: self.oracle(np.abs(x))[0])

    @cached_property
    def radial(self) -> bool:
        return self._equals(lambda x: self.lines[0].oracle(norm(x)[None])[0])

    @cached_property
    def separable(self) -> bool:
        """Whether it is a sum over the axes."""

        def summed(x: Array) -> Array:
            parts = [line.oracle(row[None])[0] for line, row in zip(self.lines, x, strict=True)]
            return np.sum(parts, axis=0) - (self.dimension - 1) * self.at_zero

        return math.isfinite(self.at_zero) and self._equals(summed)

    @cached_property
    @np.errstate(all="ignore")
    def quadratic(self) -> QuadraticForm | None:
        """Its coefficients, if it is a strictly convex quadratic."""
        d, slope = self.dimension, self._slope_at_zero
        # So far out, the slope at 0 takes no digits from the matrix.
        matrix = (self.oracle(_RADII[160] * np.eye(d))[1] - slope) / _RADII[160]
        matrix = (matrix + matrix.T) / 2
        if not (np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-9 * matrix.max()):
            return None
        form, (points, values) = QuadraticForm(self.at_zero, slope, matrix), self._samples
        terms = QuadraticForm(abs(self.at_zero), np.abs(slope), np.abs(matrix))(np.abs(points))
        agrees = np.abs(form(points) - values) <= 1e-13 * terms + 4 * self.noise
        return form if agrees.all() else None

    @cached_property
    def lines(self) -> list["ConvexFunction"]:
        """The function along each axis."""
        if self.dimension == 1:
            return [self]
        return [self.line(k, np.zeros((self.dimension, 1))) for k in range(self.dimension)]

    def line(self, axis: int, through: Array, offset: float = 0.0) -> "ConvexFunction":
        """The function of one component, less `offset`, with the others as in `through`."""

        def along(x: Array) -> tuple[Array, Array]:
            points = np.repeat(through, x.shape[1], axis=1)
            points[axis] = x[0]
            values, slopes = self.oracle(points)
            return values - offset, slopes[axis, None]

        return ConvexFunction(along, 1, self.noise)

    def conjugate(
        self, y: Array, limit: float = math.inf, accuracy: float = FULL_ACCURACY
    ) -> tuple[Array, Array]:
        """The largest y·x − f(x) over |x| ≤ `limit`, and the x that gives it."""
        if self.dimension > 1 and self.radial:
            return _radially(lambda size: self.lines[0].conjugate(size, limit, accuracy), y)
        if self.dimension == 1 or not self.separable:
            return self._searched(y, limit, accuracy)
        parts = [f.conjugate(y[k, None], limit, accuracy) for k, f in enumerate(self.lines)]
        values = np.sum([part[0] for part in parts], axis=0) + (self.dimension - 1) * self.at_zero
        points = np.vstack([part[1] for part in parts])
        if (outside := norm(points) > limit).any():
            values[outside], points[:, outside] = self._searched(y[:, outside], limit, accuracy)
        return values, points

    def _searched(self, y: Array, limit: float, accuracy: float) -> tuple[Array, Array]:
        def tilted(x: Array, which: NDArray[np.intp]) -> tuple[Array, Array]:
            (values, slopes), tilt = self.oracle(x), y[:, which]
            return values - np.einsum("kn,kn->n", x, tilt), slopes - tilt * (values < np.inf)

        sizes = norm(y) + np.nan_to_num(norm(self._slope_at_zero), posinf=0.0)
        radii = self._radius_of_slope(y) if limit == math.inf else np.full(len(sizes), limit)
        found = minimise(
            tilted,
            radii,
            Goal(self.dimension, sizes, accuracy, self.noise),
            widen=limit == math.inf,
        )
        return -found.bound, found.point

    def least_conjugate(
        self, low: Array, high: Array, shift: Array, limit: float
    ) -> tuple[Array, Array]:
        """The least of conjugate(y) + shift·y over low ≤ y ≤ high, and its gradient in y.

        That is the largest Σ min(low·v, high·v) − f(v − shift), which takes one search.
        """

        def tilted(x: Array, which: NDArray[np.intp]) -> tuple[Array, Array]:
            (values, slopes), v = self.oracle(x), x + shift[:, which]
            tilt = np.where(v > 0, low[:, which], high[:, which])
            return values - np.einsum("kn,kn->n", v, tilt), slopes - tilt * (values < np.inf)

        sizes = norm(np.clip(0, low, high)) + np.nan_to_num(norm(self._slope_at_zero), posinf=0.0)
        goal = Goal(self.dimension, sizes, FULL_ACCURACY, self.noise)
        found = minimise(tilted, np.full(len(sizes), limit), goal, widen=False)
        return -found.bound, found.point + shift

    def flattened(self, x: Array, slope: float, accuracy: float) -> tuple[Array, Array]:
        """The largest convex function below it that is nowhere steeper than `slope`."""
        if self.dimension > 1 and self.radial:
            return _radially(lambda size: self.lines[0].flattened(size, slope, accuracy), x)
        values, slopes = self.oracle(x)
        steep = ~((values < np.inf) & (norm(slopes) <= slope))
        ends = x[:, steep]

        def detour(u: Array, which: NDArray[np.intp]) -> tuple[Array, Array]:
            (values, slopes), way = self.oracle(u), u - ends[:, which]
            lengths = norm(way)
            pull = slope * (values < np.inf) / np.where(lengths > 0, lengths, 1.0)
            return values + slope * lengths, slopes + pull * way

        radii = 4 * np.minimum(
            self._radius_of_slope(np.array([[slope]]), centred=False), norm(ends)
        )
        radii = np.where(radii > 0, radii, 1.0)
        goal = Goal(self.dimension, np.full(len(radii), slope), accuracy, self.noise)
        found = minimise(detour, radii, goal, widen=True)
        way = ends - found.point
        moved = (norm(way) > 1e-6 * norm(ends)) | (values[steep] == np.inf)
        with np.errstate(invalid="ignore"):
            slopes[:, steep] = np.where(moved, slope * way / norm(way), slopes[:, steep])
        values[steep] = np.minimum(values[steep], found.value)
        return values, into_ball(np.nan_to_num(slopes), slope)

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """Points in every direction and of every size, thickest near 1, and the values there."""
        random = np.random.default_rng(0)
        points = random.normal(size=(self.dimension, _PROBES))
        points *= np.exp2(np.clip(random.laplace(scale=6, size=_PROBES), -60, 60))
        return points, self.oracle(points)[0]

    @np.errstate(all="ignore")
    def _equals(self, other: Callable[[Array], Array]) -> bool:
        points, values = self._samples
        others = other(points)
        huge = (values > 1e100) & (others > 1e100)
        noise = 1e-11 * np.minimum(np.abs(values), np.abs(others)) + 4 * self.noise
        return bool((huge | (np.abs(values - others) <= noise)).all())

    @cached_property
    @np.errstate(all="ignore")
    def _steepness(self) -> Array:
        """How far the slope has moved from that at 0, at each of the radii."""
        points = axis_steps(self.dimension)[:, :, None] * _RADII
        values, slopes = self.oracle(points.reshape(self.dimension, -1))
        change = np.where(values < np.inf, norm(slopes - self._slope_at_zero), np.inf)
        change = np.nan_to_num(change, nan=np.inf, posinf=np.inf)
        return np.maximum.accumulate(change.reshape(-1, len(_RADII)).max(axis=0))

    def _radius_of_slope(self, y: Array, centred: bool = True) -> Array:
        """A guess at a ball that holds the point with this slope."""
        first, last = self._steepness[[0, -1]]
        if not last > 1.01 * first:  # a cone has no scale
            return np.ones(y.shape[1])
        sizes = norm(y - np.nan_to_num(self._slope_at_zero) * centred)
        sizes = np.clip(sizes, 1.01 * first, max(0.9 * last, 1.01 * first))
        return 8 * _RADII[np.minimum(np.searchsorted(self._steepness, sizes), len(_RADII) - 1)]


def _radially(on_line: Oracle, x: Array) -> tuple[Array, Array]:
    sizes = norm(x)
    values, slopes = on_line(sizes[None])
    return values, x * (slopes / np.where(sizes > 0, sizes, 1.0))
