"""The one verb: pick a solver, run it, and say how far the answer can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .._model import coarse
from .._model.flow import Prices
from .._model.model import Model
from .._model.problem import (
    Problem,
    arguments_of,
    model_of,
    names_no_scheme,
    problem_with,
    steps_asked_for,
    up_to_date,
)
from .._programs.draft import Draft
from .._programs.program import Program, draft_of, restated
from .._results.blur import TOO_BLURRED, blur_share
from .._results.solution import Solution, state_of
from .._schemes.base import with_limits
from .._schemes.viscosity import Viscosity
from .._support import checks, deadline
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .attempt import Attempt
from .base import Progress, Solver, Task
from .choice import choose, fits_clarabel
from .decomposition.doubt import doubt_about
from .decomposition.failures import OutOfReach, Unscaled
from .monitor import Monitor
from .start import check_start, guess_from
from .sweep import tuning
from .sweep.solver import gains_from_coarse_start
from .trials import pulse_doubt

_FINEST_DECOMPOSED = 1e-5  # a tol below which the sweep is slow, and Clarabel no slower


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
    start: Solution | None = None,
) -> Solution:
    """Find the discrete transport cost and path, with bounds that are recomputed, not reported.

    Args:
        problem_or_program: A `Problem`, or a `Program` from `dual` or `primal`.
        solver: "auto", "sweep", "admm", "decomposition" for a primal with added terms, or an
            installed CVXPY conic solver such as "clarabel".
        tol: The relative gap to reach.
        max_iter, time_limit: When to give up, in iterations and in seconds. The solution then
            has `converged=False`, and a `ConvergenceWarning` is issued.
        progress: Whether to show a bar. By default long solves do, in a terminal or notebook.
        solver_options: Settings for the solver, under its own names.
        max_cells: Replaces the solver's limit on steps × nodes.
        start: An earlier solution on the same grid, for the sweep to start from.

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
    check_start(start, problem.grid.shape)
    program = program and restated(program)
    problem = program.problem if program else _within_reach(up_to_date(problem), settings)
    draft = None if program is None else draft_of(program)
    attempt = settings.attempt_problem(problem, draft, start)
    solution = attempt.solution(problem)
    if attempt.shortfall:
        warn(attempt.shortfall, ConvergenceWarning)
    elif note := attempt.doubt or _pulse_note(problem, attempt) or blur_note(solution):
        warn(note, AccuracyWarning)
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

    def solvers(self, model: Model, draft: Draft | None = None) -> list[Solver]:
        return choose(self.solver, model, draft, self.max_cells, hurry=self.hurry)

    def run(self, problem: Problem, program: Program | None) -> tuple[Solution, str | None]:
        """The solution, and why it did not converge if it did not."""
        attempt = self.attempt_problem(problem, None if program is None else draft_of(program))
        return attempt.solution(problem), attempt.shortfall

    def attempt(
        self,
        model: Model,
        guess: Sequence[Prices] | None = None,
        draft: Draft | None = None,
        progress: Progress | None = None,
    ) -> Attempt:
        solver, *fallbacks = self.solvers(model, draft)
        with Monitor(
            solver.name, self.tol, self.max_iter, self.time_limit, self.progress
        ) as monitor:
            task = Task(model=model, draft=draft, monitor=monitor, guess=guess, rough=self.rough)
            outcome = solver.run(
                replace(task, options=self.solver_options or {}, progress=progress)
            )
            for fallback in fallbacks:
                if not (outcome.settles(model, self.tol) or monitor.exhausted()):
                    solver = fallback if outcome.error(model) > self.tol else solver
                    more = fallback.run(replace(task, guess=outcome.lower.prices))
                    outcome = outcome.improved(more, model, self.tol)
            monitor.show(outcome.error(model))
        return Attempt.of(model, outcome, solver.name, monitor)

    def for_a_start(self, tol: float) -> "Rough":
        """For a solve on a coarser grid, which may take half of the time that is left."""
        return Rough(
            solver="sweep",
            tol=max(self.tol, tol),
            max_iter=tuning.COARSE_ITERATIONS,
            time_limit=max(deadline.remaining() / 2, 1e-9),
            progress=self.progress and None,
            max_cells=2**62,  # the user's own grid is larger, and is checked
        )

    def attempt_problem(
        self, problem: Problem, draft: Draft | None = None, start: Solution | None = None
    ) -> Attempt:
        """With no `start`, a large sweep starts from the same problem at half the resolution."""
        with deadline.after(self.time_limit):
            model = model_of(problem)
            solver = self.solvers(model, draft)[0].name
            if draft is not None and solver == "decomposition":
                return self._decomposed(draft, start)
            guess = guess_from(start, model) if solver == "sweep" else None
            cold = solver == "sweep" and guess is None and gains_from_coarse_start(model)
            if (rough := _coarser(problem) if cold else None) is None:
                return self.attempt(model, guess, draft)
            first = self.for_a_start(tuning.COARSE_TOL).attempt_problem(rough)
            guess = coarse.carried(first.outcome.lower.prices, first.model, model)
            attempt = self.attempt(model, guess, draft)
        return replace(attempt, seconds=attempt.seconds + first.seconds)

    def _decomposed(self, draft: Draft, start: Solution | None) -> Attempt:
        """Left to choose, Clarabel takes over a program that fits it, if the answer is in doubt."""
        model, state = draft.model, state_of(start) if start else None
        replaceable = self.solver == "auto" and fits_clarabel(model, self.max_cells)
        if replaceable and (self.solver_options or self.tol < _FINEST_DECOMPOSED):
            return replace(self, solver="clarabel").attempt(model, draft=draft)
        try:
            attempt = self.attempt(model, guess_from(start, model), draft, state and state.progress)
        except (OutOfReach, Unscaled):
            if not replaceable:
                raise
        else:
            if not deadline.passed():
                attempt = replace(attempt, doubt=doubt_about(model, attempt.outcome))
            spent = deadline.passed() or attempt.iterations == self.max_iter
            if spent or not (replaceable and (attempt.shortfall or attempt.doubt)):
                return attempt
        return replace(self, solver="clarabel").attempt(model, draft=draft)


