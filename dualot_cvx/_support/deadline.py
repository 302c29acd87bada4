"""The time by which a solve should return, for set-up work that is handed no time limit."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

from . import clock

_END: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def after(seconds: float | None) -> Iterator[None]:
    """Set a deadline for the block. None sets none, and an earlier one stays in force."""
    end = math.inf if seconds is None else clock.now() + seconds
    token = _END.set(min(end, _END.get()))
    try:
        yield
    finally:
        _END.reset(token)


def remaining() -> float:
    """The seconds that are left, which are infinite if there is no deadline."""
    return max(_END.get() - clock.now(), 0.0)


def passed() -> bool:
    return remaining() == 0
