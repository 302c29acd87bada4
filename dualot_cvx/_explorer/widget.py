"""The explorer widget."""

import functools
import io
from dataclasses import dataclass
from html import escape
from typing import Any

import ipywidgets as widgets
from matplotlib.figure import Figure

from .. import cases
from .._files.resample import resample
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._model.problem import Problem
from .._plots.animation import Frame
from .._plots.fields import velocity
from .._plots.masses import density
from .._results.solution import Solution
from .._schemes.base import SCHEMES, as_scheme
from .._solvers.choice import solver_names
from .._solvers.solve import Hurried
from .._studies.case import Case
from .._support import checks
from .._support.display import Table
from .._support.errors import SolverError

_SIZES = {1: (16, 32, 64, 128, 256), 2: (16, 32, 48, 64, 96), 3: (8, 12, 16, 24, 32)}
_FIRST_SIZE = {1: 64, 2: 32, 3: 16}
_LEAST_P, _GREATEST_P = 1.1, 10.0
_SECONDS = 20.0
_REMEMBERED = 24


@dataclass(frozen=True, eq=False)
class _Own:
    """The user's masses, offered like a case."""

    given: Problem
    name = "your data"

    @property
    def ndim(self) -> int:
        return self.given.grid.ndim

    def problem(self, n: int, **options: Any) -> Problem:
        mu, nu, grid = resample(self.given.mu, n), resample(self.given.nu, n), self.given.grid
        return Problem(
            mu, nu, grid=Grid(mu.shape, grid.length, grid.origin, grid.boundary), **options
        )


class Explorer(widgets.VBox):
    def __init__(
        self,
        mu: Any,
        nu: Any,
        *,
        grid: Grid | None,
        p: float,
        scheme: str,
        n: int | None,
        solver: str,
    ) -> None:
        first = _subject(mu, nu, grid)
        ready = [cases.triangle(), cases.cosine(), cases.split(), cases.bump(), cases.diracs()]
        if first.ndim > 1:
            ready = [cases.bump((0.2, 0.1, 0.1)[: first.ndim])] + [cases.product()] * (
                first.ndim == 2
            )
        subjects = {subject.name: subject for subject in (first, *ready)}
        size = _FIRST_SIZE[first.ndim]
        if isinstance(first, _Own):
            size = min(max(first.given.grid.shape), 2 * size)
        size = size if n is None else checks.count("n", n, 3)
        if solver not in solver_names():
            raise ValueError(f"solver {solver!r} is unknown. Choose from {solver_names()}.")
        p = Power(p).p

        self.controls = {
            "case": widgets.Dropdown(options=subjects, description="case"),
            "scheme": widgets.Dropdown(
                options=sorted(SCHEMES), value=as_scheme(scheme).name, description="scheme"
            ),
            "solver": widgets.Dropdown(options=solver_names(), value=solver, description="solver"),
            "p": widgets.FloatSlider(
                p,
                min=min(p, _LEAST_P),
                max=max(p, _GREATEST_P),
                step=0.1,
                description="p",
                continuous_update=False,
            ),
            "n": widgets.SelectionSlider(
                options=sorted({*_SIZES[first.ndim], size}),
                value=size,
                description="N",
                continuous_update=False,
            ),
            "time": widgets.FloatSlider(0.5, min=0, max=1, step=0.02, description="time"),
        }
        self.solution: Solution | None = None
        self._picture = widgets.Image(format="png", layout={"max_width": "900px", "width": "100%"})
        self._summary, self._message = widgets.HTML(), widgets.HTML()
        self._solve = functools.lru_cache(_REMEMBERED)(_solve)
        row = widgets.HBox(
            list(self.controls.values()), layout={"flex_flow": "row wrap", "max_width": "920px"}
        )
        super().__init__([row, self._message, self._picture, self._summary])
        for name, control in self.controls.items():
            control.observe(self._show_time if name == "time" else self._refresh, "value")
        self._refresh()

    def __repr__(self) -> str:
        return "<The explorer: run this cell in a notebook to see it>"

    def _refresh(self, change: object = None) -> None:
        subject, scheme, solver, p, n, _ = (control.value for control in self.controls.values())
        self._message.value = "Solving…"
        try:
            self.solution, note = self._solve(subject, scheme, solver, round(p, 10), n)
        except (ValueError, SolverError, MemoryError, KeyboardInterrupt) as error:
            self.solution, note = None, str(error) or type(error).__name__
        # A stale figure beside an error would pass for the answer.
        self._picture.layout.display = None if self.solution else "none"
        self._summary.value = _summary(subject, self.solution) if self.solution else ""
        if self.solution:
            self._figure = Figure(figsize=(9, 3.2), layout="constrained")
            left, right = self._figure.subplots(1, 2)
            self._frame = Frame(self.solution, left)
            (density if subject.ndim == 1 else velocity)(self.solution, ax=right)
            self._show_time()
            self._figure.set_layout_engine("none")  # laying out is most of the time to draw
        self._message.value = (
            f'<span style="color:#d0451b">{escape(note)}</span>' if note else "&nbsp;"
        )

    def _show_time(self, change: object = None) -> None:
        if self.solution:
            self._frame.show(self.controls["time"].value)
            png = io.BytesIO()
            self._figure.savefig(png, format="png", dpi=100)
            self._picture.value = png.getvalue()


def _subject(mu: Any, nu: Any, grid: Grid | None) -> Case | _Own:
    if isinstance(mu, Case | None) and nu is None and grid is None:
        return mu or cases.triangle()
    if isinstance(mu, Case | None) or nu is None:
        raise ValueError("explore takes a case alone, or both mu and nu with an optional grid.")
    return _Own(Problem(mu, nu, grid=grid, scheme="viscosity"))


def _solve(
    subject: Case | _Own, scheme: str, solver: str, p: float, n: int
) -> tuple[Solution, str | None]:
    problem = subject.problem(n, lagrangian=Power(p), scheme=scheme)
    return Hurried(solver=solver, time_limit=_SECONDS).run(problem, None)


def _summary(subject: Case | _Own, solution: Solution) -> str:
    cells = {"cost": f"{solution.value:.5g}"}
    try:
        exact = subject.cost(solution.problem.lagrangian) if isinstance(subject, Case) else None
    except ValueError:  # no closed form for this p
        exact = None
    if exact:
        cells |= {"exact cost": f"{exact:.5g}", "grid error": f"{solution.value / exact - 1:+.1%}"}
    cells["certified gap" if solution.certified else "gap, not certified"] = f"{solution.gap:.1e}"
    cells["solver"] = f"{solution.solver}, {solution.seconds:.2f} s"
    return Table(repr(solution.problem.lagrangian), [list(cells.values())], list(cells)).html()
