"""Axes, coordinates and colours that the figures share."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._geometry.grid import Grid
from .._support.checks import Array

MASS_COLOURS = "magma"
_POINTED = ("neither", "max", "min", "both")
_MOST_ROWS = 257  # of a picture over space and time: about its height in pixels


def panels(ax: Any, count: int = 1, size: tuple[float, float] = (4.8, 3.6)) -> list[Axes]:
    """The user's axes, or a row of new ones, each of `size` inches."""
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that drawing on given axes needs no screen

        figsize = (size[0] * count, size[1])
        ax = plt.subplots(1, count, figsize=figsize, sharey=True, layout="constrained")[1]
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(
            f"ax must be {count} matplotlib axes for this figure, as from plt.subplots(1, {count})."
        )
    return axes


def as_density(mass: Array, grid: Grid) -> Array:
    """Mass over the size of a cell, with any third axis summed out."""
    return (mass.sum(axis=-1) if grid.ndim == 3 else mass) / math.prod(grid.spacing[:2])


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
    rows, columns = grid.edges[:2]
    extent = (columns[0], columns[-1], rows[-1], rows[0])
    image = ax.imshow(values, origin="upper", extent=extent, **style)
    ax.set(xlabel="$x_2$", ylabel="$x_1$")
    return image


def colour_bar(image: Any, axes: list[Axes], label: str, values: Array | None = None) -> None:
    """Beside the last of the axes, and exactly as tall. It is pointed where `values` pass it."""
    low, high = image.get_clim()
    passed = 0 if values is None else (values.max() > high) + 2 * (low != 0 and values.min() < low)
    for ax in axes[1:]:
        ax.set_ylabel("")
    beside = axes[-1].inset_axes((1.04, 0.0, 0.05, 1.0))
    axes[-1].figure.colorbar(image, cax=beside, label=label, extend=_POINTED[passed])
