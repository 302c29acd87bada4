"""What walls and growth do to a row of n nodes.

The marches call these by address, so each is compiled only if a model needs it, and only once.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from .._support.jit import address_of

# Constants in single precision, which would otherwise drag such a march into double.
ZERO: Any = np.float32(0)
HALF, ONE, TWO, FOUR = map(np.float32, (0.5, 1, 2, 4))
_FLOOR = np.float32(-1e30)  # keeps Φ finite in single precision


class Passes(NamedTuple):
    """The addresses of the functions below, and 0 for those that the model has no use for."""

    mask: int
    turn_back: int
    grow: int
    shrink: int


def passes_for(dtype: Any, *, walls: bool, pressed: bool, growth: bool) -> Passes:
    n, real = numba.intp, numba.from_dtype(np.dtype(dtype))
    row, flags = numba.types.CPointer(real), numba.types.CPointer(numba.uint8)
    return Passes(
        mask=address_of(_mask, n, flags, row, row, row) if walls else 0,
        turn_back=address_of(_turn_back, n, flags, row, row) if walls and pressed else 0,
        grow=address_of(_grow, n, real, row) if growth else 0,
        shrink=address_of(_shrink, n, real, row, row) if growth else 0,
    )


def _mask(n: int, closed: Any, here: Any, there: Any, out: Any) -> None:
    """Across a closed face, a node's neighbour is the node itself."""
    for k in range(n):
        own, other = here[k], there[k]
        out[k] = own if closed[k] else other


def _turn_back(n: int, closed: Any, sent: Any, kept: Any) -> None:
    """What is sent across a closed face stays. Symmetric upwind sends nothing there."""
    for k in range(n):
        if closed[k]:
            kept[k], sent[k] = kept[k] + sent[k], ZERO


def _grow(n: int, c: float, potential: Any) -> None:
    for k in range(n):
        within = max(potential[k], -HALF / c)
        potential[k] = max(within / (ONE + c * within) + FOUR * (potential[k] - within), _FLOOR)


def _shrink(n: int, c: float, potential: Any, mass: Any) -> None:
    for k in range(n):
        root = min(ONE - c * potential[k], TWO)
        mass[k] *= root * root
