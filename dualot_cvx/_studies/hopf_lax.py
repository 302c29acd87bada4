"""The Hopf–Lax formula over the nodes, and the lower bound that it gives."""

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.grid import Grid, grid_for
from .._lagrangians.base import Lagrangian
from .._model.problem import QUADRATIC
from .._results.solution import Solution, check_solution
from .._support import checks
from .._support.checks import Array
from .._tasks.static.nodes import node_costs
from .._tasks.static.solve import check_plain_problem, first_potential


def hopf_lax(
    initial: ArrayLike,
    t: float = 1.0,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
) -> Array:
    """φ(t, x) = min over the nodes y of initial(y) + t·L((x − y)/t), at every node x."""
    start = checks.finite_array("initial", initial)
    grid = grid_for("initial", start.shape, grid)
    if checks.real("t", t) < 0:
        raise ValueError(f"t must be at least 0, not {t}: the formula runs forward in time.")
    if not t:
        return start
    return node_costs(grid, lagrangian, t).transform(start.ravel()).reshape(grid.shape)


def static_lower_bound(solution: Solution) -> float:
    """A true lower bound on the exact transport cost between the masses at the nodes.

    Two c-transforms turn the solution's Φ[0] into a feasible pair for the static dual problem.
    Unlike `solution.lower`, this does not depend on the scheme being accurate. `static` goes on
    to close the gap.
    """
    check_solution(solution)
    problem = solution.problem
    check_plain_problem(problem, "static_lower_bound", "Use solution.lower.")
    costs = node_costs(problem.grid, problem.lagrangian)
    mu, nu = problem.mu.ravel(), problem.nu.ravel()
    # Nodes without mass constrain nothing, and leaving them out can only raise the bound.
    source, target = mu > 0, nu > 0
    end = costs.transform(np.where(source, first_potential(solution).ravel(), np.inf))
    if np.isinf(end[target]).any():  # L lets no mass reach that node
        return np.inf
    start = -costs.backward.transform(np.where(target, -end, np.inf))
    return float(end[target] @ nu[target] - start[source] @ mu[source])
