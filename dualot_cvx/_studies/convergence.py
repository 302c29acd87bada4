"""How the discrete answer approaches the continuous one as the grid is refined."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._model.problem import Problem, model_of
from .._results.solution import Solution, came_from_transport, flow_at, frames_of
from .._solvers.choice import choose
from .._solvers.solve import solve
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular
from .._support.errors import AccuracyWarning, warn
from .._tasks.static.solve import static
from .._tasks.transport import transport
from .between import Between, Quantiles
from .case import Case
from .refinement import arguments_at, check_nodes, default_sizes, shape_at, size_of

_PROBLEM_OPTIONS = ("lagrangian", "scheme", "steps", "boundary")
_OWN_TERMS = "Terms that you add to a Program belong to its grid: solve each size yourself."


class _Row(NamedTuple):
    """What is kept of the solve at one size."""

    value: float
    gap: float
    converged: bool
    scheme: str
    errors: dict[str, float]  # along the path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence(Tabular):
    """The errors of one scheme on one case over a range of grids.

    Attributes:
        case, scheme: What was studied; `scheme` is its name. `case` is None for a solution.
        sizes: Nodes along the longest side, ascending.
        values, gaps: The discrete cost and its relative gap at each size.
        exact: The continuous cost. For a solution it comes from `static`, within `tol`, and is None
            where that cannot give it.
        errors: An array over the sizes for each of "cost", "velocity", "potential" and "mass"
            that is known.
        converged: Whether every solve converged.
    """

    case: Case | None
    scheme: str
    sizes: tuple[int, ...]
    values: Array
    gaps: Array
    exact: float | None
    errors: dict[str, Array]
    converged: bool

    @property
    def rates(self) -> dict[str, float]:
        """For each error, the α of the least-squares fit error ∝ N^−α."""
        return {name: _rate(self.sizes, errors) for name, errors in self.errors.items()}

    @property
    def extrapolated(self) -> float:
        """The limit K of K + C·N^−α through the last three costs. It does not use `exact`.

        With two sizes, or costs that do not settle, α is taken to be 1.
        """
        h, values = 1 / np.array(self.sizes[-3:]), self.values[-3:]
        changes, order = np.diff(values), 1.0

        def mismatch(order: float) -> float:
            first, second = np.diff(h**order)
            return float(changes[0] * second - changes[1] * first)

        if len(h) == 3 and mismatch(0.25) * mismatch(4.0) < 0:
            order = brentq(mismatch, 0.25, 4.0)
        return float(values[-1] + changes[-1] / ((h[-2] / h[-1]) ** order - 1))

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns `size`, `value`, `gap` and each error, which `pandas.DataFrame` takes."""
        columns = {"size": self.sizes, "value": self.values, "gap": self.gaps} | self.errors
        return {name: np.asarray(column).tolist() for name, column in columns.items()}

    def _table(self) -> Table:
        rows = [
            (str(n), f"{self.values[i]:.7g}", *(f"{e[i]:.3e}" for e in self.errors.values()))
            for i, n in enumerate(self.sizes)
        ]
        if self.errors:
            rows.append(("rate", "", *(f"{rate:.3f}" for rate in self.rates.values())))
        header = ("N", "cost", *(f"{name} error" for name in self.errors))
        exact = "unknown" if self.exact is None else f"{self.exact:.7g}"
        notes = [f"Exact cost {exact}; extrapolated {self.extrapolated:.7g}."]
        if not self.converged:
            notes.append(f"Not every solve converged: the largest gap is {self.gaps.max():.1e}.")
        return Table(f"Convergence of {self.scheme} on {subject_of(self)}", rows, header, notes)


def subject_of(study: Convergence) -> str:
    return "the given data" if study.case is None else study.case.name


def convergence(
    case: Case | Solution | None = None,
    sizes: Iterable[int] | None = None,
    *,
    solution: Solution | None = None,
    **options: Any,
) -> Convergence:
    """Solve at each size, and measure the four errors of Ishida and Lavenant where they are known.

    Args:
        case: One of `cases`, or a solution.
        sizes: Nodes along the longest side. For a solution, by default its own and finer ones.
        solution: In place of `case`. Its model is solved again on the same data, taken as constant
            on each cell. Its speed limit, its clamp and any `cosine_floor` stay, and its steps
            shrink with the cells.
        options: Those of `solve`, with `scheme` and `steps`, and for a case also `lagrangian` and
            `boundary`. `tol` is by default `case.tol`, or for a solution 1e-4 in 1-D and else 1e-3.
    """
    if solution is not None and case is not None:
        raise TypeError("convergence takes a case or a solution, not both.")
    subject = case if solution is None else solution
    if isinstance(subject, Solution):
        return _of_solution(subject, sizes, options)
    if not isinstance(subject, Case):
        raise TypeError(
            "case must be a case, such as cases.cosine(), or a Solution, not a "
            f"{type(subject).__name__}."
        )
    return _of_case(subject, _checked_sizes(sizes), options)


def _of_case(case: Case, counts: tuple[int, ...], options: dict[str, Any]) -> Convergence:
    settings = {name: options.pop(name) for name in _PROBLEM_OPTIONS if name in options}
    check_nodes(counts[-1], counts[-1] ** case.ndim)
    problems = [case.problem(n, **settings) for n in counts]
    finest = problems[-1]
    exact = case.cost(finest.lagrangian, boundary=finest.grid.boundary)
    solver, max_cells = options.get("solver", "auto"), options.get("max_cells")
    choose(solver, model_of(finest), None, max_cells)  # fail early

    rows = [_measured(solve(problem, **{"tol": case.tol, **options}), case) for problem in problems]
    return _study(case, counts, rows, exact)


