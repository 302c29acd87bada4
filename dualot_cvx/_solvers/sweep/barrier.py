"""Hold the clamp by a primal–dual barrier: few iterations, each with a factorisation.

Like the barrier, the rounding of H fades as the gap closes.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._support.checks import Array
from .curvature import Curvature
from .objective import ReducedDual
from .quasi_newton import Inverse, QuasiNewton

_SIDES = np.array([[1.0], [-1.0]])
_TO_BOUNDARY = 0.95
_SHRINK = 0.3
_DENSE_NODES = 4096  # two matrices of 130 MB
_DENSE_WORK = 5e9  # steps × nodes², which take about ten seconds
_MEASURE_EVERY = 16


def barrier_steps(dual: ReducedDual, out_of_time: Callable[[], bool]) -> Iterator[Array]:
    """Certify, yield the clamp flux and step, while steps can be found."""
    differences, curvature = dual.scheme.differences, Curvature(dual)
    memory = QuasiNewton(differences)
    forward, transposed = differences.forward, differences.forward_transposed
    dual.likely_value = -np.inf
    if dual.start.any():
        dual.move_to(np.zeros(len(dual.mu)))
    slack = np.full((2, forward.shape[0]), dual.scheme.clamp)  # R − slope and R + slope
    allowance = _first_allowance(dual, curvature.units.cost)  # the gap that the barrier causes
    multipliers = allowance / slack.size / slack
    dual.round_off(allowance)

    def newton_step() -> tuple[Array, float]:
        pressure = allowance / slack.size * (_SIDES / slack).sum(axis=0)
        gradient = dual.landing - dual.mu - transposed @ pressure
        step = memory.step(gradient)
        return step, float(gradient @ step)

    for factored in _models(dual, curvature, memory, out_of_time):
        stiffness = (multipliers / slack).sum(axis=0)
        try:
            memory.use(factored(stiffness), stiffness)
        except (RuntimeError, np.linalg.LinAlgError):
            return  # singular to working precision, so no digits are left to gain
        step, rise = newton_step()
        # The model is too rough to be trusted alone: the barrier also waits for the true gap.
        to_blame = allowance + dual.excess > _SHRINK * (dual.upper - dual.lower)
        if to_blame and rise < _SHRINK * allowance:
            allowance *= _SHRINK
            dual.round_off(allowance)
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


def _first_allowance(dual: ReducedDual, typical_cost: float) -> float:
    if dual.scheme.rounded(typical_cost) is dual.scheme:
        return 0.1 * typical_cost
    # Under a steep L the guess can be far too low, and a start with little rounding crawls.
    dual.update_bounds([np.zeros(dual.problem.grid.ndim * len(dual.mu))])
    return 0.1 * math.sqrt(typical_cost * max(dual.upper, typical_cost))


def _models(
    dual: ReducedDual, curvature: Curvature, memory: QuasiNewton, out_of_time: Callable[[], bool]
) -> Iterator[Callable[[Array], Inverse]]:
    """The curvature for each iteration: the sparse model, and if that is slow, the Hessian."""
    n = len(dual.mu)
    if n > _DENSE_NODES or n * dual.scheme.cells > _DENSE_WORK:
        yield from itertools.repeat(curvature.factored)
    # Each spell lasts about as long as the measurements that it puts off.
    patience, period = (n // 4, n // 8) if dual.problem.grid.ndim == 1 else (n // 16, 0)
    yield from itertools.repeat(curvature.factored, max(patience, 2 * _MEASURE_EVERY))
    from .hessian import Hessian  # Numba is slow to import

    hessian = Hessian(dual)
    while hessian.measure(out_of_time):
        memory.forget()
        yield from itertools.repeat(hessian.factored, max(period, _MEASURE_EVERY))


def _toll(allowance: float, closing: Array, length: float) -> float:
    return -allowance * float(np.log1p(-length * closing).mean())
