"""The clock for time limits. It stops while a kernel compiles, lest that use a limit up."""

import contextlib
import time
from collections.abc import Iterator

_stopped_for = 0.0


def now() -> float:
    return time.perf_counter() - _stopped_for


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    global _stopped_for
    started = time.perf_counter()
    try:
        yield
    finally:
        _stopped_for += time.perf_counter() - started
