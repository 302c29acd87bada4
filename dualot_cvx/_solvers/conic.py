"""Solve a CVXPY program with a conic solver, judge the answer, and rescale if it is poor."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._lagrangians import ranges
from .._model.model import Model
from .._model.problem import Problem, model_of
from .._model.terms.growth import mass_before
from .._programs.program import Program, primal
from .._programs.statement import Estimate
from .._results import certificate
from .._results.certificate import LowerBound, UpperBound, per_mass
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .._support.cones import StandardForm, standard_form
from .._support.errors import InfeasibleError, SolverError
from .backends import Point, Request, run_clarabel, run_scs, run_through_cvxpy
from .base import Outcome, Task, certified
from .monitor import Monitor

_MAX_CELLS = {1: 300_000, 2: 120_000, 3: 25_000}  # several minutes each
_RETRIES = (1.3, 0.8, 2.0)  # multiples of the speed seen in the best answer so far
_LARGE_CELLS = 10_000
_UNUSABLE = 1e-2


@dataclass(frozen=True)
class Conic:
    name: str

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        return None

    def max_cells(self, problem: Problem) -> int:
        return _MAX_CELLS[problem.grid.ndim]

    def run(self, task: Task) -> Outcome:
        program = task.program or primal(task.problem, max_cells=task.model.scheme.cells)
        return self.run_program(program, task.monitor, task.options)[0]

    def run_program(
        self,
        program: Program,
        monitor: Monitor,
        options: Mapping[str, Any],
        *,
        certify: bool = True,
    ) -> tuple[Outcome, Estimate]:
        """The best outcome of all attempts, and the raw answer that came closest by itself."""
        problem, retries = program.problem, iter(() if self.name == "scs" else _RETRIES)
        model = model_of(problem)
        scheme = certificate.certifiable(model) if certify and not program._modelled else None
        best: Outcome | None = None
        closest, least_error = None, np.inf
        thin, dual = problem.grid.ndim == 1, program._statement.maximise
        large = model.scheme.cells > _LARGE_CELLS
        for attempt in itertools.count():
            form = standard_form(program.cvxpy, for_scs=self.name == "scs")
            request = Request(form, monitor, options, program._modelled, thin, dual, large, attempt)
            for point in self._backend()(request):
                _raise_if_unsolvable(program, form, point)
                if not all(np.isfinite(vector).all() for vector in (point.x, point.y, point.s)):
                    continue
                form.store(point.x, point.y)
                estimate = program._statement.estimate()
                outcome = (
                    _certified(model, estimate)
                    if scheme
                    else _recomputed(program, estimate, form, point)
                )
                if closest is None or outcome.error(model) < least_error:
                    closest, least_error = estimate, outcome.error(model)
                best = outcome if best is None else best.improved(outcome, model)
                monitor.show(best.error(model))
                if best.error(model) <= monitor.tol:
                    return best, closest
            factor = next(retries, None)
            if factor is None or monitor.exhausted():
                break
            speed = _speed_seen(problem, best) or program._statement.units.speed
            speed = min(factor * speed, 30 * program._statement.units.speed)
            program = program._at_speed(speed, share_variables=program._modelled)
        if (
            best is None
            or closest is None
            or (_doubt(program) and best.residual > _UNUSABLE and not monitor.exhausted())
        ):
            if _doubt(program) and not monitor.exhausted():
                relaxed = replace(request, form=_linear_part(form), options={}, dual=False)
                _raise_if_unsolvable(program, relaxed.form, next(run_clarabel(relaxed)))
            advice = _doubt(program)
            raise SolverError(
                f"{self.name} returned nothing usable, with the status {point.status!r}. "
                + (f"The model may have no solution. {advice}" if advice else "Try another solver.")
            )
        return best, closest

    def _backend(self) -> Callable[[Request], Iterator[Point]]:
        direct = {"clarabel": run_clarabel, "scs": run_scs}
        return direct.get(self.name) or partial(run_through_cvxpy, self.name)


def _certified(model: Model, estimate: Estimate) -> Outcome:
    controls = per_mass(estimate.flux, np.maximum(estimate.mass[1:], 1e-30)).swapaxes(0, 1)
    return certified(model, estimate.prices, controls, estimate.clamp_flux)


def _recomputed(program: Program, estimate: Estimate, form: StandardForm, point: Point) -> Outcome:
    """Objectives and residuals from the cone program itself, where marching proves nothing."""
    model, stated = model_of(program.problem), program._statement
    x, y, s = point.x, point.y, point.s
    own, unit = float(program.cost.value) / model.total, stated.objective_unit / model.total
    gap = unit * float(form.c @ x + form.b @ y)
    lower, upper = (own, own + gap) if stated.maximise else (own - gap, own)

    primal_residual, dual_residual = form.A @ x + s - form.b, form.A.T @ y + form.c
    effect_on_cost = unit * (abs(y @ primal_residual) + abs(x @ dual_residual))
    scale = max(abs(own), model.negligible_cost)
    residual = max(
        np.abs(primal_residual).max() / max(1.0, np.abs(form.b).max(), np.abs(s).max()),
        np.abs(dual_residual).max() / max(np.abs(form.c).max(), np.abs(y).max()),
        effect_on_cost / scale,
    )
    # With no closed forms this takes conic solves, so it waits until the answer is close.
    shift = stated.rounding() if residual < _UNUSABLE else 0.0
    residual = max(residual, abs(shift) / scale)
    shift = shift if residual < _UNUSABLE else 0.0
    mass = np.maximum(estimate.mass, 0)
    made = None
    if model.growth:
        before = mass_before(estimate.potential[:-1], model.growth)
        made = mass[:-1] * (1 / np.maximum(before, 1e-300) - 1)
        if not stated.maximise:
            made = -estimate.terms_rows.reshape(mass.shape)[:-1] / mass.shape[1]
    elif not (stated.maximise and program._modelled):  # there, added terms change the flow's law
        residual = max(residual, np.abs(mass[1:].sum(axis=1) - 1).max())
        mass /= np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
    flow = UpperBound(
        value=upper + shift,
        mass=mass,
        momentum=np.ascontiguousarray(estimate.momentum.swapaxes(0, 1)),
        made=made,
        clamp_flux=estimate.clamp_flux,
        added=own - float(stated.cost.value) / model.total + _added(model, mass),
    )
    residual = float(np.nan_to_num(residual, nan=np.inf))
    return Outcome(LowerBound(lower + shift, estimate.potential), flow, False, residual)


def _added(model: Model, mass: Array) -> float:
    return sum(c.cost(mass[1:] if c.running else mass[0]) for c in model.charges if c.added)


def _speed_seen(problem: Problem, outcome: Outcome | None) -> float | None:
    """The speed at which the answer's cost is typical."""
    if outcome is None:
        return None
    cost = outcome.upper.value - outcome.upper.added
    if outcome.certified and outcome.lower.value > 0:
        cost = np.sqrt(cost * outcome.lower.value)
    travelled = ranges.norm(np.asarray(outcome.upper.momentum).swapaxes(0, 1)).sum() / problem.steps
    return max(problem.lagrangian.distance(cost) or 0.0, float(travelled))


