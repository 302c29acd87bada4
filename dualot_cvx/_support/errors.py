"""The errors and warnings that the package raises."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_silenced: ContextVar[type[Warning] | None] = ContextVar("silenced", default=None)


class SolverError(RuntimeError):
    """A solver returned nothing usable."""


class InfeasibleError(SolverError):
    """The model has no solution."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it reached the requested gap."""


class TheoremWarning(UserWarning):
    """A setting or a Lagrangian lies outside the assumptions of the convergence theorem."""


@contextlib.contextmanager
def no_theorem_warnings() -> Iterator[None]:
    """Unlike `warnings.catch_warnings`, this leaves other threads alone."""
    token = _silenced.set(TheoremWarning)
    try:
        yield
    finally:
        _silenced.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    if category is _silenced.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
