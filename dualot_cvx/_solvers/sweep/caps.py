"""Two ways to bring a path within its caps, by a term added to J.

Marched mass only nears a cap that binds, from either side. So each way makes the best path keep a
little room, at a cost within the allowed gap. The bounds are always for the true caps.
"""

import numpy as np

from ..._support.checks import Array
from . import tuning


class Margin:
    """Lower all caps by one share. `caps` is like a point: each cap times its price's weight."""

    def __init__(self, caps: Array) -> None:
        self.caps, self._share = caps, 0.0

    def value(self, point: Array) -> float:
        return self._share * float(self.caps @ point)

    def gradient(self, point: Array) -> Array:
        return self._share * self.caps

    def limited(self, point: Array, last: Array) -> Array:
        """Where a step from `last` towards `point` may go."""
        return point

    def refit(self, point: Array, allowed_gap: float) -> None:
        affordable = tuning.CAP_LOSS * allowed_gap / max(float(self.caps @ point), 1e-300)
        self._share = min(affordable, tuning.WIDEST_MARGIN)


class LogBarrier(Margin):
    """Keep every price of a cap positive, and so every mass below it. It needs Newton's steps.

    No price rests on its bound, so it is spared the long search for where the caps bind.
    """

    def __init__(self, caps: Array, cost: float) -> None:
        self.caps, self._capped = caps, np.flatnonzero(caps)
        self._count = max(len(self._capped), 1)
        self._gap = tuning.FIRST_CAP_GAP * cost  # that it causes

    def inside(self, point: Array) -> Array:
        """A point to start from."""
        prices, inside = point[self._capped], point.copy()
        inside[self._capped] = np.maximum(prices, 0) + self._gap / (self.caps.sum() or 1.0)
        return inside

    def value(self, point: Array) -> float:
        return self._gap * float(np.log(point[self._capped]).sum()) / self._count

    def gradient(self, point: Array) -> Array:
        gradient = np.zeros(len(point))
        gradient[self._capped] = self._gap / self._count / point[self._capped]
        return gradient

    def curvature(self, point: Array, gradient: Array) -> Array:
        """The room under the cap over its price, as in a primal–dual method.

        `gradient` is that of J with this term.
        """
        wanted_room = self.gradient(point)
        room = np.maximum(wanted_room - gradient, wanted_room)
        return np.divide(room, point, out=np.zeros(len(point)), where=self.caps > 0)

    def limited(self, point: Array, last: Array) -> Array:
        return np.where(self.caps > 0, np.maximum(point, tuning.SHRINK * last), point)

    def refit(self, point: Array, allowed_gap: float) -> None:
        self._gap = max(tuning.LEAST_SHRINK * self._gap, tuning.CAP_LOSS * allowed_gap)
