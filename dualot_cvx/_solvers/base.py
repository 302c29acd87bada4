"""What every solver offers and returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._model.problem import Problem, relative_gap
from .._programs.program import Program
from .._results.certificate import LowerBound, UpperBound, lower_bound, upper_bound
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .monitor import Monitor


@dataclass(frozen=True)
class Outcome:
    lower: LowerBound
    upper: UpperBound
    certified: bool = True
    residual: float = 0.0
    added_cost: float = 0.0
    likely_value: float = -np.inf  # a guess between certified bounds, if the solver has one

    def error(self, problem: Problem) -> float:
        """What must fall below the tolerance."""
        return max(relative_gap(problem, self.lower.value, self.upper.value), self.residual)

    def improved(self, other: "Outcome", problem: Problem) -> "Outcome":
        """The best of both. Certified bounds stand alone, so each side is chosen by itself."""
        if not (self.certified and other.certified):
            return min(self, other, key=lambda outcome: outcome.error(problem))
        return Outcome(
            max(self.lower, other.lower, key=lambda bound: bound.value),
            min(self.upper, other.upper, key=lambda bound: bound.value),
        )


class Solver(Protocol):
    @property
    def name(self) -> str: ...

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        """Why this solver does not apply, if it does not."""

    def max_cells(self, problem: Problem) -> int:
        """The largest steps × nodes that it takes unasked."""

    def run(
        self,
        problem: Problem,
        program: Program | None,
        monitor: Monitor,
        options: Mapping[str, Any],
    ) -> Outcome: ...


def certified(
    problem: Problem,
    scheme: HamiltonJacobi,
    start: Array,
    controls_at: Callable[[int], Array],
    clamp_flux: Array,
) -> Outcome:
    """True bounds from a solver's Φ[0], controls and η. Standing still settles μ = ν exactly."""
    lowers = [lower_bound(problem, scheme, frame) for frame in (start, np.zeros_like(start))]
    lower = max(lowers, key=lambda bound: bound.value)

    def controls_of_potential(i: int) -> Array:
        return scheme.controls(scheme.slopes_of(lower.potential[i]))

    guesses = [clamp_flux, np.zeros_like(clamp_flux)]
    uppers = [
        upper_bound(problem, scheme, c, guesses) for c in (controls_at, controls_of_potential)
    ]
    return Outcome(lower, min(uppers, key=lambda bound: bound.value))


def marching_refusal(problem: Problem, modelled: bool) -> str | None:
    """Why a solver that stops on the certified gap cannot take the problem, if it cannot."""
    scheme = problem._discrete
    if modelled:
        return "it cannot see the terms that were added to the program"
    if not isinstance(scheme, HamiltonJacobi):
        return f"it needs a monotone scheme, which {problem.scheme.name!r} is not"
    if not scheme.monotone:
        return "it needs a finite clamp and settings that keep the scheme monotone"
    if not problem.lagrangian.exact:
        return f"it needs H and ∇H in closed form, which {problem.lagrangian!r} lacks"
    return None


def refuse_options(solver: str, options: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        takes = f"only {', '.join(map(repr, known))}" if known else "none"
        raise ValueError(
            f"solver_options has {', '.join(map(repr, unknown))}, but {solver} takes {takes}. "
            "Drop them, or name the solver that they are for."
        )
