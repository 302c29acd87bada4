"""The way into the explorer, which needs the `notebook` extra."""

from typing import Any

from numpy.typing import ArrayLike

from .._geometry.grid import Grid
from .._studies.case import Case


def explore(
    mu: Case | ArrayLike | None = None,
    nu: ArrayLike | None = None,
    *,
    grid: Grid | None = None,
    p: float = 2.0,
    scheme: str = "viscosity",
    n: int | None = None,
    solver: str = "auto",
) -> Any:
    """A notebook widget that solves again as you change p, the case, the scheme, N or the solver.

    Call it with nothing, with a case, or with your own `mu` and `nu` and perhaps their `grid`.
    The other arguments set the controls at the start. The widget's `solution` is the one on show,
    and `controls` holds its sliders and menus by name.
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "explore needs ipywidgets, which is in the notebook extra. In a clone of dualot_cvx, "
            'run: pip install ".[notebook]"'
        ) from error
    from .widget import Explorer

    return Explorer(mu, nu, grid=grid, p=p, scheme=scheme, n=n, solver=solver)
