"""The coordinates of a plain array, from other arrays in its file."""

from collections.abc import Callable, Mapping
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..axis import Axis, bare_name, direction_of, is_monotone
from ..field import Field
from ..messages import DROP_COORDINATES, Refusal, listed, option, quoted
from ..options import Options
from ..records import array_field, finite_axis, listed_field
from ..roles import ABSCISSA
from .base import Shape, choose

Load = Callable[[str], NDArray[Any]]


def chosen_field(shapes: Mapping[str, Shape], load: Load, options: Options) -> Field:
    """The array that `variable` names, among arrays of these shapes."""
    name = choose(shapes, options.variable)
    values = load(name)
    others = {other: shape for other, shape in shapes.items() if other != name}
    named = [str(other) for other in options.named_coordinates]
    if named and all(other in others for other in named):
        return _on_arrays(values, named, load, options)
    if named and not all(map(str.isdecimal, named)):
        raise Refusal(f"give {option('coordinates')} some of these: {listed(map(quoted, others))}")
    if options.coordinates is None:
        found = _evident_coordinates(values.shape, others, load, options.placing)
        if found:
            return _on_arrays(values, found, load, options)
    return array_field(values, options)


def _evident_coordinates(
    shape: Shape, others: Mapping[str, Shape], load: Load, placing: bool
) -> list[str]:
    """The arrays with names such as x and y, in the order of the axes that they fit."""
    fitting = [n for n, own in others.items() if own in [shape, *zip(shape)]]
    names = sorted(
        (name for name in fitting if direction_of(name)), key=lambda n: direction_of(n) or ""
    )
    if len(shape) == 1:
        ordered = (n for n in fitting if ABSCISSA.match(bare_name(n)) and is_monotone(load(n)))
        return names[:3] if any(direction_of(n) == "x" for n in names) else list(ordered)[:1]
    if len(names) < len(shape):
        return []
    if len(names) == len(shape):
        if all(others[name] == shape for name in names):  # from meshgrid
            return names
        orders = [o for o in permutations(names) if tuple(others[n][0] for n in o) == shape]
        if orders and all(
            np.array_equal(load(a), load(b))
            for order in orders[1:]
            for a, b in zip(orders[0], order, strict=True)
        ):
            return list(orders[0])
        if orders and not placing:  # enough to tell whether two files differ
            return list(orders[0])
    if not placing:
        return []
    raise Refusal(
        f"it is not clear which axes {listed(map(quoted, names))} belong to; "
        f"name them with {option('coordinates')}, rows first, or {DROP_COORDINATES}"
    )


def _on_arrays(values: NDArray[Any], names: list[str], load: Load, options: Options) -> Field:
    arrays = [load(name) for name in names]
    if all(array.shape == values.shape for array in arrays):
        lines = [_ruler_of(array) for array in arrays]
        if values.ndim > 1 and sorted(k for k, _ in lines) == list(range(values.ndim)):
            rulers = {k: finite_axis(x, name) for (k, x), name in zip(lines, names, strict=True)}
            return on_rulers(Field(values), [rulers[k] for k in range(values.ndim)])
        axes = [finite_axis(array.ravel(), name) for array, name in zip(arrays, names, strict=True)]
        return listed_field(values.ravel(), axes, options)
    if [array.shape for array in arrays] != list(zip(values.shape)):
        raise Refusal(
            f"{listed(map(quoted, names))} do not fit an array of shape {values.shape}; "
            f"give {option('coordinates')} one array for each axis, rows first"
        )
    return on_rulers(Field(values), list(map(finite_axis, arrays, names)))


def _ruler_of(mesh: NDArray[Any]) -> tuple[int, NDArray[Any]]:
    """The axis along which an array from meshgrid varies, or -1, and its values along it."""
    for k in range(mesh.ndim):
        lines = np.moveaxis(mesh, k, 0).reshape(mesh.shape[k], -1)
        if (lines == lines[:, :1]).all():
            return k, lines[:, 0]
    return -1, mesh


def on_rulers(field: Field, axes: list[Axis]) -> Field:
    """The field with a list of coordinates for each axis, sorted along any that is shuffled."""
    values, opacity = field.values, field.opacity
    for k, axis in enumerate(axes):
        if not is_monotone(axis.centres):
            order = np.argsort(axis.centres)
            axes[k] = Axis(axis.centres[order], axis.name, axis.unit)
            if not is_monotone(axes[k].centres):
                raise Refusal(
                    f"the coordinate {axis.name!r} repeats or has gaps; {DROP_COORDINATES}"
                )
            values = values.take(order, k)
            opacity = None if opacity is None else opacity.take(order, k)
    return Field(values, tuple(axes), opacity)
