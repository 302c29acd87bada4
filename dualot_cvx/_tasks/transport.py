"""The door for someone who has data: choose the discretization, then solve."""

import dataclasses
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._geometry.grid import Grid
from .._lagrangians import ranges
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._model import coarse
from .._model.problem import OPTIONS, QUADRATIC, Problem, checked_arguments, model_of, problem_with
from .._results.blur import TOO_BLURRED, blur_share
from .._results.certificate import certifiable
from .._results.solution import Solution, amended
from .._schemes.base import as_scheme, with_limits
from .._solvers.solve import Attempt, Hurried, Rough
from .._support import clock
from .._support.checks import Array
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .fit import Evidence, Limits, irregular_limits, limits_of_plan, on_ladder, steepness

_MAX_CELLS = 4_000_000_000  # some minutes; no frames are held
_MAX_PRICED_CELLS = 40_000_000  # running costs have an unknown in every cell
_COARSEST_NODES = {1: 48, 2: 600, 3: 600}  # fewer are no quicker to solve, and see less of the data
_COARSE_TOL, _COARSE_ITERATIONS = 1e-2, 150  # a fit needs no more
_PLANNED_NODES = 5000  # a static plan takes a fraction of a second
_REFITS = 5
_SKIPPING = 0.2  # the clamp flux's share of the cost, past which the path is no real one
_FEWEST_STEPS = {"costs": 0.5, "growth": 0.25}  # for each node of a side, where time matters itself


def transport(
    mu: ArrayLike,
    nu: ArrayLike | None,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    tol: float = 1e-3,
    **options: Any,
) -> Solution:
    """The transport cost and path from `mu` to `nu`, on a discretization that is fitted to them.

    The scheme is upwind, or viscosity if L is not symmetric in each coordinate. Its speed limit,
    clamp and steps come from coarse solves. They are checked on the final grid, and raised if they
    changed the answer. `solution.problem` shows what was chosen.

    Args:
        mu, nu: Arrays of non-negative masses, as for `Problem`.
        lagrangian: The cost of motion L.
        grid: By default a box whose longest side is 1.
        tol: The relative gap to reach.
        options: Those of `Problem` and `solve`. Settings that a `scheme` states are kept.
    """
    found = Transport({"lagrangian": lagrangian, "grid": grid, "tol": tol, **options}).run(mu, nu)
    if found.shortfall:
        warn(found.shortfall, ConvergenceWarning)
    elif found.doubt:
        warn(found.doubt, AccuracyWarning)
    return amended(found.solution, _from_transport=True)


class Fitted(NamedTuple):
    solution: Solution
    shortfall: str | None  # why it did not converge, if it did not
    doubt: str | None  # why the limits may have changed the answer, if they may
    prices: Sequence[Array]


