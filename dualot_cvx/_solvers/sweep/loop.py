"""The sweep's one loop: L-BFGS on the reduced dual, less a penalty that holds the clamp."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..._support.checks import Array
from . import tuning
from .lbfgs import LBFGS
from .preconditioner import Preconditioner
from .state import State


class ClampMethod(Protocol):
    """Holds Φ[0] to the clamp by a penalty on its slopes, whose gradient is the clamp flux."""

    @property
    def flux(self) -> Array: ...

    def update(self, iteration: int) -> Array | None:
        """Begin an iteration. Give the penalty's curvature on each face, if that has changed."""

    def relax(self, rise: float) -> bool:
        """Lower the penalty or the rounding of H if they hold the gap open, and say so."""

    def flux_guesses(self, step: Array, rise: float) -> Sequence[Array]:
        """Clamp fluxes to close a path with, or none if it is too soon to try for bounds."""

    def longest(self, step: Array) -> float:
        """How much of a step may be taken."""

    def increase(self, change: Array) -> float:
        """What a change of the point adds to the penalty."""

    def accept(self, change: Array) -> Array | float:
        """Follow the last such change, and give the change of flux for L-BFGS to learn from."""


def climb(state: State, clamp: ClampMethod, preconditioner: Preconditioner, most: int) -> None:
    """Until the gap closes, the budget or `most` iterations run out, or no step can be found."""
    dual, monitor = state.dual, state.monitor
    memory = LBFGS(dual.A_R, dual.size, preconditioner.curvatures[0].pairs)
    for iteration in range(most if dual.size else 0):
        if (stiffness := clamp.update(iteration)) is not None:
            state.refit_caps()
        gradient, free = _ascent(state, clamp)
        if stiffness is not None and not preconditioner.renew(memory, stiffness, free):
            break
        step = memory.step(gradient, free)
        if clamp.relax(float(gradient @ step)) or state.refine_table():
            gradient, free = _ascent(state, clamp)
            step = memory.step(gradient, free)
        rise = float(gradient @ step)

        if guesses := clamp.flux_guesses(step, rise):
            state.certify(guesses)
        if state.finished():
            state.clamp_flux = clamp.flux
            return
        if monitor.exhausted() or state.spent:
            break
        monitor.iterations += 1

        before = state.here
        if (point := _line_search(state, clamp, step, rise)) is not None:
            state.move_to(point)
            change = point - before.point
            memory.learn(change, before.gradient - state.here.gradient, clamp.accept(change))
        elif not memory.forget():
            break
    state.clamp_flux = clamp.flux
    state.certify([clamp.flux])


def _ascent(state: State, clamp: ClampMethod) -> tuple[Array, Any]:
    """The gradient of J less the penalty, and where the bounds on the prices let it act."""
    dual, gradient, flux = state.dual, state.here.gradient, clamp.flux
    if flux.any():
        gradient = gradient.copy()
        gradient[dual.clamped] -= dual.A_R_transposed @ flux
    return gradient, dual.free(state.here.point, gradient)


def _line_search(state: State, clamp: ClampMethod, step: Array, rise: float) -> Array | None:
    """Backtrack until Armijo's condition holds, from a step along which the slope is `rise`."""
    dual, here = state.dual, state.here
    for each in dual.unknowns:  # J may ignore a constant in Φ[0], but its precision does not
        flow = here.marched[each.flow].march.flow
        if flow.shift_invariant and not each.term.running:
            each.of(step)[:] -= each.of(step) @ flow.mu
    length = clamp.longest(step)
    for _ in range(tuning.BACKTRACKS if rise > 0 else 0):
        point = dual.projected(here.point + length * step)
        point = dual.caps.limited(point, here.point) if dual.caps else point
        gain = dual.value(point) - here.value - clamp.increase(point - here.point)
        if gain >= 1e-4 * length * rise - 1e-14 * abs(here.value):
            return point
        peak = length * rise / (2 * (length * rise - gain))  # of the parabola through both ends
        length *= float(np.clip(np.nan_to_num(peak), 0.1, 0.6))
    return None
