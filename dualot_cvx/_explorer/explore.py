"""The way into the explorer, which needs the `notebook` extra."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import cases
from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.power import Power
from .._lagrangians.survey import survey
from .._model.problem import checked_arguments
from .._schemes.base import Scheme, as_scheme
from .._solvers.choice import solver_names
from .._studies.case import Case
from .._support import checks
from .menu import POWER, YOURS, Menu
from .question import ACCURATE
from .subjects import MODELS, Known, Own, Subject

_MOST_NODES = 512**2  # on more, the exact plan alone takes many seconds


def explore(
    mu: Case | str | ArrayLike | None = None,
    nu: ArrayLike | None = None,
    *,
    grid: Grid | None = None,
    p: float = 2.0,
    scheme: Scheme | str = ACCURATE,
    n: int | None = None,
    solver: str = "auto",
    lagrangian: Lagrangian | str | None = None,
    boundary: str | None = None,
) -> Any:
    """A notebook widget that solves again as you change the cost of motion, the case or the grid.

    The keyword arguments set the controls at the start. The widget's `solution` is
    the one on show, and `controls` holds its sliders and menus by name.

    Args:
        mu, nu, grid: Nothing, a case, "maze" or "crowd", or your own masses and perhaps their grid.
        p: The exponent of `Power`, from 1 up.
        scheme: "accurate" solves as `transport` does. A scheme, or the name of one, solves as
            `solve` does: "viscosity" is the paper's.
        n: The nodes along the longest side.
        solver: As for `solve`, but "auto" takes the sweep wherever that applies.
        lagrangian: Your own, or a name from the menu, such as "Huber". By default `Power(p)`.
        boundary: "periodic" or "box". By default that of the case or the grid, else a box.
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "explore needs ipywidgets, which is in the notebook extra. In a clone of dualot_cvx, "
            'run: pip install ".[notebook]"'
        ) from error
    from .widget import Explorer

    first = _subject(mu, nu, grid)
    named = None if scheme == ACCURATE else as_scheme(scheme)
    if lagrangian is None or isinstance(lagrangian, str):
        menu, law = Menu(None), lagrangian or POWER
    else:
        higher = [Known(cases.bump(shift)) for shift in ((0.2, 0.1), (0.2, 0.1, 0.1))]
        first = _first_to_suit(lagrangian, [first, *higher] if mu is None else [first])
        menu, law = Menu(lagrangian), YOURS
    return Explorer(
        first,
        menu=menu,
        law=_one_of("lagrangian", law, menu.names),
        p=Power(p).p,
        scheme=named,
        solver=_one_of("solver", solver, solver_names()),
        n=_first_size(first, named) if n is None else _checked_size(n, first),
        boundary=_one_of("boundary", boundary or first.boundaries[0], first.boundaries),
    )


def _subject(mu: Any, nu: Any, grid: Grid | None) -> Subject:
    ready = isinstance(mu, Case | str | None)
    if ready and nu is None and grid is None:
        if isinstance(mu, str):
            return MODELS[_one_of("example", mu, list(MODELS))]
        return Known(mu or cases.triangle())
    if ready or nu is None:
        raise ValueError("explore takes a case alone, or both mu and nu with an optional grid.")
    given = checked_arguments(mu=mu, nu=nu, grid=grid, boundary="box")
    return Own(given["mu"], given["nu"], given["grid"])


def _first_to_suit(lagrangian: Lagrangian, subjects: Sequence[Subject]) -> Subject:
    """An L may exist in one dimension only. If none suits it, the first's error is raised."""
    errors = []
    for subject in subjects:
        sides = subject.grid.length if isinstance(subject, Own) else (1.0,) * subject.ndim
        try:
            survey(lagrangian, sides, True)
        except (ValueError, TypeError, IndexError) as error:
            errors.append(error)
        else:
            return subject
    raise errors[0]


def _first_size(subject: Subject, scheme: Scheme | None) -> int:
    n = subject.first_size(scheme is None)
    is_heavy = scheme is not None and scheme.name == "staggered" and subject.ndim > 1
    return min(n, subject.sizes[0]) if is_heavy else n


def _checked_size(n: int, subject: Subject) -> int:
    n, shape = checks.count("n", n, 3), subject.grid.shape if isinstance(subject, Own) else ()
    nodes = n**subject.ndim * math.prod(side / max(shape) for side in shape)
    if nodes > _MOST_NODES:
        raise ValueError(
            f"n={n} makes {nodes:,.0f} nodes, and the explorer takes {_MOST_NODES:,}. "
            "Use a smaller n, or call transport."
        )
    return n


def _one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is unknown here. Choose from {list(choices)}.")
    return value
