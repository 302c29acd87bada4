"""Hold the clamp by a primal–dual barrier: few iterations, each with a factorisation.

Like the barrier, the rounding of H fades as the gap closes.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from .interface import Objective, Scales

_SIDES = np.array([[1.0], [-1.0]])
_TO_BOUNDARY = 0.95  # nearer 1 takes longer steps, but strands faces against the clamp
_SHRINK = 0.3  # of the barrier at a time; less outruns L-BFGS


class Barrier:
    """A `Keeper`."""

    def __init__(self, dual: Objective, curvature: Scales, tol: float) -> None:
        self._dual, self._nodes = dual, dual.faces
        dual.likely_value = -np.inf
        if dual.start.any():
            dual.move_to(np.concatenate([0 * dual.start, dual.point[len(dual.start) :]]))
        # R − slope and R + slope
        self._slack = np.full((2, self._nodes.forward.shape[0]), dual.model.clamp)
        self._allowance = self._first_allowance(curvature.units.cost)  # the gap that it causes
        self._multipliers = self._predicted = self._pressure()
        dual.round_off(self._allowance)

    @property
    def flux(self) -> Array:
        return np.subtract(*self._pressure())

    def stiffness(self, iteration: int) -> Array:
        return (self._multipliers / self._slack).sum(axis=0)

    def eased(self, rise: float) -> bool:
        # The model is too rough to be trusted alone: the barrier also waits for the true gap.
        dual = self._dual
        to_blame = self._allowance + dual.excess > _SHRINK * (dual.upper - dual.lower)
        if ease := to_blame and rise < _SHRINK * self._allowance:
            self._allowance *= _SHRINK
            dual.round_off(self._allowance)
        return ease

    def worth_certifying(self, step: Array, rise: float) -> Sequence[Array]:
        self._predicted = self._pressure() + self._multipliers * self._closing(step)
        return [np.subtract(*self._multipliers), np.subtract(*self._predicted)]

    def longest(self, step: Array) -> float:
        return _TO_BOUNDARY / max(self._closing(step).max(), _TO_BOUNDARY)

    def toll(self, change: Array) -> float:
        closing = self._closing(change)
        return -self._allowance * float(np.log1p(-closing).mean()) if closing.max() < 1 else np.inf

    def moved(self, change: Array, stalled: bool) -> Array | float:
        if not stalled:
            self._multipliers = np.maximum(self._predicted, 0.1 * self._multipliers)
            self._slack *= 1 - self._closing(change)
        return 0.0

    def _pressure(self) -> Array:
        return self._allowance / self._slack.size / self._slack

    def _closing(self, step: Array) -> Array:
        """The share of each slack that a step uses up."""
        return _SIDES * (self._nodes.forward @ step[: self._nodes.forward.shape[1]]) / self._slack

    def _first_allowance(self, typical_cost: float) -> float:
        dual = self._dual
        if dual.scheme.rounded(typical_cost) is dual.scheme:
            return 0.1 * typical_cost
        # Under a steep L the guess can be far too low, and a start with little rounding crawls.
        dual.update_bounds([np.zeros(self._nodes.forward.shape[0])])
        return 0.1 * math.sqrt(typical_cost * max(dual.upper, typical_cost))
