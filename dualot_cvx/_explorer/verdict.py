"""The numbers of an answer, and a word on whatever in it would mislead."""

import numpy as np

from .._lagrangians.survey import survey
from .._model.problem import Problem
from .._results.solution import Solution, frames_of
from .._support.checks import Array
from .._support.display import Table
from .answers import ACCURATE, Answer

_LARGE_ERROR = 0.15
_LARGE_RIPPLE = 0.02  # as a share of the mass that the path displaces


def summary(answer: Answer, title: str) -> Table:
    solution = answer.solution
    cells = {"cost": f"{solution.value:.5g}"}
    if solution.added_cost:
        cells["of which added"] = f"{solution.added_cost:.3g}"
    if answer.continuous is not None:
        cells["exact cost"] = f"{answer.continuous:.5g}"
    if answer.between_nodes is not None:
        cells["exact cost between nodes"] = f"{answer.between_nodes:.4g}"
    error = answer.grid_error
    label = "grid error" if answer.between_nodes is None else "difference"
    cells[label] = "unknown" if error is None else f"{error:+,.1%}"
    cells["certified gap" if solution.certified else "gap, not certified"] = f"{solution.gap:.1e}"
    cells["scheme"] = f"{solution.problem.scheme.name}, {solution.problem.steps} steps"
    cells["solver"] = f"{solution.solver}, {solution.seconds:.2f} s"
    return Table(title, [list(cells.values())], list(cells))


def cautions(answer: Answer) -> list[str]:
    fitted, problem, error = answer.fitted, answer.solution.problem, answer.grid_error
    if fitted.shortfall:  # the widget has no time_limit or tol to raise
        return [
            f"The solve stopped at a gap of {answer.solution.gap:.1e}, so the cost and the path "
            "are rough. Lower N, or try another scheme or solver."
        ]
    found, accurate = [], answer.question.scheme == ACCURATE
    if error is not None and abs(error) > _LARGE_ERROR:
        cause = (
            f"The cost is {error:+,.0%} off that between the nodes, so the grid decides much of "
            "one or both. They also part when mass moves less than a cell."
            if answer.continuous is None
            else f"The grid's error is {error:+,.0%} of the exact cost, so much of what you see "
            "is the scheme's blur, not L."
        )
        found.append(f"{cause} Raise N{'' if accurate else f', or choose {ACCURATE}'}.")
    if ripple_share(answer.solution) > _LARGE_RIPPLE:
        found.append(
            "The ripple from node to node or from step to step comes from the scheme, not from "
            f"the transport. {'Raise N' if accurate else f'Choose {ACCURATE}'} for a smooth path."
        )
    # Where L is straight a jump costs what the journey does, so a right cost clears the doubt.
    cleared = _is_straight(problem) and error is not None and abs(error) <= _LARGE_ERROR
    if fitted.doubt and not cleared:
        found.append(fitted.doubt)
    return found


def remarks(answer: Answer) -> list[str]:
    """What is true of the problem itself, however well it is solved."""
    problem = answer.solution.problem
    if _is_straight(problem):
        return [
            "L is straight over a range of velocities, so the path is not unique: mass may "
            "change its pace or its partner at the same cost. This is one path among many."
        ]
    caveat = survey(problem.lagrangian, problem.grid.length, problem.grid.periodic).caveat
    return [caveat] if caveat else []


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
