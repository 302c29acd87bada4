"""The errors and warnings that the package raises."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class SolverError(RuntimeError):
    """A solver returned nothing usable."""


class InfeasibleError(SolverError):
    """The model has no solution."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it reached the requested gap."""


class TheoremWarning(UserWarning):
    """A setting or a Lagrangian lies outside the assumptions of the convergence theorem."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
