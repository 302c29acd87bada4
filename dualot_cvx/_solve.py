"""The one verb: pick a solver, run it, and say how far the answer can be trusted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _checks
from ._errors import ConvergenceWarning, warn
from ._problem import Problem, relative_gap
from ._programs.program import Program
from ._solution import Solution
from ._solvers.base import Outcome
from ._solvers.choice import choose
from ._solvers.monitor import Monitor

_ROUNDING = 1e-9


def solve(
    problem_or_program: Problem | Program,
    *,
    solver: str = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    solver_options: Mapping[str, Any] | None = None,
    max_cells: int | None = None,
) -> Solution:
    """Find the discrete transport cost and path, with bounds that are recomputed, not reported.

    Args:
        problem_or_program: A `Problem`, or a `Program` from `dual` or `primal`.
        solver: "auto", "sweep", "admm", or an installed CVXPY conic solver such as "clarabel".
        tol: The relative gap to reach.
        max_iter, time_limit: When to give up, in iterations and in seconds. The solution then
            has `converged=False`, and a `ConvergenceWarning` is issued.
        progress: Whether to show a bar. By default long solves do, in a terminal or notebook.
        solver_options: Settings for the solver, under its own names.
        max_cells: Replaces the solver's limit on steps × nodes.

    Raises:
        SolverError: The solver returned nothing usable. If the model has no solution, this is an
            `InfeasibleError`.
    """
    program = problem_or_program if isinstance(problem_or_program, Program) else None
    problem = problem_or_program.problem if program else problem_or_program  # type: ignore[union-attr]
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a Problem or a Program, not a {type(problem).__name__}. "
            "Call solve(Problem(mu, nu))."
        )
    tol = _checks.positive("tol", tol)
    if max_iter is not None:
        max_iter = _checks.count("max_iter", max_iter)
    if time_limit is not None:
        time_limit = _checks.positive("time_limit", time_limit, allow_inf=True)
    if not isinstance(solver_options, Mapping | None):
        raise TypeError(f"solver_options must be a dict of settings, not {solver_options!r}.")
    chosen = choose(solver, problem, program, max_cells)

    with Monitor(chosen.name, tol, max_iter, time_limit, progress) as monitor:
        outcome = chosen.run(problem, program, monitor, solver_options or {})
        monitor.show(outcome.error(problem))
    solution = _solution(problem, outcome, chosen.name, monitor)
    if not solution.converged:
        warn(_shortfall(solution, monitor), ConvergenceWarning)
    return solution


def _solution(problem: Problem, outcome: Outcome, solver: str, monitor: Monitor) -> Solution:
    lower, flow, grid = outcome.lower.value, outcome.upper, problem.grid
    gap = relative_gap(problem, lower, flow.value)
    # Weak duality forbids crossed bounds, unless a subclass's L and H are not conjugate.
    certified = outcome.certified and (lower <= flow.value or gap < max(_ROUNDING, monitor.tol))
    upper = max(lower, flow.value) if certified else flow.value
    # The dual objective is smooth at its maximum, which makes it the closer of the two bounds.
    value = lower if certified else upper
    clamp = getattr(problem.scheme, "clamp", np.inf)
    return Solution(
        problem=problem,
        value=value,
        distance=problem.lagrangian.distance(value - outcome.added_cost),
        lower=lower,
        upper=upper,
        gap=relative_gap(problem, lower, upper),
        certified=certified,
        converged=outcome.error(problem) <= monitor.tol,
        residual=outcome.residual,
        clamp_cost=float(clamp * np.abs(flow.clamp_flux).sum()) if clamp < np.inf else 0.0,
        added_cost=outcome.added_cost,
        potential=_checks.read_only(outcome.lower.potential.reshape(-1, *grid.shape)),
        mass=_checks.read_only(flow.mass.reshape(-1, *grid.shape)),
        momentum=_checks.read_only(flow.momentum.reshape(-1, grid.ndim, *grid.shape)),
        clamp_flux=_checks.read_only(flow.clamp_flux.reshape(-1, *grid.shape)),
        solver=solver,
        iterations=monitor.iterations,
        seconds=monitor.seconds,
    )


def _shortfall(solution: Solution, monitor: Monitor) -> str:
    if monitor.seconds_left <= 0:
        cause, remedy = "ran out of time", "Raise time_limit"
    elif monitor.exhausted():
        cause, remedy = "ran out of iterations", "Raise max_iter"
    else:
        cause, remedy = f"stopped after {monitor.iterations} iterations", "Try another solver"
    state = (
        "The bounds still hold."
        if solution.certified
        else f"The residual is {solution.residual:.1e}, and the bounds are not certified."
    )
    return (
        f"{solution.solver} {cause} at a gap of {solution.gap:.1e}, with tol={monitor.tol:g}. "
        f"{state} {remedy}, or raise tol."
    )
