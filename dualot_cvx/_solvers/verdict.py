"""What a conic solver's points are worth. Its own status is never believed."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._marches.stepper import per_mass
from .._model.flow import Flow
from .._model.model import Model
from .._programs.draft import READING, Draft, copy_prices
from .._programs.statement import Estimate
from .._results import certificate
from .._results.certificate import FlowPath, LowerBound, UpperBound
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .._support.cones import StandardForm, nearest_slack
from .._support.errors import InfeasibleError, SolverError
from .backends import Point, Request, run_clarabel
from .base import Outcome, certified

_UNUSABLE = 1e-2


class Record:
    """The best of the points so far."""

    def __init__(self, certify: bool) -> None:
        self._certify = certify
        self.best: Outcome | None = None
        self.error = math.inf
        self._closest: tuple[float, list[Estimate], Callable[[], None]] | None = None

    def judge(self, request: Request, point: Point) -> None:
        draft, model, tol = request.draft, request.draft.model, request.monitor.tol
        if not all(np.isfinite(vector).all() for vector in (point.x, point.y, point.s)):
            if self.best is not None or not request.monitor.exhausted():
                return
            # Some solvers keep their iterate to themselves at a limit. Any point gives bounds.
            point = Point(np.zeros(len(point.x)), zero := np.zeros(len(point.y)), zero, "limit")
        marched = self._certify and not draft.modelled and certificate.certifiable(model)
        with READING:
            estimates = _stored(request, point)
            outcome = None if marched else _recomputed(draft, estimates, request.form, point)
        outcome = outcome or _certified(model, estimates)
        if self._closest is None or outcome.error(model) < self._closest[0]:
            self._closest = outcome.error(model), estimates, partial(_restore, request, point)
        self.best = outcome if self.best is None else self.best.improved(outcome, model, tol)
        self.error = self.best.error(model)

    def conclusion(
        self, name: str, request: Request, point: Point
    ) -> tuple[Outcome, list[Estimate]]:
        """The best outcome and the closest estimate, unless the last `point` left none of use."""
        doubt = _doubt(request.draft)
        suspect = doubt is not None and not request.monitor.exhausted()
        if self.best and self._closest and not (suspect and self.best.residual > _UNUSABLE):
            if self.error > request.monitor.tol:
                self._closest[2]()
            return self.best, self._closest[1]
        if suspect:
            relaxed = replace(request, form=_linear_part(request.form), options={})
            raise_if_unsolvable(relaxed, next(run_clarabel(relaxed)))
        raise SolverError(
            f"{name} returned nothing usable, with the status {point.status!r}. "
            + (f"The model may have no solution. {doubt}" if doubt else "Try another solver.")
        )


def raise_if_unsolvable(request: Request, point: Point) -> None:
    """Believe a claim of infeasibility only if the model allows it and the ray proves it."""
    doubt, status, form = _doubt(request.draft), point.status.lower(), request.form
    if doubt is None or not ("infeasible" in status or "unbounded" in status):
        return
    unbounded = "unbounded" in status or "dualinfeasible" in status
    gain = -(form.c @ point.x if unbounded else form.b @ point.y)
    defects = [form.A @ point.x + point.s, form.P @ point.x] if unbounded else [form.A.T @ point.y]
    # Through CVXPY there is no ray to check.
    if np.isnan(gain) or np.abs(np.concatenate(defects)).max() <= 1e-4 * gain:
        finding = "its cost is unbounded" if unbounded else "it is infeasible"
        raise InfeasibleError(
            f"The model has no solution: {finding} (status {point.status!r}). {doubt}"
        )


def _restore(request: Request, point: Point) -> None:
    with READING:
        _stored(request, point)


def _stored(request: Request, point: Point) -> list[Estimate]:
    """Fill in the variables, and the prices of the user's constraints in the units of the cost."""
    draft = request.draft
    request.form.store(point.x, point.y)
    for constraint in {each.id: each for each in draft.constraints}.values():
        copy_prices(constraint, constraint, draft.statement.objective_unit)
    return draft.statement.estimates()


def _certified(model: Model, estimates: list[Estimate]) -> Outcome:
    controls = [
        per_mass(each.flux, np.maximum(each.mass[1:], 1e-30)).swapaxes(0, 1) for each in estimates
    ]
    centre = None
    if model.inward:
        nodes, centre = model.scheme.differences, np.maximum(estimates[-1].mass[0], 1e-300)
        centre *= (nodes.totals(model.flows[0].mu) / nodes.totals(centre))[nodes.regions]
    prices, clamp_fluxes = zip(*((each.prices, each.clamp_flux) for each in estimates), strict=True)
    return certified(model, prices, controls, clamp_fluxes, centre)


