"""Peaks and samples: masses at points, which the cells of a grid must not move unnoticed."""

import re
from collections.abc import Sequence

import numpy as np

from .._geometry.grid import Grid
from .._support.checks import Array
from .._tasks.static.points import Points, sliced_distance
from .align import axes_of
from .cover import Box
from .field import Field
from .messages import caution, option

# Of the distance. Bins change it by under 1 % for 1,000 normal samples that are half a σ apart.
_NOTICEABLE = 0.02


def are_peaks(fields: Sequence[Field]) -> list[bool]:
    """Which fields list peaks. A signal has a rule to its spacing, or neighbours that are alike."""
    signs = [(_is_unruled(field), _is_jagged(field)) for field in fields]
    return [any(own) and any(map(all, signs)) for own in signs]


def is_list(field: Field) -> bool:
    """Whether the field is 1-D and declares no cells."""
    return len(axes_of(field)) == 1 and not (field.is_scattered or axes_of(field)[0].has_cells)


def _is_unruled(field: Field) -> bool:
    axis = axes_of(field)[0]
    if not is_list(field):
        return False
    if len(axis) <= 3 or re.match(r"m/?z$|peak", axis.name):
        return True
    # This is 0 for even and for geometric steps, and about 2 for places drawn at random.
    return bool(np.median(np.abs(np.diff(np.log(np.diff(axis.centres)), 2))) > 0.3)


def _is_jagged(field: Field) -> bool:
    if not (is_list(field) and field.values.all()):
        return False
    # The ratio is 0.67 for heights drawn evenly, and 0.4 for a bell with two samples to each σ.
    return bool(np.abs(np.diff(field.values, prepend=0, append=0)).sum() > field.values.sum() / 2)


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
            f"the bins, of width {max(grid.spacing):.3g}, are too wide for these points: they "
            f"change the distance{along} from {exact:.3g} to {found:.3g}; give a larger "
            f"{option('size')}, or leave out any outliers"
            + ". In 1-D, dualot-cvx static needs no bins"
            * (grid.ndim == 1)
        )
