"""The field that rows of coordinates and a value list."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._support.checks import Array
from .axis import Axis, is_monotone
from .bins import binned_field
from .field import Field
from .messages import DROP_COORDINATES, USE_COORDINATES, Refusal, caution, option
from .options import Column, Options
from .roles import Columns, assign_roles


def array_field(values: NDArray[Any], options: Options) -> Field:
    """A 2-D array may list rows of coordinates and a value, as a table with no header does."""
    if values.shape[2:] in [(3,), (4,)] and min(values.shape[:2]) > 8 and not options.as_grid:
        caution(
            f"an array of shape {values.shape} is read as a volume; confirm with "
            f"{option('as_grid', True)}, or if it is a colour picture save it as PNG"
        )
    if values.ndim != 2 or values.dtype.kind == "c" or min(values.shape) < 2:
        return Field(values)
    if not options.placing and (options.column is not None or options.named_coordinates):
        return Field(values)
    rows = values.T if len(values) == 2 < values.shape[1] and options.placing else values
    columns = Columns(rows.shape[1], lambda i: rows[:, i].astype(float))
    value = None if options.column is None else _position(options.column, columns)
    named = [_position(column, columns) for column in options.named_coordinates]
    roles = assign_roles(columns, value, named, options)
    if roles is None:
        return Field(values if value is None else rows[:, value])
    if roles.bins:
        return binned_field(columns.numbers(roles.value), roles.bins, options.weigh)
    axes = [finite_axis(columns.numbers(i), "xyz"[k]) for k, i in enumerate(roles.coordinates)]
    return listed_field(rows[:, roles.value], axes, options)


def _position(column: Column, columns: Columns) -> int:
    if not (str(column).isdecimal() and int(column) < columns.count):
        raise Refusal(f"there is no column {column!r}; those of the array are {columns.describe()}")
    return int(column)


def finite_axis(centres: NDArray[Any], name: str) -> Axis:
    if centres.dtype.kind == "c" or not np.isfinite(centres).all():
        raise Refusal(f"the coordinate {name!r} is not real and finite; {DROP_COORDINATES}")
    return Axis.titled(centres.astype(float), name)


def listed_field(rows: NDArray[Any], axes: list[Axis], options: Options) -> Field:
    """Arrange values, one to a row, on the grid that their coordinates run through, if any."""
    count = len(rows)
    points = Field(rows, tuple(axes), is_listed=True, is_scattered=True)
    if len(axes) == 1 and is_monotone(axes[0].centres):
        return Field(rows, tuple(axes), is_listed=True)
    rulers, places = zip(*(np.unique(a.centres, return_inverse=True) for a in axes), strict=True)
    nodes = math.prod(map(len, rulers))
    if nodes > count:
        filled = [_filled_ruler(ruler) for ruler in rulers]
        if math.prod(len(ruler) for ruler, _ in filled) <= min(50 * count, 4 * nodes + 4096):
            rulers = tuple(ruler for ruler, _ in filled)
            places = tuple(at[place] for (_, at), place in zip(filled, places, strict=True))
        is_regular = all(Axis(ruler).is_even for ruler in rulers)
        if math.prod(map(len, rulers)) > (50 if is_regular else 1.5) * count:
            return points
    shape = tuple(map(len, rulers))
    flat = np.ravel_multi_index(places, shape)
    visits = np.bincount(flat)
    if visits.max() > 1:
        if options.weigh == "mass":
            return points
        twice = ", ".join(f"{axis.centres[np.argmax(visits[flat] > 1)]:g}" for axis in axes)
        add = f"give {option('weigh', 'mass')} to add up such rows"
        raise Refusal(
            f"several rows have the coordinates ({twice}); "
            + (add if options.placing else f"{USE_COORDINATES} and {add}")
            + f", or choose other {option('coordinates')} or none (False, --no-coordinates)"
        )
    values, opacity = np.zeros(shape, rows.dtype), np.zeros(shape, bool)
    values.flat[flat] = rows
    opacity.flat[flat] = True
    ruled = (Axis(ruler, a.name, a.unit) for ruler, a in zip(rulers, axes, strict=True))
    is_sparse = count <= 4 or ndimage.label(opacity)[1] > count / 2
    return Field(values, tuple(ruled), opacity, is_listed=True, is_sparse=is_sparse)


def _filled_ruler(marks: Array) -> tuple[Array, NDArray[np.intp]]:
    """The even ruler that these rising marks are part of, if any, and their places on it."""
    if len(marks) > 2:
        gaps = np.diff(marks)
        places = np.concatenate([[0], np.cumsum(np.round(gaps / gaps.min()))])
        step = np.ptp(marks) / places[-1]
        if places[-1] < 2**16 and np.abs(marks[0] + places * step - marks).max() < 0.02 * step:
            return np.linspace(marks[0], marks[-1], int(places[-1]) + 1), places.astype(int)
    return marks, np.arange(len(marks))
