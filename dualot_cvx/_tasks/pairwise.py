"""Transport costs between all pairs of many measures, in parallel."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._lagrangians.survey import survey
from .._model.problem import OPTIONS, Problem, model_of
from .._results.solution import Solution
from .._solvers.solve import Settings, blur_note
from .._support.checks import Array
from .._support.errors import AccuracyWarning, no_theorem_warnings, warn
from .moves import least_cost_in_a_box
from .pairs import Entry, Pair, checked_measures, over_pairs

_WRAPPED = 0.2  # what a box must add to the cost of motion, for a warning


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
    value, and a `ConvergenceWarning` names them. With no `grid` the measures lie on a torus, and
    an `AccuracyWarning` says if that makes a pair much cheaper than it is in a box.

    Args:
        measures: Arrays of masses, all of one shape.
        n_jobs: As in joblib, whose `parallel_config` also picks the backend, such as Dask.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        options: Those of `Problem` and `solve`, for every pair.
    """
    masses = checked_measures(measures)
    modelling = {name: options.pop(name) for name in OPTIONS if name in options}
    unasked_torus = modelling.get("grid") is None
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
    task = partial(_solve, modelling, settings, unasked_torus)
    matrix, doubts = over_pairs(
        task, masses, pairs, name="pairwise", n_jobs=n_jobs, progress=progress
    )
    if doubts:
        warn(_summary(doubts, len(pairs)), AccuracyWarning)
    return matrix


def _problem(modelling: dict[str, Any], mu: Array, nu: Array) -> Problem:
    with no_theorem_warnings():
        return Problem(mu, nu, **modelling)


def _solve(
    modelling: dict[str, Any], settings: Settings, unasked_torus: bool, mu: Array, nu: Array
) -> Entry:
    solution, shortfall = settings.run(_problem(modelling, mu, nu), None)
    doubts = {
        "wrap round": _wrap_note(solution) if unasked_torus else None,
        "are blurred": None if shortfall else blur_note(solution),
    }
    return Entry(solution.value, shortfall, {k: note for k, note in doubts.items() if note})


def _wrap_note(solution: Solution) -> str | None:
    """A path that costs less than any in a box must have gone round the back."""
    problem, grid = solution.problem, solution.problem.grid
    if model_of(problem).scheme.setting.free_speed:  # which may make any path cheaper
        return None
    if not survey(problem.lagrangian, grid.length, grid.periodic).symmetric:
        return None
    at_rest = float(problem.lagrangian.value(np.zeros((grid.ndim, 1)))[0])
    lightest = 1.0 if problem.terrain is None else float(problem.terrain.min())
    boxed = lightest * least_cost_in_a_box(problem.mu, problem.nu, grid, problem.lagrangian)
    paid = solution.upper - solution.added_cost
    if problem.growth or boxed - paid <= _WRAPPED * abs(paid - at_rest) + 1e-9 * abs(boxed):
        return None
    return (
        f"With no grid, mass may leave one side and enter at the other. That costs {paid:.3g} "
        f"here, and a box at least {boxed:.3g}. Pass grid=Grid({grid.shape}, boundary='box'), or "
        "a periodic grid if the data do wrap."
    )


def _summary(doubts: dict[Pair, Mapping[str, str]], count: int) -> str:
    """A sentence for each kind of doubt, with one pair as an example."""
    sentences = []
    for kind in sorted({kind for notes in doubts.values() for kind in notes}, reverse=True):
        pairs = [pair for pair, notes in doubts.items() if kind in notes]
        pair = min(pairs, key=lambda pair: pair[0] == pair[1])  # the diagonal is all blur
        sentences.append(
            f"{len(pairs)} of {count} pairs {kind}, such as {pair}. {doubts[pair][kind]}"
        )
    return " ".join([*sentences, "For distances between all pairs, use distance_matrix."])
