"""Figures of the potential and the velocity."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.image import AxesImage

from .._results.solution import Solution, flow_at
from .._support import checks
from .canvas import MASS_COLOURS, as_density, colour_bar, grid_of, panels, picture, space_time

_VISIBLE = 1e-2  # of the largest mass in a frame; where there is less, velocity means little
_ARROWS = 20  # along the longer side


def potential(solution: Solution, t: float = 0.0, *, ax: Any = None) -> AxesImage:
    """Φ over space and time in 1-D, and otherwise at time `t`. In 3-D it is cut midway in x₃."""
    grid, step = grid_of(solution), _nearest_frame(solution, t)
    axes = panels(ax)
    if grid.ndim == 1:
        image = space_time(axes[0], solution.potential, grid, (0, 1), cmap="viridis")
    else:
        frame = solution.potential[step]
        frame = frame[..., grid.shape[2] // 2] if grid.ndim == 3 else frame
        image = picture(axes[0], frame, grid, cmap="viridis")
        axes[0].set_title(f"$t$ = {solution.times[step]:.3g}")
    colour_bar(image, axes, r"potential $\Phi$")
    return image


def velocity(solution: Solution, t: float = 0.5, *, ax: Any = None) -> Artist:
    """The velocity where there is mass: over space and time in 1-D, else arrows at time `t`."""
    grid, step = grid_of(solution), max(_nearest_frame(solution, t), 1)
    axes = panels(ax)
    carriers = np.array([flow_at(solution, i)[0] for i in range(solution.problem.steps)])
    if grid.ndim == 1:
        empty = carriers <= _VISIBLE * carriers.max(axis=1, keepdims=True)
        values = np.ma.masked_array(solution.velocity[:, 0], empty)
        top, half = np.abs(values).max() or 1.0, 0.5 / solution.problem.steps
        colours = colormaps["berlin"].with_extremes(bad="0.85")
        image = space_time(
            axes[0], values, grid, (half, 1 - half), cmap=colours, vmin=-top, vmax=top
        )
        colour_bar(image, axes, "velocity")
        return image

    mass, momentum = (
        as_density(carriers[step - 1], grid),
        as_density(solution.momentum[step - 1], grid),
    )
    colour_bar(picture(axes[0], mass, grid, cmap=MASS_COLOURS, vmin=0), axes, "density")
    stride = math.ceil(max(mass.shape) / _ARROWS)
    shown = np.zeros(mass.shape, dtype=bool)
    shown[stride // 2 :: stride, stride // 2 :: stride] = True
    shown &= mass > _VISIBLE * mass.max()
    shown.flat[mass.argmax()] |= not shown.any()
    rows, columns = np.nonzero(shown)
    down, across = momentum[:2, shown] / mass[shown]
    fastest = float(np.hypot(down, across).max())
    arrows = axes[0].quiver(
        *(grid.axes[1][columns], grid.axes[0][rows], across, down),
        angles="xy",
        scale_units="xy",
        scale=(fastest or 1.0) / (1.2 * stride * min(grid.spacing[:2])),
        color="white",
        edgecolor="black",
        linewidth=0.3,
    )
    axes[0].set_title(f"$t$ = {solution.times[step]:.3g}, longest arrow: speed {fastest:.2g}")
    return arrows


def _nearest_frame(solution: Solution, t: float) -> int:
    return round(checks.unit_time("t", t) * solution.problem.steps)