def _recomputed(
    draft: Draft, estimates: list[Estimate], form: StandardForm, point: Point
) -> Outcome:
    """Objectives and residuals from the cone program itself, where marching proves nothing."""
    model, stated, x, y = draft.model, draft.statement, point.x, point.y
    unit, sign = stated.objective_unit / model.total, -1 if draft.maximise else 1
    square = x @ (form.P @ x) / 2
    in_cones = sign * unit * (form.offset + form.c @ x + square)
    other = sign * unit * (form.offset - form.b @ y - square)
    with np.errstate(all="ignore"):
        own, plain = (float(cost.value) / model.total for cost in (draft.cost, stated.cost))
    own = own if math.isfinite(own) else in_cones  # rounding can leave a logarithm's domain
    lower, upper = (own, other) if draft.maximise else (other, own)

    # A solver's own slacks drift in large cones, long after x and y have settled.
    slack = nearest_slack(form.cones, form.b - form.A @ x, point.s)
    primal_residual, dual_residual = form.A @ x + slack - form.b, form.P @ x + form.A.T @ y + form.c
    scale = max(abs(own), abs(plain), model.negligible_cost)
    residual = max(
        np.abs(primal_residual).max() / max(1.0, np.abs(form.b).max(), np.abs(slack).max()),
        np.abs(dual_residual).max() / max(np.abs(form.c).max(), np.abs(y).max(), 1e-300),
        unit * (abs(y @ primal_residual) + abs(x @ dual_residual)) / scale,
        draft.violation(),
    )
    # With no closed forms this takes conic solves, so it waits until the answer is close.
    shift = stated.cone_error() if residual < _UNUSABLE else 0.0
    residual = max(residual, abs(shift) / scale)
    shift = shift if residual < _UNUSABLE else 0.0

    paths, added = [], own - plain
    for flow, estimate in zip(model.flows, estimates, strict=True):
        mass = np.maximum(estimate.mass, 0)
        # Growth changes the totals, and so may terms added to the dual, which alter the flow's law.
        if not (flow.growth or (draft.maximise and draft.modelled)):
            residual = max(residual, np.abs(mass[1:].sum(axis=1) - 1).max())
            mass /= np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
        paths.append(_path(draft, flow, estimate, mass))
        for term in (term for term in flow.priced if term.is_added_cost):
            added += flow.weight * term.cost(mass[term.frames].reshape(term.shape))
    return Outcome(
        LowerBound(lower + shift, [estimate.potential for estimate in estimates]),
        UpperBound(value=upper + shift, paths=paths, added=added),
        certified=False,
        residual=float(np.nan_to_num(residual, nan=np.inf)),
    )


def _path(draft: Draft, flow: Flow, estimate: Estimate, mass: Array) -> FlowPath:
    made, moves = (
        None,
        isinstance(flow.scheme, HamiltonJacobi) and not flow.scheme.keeps_mass_at_rest,
    )
    if flow.growth and draft.maximise:
        made = flow.growth.made(estimate.potential[:-1], mass[:-1])
    elif flow.growth:
        made = -estimate.added_rows.reshape(mass.shape)[:-1]
    return FlowPath(
        mass=mass,
        momentum=np.ascontiguousarray(flow.scheme.net(estimate.flux).swapaxes(0, 1)),
        made=made,
        clamp_flux=estimate.clamp_flux,
        fades=not (draft.modelled or moves),
    )


def _linear_part(form: StandardForm) -> StandardForm:
    """The linear constraints alone, whose infeasibility is far easier to prove."""
    cones = [cone for cone in form.cones if cone.kind in ("zero", "nonneg")]
    rows = sum(cone.size for cone in cones)
    return replace(form, P=0 * form.P, c=0 * form.c, A=form.A[:rows], b=form.b[:rows], cones=cones)


def _doubt(draft: Draft) -> str | None:
    """Why the program might have no solution. A finite clamp alone guarantees one."""
    if draft.modelled:
        return (
            "Check that mu and nu obey the added constraints and that a way between them is open. "
            "Then loosen the constraints, bound the added costs, or add steps."
        )
    if draft.model.capped:
        return "Check that the cap leaves a way open. Then raise it, or add steps."
    if draft.model.scheme.clamp < np.inf or draft.model.flows[0].mu is None:
        return None
    return (
        "With no clamp flux, this scheme may have no path from mu to nu. Add steps, or use "
        "scheme='viscosity' or 'upwind' with the default clamp."
    )
