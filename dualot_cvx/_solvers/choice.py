"""Which solver takes a model."""

from .._model.model import Model
from .._programs.program import Draft
from .._schemes.size import check_cells
from .._support.cones import conic_solvers
from .admm import Admm
from .base import Solver
from .conic import Conic
from .sweep.solver import Sweep

_STRUCTURED: tuple[Solver, ...] = (Sweep(), Admm())  # fastest first
_CLARABEL = Conic("clarabel")
_QUICK_FOR_CLARABEL = {1: 4200, 2: 1800, 3: 700}  # cells; about a second


def solver_names() -> list[str]:
    return ["auto", *(solver.name for solver in _STRUCTURED), *conic_solvers()]


def choose(
    name: str,
    model: Model,
    draft: Draft | None,
    max_cells: int | None,
    *,
    hurry: bool = False,
) -> list[Solver]:
    """The solvers to try in turn, once it is known that they apply and that the model fits.

    In a `hurry`, "auto" forgoes the extra digits that Clarabel gives on a small problem.
    """
    if not isinstance(name, str) or name.lower() not in solver_names():
        error = ValueError if isinstance(name, str) else TypeError
        raise error(
            f"solver {name!r} is unknown, not installed or not conic. "
            f"Choose from {', '.join(map(repr, solver_names()))}."
        )
    name, modelled = name.lower(), draft is not None and draft.modelled
    fastest = next((s for s in _STRUCTURED if not s.refusal(model, modelled)), _CLARABEL)
    if name == "auto":
        # With no closed forms, certifying Clarabel's answer takes a search at every step.
        exact = model.scheme.setting.lagrangian.exact
        few = _QUICK_FOR_CLARABEL[model.scheme.grid.ndim] / (1 if exact else 4)
        quick = not hurry and model.scheme.cells <= few
        # Whoever passes a program expects its variables to be filled in.
        solver = _CLARABEL if quick or draft is not None else fastest
    else:
        solver = next((s for s in _STRUCTURED if s.name == name), Conic(name))
    if reason := solver.refusal(model, modelled):
        raise ValueError(f"solver {name!r} does not apply: {reason}. Use solver={fastest.name!r}.")
    roomier = fastest.max_cells(model) > solver.max_cells(model)
    alternative = f"solver={fastest.name!r}" if roomier else None
    user = solver.name if len(model.flows) == 1 else f"each leg under {solver.name}"
    check_cells(model.scheme, user, solver.max_cells(model), max_cells, alternative)
    affordable = model.scheme.cells <= _CLARABEL.max_cells(model) / 4
    if name == "auto" and solver is not _CLARABEL and affordable:
        return [solver, _CLARABEL]  # in case the sweep stalls
    if isinstance(solver, Conic) and model.capped and isinstance(fastest, Sweep):
        return [solver, fastest]  # for a path within the caps, which a conic solver only nears
    return [solver]
