"""Peaks and samples: masses at points, which the cells of a grid must not move unnoticed."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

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


def are_peaks(fields: Sequence[Field]) -> list[bool]:
    """Which fields list peaks. A signal has a rule to its spacing, or neighbours that are alike."""
    signs = [(_is_unruled(f), _is_jagged(f)) if is_list(f) else (_is_sparse(f),) for f in fields]
    return [any(own) and any(map(all, signs)) for own in signs]


def is_list(field: Field) -> bool:
    """Whether the field is 1-D and declares no cells."""
    return len(axes_of(field)) == 1 and not (field.is_scattered or axes_of(field)[0].has_cells)


def is_irregular(axis: Axis) -> bool:
    # This is 0 for even and for geometric steps, and about 2 for places drawn at random.
    bends = np.abs(np.diff(np.log(np.diff(axis.centres)), 2))
    return bool(len(bends) and np.median(bends) > 0.3)


def _is_unruled(field: Field) -> bool:
    (axis,) = axes_of(field)
    return len(axis) <= 3 or bool(re.match(r"m/?z$|peak", axis.name)) or is_irregular(axis)


def _is_jagged(field: Field) -> bool:
    heights = field.values
    if not ((heights[0] or heights[-1]) and np.median(heights)):
        return False  # a signal falls to zero, but a list leaves zeros out
    # The ratio is 0.67 for heights drawn evenly, and 0.4 for a bell with two samples to each σ.
    return bool(np.abs(np.diff(heights, prepend=0, append=0)).sum() >= heights.sum() / 2)


def _is_sparse(field: Field) -> bool:
    """Whether rows of x, y and a value fit a lattice only because they are few or far between."""
    if not field.is_listed or field.is_scattered or axes_of(field)[0].has_cells:
        return False
    count = np.count_nonzero(field.values)
    return bool(count <= 4 or ndimage.label(field.values)[1] > count / 2)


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


def check_binning(
    points: Sequence[Points | None], masses: Sequence[Array], grid: Grid, p: float
) -> None:
    """Warn if the `masses` on the grid are not as far apart as the points that they stand for."""
    if not any(points):
        return
    binned = [Points.at_nodes(mass, grid) for mass in masses]
    a, b = (own or nodes for own, nodes in zip(points, binned, strict=True))
    exact, found = sliced_distance(a, b, p, grid), sliced_distance(binned[0], binned[1], p, grid)
    if abs(found - exact) > _NOTICEABLE * exact + 1e-9 * max(grid.spacing):
        along = "" if grid.ndim == 1 else ", measured along a few lines,"
        caution(
            f"the grid's bins, of width {max(grid.spacing):.3g}, are too wide for the data: they "
            f"change the distance{along} from {exact:.3g} to {found:.3g}; give a larger "
            f"{option('size')}, or leave out any outliers"
            + ". In 1-D, dualot-cvx static needs no bins"
            * (grid.ndim == 1)
        )
