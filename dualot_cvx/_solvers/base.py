"""What every solver offers and returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._marches.marches import Marches
from .._model.model import Model
from .._model.problem import Problem, model_of
from .._programs.program import Program
from .._results import certificate
from .._results.certificate import LowerBound, UpperBound
from .._results.frames import Recipe
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .monitor import Monitor


@dataclass(frozen=True, kw_only=True)
class Task:
    problem: Problem
    monitor: Monitor
    program: Program | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    guess: Sequence[Array] | None = None  # prices to start from, for a solver that can
    rough: bool = False  # the answer serves only as a start, and needs no proof

    @property
    def model(self) -> Model:
        return model_of(self.problem)


@dataclass(frozen=True)
class Outcome:
    """In the model's units and time."""

    lower: LowerBound
    upper: UpperBound
    certified: bool = True
    residual: float = 0.0
    likely_value: float = -np.inf  # a guess between certified bounds, if the solver has one

    def error(self, model: Model) -> float:
        """What must fall below the tolerance."""
        return max(model.gap(self.lower.value, self.upper.value), self.residual, self.upper.excess)

    def improved(self, other: "Outcome", model: Model) -> "Outcome":
        """The best of both. Certified bounds stand alone, so each side is chosen by itself."""
        if not (self.certified and other.certified):
            return min(self, other, key=lambda outcome: outcome.error(model))
        lower = max(self.lower, other.lower, key=lambda bound: bound.value)
        rank = partial(certificate.shortfall, model, lower.value)
        return Outcome(lower, min(self.upper, other.upper, key=rank))


class Solver(Protocol):
    @property
    def name(self) -> str: ...

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        """Why this solver does not apply, if it does not."""

    def max_cells(self, problem: Problem) -> int:
        """The largest steps × nodes that it takes unasked."""

    def run(self, task: Task) -> Outcome: ...


def certified(model: Model, prices: Sequence[Array], controls: Array, clamp_flux: Array) -> Outcome:
    """True bounds from a solver's prices, η, and controls of shape (steps, c, n)."""
    scheme = certificate.certifiable(model)
    assert scheme is not None
    if model.floats and not scheme.differences.walled:
        prices = [prices[0] - prices[0] @ model.first_frame, *prices[1:]]
    lowers, marches = [], None
    for trial in (prices, model.first_prices()):  # standing still settles μ = ν exactly
        feasible = certificate.feasible(model, trial)
        recipe = Recipe(model=model, scheme=scheme, prices=feasible, plain=True)
        marches = Marches(model, recipe.stepper())
        lower = certificate.lower_bound(recipe, model.gain(feasible, recipe.forward(marches)))
        lowers.append((lower, recipe, marches))
    lower, recipe, marches = max(
        lowers, key=lambda found: np.nan_to_num(found[0].value, nan=-np.inf)
    )
    uppers, guesses = [], [clamp_flux, np.zeros_like(clamp_flux)]
    for steered in (replace(recipe, steering=controls), recipe):
        marches.stepper = steered.stepper()
        cost, back = certificate.later_cost(model, marches), marches.backward()
        opening = certificate.opening(steered, marches.stepper, back.second)
        first = opening.closed(guesses, thorough=False)
        uppers.append(Outcome(lower, certificate.upper_bound(steered, back, cost, first)))
    return uppers[0].improved(uppers[1], model)


def marching_refusal(problem: Problem, modelled: bool) -> str | None:
    """Why a solver that stops on the certified gap cannot take the problem, if it cannot."""
    scheme = model_of(problem).scheme
    if modelled:
        return "it cannot see the terms that were added to the program"
    if not isinstance(scheme, HamiltonJacobi):
        return f"it needs a monotone scheme, which {problem.scheme.name!r} is not"
    if not scheme.monotone:
        return "it needs a finite clamp and settings that keep the scheme monotone"
    if certificate.certifiable(model_of(problem)) is None:
        return f"it needs safe values of L and H, which {problem.lagrangian!r} lacks"
    return None


def refuse_options(solver: str, options: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        takes = f"only {', '.join(map(repr, known))}" if known else "none"
        raise ValueError(
            f"solver_options has {', '.join(map(repr, unknown))}, but {solver} takes {takes}. "
            "Drop them, or name the solver that they are for."
        )
