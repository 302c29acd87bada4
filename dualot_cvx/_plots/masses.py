"""Figures of the path of the mass."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from .._geometry.grid import Grid
from .._results.solution import Solution
from .._studies.case import Case
from .canvas import (
    MASS_COLOURS,
    as_density,
    brightest,
    colour_bar,
    panels,
    picture,
    rows_among,
    space_time,
)
from .ground import draw_ground
from .scene import Result, result_scene, scene_of

_STATIC_ROWS = 101  # of the picture over space and time


def density(
    solution: Result, case: Case | None = None, *, morph: bool | None = None, ax: Any = None
) -> list[AxesImage]:
    """The density of a 1-D path over space and time.

    Given the `case`, the exact density stands beside it, and `ax` is a pair of axes. `morph` is
    as for `snapshots`.
    """
    scene = result_scene(solution, morph)
    grid = scene.grid
    if grid.ndim != 1:
        raise ValueError("density draws a 1-D path over time. For this grid, use plot.snapshots.")
    if not isinstance(case, Case | None):
        raise TypeError(f"case must be a case, such as cases.triangle(), not {case!r}.")
    name, times = "static", np.linspace(0, 1, _STATIC_ROWS)
    if isinstance(solution, Solution):
        name, times = solution.problem.scheme.name, solution.times[rows_among(len(solution.times))]
    paths = {f"{name}, $N$ = {grid.size}": [scene.mass(t) for t in times]}
    if case is not None:
        paths["exact"] = [case.mass(t, grid) for t in times]
    densities = as_density(np.array(list(paths.values())), grid)
    top = max(map(brightest, densities))
    axes, images = panels(ax, len(paths), (4.2, 3.6)), []
    for each, title, values in zip(axes, paths, densities, strict=True):
        images.append(space_time(each, values, grid, (0, 1), cmap=MASS_COLOURS, vmin=0, vmax=top))
        each.set_title(title)
        draw_ground(each, scene)
    colour_bar(images[-1], axes, "density", densities)
    return images


def snapshots(
    solution: Result | ArrayLike,
    times: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    grid: Grid | None = None,
    morph: bool | None = None,
    ax: Any = None,
) -> list[Artist]:
    """The density at a few times: curves on one axes in 1-D, and otherwise an axes for each.

    `solution` may also be an array of masses on `grid`, whose frames span the times 0 to 1.

    `morph=True` draws `solution.morph`, and `morph=False` the scheme's own frames. By default a
    `Static` and a result of plain `transport` show their morph.
    """
    scene, moments = scene_of(solution, grid, morph), np.atleast_1d(times).tolist()
    if not moments:
        raise ValueError("times is empty. Give at least one time in [0, 1].")
    grid, frames = scene.grid, np.array([scene.density(t) for t in moments])
    titles = [scene.moment(t, "g") for t in moments]
    if grid.ndim == 1:
        (axes,) = panels(ax)
        lines = [
            axes.plot(grid.axes[0], frame, color=colormaps["viridis"](0.9 * t), label=title)
            for t, title, frame in zip(moments, titles, frames, strict=True)
        ]
        axes.set(xlabel="$x$", ylabel="density", xlim=grid.edges[0][[0, -1]], ylim=(0, None))
        axes.legend(frameon=False, fontsize="small")
        draw_ground(axes, scene)
        return [line for (line,) in lines]
    row, top = panels(ax, len(frames), (2.4, 2.7), grid), brightest(frames[np.argsort(moments)])
    images: list[Artist] = []
    for each, title, frame in zip(row, titles, frames, strict=True):
        images.append(picture(each, frame, grid, cmap=MASS_COLOURS, vmin=0, vmax=top))
        each.set_title(title)
        draw_ground(each, scene)
    colour_bar(images[-1], row, "density", frames)
    return images
