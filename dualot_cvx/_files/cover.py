"""Choose one box of equal cells that covers two fields, and put masses on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support.checks import Array
from .align import axes_of
from .axis import Axis
from .field import Field
from .messages import Refusal, option
from .resample import scaled_shape, share_cells, share_points

FEWEST_CELLS = 3  # that a Grid takes along an axis
# Cells along the longest side, by dimension, where the files share none of their own.
_AT_LEAST = {1: 512, 2: 64, 3: 24}
_AT_MOST = {1: 2048, 2: 256, 3: 64}


@dataclass(frozen=True)
class Box:
    shape: tuple[int, ...]
    origin: tuple[float, ...]
    length: tuple[float, ...]

    def resized(self, size: int | None) -> "Box":
        """The same box with `size` cells along the side that has most."""
        shape = self.shape if size is None else scaled_shape(self.shape, int(size))
        if max(shape) < FEWEST_CELLS:
            raise Refusal(
                f"a grid of shape {shape} has too few cells; "
                f"give {option('size', FEWEST_CELLS)} or more"
            )
        return replace(self, shape=tuple(max(n, FEWEST_CELLS) for n in shape))

    @property
    def spacing(self) -> Array:
        return np.divide(self.length, self.shape)

    def place(self, field: Field) -> Array:
        """The masses of a field with rising axes, on these cells."""
        places = [
            ((axis.centres if field.is_scattered else axis.edges) - origin) * (count / length)
            for axis, count, origin, length in zip(
                axes_of(field), self.shape, self.origin, self.length, strict=True
            )
        ]
        return (share_points if field.is_scattered else share_cells)(
            field.values, places, self.shape
        )


def shared_cells(fields: Sequence[Field]) -> tuple[Box, list[Field]] | None:
    """The box of the fields' own cells if these line up, and the fields set exactly on them."""
    if any(field.is_scattered for field in fields):
        return None
    shape, origin, length, exact = [], [], [], []
    for axes in zip(*map(axes_of, fields), strict=True):
        step = min(axis.step for axis in axes)
        if not step or not all(axis.is_even for axis in axes):
            return None
        low, high = _extent(axes, [False] * len(axes))
        count = round((high - low) / step)
        # Two small fields that are far apart would need too many cells between them.
        if count > max(_AT_MOST[len(axes_of(fields[0]))], 2 * sum(map(len, axes))):
            return None
        step = (high - low) / count
        places = [(axis.edges - low) / step for axis in axes]
        slack = 1e-3 + 2 * max(axis.wobble for axis in axes) / step
        if any(np.abs(place - place.round()).max() > slack for place in places):
            return None
        edges = [low + step * place.round() for place in places]
        exact.append([Axis((e[:-1] + e[1:]) / 2, width=np.ptp(e) / (len(e) - 1)) for e in edges])
        shape.append(count)
        origin.append(_tidied(low, high - low))
        length.append(_tidied(high - low, high - low))
    moved = [replace(f, axes=own) for f, own in zip(fields, zip(*exact, strict=True), strict=True)]
    return Box(tuple(shape), tuple(origin), tuple(length)), moved


def covering_box(fields: Sequence[Field], *, refine: bool) -> Box:
    """Cells as fine as the finest in the fields, within bounds. `refine` adds the lower bound."""
    by_axis = list(zip(*map(axes_of, fields), strict=True))
    are_points = [field.is_scattered for field in fields]
    low, high = np.transpose([_extent(axes, are_points) for axes in by_axis])
    sides, ndim = high - low, len(by_axis)
    if not np.isfinite(sides).all():
        raise Refusal("the coordinates are too far apart to be subtracted; rescale them")
    longest = sides.max() or 1.0
    counts = np.ones(ndim)
    for k, axes in enumerate(by_axis):
        for axis, is_points in zip(axes, are_points, strict=True):
            finest = 0.0 if is_points else np.diff(axis.edges).min()
            counts[k] = max(counts[k], sides[k] / (finest or longest / _AT_LEAST[ndim]))
    own = [max(field.values.shape) for field in fields if not field.is_scattered]
    most = np.clip(counts.max(), _AT_LEAST[ndim] if refine else 1, max([_AT_MOST[ndim], *own]))
    counts = np.minimum(counts * max(most / counts.max(), 1), most)
    shape = np.maximum(np.round(counts), FEWEST_CELLS).astype(int)
    # The outermost points go to the centres of cells, and a flat side gets some depth.
    margins = np.where(sides, sides / (shape - 1) / 2 * any(are_points), 1.5 * longest / most)
    origin, length = (low - margins).tolist(), (sides + 2 * margins).tolist()
    return Box(tuple(shape.tolist()), tuple(origin), tuple(length))


def as_points(field: Field) -> Field:
    """The field as a list of points, each at the centre of its cell."""
    if field.is_scattered:
        return field
    cells = np.nonzero(field.values)
    axes = (Axis(axis.centres[i]) for axis, i in zip(axes_of(field), cells, strict=True))
    return replace(field, values=field.values[cells], axes=tuple(axes), is_scattered=True)


def volumes(field: Field) -> Array:
    """Of each cell of a field with rising axes. A flat axis does not count."""
    widths = (np.diff(axis.edges) if axis.step else np.ones(1) for axis in axes_of(field))
    return np.asarray(math.prod(np.ix_(*widths)))


def _tidied(value: float, scale: float) -> float:
    """Without the last digits, so that a side of 1 does not show as 0.9999999999999999."""
    return round(value, 14 - math.floor(math.log10(scale))) + 0.0


def _extent(axes: Sequence[Axis], are_points: Sequence[bool]) -> tuple[float, float]:
    marks = [a.centres if points else a.edges for a, points in zip(axes, are_points, strict=True)]
    return float(min(m.min() for m in marks)), float(max(m.max() for m in marks))
