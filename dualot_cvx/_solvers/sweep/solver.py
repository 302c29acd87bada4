"""By monotonicity some optimal Φ obeys Φ[i+1] = S(Φ[i]), so the sweep seeks only the prices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._geometry import sphere
from ..._lagrangians import interface
from ..._model.model import Model
from ..._programs.units import Units, first_speed
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._schemes.viscosity import DiscreteViscosity
from ..._support.threads import serial_blas
from ..base import Outcome, Task, marching_refusal, refuse_options
from . import tuning
from .barrier import Barrier
from .curvature import Anisotropic, Curvature, Laplacian, Spectral, is_uneven
from .hessian import LaplacianThenExact
from .loop import ClampMethod, climb
from .penalty import Penalty
from .preconditioner import Preconditioner
from .space_time import SpaceTime
from .state import State

_MAX_CELLS = 150_000_000  # about 5 GB in 2-D, once every array of the path is read


class Stage(NamedTuple):
    clamp_method: Callable[[State], ClampMethod]
    curvature: Callable[[State], Curvature]
    iterations: int
    preconditioner: type[Preconditioner] = Preconditioner
    blends: bool = False  # whether to round off the kinks between a scheme's orthants


class Sweep:
    name = "sweep"

    def refusal(self, model: Model, modelled: bool) -> str | None:
        return marching_refusal(model, modelled)

    def max_cells(self, model: Model) -> int:
        return _MAX_CELLS

    def run(self, task: Task) -> Outcome:
        refuse_options(self.name, task.options, ())
        with serial_blas():  # its idle threads would spin on the cores that the marches need
            return _maximise(task)


def _maximise(task: Task) -> Outcome:
    model, units = task.model, Units.at(task.model, first_speed(task.model))
    single = _may_start_in_single_precision(model, task.monitor.tol)
    state = State(task, units, task.guess or model.first_prices(), single=single)
    plan = stages(model, uneven=is_uneven(state))
    if single:
        _climb_through(plan[:1], state)
        if task.rough and (state.bounds.error <= task.monitor.tol or not plan[1:]):
            return replace(state.outcome(), certified=False)
        if state.bounds.error > task.monitor.tol:
            plan = plan[1:] or plan
        prices, flux, likely = state.here.prices, state.clamp_flux, state.likely_value
        del state  # before its successor takes as much memory again
        state = State(task, units, prices)
        state.clamp_flux, state.likely_value = flux, likely
        state.certify([flux])
    _climb_through(plan, state)
    return state.outcome()


def _climb_through(plan: Sequence[Stage], state: State) -> None:
    """One stage after another, until the gap closes or the budget runs out."""
    for clamp_method, curvature, iterations, preconditioner, blends in plan:
        has_bounds = bool(state.bounds.upper.paths)
        if has_bounds and (state.finished() or state.monitor.exhausted() or state.spent):
            return
        # In 1-D a correction has only one way to go.
        state.bounds.weighted = curvature is not Spectral and state.model.scheme.grid.ndim > 1
        state.hamiltonian.blends = blends
        climb(state, clamp_method(state), preconditioner(state, curvature), iterations)


def stages(model: Model, *, uneven: bool = False) -> list[Stage]:
    """Those that suit the model, from the cheapest. `uneven` is for an H with kinks or flats."""
    flow, grid = model.flows[0], model.scheme.grid
    spectral = Stage(Penalty, Spectral, tuning.SPECTRAL_ITERATIONS)
    laplacian = Stage(Penalty, Laplacian, tuning.FACTORISED_ITERATIONS)
    anisotropic = Stage(Penalty, Anisotropic, tuning.FACTORISED_ITERATIONS)
    barrier = Stage(Barrier, LaplacianThenExact, tuning.BARRIER_ITERATIONS)

    def last(stage: Stage) -> Stage:
        return stage._replace(iterations=tuning.LAST_ITERATIONS)

    if isinstance(model.scheme, HamiltonJacobi) and model.scheme.has_kinks:
        stage = spectral if grid.size > tuning.FACTORABLE_NODES[grid.ndim] else anisotropic
        brief = stage._replace(iterations=tuning.UNBLENDED_ITERATIONS)
        return [brief, last(stage)._replace(blends=True)]
    if grid.size > tuning.FACTORABLE_NODES[grid.ndim]:
        return [last(spectral)]
    if grid.ndim == 1 and _has_a_stiff_clamp(model):
        return [barrier, last(anisotropic)]
    factorised = anisotropic if uneven else laplacian
    if any(term.running and not term.fixed for term in flow.priced):
        if _suits_space_time(model):
            brief = factorised._replace(iterations=tuning.SPECTRAL_ITERATIONS)
            return [brief, Stage(Penalty, Laplacian, tuning.BARRIER_ITERATIONS, SpaceTime)]
        return [last(factorised)]
    # Waves know nothing of walls or the sphere, and in 1-D a factorisation is as cheap.
    waves = model.scheme.differences.regular and not (uneven or grid.ndim == 1)
    if flow.mu is None:  # its prices rest on their bounds over whole regions, which waves blur
        return [spectral, last(factorised)] if waves and grid.ndim == 3 else [last(factorised)]
    if uneven:
        return [anisotropic._replace(iterations=3 * tuning.FACTORISED_ITERATIONS), barrier]
    return [*[spectral] * waves, laplacian, anisotropic, barrier]


def gains_from_coarse_start(model: Model) -> bool:
    large = model.scheme.cells >= tuning.COARSE_FROM_CELLS
    return large and stages(model)[0].clamp_method is Penalty


def _suits_space_time(model: Model) -> bool:
    """A line with caps that suit the barrier: they leave room, and their least price is 0."""
    small = model.scheme.grid.ndim == 1 and model.scheme.cells <= tuning.SPACE_TIME_CELLS
    capped = [term for term in model.flow.priced if term.capped]
    suited = [np.all(term.low == 0) and np.all(term.ceiling > 0) for term in capped]
    return small and bool(capped) and all(suited)


def _has_a_stiff_clamp(model: Model) -> bool:
    """With the theorem's steps or a viscosity, Φ[0] rests on the clamp over whole stretches.

    In 1-D the barrier then needs a third of the penalty's time. Otherwise it needs three times.
    """
    scheme, flow = model.scheme, model.flows[0]
    blurs = isinstance(scheme, DiscreteViscosity) or not scheme.speed
    return blurs and flow.clamp < math.inf and not flow.running


def _may_start_in_single_precision(model: Model, tol: float) -> bool:
    scheme, flow, power = model.scheme, model.flows[0], interface.as_power(model.scheme.lagrangian)
    if power is None or flow.running or flow.clamp == math.inf or model.inward:
        return False
    if scheme.differences.curved or scheme.setting.free_speed:  # it would compile a kernel more
        return False
    (low, high), (shortest, longest) = tuning.SINGLE_POWERS, tuning.SINGLE_LENGTHS
    in_range = low <= power.p <= high and shortest < max(sphere.sides(scheme.grid)) < longest
    worthwhile = scheme.cells >= tuning.SINGLE_FROM_CELLS and tol >= tuning.SINGLE_TOL
    return in_range and worthwhile and scheme.grid.ndim > 1
