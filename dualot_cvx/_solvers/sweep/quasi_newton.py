"""Limited-memory BFGS whose memory survives changes to the clamp's penalty or barrier."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..._geometry.differences import Differences
from ..._support.checks import Array

Inverse = Callable[[Array], Array]

_PAIRS = 20


class QuasiNewton:
    """Each row of the memory is a past step and the fall in the gradient that it caused."""

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        # `_own` is the part of each fall that is due to J, and `_falls` the whole.
        self._steps, self._own, self._falls = np.zeros((3, _PAIRS, differences.grid.size))
        self._products = np.zeros((_PAIRS, _PAIRS))
        self._order: list[int] = []  # the rows in use, oldest first
        self._inverse: Inverse = np.copy
        self._scale, self._stiff = 1.0, False

    def use(self, inverse: Inverse, stiffness: Array) -> None:
        """Build on a new model, and restate the past for the clamp's new stiffness on each face."""
        self._inverse, self._scale = inverse, 1.0
        used, stiff = slice(len(self._order)), bool(stiffness.any())
        if stiff or self._stiff:
            pressure = stiffness[:, None] * (self._differences.forward @ self._steps[used].T)
            self._falls[used] = (
                self._own[used] + (self._differences.forward_transposed @ pressure).T
            )
            self._products[used, used] = self._steps[used] @ self._falls[used].T
        self._stiff = stiff
        if self._order:
            last = self._order[-1]
            ratio = self._products[last, last] / (self._falls[last] @ inverse(self._falls[last]))
            self._scale = min(max(ratio, 0.05), 5.0)

    def learn(self, step: Array, own_fall: Array, clamp_fall: Array | float = 0.0) -> None:
        if not step @ own_fall > 0:
            return
        row = self._order.pop(0) if len(self._order) == _PAIRS else len(self._order)
        self._order.append(row)
        self._steps[row], self._own[row], self._falls[row] = step, own_fall, own_fall + clamp_fall
        used = slice(len(self._order))
        self._products[used, row] = self._steps[used] @ self._falls[row]
        self._stiff |= bool(np.any(clamp_fall))

    def forget(self) -> bool:
        """Drop what was learnt, and say whether there was anything."""
        known, self._order, self._scale = bool(self._order), [], 1.0
        return known

    def step(self, gradient: Array) -> Array:
        """The two-loop recursion, with each loop written as a triangular solve."""
        if not self._order:
            return self._inverse(gradient)
        order = np.array(self._order)
        products, shares, extra = self._products[order][:, order], *np.zeros((2, len(order)))
        steps, falls = self._steps[: len(order)], self._falls[: len(order)]
        shares[order] = dtrtrs(products, (steps @ gradient)[order])[0]
        step = self._scale * self._inverse(gradient - shares @ falls)
        mismatch = products.diagonal() * shares[order] - (falls @ step)[order]
        extra[order] = dtrtrs(products, mismatch, trans=1)[0]
        return step + extra @ steps
