"""The one verb: pick a solver, run it, and say how far the answer can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.problem import Problem, relative_gap
from .._programs.program import Program
from .._results.solution import Solution
from .._support import checks
from .._support.errors import ConvergenceWarning, warn
from .base import Outcome, Solver
from .choice import choose
from .monitor import Monitor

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
    given = problem_or_program
    problem, program = (given.problem, given) if isinstance(given, Program) else (given, None)
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a Problem or a Program, not a {type(problem).__name__}. "
            "Call solve(Problem(mu, nu))."
        )
    settings = Settings(solver, tol, max_iter, time_limit, progress, solver_options, max_cells)
    solution, shortfall = settings.run(problem, program)
    if shortfall:
        warn(shortfall, ConvergenceWarning)
    return solution


@dataclass(frozen=True)
class Settings:
    """The options of `solve`, for callers that check them once and report trouble themselves."""

    solver: str = "auto"
    tol: float = 1e-4
    max_iter: int | None = None
    time_limit: float | None = None
    progress: bool | None = False
    solver_options: Mapping[str, Any] | None = None
    max_cells: int | None = None

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        if self.time_limit is not None:
            checks.positive("time_limit", self.time_limit, allow_inf=True)
        if not isinstance(self.solver_options, Mapping | None):
            raise TypeError(f"solver_options must be a dict, not {self.solver_options!r}.")

    def solvers(self, problem: Problem, program: Program | None) -> list[Solver]:
        return choose(self.solver, problem, program, self.max_cells)

    def run(self, problem: Problem, program: Program | None) -> tuple[Solution, str | None]:
        """The solution, and why it did not converge if it did not."""
        solver, *fallbacks = self.solvers(problem, program)
        with Monitor(
            solver.name, self.tol, self.max_iter, self.time_limit, self.progress
        ) as monitor:
            outcome = solver.run(problem, program, monitor, self.solver_options or {})
            for fallback in fallbacks:
                if outcome.error(problem) > self.tol and not monitor.exhausted():
                    solver = fallback
                    outcome = outcome.improved(solver.run(problem, program, monitor, {}), problem)
            monitor.show(outcome.error(problem))
        solution = _solution(problem, outcome, solver.name, monitor)
        return solution, None if solution.converged else _shortfall(solution, monitor)


def _solution(problem: Problem, outcome: Outcome, solver: str, monitor: Monitor) -> Solution:
    lower, flow, grid = outcome.lower.value, outcome.upper, problem.grid
    gap = relative_gap(problem, lower, flow.value)
    # Weak duality forbids crossed bounds, unless a subclass's L and H are not conjugate.
    certified = outcome.certified and (lower <= flow.value or gap < max(_ROUNDING, monitor.tol))
    upper = max(lower, flow.value) if certified else flow.value
    # The dual objective is smooth at its maximum, which makes it the closer of the two bounds.
    value = min(max(outcome.likely_value, lower), upper) if certified else upper
    clamp = getattr(problem.scheme, "clamp", np.inf)
    return Solution(
        problem=problem,
        value=float(value),
        distance=problem.lagrangian.distance(value - outcome.added_cost),
        lower=float(lower),
        upper=float(upper),
        gap=relative_gap(problem, lower, upper),
        certified=bool(certified),
        converged=bool(outcome.error(problem) <= monitor.tol),
        residual=outcome.residual,
        clamp_cost=float(clamp * np.abs(flow.clamp_flux).sum()) if clamp < np.inf else 0.0,
        added_cost=outcome.added_cost,
        potential=checks.read_only(outcome.lower.potential.reshape(-1, *grid.shape)),
        mass=checks.read_only(flow.mass.reshape(-1, *grid.shape)),
        momentum=checks.read_only(flow.momentum.reshape(-1, grid.ndim, *grid.shape)),
        clamp_flux=checks.read_only(flow.clamp_flux.reshape(-1, *grid.shape)),
        solver=solver,
        iterations=int(monitor.iterations),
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
