"""The answer with no time stepping, against which the scheme's is set."""

import math
from typing import Any, NamedTuple

from .._support.errors import ConvergenceWarning, hushed
from .._tasks.static.result import Static
from .._tasks.static.solve import static
from .question import Question
from .subjects import Own

_PLAN_TOL, _PLAN_SECONDS = 1e-2, 1.0  # at 64², the plan takes 0.1 to 0.4 s
_CELLS_TOL, _CELLS_SECONDS = 5e-2, 0.3  # a third of the error that earns a caution
_AT_ONCE = 1e-9


class Exact(NamedTuple):
    lower: float
    upper: float
    source: str
    continuous: bool = True  # if not, it is for points, which cost more where moves are short


def quick_plan(question: Question) -> Static | None:
    """Between the nodes on show. There is none for a model with walls or costs."""
    return _static(question.arguments(), tol=_PLAN_TOL, time_limit=_PLAN_SECONDS)


def between_nodes(plan: Static) -> Exact:
    source = f"static, between points at {_shape(plan)} nodes"
    return Exact(plan.lower, plan.upper, source, continuous=False)


def closed_form(question: Question) -> Exact | None:
    cost = question.subject.exact_cost(question.lagrangian, question.boundary)
    return None if cost is None else Exact(cost, cost, "closed form")


def between_cells(question: Question) -> Exact | None:
    given = question.arguments(question.subject.exact_size(question.n))
    # On a line the first bounds are close already, and a numeric L takes seconds over the rest.
    is_slow = given["grid"].ndim == 1 and not question.lagrangian.exact
    seconds = _AT_ONCE if is_slow else _CELLS_SECONDS
    found = _static(given, between="cells", tol=_CELLS_TOL, time_limit=seconds)
    if found is None or (math.isinf(found.upper) and math.isfinite(found.lower)):
        return None
    source = "static, between cells"
    if isinstance(question.subject, Own) and found.grid.size < question.subject.grid.size:
        source += f", for your data merged to {_shape(found)}"
    return Exact(found.lower, found.upper, source)


def _shape(result: Static) -> str:
    return " × ".join(map(str, result.grid.shape))


def _static(given: dict[str, Any], **options: Any) -> Static | None:
    if given.keys() - {"mu", "nu", "grid", "lagrangian"}:
        return None
    try:
        with hushed(ConvergenceWarning):  # the table shows both bounds
            return static(**given, **options, progress=False)
    except ValueError:  # it does not take this grid, or not with this L
        return None
