"""The errors and warnings that the package raises."""

import contextlib
import inspect
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SolverError(RuntimeError):
    """A solver returned nothing usable."""


class InfeasibleError(SolverError):
    """The model has no solution."""


class UnsavedCode(ValueError):
    """A loaded problem lacks a Lagrangian or a cost that was code."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it reached the requested gap."""


class AccuracyWarning(UserWarning):
    """The numbers are right for the discrete problem, but probably not for the one meant."""


class TheoremWarning(UserWarning):
    """A setting or a Lagrangian lies outside the assumptions of the convergence theorem."""


class _OneThread(threading.local):
    """Stands in for a filter's pattern, which by default matches no message."""

    match: Any = frozenset().__contains__


@contextlib.contextmanager
def hushed(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore these warnings. Unlike `warnings.catch_warnings`, this leaves other threads alone."""
    pattern = _OneThread()
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern, category, None, 0))
    pattern.match = bool
    try:
        yield
    finally:
        del pattern.match
        with contextlib.suppress(ValueError):  # someone has reset the filters
            filters.remove(entry)


def no_theorem_warnings() -> contextlib.AbstractContextManager[None]:
    return hushed(TheoremWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
