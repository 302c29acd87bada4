"""Solve a barycentre's model, by the sweep or as a CVXPY program."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._marches.stepper import per_mass
from .._model.model import Model
from .._model.star import Star
from .._programs.program import Draft
from .._programs.star import StarEstimate, state_star
from .._programs.statement import state_primal
from .._programs.units import Units
from .._results.certificate import UpperBound
from .._results.star import StarOutcome, closed_path
from .._support.checks import Array
from .._support.errors import SolverError
from .._support.threads import serial_blas
from .base import certified, refuse_options
from .conic import Conic
from .monitor import Monitor
from .sweep.curvature import Curvature
from .sweep.loop import Preconditioner
from .sweep.quasi_newton import Inverse, QuasiNewton
from .sweep.solver import Stage, ascend, preconditioner, stages, uneven_stages
from .sweep.star import StarDual

_CONIC_ATTEMPTS = 2
_POLISHED = 0.2  # of the tolerance
_CHEAP = 96  # iterations; soon after, the sweep starts to factorise


@dataclass
class _Scales:
    units: Units
    softness: Any


class Polishing(Monitor):
    """Aims past the tolerance, for at most as many iterations again as it took to reach it.

    The cost hardly sees fine ripples in a barycentre, so they outlast the gap.
    """

    def __init__(self, name: str, tol: float, *budget: Any) -> None:
        super().__init__(name, _POLISHED * tol, *budget)
        self.enough, self._met, self._until = tol, False, _CHEAP

    def show(self, gap: float, goal: float | None = None) -> None:
        self._met = gap <= self.enough
        if self._met:
            self._until = min(self._until, 2 * self.iterations + 1)
        super().show(gap, goal)

    def exhausted(self, default_iterations: int = sys.maxsize) -> bool:
        polished = self._met and self.iterations >= self._until
        return polished or super().exhausted(default_iterations)


def solve_star(
    star: Star, solver: str, monitor: Monitor, options: Mapping[str, Any], guess: Array | None
) -> StarOutcome:
    """`solver` is "sweep" or a conic one. Only the sweep starts from the prices in `guess`."""
    if solver != "sweep":
        return _by_cones(star, solver, monitor, options)
    refuse_options(solver, options, ())
    return _by_sweep(star, monitor, guess)


def _by_cones(star: Star, solver: str, monitor: Monitor, options: Mapping[str, Any]) -> StarOutcome:
    model, best = star.models[0], None
    statement, read = state_star(star)
    draft = Draft(model=model, state=state_primal, statement=statement)
    for retry in range(_CONIC_ATTEMPTS):
        request, points = Conic(solver).points(draft, monitor, options, retry)
        for point in points:
            if not (np.isfinite(point.x).all() and np.isfinite(point.y).all()):
                continue
            request.form.store(point.x, point.y)
            found = _certified(star, read())
            best = found if best is None else best.improved(found)
            monitor.show(best.gap)
            if best.gap <= monitor.tol:
                return best
        if monitor.exhausted():
            break
    if best is None:
        raise SolverError(f"{solver} returned nothing usable. Try solver='sweep'.")
    return best


def _certified(star: Star, estimate: StarEstimate) -> StarOutcome:
    """The better of marching under the solver's prices, and steering by its fluxes."""

    def close(k: int, model: Model) -> UpperBound:
        leg = estimate.legs[k]
        controls = per_mass(leg.flux, np.maximum(leg.mass[1:], 1e-30)).swapaxes(0, 1)
        return certified(model, [estimate.prices[k]], controls, leg.clamp_flux).upper

    dual = StarDual(star, estimate.prices, tol=1.0, plain=True)
    dual.update_bounds([np.zeros(dual.faces.forward.shape[0])])
    marched, nodes = dual.outcome(), star.scheme.differences
    centre = np.maximum(estimate.centre, 1e-300)
    centre *= (nodes.totals(star.measures[0]) / nodes.totals(centre))[nodes.regions]
    return marched.improved(replace(marched, path=closed_path(star, centre, close)))


def _by_sweep(star: Star, monitor: Monitor, guess: Array | None) -> StarOutcome:
    with serial_blas():
        at_rest = np.zeros((2 * star.count, star.scheme.grid.size))
        dual = StarDual(star, at_rest if guess is None else guess, tol=monitor.tol)
        curvatures = [Curvature(leg) for leg in dual.legs]
        faces = star.scheme.differences.here.size
        scales = _Scales(dual.units, curvatures[0].softness * np.repeat(star.shares, faces))
        prepare = partial(_leg_by_leg, dual, curvatures, monitor)
        ascend(dual, uneven_stages(dual.legs[0]) or stages(dual.model), scales, prepare, monitor)
        return dual.outcome()


def _leg_by_leg(
    dual: StarDual, curvatures: list[Curvature], monitor: Monitor, stage: Stage
) -> Preconditioner:
    """What the legs share adds at most as much curvature as they have alone, so it is left out."""
    shares, legs = dual.star.shares[:, None], zip(dual.legs, curvatures, strict=True)
    parts = [preconditioner(stage, leg, curvature, monitor) for leg, curvature in legs]

    def joined(stiffness: Array, free: Any, memory: QuasiNewton) -> Inverse | None:
        pairs = zip(parts, dual.by_leg(stiffness) / shares, strict=True)
        inverses = [inverse for part, own in pairs if (inverse := part(own, free, memory))]

        def solve(gradient: Array) -> Array:
            rows = zip(inverses, dual.by_leg(gradient) / shares, strict=True)
            return np.concatenate([inverse(row) for inverse, row in rows])

        return solve if len(inverses) == len(parts) and not dual.spent else None

    return joined
