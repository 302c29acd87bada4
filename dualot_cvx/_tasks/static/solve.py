"""`static`: bounds on the exact cost between two masses, with no time stepping."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.grid import Grid, has_walls
from ..._lagrangians.base import Lagrangian
from ..._model.problem import QUADRATIC, Problem, checked_arguments, model_of
from ..._results.solution import Solution, check_solution, frames_of
from ..._solvers.monitor import Monitor
from ..._support import checks
from ..._support.checks import Array
from ..._support.errors import ConvergenceWarning, warn
from .bracket import Bracket
from .costs import Costs
from .ladder import climb
from .plans import Plan
from .result import Static
from .table import offset_costs

_STRAY = 1e-13  # this much mass on forbidden moves is rounding, and is dropped
_FINES = 1e3 ** np.arange(1, 6)  # in ranges of the finite costs; the last outweighs _STRAY


def static(
    mu: ArrayLike | Solution | None = None,
    nu: ArrayLike | None = None,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    tol: float = 1e-3,
    time_limit: float | None = None,
    progress: bool | None = None,
    solution: Solution | None = None,
) -> Static:
    """Bracket the least Σ plan(x, y)·L(y − x) over plans from `mu` to `nu`.

    The masses are points at the nodes, as in POT's `emd2`.

    Args:
        mu, nu: Arrays of one shape, of non-negative masses. Each is divided by its own total.
        lagrangian: The cost of motion L.
        grid: By default a box whose longest side is 1.
        tol: The relative gap to reach.
        time_limit: When to give up, in seconds. The bounds and the plan are still valid, with
            `converged=False`, and a `ConvergenceWarning` is issued.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        solution: In place of the first four, as in `static(solution)`: one of plain transport
            with no added terms. The bounds hold whatever its scheme or accuracy.
    """
    limits: dict[str, Any] = {"tol": tol, "time_limit": time_limit, "progress": progress}
    if solution is None and isinstance(mu, Solution):
        solution, mu = mu, None
    if solution is None:
        result, shortfall = between_nodes(*_checked(mu, nu, grid), lagrangian, None, **limits)
    elif mu is None and nu is None and grid is None and lagrangian is QUADRATIC:
        result, shortfall = of_solution(solution, **limits)
    else:
        raise TypeError(
            "solution brings its own mu, nu, lagrangian and grid, so static takes none of them "
            "beside it. Call static(solution), or static(mu, nu, lagrangian=..., grid=...)."
        )
    if shortfall:
        warn(shortfall, ConvergenceWarning)
    return result


def _checked(mu: Any, nu: Any, grid: Grid | None) -> tuple[Array, Array, Grid]:
    if mu is None or nu is None:
        raise TypeError(
            f"{'mu' if mu is None else 'nu'} is missing: static needs two arrays of masses, or a "
            "Solution. Call static(mu, nu), or static(transport(mu, nu))."
        )
    given = checked_arguments(mu=mu, nu=nu, grid=grid, boundary="box")
    if has_walls(given["grid"]):
        _refuse(["walls"], "static", "Use transport, whose paths go round them.")
    return given["mu"], given["nu"], given["grid"]


def of_solution(solution: Solution, **limits: Any) -> tuple[Static, str | None]:
    check_plain(solution)
    problem, guess = solution.problem, -first_potential(solution)
    return between_nodes(problem.mu, problem.nu, problem.grid, problem.lagrangian, guess, **limits)


def between_nodes(
    mu: Array,
    nu: Array,
    grid: Grid,
    lagrangian: Lagrangian,
    guess: Array | None,
    *,
    tol: float,
    time_limit: float | None = None,
    progress: bool | None = False,
) -> tuple[Static, str | None]:
    """The result for masses that sum to 1, and why it did not converge if it did not."""
    checks.positive("tol", tol)
    if time_limit is not None:
        checks.positive("time_limit", time_limit, allow_inf=True)
    with Monitor("static", tol, None, time_limit, progress) as monitor:
        costs = Costs(offset_costs(grid, lagrangian))
        usable = guess if guess is not None and np.abs(guess).max() < 1e100 else None
        bracket, plan, forbidden = _with_fines(mu, nu, costs, usable, monitor)
        upper = plan.cost(costs)
        gap = 0.0 if forbidden else bracket.gap_to(upper)
        f, g = bracket.potentials()
        monitor.show(gap)
    result = Static(
        value=upper,
        distance=lagrangian.distance(upper),
        lower=upper if forbidden else min(bracket.lower, upper),
        upper=upper,
        gap=gap,
        converged=bool(gap <= tol),
        potentials=(f, g),
        plan=plan.matrix(costs.size),
        grid=grid,
        lagrangian=lagrangian,
        seconds=monitor.seconds,
        _masses=(mu.copy(), nu.copy()),
    )
    return result, None if result.converged else _shortfall(gap, monitor)


def first_potential(solution: Solution) -> Array:
    return frames_of(solution, "potential")[0]


def check_plain(solution: Solution) -> None:
    check_solution(solution, "Call static(transport(mu, nu)).")
    check_plain_problem(solution.problem, "static", "Use solution.value, the cost of the path.")
    if solution.added_cost:
        raise ValueError(
            "solution has added costs, but the static problem prices only where mass starts and "
            "ends, not its path. Use solution.value, or solve again without them."
        )


def check_plain_problem(problem: Problem, caller: str, remedy: str) -> None:
    if features := model_of(problem).features:
        _refuse([feature.value for feature in features], caller, remedy)


def _refuse(features: Iterable[str], caller: str, remedy: str) -> None:
    raise ValueError(
        f"{caller} cannot take {' or '.join(features)}: it carries all of mu to a given nu, "
        f"and prices each move by L(y − x) alone, whatever lies on the way. {remedy}"
    )


def _with_fines(
    mu: Array, nu: Array, costs: Costs, guess: Array | None, monitor: Monitor
) -> tuple[Bracket, Plan, bool]:
    """Bounds, the plan, and whether every plan is proved to need a forbidden move.

    A forbidden move is allowed at a fine, which keeps lower bounds true. The fine rises until the
    plan avoids it, or the lower bound passes what any plan of allowed moves could cost.
    """
    allowed = costs.table[costs.table < 1e200]
    if allowed.size == costs.table.size:
        bracket = climb(mu, nu, costs, guess, monitor.tol, monitor)
        return bracket, bracket.plan, False
    dearest, spread = (allowed.max(), np.ptp(allowed) or 1.0) if allowed.size else (0.0, 1.0)
    tol = monitor.tol
    for fine in _FINES:
        fined = Costs(np.minimum(costs.table, dearest + fine * spread))
        bracket = climb(mu, nu, fined, guess, tol, monitor, dearest + spread)
        plan = bracket.plan
        stray = costs.between(plan.sources, plan.targets) > dearest
        if plan.masses[stray].sum() <= _STRAY:
            return bracket, plan.part(~stray), False
        if bracket.lower > dearest + spread:
            return bracket, plan, plan.cost(costs) == math.inf
        if monitor.seconds_left <= 0:
            break
        tol = min(tol, 1e-6)
    return bracket, plan, False


def _shortfall(gap: float, monitor: Monitor) -> str:
    if monitor.seconds_left <= 0:
        cause, remedy = "ran out of time", "Raise time_limit, or raise tol"
    else:
        cause, remedy = "could gain no more", "Raise tol"
    return (
        f"static {cause} at a gap of {gap:.1e}, with tol={monitor.tol:g}. "
        f"The bounds still hold. {remedy}."
    )
