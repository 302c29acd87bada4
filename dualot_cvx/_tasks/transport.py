"""The door for someone who has data: choose the discretization, then solve."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._model.flow import Prices
from .._model.problem import OPTIONS, QUADRATIC, Problem, checked_arguments, model_of
from .._programs.program import Program
from .._results.solution import Solution, amended
from .._solvers.solve import Hurried
from .._solvers.start import check_start
from .._support import deadline
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .multigrid import Fit, Start
from .steering import SteeredFit, UserTerms


def transport(
    mu: ArrayLike,
    nu: ArrayLike | None,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    tol: float = 1e-3,
    subject_to: Callable[[Program], Any] | None = None,
    plus: Callable[[Program], Any] | None = None,
    start: Solution | None = None,
    **options: Any,
) -> Solution:
    """The transport cost and path from `mu` to `nu`, on a discretization that is fitted to them.

    The scheme is upwind. Its speed limit, clamp and steps come from coarse solves. They are checked
    on the final grid, and raised if they changed the answer. `solution.problem` shows what was
    chosen. An `AccuracyWarning` says if they may still matter, or if the grid is so coarse that the
    value is probably over a fifth off.

    Args:
        mu, nu: Arrays of non-negative masses, as for `Problem`.
        lagrangian: The cost of motion L.
        grid: By default a box whose longest side is 1.
        tol: The relative gap to reach.
        subject_to, plus: Functions of a primal `Program`, which return a list of CVXPY constraints
            and a convex cost. They may be called once for each discretization that is tried.
        start: An earlier solution on the same grid, to start from.
        options: Those of `Problem` and `solve`. Settings that a `scheme` states are kept.
    """
    door = Transport({"lagrangian": lagrangian, "grid": grid, "tol": tol, **options})
    terms = None if subject_to is None and plus is None else UserTerms(subject_to, plus)
    found = door.run(mu, nu, judge_grid="scheme" not in options, terms=terms, earlier=start)
    if found.shortfall:
        warn(found.shortfall, ConvergenceWarning)
    elif found.doubt:
        warn(found.doubt, AccuracyWarning)
    return amended(found.solution, _from_transport=True)


class Fitted(NamedTuple):
    solution: Solution
    shortfall: str | None  # why it did not converge, if it did not
    doubt: str | None  # why the limits may have changed the answer, if they may
    prices: Sequence[Prices]


class Transport:
    """The options of `transport`, for callers that check them once and report any trouble."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        solving = [field.name for field in fields(Hurried)]
        if unknown := [name for name in options if name not in (*OPTIONS, *solving)]:
            raise TypeError(
                f"There is no option {unknown[0]!r}. Choose from {', '.join((*OPTIONS, *solving))}."
                " A boundary or walls belong to the Grid, and a speed or clamp to the scheme."
            )
        self.modelling = {"lagrangian": QUADRATIC} | {
            k: options[k] for k in OPTIONS if k in options
        }
        given = {name: options[name] for name in solving if name in options}
        self.settings = Hurried(**{"tol": 1e-3, "progress": None, **given})

    def run(
        self,
        mu: ArrayLike,
        nu: ArrayLike | None,
        before: Fitted | None = None,
        *,
        judge_grid: bool = False,
        terms: UserTerms | None = None,
        earlier: Solution | None = None,
    ) -> Fitted:
        """`before`, from a like problem on the same grid, takes the place of the coarse solves.

        With `judge_grid`, a grid that is too coarse is a doubt too. `earlier` is the user's start.
        """
        started = time.perf_counter()
        given = checked_arguments(mu=mu, nu=nu, boundary="box", **self.modelling)
        start = before and Start(before.prices, model_of(before.solution.problem))
        check_start(earlier, given["grid"].shape)
        with deadline.after(self.settings.time_limit):
            if terms is not None:
                problem, attempt, doubt, _ = SteeredFit(given, self.settings, terms).steer(earlier)
            else:
                fit = Fit(given, self.settings)
                problem, attempt, doubt, _ = found = fit.run(start, earlier)
                doubt = (fit.grid_doubt(found) if judge_grid else None) or doubt
        solution = replace(attempt, seconds=time.perf_counter() - started).solution(problem)
        return Fitted(solution, attempt.shortfall, doubt, attempt.outcome.lower.prices)

    def generous(self, mu: ArrayLike, nu: ArrayLike | None) -> Problem:
        """The problem before any fit. Making it checks the arguments."""
        given = checked_arguments(mu=mu, nu=nu, boundary="box", **self.modelling)
        return Fit(given, self.settings).generous
