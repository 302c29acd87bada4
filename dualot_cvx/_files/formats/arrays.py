"""Files of plain arrays: masses, with coordinates from the arrays beside them, or samples."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..axis import EITHER, Axis, bare_name, direction_of, is_geographic, is_monotone
from ..bins import BIN
from ..field import Field, taken
from ..messages import DROP_COORDINATES, Refusal, caution, listed, option, quoted
from ..options import Options
from ..records import array_field, finite_axis, listed_field
from ..roles import ABSCISSA
from ..selection import choose_frame
from .base import Rows, Shape, check_shape, choose

Load = Callable[[str], NDArray[Any]]


class Arrays(NamedTuple):
    """The named arrays of numbers in a file."""

    shapes: Mapping[str, Shape]
    load: Load


def sample_rows(arrays: Arrays, options: Options) -> Rows:
    """The columns that hold samples, and then any weights: vectors, or columns of one array."""
    shapes, load = arrays
    wanted = [str(column) for column in options.named_coordinates]
    weighing = [] if options.column is None else [str(options.column)]
    columns = {name: load(name) for name in wanted + weighing if name in shapes}
    if not wanted or columns.keys() != {*wanted, *weighing}:
        others = {name: shape for name, shape in shapes.items() if name not in columns}
        rows = load(choose(others, options.variable))
        is_sideways = len(rows) <= 3 < rows.shape[-1] and not wanted
        numbered = {str(i): x for i, x in enumerate(np.atleast_2d(rows if is_sideways else rows.T))}
        wanted = wanted or [name for name in numbered if name not in weighing]
        columns |= numbered
    chosen = [columns.get(name, np.empty(())) for name in wanted + weighing]
    are_columns = all(x.shape == (chosen[0].size,) and np.isrealobj(x) for x in chosen)
    if not (are_columns and 1 <= len(wanted) <= 3):
        raise Refusal(
            f"samples need 1 to 3 real columns of one length; give {option('column')} and any "
            f"{option('weights')} from among {listed(map(quoted, columns))}"
        )
    return np.column_stack(chosen).astype(float), wanted


def unstacked(arrays: Arrays, options: Options) -> Field:
    """As `chosen_field`, where a last axis may count pictures or colours, as it does in MATLAB."""
    shapes, load = arrays
    name = choose(shapes, options.variable)
    *sides, count = shapes[name]
    if options.frame is not None:
        if len(sides) < 2:
            raise Refusal(f"{quoted(name)} is no stack of images; leave out {option('frame')}")
        image = load(name)[..., choose_frame(count, options.frame)].squeeze()
        picked = Arrays({**shapes, name: image.shape}, lambda n: image if n == name else load(n))
        return unstacked(picked, replace(options, frame=None, variable=name))
    stack = f"{quoted(name)} looks like a stack of {count} images; pick one with {option('frame')}"
    if len(sides) > 2:
        raise Refusal(stack)
    is_in_doubt = len(sides) == 2 and not options.as_grid
    field = chosen_field(arrays, replace(options, as_grid=True) if is_in_doubt else options)
    if is_in_doubt and field.axes is None:
        if count <= 4 and min(sides) > 8:  # as in a colour picture
            raise Refusal(f"{stack}, or for a volume give {option('as_grid', True)}")
        caution(
            f"{quoted(name)} is read as a volume; confirm with {option('as_grid', True)}, or "
            f"if it is a stack of {count} images pick one with {option('frame')}"
        )
    return field


def chosen_field(arrays: Arrays, options: Options) -> Field:
    """The array that `variable` names, with any coordinates that the others give it."""
    shapes, load = arrays
    name = choose(shapes, options.variable)
    check_shape(shapes[name])
    values = load(name)
    others = {other: shape for other, shape in shapes.items() if other != name}
    spelled = {other.lower(): other for other in others}
    named = [str(n) for n in options.named_coordinates]
    named = [n if n in others else spelled.get(n.lower(), n) for n in named]
    if named and all(other in others for other in named):
        orders = [named]
    elif named and not all(map(str.isdecimal, named)):
        raise Refusal(f"give {option('coordinates')} some of these: {listed(map(quoted, others))}")
    elif options.coordinates is None:
        orders = _evident_coordinates(values.shape, others, load, options.placing)
    else:
        orders = []
    if not orders:
        return array_field(values, options)
    field = replace(_on_arrays(values, orders[0], load, options), title=name)
    if len(orders) == 1:
        return field
    # Equal rulers give the same masses in either order, but not beside a file that knows its own.
    rivals = (sorted({_direction(name) or "" for name in own}) for own in zip(*orders, strict=True))
    axes = zip(field.axes or (), rivals, strict=True)
    return replace(field, axes=tuple(replace(axis, name=EITHER.join(own)) for axis, own in axes))


def _direction(name: str) -> str | None:
    return direction_of(_unbinned(name))


def _unbinned(name: str) -> str:
    """The coordinate that an array such as xedges or lat_bins holds."""
    return BIN.sub("", name).strip("_") or "x"


def _evident_coordinates(
    shape: Shape, others: Mapping[str, Shape], load: Load, placing: bool
) -> list[list[str]]:
    """The arrays with names such as x and y, in each order in which they fit the axes."""
    rulers = [(n,) for n in shape]
    fitting = [n for n, own in others.items() if own in rulers or _is_mesh(own, shape)]
    names = sorted(filter(direction_of, fitting), key=lambda n: direction_of(n) or "")
    if len(names) < len(shape):  # a histogram has one more edge than it has bins
        edges = [n for n in others if _direction(n) and others[n] in [(k + 1,) for k in shape]]
        if len(edges) == len(shape):
            names, rulers = edges, [(n + 1,) for n in shape]
    if len(shape) == 1:
        ordered = (n for n in fitting if ABSCISSA.match(bare_name(n)) and is_monotone(load(n)))
        found = names[:3] if any(_direction(n) == "x" for n in names) else list(ordered)[:1]
        return [found] if found else []
    if len(names) < len(shape):
        return []
    if len(names) == len(shape):
        if all(_is_mesh(others[name], shape) for name in names):
            return [names]
        orders = [list(o) for o in permutations(names) if [others[n] for n in o] == rulers]
        swaps = (pair for order in orders[1:] for pair in zip(orders[0], order, strict=True))
        # On the sphere, even equal rulers cannot change places.
        are_alike = (
            a == b or (np.array_equal(load(a), load(b)) and not is_geographic(a)) for a, b in swaps
        )
        if orders and (not placing or all(are_alike)):
            return orders
    if not placing:
        return []
    raise Refusal(
        f"it is not clear which axes {listed(map(quoted, names))} belong to; "
        f"name them with {option('coordinates')}, rows first, or {DROP_COORDINATES}"
    )


def _is_mesh(own: Shape, shape: Shape) -> bool:
    """Whether meshgrid could have made it, be it sparse or not."""
    is_spread = len(own) == len(shape) and all(n in (1, m) for n, m in zip(own, shape, strict=True))
    return own == shape or (is_spread and max(own) > 1)


def _on_arrays(values: NDArray[Any], names: list[str], load: Load, options: Options) -> Field:
    arrays = [load(name) for name in names]
    if all(_is_mesh(array.shape, values.shape) for array in arrays):
        arrays = [np.broadcast_to(array, values.shape) for array in arrays]
        lines = [_ruler_of(array) for array in arrays]
        if values.ndim > 1 and sorted(k for k, _ in lines) == list(range(values.ndim)):
            rulers = {k: finite_axis(x, name) for (k, x), name in zip(lines, names, strict=True)}
            return on_rulers(Field(values), [rulers[k] for k in range(values.ndim)])
        axes = [finite_axis(array.ravel(), name) for array, name in zip(arrays, names, strict=True)]
        return listed_field(values.ravel(), axes, options)
    shapes = [array.shape for array in arrays]
    if shapes == [(n + 1,) for n in values.shape] and all(map(is_monotone, arrays)):
        axes = [finite_axis(x, _unbinned(n)) for x, n in zip(arrays, names, strict=True)]
        cells = tuple(axis.between(x.astype(float)) for axis, x in zip(axes, arrays, strict=True))
        return Field(values, cells, is_binned=True)
    if shapes != list(zip(values.shape)):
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
    field = replace(field, axes=tuple(axes))
    for k, axis in enumerate(axes):
        if not is_monotone(axis.centres):
            order = np.argsort(axis.centres)
            if not is_monotone(axis.centres[order]):
                raise Refusal(
                    f"the coordinate {axis.name!r} repeats or has gaps; {DROP_COORDINATES}"
                )
            field = taken(field, k, order, replace(axis, centres=axis.centres[order]))
    return field
