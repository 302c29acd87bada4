"""How the discrete answer approaches a closed form as the grid is refined."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._model.problem import model_of
from .._results.solution import Solution, flow_at, frames_of
from .._solvers.choice import choose
from .._solvers.solve import solve
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular
from .case import Case

_PROBLEM_OPTIONS = ("lagrangian", "scheme", "steps", "boundary")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence(Tabular):
    """The errors of one scheme on one case over a range of grids.

    Attributes:
        case, scheme: What was studied; `scheme` is its name.
        sizes: Nodes along each axis, ascending.
        values, gaps: The discrete cost and its relative gap at each size.
        exact: The continuous cost.
        errors: An array over the sizes for "cost", and for each of "velocity", "potential" and
            "mass" that the case knows.
        converged: Whether every solve converged.
    """

    case: Case
    scheme: str
    sizes: tuple[int, ...]
    values: Array
    gaps: Array
    exact: float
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

    def _table(self) -> Table:
        rows = [
            (str(n), f"{self.values[i]:.7g}", *(f"{e[i]:.3e}" for e in self.errors.values()))
            for i, n in enumerate(self.sizes)
        ]
        rows.append(("rate", "", *(f"{rate:.3f}" for rate in self.rates.values())))
        header = ("N", "cost", *(f"{name} error" for name in self.errors))
        notes = [f"Exact cost {self.exact:.7g}; extrapolated {self.extrapolated:.7g}."]
        if not self.converged:
            notes.append(f"Not every solve converged: the largest gap is {self.gaps.max():.1e}.")
        return Table(f"Convergence of {self.scheme} on {self.case.name}", rows, header, notes)


def convergence(case: Case, sizes: Iterable[int], **options: Any) -> Convergence:
    """Solve `case` at each size, and measure the four errors of Ishida and Lavenant.

    `options` are those of `case.problem` and `solve`. Here `tol` is by default `case.tol`.
    """
    if not isinstance(case, Case):
        raise TypeError(f"case must be a case, such as cases.cosine(), not {case!r}.")
    if not isinstance(sizes, Iterable):
        raise TypeError(f"sizes must be a list of node counts, such as [16, 32], not {sizes!r}.")
    counts = tuple(sorted({checks.count("sizes", n) for n in sizes}))
    if len(counts) < 2:
        raise ValueError("sizes needs at least two different entries to fit a rate: try [16, 32].")
    settings = {name: options.pop(name) for name in _PROBLEM_OPTIONS if name in options}
    problems = [case.problem(n, **settings) for n in counts]
    finest = problems[-1]
    exact = case.cost(finest.lagrangian, boundary=finest.grid.boundary)
    choose(
        options.get("solver", "auto"), model_of(finest), None, options.get("max_cells")
    )  # fail early

    rows = []
    for problem in problems:
        solution = solve(problem, **{"tol": case.tol, **options})
        errors = {"cost": abs(solution.value - exact), **_path_errors(case, solution)}
        rows.append((solution.value, solution.gap, solution.converged, errors))
    values, gaps, converged, all_errors = zip(*rows, strict=True)
    return Convergence(
        case=case,
        scheme=finest.scheme.name,
        sizes=counts,
        values=np.array(values),
        gaps=np.array(gaps),
        exact=exact,
        errors={name: np.array([row[name] for row in all_errors]) for name in all_errors[0]},
        converged=all(converged),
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
