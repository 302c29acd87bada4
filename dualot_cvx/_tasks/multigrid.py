"""Solve from coarse grids to the user's, and fit the speed limit and the clamp on the way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from .._geometry import sphere
from .._lagrangians import ranges
from .._lagrangians.survey import survey
from .._model import coarse, drift
from .._model.flow import Prices
from .._model.model import Feature, Model
from .._model.problem import Problem, model_of, problem_with
from .._results.certificate import certifiable
from .._results.solution import Solution
from .._schemes.base import as_scheme, discretize, with_limits
from .._schemes.size import check_cells
from .._solvers.attempt import Attempt
from .._solvers.solve import Hurried, Settings
from .._solvers.start import guess_from
from .._solvers.trials import pulse_doubt
from .._support import deadline
from .coarseness import UNMEASURED, coarseness_doubt, is_suspect
from .fit import Evidence
from .limits import (
    Limits,
    clamp_under_diffusion,
    irregular_limits,
    limits_of_plan,
    on_ladder,
    steepness,
    within_long_cells,
)
from .moves import stranded_doubt
from .poles import floor_for_free_motion

_MAX_CELLS = 4_000_000_000  # some minutes; no frames are held
_MAX_PRICED_CELLS = 40_000_000  # running costs have an unknown in every cell
_COARSEST_NODES = {1: 48, 2: 600, 3: 600}  # fewer are no quicker to solve, and see less of the data
_COARSE_TOL = 1e-2  # a fit needs no more
_PLANNED_NODES = 5000  # a static plan takes a fraction of a second
_HARD_ITERATIONS = 150  # after 780 on 32 × 32, the solve on split cells ran for over seven minutes
_REFITS = 8  # the limit at least doubles while it is far too low
_HOPELESS = 0.5  # a refit that stops at a wider gap says less than the solve before it
_MAX_PULSE_STEPS, _MAX_PULSE_CELLS = 2048, 10_000_000  # taken unasked: some seconds
_SKIPPING = 0.2  # the clamp flux's share of the cost, past which the path is no real one
# For each node of a side, where time matters itself.
_FEWEST_STEPS = {Feature.COSTS: 0.5, Feature.GROWTH: 0.25, Feature.DRIFT: 0.25}
_FIRST_FLOOR = 0.5  # of the widest cell: on a globe it leaves all within 60° of the equator true
_POLAR = (
    "Cells near a pole were widened to save steps, and that may still overprice the motion there. "
    "Pass scheme=Upwind(cosine_floor=...) with a lower value, and leave steps out."
)
_UNSHOWN = (
    "The speed limit {speed:.3g} could not be shown to leave the answer alone: the costs could "
    "repay speeds that would take too long to try. If mass may need them, pass "
    "scheme=Upwind(speed=...) with a higher value."
)


class Start(NamedTuple):
    """Prices from an earlier solve, and the model that they belong to."""

    prices: Sequence[Prices]
    model: Model


class Found(NamedTuple):
    problem: Problem  # with the fitted settings
    attempt: Attempt
    doubt: str | None  # why the limits may have changed the answer, if they may
    settled: bool = False  # whether the check asked for no higher limits and no more steps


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
        facts = survey(lagrangian, sphere.sides(grid), grid.periodic)
        self._scheme: Any = as_scheme(given.pop("scheme", None) or "upwind")
        self._stated = {k: v for k, v in vars(self._scheme).items() if v is not None}
        self._fits_floor = not self._stated.pop("cosine_floor", None) and grid.latitude is not None
        farthest = ranges.radius(
            ranges.displacements(lagrangian, sphere.sides(grid), grid.periodic)
        )
        start = self._scheme
        if not facts.regular and not self._stated and start.name != "staggered":
            start = with_limits(start, *reversed(irregular_limits(lagrangian, grid, farthest)))
        # A drift that changes would be held at each of the very many steps of these first limits.
        steady: dict[str, Any] = {
            "steps": None,
            "drift": drift.envelope(given["drift"], grid.shape),
        }
        self._probe = Problem(**given | steady, scheme=start)
        self._generous_scheme, model = start, model_of(self._probe)
        self.fits = certifiable(model) is not None and self._stated.keys() <= set(Limits._fields)
        sample = self._probe if self.fits else self.generous
        first = Limits(on_ladder(model.scheme.speed or farthest, grid), model.scheme.clamp)
        self._first = within_long_cells(first, given)
        if self._fits_floor and self.fits:
            self._use_floor(_FIRST_FLOOR * float(sphere.cosines(grid).max()))
        # With no more than these, no way is longer than the longest.
        bounded = set(model.features) <= {Feature.WALLS, Feature.SPHERE}
        self._enough = first if bounded else Limits(math.inf, math.inf)
        if given["diffusion"] and given["nu"] is not None:
            self._enough = Limits(math.inf, clamp_under_diffusion(model, first.clamp))
        self._features, self._fewest_steps = model.features, 0
        replace(settings, max_cells=2**62).solvers(model_for(sample))  # fail early
        if settings.solver in ("auto", "sweep") and self.fits and not settings.max_cells:
            limit = _MAX_PRICED_CELLS if model.flow.running else _MAX_CELLS
            settings = replace(settings, max_cells=limit)
        self._settings = settings
        if self.fits and (given["steps"] or "speed" in self._stated):  # before any coarse solve
            stated = replace(model.scheme, steps=given["steps"] or model.scheme.steps)
            check_cells(stated, "transport", _MAX_CELLS, settings.max_cells)
        if self.fits and (taken := self._steps_at_rest(self._probe)):
            user = "transport under this drift or diffusion"
            check_cells(replace(model.scheme, steps=taken), user, _MAX_CELLS, settings.max_cells)

    @cached_property
    def generous(self) -> Problem:
        """The problem under limits that cover the whole domain."""
        steps = None if self.fits else self._given["steps"]
        if not (steps or callable(self._given["drift"])):
            return self._probe
        arguments: dict[str, Any] = self._given | {"steps": steps}
        return Problem(**arguments, scheme=self._generous_scheme)

    def run(self, start: Start | None = None, earlier: Solution | None = None) -> Found:
        """`start`, from a like problem on the same grid, takes the place of the coarse solves.

        `earlier` is the user's own start, which may be from any problem on that grid.
        """
        if not self.fits:
            attempt = self._settings.attempt_problem(self.generous, start=earlier)
            doubt = pulse_doubt(attempt.model, attempt.outcome, self.generous.costs)
            return Found(self.generous, attempt, doubt)
        if start is not None:
            scheme = start.model.scheme
            limits = Limits(scheme.speed or self._first.speed, scheme.clamp)
            self._use_floor(scheme.differences.cosine_floor)
        else:  # even after `earlier`, whose limits would make the answer depend on it
            limits, start = self._from_coarse_grids()
        found = self._solve(limits, start, earlier)
        iterations = found.attempt.iterations
        for refits_left in reversed(range(_REFITS + 1)):
            if found.attempt.shortfall:
                break
            found, higher = self._review(found)
            if higher is None or not refits_left:
                break
            try:
                again = self._solve(higher, _start_from(found.attempt))
            except ValueError:  # it is too large
                break
            iterations += again.attempt.iterations
            if again.attempt.outcome.error(again.attempt.model) > max(
                _HOPELESS, self._settings.tol
            ):
                break
            found = again
        if doubt := stranded_doubt(found.attempt.model):
            found = found._replace(doubt=doubt, settled=False)
        return found._replace(attempt=replace(found.attempt, iterations=iterations))

    def grid_doubt(self, found: Found) -> str | None:
        """What to tell the user, if the grid is too coarse for the upwind scheme."""
        attempt, scheme = found.attempt, found.attempt.model.scheme
        if not found.settled or self._scheme.name != "upwind":
            return None
        cells = 2 ** (scheme.grid.ndim + 1) * scheme.cells
        if cells > (self._settings.max_cells or _MAX_PRICED_CELLS) or not is_suspect(attempt):
            return None
        if deadline.passed():
            return UNMEASURED
        assert scheme.speed is not None
        # Split cells measure the error better, but their solve takes eight times as long or more.
        grid, lagrangian = scheme.grid, self._given["lagrangian"]
        is_dear = grid.size > _PLANNED_NODES and steepness(lagrangian, grid.ndim, scheme.speed) > 1
        is_hard = (is_dear or attempt.iterations > _HARD_ITERATIONS) and grid.ndim > 1
        merged = coarse.coarser(self._given) if is_hard else None
        steps = (scheme.steps + 1) // 2 if merged else 2 * scheme.steps
        other = (merged or coarse.finer(self._given)) | {"steps": None}
        try:
            model = model_of(self._problem(other, Limits(scheme.speed, scheme.clamp), steps))
        except ValueError:  # a user's own cost may hold arrays for one grid only
            return None
        rough = self._settings.for_a_start(_COARSE_TOL)
        # Data that were hard on the user's grid are hard on this one, and wide bounds say nothing.
        iterations = min(attempt.iterations, _HARD_ITERATIONS) if is_hard else attempt.iterations
        most = max(rough.max_iter or 0, 3 * (attempt.iterations if merged else iterations))
        check = _solved(model, replace(rough, max_iter=most), _start_from(attempt))
        return coarseness_doubt(attempt, check, merged=merged is not None)

    def _solve(self, limits: Limits, start: Start | None, earlier: Solution | None = None) -> Found:
        problem = self._problem(self._given, limits)
        model = self._model_for(problem)
        if guess := guess_from(earlier, model):
            return Found(problem, self._settings.attempt(model, guess), None)
        return Found(problem, _solved(model, self._settings, start), None)

    def _review(self, found: Found) -> tuple[Found, Limits | None]:
        """The same with any doubt about it, and limits with which to try again."""
        model, outcome, steps = found.attempt.model, found.attempt.outcome, found.problem.steps
        evidence = Evidence(model, outcome, self._enough._replace(**self._stated))
        limits, complete = evidence.checked()
        if (limits := limits._replace(**self._stated)) != evidence.limits:
            stuck = self._given["steps"] and limits.clamp == evidence.limits.clamp
            return found._replace(doubt=_limits_doubt(evidence)), None if stuck else limits
        if self._fits_floor:
            floor = floor_for_free_motion(found.attempt, evidence.cosine_floor())
            if self._use_floor(floor):
                return found._replace(doubt=_POLAR), limits
        if doubt := pulse_doubt(model, outcome, found.problem.costs):
            self._fewest_steps = min(4 * steps, _MAX_PULSE_STEPS)
            cells = self._fewest_steps * model.scheme.grid.size
            more = self._fewest_steps > steps and cells <= _MAX_PULSE_CELLS
            retry = more and not self._given["steps"]
            return found._replace(doubt=doubt), limits if retry else None
        if not complete:
            return found._replace(doubt=_UNSHOWN.format(speed=limits.speed)), None
        doubt = _limits_doubt(evidence) if evidence.skipped_share >= _SKIPPING else None
        return found._replace(doubt=doubt, settled=True), None

    def _use_floor(self, floor: float | None) -> bool:
        """From now on, if the floor under the cosine is ours to fit. Say whether that is new."""
        if new := self._fits_floor and floor != self._scheme.cosine_floor:
            self._scheme = replace(self._scheme, cosine_floor=floor)
        return new

    def _from_coarse_grids(self) -> tuple[Limits, Start | None]:
        levels, start = self._coarse_levels(), None
        planned = self._planned(levels)
        limits, self._enough = planned or self._first, planned or self._enough
        for level in levels:
            try:
                model = self._model_for(self._problem(level, limits))
            except ValueError:  # its walls or a user's own cost did not survive the coarsening
                continue
            attempt = _solved(model, self._settings.for_a_start(_COARSE_TOL), start)
            start = _start_from(attempt)
            if planned is None and not deadline.passed():
                evidence = Evidence(model, attempt.outcome, self._enough._replace(**self._stated))
                limits = evidence.fitted(self._given["grid"])
                if self._fits_floor:
                    self._use_floor(evidence.cosine_floor(self._given["grid"]))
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

    def _problem(self, given: dict[str, Any], limits: Limits, fewest: int = 0) -> Problem:
        (speed, clamp), side = limits._replace(**self._stated), max(given["grid"].shape)
        problem = problem_with(given, with_limits(self._scheme, clamp, speed))
        timed = [math.ceil(side * _FEWEST_STEPS.get(each, 0)) for each in self._features]
        steps = given["steps"] or max([problem.steps, fewest or self._fewest_steps, *timed])
        if steps == problem.steps:
            return problem
        if steps < problem.steps:  # steps that the user chose must stay monotone
            taken = self._steps_at_rest(problem)
            if steps <= taken:
                raise ValueError(
                    f"steps={steps} is too few for the drift and the diffusion, which take {taken} "
                    "by themselves. Leave steps out, or pass more."
                )
            speed *= (steps - taken) / (problem.steps - taken)
        return problem_with(given, with_limits(self._scheme, clamp, speed), steps)

    def _steps_at_rest(self, problem: Problem) -> int:
        """Those that the problem would need with no motion but what is free."""
        scheme = model_of(problem).scheme
        if not scheme.setting.free_speed:
            return 0
        assert scheme.speed is not None
        still = with_limits(scheme.scheme, scheme.clamp, 1e-6 * scheme.speed)
        return discretize(still, scheme.setting).steps


def _solved(model: Model, settings: Settings, start: Start | None) -> Attempt:
    return settings.attempt(model, start and coarse.carried(*start, model))


def _start_from(attempt: Attempt) -> Start:
    return Start(attempt.outcome.lower.prices, attempt.model)


def _limits_doubt(evidence: Evidence) -> str:
    speed, clamp = evidence.limits
    return (
        f"The speed limit {speed:.3g} or the clamp {clamp:.3g} still shapes the answer: "
        f"{evidence.skipped_share:.1%} of the cost is mass that skips its way. The model may need "
        "speeds that L, steps or scheme forbid, or have no solution. Check it, or pass "
        "scheme=Upwind(speed=..., clamp=...) with higher values."
    )
