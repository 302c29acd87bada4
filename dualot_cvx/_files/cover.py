"""Choose one box of equal cells that covers two fields, and put masses on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._geometry.sphere import is_full_turn
from .._support.checks import Array
from .align import axes_of
from .axis import Axis
from .field import Field
from .messages import Refusal, option
from .resample import scaled_shape, share_cells, share_points
from .units import EAST, NORTH

FEWEST_CELLS = 3  # that a Grid takes along an axis
# Cells along the longest side, by dimension, where the files share none of their own.
_AT_LEAST = {1: 512, 2: 64, 3: 24}
_AT_MOST = {1: 2048, 2: 256, 3: 64}


@dataclass(frozen=True)
class Box:
    shape: tuple[int, ...]
    origin: tuple[float, ...]
    length: tuple[float, ...]
    units: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """A cell may lie round a pole, but not beyond it."""
        if (k := self.latitude) is not None:
            low, high = self.origin[k], self.origin[k] + self.length[k]
            if max(-low, high) - self.spacing[k] / 2 > 90 + 1e-4:
                low, high = max(low, -90.0), min(high, 90.0)
                object.__setattr__(self, "origin", _with(self.origin, k, low))
                object.__setattr__(self, "length", _with(self.length, k, high - low))

    @property
    def latitude(self) -> int | None:
        return latitude_among(self.units)

    @property
    def wraps(self) -> list[bool]:
        sides = zip_longest(self.units, self.length)
        return [unit == EAST and is_full_turn(length) for unit, length in sides]

    def grid(self, radius: float | None = None) -> Grid:
        # A periodic axis starts at its first node, and a box half a cell before it.
        origin = (self.origin + self.spacing / 2 * self.wraps).tolist()
        boundary = ["periodic" if wraps else "box" for wraps in self.wraps]
        return Grid(self.shape, self.length, origin, boundary, None, self.latitude, radius)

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
        marks = [axis.centres if field.is_scattered else axis.edges for axis in axes_of(field)]
        if (k := self.latitude) is not None:  # no mass is lost beyond a pole
            top = self.origin[k] + self.length[k]
            marks[k] = np.clip(marks[k], min(self.origin[k], -90), max(top, 90))
        places = [
            (along - origin) * (count / length)
            for along, count, origin, length in zip(
                marks, self.shape, self.origin, self.length, strict=True
            )
        ]
        if field.is_scattered:
            return share_points(field.values, places, self.shape, self.wraps)
        if EAST not in self.units:
            return share_cells(field.values, places, self.shape)
        # Each turn of the globe that meets the box puts its part in.
        k = self.units.index(EAST)
        turn = self.shape[k] * (360 / self.length[k])
        first, last = places[k][0] - self.shape[k], places[k][-1]
        masses = np.zeros(self.shape)
        for n in range(math.floor(first / turn) + 1, math.ceil(last / turn)):
            masses += share_cells(field.values, _with(places, k, places[k] - n * turn), self.shape)
        return masses


def latitude_among(units: Sequence[str]) -> int | None:
    """Which axis is latitude, if these are the units of a map of the sphere."""
    return units.index(NORTH) if sorted(units) == [EAST, NORTH] else None


def units_of(field: Field) -> tuple[str, ...]:
    return tuple(axis.unit for axis in axes_of(field))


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
        exact.append([axis.between(own) for axis, own in zip(axes, edges, strict=True)])
        shape.append(count)
        origin.append(_tidied(low, high - low))
        length.append(_tidied(high - low, high - low))
    moved = [replace(f, axes=own) for f, own in zip(fields, zip(*exact, strict=True), strict=True)]
    return Box(tuple(shape), tuple(origin), tuple(length), units_of(fields[0])), moved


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
    units = units_of(fields[0])
    is_round = [
        unit == EAST and is_full_turn(side) for unit, side in zip(units, sides, strict=True)
    ]
    origin, length = (low - margins).tolist(), np.where(is_round, 360, sides + 2 * margins).tolist()
    return Box(tuple(shape.tolist()), tuple(origin), tuple(length), units)


def as_points(field: Field) -> Field:
    """The field as a list of points, each at the centre of its cell."""
    if field.is_scattered:
        return field
    cells = np.nonzero(field.values)
    axes = (Axis(a.centres[i], a.name, a.unit) for a, i in zip(axes_of(field), cells, strict=True))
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
    low, high = float(min(m.min() for m in marks)), float(max(m.max() for m in marks))
    # Points have no cells of their own to keep, so they get the way round if it may be shorter.
    most = 180 if any(are_points) else 360 - min(axis.step for axis in axes) / 2
    if axes[0].unit == EAST and high - low > most:
        low = next((float(m.min()) for m in marks if np.ptp(m) > most), low)
        return low, low + 360
    return low, high


def _with(entries: Sequence[Any], k: int, entry: Any) -> tuple[Any, ...]:
    return (*entries[:k], entry, *entries[k + 1 :])
