"""The path as a film."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._files.atomic import replacing
from .._geometry.grid import Grid
from .._support import checks
from .._support.sizes import check_size
from .canvas import MASS_COLOURS, as_rows, brightest, colour_bar, panels, picture
from .ground import draw_ground
from .scene import Result, scene_of

_SAMPLES = {1: 61, 2: 9, 3: 9}  # of the moments that set the scales, by dimension


class Animation(FuncAnimation):
    """A matplotlib animation that plays in a notebook, and saves as a GIF with no other program."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        own = {".gif": "pillow", ".html": "html", ".htm": "html"}  # these need no other program
        writer = writer or own.get(Path(filename).suffix.lower())
        with replacing(filename) as scratch:
            super().save(scratch, writer, *args, **options)

    def __del__(self) -> None:
        """Matplotlib's would warn of a film that was never played."""


class Frame:
    """One moment of a path, on axes whose scales hold for all moments."""

    def __init__(
        self,
        solution: Result | ArrayLike,
        ax: Axes,
        grid: Grid | None = None,
        morph: bool | None = None,
    ) -> None:
        scene = scene_of(solution, grid, morph)
        self._scene, self._ax, grid = scene, ax, scene.grid
        samples = np.array([scene.density(t) for t in np.linspace(0, 1, _SAMPLES[grid.ndim])])
        self._artist: Any
        if grid.ndim == 1:
            x, (first, last) = grid.axes[0], scene.ends
            ax.fill_between(x, samples[0], alpha=0.2, linewidth=0, label=first)
            ax.fill_between(x, samples[-1], alpha=0.2, linewidth=0, label=last)
            (self._artist,) = ax.plot(x, samples[0], color="black", label=r"$\rho_t$")
            top = 1.05 * min(samples.max(), 4 * samples[[0, -1]].max()) or 1.0
            ax.set(xlabel="$x$", ylabel="density", xlim=grid.edges[0][[0, -1]], ylim=(0, top))
            ax.legend(frameon=False, loc="upper right")
        else:
            top = brightest(samples)
            self._artist = picture(ax, samples[0], grid, cmap=MASS_COLOURS, vmin=0, vmax=top)
            colour_bar(self._artist, [ax], "density", samples)
        draw_ground(ax, scene)
        self.show(0.0)

    def show(self, t: float) -> list[Artist]:
        values = as_rows(self._scene.density(t), self._scene.grid)
        (self._artist.set_ydata if values.ndim == 1 else self._artist.set_data)(values)
        self._ax.set_title(self._scene.moment(t, ".2f"))
        return [self._artist]


def animation(
    solution: Result | ArrayLike,
    *,
    grid: Grid | None = None,
    frames: int = 31,
    seconds: float = 2.5,
    morph: bool | None = None,
    ax: Any = None,
) -> Animation:
    """The density from time 0 to 1. End a notebook cell with it, or call `.save("path.gif")`.

    `solution` may also be an array of masses on `grid`, with the frames along its first axis.
    `morph` is as for `snapshots`.
    """
    frames = checks.count("frames", frames, 2)
    check_size("frames", frames, "pictures", "Use fewer frames: 25 a second look smooth.")
    times = np.linspace(0, 1, frames)
    interval = 1000 * checks.positive("seconds", seconds) / len(times)
    if ax is None:  # outside pyplot, or a notebook would show a still beside the film
        ax = Figure(figsize=(4.8, 3.6), dpi=80, layout="constrained").subplots()
    (axes,) = panels(ax)
    frame = Frame(solution, axes, grid, morph)
    figure: Any = axes.get_figure(root=True)
    return Animation(figure, frame.show, frames=times, interval=interval)
