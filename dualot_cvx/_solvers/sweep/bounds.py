"""The best certificate so far, from the marches that the sweep makes anyway."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._marches.marches import Marched
from ..._marches.model import ModelMarcher
from ..._model.flow import Flow
from ..._results import certificate
from ..._results.certificate import ClosedMarch, LowerBound, UpperBound
from ..._results.closing import Closing, FirstStep
from ..._support.checks import Array
from . import tuning
from .hamiltonian import Approximation, Losses
from .objective import Evaluation, ReducedDual


class Bounds:
    """`lower` is always true. Under an approximate H, `upper` is an estimate until `confirm`."""

    def __init__(
        self, dual: ReducedDual, hamiltonian: Approximation, aim: float, *, shares: bool
    ) -> None:
        self._dual, self._model, self._hamiltonian, self._aim = dual, dual.model, hamiltonian, aim
        self.lower = LowerBound(-math.inf, ())
        self.upper = UpperBound(value=math.inf, paths=())
        self.confirmed = True
        self._true_marcher: ModelMarcher | None = None
        self.weighted = False  # whether closing a path may take a factorisation
        self.residual = math.inf  # the last gap, less what the approximate H added to it
        # The steps that may share a closing, and the share of its waste that this should leave.
        self._closing_steps = dual.marcher.marchers[0].closing_steps if shares else 0
        self._left_by_sharing = tuning.LEFT_BY_SHARING / max(self._closing_steps, 1)
        self.prospect = 1.0  # that share, if the last closing was too poor to be worth sharing

    @property
    def error(self) -> float:
        """What must fall below the tolerance."""
        return max(self.upper.gap(self._model, self.lower.value), self.upper.excess)

    def scale(self, cost: float) -> float:
        return self.upper.scale(self._model, cost)

    def update(self, here: Evaluation, clamp_flux_guesses: Sequence[Array], losses: Losses) -> None:
        """Certify a point. That takes one more march only if it breaks the clamp or H is low."""
        marcher, guesses = self._dual.marcher, list(map(self._dual.by_flow, clamp_flux_guesses))
        slack = losses.total - self._hamiltonian.deficit

        def close(k: int, flow: Flow) -> ClosedMarch:
            marched = here.marched[k]
            if flow is not marched.march.flow:  # the centre has moved
                marched = marcher.backward_of(k, flow)
            first_step = FirstStep(marched, marcher.marchers[k].stepper)
            closing = first_step.closed([guess[k] for guess in guesses], weighted=self.weighted)
            later = _cost_of_steps(marched, marcher.last_potentials[k]) - first_step.action
            closing = self._shared(first_step, closing, marched, here.value - later, here.value)
            return ClosedMarch.of(marched, closing, later + slack)

        marcher.forward(here.prices)  # it may hold a point that was only tried
        flows = [each.march.flow for each in here.marched]
        upper = certificate.upper_bound(self._model, flows, close)
        lower = certificate.lower_bound(self._lower_marcher(), here.prices)
        self.residual = upper.value - lower.value - losses.total
        if lower.value > self.lower.value or not self.lower.potentials:
            self.lower = lower
        ranks = [
            each.rank(self._model, self.lower.value, self._aim) for each in (upper, self.upper)
        ]
        if ranks[0] < ranks[1] or not self.upper.paths:
            exact = self._hamiltonian.exact and all(map(_conserves, here.marched))
            self.upper, self.confirmed = upper, exact or here.marched[0].march.single

    def confirm(self) -> None:
        """Sum the action of the best path afresh, unless the marches have given it exactly."""
        if self.confirmed:
            return
        old, marches, conserved = self.upper.marches, [], True
        for each in old:
            marcher = each.march.marcher()
            cost, marched = (
                certificate.later_cost(each.march, marcher),
                marcher.backward(each.march),
            )
            marches.append(ClosedMarch.of(marched, each.closing, cost))
            conserved = conserved and _conserves(marched)

        def in_numpy(k: int, flow: Flow) -> ClosedMarch:
            march = replace(old[k].march, flow=flow, compiled=False)
            return certificate.closed_march(march, [old[k].closing.clamp_flux])

        self.upper, self.confirmed = UpperBound.of(marches), True
        if not conserved:
            flows = [each.march.flow for each in old]
            self.upper = certificate.upper_bound(self._model, flows, in_numpy)

    def march_true_h(self) -> None:
        """A table's error is of first order in the lower bound only, so one march can shed it."""
        marcher = ModelMarcher(self._model, frugal=True)
        found = certificate.lower_bound(marcher, self.lower.prices)
        self.lower = max(self.lower, found, key=lambda bound: bound.value)

    def _lower_marcher(self) -> ModelMarcher:
        if self._hamiltonian.tabulated or not self._hamiltonian.rounding:
            return self._dual.marcher
        if self._true_marcher is None:
            self._true_marcher = ModelMarcher(self._model, frugal=True)
        return self._true_marcher

    def _shared(
        self, first_step: FirstStep, closing: Closing, marched: Marched, free: float, value: float
    ) -> Closing:
        """Share a closing among several steps, if that should be enough to close the gap.

        One that costs `free` adds nothing to the gap.
        """
        waste, allowed = closing.cost - free, self._aim * self.scale(value)
        self.prospect, count = 1.0, self._closing_steps
        if not count or closing.correction is None or not waste > tuning.HARMLESS_WASTE * allowed:
            return closing
        if self._left_by_sharing * waste > tuning.WORTH_SHARING * allowed:
            self.prospect = self._left_by_sharing
            return closing
        potentials = self._dual.marcher.marchers[0].potential(0)[:count]
        closing = first_step.spread(closing, potentials, marched.after_closing)
        self._left_by_sharing = max(closing.cost - free, 0.0) / waste
        return closing


def _cost_of_steps(marched: Marched, last_potential: Array) -> float:
    """Under the controls that Φ calls for, what the steps cost is what Φ gains in them."""
    march = marched.march
    cost = last_potential @ march.flow.nu - march.start @ marched.landing
    if marched.later is not None:
        price: Any = march.flow.running_price(march.prices)
        cost -= march.scheme.dt * (price * marched.later).sum()
    return float(cost)


def _conserves(marched: Marched) -> bool:
    """False if a kernel met speeds that the steps do not cover, and cut off negative mass."""
    flow = marched.march.flow
    return bool(flow.growth or np.isclose(marched.landing.sum(), flow.nu.sum(), 1e-10, 0))
