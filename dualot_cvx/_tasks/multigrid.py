"""Solve from coarse grids to the user's, and fit the speed limit and the clamp on the way."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._lagrangians import ranges
from .._lagrangians.survey import survey
from .._model import coarse
from .._model.flow import Prices
from .._model.model import Feature, Model
from .._model.problem import Problem, model_of, problem_with
from .._results.certificate import certifiable
from .._schemes.base import as_scheme, with_limits
from .._solvers.attempt import Attempt
from .._solvers.solve import Hurried, Settings
from .fit import Evidence, Limits, irregular_limits, limits_of_plan, on_ladder, steepness

_MAX_CELLS = 4_000_000_000  # some minutes; no frames are held
_MAX_PRICED_CELLS = 40_000_000  # running costs have an unknown in every cell
_COARSEST_NODES = {1: 48, 2: 600, 3: 600}  # fewer are no quicker to solve, and see less of the data
_COARSE_TOL = 1e-2  # a fit needs no more
_PLANNED_NODES = 5000  # a static plan takes a fraction of a second
_REFITS = 5
_SKIPPING = 0.2  # the clamp flux's share of the cost, past which the path is no real one
# For each node of a side, where time matters itself.
_FEWEST_STEPS = {Feature.COSTS: 0.5, Feature.GROWTH: 0.25}


class Start(NamedTuple):
    """Prices from an earlier solve, and the model that they belong to."""

    prices: Sequence[Prices]
    model: Model


class Found(NamedTuple):
    problem: Problem  # with the fitted settings
    attempt: Attempt
    doubt: str | None  # why the limits may have changed the answer, if they may


class Fit:
    """`given` are the checked arguments of a problem. `model_for` may make more of each problem
    that is tried than its own model, and all flows then share one speed limit and one clamp."""

    def __init__(
        self,
        given: dict[str, Any],
        settings: Hurried,
        model_for: Callable[[Problem], Model] = model_of,
    ) -> None:
        grid, lagrangian = given["grid"], given["lagrangian"]
        self._given, self._model_for = given, model_for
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
        self.fits = certifiable(model) is not None and self._stated.keys() <= set(Limits._fields)
        if given["steps"] and not self.fits:
            self.generous = Problem(**given, scheme=start)
        self._first = Limits(on_ladder(model.scheme.speed or farthest), model.scheme.clamp)
        bounded = set(model.features) <= {Feature.WALLS}  # then no way is longer than the longest
        self._enough = self._first if bounded else Limits(math.inf, math.inf)
        self._features = model.features
        replace(settings, max_cells=2**62).solvers(model_for(self.generous))  # fail early
        if settings.solver in ("auto", "sweep") and self.fits and not settings.max_cells:
            limit = _MAX_PRICED_CELLS if model.flow.running else _MAX_CELLS
            settings = replace(settings, max_cells=limit)
        self._settings = settings

    def run(self, start: Start | None = None) -> Found:
        """`start`, from a like problem on the same grid, takes the place of the coarse solves."""
        if not self.fits:
            return Found(self.generous, self._settings.attempt_problem(self.generous), None)
        if start is None:
            limits, start = self._from_coarse_grids()
        else:
            scheme = start.model.scheme
            limits = Limits(scheme.speed or self._first.speed, scheme.clamp)
        iterations = 0
        for _ in range(_REFITS + 1):
            problem = self._problem(self._given, limits)
            attempt, start = _solved(self._model_for(problem), self._settings, start)
            evidence, iterations = self._evidence(attempt), iterations + attempt.iterations
            tried = evidence[0].limits
            limits = _highest(each.raised() for each in evidence)._replace(**self._stated)
            stuck = self._given["steps"] and limits.clamp == tried.clamp
            if limits == tried or stuck or attempt.shortfall:
                break
        worst = max(evidence, key=lambda each: each.skipped_share)
        doubt = None if limits == tried and worst.skipped_share < _SKIPPING else doubt_about(worst)
        return Found(problem, replace(attempt, iterations=iterations), doubt)

    def _from_coarse_grids(self) -> tuple[Limits, Start | None]:
        levels, start = self._coarse_levels(), None
        planned = self._planned(levels)
        limits, self._enough = planned or self._first, planned or self._enough
        for level in levels:
            try:
                model = self._model_for(self._problem(level, limits))
            except ValueError:  # its walls or a user's own cost did not survive the coarsening
                continue
            attempt, start = _solved(model, self._settings.for_a_start(_COARSE_TOL), start)
            if planned is None:
                spacing = max(self._given["grid"].spacing)
                limits = _highest(each.fitted(spacing) for each in self._evidence(attempt))
        return limits, start

    def _planned(self, levels: list[dict[str, Any]]) -> Limits | None:
        """Under a steep L, blur swamps the speeds of a coarse solve, so a static plan decides."""
        grid, lagrangian = self._given["grid"], self._given["lagrangian"]
        steep = steepness(lagrangian, grid.ndim, self._first.speed) > 1
        plain = not self._features and self._model_for is model_of
        if not (steep and plain) or self._stated or self._scheme.name != "upwind":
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
        fewest = [math.ceil(side * _FEWEST_STEPS.get(each, 0)) for each in self._features]
        steps = given["steps"] or max([problem.steps, *fewest])
        if steps == problem.steps:
            return problem
        speed *= min(steps / problem.steps, 1)  # steps that the user chose must stay monotone
        return problem_with(given, with_limits(self._scheme, clamp, speed), steps)

    def _evidence(self, attempt: Attempt) -> list[Evidence]:
        flows = range(len(attempt.model.flows))
        return [Evidence(attempt.model, attempt.outcome, k, self._enough) for k in flows]


def _solved(model: Model, settings: Settings, start: Start | None) -> tuple[Attempt, Start]:
    attempt = settings.attempt(model, start and coarse.carried(*start, model))
    return attempt, Start(attempt.outcome.lower.prices, model)


def _highest(limits: Iterable[Limits]) -> Limits:
    return Limits(*map(max, zip(*limits, strict=True)))


def doubt_about(evidence: Evidence) -> str:
    speed, clamp = evidence.limits
    return (
        f"The speed limit {speed:.3g} or the clamp {clamp:.3g} still shapes the answer: "
        f"{evidence.skipped_share:.1%} of the cost is mass that skips its way. The model may need "
        "speeds that L, steps or scheme forbid, or have no solution. Check it, or pass "
        "scheme=Upwind(speed=..., clamp=...) with higher values."
    )
