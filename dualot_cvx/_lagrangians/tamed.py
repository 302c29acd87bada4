"""An L that grows exponentially, on a domain so long that crossing it would overflow."""

import numpy as np

from . import ranges
from .base import Lagrangian
from .limited import Limited
from .survey import survey

# What doubling the speed may multiply L by. `Cosh` gets there at 14 times its `speed`.
_STEEPEST = 2.0**20


def tamed(lagrangian: Lagrangian, farthest: float, dimension: int) -> Lagrangian:
    """L, made infinite past the speed at which it outgrows any power, if that is within reach."""
    speeds = farthest * 2 ** (np.arange(-100, 1) / 4)
    points = (ranges.axis_steps(dimension)[:, :, None] * speeds).reshape(dimension, -1)
    with np.errstate(all="ignore"):
        costs = lagrangian.value(points).reshape(-1, len(speeds)).max(axis=0)
        costs = costs - lagrangian.value(np.zeros((dimension, 1)))
        steep = (costs[4:] > _STEEPEST * costs[:-4]) & (costs[:-4] > 0) & np.isfinite(costs[4:])
    if not steep.any():
        return lagrangian
    limit = float(speeds[np.argmax(steep)])
    survey(lagrangian, (limit,) * dimension, False)
    return Limited(lagrangian._frozen_copy(dimension), limit, continued=True)
