"""What is known of a question: first the exact answer, which is quick, and then the scheme's."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from .._lagrangians.interface import frozen_copy
from .._lagrangians.power import Power
from .._model.problem import Problem, model_of
from .._results.solution import Solution
from .._solvers.solve import Hurried
from .._support import clock, deadline
from .._support.cones import conic_solvers
from .._support.errors import no_theorem_warnings
from .._tasks.static.result import Static
from .._tasks.transport import Fitted, Transport
from . import exact
from .question import Question

SECONDS = 10.0
# A solver sees the time only between iterations. On these many cells, one takes up to 4 s.
_MOST_CONIC_CELLS = {1: 70_000, 2: 20_000, 3: 5_000}
_MOST_CELLS = 60_000_000
_REMEMBERED = 24
_NEAR = 0.15


class Answer(NamedTuple):
    question: Question
    plan: Static | None
    exact: exact.Exact | None
    fitted: Fitted | None = None  # until the scheme has been solved
    seconds: float = 0.0  # which that took, less any compiling

    @property
    def solution(self) -> Solution | None:
        return self.fitted and self.fitted.solution

    @property
    def grid_error(self) -> float | None:
        """Of the cost, as a share of the nearest value that the exact one may have."""
        if self.exact is None or self.fitted is None or self.fitted.shortfall:
            return None
        solution, (lower, upper, *_) = self.fitted.solution, self.exact
        nearest = min(max(solution.value, lower), upper)
        if not model_of(solution.problem).negligible_cost < abs(nearest) < math.inf:
            return None
        return (solution.value - nearest) / abs(nearest)


class Answers:
    """Remembers the latest answers, and starts from the last after a change of a strength or p."""

    def __init__(self) -> None:
        self._known: OrderedDict[tuple[object, ...], Answer] = OrderedDict()

    def to(self, question: Question) -> Iterator[Answer]:
        """Ever fuller answers, of which the last has the scheme's."""
        frozen = frozen_copy(question.lagrangian, question.subject.ndim)
        question = replace(question, frozen=frozen)
        if (key := question.key()) not in self._known:
            plan, known = exact.quick_plan(question), exact.closed_form(question)
            if plan is not None:
                yield Answer(question, plan, known or exact.between_nodes(plan))
            if plan is not None and known is None:
                known = exact.between_cells(question) or exact.between_nodes(plan)
                yield Answer(question, plan, known)
            started = clock.now()
            with no_theorem_warnings(), deadline.after(SECONDS):  # the verdict says what they would
                fitted = _solve(question, *self._starts(question))
            self._known[key] = Answer(question, plan, known, fitted, clock.now() - started)
        self._known.move_to_end(key)
        if len(self._known) > _REMEMBERED:
            self._known.popitem(last=False)
        yield self._known[key]

    def _starts(self, question: Question) -> tuple[Fitted | None, Solution | None]:
        last = next(reversed(self._known.values()), None)
        if last is None or last.fitted is None or last.fitted.shortfall:
            return None, None
        if replace(last.question, strengths=question.strengths).key() == question.key():
            return last.fitted, None
        if replace(last.question, frozen=question.frozen).key() == question.key():
            return None, last.solution if _are_near(last.question, question) else None
        return None, None


def _are_near(old: Question, new: Question) -> bool:
    """Whether the slider for p has moved a little. Otherwise a coarse solve is the better start."""
    a, b = old.lagrangian, new.lagrangian
    return isinstance(a, Power) and isinstance(b, Power) and abs(a.p - b.p) <= _NEAR * a.p


def _solve(question: Question, before: Fitted | None, earlier: Solution | None) -> Fitted:
    subject, scheme, given = question.subject, question.scheme, question.arguments()
    mu, nu = given.pop("mu"), given.pop("nu")
    is_conic = question.solver in conic_solvers() or (scheme and scheme.name == "staggered")
    most = _MOST_CONIC_CELLS[subject.ndim] if is_conic else _MOST_CELLS
    solving: dict[str, Any] = dict(solver=question.solver, max_cells=most, progress=False)
    if scheme is None:
        door = Transport(given | solving | {"tol": subject.tol})
        return door.run(mu, nu, before, earlier=earlier)
    tol = subject.tol if subject.strengths else Hurried.tol
    problem = Problem(mu, nu, scheme=scheme, **given)
    solution, shortfall = Hurried(tol=tol, **solving).run(problem, None)
    return Fitted(solution, shortfall, None, ())
