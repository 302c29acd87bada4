"""An L that grows exponentially, on a domain so long that crossing it would overflow."""

import numpy as np

from .._support.checks import Array
from . import ranges
from .base import Lagrangian, Limited
from .survey import survey

_STEEPEST = (
    2.0**20
)  # what doubling the speed may multiply L by; Cosh gets there at 14 of its speeds


def tamed(lagrangian: Lagrangian, farthest: float, dimension: int) -> Lagrangian:
    """L, made infinite past the speed at which it outgrows any power, if that is within reach."""
    speeds = farthest * 2 ** (np.arange(-100, 1) / 4)
    points = (ranges.star(dimension)[:, :, None] * speeds).reshape(dimension, -1)
    with np.errstate(all="ignore"):
        costs = lagrangian.value(points).reshape(-1, len(speeds)).max(axis=0)
        costs = costs - lagrangian.value(np.zeros((dimension, 1)))
        steep = (costs[4:] > _STEEPEST * costs[:-4]) & (costs[:-4] > 0) & np.isfinite(costs[4:])
    if not steep.any():
        return lagrangian
    limit = float(speeds[np.argmax(steep)])
    survey(lagrangian, (limit,) * dimension, False)
    return _Tamed(lagrangian, limit)


class _Tamed(Limited):
    """Asked about higher speeds, as the defaults of a scheme do, it continues linearly."""

    def value(self, v: Array) -> Array:
        within = ranges.into_ball(v, self._limit)
        return self._base.value(within) + (self._base.gradient(within) * (v - within)).sum(axis=0)

    def gradient(self, v: Array) -> Array:
        return self._base.gradient(ranges.into_ball(v, self._limit))

    def _slope_unit(self, dimension: int, speed: float) -> float:
        return self._base._slope_unit(dimension, min(speed, self._limit))

    def _is_symmetric(self, half_sides: Array) -> bool:
        return self._base._is_symmetric(np.minimum(half_sides, self._limit))
