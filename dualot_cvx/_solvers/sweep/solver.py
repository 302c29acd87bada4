"""By monotonicity some optimal Φ obeys Φ[i+1] = S(Φ[i]), so the sweep seeks Φ[0] alone."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._lagrangians.power import Power
from ..._model.problem import Problem
from ..._programs.program import Program
from ..._results import certificate
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.threads import serial_blas
from ..base import Outcome, marching_refusal, refuse_options
from ..monitor import Monitor
from .barrier import barrier_steps
from .coarse import coarser, refined
from .marches import Marches
from .multipliers import multiplier_steps
from .objective import ReducedDual

_MAX_CELLS = 150_000_000  # about 5 GB of results in 2-D
_ITERATIONS = {1: 1000, 2: 3000, 3: 3000}
_COARSE_TOL, _COARSE_ITERATIONS = 1e-3, 150
_BEFORE_BARRIER = 500
_FACTORABLE_NODES = {2: 5000, 3: 2000}


class Sweep:
    name = "sweep"

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        return marching_refusal(problem, modelled)

    def max_cells(self, problem: Problem) -> int:
        return _MAX_CELLS

    def run(
        self,
        problem: Problem,
        program: Program | None,
        monitor: Monitor,
        options: Mapping[str, Any],
    ) -> Outcome:
        refuse_options(self.name, options, ())
        with serial_blas():  # its idle threads would spin on the cores that the marches need
            return _maximise(problem, monitor).outcome()


def _maximise(problem: Problem, monitor: Monitor) -> ReducedDual:
    scheme = certificate.certifiable(problem)
    assert scheme is not None
    start = np.zeros(problem.grid.size)
    if (coarse := coarser(problem, scheme)) is not None:
        budget = min(monitor.max_iter or _COARSE_ITERATIONS, _COARSE_ITERATIONS)
        rough = Monitor("", max(monitor.tol, _COARSE_TOL), budget, monitor.seconds_left)
        start = refined(_maximise(coarse, rough).start, coarse.grid, problem.grid)
    dual = ReducedDual(_marches(problem, scheme), start)
    clamp_flux = np.zeros(problem.grid.ndim * problem.grid.size)
    for clamp_flux in _steps(dual, monitor):  # noqa: B007
        monitor.show(dual.gap)
        if dual.gap <= monitor.tol:
            return dual
        if monitor.exhausted(_ITERATIONS[problem.grid.ndim]):
            break
        monitor.iterations += 1
    dual.update_bounds([clamp_flux])
    return dual


def _steps(dual: ReducedDual, monitor: Monitor) -> Iterator[Array]:
    grid, tol = dual.problem.grid, monitor.tol
    barrier = barrier_steps(dual, monitor.exhausted)
    if grid.ndim == 1:
        return barrier
    if grid.size > _FACTORABLE_NODES[grid.ndim]:
        return multiplier_steps(dual, tol)
    first = itertools.islice(multiplier_steps(dual, tol), _BEFORE_BARRIER)
    return itertools.chain(first, itertools.islice(barrier, _ITERATIONS[1]))


def _marches(problem: Problem, scheme: HamiltonJacobi) -> Marches:
    # The kernels do not cut velocities, so ε must cover them with no tolerance.
    top = getattr(scheme, "top_speeds", scheme.speeds)
    if type(scheme.lagrangian) is not Power or (scheme.speeds > top * (1 + 1e-12)).any():
        return Marches(problem, scheme)
    from .compiled import CompiledMarches  # Numba is slow to import

    return CompiledMarches(problem, scheme)
