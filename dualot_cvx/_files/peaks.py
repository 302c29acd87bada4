"""Peaks and samples: masses at points, which the cells of a grid must not move unnoticed."""

import re
from collections.abc import Sequence

import numpy as np

from .._geometry.grid import Grid
from .._support.checks import Array
from .._tasks.static.points import Points, sliced_distance
from .align import axes_of
from .axis import Axis
from .cover import Box
from .field import Field
from .messages import caution, option

# Of the distance. Bins change it by under 1 % for 1,000 normal samples that are half a σ apart.
_NOTICEABLE = 0.02
_BENT = 0.3  # bends are 0 for even and for geometric steps, and about 2 for places drawn at random


def are_peaks(fields: Sequence[Field]) -> list[bool]:
    """Which fields list peaks. A signal has a rule to its spacing, or neighbours that are alike."""
    signs = [(_is_unruled(f), _is_jagged(f)) if is_list(f) else (f.is_sparse,) for f in fields]
    signs = [(False,) if f.is_density else own for f, own in zip(fields, signs, strict=True)]
    return [any(own) and any(map(all, signs)) for own in signs]


def is_list(field: Field) -> bool:
    """Whether the field is 1-D and declares no cells."""
    return len(axes_of(field)) == 1 and not (field.is_scattered or axes_of(field)[0].has_cells)


def is_irregular(axis: Axis) -> bool:
    return len(axis) > 3 and bool(np.median(_bends(axis)) > _BENT)


def _bends(axis: Axis) -> Array:
    return np.abs(np.diff(np.log(np.diff(axis.centres)), 2))


def _is_unruled(field: Field) -> bool:
    """In a mass spectrum, a few peaks may follow a rule by chance, and many lie a unit apart."""
    (axis,) = axes_of(field)
    if re.match(r"m/?z$|peak", axis.name):
        return len(axis) <= 10 or _bends(axis).max() > _BENT
    return len(axis) <= 3 or is_irregular(axis)


def _is_jagged(field: Field) -> bool:
    heights = field.values
    if not ((heights[0] or heights[-1]) and np.median(heights)):
        return False  # a signal falls to zero, but a list leaves zeros out
    # The ratio is 0.67 for heights drawn evenly, and 0.4 for a bell with two samples to each σ.
    return bool(np.abs(np.diff(heights, prepend=0, append=0)).sum() >= heights.sum() / 2)


def narrow_bins(field: Field, box: Box, count: int) -> Field | None:
    """A histogram as points, if `count` cells would merge some of its bins. Wide ones are cut."""
    (axis, *others), cell = axes_of(field), box.length[0] / count
    if others or axis.bounds is None or np.diff(axis.bounds).min() >= cell:
        return None
    cuts = np.union1d(axis.bounds, box.origin[0] + cell * np.arange(count))
    masses = np.diff(np.interp(cuts, axis.bounds, np.append(0, field.values.cumsum())))
    return Field(masses, (Axis((cuts[:-1] + cuts[1:]) / 2),), is_scattered=True)


def on_grid(points: Field, box: Box, grid: Grid) -> Points:
    """Scattered points in the coordinates of `grid`, which may stretch and move their box."""
    places = np.column_stack([axis.centres for axis in axes_of(points)])
    corner = [edges[0] for edges in grid.edges]
    return Points(
        corner + (places - box.origin) * np.divide(grid.length, box.length), points.values
    )


def binning_error(
    points: Sequence[Points | None], masses: Sequence[Array], grid: Grid, p: float
) -> tuple[float, float] | None:
    """The distances between the points and between their `masses` on the grid, if they differ."""
    if not any(points):
        return None
    binned = [Points.at_nodes(mass, grid) for mass in masses]
    a, b = (own or nodes for own, nodes in zip(points, binned, strict=True))
    exact, found = sliced_distance(a, b, p, grid), sliced_distance(binned[0], binned[1], p, grid)
    is_noticeable = abs(found - exact) > _NOTICEABLE * exact + 1e-9 * max(grid.spacing)
    return (exact, found) if is_noticeable else None


def check_binning(
    points: Sequence[Points | None], masses: Sequence[Array], grid: Grid, p: float
) -> None:
    if distances := binning_error(points, masses, grid, p):
        exact, found = distances
        along = "" if grid.ndim == 1 else ", measured along a few lines,"
        caution(
            f"the grid's bins, of width {max(grid.spacing):.3g}, are too wide for the data: they "
            f"change the distance{along} from {exact:.3g} to {found:.3g}; give a larger "
            f"{option('size')}, or leave out any outliers"
            + ". In 1-D, dualot-cvx static needs no bins"
            * (grid.ndim == 1)
        )
