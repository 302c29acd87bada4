"""`transport` with the user's own terms, whose detours the fitted limits must allow for."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._geometry import sphere
from .._model import coarse
from .._model.model import Model
from .._model.problem import Problem, model_of, problem_with, up_to_date
from .._programs.draft import Draft
from .._programs.program import Program, draft_of, primal
from .._results.solution import Solution, came_from_transport, state_of
from .._schemes.defaults import slope_at
from .._solvers.attempt import Attempt
from .._solvers.choice import is_quick_for_clarabel
from .._solvers.decomposition.failures import OutOfReach
from .._solvers.solve import Hurried
from .._solvers.start import guess_from, steepening
from .._support import deadline
from .limits import CLAMP_MARGIN, RUNG, Limits, on_ladder
from .moves import stranded_doubt
from .multigrid import Fit, Found

_PLAIN_TOL = 1e-2  # the transport with no terms gives only a start
_SLOWEST = 0.5  # of the longest side: the first speed limit, where the ends need less
_FASTEST = 20.0  # likewise, past which a model counts as having no solution
_FIRST_ROUNDS = 6  # after which the prices show whether the limits are too low
_ALIKE = 0.2  # of the difference between the ends, by which they may change and keep their limits
_REFITS = 8
_QUARTERS = 4  # the steps are a multiple of this, so that the usual times fall on frames


class UserTerms(NamedTuple):
    subject_to: Callable[[Program], Any] | None
    plus: Callable[[Program], Any] | None

    def check(self) -> None:
        for name, function in self._asdict().items():
            if function is not None and not callable(function):
                raise TypeError(
                    f"{name} must be a function of the program, not a {type(function).__name__}. "
                    f"Write {name}=lambda path: ..., with path.at(t) or path.mass."
                )

    def on(self, problem: Problem) -> Draft:
        bare = program = primal(problem, max_cells=2**62)  # the solver checks the size
        if self.subject_to is not None:
            constraints = self.subject_to(bare)
            if constraints is None:
                raise TypeError("subject_to returned None. Return a list of CVXPY constraints.")
            listed = isinstance(constraints, list | tuple)
            program = program.subject_to(*(constraints if listed else [constraints]))
        return draft_of(program.plus(0.0 if self.plus is None else self.plus(bare)))


class SteeredFit(Fit):
    """The terms hold arrays for the user's grid alone, so their limits are found on that grid."""

    def __init__(self, given: dict[str, Any], settings: Hurried, terms: UserTerms) -> None:
        terms.check()
        super().__init__(given, Hurried(tol=_PLAIN_TOL, progress=settings.progress and None))
        self._terms, self._solving = terms, settings

    def steer(self, earlier: Solution | None) -> Found:
        if not self.fits or self._solving.solver not in ("auto", "decomposition"):
            return self._whole(earlier)
        limits, guess_for = self._beginning(earlier)
        self._enough, iterations = Limits(math.inf, math.inf), 0
        state = state_of(earlier) if earlier else None
        progress, found = state and state.progress, None
        for refits_left in reversed(range(_REFITS + 1)):
            problem = self._stepped(limits)
            if earlier and _are_equal(problem, earlier.problem):  # so its paths can be used again
                problem = earlier.problem
            draft = self._terms.on(problem)
            try:
                if self._solving.solvers(draft.model, draft)[0].name != "decomposition":
                    return self._whole(earlier)
            except ValueError:  # it is too large
                if found is None:
                    raise
                break
            try:
                found, higher = self._solve_at(problem, draft, guess_for(draft.model), progress)
            except OutOfReach:
                if not refits_left or (limits := self._doubled(limits)) is None:
                    raise
                continue
            outcome, iterations = found.attempt.outcome, iterations + found.attempt.iterations
            if higher is None or deadline.passed():
                break
            limits, progress = higher, outcome.progress
            guess_for = _carrying(found.attempt)
        assert found is not None
        if self._has_stalled(found.attempt) and is_quick_for_clarabel(model_of(self.generous)):
            self._solving = replace(self._solving, solver="clarabel")
            return self._whole(earlier)
        doubt = stranded_doubt(found.attempt.model) or found.doubt
        return found._replace(attempt=replace(found.attempt, iterations=iterations), doubt=doubt)

    def _has_stalled(self, attempt: Attempt) -> bool:
        """Whether another solver is welcome to try."""
        unlimited = self._solving.max_iter is None and not deadline.passed()
        return bool(attempt.shortfall) and unlimited and self._solving.solver == "auto"

    def _whole(self, earlier: Solution | None) -> Found:
        """With limits that cover the whole domain, since a conic solver's answer fits none."""
        problem = self.generous
        if self._given["steps"]:
            problem = problem_with(self._given, problem.scheme, self._given["steps"])
        attempt = self._solving.attempt_problem(problem, self._terms.on(problem), earlier)
        return Found(problem, attempt, attempt.doubt)

    def _beginning(self, earlier: Solution | None) -> tuple[Any, Callable[..., Any]]:
        """The first limits, and a guess at the prices for any model."""
        if earlier and (limits := self._limits_like(earlier)):
            return limits, lambda model: guess_from(earlier, model)
        limits, start = self._from_coarse_grids()
        grid, lagrangian = self._given["grid"], self._given["lagrangian"]
        speed = on_ladder(max(RUNG**2 * limits.speed, _SLOWEST * max(sphere.sides(grid))), grid)
        if (slope := slope_at(lagrangian, grid.ndim, speed)) < math.inf:
            limits = Limits(speed, max(limits.clamp, CLAMP_MARGIN * slope))

        def guess_for(model: Model) -> Any:
            return guess_from(earlier, model) or (start and coarse.carried(*start, model))

        return limits, guess_for

    def _limits_like(self, earlier: Solution) -> Limits | None:
        """Those of an earlier fit to nearly the same ends. Others could blur more than needed."""
        old: Any = earlier.problem
        new, same_kind = self.generous, earlier.solver == "decomposition"
        if not (came_from_transport(earlier) and same_kind and old.grid == new.grid):
            return None
        if old.scheme.name != new.scheme.name or not old.scheme.speed or not state_of(earlier):
            return None
        if model_of(old).features != self._features:
            return None
        ends = [(old.mu, new.mu)] if new.nu is None else [(old.mu, new.mu), (old.nu, new.nu)]
        apart = np.abs(new.mu if new.nu is None else new.mu - new.nu).sum()
        if sum(np.abs(a - b).sum() for a, b in ends) > _ALIKE * apart:
            return None
        speed, clamp = old.scheme.speed, old.scheme.clamp
        return Limits(speed, clamp * steepening(earlier, model_of(new), speed))

    def _stepped(self, limits: Limits) -> Problem:
        problem = self._problem(self._given, limits)
        if self._given["steps"] or not problem.steps % _QUARTERS:
            return problem
        steps = _QUARTERS * math.ceil(problem.steps / _QUARTERS)
        return problem_with(self._given, problem.scheme, steps)

    def _solve_at(
        self, problem: Problem, draft: Draft, guess: Any, progress: Any
    ) -> tuple[Found, Limits | None]:
        """A few rounds, and the rest unless those call for higher limits."""
        settings = self._solving
        brief = replace(settings, max_iter=min(_FIRST_ROUNDS, settings.max_iter or _FIRST_ROUNDS))
        first = brief.attempt(draft.model, guess, draft, progress)
        found, higher = self._reviewed(problem, first)
        left = settings.max_iter and settings.max_iter - first.iterations
        if higher or first.outcome.settles(first.model, settings.tol) or left == 0:
            return found, higher
        outcome = first.outcome
        rest = replace(settings, max_iter=left).attempt(
            draft.model, outcome.lower.prices, draft, outcome.progress
        )
        return self._reviewed(problem, replace(rest, iterations=first.iterations + rest.iterations))

    def _reviewed(self, problem: Problem, attempt: Attempt) -> tuple[Found, Limits | None]:
        """If the limits are idle for the transport at the terms' price, they are for the terms."""
        if deadline.passed():
            return Found(problem, attempt, None), None
        assert attempt.outcome.progress is not None
        model, outcome = attempt.outcome.progress.priced
        priced = Found(problem, replace(attempt, model=model, outcome=outcome), None)
        found, higher = self._review(priced)
        return found._replace(attempt=attempt), higher

    def _doubled(self, limits: Limits) -> Limits | None:
        """Limits for twice the speed, if the user's settings and L allow that."""
        grid, speed = self._given["grid"], 2 * limits.speed
        slope = slope_at(self._given["lagrangian"], grid.ndim, speed)
        fixed = self._given["steps"] or "speed" in self._stated
        if fixed or speed > _FASTEST * max(sphere.sides(grid)):
            return None
        return Limits(speed, max(limits.clamp, CLAMP_MARGIN * slope if slope < math.inf else 0.0))


def _are_equal(new: Problem, old: Problem) -> bool:
    """A function may have changed since, so problems with costs or a changing drift never are."""
    if new.costs or new.final or old.costs or old.final or new.lagrangian is not old.lagrangian:
        return False
    if callable(new.drift) or new.diffusion != old.diffusion:
        return False
    settings = ((each.grid, each.scheme, each.steps, each.growth) for each in (new, old))
    arrays = ((getattr(new, name), getattr(old, name)) for name in ("mu", "nu", "terrain", "drift"))
    alike = operator.eq(*settings) and all(np.array_equal(*pair) for pair in arrays)
    return alike and up_to_date(old) is old


def _carrying(attempt: Attempt) -> Callable[..., Any]:
    return lambda model: coarse.carried(attempt.outcome.lower.prices, attempt.model, model)
