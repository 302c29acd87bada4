"""By monotonicity some optimal Φ obeys Φ[i+1] = S(Φ[i]), so the sweep seeks only the prices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._lagrangians import interface
from ..._model import coarse
from ..._model.model import Model
from ..._model.problem import Problem, arguments_of, model_of, problem_with
from ..._schemes.base import with_limits
from ..._support.checks import Array
from ..._support.threads import serial_blas
from ..base import Outcome, Task, marching_refusal, refuse_options
from ..monitor import Monitor
from .anisotropic import anisotropic, is_uneven
from .barrier import Barrier
from .curvature import Curvature
from .free_end import pinned
from .interface import Objective, Scales
from .loop import Keeper, Preconditioner, climb, closed
from .objective import ReducedDual
from .penalty import Penalty
from .preconditioners import Head, floored, inverse_curvature, sharp, spectral
from .quasi_newton import Inverse, QuasiNewton
from .smoothing import Smoothing

_MAX_CELLS = 150_000_000  # about 5 GB in 2-D, once every array of the path is read
_ITERATIONS = {1: 1000, 2: 3000, 3: 3000}
_PRICED_ITERATIONS = 2500  # a cap that binds over a whole region is met slowly
_COARSE_FROM_CELLS = 800_000  # below this, a coarse start costs as much as it saves
_COARSE_TOL, _COARSE_ITERATIONS = 1e-3, 150  # a start needs no more
_DRAFT_FROM_CELLS = 400_000  # below this, single precision saves less than its recheck costs
_DRAFT_TOL = 5e-4  # below this, its noise shows
# Iterations that a cheap stage gets before a dearer and surer one takes over.
_BEFORE_FACTORING, _BEFORE_BARRIER = 100, 300
_FACTORABLE_NODES = {1: np.inf, 2: 270_000, 3: 15_000}  # each takes up to some seconds


class Stage(NamedTuple):
    keeper: Callable[[Objective, Scales, float], Keeper]
    heads: Callable[..., Iterator[Head]]
    iterations: int


class Sweep:
    name = "sweep"

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        return marching_refusal(problem, modelled)

    def max_cells(self, problem: Problem) -> int:
        return _MAX_CELLS

    def run(self, task: Task) -> Outcome:
        refuse_options(self.name, task.options, ())
        with serial_blas():  # its idle threads would spin on the cores that the marches need
            return _maximise(task)


def _maximise(task: Task) -> Outcome:
    model, monitor = task.model, task.monitor
    prices, plan = task.guess or _coarse_start(task) or model.first_prices(), stages(model)
    objective = partial(ReducedDual, model, tol=monitor.tol, spreads=not task.rough)
    if not _may_draft(model, plan[0], monitor.tol):
        dual = objective(prices)
        plan = uneven_stages(dual) or plan
    else:
        draft = objective(prices, single=True)
        _climb_through(plan[:1], draft, monitor)
        if task.rough:
            return replace(draft.outcome(), certified=False)
        plan = plan[1:] or plan if draft.error > monitor.tol else plan
        prices, flux, likely = draft.recipe.prices, draft.clamp_flux, draft.likely_value
        units = draft.units
        del draft  # before its successor takes as much memory again
        dual = objective(prices, units=units)
        dual.clamp_flux, dual.likely_value = flux, likely
        dual.update_bounds([flux])
    _climb_through(plan, dual, monitor)
    return dual.outcome()


def _may_draft(model: Model, stage: Stage, tol: float) -> bool:
    """Whether a first climb in single precision will pay."""
    scheme, power = model.scheme, interface.as_power(model.scheme.lagrangian)
    in_range = power is not None and 1.5 <= power.p <= 3 and 1e-3 < max(scheme.grid.length) < 1e4
    worthwhile = scheme.cells >= _DRAFT_FROM_CELLS and tol >= _DRAFT_TOL and not model.running
    return in_range and worthwhile and stage.keeper is Penalty and model.clamp < np.inf


def _is_patchy(model: Model) -> bool:
    """Whether a path that closes along the mass saves more iterations than it costs."""
    mass, grid = model.first_frame, model.scheme.grid
    affordable = mass is not None and grid.size <= _FACTORABLE_NODES[grid.ndim] / 4
    return affordable and bool(np.mean(mass < 0.01 / grid.size) > 0.05)


def _climb_through(plan: Sequence[Stage], dual: ReducedDual, monitor: Monitor) -> None:
    curvature = Curvature(dual)
    prepare = partial(preconditioner, dual=dual, curvature=curvature, monitor=monitor)
    ascend(dual, plan, curvature, prepare, monitor)


def ascend(
    dual: Objective,
    plan: Sequence[Stage],
    scales: Scales,
    prepare: Callable[[Stage], Preconditioner],
    monitor: Monitor,
) -> None:
    """Climb through one stage after another, until the gap closes or the budget runs out."""
    for stage in plan:
        if dual.upper < np.inf and (closed(dual, monitor) or monitor.exhausted() or dual.spent):
            return
        one_way = dual.model.scheme.grid.ndim == 1  # so there is no route to choose
        dual.thorough = not one_way and (stage.heads is not spectral or _is_patchy(dual.model))
        rounds = stage.keeper is Penalty and dual.tabulated
        keeper = (Smoothing if rounds else stage.keeper)(dual, scales, monitor.tol)
        climb(dual, keeper, prepare(stage), monitor, stage.iterations, dual.sharpened)


def stages(model: Model) -> list[Stage]:
    grid = model.scheme.grid
    most, clamped = _ITERATIONS[grid.ndim], model.clamp < np.inf
    quick, sturdy = Stage(Penalty, spectral, _BEFORE_FACTORING), Stage(Penalty, floored, most)
    exact = Stage(Barrier, sharp, _ITERATIONS[1]) if clamped else sturdy
    if grid.size > _FACTORABLE_NODES[grid.ndim]:
        return [quick._replace(iterations=most)]
    if model.first_frame is None:
        slow = grid.ndim == 3 and not model.scheme.differences.walled  # to factorise
        return [*[quick] * slow, Stage(Penalty, pinned, most)]
    priced = any(c.running and free for c, free in zip(model.charges, model.searched, strict=True))
    if grid.ndim == 1:
        if priced:
            return [sturdy._replace(iterations=_PRICED_ITERATIONS)]
        # Where speeds differ widely, the barrier can stall far from the optimum.
        return [exact, sturdy] if clamped and not model.steady else [exact]
    # Waves know nothing of walls, and beside so many prices a factorisation costs little.
    if priced or model.scheme.differences.walled:
        return [
            sturdy._replace(iterations=_PRICED_ITERATIONS if priced else 3 * _BEFORE_BARRIER),
            exact,
        ]
    if _is_patchy(model):
        quick = quick._replace(iterations=_BEFORE_FACTORING // 2)
    stages = (Stage(Penalty, heads, _BEFORE_BARRIER) for heads in (floored, anisotropic))
    return [quick, *stages, exact]


def uneven_stages(dual: ReducedDual) -> list[Stage]:
    """An H with kinks or flat parts needs its own model, which in 1-D only backs up the barrier."""
    grid, own = dual.scheme.grid, Stage(Penalty, anisotropic, _ITERATIONS[1])
    if grid.size > _FACTORABLE_NODES[grid.ndim] or not is_uneven(dual):
        return []
    usual = stages(dual.model)
    return [usual[0], own] if grid.ndim == 1 else [own, usual[-1]]


def preconditioner(stage: Stage, dual: ReducedDual, curvature: Curvature, monitor: Monitor) -> Any:
    heads = None

    def inverse(stiffness: Array, free: Callable[[], Any], memory: QuasiNewton) -> Inverse | None:
        nonlocal heads
        if dual.spent:
            return None
        heads = heads or stage.heads(dual, curvature, memory.forget, monitor.exhausted)
        try:
            return inverse_curvature(dual, curvature, next(heads), stiffness, free())
        except (StopIteration, RuntimeError, np.linalg.LinAlgError):
            return None  # out of time, or singular to working precision with no digits left

    return inverse


def _coarse_start(task: Task) -> list[Array] | None:
    problem, model, monitor = task.problem, task.model, task.monitor
    if stages(model)[0].keeper is Barrier or model.scheme.cells < _COARSE_FROM_CELLS:
        return None
    scheme = with_limits(problem.scheme, model.scheme.clamp, model.scheme.speed)
    try:
        if (given := coarse.coarser(arguments_of(problem))) is None:
            return None
        rough = problem_with(given, scheme)
    except ValueError:  # a user's own cost may hold arrays for the fine grid only
        return None
    budget = min(monitor.max_iter or _COARSE_ITERATIONS, _COARSE_ITERATIONS)
    brief = Monitor("", max(monitor.tol, _COARSE_TOL), budget, monitor.seconds_left)
    found = _maximise(Task(problem=rough, monitor=brief, rough=True))
    return coarse.carried(found.lower.prices, model_of(rough), model)
