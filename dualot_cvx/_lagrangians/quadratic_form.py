"""A quadratic L, whose best velocity within any box has a closed form."""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array


class QuadraticForm(NamedTuple):
    """L(v) = constant + slope·v + vᵀ·matrix·v/2, for a positive definite matrix."""

    constant: float
    slope: Array  # shape (d, 1)
    matrix: Array

    def __call__(self, v: Array) -> Array:
        return self.constant + (v * (self.slope + self.matrix @ v / 2)).sum(axis=0)

    def conjugate(self, w: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The largest w·v − L(v) over low ≤ v ≤ high, and the v that gives it."""
        v = _best(self.matrix, w - self.slope, low, high)
        return (w * v).sum(axis=0) - self(v), v


def _best(matrix: Array, y: Array, low: Array, high: Array) -> Array:
    """Maximise y·v − vᵀ·matrix·v/2 in a box.

    The best that the other components can do is concave in the last one. So find where that one
    would go if it were free, clip it, and then choose the others.
    """
    if len(y) == 1:
        return np.clip(y / matrix, low, high)
    others, coupling, own = matrix[:-1, :-1], matrix[:-1, -1:], matrix[-1, -1]
    box = low[:-1], high[:-1]
    free = _best(others - coupling @ coupling.T / own, y[:-1] - coupling * y[-1] / own, *box)
    last = np.clip((y[-1:] - coupling.T @ free) / own, low[-1:], high[-1:])
    return np.vstack([_best(others, y[:-1] - coupling * last, *box), last])
