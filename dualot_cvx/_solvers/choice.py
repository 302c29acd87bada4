"""Which solver takes a model."""

import math

from .._model.model import Model
from .._programs.draft import Draft
from .._schemes.size import check_cells
from .._support.cones import conic_solvers
from .admm import Admm
from .base import Solver
from .conic import Conic
from .decomposition.solver import Decomposition, why_not_decomposable
from .decomposition.terms import count_measurements
from .sweep.solver import Sweep

_STRUCTURED: tuple[Solver, ...] = (Sweep(), Admm())  # fastest first
_CLARABEL = Conic("clarabel")
_QUICK_FOR_CLARABEL = {1: 4200, 2: 1800, 3: 700}  # cells; about a second
_DECOMPOSITION = Decomposition()
_QUICK_WITH_TERMS = {1: 20_000, 2: 3000, 3: 1200}  # cells; Clarabel then takes a few seconds
_FEW_MEASUREMENTS = 0.2  # for each cell; with more, each master problem nears the whole program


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
    names = [*solver_names(), _DECOMPOSITION.name]
    if not isinstance(name, str) or name.lower() not in names:
        error = ValueError if isinstance(name, str) else TypeError
        raise error(
            f"solver {name!r} is unknown, not installed or not conic. "
            f"Choose from {', '.join(map(repr, names))}."
        )
    name, modelled = name.lower(), draft is not None and draft.modelled
    fastest = next((s for s in _STRUCTURED if not s.refusal(model, modelled)), _CLARABEL)
    whole = why_not_decomposable(draft) or _DECOMPOSITION.refusal(model, modelled)
    if draft is not None and not whole and _decomposing_is_quicker(draft, hurry):
        fastest = _DECOMPOSITION
    if name == "auto":
        # With no closed forms, certifying Clarabel's answer takes a search at every step.
        exact = model.scheme.setting.lagrangian.exact
        few = _QUICK_FOR_CLARABEL[model.scheme.grid.ndim] / (1 if exact else 4)
        quick = not hurry and model.scheme.cells <= few
        # Whoever passes a program expects its variables to be filled in.
        solver = fastest if modelled or not (quick or draft) else _CLARABEL
    else:
        solver = next((s for s in (*_STRUCTURED, _DECOMPOSITION) if s.name == name), Conic(name))
    if reason := whole if solver is _DECOMPOSITION else solver.refusal(model, modelled):
        raise ValueError(f"solver {name!r} does not apply: {reason}. Use solver={fastest.name!r}.")
    roomier = fastest.max_cells(model) > solver.max_cells(model)
    alternative = f"solver={fastest.name!r}" if roomier else None
    user = solver.name if len(model.flows) == 1 else f"each leg under {solver.name}"
    if modelled and whole:
        user += f" (the decomposition does not apply: {whole})"
    check_cells(model.scheme, user, solver.max_cells(model), max_cells, alternative)
    affordable = model.scheme.cells <= _CLARABEL.max_cells(model) / 4
    if name == "auto" and solver is not _CLARABEL and affordable:
        return [solver, _CLARABEL]  # in case the sweep stalls
    if isinstance(solver, Conic) and model.capped and isinstance(fastest, Sweep):
        return [solver, fastest]  # for a path within the caps, which a conic solver only nears
    return [solver]


def fits_clarabel(model: Model, max_cells: int | None) -> bool:
    return model.scheme.cells <= min(_CLARABEL.max_cells(model), max_cells or math.inf)


def is_quick_for_clarabel(model: Model) -> bool:
    """With added terms."""
    return model.scheme.cells <= _QUICK_WITH_TERMS[model.scheme.grid.ndim]


def _decomposing_is_quicker(draft: Draft, hurry: bool) -> bool:
    model, cells = draft.model, draft.model.scheme.cells
    if cells > _CLARABEL.max_cells(model):
        return True
    large = hurry or not is_quick_for_clarabel(model)
    return large and count_measurements(draft) <= _FEW_MEASUREMENTS * cells
