"""Hold the clamp by an augmented Lagrangian: more iterations than a barrier, but only FFTs."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._model.problem import negligible_cost
from ..._support.checks import Array
from .curvature import Curvature
from .objective import ReducedDual
from .quasi_newton import QuasiNewton

_UPDATE_EVERY = 4
_REWEIGH_EVERY = 16
_CERTIFY_EVERY = 32  # at the least, for the progress bar
_SOFTNESS = 0.03  # a stiffer penalty is something that the spectral model cannot follow
_ROUND_PAST_P = 4.5  # below this, rounding H costs more iterations than it saves


@dataclass(frozen=True)
class _Penalty:
    shift: Array  # the multipliers over the stiffness
    stiffness: Array
    clamp: float

    def flux(self, slopes: Array) -> Array:
        """The gradient of the penalty, which is the estimate of the clamp flux."""
        shifted = slopes + self.shift
        return self.stiffness * (shifted - np.clip(shifted, -self.clamp, self.clamp))

    def toll(self, before: Array, slopes: Array, change: Array, length: float) -> float:
        after = self.flux(slopes + length * change)
        return float(((after - before) / self.stiffness) @ (after + before)) / 2


def multiplier_steps(dual: ReducedDual, tol: float) -> Iterator[Array]:
    """Yield the clamp flux and step, while steps can be found. Certify when the end is near."""
    scheme, curvature = dual.scheme, Curvature(dual)
    memory = QuasiNewton(scheme.differences)
    forward, transposed = scheme.differences.forward, scheme.differences.forward_transposed
    softest = _SOFTNESS * scheme.speeds.max() / scheme.clamp / scheme.grid.size
    slopes, flux = forward @ dual.start, np.zeros(forward.shape[0])
    floor, worth_certifying = negligible_cost(dual.problem), tol / 20
    if curvature.units.growth > _ROUND_PAST_P:
        dual.round_off(0.1 * curvature.units.cost)

    for iteration in itertools.count():
        if iteration % _REWEIGH_EVERY == 0 or iteration in (1, 2, 4, 8):
            weights = curvature.smooth_weights()
        if iteration % _UPDATE_EVERY == 0 or iteration < 3:
            # Faces that carry much flux get a stiffer penalty, or they would take long to load.
            stiffness = softest + np.abs(flux) / scheme.clamp
            penalty = _Penalty(flux / stiffness, stiffness, scheme.clamp)
            flux = penalty.flux(slopes)
            stiffness = penalty.stiffness * (flux != 0)
            memory.use(curvature.spectral(weights, stiffness.mean() + 0.3 * softest), stiffness)
        gradient = dual.landing - dual.mu - transposed @ flux
        step = memory.step(gradient)
        rise = float(gradient @ step)
        promise = rise / max(abs(dual.value), floor)
        if promise <= worth_certifying or iteration % _CERTIFY_EVERY == _CERTIFY_EVERY - 1:
            dual.update_bounds([flux])
            worth_certifying = promise * max(tol / max(dual.gap, tol), 0.03)
        # Clamping Φ[0] costs the lower bound a first-order error, which the Lagrangian is spared.
        room = scheme.clamp * np.abs(flux).sum() - flux @ slopes
        dual.likely_value = dual.value - dual.excess + room
        yield flux

        start, landing, earlier_flux = dual.start, dual.landing, flux
        length = dual.advance(step, rise, 1.0, partial(penalty.toll, flux, slopes, forward @ step))
        if not length and not memory.forget():
            return
        slopes = forward @ dual.start
        flux = penalty.flux(slopes)
        memory.learn(dual.start - start, landing - dual.landing, transposed @ (flux - earlier_flux))
        settled = rise < 0.003 * dual.excess and (iteration + 1) % _UPDATE_EVERY == 0
        if settled and dual.excess > 0.3 * tol * max(dual.lower, floor):
            dual.update_bounds([flux])
            if dual.excess > 0.15 * (dual.upper - dual.lower):  # then it holds the gap open
                dual.round_off(0.3 * dual.excess)
                weights = curvature.smooth_weights()
