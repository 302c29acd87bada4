"""`static`: bounds on the exact cost between two masses, with no time stepping."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry.grid import Grid, has_walls
from ..._lagrangians.base import Lagrangian
from ..._model.model import Feature
from ..._model.problem import QUADRATIC, Problem, checked_arguments, model_of
from ..._results.solution import Solution, check_solution, frames_of
from ..._solvers.monitor import Monitor
from ..._support import checks
from ..._support.checks import Array
from ..._support.errors import ConvergenceWarning, warn
from .bounds import Bounds
from .cells import cell_bounds
from .line import line_bounds
from .line_cells import line_cell_bounds
from .nodes import node_bounds, node_costs
from .result import Static
from .table import checked_lagrangian

BETWEEN = ("nodes", "cells")
_ROUNDING = 1e-10  # the simplex would not narrow a gap this small that the quantiles leave


def static(
    mu: ArrayLike | Solution | None = None,
    nu: ArrayLike | None = None,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    between: str = "nodes",
    tol: float = 1e-3,
    time_limit: float | None = None,
    progress: bool | None = None,
    solution: Solution | None = None,
) -> Static:
    """Bracket the least Σ plan(x, y)·L(y − x) over plans from `mu` to `nu`.

    Args:
        mu, nu: Arrays of one shape, of non-negative masses. Each is divided by its own total.
        lagrangian: The cost of motion L.
        grid: By default a box whose longest side is 1. On a sphere, mass moves along great
            circles, and L must depend on the speed alone.
        between: With "nodes", the masses are points at the nodes, as in POT's `emd2`. With
            "cells", they are densities that are constant on each cell, and the bounds are on the
            continuous cost.
        tol: The relative gap to reach.
        time_limit: When to give up, in seconds. The bounds and the plan are still valid, with
            `converged=False`, and a `ConvergenceWarning` is issued.
        progress: Whether to show a bar. By default long runs do, in a terminal or notebook.
        solution: In place of the first four, as in `static(solution)`: one of plain transport
            with no added terms. The bounds hold whatever its scheme or accuracy.
    """
    options: dict[str, Any] = dict(
        between=between, tol=tol, time_limit=time_limit, progress=progress
    )
    if solution is None and isinstance(mu, Solution):
        solution, mu = mu, None
    if solution is None:
        result, shortfall = _solved(*_checked(mu, nu, grid), lagrangian, None, **options)
    elif mu is None and nu is None and grid is None and lagrangian is QUADRATIC:
        result, shortfall = of_solution(solution, **options)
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


def of_solution(solution: Solution, **options: Any) -> tuple[Static, str | None]:
    check_plain(solution)
    problem, guess = solution.problem, -first_potential(solution)
    return _solved(problem.mu, problem.nu, problem.grid, problem.lagrangian, guess, **options)


def between_nodes(
    mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian, guess: Array | None, **limits: Any
) -> tuple[Static, str | None]:
    """The result for masses that sum to 1, and why it did not converge if it did not."""
    return _solved(mu, nu, grid, lagrangian, guess, **limits)


def _solved(
    mu: Array,
    nu: Array,
    grid: Grid,
    lagrangian: Lagrangian,
    guess: Array | None,
    *,
    between: str = "nodes",
    tol: float,
    time_limit: float | None = None,
    progress: bool | None = False,
) -> tuple[Static, str | None]:
    if not isinstance(between, str) or between not in BETWEEN:
        raise ValueError(
            f"between must be 'nodes', for points, or 'cells', for densities, not {between!r}."
        )
    if between == "cells" and grid.latitude is not None:
        raise ValueError(
            "between='cells' needs a flat grid: its bounds move each cell as a whole, and cells on "
            "a sphere differ in shape. Use between='nodes', or transport."
        )
    current = checked_lagrangian(lagrangian, grid)
    checks.positive("tol", tol)
    if time_limit is not None:
        checks.positive("time_limit", time_limit, allow_inf=True)
    usable = guess if guess is not None and np.abs(guess).max() < 1e100 else None
    with Monitor("static", tol, None, time_limit, progress) as monitor:
        bounds = _bounds(mu, nu, grid, current, usable, between, monitor)
        monitor.show(bounds.gap)
    result = Static(
        value=bounds.upper,
        distance=lagrangian.distance(bounds.upper),
        lower=min(bounds.lower, bounds.upper),
        upper=bounds.upper,
        gap=bounds.gap,
        converged=bool(bounds.gap <= tol),
        potentials=bounds.potentials,
        plan=bounds.plan.matrix(grid.size),
        grid=grid,
        lagrangian=lagrangian,
        seconds=monitor.seconds,
        between=between,
        _masses=(mu.copy(), nu.copy()),
        _frozen=current,
    )
    return result, None if result.converged else _shortfall(bounds, monitor)


def _bounds(
    mu: Array,
    nu: Array,
    grid: Grid,
    lagrangian: Lagrangian,
    guess: Array | None,
    between: str,
    monitor: Monitor,
) -> Bounds:
    if between == "cells" and grid.ndim > 1:
        return cell_bounds(mu, nu, grid, lagrangian, monitor)
    nodes = line_bounds(mu, nu, grid, lagrangian) if grid.ndim == 1 else None
    if nodes is None or (between == "nodes" and nodes.gap > max(monitor.tol, _ROUNDING)):
        nodes = node_bounds(mu, nu, node_costs(grid, lagrangian), guess, monitor.tol, monitor)
    if between == "cells":
        return line_cell_bounds(mu, nu, grid, lagrangian, nodes, monitor)
    return nodes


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
    if features := [each for each in model_of(problem).features if each is not Feature.SPHERE]:
        _refuse([feature.value for feature in features], caller, remedy)


def _refuse(features: Iterable[str], caller: str, remedy: str) -> None:
    raise ValueError(
        f"{caller} cannot take {' or '.join(features)}: it carries all of mu to a given nu, "
        f"and prices each move by its two ends alone, whatever happens on the way. {remedy}"
    )


def _shortfall(bounds: Bounds, monitor: Monitor) -> str:
    if monitor.seconds_left <= 0:
        cause, remedy = "ran out of time", "Raise time_limit, or raise tol"
    elif bounds.out_of_room:
        cause, remedy = "had no memory to split the cells further,", "Raise tol"
    else:
        cause, remedy = "could gain no more", "Raise tol"
    return (
        f"static {cause} at a gap of {bounds.gap:.1e}, with tol={monitor.tol:g}. "
        f"The bounds still hold. {remedy}."
    )
