"""The explorer's figure: L, the mass at one time, and the whole path."""

import io
import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._geometry.grid import Grid
from .._geometry.sphere import degree
from .._lagrangians.base import Lagrangian
from .._plots.animation import Frame
from .._plots.canvas import as_density
from .._plots.masses import density
from .._plots.scene import Result
from .._plots.tracks import trajectories
from .._support.checks import Array
from .._tasks.static.result import Static
from .answers import Answer
from .exact import closed_form

# Left edges and widths. A layout engine would take longer than most solves.
_PANELS = {
    1: ((0.075, 0.19), (0.335, 0.30), (0.70, 0.22)),
    2: ((0.065, 0.19), (0.345, 0.235), (0.73, 0.235)),
}
_LEVELS, _TRACKS = 9, 24
_PLACE = "#35b779"  # as terrain is tinted


def drawn(answer: Answer) -> Result | None:
    """The path to show. A picture has room for one, and the accurate setting takes the exact."""
    question, plan = answer.question, answer.plan
    if plan is None or not math.isfinite(plan.value):
        return answer.solution
    if question.subject.ndim > 1 and question.scheme is None:
        return plan
    return answer.solution or plan


class Board:
    def __init__(self, answer: Answer, path: Result) -> None:
        question, self.path = answer.question, path
        self._grid = grid = path.grid if isinstance(path, Static) else path.problem.grid
        self.figure = Figure(figsize=(11, 3.3), dpi=90)
        law, self._moment, whole = (
            self.figure.add_axes((left, 0.15, width, 0.76))
            for left, width in _PANELS[min(grid.ndim, 2)]
        )
        _draw_lagrangian(law, question.lagrangian, grid)
        # Whoever names a scheme wants to see its own frames.
        morph = isinstance(path, Static) or (grid.ndim > 1 and question.scheme is None)
        self._name = "exact" if isinstance(path, Static) else path.problem.scheme.name
        self._name += " morph" * (morph and grid.ndim > 1)
        self._frame = Frame(path, self._moment, morph=morph)
        self._exact = None if morph or grid.ndim > 1 else _exact_path(answer, grid)
        if grid.ndim > 1:
            trajectories(path, _TRACKS, ax=whole)
            whole.set_ylabel("")  # it would run into the label of the colour bar
        else:
            density(path, morph=morph, ax=whole)
        if self._exact is not None:
            x = grid.axes[0]
            (self._dashes,) = self._moment.plot(x, 0 * x, "--", color="tab:red", label="exact")
            self._moment.legend(frameon=False, loc="upper right", fontsize="small")
        for name, (rows, columns) in question.subject.places.items():
            for ax in (self._moment, whole):
                _mark(ax, name, rows, columns)

    def png(self, t: float) -> bytes:
        self._frame.show(t)
        self._moment.set_title(f"{self._name}, $t$ = {t:.2f}")
        if self._exact is not None:
            self._dashes.set_ydata(as_density(self._exact(t), self._grid))
        png = io.BytesIO()
        self.figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
        return png.getvalue()


def _exact_path(answer: Answer, grid: Grid) -> Callable[[float], Array] | None:
    if closed_form(answer.question):
        return lambda t: answer.question.subject.exact_mass(t, grid)
    return answer.plan.morph if answer.plan and math.isfinite(answer.plan.value) else None


def _mark(ax: Axes, name: str, rows: tuple[float, float], columns: tuple[float, float]) -> None:
    (top, bottom), (left, right) = rows, columns
    outline = Rectangle((left, top), right - left, bottom - top, fill=False, linestyle="--")
    outline.set_edgecolor(_PLACE)
    ax.add_patch(outline)
    ax.text((left + right) / 2, top + 0.02, name, color=_PLACE, ha="center", va="top")


def _draw_lagrangian(ax: Axes, lagrangian: Lagrangian, grid: Grid) -> None:
    """Up to the speed that crosses half the domain. In 3-D it is cut at v₃ = 0."""
    ax.ticklabel_format(scilimits=(-4, 4))
    speeds = np.linspace(-0.5, 0.5, 201 if grid.ndim == 1 else 41) * max(grid.length) * degree(grid)
    if grid.ndim == 1:
        ax.plot(speeds, lagrangian.value(speeds[None]))
        ax.set(xlabel="$v$", title="$L(v)$")
        return
    v = np.zeros((grid.ndim, len(speeds), len(speeds)))
    v[:2] = np.meshgrid(speeds, speeds, indexing="ij")
    values = np.ma.masked_invalid(lagrangian.value(v))
    # Quantiles space the contours evenly, however steep L is.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, _LEVELS + 1)[1:-1] ** 2))
    ax.contour(speeds, speeds, values, levels, cmap="viridis", linewidths=1)
    ax.set(xlabel="$v_2$", ylabel="$v_1$", title="contours of $L(v)$", aspect="equal")
    ax.invert_yaxis()
