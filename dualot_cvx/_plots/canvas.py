"""Axes, coordinates and colours that the figures share."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._geometry.grid import Grid
from .._geometry.sphere import cell_volumes
from .._support.checks import Array

MASS_COLOURS = "magma"
_POINTED = ("neither", "max", "min", "both")
_LABELS = 0.7  # inches of a figure's height that its title and labels take
_MOST_ROWS = 257  # of a picture over space and time: about its height in pixels


def panels(
    ax: Any, count: int = 1, size: tuple[float, float] = (4.8, 3.6), grid: Grid | None = None
) -> list[Axes]:
    """The user's axes, or a row of new ones, each of `size` inches or fitted to a map of `grid`."""
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that drawing on given axes needs no screen

        width, height = _fitted_size(size, grid)
        figsize = (width * count, height)
        ax = plt.subplots(1, count, figsize=figsize, sharey=True, layout="constrained")[1]
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(
            f"ax must be {count} matplotlib axes for this figure, as from plt.subplots(1, {count})."
        )
    return axes


def _fitted_size(size: tuple[float, float], grid: Grid | None) -> tuple[float, float]:
    """Wider and lower for a wide map, such as that of the whole globe."""
    if grid is None or grid.latitude is None:
        return size
    shape = grid.length[1 - grid.latitude] / (aspect(grid) * grid.length[grid.latitude])
    side, stretch = size[1] - _LABELS, math.sqrt(min(max(shape, 1), 4))
    return size[0] + side * (stretch - 1), side / stretch + _LABELS


def as_density(mass: Array, grid: Grid) -> Array:
    """Mass over the true size of a cell, with any third axis summed out."""
    if grid.ndim == 3:
        return mass.sum(axis=-1) / math.prod(grid.spacing[:2])
    return mass / cell_volumes(grid)


def screen_axes(grid: Grid) -> tuple[int, int]:
    """The axis of the grid that runs across a picture, and the one that runs up or down it."""
    return (0, 1) if grid.latitude == 1 else (1, 0)


def as_rows(values: Array, grid: Grid) -> Array:
    """With the first axis along the height of a picture."""
    return values.T if grid.latitude == 1 else values


def aspect(grid: Grid) -> float:
    """The height of a unit over its width. A map has true shapes at its middle latitude."""
    if grid.latitude is None:
        return 1.0
    middle = grid.edges[grid.latitude][[0, -1]].clip(-90, 90).mean()
    return 1 / math.cos(math.radians(middle))


def brightest(frames: Array) -> float:
    """The top of a colour scale for frames in order of time.

    A point mass at one end must not darken the rest, nor a crush on the way the two ends.
    """
    peaks = np.reshape(frames, (len(frames), -1)).max(axis=1)
    return float(min(peaks.max(), 2.5 * np.median(peaks), 1.25 * peaks[[0, -1]].max())) or 1.0


def rows_among(count: int) -> list[int]:
    """The frames that a picture over space and time shows."""
    return np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int).tolist()


def space_time(
    ax: Axes, values: Array, grid: Grid, span: tuple[float, float], **style: Any
) -> AxesImage:
    """Rows of `values` as times, centred on `span`, from the bottom up."""
    half = (span[1] - span[0]) / max(len(values) - 1, 1) / 2 or 0.5
    extent = (grid.edges[0][0], grid.edges[0][-1], span[0] - half, span[1] + half)
    image = ax.imshow(values, origin="lower", aspect="auto", extent=extent, **style)
    ax.set(xlabel="$x$", ylabel="$t$", ylim=(0, 1))
    return image


def picture(ax: Axes, values: Array, grid: Grid, **style: Any) -> AxesImage:
    columns, rows = (grid.edges[axis] for axis in screen_axes(grid))
    extent = (columns[0], columns[-1], rows[-1], rows[0])
    image = ax.imshow(as_rows(values, grid), origin="upper", extent=extent, **style)
    if grid.latitude is None:
        ax.set(xlabel="$x_2$", ylabel="$x_1$")
        return image
    ax.set(xlabel="longitude", ylabel="latitude", aspect=aspect(grid))
    ax.set(xlim=columns[[0, -1]], ylim=rows[[0, -1]].clip(-90, 90))
    for axis, sides in ((ax.xaxis, "WE"), (ax.yaxis, "SN")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 1.5, 2, 3, 4.5, 6, 9, 10]))
        axis.set_major_formatter(FuncFormatter(partial(_in_degrees, sides)))
    return image


def _in_degrees(sides: str, angle: float, _position: Any) -> str:
    angle = round((angle + 180) % 360 - 180, 8)
    side = "" if abs(angle) in (0, 180) else sides[int(angle > 0)]
    return f"{abs(angle):.10g}°{side}"


def colour_bar(image: Any, axes: list[Axes], label: str, values: Array | None = None) -> None:
    """Beside the last of the axes, and exactly as tall. It is pointed where `values` pass it."""
    low, high = image.get_clim()
    passed = 0 if values is None else (values.max() > high) + 2 * (low != 0 and values.min() < low)
    for ax in axes[1:]:
        ax.set_ylabel("")
    beside = axes[-1].inset_axes((1.04, 0.0, 0.05, 1.0))
    axes[-1].figure.colorbar(image, cax=beside, label=label, extend=_POINTED[passed])
