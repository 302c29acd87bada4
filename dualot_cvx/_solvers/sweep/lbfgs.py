"""Limited-memory BFGS whose memory survives changes to the clamp's penalty or barrier."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtrtrs

from ..._support.checks import Array
from . import tuning

Inverse = Callable[[Array], Array]


class LBFGS:
    """Each row of the memory is a past step and the fall in the gradient that it caused.

    A point has a *head*, on which the clamp acts, and a *tail*. Most prices in a tail never leave
    their bound, so only those that have been free get a column.
    """

    def __init__(self, A_R: sp.csr_array, size: int, most_pairs: int) -> None:
        self._A_R, self._A_R_transposed, self._n = A_R, A_R.T, min(A_R.shape[1], size)
        pairs = min(max(tuning.MOST_NUMBERS // max(size, 1), tuning.FEWEST_PAIRS), most_pairs)
        self._steps, self._falls = np.zeros((2, pairs, size))
        self._own = np.zeros((pairs, self._n))  # the part of each fall in the head that is J's
        self._head_products, self._tail_products = np.zeros((2, pairs, pairs))  # steps × falls
        self._columns, self._has_column = np.arange(self._n), np.arange(size) < self._n
        self._order: list[int] = []  # the rows in use, oldest first
        self._inverse: Inverse = np.copy
        self._scale: float | None = 1.0
        self._stiff = False

    def use(self, inverse: Inverse, stiffness: Array) -> None:
        """Build on a new model, and restate the past for the clamp's new stiffness on each face."""
        self._inverse, self._scale = inverse, None
        used, head, faces = slice(len(self._order)), slice(self._n), np.flatnonzero(stiffness)
        if self._order and (len(faces) or self._stiff):
            slopes, steps = self._A_R[faces], self._steps[used, head]
            pressure = stiffness[faces, None] * (slopes @ steps.T)
            self._falls[used, head] = self._own[used] + (slopes.T @ pressure).T
            self._head_products[used, used] = steps @ self._falls[used, head].T
        self._stiff = bool(len(faces))

    def learn(self, step: Array, own_fall: Array, flux_change: Array | float) -> None:
        step, own_fall = self._packed(step), self._packed(own_fall)
        if not step @ own_fall > 0:
            return
        row = self._order.pop(0) if len(self._order) == len(self._steps) else len(self._order)
        self._order.append(row)
        used, head, tail = slice(len(self._order)), slice(self._n), slice(self._n, len(step))
        self._steps[row, : len(step)], self._falls[row, : len(step)] = step, own_fall
        self._own[row] = own_fall[head]
        if np.any(flux_change):
            self._falls[row, head] += self._A_R_transposed @ flux_change
            self._stiff = True
        self._head_products[used, row] = self._steps[used, head] @ self._falls[row, head]
        self._tail_products[used, row] = self._steps[used, tail] @ self._falls[row, tail]

    def forget(self) -> bool:
        """Drop what was learnt, and say whether there was anything."""
        known, self._order, self._scale = bool(self._order), [], 1.0
        return known

    def step(self, gradient: Array, free: Any = None) -> Array:
        """The two-loop recursion, with each loop as a triangular solve, in the `free` entries."""
        if len(self._columns) < len(gradient):
            new = np.flatnonzero(~self._has_column & (True if free is None else free))
            self._columns, self._has_column[new] = np.concatenate([self._columns, new]), True
        free = None if free is None else self._packed(free)

        def masked(vector: Array) -> Array:
            return vector if free is None else vector * free

        def inverse(vector: Array) -> Array:
            return masked(self._packed(self._inverse(self._unpacked(masked(vector)))))

        order, gradient = np.array(self._order), masked(self._packed(gradient))
        if not self._order:
            self._scale = 1.0
            return self._unpacked(inverse(gradient))
        products = (self._head_products + self._tail_products)[order][:, order]
        steps, falls = (rows[: len(order), : len(gradient)] for rows in (self._steps, self._falls))
        if self._scale is None:
            fall = falls[order[-1]]
            least, most = tuning.RESCALING
            self._scale = min(max(products[-1, -1] / (fall @ inverse(fall) or 1.0), least), most)
        shares, extra = np.zeros((2, len(order)))
        shares[order] = dtrtrs(products, (steps @ gradient)[order])[0]
        step = self._scale * inverse(gradient - shares @ falls)
        mismatch = products.diagonal() * shares[order] - (falls @ step)[order]
        extra[order] = dtrtrs(products, mismatch, trans=1)[0]
        return self._unpacked(masked(step + extra @ steps))

    def _packed(self, vector: Array) -> Array:
        return vector if len(vector) == self._n else vector[self._columns]

    def _unpacked(self, packed: Array) -> Array:
        if len(self._has_column) == self._n:
            return packed
        vector = np.zeros(len(self._has_column))
        vector[self._columns] = packed
        return vector
