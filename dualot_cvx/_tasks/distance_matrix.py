"""Exact distances between all pairs of many measures, in parallel."""

import itertools
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._model.problem import Problem
from .._solvers.solve import Settings
from .._support import checks
from .._support.checks import Array
from .._support.errors import no_theorem_warnings
from .pairs import Entry, checked_measures, over_pairs
from .static.nodes import node_costs
from .static.solve import between_nodes, check_plain_problem
from .transport import Transport


def distance_matrix(
    measures: Iterable[ArrayLike],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Array:
    """`Static.distance` between every two measures: symmetric, with a zero diagonal.

    The masses are points at the nodes, as in `static`. A pair that fails gets NaN, one that does
    not converge keeps its upper bound, and a `ConvergenceWarning` names them.

    Args:
        measures: Arrays of masses, all of one shape.
        n_jobs: As in joblib, whose `parallel_config` also picks the backend, such as Dask.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        options: Those of `transport`. `lagrangian` must have a distance, as the power laws do.
            `tol` and `time_limit` are those of `static`, for each pair. No path is computed, so
            the options of schemes and solvers are checked and change nothing.
    """
    masses = checked_measures(measures)
    door = Transport(options)
    with no_theorem_warnings():  # the theorem is about the schemes
        problem = door.generous(masses[0], masses[0])
    check_plain_problem(problem, "distance_matrix", "Use pairwise, for the cost of each path.")
    _check_distance(problem)
    pairs = list(itertools.combinations(range(len(masses)), 2))
    task = partial(_distance, problem.grid, problem.lagrangian, door.settings)
    above, _ = over_pairs(
        task, masses, pairs, name="distance_matrix", n_jobs=n_jobs, progress=progress
    )
    return above + above.T


def _check_distance(problem: Problem) -> None:
    lagrangian = problem.lagrangian
    remedy = "Use Power(p), or take static(transport(a, b, ...)).value for each pair."
    if lagrangian.distance(1.0) is None:
        raise ValueError(f"lagrangian {lagrangian!r} gives a cost, but no distance. {remedy}")
    costs, node = node_costs(problem.grid, lagrangian), np.zeros(1, np.int64)
    symmetric = costs.backward is costs or np.allclose(costs.table, costs.backward.table, 1e-12, 0)
    if not symmetric or costs.between(node, node) != 0 or costs.table.min() < 0:
        raise ValueError(
            f"lagrangian {lagrangian!r} gives no symmetric matrix with a zero diagonal: that "
            f"needs L(−v) = L(v) and L(0) = 0. {remedy}"
        )


def _distance(
    grid: Grid, lagrangian: Lagrangian, settings: Settings, mu: Array, nu: Array
) -> Entry:
    mu, nu = checks.masses("mu", mu), checks.masses("nu", nu)
    result, shortfall = between_nodes(
        mu, nu, grid, lagrangian, None, tol=settings.tol, time_limit=settings.time_limit
    )
    assert result.distance is not None
    return Entry(result.distance, shortfall)
