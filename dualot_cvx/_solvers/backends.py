"""Drive a conic solver on a standard form, under a monitor.

Clarabel and SCS are called directly, since through CVXPY they show no progress, mishandle Ctrl-C
and drop their last iterate when they stop early. Each backend yields ever better points.
"""

import contextlib
import itertools
import signal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import scs

from .._programs.draft import Draft
from .._support import checks
from .._support.checks import Array
from .._support.cones import StandardForm, clarabel_cones, clarabel_rows, membership, scs_cones
from .._support.errors import SolverError, hushed
from .._support.threads import clarabel_threads
from .interrupts import interruptibly, reraising
from .monitor import Monitor

_CLARABEL_ITERATIONS = 200
_LARGE_CELLS = 10_000
_QDLDL_ROWS = 100_000  # in 1-D, the simpler factorisation is the faster one up to here
_QDLDL_FILL = 35  # and otherwise up to this many entries of faer's factor for each row
_PATIENCE = 8  # iterations without progress, once only the last digits are left
_SCS_ITERATIONS = 20_000
_SCS_BATCH = 250
_SCS_INTERRUPTED = -5


@dataclass(frozen=True)
class Point:
    """Variables, multipliers and slacks; or a ray, if the status says there is no solution."""

    x: Array
    y: Array
    s: Array
    status: str


@dataclass(frozen=True, kw_only=True)
class Request:
    draft: Draft
    form: StandardForm
    monitor: Monitor
    options: Mapping[str, Any]
    retry: int

    @property
    def rich(self) -> bool:
        """Whether the program is more than plain transport."""
        return self.draft.modelled or bool(self.draft.model.features)


def _clarabel_settings(request: Request) -> dict[str, Any]:
    draft, monitor, retry = request.draft, request.monitor, request.retry
    d, rich = draft.model.scheme.grid.ndim, request.rich
    # The certified gap can be far above the solver's, and the last digits take few iterations.
    slow = draft.modelled or draft.model.scheme.cells > _LARGE_CELLS
    accuracy = min(1e-10 if retry else 1e-8 if slow else 1e-9, 1e-3 * monitor.tol)
    # A 1-D dual is best nearly unregularised. Where that fails, the default fails differently.
    weak = d == 1 and draft.maximise and retry % 2 == 0
    # Exponential cones jam an iterate that comes too near their edge.
    jams = rich and any(cone.kind in ("exp", "pow") for cone in request.form.cones)
    return {
        "verbose": False,
        "max_iter": min(monitor.iterations_left(10**6), monitor.max_iter or _CLARABEL_ITERATIONS),
        "direct_solve_method": "qdldl" if d == 1 and len(request.form.b) < _QDLDL_ROWS else "faer",
        "max_threads": 1 if d == 1 else clarabel_threads(),
        "max_step_fraction": (0.9, 0.8)[retry % 2] if jams else 0.99,
        "iterative_refinement_enable": rich or retry > 0,
        "iterative_refinement_reltol": 1e-13 if retry else 1e-10,
        "iterative_refinement_abstol": 1e-12 if retry else 1e-10,
        "static_regularization_constant": 1e-11 if weak else 1e-8,
        "tol_feas": accuracy,
        "tol_gap_abs": accuracy,
        "tol_gap_rel": accuracy,
    }


def run_clarabel(request: Request) -> Iterator[Point]:
    form, monitor, chosen = request.form, request.monitor, _clarabel_settings(request)
    accuracy = chosen["tol_feas"]
    rows = clarabel_rows(form.cones)
    solver = _clarabel(form, rows, {**chosen, **request.options})
    factor = solver.get_info().linsolver
    if request.rich and factor.name == "faer" and factor.nnzL < _QDLDL_FILL * len(rows):
        solver = _clarabel(
            form, rows, {**chosen, "direct_solve_method": "qdldl", **request.options}
        )
    before = monitor.iterations
    errors: list[float] = []

    def should_stop(info: Any) -> bool:
        monitor.iterations = before + info.iterations
        errors.append(max(info.gap_rel, info.res_primal, info.res_dual))
        monitor.show(errors[-1], accuracy)
        earlier = min(errors[:-_PATIENCE], default=np.inf)
        stalled = earlier < 1000 * accuracy and earlier / 2 < errors[-1] < 2 * min(errors)
        # Only the slacks are off, and they have begun to drift.
        drifting = max(info.gap_rel, info.res_dual) < accuracy and errors[-1] > 2 * min(errors)
        return monitor.seconds_left <= 0 or stalled or (drifting and request.draft.modelled)

    with reraising(should_stop) as callback:
        solver.set_termination_callback(callback)
        result = solver.solve()
    monitor.iterations = before + result.iterations
    y, s = (np.array(vector)[np.argsort(rows)] for vector in (result.z, result.s))
    yield Point(np.array(result.x), y, s, str(result.status))