@dataclass(frozen=True)
class Hurried(Settings):
    """Takes the sweep wherever it applies."""

    hurry = True


@dataclass(frozen=True)
class Rough(Hurried):
    """For an answer that serves only as a start."""

    rough = True


def _within_reach(problem: Problem, settings: Settings) -> Problem:
    """Files of longitude and latitude once gave flat grids, and those solves must still run.

    So if no scheme was named, and the solver cannot take the sphere, it warns and counts as flat.
    """
    grid, model = problem.grid, model_of(problem)
    was_flat = grid.latitude is not None and not (grid.radius or model.scheme.setting.free_speed)
    if was_flat and names_no_scheme(problem):
        try:
            settings.solvers(model)
        except ValueError:
            return problem_with(arguments_of(problem), Viscosity(), steps_asked_for(problem))
    return problem


def _coarser(problem: Problem) -> Problem | None:
    scheme = model_of(problem).scheme
    try:
        given = coarse.coarser(arguments_of(problem))
        limited = with_limits(problem.scheme, scheme.clamp, scheme.speed)
        return None if given is None else problem_with(given, limited)
    except ValueError:  # a user's own cost may hold arrays for the fine grid only
        return None


def _pulse_note(problem: Problem, attempt: Attempt) -> str | None:
    progress = attempt.outcome.progress
    model, outcome = progress.priced if progress else (attempt.model, attempt.outcome)
    return pulse_doubt(model, outcome, problem.costs)


def blur_note(solution: Solution) -> str | None:
    """What to tell a user who named no scheme, if its blur is a large part of the answer."""
    if not names_no_scheme(solution.problem) or (share := blur_share(solution)) <= TOO_BLURRED:
        return None
    return (
        f"The default scheme blurs, and here that accounts for roughly {min(share, 1):.0%} of the "
        "cost, which the bounds do not show. Use transport(mu, nu), which chooses an accurate "
        "scheme, or name scheme='viscosity' to keep the paper's."
    )
