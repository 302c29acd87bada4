"""Which solver takes a problem."""

from .._model.problem import Problem, model_of
from .._programs.program import Program, draft_of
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
    problem: Problem,
    program: Program | None,
    max_cells: int | None,
    *,
    hurry: bool = False,
) -> list[Solver]:
    """The solvers to try in turn, once it is known that they apply and that the problem fits.

    In a `hurry`, "auto" forgoes the extra digits that Clarabel gives on a small problem.
    """
    if not isinstance(name, str) or name.lower() not in solver_names():
        error = ValueError if isinstance(name, str) else TypeError
        raise error(
            f"solver {name!r} is unknown, not installed or not conic. "
            f"Choose from {', '.join(map(repr, solver_names()))}."
        )
    name, modelled = name.lower(), program is not None and draft_of(program).modelled
    fastest = next((s for s in _STRUCTURED if not s.refusal(problem, modelled)), _CLARABEL)
    if name == "auto":
        # With no closed forms, certifying Clarabel's answer takes a search at every step.
        few = _QUICK_FOR_CLARABEL[problem.grid.ndim] / (1 if problem.lagrangian.exact else 4)
        quick = not hurry and model_of(problem).scheme.cells <= few
        # Whoever passes a program expects its variables to be filled in.
        solver = _CLARABEL if quick or program is not None else fastest
    else:
        solver = next((s for s in _STRUCTURED if s.name == name), Conic(name))
    if reason := solver.refusal(problem, modelled):
        raise ValueError(f"solver {name!r} does not apply: {reason}. Use solver={fastest.name!r}.")
    roomier = fastest.max_cells(problem) > solver.max_cells(problem)
    alternative = f"solver={fastest.name!r}" if roomier else None
    check_cells(
        model_of(problem).scheme, solver.name, solver.max_cells(problem), max_cells, alternative
    )
    affordable = model_of(problem).scheme.cells <= _CLARABEL.max_cells(problem) / 4
    if name == "auto" and solver is not _CLARABEL and affordable:
        return [solver, _CLARABEL]  # in case the sweep stalls
    return [solver]
