"""The one Numba kernel of the exact Hessian."""

import numpy as np

from ..._support.checks import Array
from ..._support.jit import kernel


@kernel
def sandwich(offsets: Array, diagonals: Array, middle: Array, out: Array) -> None:
    """out = Aᵀ·middle·A, where A[j − offsets[k], j] = diagonals[k, j] as in SciPy."""
    n = len(middle)
    row = np.empty(n)
    for i in range(n):
        target = out[i]
        for j in range(n):
            row[j], target[j] = 0.0, 0.0
        for k, offset in enumerate(offsets):
            weight = diagonals[k, i]
            if weight != 0:
                source = middle[i - offset]
                for j in range(n):
                    row[j] += weight * source[j]
        for k, offset in enumerate(offsets):
            first = max(offset, 0)
            part, weights, source = target[first:], diagonals[k, first:], row[first - offset :]
            for j in range(n - abs(offset)):
                part[j] += weights[j] * source[j]
        for j in range(n):
            target[j] = target[j] if abs(target[j]) > 1e-200 else 0.0  # subnormals are slow
