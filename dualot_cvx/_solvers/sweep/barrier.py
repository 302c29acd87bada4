"""Hold the clamp by a primal–dual barrier: few iterations, each with a sparse factorisation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._checks import Array
from .curvature import Curvature
from .objective import ReducedDual
from .quasi_newton import QuasiNewton

_SIDES = np.array([[1.0], [-1.0]])
_TO_BOUNDARY = 0.95
_SHRINK = 0.3


def barrier_steps(dual: ReducedDual) -> Iterator[Array]:
    """Certify, yield the clamp flux and step, while steps can be found."""
    differences, curvature = dual.scheme.differences, Curvature(dual)
    memory = QuasiNewton(differences)
    forward, transposed = differences.forward, differences.forward_transposed
    dual.likely_value = -np.inf
    if dual.start.any():
        dual.move_to(np.zeros(len(dual.mu)))
    slack = np.full((2, forward.shape[0]), dual.scheme.clamp)  # R − slope and R + slope
    allowance = 0.1 * curvature.units.cost  # the gap that the barrier itself causes
    multipliers = allowance / slack.size / slack

    def newton_step() -> tuple[Array, float]:
        pressure = allowance / slack.size * (_SIDES / slack).sum(axis=0)
        gradient = dual.landing - dual.mu - transposed @ pressure
        step = memory.step(gradient)
        return step, float(gradient @ step)

    while True:
        stiffness = (multipliers / slack).sum(axis=0)
        try:
            memory.use(curvature.factored(stiffness), stiffness)
        except RuntimeError:  # singular to working precision, so no digits are left to gain
            return
        step, rise = newton_step()
        # The model is too rough to be trusted alone: the barrier also waits for the true gap.
        if rise < _SHRINK * allowance and allowance > _SHRINK * (dual.upper - dual.lower):
            allowance *= _SHRINK
            step, rise = newton_step()
        closing = _SIDES * (forward @ step) / slack  # the share of each slack that the step uses
        predicted = allowance / slack.size / slack + multipliers * closing
        dual.update_bounds([multipliers[0] - multipliers[1], predicted[0] - predicted[1]])
        yield predicted[0] - predicted[1]

        start, landing = dual.start, dual.landing
        longest = _TO_BOUNDARY / max(closing.max(), _TO_BOUNDARY)
        length = dual.advance(step, rise, longest, partial(_toll, allowance, closing))
        if not length and not memory.forget():
            return
        memory.learn(dual.start - start, landing - dual.landing)
        multipliers = np.maximum(predicted, 0.1 * multipliers) if length else multipliers
        slack *= 1 - length * closing


def _toll(allowance: float, closing: Array, length: float) -> float:
    return -allowance * float(np.log1p(-length * closing).mean())
