"""What every solver offers and returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._marches.model import ModelMarcher
from .._model.flow import Flow, Prices
from .._model.model import Model
from .._programs.draft import Draft
from .._results import certificate
from .._results.certificate import ClosedMarch, LowerBound, UpperBound
from .._support.checks import Array
from .monitor import Monitor


class Progress(NamedTuple):
    """How far the decomposition has come, for another solve to go on from."""

    y: Array  # the best multipliers of the rows of the user's terms
    step: float
    priced: tuple[Model, "Outcome"]  # the transport at their price, as it was solved
    model: Model  # for which the `paths` are feasible
    paths: Sequence[Any]


@dataclass(frozen=True, kw_only=True)
class Task:
    model: Model
    monitor: Monitor
    draft: Draft | None = None  # the user's program, whose variables a conic solver fills in
    options: Mapping[str, Any] = field(default_factory=dict)
    guess: Sequence[Prices] | None = None  # to start from, for a solver that can
    progress: Progress | None = None  # likewise
    rough: bool = False  # the answer serves only as a start, and needs no proof


@dataclass(frozen=True)
class Outcome:
    """In the model's units and time."""

    lower: LowerBound
    upper: UpperBound
    certified: bool = True
    residual: float = 0.0
    likely_value: float = -np.inf  # a guess between certified bounds, if the solver has one
    progress: Progress | None = None  # if it comes from the decomposition

    def error(self, model: Model) -> float:
        """What must fall below the tolerance."""
        return max(self.upper.gap(model, self.lower.value), self.residual, self.upper.excess)

    def settles(self, model: Model, tol: float) -> bool:
        """Whether nothing is left for another solver to do."""
        return self.error(model) <= tol and self.upper.obeys_caps

    def improved(self, other: "Outcome", model: Model, tol: float = 0.0) -> "Outcome":
        """The best of both. Certified bounds stand alone, so each side is chosen by itself."""
        if not (self.certified and other.certified):
            return min(self, other, key=lambda outcome: outcome.error(model))
        lower = max(self.lower, other.lower, key=lambda bound: bound.value)
        upper = min(self.upper, other.upper, key=lambda bound: bound.rank(model, lower.value, tol))
        return Outcome(lower, upper)


class Solver(Protocol):
    @property
    def name(self) -> str: ...

    def refusal(self, model: Model, modelled: bool) -> str | None:
        """Why this solver does not apply, if it does not. `modelled` means with users' terms."""

    def max_cells(self, model: Model) -> int:
        """The largest steps × nodes that it takes unasked."""

    def run(self, task: Task) -> Outcome: ...


def certified(
    model: Model,
    prices: Sequence[Prices],
    controls: Sequence[Array],
    clamp_fluxes: Sequence[Array],
    centre: Array | None = None,
) -> Outcome:
    """True bounds from a solver's prices, η, and controls of shape (steps, c, n), for each flow.

    The mass is marched back under those controls, and again under the ones that Φ calls for.
    """
    prices = [_centred(flow, own) for flow, own in zip(model.flows, prices, strict=True)]
    marcher = ModelMarcher(model, compiled=False)
    # Standing still settles μ = ν exactly.
    lowers = [certificate.lower_bound(marcher, trial) for trial in (model.first_prices(), prices)]
    lower = max(reversed(lowers), key=lambda bound: bound.value)
    marcher.forward(lower.prices)

    def close(steered: bool, k: int, flow: Flow) -> ClosedMarch:
        march = replace(marcher.marches[k], flow=flow, controls=controls[k] if steered else None)
        return certificate.closed_march(march, [clamp_fluxes[k], np.zeros_like(clamp_fluxes[k])])

    flows = model.flows if centre is None else model.through(centre)
    steered, free = (
        Outcome(lower, certificate.upper_bound(model, flows, partial(close, steered)))
        for steered in (True, False)
    )
    return steered.improved(free, model)


def _centred(flow: Flow, prices: Prices) -> Prices:
    """A constant in Φ changes nothing but the rounding of its march."""
    if not flow.shift_invariant or flow.scheme.differences.walled:
        return prices
    return [prices[0] - prices[0] @ flow.mu, *prices[1:]]


def marching_refusal(model: Model, modelled: bool) -> str | None:
    """Why a solver that stops on the certified gap cannot take the model, if it cannot."""
    if modelled:
        return "it cannot see the terms that were added to the program"
    return certificate.why_uncertifiable(model)


def refuse_options(solver: str, options: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        takes = f"only {', '.join(map(repr, known))}" if known else "none"
        raise ValueError(
            f"solver_options has {', '.join(map(repr, unknown))}, but {solver} takes {takes}. "
            "Drop them, or name the solver that they are for."
        )
