"""Figures of the path of the mass."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.image import AxesImage

from .._results.solution import Solution
from .._studies.case import Case
from .canvas import (
    MASS_COLOURS,
    as_density,
    brightest,
    colour_bar,
    grid_of,
    panels,
    picture,
    space_time,
)


def density(solution: Solution, case: Case | None = None, *, ax: Any = None) -> list[AxesImage]:
    """The density of a 1-D path over space and time.

    Given the `case`, the exact density stands beside it, and `ax` is a pair of axes.
    """
    grid = grid_of(solution)
    if grid.ndim != 1:
        raise ValueError("density draws a 1-D path over time. For this grid, use plot.snapshots.")
    if not isinstance(case, Case | None):
        raise TypeError(f"case must be a case, such as cases.triangle(), not {case!r}.")
    paths = {f"{solution.problem.scheme.name}, $N$ = {grid.size}": solution.mass}
    if case is not None:
        paths["exact"] = np.array([case.mass(t, grid) for t in solution.times])
    densities = [as_density(mass, grid) for mass in paths.values()]
    top = max(map(brightest, densities))
    axes, images = panels(ax, len(paths), (4.2, 3.6)), []
    for each, title, values in zip(axes, paths, densities, strict=True):
        images.append(space_time(each, values, grid, (0, 1), cmap=MASS_COLOURS, vmin=0, vmax=top))
        each.set_title(title)
    colour_bar(images[-1], axes, "density", clipped=bool(top < np.max(densities)))
    return images


def snapshots(
    solution: Solution, times: Sequence[float] = (0, 0.25, 0.5, 0.75, 1), *, ax: Any = None
) -> list[Artist]:
    """The density at a few times: curves on one axes in 1-D, and otherwise an axes for each."""
    grid, moments = grid_of(solution), np.atleast_1d(times).tolist()
    if not moments:
        raise ValueError("times is empty. Give at least one time in [0, 1].")
    frames = np.array([as_density(solution.interpolate(t), grid) for t in moments])
    if grid.ndim == 1:
        (axes,) = panels(ax)
        lines = [
            axes.plot(
                grid.axes[0], frame, color=colormaps["viridis"](0.9 * t), label=f"$t$ = {t:g}"
            )
            for t, frame in zip(moments, frames, strict=True)
        ]
        axes.set(xlabel="$x$", ylabel="density", xlim=grid.edges[0][[0, -1]], ylim=(0, None))
        axes.legend(frameon=False, fontsize="small")
        return [line for (line,) in lines]
    row, top = panels(ax, len(frames), (2.4, 2.7)), brightest(frames)
    images: list[Artist] = []
    for each, t, frame in zip(row, moments, frames, strict=True):
        images.append(picture(each, frame, grid, cmap=MASS_COLOURS, vmin=0, vmax=top))
        each.set_title(f"$t$ = {t:g}")
    colour_bar(images[-1], row, "density", clipped=top < frames.max())
    return images
