"""Minimise many convex functions of up to three variables at once, by the ellipsoid method.

It needs only values and subgradients, so kinks, flat parts and finite domains do not trouble it.
Each ellipsoid holds a minimiser, which gives a lower bound that does not wait for convergence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .ranges import POINTS_AT_ONCE, norm

Indices = NDArray[np.intp]
# Values and subgradients at the columns of an array. Where the value is infinite, the slope points
# away from the domain.
Oracle = Callable[[Array], tuple[Array, Array]]
# The same, for a different function in each column: the second argument says which.
Family = Callable[[Array, Indices], tuple[Array, Array]]

_ITERATIONS = {1: 120, 2: 400, 3: 900}  # enough to shrink each axis by the working precision
_WIDENINGS, _WIDER = 9, 64.0  # 2^54 in all, past which the first ball is lost in rounding
_FAR = 2.0**60  # a function that still falls this far out is taken to fall for ever


class Minimum(NamedTuple):
    point: Array
    value: Array  # at `point`
    bound: Array  # no point of the ball has a lower value


class Goal(NamedTuple):
    dimension: int
    slopes: Array  # how steep each function is
    accuracy: float  # as a share of slope × |x|
    noise: float

    def tolerance(self, x: Array, radii: Array, which: Indices) -> Array:
        return self.accuracy * self.slopes[which] * (norm(x) + 1e-3 * radii) + self.noise


@np.errstate(all="ignore")
def minimise(family: Family, radii: Array, goal: Goal, *, widen: bool) -> Minimum:
    """Minimise over the ball of each radius about 0, or with `widen`, over all of space."""
    count = len(radii)
    found = Minimum(np.zeros((goal.dimension, count)), *np.full((2, count), np.inf))
    left = np.arange(count)
    for _ in range(_WIDENINGS):
        before, earlier_points = found.value[left], found.point[:, left]
        for start in range(0, len(left), POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            _shrink(family, radii[part], left[part], goal, found)
        if not widen:
            return found
        points, values = found.point[:, left], found.value[left]
        # By convexity, a minimum that is well inside, or that has stopped falling, is the last.
        level = before - values <= goal.tolerance(points, radii, left)
        found.point[:, left[level]] = earlier_points[:, level]
        found.value[left[level]] = before[level]
        going = ~(level | ((norm(points) < radii / 2) & (values < np.inf)))
        if going.any():
            far = family(_FAR * points, left)[0] / _FAR
            endless = going & (far < -1e-9 * goal.slopes[left] * radii)
            found.bound[left[endless]], going = -np.inf, going & ~endless
        left, radii = left[going], _WIDER * radii[going]
        if not len(left):
            break
    found.bound[left] = -np.inf
    return found


def _shrink(family: Family, radii: Array, which: Indices, goal: Goal, found: Minimum) -> None:
    """Fill in `found` for one ball about 0 each."""
    d, count = goal.dimension, len(which)
    x, axes = np.zeros((d, count)), np.eye(d)[:, :, None] * radii  # the set x + axes·ball
    point, best, bound = x, np.full(count, np.inf), np.full(count, -np.inf)
    for iteration in range(_ITERATIONS[d]):
        length = norm(x)
        outside = length > radii
        # Any tangent plane gives a bound, so a centre outside the ball is not wasted.
        probe = x * (radii / np.maximum(length, radii))
        values, slopes = family(probe, which)
        finite = values < np.inf
        better = values < best
        point, best = np.where(better, probe, point), np.where(better, values, best)
        if not (usable := np.isfinite(slopes).all(axis=0)).all():  # overflow, far from 0
            slopes, finite = np.where(usable, slopes, probe), finite & usable
        at_centre = values + np.einsum("kn,kn->n", slopes, x - probe)
        image = np.einsum("kjn,kn->jn", axes, slopes)
        width = norm(image)
        bound = np.where(finite, np.fmax(bound, at_centre - width), bound)
        depth = np.where(finite, at_centre - best, 0.0)
        if outside.any():
            wall = np.einsum("kjn,kn->jn", axes, x)
            image = np.where(outside, wall, image)
            depth = np.where(outside, (length - radii) * length, depth)
            width = norm(image)
        share = depth / width
        spent = ~(share < 1)  # nothing in the ellipsoid can do better, to working precision
        share, direction = np.where(spent, 0.0, share), np.where(spent, 0.0, image / width)
        x, axes = _cut(x, axes, direction, 0.9 * share)
        if iteration % 4 < 3:
            continue
        found.point[:, which], found.value[which] = point, best
        found.bound[which] = np.minimum(bound, best)
        going = ~spent & ~(best - bound <= goal.tolerance(point, radii, which))
        if not going.any():
            return
        if going.mean() < 0.8:
            x, axes, point = x[:, going], axes[..., going], point[:, going]
            radii, which, best, bound = radii[going], which[going], best[going], bound[going]


def _cut(x: Array, axes: Array, direction: Array, depth: Array) -> tuple[Array, Array]:
    """The least ellipsoid round the part of this one where direction·z ≤ −depth, for |z| ≤ 1."""
    d = len(x)
    reach = np.einsum("kjn,jn->kn", axes, direction)
    along = d * (1 - depth) / (d + 1)
    across = np.sqrt((1 - depth * depth) * (d * d / (d * d - 1))) if d > 1 else along
    axes = across * axes + ((along - across) * reach)[:, None] * direction
    return x - (1 - along) * reach, axes
