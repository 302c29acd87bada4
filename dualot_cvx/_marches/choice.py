"""Whether the steps run in NumPy or on the compiled kernels."""

import sys
import time

from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .stepper import Stepper

_NODES_PER_CALL = 1500  # NumPy's overhead for a step, as the nodes that take as long
_SMALL_WORK = 120_000  # steps × (nodes + that), which NumPy solves in about a second
_PATIENCE = 2.0  # seconds in NumPy, after which compiling is the better bet

_spent = 0.0


class _Timed(Stepper):
    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        global _spent
        started = time.perf_counter()
        super().retreat(frames, first, masses)
        _spent += 2 * (time.perf_counter() - started)  # the march forward takes as long


def quickest(scheme: HamiltonJacobi, growth: float, single: bool) -> Stepper:
    """A small problem does not wait for Numba, unless many have come before it."""
    small = scheme.steps * (scheme.grid.size + _NODES_PER_CALL) <= _SMALL_WORK
    if small and _spent < _PATIENCE and f"{__package__}.compiled" not in sys.modules:
        return _Timed(scheme, growth)
    from .compiled import compiled_stepper  # Numba is slow to import

    return compiled_stepper(scheme, growth, single) or Stepper(scheme, growth)
