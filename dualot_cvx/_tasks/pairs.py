"""Fill a matrix over pairs of measures, in parallel, where one failure costs one entry."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._solvers.monitor import progress_bar
from .._support import checks
from .._support.checks import Array
from .._support.errors import ConvergenceWarning, warn
from .._support.threads import on_one_core, start_method_left_open

Pair = tuple[int, int]

_NAMED_PAIRS = 20


class Entry(NamedTuple):
    """All that a worker sends back."""

    value: float
    trouble: str | None  # why it failed or did not converge
    doubts: Mapping[str, str] | None = None  # why it may mislead all the same, by kind


def checked_measures(measures: Iterable[ArrayLike]) -> list[Array]:
    """Arrays of one shape, which keep their totals."""
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        raise TypeError(f"measures must be a list of arrays, not a {type(measures).__name__}.")
    if hasattr(measures, "columns"):  # iterating over a DataFrame gives its labels
        measures = np.asarray(measures)
    masses = [checks.amounts(f"measures[{i}]", measure) for i, measure in enumerate(measures)]
    if not masses:
        raise ValueError("measures is empty. Give a list of arrays of masses.")
    for i, mass in enumerate(masses):
        if mass.shape != masses[0].shape:
            raise ValueError(
                f"measures[{i}] has shape {mass.shape}, but measures[0] has {masses[0].shape}. "
                "Put them all on one grid."
            )
    return masses


@start_method_left_open()
def over_pairs(
    task: Callable[[Array, Array], Entry],
    masses: Sequence[Array],
    pairs: Sequence[Pair],
    *,
    name: str,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Array, dict[Pair, Mapping[str, str]]]:
    """The values of `task`, with 0 outside `pairs`, and its doubts. Trouble gets one warning."""
    import joblib  # slow to import

    shared = joblib.effective_n_jobs(n_jobs) != 1
    calls = (joblib.delayed(_run)(task, (i, j), masses[i], masses[j], shared) for i, j in pairs)
    matrix, troubles, doubts = np.zeros((len(masses),) * 2), {}, {}
    bar = progress_bar(progress, total=len(pairs), desc=name, unit="pair")
    with bar if bar is not None else contextlib.nullcontext():
        streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", 0)
        parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
        for pair, entry in parallel(calls):
            matrix[pair] = entry.value
            if entry.trouble:
                troubles[pair] = entry.trouble
            if entry.doubts:
                doubts[pair] = entry.doubts
            if bar is not None:
                bar.update()
    if troubles:
        lines = [f"pair {pair}: {trouble}" for pair, trouble in troubles.items()]
        if rest := list(troubles)[_NAMED_PAIRS:]:
            lines[_NAMED_PAIRS:] = [f"and also {', '.join(map(str, rest))}"]
        heading = f"{len(troubles)} of {len(pairs)} pairs failed or did not converge."
        warn("\n".join([heading, *lines]), ConvergenceWarning)
    return matrix, doubts


def _run(
    task: Callable[[Array, Array], Entry], pair: Pair, mu: Array, nu: Array, shared: bool
) -> tuple[Pair, Entry]:
    try:
        with on_one_core() if shared else contextlib.nullcontext():
            # Workers may be threads, which must not share a Lagrangian's CVXPY variables.
            return pair, (copy.deepcopy(task) if shared else task)(mu, nu)
    except Exception as error:
        return pair, Entry(math.nan, f"failed, and is NaN. {type(error).__name__}: {error}")
