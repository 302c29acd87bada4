"""One setting of the controls, and its solution."""

import math
from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._lagrangians.base import Lagrangian
from .._lagrangians.power import Power
from .._model.problem import Problem, model_of
from .._results.solution import Solution
from .._solvers.solve import Hurried
from .._support.errors import no_theorem_warnings
from .._tasks.static.solve import of_solution
from .._tasks.transport import Fitted, Transport
from .subjects import Boundary, Subject

ACCURATE = "accurate"
_SECONDS = 20.0
_STATIC_SECONDS = 3.0
_REMEMBERED = 24
_NEAR = 0.15


@dataclass(frozen=True, kw_only=True)
class Question:
    subject: Subject
    lagrangian: Lagrangian
    scheme: str
    solver: str
    n: int
    boundary: Boundary
    strengths: tuple[tuple[str, float], ...]

    def key(self) -> tuple[object, ...]:
        """A user's Lagrangian need not be hashable."""
        return id(self.lagrangian), *(v for k, v in vars(self).items() if k != "lagrangian")


class Answer(NamedTuple):
    question: Question
    fitted: Fitted
    continuous: float | None  # the exact cost, from a closed form
    between_nodes: float | None  # failing that, the exact cost between the node masses

    @property
    def solution(self) -> Solution:
        return self.fitted.solution

    @property
    def grid_error(self) -> float | None:
        exact = self.between_nodes if self.continuous is None else self.continuous
        if exact is None or abs(exact) <= model_of(self.solution.problem).negligible_cost:
            return None
        if self.fitted.shortfall:  # then the error is the solver's too
            return None
        return (self.solution.value - exact) / abs(exact)


class Answers:
    """Remembers the latest answers, and starts from the last after a change of a strength or p."""

    def __init__(self) -> None:
        self._known: OrderedDict[tuple[object, ...], Answer] = OrderedDict()

    def to(self, question: Question) -> Answer:
        if (key := question.key()) not in self._known:
            with no_theorem_warnings():  # the verdict says the same, in its place
                self._known[key] = _judged(question, self._solve(question))
        self._known.move_to_end(key)
        if len(self._known) > _REMEMBERED:
            self._known.popitem(last=False)
        return self._known[key]

    def _solve(self, question: Question) -> Fitted:
        before = earlier = None
        last = next(reversed(self._known.values()), None)
        if last and not last.fitted.shortfall:
            if replace(last.question, strengths=question.strengths).key() == question.key():
                before = last.fitted
            elif replace(last.question, lagrangian=question.lagrangian).key() == question.key():
                earlier = last.solution if _are_near(last.question, question) else None
        fitted = _solve(question, before, earlier)
        if fitted.shortfall and fitted.solution.iterations <= 1:  # the time went on compiling
            fitted = _solve(question, before, earlier)
        return fitted


def _are_near(old: Question, new: Question) -> bool:
    """Whether the slider for p has moved a little. Otherwise a coarse solve is the better start."""
    a, b = old.lagrangian, new.lagrangian
    return isinstance(a, Power) and isinstance(b, Power) and abs(a.p - b.p) <= _NEAR * a.p


def _solve(question: Question, before: Fitted | None, earlier: Solution | None) -> Fitted:
    subject = question.subject
    given = subject.arguments(question.n, question.boundary, dict(question.strengths))
    mu, nu = given.pop("mu"), given.pop("nu")
    given["lagrangian"] = question.lagrangian
    if question.scheme == ACCURATE:
        solving = dict(solver=question.solver, tol=subject.tol, time_limit=_SECONDS, progress=False)
        return Transport(given | solving).run(mu, nu, before, earlier=earlier)
    problem = Problem(mu, nu, scheme=question.scheme, **given)
    tol = subject.tol if subject.strengths else Hurried.tol
    solution, shortfall = Hurried(question.solver, tol, time_limit=_SECONDS).run(problem, None)
    return Fitted(solution, shortfall, None, ())


def _judged(question: Question, fitted: Fitted) -> Answer:
    continuous = question.subject.exact_cost(question.lagrangian, question.boundary)
    if continuous is not None or model_of(fitted.solution.problem).features:
        return Answer(question, fitted, continuous, None)
    static, shortfall = of_solution(
        fitted.solution, tol=1e-3, time_limit=_STATIC_SECONDS, progress=False
    )
    known = not shortfall and math.isfinite(static.value)
    return Answer(question, fitted, None, static.value if known else None)
