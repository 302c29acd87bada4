"""What one run of the solvers found, in the user's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._model.flow import Prices
from .._model.model import Model
from .._model.problem import Problem, arguments_of, problem_with
from .._results.solution import Solution, with_state
from .._results.user_path import UserPath
from .base import Outcome, Progress
from .monitor import Monitor

_ROUNDING = 1e-9  # by which true bounds may cross


class State(NamedTuple):
    """What a `Solution` keeps for a later solve to start from."""

    prices: Sequence[Prices]
    progress: Progress | None


@dataclass(frozen=True, kw_only=True)
class Attempt:
    model: Model
    outcome: Outcome
    tol: float
    solver: str
    iterations: int
    seconds: float
    shortfall: str | None  # why it did not converge, if it did not
    doubt: str | None = None  # why the answer may not be the one that was meant

    @classmethod
    def of(cls, model: Model, outcome: Outcome, solver: str, monitor: Monitor) -> "Attempt":
        converged = outcome.error(model) <= monitor.tol
        return cls(
            model=model,
            outcome=outcome,
            tol=monitor.tol,
            solver=solver,
            iterations=int(monitor.iterations),
            seconds=monitor.seconds,
            shortfall=None if converged else _shortfall(model, outcome, solver, monitor),
        )

    def summary(self) -> dict[str, Any]:
        """The fields that a `Solution` and a `Barycenter` share."""
        model, outcome = self.model, self.outcome
        lower, upper = outcome.lower.value, outcome.upper.value
        value, marched = upper, _bounds_are_marched(model, outcome, self.tol)
        if marched:
            # The dual objective is smooth at its maximum, which makes it the closer bound.
            upper = max(lower, upper)
            least = -np.inf if outcome.upper.added else model.constants[0]  # that any path costs
            value = min(max(outcome.likely_value, lower, least), upper)
        return {
            "value": float(model.total * value),
            "lower": float(model.total * lower),
            "upper": float(model.total * upper),
            "gap": 0.0 if lower == upper else outcome.upper.gap(model, lower),
            "certified": marched and outcome.upper.obeys_caps,
            "converged": self.shortfall is None,
            "solver": self.solver,
            "iterations": self.iterations,
            "seconds": self.seconds,
        }

    def solution(self, problem: Problem) -> Solution:
        model, upper, summary = self.model, self.outcome.upper, self.summary()
        (path,), (potential,) = upper.paths, self.outcome.lower.potentials
        clamp, added_cost = model.flow.clamp, float(model.total * upper.added)
        clamp_cost = clamp * np.abs(path.clamp_flux).sum() if clamp < np.inf else 0.0
        if (progress := self.outcome.progress) and not model.scheme.speed:
            limited = progress.priced[0].scheme  # show the speed limit that the bounds are for
            problem = problem_with(arguments_of(problem), limited.scheme, limited.steps)
        solution = Solution(
            problem=problem,
            distance=problem.lagrangian.distance(summary["value"] - added_cost),
            clamp_cost=float(model.total * clamp_cost),
            added_cost=added_cost,
            residual=self.outcome.residual,
            excess=upper.excess,
            **summary,
            **UserPath(problem, potential, path).arrays(),
        )
        return with_state(solution, State(self.outcome.lower.prices, progress))


def _bounds_are_marched(model: Model, outcome: Outcome, tol: float) -> bool:
    """Weak duality forbids crossed bounds, unless a subclass's L and H are not conjugate."""
    lower, upper = outcome.lower.value, outcome.upper.value
    crossed = lower > upper and model.gap(lower, upper) >= max(_ROUNDING, tol)
    return bool(outcome.certified and not crossed)


def _shortfall(model: Model, outcome: Outcome, solver: str, monitor: Monitor) -> str:
    if monitor.seconds_left <= 0:
        cause, remedy = "ran out of time", "Raise time_limit"
    elif monitor.exhausted():
        cause, remedy = "ran out of iterations", "Raise max_iter"
    else:
        cause, remedy = f"stopped after {monitor.iterations} iterations", "Try another solver"
    errors = {
        "a gap": outcome.upper.gap(model, outcome.lower.value),
        "a residual": outcome.residual,
        "an excess over the cap": outcome.upper.excess,
    }
    worst_first = sorted(errors, key=errors.__getitem__, reverse=True)
    failed = [f"{name} of {errors[name]:.1e}" for name in worst_first if errors[name] > monitor.tol]
    state = "The bounds still hold"
    if not (outcome.certified and outcome.upper.obeys_caps):
        state = "The lower bound still holds, and the upper one is an estimate"
    if not (outcome.progress or _bounds_are_marched(model, outcome, monitor.tol)):
        state = "The bounds are not certified"
    return (
        f"{solver} {cause} at {' and '.join(failed or ['crossed bounds'])}, with "
        f"tol={monitor.tol:g}. {state}. {remedy}, or raise tol."
    )