def _of_solution(
    solution: Solution, sizes: Iterable[int] | None, options: dict[str, Any]
) -> Convergence:
    problem, grid = solution.problem, solution.problem.grid
    for name in options.keys() & {"lagrangian", "boundary"}:
        raise TypeError(f"{name} is the solution's own. To change it, solve again first.")
    if solution.added_cost and not (problem.costs or problem.final):
        raise ValueError(f"solution has added costs, which cannot be repeated. {_OWN_TERMS}")
    counts = _checked_sizes(default_sizes(problem) if sizes is None else sizes)
    check_nodes(counts[-1], math.prod(shape_at(grid, counts[-1])))
    changes: dict[str, Any] = {
        name: options.pop(name) for name in ("scheme", "steps") if name in options
    }
    if changes:
        changes = {"steps": None} | changes
    given = [arguments_at(problem, n) | changes for n in counts]
    options = {"tol": 1e-4 if grid.ndim == 1 else 1e-3} | options

    is_plain, known = not model_of(problem).features, None
    if is_plain and grid.wraps == (False,):
        known = Between("the data", _map=Quantiles(problem.mu, problem.nu, grid))
    rows = []
    for arguments in reversed(given):  # one that is too large is refused before any wait
        if came_from_transport(solution):
            rows.append(_measured(transport(**arguments, **options), known))
        else:
            rows.append(_measured(solve(Problem(**arguments), **options), known))
    rows.reverse()
    if not changes and size_of(grid) in counts:
        _warn_if_another_model(solution, rows[counts.index(size_of(grid))], options["tol"])
    exact = _continuous_cost(problem, options) if is_plain and grid.latitude is None else None
    return _study(None, counts, rows, exact)


def _continuous_cost(problem: Problem, options: dict[str, Any]) -> float | None:
    """The middle of proven bounds, if `static` can bring them within the study's `tol`."""
    limits = {name: options[name] for name in ("tol", "time_limit", "progress") if name in options}
    model: dict[str, Any] = {"lagrangian": problem.lagrangian, "grid": problem.grid}
    found = static(problem.mu, problem.nu, between="cells", **model, **limits)
    middle = (found.lower + found.upper) / 2
    return middle if found.converged and math.isfinite(middle) else None


def _warn_if_another_model(solution: Solution, again: _Row, tol: float) -> None:
    """A solution does not record the constraints that were added to its program."""
    slack = 3 * max(tol, solution.gap, again.gap) + solution.residual
    if model_of(solution.problem).gap(solution.value, again.value) > slack:
        warn(
            f"On its own grid the study finds the cost {again.value:.5g}, but solution has "
            f"{solution.value:.5g}, so it is of another model. {_OWN_TERMS}",
            AccuracyWarning,
        )


def _checked_sizes(sizes: Any) -> tuple[int, ...]:
    if not isinstance(sizes, Iterable):
        raise TypeError(f"sizes must be a list of node counts, such as [16, 32], not {sizes!r}.")
    counts = tuple(sorted({checks.count("sizes", n, 3) for n in sizes}))
    if len(counts) < 2:
        raise ValueError("sizes needs at least two different entries to fit a rate: try [16, 32].")
    return counts


def _measured(solution: Solution, case: Case | None) -> _Row:
    errors = {} if case is None else _path_errors(case, solution)
    scheme = solution.problem.scheme.name
    return _Row(solution.value, solution.gap, solution.converged, scheme, errors)


def _study(
    case: Case | None, sizes: tuple[int, ...], rows: list[_Row], exact: float | None
) -> Convergence:
    values = np.array([row.value for row in rows])
    errors = {} if exact is None else {"cost": np.abs(values - exact)}
    errors |= {name: np.array([row.errors[name] for row in rows]) for name in rows[0].errors}
    return Convergence(
        case=case,
        scheme=rows[-1].scheme,
        sizes=sizes,
        values=values,
        gaps=np.array([row.gap for row in rows]),
        exact=exact,
        errors=errors,
        converged=all(row.converged for row in rows),
    )


def _path_errors(case: Case, solution: Solution) -> dict[str, float]:
    """Like the paper, this sets the flow of each step against the exact one at its start."""
    problem, grid = solution.problem, solution.problem.grid
    scheme = model_of(problem).scheme
    gradient, offset = scheme.differences.centred, scheme.flow_time
    potentials, errors = frames_of(solution, "potential"), dict.fromkeys(case.known, 0.0)
    for i in range(problem.steps if errors else 0):
        t, (mass, velocity) = (i + offset) / problem.steps, flow_at(solution, i)
        errors["velocity"] += (mass * (velocity - case.velocity(t, grid)) ** 2).sum()
        errors["mass"] += np.abs(mass - case.mass(t, grid)).sum()
        if "potential" in errors:
            potential = (1 - offset) * potentials[i] + offset * potentials[i + 1]
            slopes = gradient @ (potential - case.potential(t, grid, problem.lagrangian)).ravel()
            errors["potential"] += (mass * slopes.reshape(-1, *grid.shape) ** 2).sum()
    return {name: error / problem.steps for name, error in errors.items()}


def _rate(sizes: tuple[int, ...], errors: Array) -> float:
    if not (errors > 0).all():
        return math.nan
    return float(-np.polyfit(np.log(sizes), np.log(errors), 1)[0])
