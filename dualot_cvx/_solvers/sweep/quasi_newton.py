"""Limited-memory BFGS whose memory survives changes to the clamp's penalty or barrier."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..._support.checks import Array
from .interface import Faces

Inverse = Callable[[Array], Array]

_PAIRS = 20  # more save iterations, but each is read four times in every one


class QuasiNewton:
    """Each row of the memory is a past step and the fall in the gradient that it caused."""

    def __init__(self, faces: Faces, size: int) -> None:
        self._nodes, self._n = faces, min(faces.forward.shape[1], size)
        self._steps, self._falls = np.zeros((2, _PAIRS, size))
        self._own = np.zeros((_PAIRS, self._n))  # the part of each fall in Φ[0] that is due to J
        self._products = np.zeros((_PAIRS, _PAIRS))
        self._order: list[int] = []  # the rows in use, oldest first
        self._inverse: Inverse = np.copy
        self._scale: float | None = 1.0
        self._stiff = False

    def use(self, inverse: Inverse, stiffness: Array) -> None:
        """Build on a new model, and restate the past for the clamp's new stiffness on each face."""
        self._inverse, self._scale = inverse, None
        used, head, faces = slice(len(self._order)), slice(self._n), np.flatnonzero(stiffness)
        if self._order and (len(faces) or self._stiff):
            slopes, steps = self._nodes.forward[faces], self._steps[used, head]
            falls = np.array([slopes.T @ (stiffness[faces] * (slopes @ step)) for step in steps])
            falls += self._own[used]
            self._products[used, used] += steps @ (falls - self._falls[used, head]).T
            self._falls[used, head] = falls
        self._stiff = bool(len(faces))

    def learn(self, step: Array, own_fall: Array, flux_change: Array | float) -> None:
        if not step @ own_fall > 0:
            return
        row = self._order.pop(0) if len(self._order) == _PAIRS else len(self._order)
        self._order.append(row)
        self._steps[row], self._falls[row], self._own[row] = step, own_fall, own_fall[: self._n]
        if np.any(flux_change):
            self._falls[row, : self._n] += self._nodes.forward_transposed @ flux_change
            self._stiff = True
        used = slice(len(self._order))
        self._products[used, row] = self._steps[used] @ self._falls[row]

    def forget(self) -> bool:
        """Drop what was learnt, and say whether there was anything."""
        known, self._order, self._scale = bool(self._order), [], 1.0
        return known

    def step(self, gradient: Array, free: Any = None) -> Array:
        """The two-loop recursion, with each loop as a triangular solve, in the `free` entries."""

        def masked(vector: Array) -> Array:
            return vector if free is None else vector * free

        def inverse(vector: Array) -> Array:
            return masked(self._inverse(masked(vector)))

        if not self._order:
            self._scale = 1.0
            return inverse(gradient)
        order, gradient = np.array(self._order), masked(gradient)
        products, shares, extra = self._products[order][:, order], *np.zeros((2, len(order)))
        steps, falls = self._steps[: len(order)], self._falls[: len(order)]
        if self._scale is None:
            fall = falls[order[-1]]
            self._scale = min(max(products[-1, -1] / (fall @ inverse(fall) or 1.0), 0.05), 5.0)
        shares[order] = dtrtrs(products, (steps @ gradient)[order])[0]
        step = self._scale * inverse(gradient - shares @ falls)
        mismatch = products.diagonal() * shares[order] - (falls @ step)[order]
        extra[order] = dtrtrs(products, mismatch, trans=1)[0]
        return masked(step + extra @ steps)
