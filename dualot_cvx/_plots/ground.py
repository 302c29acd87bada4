"""Walls and terrain, drawn over a figure whose limits are already set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from .._support.checks import Array
from .canvas import as_rows, screen_axes
from .scene import Scene

_WALL, _TERRAIN = "#8c96a0", "#35b779"
_HEAVIEST = 0.25  # the opacity of the terrain's tint; more would hide the mass's colours
_CONTOURS = 4


def averaged(volume: Array) -> Array:
    return volume.mean(axis=2)


def draw_ground(
    ax: Axes, scene: Scene, *, tint: bool = True, flatten: Callable[[Array], Array] = averaged
) -> None:
    """`flatten` takes away the third axis, if there is one."""
    grid, limits = scene.grid, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    line = grid.ndim == 1
    across, down = screen_axes(grid)
    rows: Any = limits["ylim"][::-1] if line else grid.edges[down]
    columns = grid.edges[0 if line else across]

    def flat(values: Array) -> Array:
        if line:
            return np.tile(values, (2, 1))
        return flatten(values) if grid.ndim == 3 else as_rows(values, grid)

    def cover(label: str, colour: str, opacity: Array) -> None:
        ax.imshow(
            np.dstack([np.broadcast_to(to_rgb(colour), (*opacity.shape, 3)), opacity]),
            origin="upper",
            extent=(columns[0], columns[-1], rows[-1], rows[0]),
            aspect=ax.get_aspect(),
            label=f"_{label}",
            zorder=0.5,
        )

    if scene.terrain is not None:
        height = np.log(scene.terrain)
        if grid.walls is not None:
            height = np.where(grid.walls, height[~grid.walls].min(), height)
        if np.ptp(height := flat(height)) > 1e-9:
            height = (height - height.min()) / np.ptp(height)
            if tint:
                cover("terrain", _TERRAIN, _HEAVIEST * height)
            places = (grid.axes[0], rows) if line else (grid.axes[across], grid.axes[down])
            levels = (np.arange(_CONTOURS) + 0.5) / _CONTOURS
            ax.contour(*places, height, levels, colors=_TERRAIN, linewidths=0.5, zorder=0.4)
    if grid.walls is not None:
        cover("walls", _WALL, flat(grid.walls.astype(float)))
    ax.set(**limits)
