"""Dantzig–Wolfe decomposition, steadied as a proximal bundle method.

1. The master problem mixes the paths so far. Its rows may miss, at a price that pulls their
   multipliers y towards the best ones yet.
2. Those multipliers put a price on the mass, and the sweep finds the cheapest path at that price.
3. Its lower bound, plus the least of the terms at that price, is a lower bound on the program.
4. A mixture that obeys the constraints is a path, and gives an upper bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._geometry import sphere
from ..._programs.units import Units, first_speed
from ..._results.certificate import LowerBound, UpperBound
from ..._support.checks import Array
from ..base import Outcome, Progress, Task
from .failures import Unscaled, no_solution, raise_if_out_of_reach
from .master import Answer, Master, Pull
from .paths import Column, Paths, mixture, with_speed_limit
from .response import Response
from .terms import Terms

ROUNDING = 1e-9  # by which a certified path may miss a constraint, relative to its sides
_ROUNDS = 300  # unless max_iter says otherwise
_PATIENCE, _PROGRESS = 40, 0.7  # a solve ends if its error falls no lower in so many rounds
_LONGEST_MISS = 32.0  # times tol; a wider gap waits no longer for the next try at a path
_GRACE = 8  # the fewest rounds more, for a path within tol of the constraints to come to obey them
_SWEEP_SHARE = 0.3  # of the gap that is allowed or foreseen, which one sweep may leave
_ROUGHEST = 0.03  # a sweep's gap, past which its path says little
_MARGIN_LOSS = 0.3  # of the allowed gap, which tightening the inequalities may cost
_WIDEST_MARGIN = 0.01
_FIRST_STEP = 1e-4  # of the next; less would strain the conic solver
_LONGEST_RESUMED = 2.0  # a solve ends with long steps, which only look for paths
_STEP_CHANGE = 4.0  # the most in one round
_UNUSED_ROUNDS = 5  # after which a path that no mixture has used is dropped
_SUSPECT_ROUNDS = 5  # with the constraints still far off, between searches for a proof of that
_SLOWEST = 0.1  # of the domain: terms can force motion that the ends do not show
_NEGLIGIBLE = 1e-10  # a weight that is the conic solver's rounding


class Mixture(NamedTuple):
    weights: Array
    columns: Sequence[Column]
    rho: Array
    u: Array
    upper: UpperBound  # an estimate, unless the path obeys the constraints
    violation: float


class Centre(NamedTuple):
    """The best multipliers so far."""

    y: Array
    value: float  # the lower bound that they give
    column: Column


_UNSOLVED = Outcome(LowerBound(-math.inf, ()), UpperBound(value=math.inf, paths=()))
_NONE = Mixture(np.zeros(0), (), np.zeros(0), np.zeros(0), _UNSOLVED.upper, math.inf)


class Bundle:
    def __init__(self, task: Task, terms: Terms) -> None:
        self._task, self._terms, self._monitor = task, terms, task.monitor
        self._model = model = with_speed_limit(task.model)
        self._paths, self._nodes = Paths(task, model, terms), model.scheme.grid.size
        speed = max(first_speed(model), _SLOWEST * max(sphere.sides(model.scheme.grid)))
        self._units = Units.at(model, speed)
        self._scale = self._units.cost
        self._best = _NONE
        y, step, known = np.zeros(len(terms.b)), 1.0, []
        if (start := task.progress) and start.y.shape == y.shape:
            y, step = start.y, min(start.step, _LONGEST_RESUMED)
        if start and start.model is task.model:
            known = self._paths.reused(start.paths)

        # Multipliers give a bound only if they suit the user's variables, as a master's do. So
        # begin with a very short step, for which any mass may stand in for a path.
        rho = np.tile(model.flow.nu, len(terms.frames))
        self._scale_for(rho)
        self._step = _FIRST_STEP
        if self._master.broken_by_the_ends():
            raise no_solution("mu or nu breaks a constraint")
        self._columns = [Column(0.0, terms.frames, rho, terms.measure @ rho, model, _UNSOLVED)]
        first = self._propose(y)
        column = self._paths.cheapest(first.y, self._scale, max(task.monitor.tol, _ROUGHEST / 10))
        self._columns, self._step = [*known, column], step
        self._last_used = [0] * len(self._columns)
        if not math.isfinite(column.cost + column.outcome.lower.value):
            raise Unscaled("The added terms make the mass grow without bound. Weaken them.")
        self._move_to(self._centre_at(first, column))

    def run(self) -> Outcome:
        monitor, errors = self._monitor, []
        due, until = 0.0, math.inf  # the rounds at which to try for a path, and to stop trying
        for rounds in range(1, (monitor.max_iter or _ROUNDS) + 2):
            answer = self._propose(self._centre.y)
            if not answer.solved:
                break
            self._consider(answer)
            foreseen = answer.value - self._tightened(self._centre)
            if foreseen <= self._allowed and rounds >= due and not self._settled():
                exact = self._master.solve(self._columns, self._scale, 10 * ROUNDING)
                self._consider(exact)
                if exact.solved:  # a round at best halves the gap
                    excess = self._error(self._best) / monitor.tol
                    due = rounds + math.log2(min(max(excess, 1.0), _LONGEST_MISS))
            monitor.show(error := self._error(self._best))
            if error <= monitor.tol:
                until = min(until, max(2 * rounds, rounds + _GRACE))
            errors.append(error)
            stalled = rounds > _PATIENCE and error > _PROGRESS * errors[-_PATIENCE]
            if self._settled() or stalled or rounds >= until or monitor.exhausted(_ROUNDS):
                break
            if rounds % _SUSPECT_ROUNDS == 0 and self._best.violation > monitor.tol:
                self._look_for_a_proof(answer, first=rounds == _SUSPECT_ROUNDS)
            monitor.iterations += 1
            self._forget_unused(answer, rounds)
            self._try(answer, foreseen)
        return self._outcome()

    @property
    def _allowed(self) -> float:
        return self._monitor.tol * self._scale

    def _propose(self, y: Array) -> Answer:
        """Inequalities are tightened, so that a mixture that nears those obeys the true ones."""
        master = self._master
        affordable = _MARGIN_LOSS * self._allowed / max(float(master.slack @ y), 1e-300)
        self._margin = min(affordable, _WIDEST_MARGIN) if y.any() else 0.0
        pull = Pull(y, self._response, self._step)
        answer = master.solve(self._columns, self._scale, self._margin, pull)
        if not answer.solved and self._margin:  # the user's variables may have no room to give
            self._margin, master.slack = 0.0, master.slack * master.reads
            answer = master.solve(self._columns, self._scale, 0.0, pull)
        if "PrimalInfeasible" in answer.status and master.proves_no_masses_fit(None, self._nodes):
            raise no_solution("its constraints contradict each other")
        if "DualInfeasible" in answer.status and self._best is _NONE:
            raise no_solution("its cost is unbounded")
        if not answer.solved and self._best is _NONE:
            raise Unscaled(
                f"The added terms could not be solved by themselves (status {answer.status!r}). "
                "Bring their numbers nearer to 1, or on a small grid use solver='clarabel'."
            )
        return answer

    def _try(self, answer: Answer, foreseen: float) -> None:
        """Sweep at the master's multipliers, and set the next step by how well it foresaw that."""
        gap = _SWEEP_SHARE * max(self._allowed, _SWEEP_SHARE * foreseen)
        tol = min(gap / self._scale, _ROUGHEST)
        column = self._paths.cheapest(answer.y, self._scale, tol)
        if not math.isfinite(column.cost + column.outcome.lower.value):  # growth has run away
            self._step /= _STEP_CHANGE
            return
        self._columns.append(column)
        self._last_used.append(self._monitor.iterations)
        trial = self._centre_at(answer, column)
        gain = self._tightened(trial) - self._tightened(self._centre)
        if foreseen <= _SWEEP_SHARE * self._allowed:
            # Nothing is left to gain nearby, so look farther for paths that the mixture lacks.
            self._step *= _STEP_CHANGE
        else:  # to the peak of a parabola, but a step that gained is never shortened
            peak = 1 / max(2 * (1 - gain / foreseen), 1 / _STEP_CHANGE)
            self._step *= max(peak, 1.0 if gain > 0 else 1 / _STEP_CHANGE)
        if gain > 0:
            self._move_to(trial)

    def _centre_at(self, answer: Answer, column: Column) -> Centre:
        value = column.outcome.lower.value + self._terms.bound(answer.y, answer.u)
        return Centre(answer.y, value, column)

    def _move_to(self, centre: Centre) -> None:
        self._centre = centre
        self._scale_for(centre.column.rho)

    def _scale_for(self, rho: Array) -> None:
        self._master = Master(self._terms, rho, self._nodes)
        self._response = Response(self._model, self._terms, self._units, rho)

    def _tightened(self, centre: Centre) -> float:
        return centre.value + self._margin * float(self._master.slack @ centre.y)

    def _consider(self, answer: Answer) -> None:
        """Keep the master's mixture if it is the best so far."""
        if not answer.solved:
            return
        used = np.flatnonzero(answer.weights > _NEGLIGIBLE)
        weights = answer.weights[used] / answer.weights[used].sum()
        columns, terms = [self._columns[k] for k in used], self._terms
        rho = weights @ np.array([column.rho for column in columns])
        added, violation = terms.read(rho, answer.u)
        if (terms.has_unread_cones or not math.isfinite(added)) and answer.miss.any():
            violation = max(violation, 1.0)
        if violation > ROUNDING or not math.isfinite(added):  # charge for what the misses saved
            saved = answer.y * answer.miss
            added = terms.cost(rho, answer.u) + float(saved.sum() + np.abs(saved).sum())
        cost, own, excess = map(float, weights @ np.array([_summary(each) for each in columns]))
        upper = UpperBound(value=cost + added, paths=(), added=own + added, excess=excess)
        found = Mixture(weights, columns, rho, answer.u, upper, violation)
        self._best = min(found, self._best, key=self._rank)
        upper = self._best.upper
        self._scale = upper.scale(self._model, self._centre.value, upper.value)

    def _rank(self, mixture: Mixture) -> tuple[bool, float]:
        error = self._error(mixture)
        return not (_obeys(mixture) and error <= self._monitor.tol), error

    def _error(self, mixture: Mixture) -> float:
        upper, lower = mixture.upper, self._centre.value
        return max(upper.gap(self._model, min(lower, upper.value)), mixture.violation, upper.excess)

    def _settled(self) -> bool:
        return not self._rank(self._best)[0]

    def _forget_unused(self, answer: Answer, rounds: int) -> None:
        for k in np.flatnonzero(answer.weights > 1e-6):
            self._last_used[k] = rounds
        kept = [k for k, last in enumerate(self._last_used) if rounds - last < _UNUSED_ROUNDS]
        self._columns = [self._columns[k] for k in kept]
        self._last_used = [self._last_used[k] for k in kept]

    def _look_for_a_proof(self, answer: Answer, *, first: bool) -> None:
        """That no frames obey the constraints, or that no path reaches such frames."""
        hard = self._master.solve(self._columns, self._scale, 0.0)
        if "PrimalInfeasible" not in hard.status:
            return
        flow = self._model.flow
        total = None if flow.growth else float(flow.nu.sum())
        if first and self._master.proves_no_masses_fit(total, self._nodes):
            raise no_solution("no masses obey all of its constraints")
        for ray in () if flow.growth else (hard.y, answer.y):
            raise_if_out_of_reach(self._model, self._terms, ray)

    def _outcome(self) -> Outcome:
        best, (y, value, column) = self._best, self._centre
        self._terms.fill_in(best.rho, best.u, y)
        bound, own = column.outcome.lower, len(self._model.flow.priced)
        upper = UpperBound(
            value=max(best.upper.value, -math.inf if _obeys(best) else value),
            paths=[mixture(best.weights, best.columns)],
            added=best.upper.added,
            excess=best.upper.excess,
        )
        holds, solved = best.violation <= ROUNDING, (column.model, column.outcome)
        return Outcome(
            LowerBound(value, bound.potentials, [bound.prices[0][:own]]),
            upper,
            certified=holds,
            residual=0.0 if holds else best.violation,
            progress=Progress(y, self._step, solved, self._task.model, self._columns),
        )


def _obeys(mixture: Mixture) -> bool:
    return mixture.violation <= ROUNDING and mixture.upper.obeys_caps


def _summary(column: Column) -> tuple[float, float, float]:
    """By the model alone: a path's cost, the part that its costs add, and its excess over caps."""
    upper = column.outcome.upper
    return column.cost, upper.added - (upper.value - column.cost), upper.excess
