"""What every solver offers and returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from .._certificate import LowerBound, UpperBound
from .._problem import Problem, relative_gap
from .._programs.program import Program
from .monitor import Monitor


@dataclass(frozen=True)
class Outcome:
    lower: LowerBound
    upper: UpperBound
    certified: bool = True
    residual: float = 0.0
    added_cost: float = 0.0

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