def _clarabel(form: StandardForm, rows: Any, chosen: Mapping[str, Any]) -> Any:
    data = sp.triu(form.P, format="csc"), form.c, form.A[rows].sorted_indices(), form.b[rows]
    settings, cones = clarabel.DefaultSettings(), clarabel_cones(form.cones)
    try:
        for name, value in chosen.items():
            setattr(settings, name, value)
        return clarabel.DefaultSolver(*data, cones, settings)
    except Exception as error:
        # Clarabel raises the bare class for a bad value. Others come from a signal's handler.
        if type(error) not in (Exception, AttributeError, OverflowError, TypeError, ValueError):
            raise
        raise ValueError(f"solver_options were refused by Clarabel: {error}") from error


def run_scs(request: Request) -> Iterator[Point]:
    form, monitor = request.form, request.monitor
    options = dict(request.options)
    allowed = options.pop("max_iters", monitor.max_iter or _SCS_ITERATIONS)
    allowed = checks.count("solver_options['max_iters']", allowed)
    allowed = min(allowed, monitor.iterations_left(10**9))
    if "eps" in options:  # CVXPY's shorthand
        options["eps_abs"] = options["eps_rel"] = options.pop("eps")
    fixed_scale = {"scale": 1.0, "adaptive_scale": False} if request.draft.maximise else {}
    settings = {"verbose": False, "eps_abs": 1e-12, "eps_rel": 1e-12, **fixed_scale, **options}
    if monitor.seconds_left < np.inf:
        settings["time_limit_secs"] = max(monitor.seconds_left / 4, 1e-3)
    data = {"A": sp.csc_matrix(form.A), "b": form.b, "c": form.c}
    if form.P.nnz:
        data["P"] = sp.csc_matrix(sp.triu(form.P))
    solver, batch = None, 0
    start: dict[str, Array] = {}
    while allowed > 0:
        if solver is None or allowed < batch:
            batch = int(min(_SCS_BATCH, allowed))
            try:
                solver = interruptibly(
                    scs.SCS, data, scs_cones(form.cones), max_iters=batch, **settings
                )
            except (TypeError, ValueError) as error:
                raise ValueError(f"solver_options were refused by SCS: {error}") from error
        result = interruptibly(solver.solve, warm_start=bool(start), **start)
        info = result["info"]
        if info["status_val"] == _SCS_INTERRUPTED:  # before the handler was taken back
            signal.raise_signal(signal.SIGINT)
            continue
        monitor.iterations += info["iter"]
        allowed -= max(info["iter"], 1)
        yield Point(result["x"], result["y"], result["s"], info["status"])
        if info["status_val"] in (1, -1, -2) or monitor.seconds_left <= 0:
            return
        start = {name: result[name] for name in "xys"}
        if not all(np.isfinite(vector).all() for vector in start.values()):
            start = {}


def run_through_cvxpy(name: str, request: Request) -> Iterator[Point]:
    """Any other solver gets the standard form as a CVXPY problem."""
    form, monitor = request.form, request.monitor
    x, s = cp.Variable(len(form.c)), cp.Variable(len(form.b))
    constraints, row = [form.A @ x + s == form.b], 0
    for cone, run in itertools.groupby(form.cones):
        end = row + cone.size * len(list(run))
        constraints.append(membership(cone, cp.reshape(s[row:end], (cone.size, -1), order="F")))
        row = end
    problem = cp.Problem(cp.Minimize(form.c @ x), constraints)
    options = {**_limits(name, monitor), **request.options}
    with hushed(UserWarning):  # accuracy is judged by recomputing
        try:
            problem.get_problem_data(name.upper())
        except cp.SolverError as error:
            raise SolverError(f"{name} failed: {error} Try solver='clarabel'.") from error
        with contextlib.suppress(cp.SolverError):  # how some report that they hit their limit
            problem.solve(solver=name.upper(), **options)
    if problem.status is None:
        monitor.iterations += options.get("max_iters", 0)
    else:
        monitor.iterations += problem.solver_stats.num_iters or 0
    values = [
        np.full(size, np.nan) if value is None else value
        for value, size in (
            (x.value, x.size),
            (constraints[0].dual_value, s.size),
            (s.value, s.size),
        )
    ]
    yield Point(values[0], values[1], values[2], problem.status or "failed")


def _limits(name: str, monitor: Monitor) -> dict[str, Any]:
    """`max_iter` and `time_limit` under the solver's own names."""
    iterations = {"ecos": "max_iters", "cvxopt": "max_iters", "qoco": "max_iters"}
    seconds = {"gurobi": "TimeLimit", "copt": "TimeLimit"}
    limits = {}
    for argument, value, names in (
        ("max_iter", monitor.max_iter and monitor.iterations_left(0), iterations),
        ("time_limit", monitor.seconds_left < np.inf and max(monitor.seconds_left, 1e-3), seconds),
    ):
        if value and name not in names:
            raise ValueError(
                f"{argument} cannot be passed on to {name}. Set that solver's own limit in "
                "solver_options, or use solver='clarabel'."
            )
        if value:
            limits[names[name]] = value
    return limits
