"""Transport costs between all pairs of many measures, in parallel."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._model.problem import OPTIONS, Problem, model_of
from .._solvers.solve import Settings, blur_note
from .._support.checks import Array
from .._support.errors import AccuracyWarning, no_theorem_warnings, warn
from .pairs import Entry, checked_measures, over_pairs


def pairwise(
    measures: Iterable[ArrayLike],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Array:
    """The matrix whose entry [i, j] is the `value` of transport from measure i to measure j.

    It is not symmetric, and under the viscosity scheme its diagonal is not zero: for distances,
    use `distance_matrix`. A pair whose solve fails gets NaN, one that does not converge keeps its
    value, and a `ConvergenceWarning` names them.

    Args:
        measures: Arrays of masses, all of one shape.
        n_jobs: As in joblib, whose `parallel_config` also picks the backend, such as Dask.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        options: Those of `Problem` and `solve`, for every pair.
    """
    masses = checked_measures(measures)
    modelling = {name: options.pop(name) for name in OPTIONS if name in options}
    first = Problem(masses[0], masses[0], **modelling)
    # The first problem has used up any iterator of costs, and has given the warnings.
    modelling |= {"grid": first.grid, "costs": first.costs, "final": first.final}
    settings = Settings(**options)
    settings.solvers(model_of(first))
    for i, mass in enumerate(masses if model_of(first).features else ()):
        try:
            _problem(modelling, mass, mass)
        except ValueError as error:
            raise ValueError(f"measures[{i}] cannot be mu in this model: {error}") from None

    pairs = [(i, j) for i in range(len(masses)) for j in range(len(masses))]
    task = partial(_solve, modelling, settings)
    matrix, doubts = over_pairs(
        task, masses, pairs, name="pairwise", n_jobs=n_jobs, progress=progress
    )
    if doubts:
        pair = min(doubts, key=lambda pair: pair[0] == pair[1])  # the diagonal is all blur
        warn(
            f"{len(doubts)} of {len(pairs)} pairs are blurred, such as {pair}. {doubts[pair]} "
            "For distances between all pairs, use distance_matrix.",
            AccuracyWarning,
        )
    return matrix


def _problem(modelling: dict[str, Any], mu: Array, nu: Array) -> Problem:
    with no_theorem_warnings():
        return Problem(mu, nu, **modelling)


def _solve(modelling: dict[str, Any], settings: Settings, mu: Array, nu: Array) -> Entry:
    solution, shortfall = settings.run(_problem(modelling, mu, nu), None)
    return Entry(solution.value, shortfall, None if shortfall else blur_note(solution))
