"""The one verb: pick a solver, run it, and say how far the answer can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._model.problem import Problem, model_of, names_no_scheme
from .._programs.program import Program
from .._results.blur import TOO_BLURRED, blur_share
from .._results.path import UsersPath
from .._results.solution import Solution
from .._support import checks
from .._support.checks import Array
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .base import Outcome, Solver, Task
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
    result = settings.attempt(problem, program)
    if result.shortfall:
        warn(result.shortfall, ConvergenceWarning)
    elif note := blur_note(result.solution):
        warn(note, AccuracyWarning)
    return result.solution


class Attempt(NamedTuple):
    solution: Solution
    shortfall: str | None  # why it did not converge, if it did not
    outcome: Outcome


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
    hurry: ClassVar[bool] = False
    rough: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        if self.time_limit is not None:
            checks.positive("time_limit", self.time_limit, allow_inf=True)
        if not isinstance(self.solver_options, Mapping | None):
            raise TypeError(f"solver_options must be a dict, not {self.solver_options!r}.")

    def solvers(self, problem: Problem, program: Program | None) -> list[Solver]:
        return choose(self.solver, problem, program, self.max_cells, hurry=self.hurry)

    def run(self, problem: Problem, program: Program | None) -> tuple[Solution, str | None]:
        """The solution, and why it did not converge if it did not."""
        return self.attempt(problem, program)[:2]

    def attempt(
        self, problem: Problem, program: Program | None, guess: Sequence[Array] | None = None
    ) -> Attempt:
        (solver, *fallbacks), model = self.solvers(problem, program), model_of(problem)
        with Monitor(
            solver.name, self.tol, self.max_iter, self.time_limit, self.progress
        ) as monitor:
            task = Task(
                problem=problem, program=program, monitor=monitor, guess=guess, rough=self.rough
            )
            outcome = solver.run(replace(task, options=self.solver_options or {}))
            for fallback in fallbacks:
                if outcome.error(model) > self.tol and not monitor.exhausted():
                    solver, outcome = fallback, outcome.improved(fallback.run(task), model)
            monitor.show(outcome.error(model))
        solution = _solution(problem, outcome, solver.name, monitor)
        return Attempt(
            solution, None if solution.converged else _shortfall(solution, monitor), outcome
        )


@dataclass(frozen=True)
class Hurried(Settings):
    """Takes the sweep wherever it applies."""

    hurry = True


@dataclass(frozen=True)
class Rough(Hurried):
    """For an answer that serves only as a start."""

    rough = True


def blur_note(solution: Solution) -> str | None:
    """What to tell a user who named no scheme, if its blur is a large part of the answer."""
    if not names_no_scheme(solution.problem) or (share := blur_share(solution)) <= TOO_BLURRED:
        return None
    return (
        f"The default scheme blurs, and here that accounts for roughly {min(share, 1):.0%} of the "
        "cost, which the bounds do not show. Use transport(mu, nu), which chooses an accurate "
        "scheme, or name scheme='viscosity' to keep the paper's."
    )


def _solution(problem: Problem, outcome: Outcome, solver: str, monitor: Monitor) -> Solution:
    model, lower, flow = model_of(problem), outcome.lower.value, outcome.upper
    # Weak duality forbids crossed bounds, unless a subclass's L and H are not conjugate.
    crossed = lower > flow.value and model.gap(lower, flow.value) >= max(_ROUNDING, monitor.tol)
    certified = outcome.certified and not crossed
    upper = max(lower, flow.value) if certified else flow.value
    # The dual objective is smooth at its maximum, which makes it the closer of the two bounds.
    value = min(max(outcome.likely_value, lower), upper) if certified else upper
    clamp_cost = model.clamp * np.abs(flow.clamp_flux).sum() if model.clamp < np.inf else 0.0
    costs = dict(
        value=value, lower=lower, upper=upper, clamp_cost=clamp_cost, added_cost=flow.added
    )
    return Solution(
        problem=problem,
        distance=problem.lagrangian.distance(model.total * (value - flow.added)),
        gap=model.gap(lower, upper),
        certified=bool(certified),
        converged=bool(outcome.error(model) <= monitor.tol),
        residual=outcome.residual,
        excess=flow.excess,
        solver=solver,
        iterations=int(monitor.iterations),
        seconds=monitor.seconds,
        **{name: float(model.total * cost) for name, cost in costs.items()},  # type: ignore[arg-type]
        **UsersPath(problem, outcome.lower, flow).arrays(),
    )


def _shortfall(solution: Solution, monitor: Monitor) -> str:
    if monitor.seconds_left <= 0:
        cause, remedy = "ran out of time", "Raise time_limit"
    elif monitor.exhausted():
        cause, remedy = "ran out of iterations", "Raise max_iter"
    else:
        cause, remedy = f"stopped after {monitor.iterations} iterations", "Try another solver"
    errors = {"a gap": solution.gap, "a residual": solution.residual}
    errors["an excess over the cap"] = solution.excess
    worst_first = sorted(errors, key=errors.__getitem__, reverse=True)
    failed = [f"{name} of {errors[name]:.1e}" for name in worst_first if errors[name] > monitor.tol]
    state = "still hold" if solution.certified else "are not certified"
    return (
        f"{solution.solver} {cause} at {' and '.join(failed or ['crossed bounds'])}, with "
        f"tol={monitor.tol:g}. The bounds {state}. {remedy}, or raise tol."
    )
