"""The way into the explorer, which needs the `notebook` extra."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import cases
from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.power import Power
from .._lagrangians.survey import survey
from .._model.problem import checked_arguments
from .._schemes.base import as_scheme
from .._solvers.choice import solver_names
from .._studies.case import Case
from .._support import checks
from .answers import ACCURATE
from .menu import POWER, YOURS, Menu
from .subjects import MODELS, Known, Own, Subject


def explore(
    mu: Case | str | ArrayLike | None = None,
    nu: ArrayLike | None = None,
    *,
    grid: Grid | None = None,
    p: float = 2.0,
    scheme: str = ACCURATE,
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
        scheme: "accurate" solves as `transport` does. The name of a scheme solves as `solve` does:
            "viscosity" is the paper's.
        n: The nodes along the longest side.
        solver: As for `solve`, but "auto" takes the sweep wherever that applies.
        lagrangian: Your own, or a name from the menu, such as "Huber". By default `Power(p)`.
        boundary: "periodic" or "box". By default that of the case or the grid, else periodic.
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
    scheme = scheme if scheme == ACCURATE else as_scheme(scheme).name
    if lagrangian is None or isinstance(lagrangian, str):
        menu, law = Menu(None), lagrangian or POWER
    else:
        survey(lagrangian, (1.0,) * first.ndim if grid is None else grid.length, True)  # checks it
        menu, law = Menu(lagrangian), YOURS
    return Explorer(
        first,
        menu=menu,
        law=_one_of("lagrangian", law, menu.names),
        p=Power(p).p,
        scheme=scheme,
        solver=_one_of("solver", solver, solver_names()),
        n=first.first_size(scheme == ACCURATE) if n is None else checks.count("n", n, 3),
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
    given = checked_arguments(mu=mu, nu=nu, grid=grid)
    return Own(given["mu"], given["nu"], given["grid"])


def _one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is unknown here. Choose from {list(choices)}.")
    return value
