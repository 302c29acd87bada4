"""The numbers of an answer, and a word on whatever in it would mislead."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._lagrangians.survey import survey
from .._model.problem import Problem
from .._results.solution import Solution, frames_of
from .._support.checks import Array
from .._support.display import Table
from . import advice
from .answers import Answer
from .question import ACCURATE
from .subjects import Own

_LARGE_ERROR = 0.15
_LARGE_RIPPLE = 0.02  # as a share of the mass that the path displaces


def summary(answer: Answer, title: str) -> Table:
    """Rows for the exact answer, the scheme's and its error, as far as they are known."""
    exact, solution, lagrangian = answer.exact, answer.solution, answer.question.lagrangian
    columns: dict[str, Callable[[float], Any]] = {"cost": float}
    if lagrangian.distance(1.0) is not None and not (solution and solution.added_cost):
        columns["distance"] = lagrangian.distance
    rows = []
    if exact is not None:
        spans = [_span("z.5g", of(exact.lower), of(exact.upper)) for of in columns.values()]
        rows.append(["exact", *spans, exact.source])
    if solution is not None:
        values = [f"{of(solution.value):.5g}" for of in columns.values()]
        rows.append(["scheme", *values, _method(solution, answer.seconds)])
    if exact and solution and answer.grid_error is not None and exact.lower * exact.upper > 0:
        errors = [
            _span(
                "+z,.1%", *(_error(of(solution.value), of(x)) for x in (exact.upper, exact.lower))
            )
            for of in columns.values()
        ]
        rows.append(["error", *errors, ""])
    return Table(title, rows, ["", *columns, "found by"])


def _span(style: str, low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in (low, high)))


def _error(value: float, exact: float) -> float:
    return (value - exact) / abs(exact) if math.isfinite(exact) else -1.0


def _method(solution: Solution, seconds: float) -> str:
    problem = solution.problem
    gap = f"{'a certified' if solution.certified else 'an uncertified'} gap of {solution.gap:.1e}"
    added = f"; {solution.added_cost:.3g} of the cost is added" if solution.added_cost else ""
    scheme = f"{problem.scheme.name}, {problem.steps} steps"
    return f"{scheme}; {solution.solver}, {seconds:.2f} s to {gap}{added}"


def cautions(answer: Answer) -> list[str]:
    question, exact, fitted, error = answer.question, answer.exact, answer.fitted, answer.grid_error
    if exact is not None and exact.lower == math.inf:
        return [
            "L forbids a move that some of the mass must make, so the exact cost is infinite. "
            "The scheme lets that mass skip, at a finite price. Choose another L."
        ]
    if fitted is None:
        return []
    subject, solved_on = question.subject, fitted.solution.problem.grid
    if isinstance(subject, Own) and subject.grid.latitude != solved_on.latitude:
        return [
            "This scheme takes longitude and latitude as flat, which overstates distances to the "
            f"east and west. Set scheme to {ACCURATE}."
        ]
    if fitted.shortfall:
        return [
            f"The solve stopped at a gap of {fitted.solution.gap:.1e}, so the scheme's cost and "
            f"path are rough. {advice.for_speed(question)}"
        ]
    found = []
    if exact and error is not None and (abs(error) if exact.continuous else error) > _LARGE_ERROR:
        cause = "the scheme's blur" + " or your settings" * question.has_settings
        found.append(
            f"The error is {error:+,.0%} of the exact cost, and comes from {cause}, not from L. "
            f"{advice.for_accuracy(question, error, _LARGE_ERROR)}"
        )
    if question.scheme is not None and ripple_share(fitted.solution) > _LARGE_RIPPLE:
        found.append(
            "The ripple from node to node or from step to step comes from the scheme, not from "
            f"the transport. Set scheme to {ACCURATE} for a smoother path."
        )
    # The exact row settles what a doubt can only suspect.
    if fitted.doubt and error is None:
        found.append(f"{advice.cause_in(fitted.doubt)} Try another L.")
    return found


def remarks(answer: Answer) -> list[str]:
    """What is true of the problem itself, however well it is solved."""
    if answer.solution is None:
        return []
    problem, question, found = answer.solution.problem, answer.question, []
    if question.has_settings:
        found.append(f"The scheme has your settings: {question.scheme!r}.")
    if _is_straight(problem):
        found.append(
            "L is straight over a range of velocities, so the path is not unique: mass may "
            "change its pace or its partner at the same cost. This is one path among many."
        )
    elif caveat := survey(problem.lagrangian, problem.grid.length, problem.grid.periodic).caveat:
        found.append(advice.cause_in(caveat))
    return found


def _is_straight(problem: Problem) -> bool:
    """Whether L is affine on part of a few lines, among the velocities that the domain needs."""
    d, along = problem.grid.ndim, np.linspace(-0.5, 0.5, 17)
    lines = np.zeros((3, 3, len(along)))
    lines[0], lines[1, 1], lines[1, 2] = along, 0.3, 0.3 - along
    with np.errstate(invalid="ignore"):
        values = problem.lagrangian.value(lines[:d] * max(problem.grid.length))
        return bool((np.abs(np.diff(values, 2)) < 1e-9 * np.abs(values[:, 1:-1])).any())


def ripple_share(solution: Solution) -> float:
    """The zigzag of the middle frames, beyond that of the data, over the mass displaced."""
    mass, steps = frames_of(solution, "mass"), solution.problem.steps
    if steps < 5:
        return 0.0
    first, last = mass[0], mass[steps]
    middle = np.array([mass[steps // 2 + offset] for offset in (-1, 0, 1, 2)])
    displaced = max(np.abs(middle[1] - first).sum(), np.abs(last - first).sum(), 1e-3 * first.sum())
    in_space = max(
        _zigzag(middle[1], axis) - max(_zigzag(first, axis), _zigzag(last, axis))
        for axis in range(first.ndim)
    )
    return float(max(in_space, _zigzag(middle, 0)) / displaced)


def _zigzag(values: Array, axis: int) -> float:
    """The total height of the runs that go up, down and up again, or the reverse."""
    rises = np.diff(np.moveaxis(values, axis, 0), axis=0)
    turns = np.array([rises[:-2], -rises[1:-1], rises[2:]])
    return float(np.maximum(np.maximum(turns.min(axis=0), -turns.max(axis=0)), 0).sum())