def _raise_if_unsolvable(program: Program, form: StandardForm, point: Point) -> None:
    """Believe a claim of infeasibility only if the model allows it and the ray proves it."""
    doubt, status = _doubt(program), point.status.lower()
    if doubt is None or not ("infeasible" in status or "unbounded" in status):
        return
    unbounded = "unbounded" in status or "dualinfeasible" in status
    gain = -(form.c @ point.x if unbounded else form.b @ point.y)
    defect = np.abs(form.A @ point.x + point.s if unbounded else form.A.T @ point.y).max()
    if np.isnan(gain) or defect <= 1e-4 * gain:  # through CVXPY there is no ray to check
        finding = "its cost is unbounded" if unbounded else "it is infeasible"
        raise InfeasibleError(
            f"The model has no solution: {finding} (status {point.status!r}). {doubt}"
        )


def _linear_part(form: StandardForm) -> StandardForm:
    """The linear constraints alone, whose infeasibility is far easier to prove."""
    cones = [cone for cone in form.cones if cone.kind in ("zero", "nonneg")]
    rows = sum(cone.size for cone in cones)
    return replace(form, A=form.A[:rows], b=form.b[:rows], c=0 * form.c, cones=cones)


def _doubt(program: Program) -> str | None:
    """Why the program might have no solution. A finite clamp alone guarantees one."""
    scheme = model_of(program.problem).scheme
    if program._modelled:
        return (
            "Check that mu and nu obey the added constraints and that a way between them is open. "
            "Then loosen the constraints, bound the added costs, or add steps."
        )
    if isinstance(scheme, HamiltonJacobi) and scheme.clamp < np.inf:
        return None
    return (
        "With no clamp flux, this scheme may have no path from mu to nu. Add steps, or use "
        "scheme='viscosity' or 'upwind' with the default clamp."
    )
