"""Transport costs between all pairs of many measures, in parallel."""

import contextlib
import copy
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model.problem import Problem, between
from .._solvers.monitor import progress_bar
from .._solvers.solve import Settings
from .._support import checks
from .._support.checks import Array
from .._support.errors import ConvergenceWarning, warn
from .._support.threads import on_one_core

_PROBLEM_OPTIONS = ("lagrangian", "grid", "scheme", "steps")
_NAMED_PAIRS = 20


class _Entry(NamedTuple):
    pair: tuple[int, int]
    value: float
    trouble: str | None


def pairwise(
    measures: Iterable[ArrayLike],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Array:
    """The matrix whose entry [i, j] is the `value` of transport from measure i to measure j.

    It is not symmetric, and under the viscosity scheme its diagonal is not zero. A pair whose
    solve fails gets NaN, one that does not converge keeps its value, and a `ConvergenceWarning`
    names them.

    Args:
        measures: Arrays of masses, all of one shape.
        n_jobs: As in joblib, whose `parallel_config` also picks the backend, such as Dask.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        options: Those of `Problem` and `solve`, for every pair.
    """
    import joblib  # slow to import

    masses = _checked(measures)
    first = Problem(
        masses[0], masses[0], **{k: options.pop(k) for k in _PROBLEM_OPTIONS if k in options}
    )
    settings = Settings(**options)
    settings.solvers(first, None)
    shared = joblib.effective_n_jobs(n_jobs) != 1
    tasks = (
        joblib.delayed(_solve_pair)((i, j), between(first, mu, nu), settings, shared)
        for i, mu in enumerate(masses)
        for j, nu in enumerate(masses)
    )
    matrix, troubles = np.full((len(masses),) * 2, np.nan), {}
    bar = progress_bar(progress, total=matrix.size, desc="pairwise", unit="pair")
    with bar if bar is not None else contextlib.nullcontext():
        streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", 0)
        parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
        for entry in parallel(tasks):
            matrix[entry.pair] = entry.value
            if entry.trouble:
                troubles[entry.pair] = entry.trouble
            if bar is not None:
                bar.update()
    if troubles:
        lines = [f"pair {pair}: {trouble}" for pair, trouble in troubles.items()]
        if rest := list(troubles)[_NAMED_PAIRS:]:
            lines[_NAMED_PAIRS:] = [f"and also {', '.join(map(str, rest))}"]
        heading = f"{len(troubles)} of {matrix.size} pairs failed or did not converge."
        warn("\n".join([heading, *lines]), ConvergenceWarning)
    return matrix


def _checked(measures: Iterable[ArrayLike]) -> list[Array]:
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        raise TypeError(f"measures must be a list of arrays, not a {type(measures).__name__}.")
    if hasattr(measures, "columns"):  # iterating over a DataFrame gives its labels
        measures = np.asarray(measures)
    masses = [checks.masses(f"measures[{i}]", measure) for i, measure in enumerate(measures)]
    if not masses:
        raise ValueError("measures is empty. Give a list of arrays of masses.")
    for i, mass in enumerate(masses):
        if mass.shape != masses[0].shape:
            raise ValueError(
                f"measures[{i}] has shape {mass.shape}, but measures[0] has {masses[0].shape}. "
                "Put them all on one grid."
            )
    return masses


def _solve_pair(
    pair: tuple[int, int], problem: Problem, settings: Settings, shared: bool
) -> _Entry:
    try:
        with on_one_core() if shared else contextlib.nullcontext():
            # Workers may be threads, which must not share a Lagrangian's CVXPY variables.
            solution, shortfall = settings.run(copy.deepcopy(problem) if shared else problem, None)
    except Exception as error:
        return _Entry(pair, math.nan, f"failed, and is NaN. {type(error).__name__}: {error}")
    return _Entry(pair, solution.value, shortfall)