class Transport:
    """The options of `transport`, for callers that check them once and report any trouble."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        solving = [field.name for field in dataclasses.fields(Hurried)]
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

    def run(self, mu: ArrayLike, nu: ArrayLike | None, before: Fitted | None = None) -> Fitted:
        """`before`, from a like problem on the same grid, takes the place of the coarse solves."""
        started = time.perf_counter()
        given = checked_arguments(mu=mu, nu=nu, boundary="box", **self.modelling)
        found = Fit(given, self.settings).run(before)
        # Blur comes first, since it is also what makes mass skip.
        doubt = (None if "scheme" in self.modelling else _blur_doubt(found.solution)) or found.doubt
        return found._replace(
            doubt=doubt, solution=amended(found.solution, seconds=time.perf_counter() - started)
        )

    def generous(self, mu: ArrayLike, nu: ArrayLike | None) -> Problem:
        """The problem before any fit. Making it checks the arguments."""
        given = checked_arguments(mu=mu, nu=nu, boundary="box", **self.modelling)
        return Fit(given, self.settings).generous


class Fit:
    def __init__(self, given: dict[str, Any], settings: Hurried) -> None:
        grid, lagrangian = given["grid"], given["lagrangian"]
        self._deadline = clock.now() + (settings.time_limit or math.inf)
        self._settings, self._given = settings, given
        scheme = given.pop("scheme", None)
        facts = survey(lagrangian, grid.length, grid.periodic)
        if scheme is None:
            scheme = "upwind" if facts.symmetric else "viscosity"
        self._scheme = as_scheme(scheme)
        self._stated = {k: v for k, v in vars(self._scheme).items() if v is not None}
        farthest = ranges.radius(ranges.displacements(lagrangian, grid.length, grid.periodic))
        start = self._scheme
        if not facts.regular and not self._stated and start.name != "staggered":
            start = with_limits(start, *reversed(irregular_limits(lagrangian, grid, farthest)))
        unstepped: dict[str, Any] = given | {"steps": None}
        self.generous = Problem(**unstepped, scheme=start)
        model = model_of(self.generous)
        self._fits = certifiable(model) is not None and self._stated.keys() <= set(Limits._fields)
        if given["steps"] and not self._fits:
            self.generous = Problem(**given, scheme=start)
        self._first = Limits(on_ladder(model.scheme.speed or farthest), model.scheme.clamp)
        bounded = set(model.features) <= {"walls"}  # then no way is longer than the longest
        self._enough = self._first if bounded else Limits(math.inf, math.inf)
        self._features = model.features
        limit = _MAX_PRICED_CELLS if model.running else _MAX_CELLS
        quick = settings.solver in ("auto", "sweep") and self._fits
        self._max_cells = settings.max_cells or (limit if quick else None)
        dataclasses.replace(settings, max_cells=2**62).solvers(self.generous, None)  # fail early

    def run(self, before: Fitted | None) -> Fitted:
        if not self._fits:
            attempt = self._solve(self.generous, None)
            return Fitted(*attempt[:2], None, attempt.outcome.lower.prices)
        levels, iterations = [] if before else self._coarse_levels(), 0
        planned = None if before else self._planned(levels)
        limits, self._enough = planned or self._first, planned or self._enough
        if before is not None:
            scheme = model_of(before.solution.problem).scheme
            limits = Limits(scheme.speed or limits.speed, scheme.clamp)
        last: Any = before and (before.prices, model_of(before.solution.problem))
        for level in levels:
            try:
                problem = self._problem(level, limits)
            except ValueError:  # its walls or a user's own cost did not survive the coarsening
                continue
            attempt = self._solve(problem, last, rough=True)
            last = attempt.outcome.lower.prices, model_of(problem)
            if planned is None:
                evidence = Evidence(model_of(problem), attempt.outcome, self._enough)
                limits = evidence.fitted(max(self._given["grid"].spacing))
        for _ in range(_REFITS + 1):
            problem = self._problem(self._given, limits)
            attempt = self._solve(problem, last)
            last, iterations = (
                (attempt.outcome.lower.prices, model_of(problem)),
                iterations + attempt.solution.iterations,
            )
            evidence = Evidence(model_of(problem), attempt.outcome, self._enough)
            limits = evidence.raised()._replace(**self._stated)
            held = limits == evidence.limits
            if (
                held
                or attempt.shortfall
                or (self._given["steps"] and limits.clamp == evidence.limits.clamp)
            ):
                break
        doubt = None if held and evidence.skipped_share < _SKIPPING else doubt_about(evidence)
        return Fitted(
            amended(attempt.solution, iterations=iterations), attempt.shortfall, doubt, last[0]
        )

    def _planned(self, levels: list[dict[str, Any]]) -> Limits | None:
        """Under a steep L, blur swamps the speeds of a coarse solve, so a static plan decides."""
        grid, lagrangian = self._given["grid"], self._given["lagrangian"]
        steep = steepness(lagrangian, grid.ndim, self._first.speed) > 1
        if not steep or self._features or self._stated or self._scheme.name != "upwind":
            return None
        small = [x for x in (*levels, self._given) if x["grid"].size <= _PLANNED_NODES]
        level = small[-1] if small else (*levels, self._given)[0]
        mu, nu = (level[name] / level[name].sum() for name in ("mu", "nu"))
        return Limits(*map(min, limits_of_plan(mu, nu, level["grid"], lagrangian), self._first))

    def _coarse_levels(self) -> list[dict[str, Any]]:
        """A small grid gets one too, since steps that it does not need would blur it more."""
        levels = [self._given]
        while level := coarse.coarser(levels[0]):
            levels.insert(0, dict(level, steps=None))
            if level["grid"].size <= _COARSEST_NODES[level["grid"].ndim]:
                break
        return levels[:-1]

    def _problem(self, given: dict[str, Any], limits: Limits) -> Problem:
        (speed, clamp), side = limits._replace(**self._stated), max(given["grid"].shape)
        problem = problem_with(given, with_limits(self._scheme, clamp, speed))
        fewest = [math.ceil(side * _FEWEST_STEPS.get(name, 0)) for name in self._features]
        steps = given["steps"] or max([problem.steps, *fewest])
        if steps == problem.steps:
            return problem
        speed *= min(steps / problem.steps, 1)  # steps that the user chose must stay monotone
        return problem_with(given, with_limits(self._scheme, clamp, speed), steps)

    def _solve(self, problem: Problem, last: Any, *, rough: bool = False) -> Attempt:
        guess = last and coarse.carried(last[0], last[1], model_of(problem))
        return self._budget(rough=rough).attempt(problem, None, guess)

    def _budget(self, *, rough: bool) -> Hurried:
        left = max(self._deadline - clock.now(), 1e-9)
        settings = dataclasses.replace(self._settings, time_limit=left, max_cells=self._max_cells)
        if rough:
            settings = Rough(
                solver="sweep",
                tol=max(settings.tol, _COARSE_TOL),
                max_iter=_COARSE_ITERATIONS,
                time_limit=left / 2,
                progress=settings.progress and None,
                max_cells=_MAX_CELLS,
            )
        return settings


def _blur_doubt(solution: Solution) -> str | None:
    if (share := blur_share(solution)) <= TOO_BLURRED:
        return None
    return (
        "lagrangian is not symmetric in each coordinate, so it needs the viscosity scheme, whose "
        f"blur accounts for roughly {min(share, 1):.0%} of the cost here. Use static(solution) for "
        "the exact cost, a finer grid, or on a small one scheme='staggered'."
    )


def doubt_about(evidence: Evidence) -> str:
    speed, clamp = evidence.limits
    return (
        f"The speed limit {speed:.3g} or the clamp {clamp:.3g} still shapes the answer: "
        f"{evidence.skipped_share:.1%} of the cost is mass that skips its way. The model may need "
        "speeds that L, steps or scheme forbid, or have no solution. Check it, or pass "
        "scheme=Upwind(speed=..., clamp=...) with higher values."
    )
