"""The explorer's figure: L, the mass at one time, and the whole path."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._plots.animation import Frame
from .._plots.canvas import as_density
from .._plots.masses import density
from .._plots.tracks import trajectories
from .answers import Answer

# Left edges and widths. A layout engine would take longer than most solves.
_PANELS = {
    1: ((0.075, 0.19), (0.335, 0.30), (0.70, 0.22)),
    2: ((0.065, 0.19), (0.345, 0.235), (0.73, 0.235)),
}
_LEVELS, _TRACKS = 9, 24


class Board:
    def __init__(self, answer: Answer) -> None:
        solution, self._subject = answer.solution, answer.question.subject
        self._grid = grid = solution.problem.grid
        self.figure = Figure(figsize=(11, 3.3), dpi=90)
        law, moment, whole = (
            self.figure.add_axes((left, 0.15, width, 0.76))
            for left, width in _PANELS[min(grid.ndim, 2)]
        )
        _draw_lagrangian(law, solution.problem.lagrangian, grid)
        self._frame = Frame(solution, moment)
        self._exact: Any = None
        if grid.ndim > 1:
            trajectories(solution, _TRACKS, ax=whole)
            return
        density(solution, ax=whole)
        if answer.continuous is not None:
            x = grid.axes[0]
            (self._exact,) = moment.plot(x, 0 * x, "--", color="tab:red", label="exact")
            moment.legend(frameon=False, loc="upper right", fontsize="small")

    def png(self, t: float) -> bytes:
        self._frame.show(t)
        if self._exact is not None:
            self._exact.set_ydata(as_density(self._subject.exact_mass(t, self._grid), self._grid))
        png = io.BytesIO()
        self.figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
        return png.getvalue()


def _draw_lagrangian(ax: Axes, lagrangian: Lagrangian, grid: Grid) -> None:
    """Up to the speed that crosses half the domain. In 3-D it is cut at v₃ = 0."""
    speeds = np.linspace(-0.5, 0.5, 201 if grid.ndim == 1 else 41) * max(grid.length)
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
