"""Bring two fields into one system of coordinates, with the same axes in the same order."""

import math
from dataclasses import replace

import numpy as np

from . import units
from .axis import EITHER, Axis
from .field import Field
from .messages import DROP_COORDINATES, Refusal, caution, option
from .systems import check_same_system


def axes_of(field: Field) -> tuple[Axis, ...]:
    assert field.axes is not None
    return field.axes


def with_axes(a: Field, b: Field) -> tuple[Field, Field]:
    """Give coordinates to a field that has none: the other's, or a box of longest side 1."""
    if b.axes is None and a.dims and set(a.dims) == set(b.dims):
        b = replace(b, values=b.values.transpose([b.dims.index(name) for name in a.dims]))
    elif a.axes is None and a.dims and set(a.dims) == set(b.dims):
        a = replace(a, values=a.values.transpose([a.dims.index(name) for name in b.dims]))
    if not (a.is_located or b.is_located):
        return _in_unit_box(a, b)
    if a.axes is None:
        return laid_over(a, b, "the first"), b
    return a, b if b.axes is not None else laid_over(b, a, "the second")


def laid_over(bare: Field, model: Field, which: str) -> Field:
    if model.is_scattered or _long_sides(bare) != _long_sides(model):
        raise Refusal(
            f"{which} file has no coordinates, and its shape {bare.values.shape} is not that of "
            f"the other; save both with coordinates, or {DROP_COORDINATES}"
        )
    caution(f"{which} file has no coordinates, so it takes those of the other, entry for entry")
    return replace(model, values=bare.values.reshape(model.values.shape))


def _long_sides(field: Field) -> list[int]:
    return [side for side in field.values.shape if side > 1]


def _in_unit_box(a: Field, b: Field) -> tuple[Field, Field]:
    shapes = _long_sides(a) or [1], _long_sides(b) or [1]
    _check_dimensions(*map(len, shapes))
    sides = [np.divide(shape, max(shape)) for shape in shapes]
    if len(shapes[0]) == 1 and shapes[0] != shapes[1]:
        caution(
            f"the files hold {shapes[0][0]} and {shapes[1][0]} masses, and each is stretched over "
            "the same interval; if they hold samples, use read_samples (--samples)"
        )
    elif not np.allclose(sides[0], sides[1], rtol=0.05):
        caution(
            f"the shapes {tuple(shapes[0])} and {tuple(shapes[1])} differ in proportion; "
            "each is scaled to a longest side of 1, and they are centred on each other"
        )

    def centred(field: Field, shape: list[int], own: np.ndarray) -> Field:
        step = 1 / max(shape)
        starts = (np.maximum(*sides) - own + step) / 2
        axes = (Axis.of_cells(n, start, step, "") for n, start in zip(shape, starts, strict=True))
        return Field(field.values.reshape(shape), tuple(axes))

    return centred(a, shapes[0], sides[0]), centred(b, shapes[1], sides[1])


def matched(a: Field, b: Field) -> tuple[Field, Field]:
    """The fields with the order and the units of the first, less any axis that both lie flat in."""
    if len(axes_of(a)) != len(axes_of(b)):
        a, b = _without(a, _flat_axes(a)), _without(b, _flat_axes(b))
    b = conformed(b, a)
    ours, theirs = ([axis.centres[0] for axis in axes_of(field)] for field in (a, b))
    level = [k for k in _flat_axes(a) if k in _flat_axes(b) and math.isclose(ours[k], theirs[k])]
    return _without(a, level), _without(b, level)


def conformed(field: Field, model: Field) -> Field:
    """The field with its axes in the order and the units of the model's."""
    if len(axes_of(field)) > len(axes_of(model)):
        field = _without(field, _flat_axes(field))
    _check_dimensions(len(axes_of(model)), len(axes_of(field)))
    check_same_system(model, field)
    if field.reference and model.reference and field.reference != model.reference:
        caution(
            f"one is placed from {model.reference} and the other from {field.reference}, but "
            "they are laid over each other as if these were the same"
        )
    names, wanted = ([axis.name for axis in axes_of(f)] for f in (field, model))
    if names != wanted and any(EITHER in name for name in names + wanted):
        raise Refusal(
            "it is not clear whether x or y runs along the rows of a square array; "
            f"name its vectors with {option('coordinates')}, rows first"
        )
    # The headings of a table are free text, and a column may have no true name at all.
    is_loose = field.is_listed or model.is_listed
    order = _order(names, wanted, is_loose)
    pairs = zip(order, axes_of(model), strict=True)
    axes = tuple(_measured_like(axes_of(field)[k], other, is_loose) for k, other in pairs)
    values = field.values if field.is_scattered else field.values.transpose(order)
    return replace(field, values=values, axes=axes)


def _order(names: list[str], wanted: list[str], is_loose: bool) -> list[int]:
    """Axes of one name go together, and the rest in their order."""
    if len(set(names)) < len(names) or (is_loose and sorted(names) != sorted(wanted)):
        return list(range(len(names)))
    rest = (k for k, name in enumerate(names) if name not in wanted)
    if len(names) > 1 and set(names) != set(wanted) and {*names, *wanted} <= set("xyz"):
        raise Refusal(
            f"one lies along {' and '.join(wanted)}, and the other along {' and '.join(names)}; "
            f"give two in one plane, or {DROP_COORDINATES}"
        )
    return [names.index(name) if name in names else next(rest) for name in wanted]


def _measured_like(axis: Axis, other: Axis, is_loose: bool) -> Axis:
    if {axis.positive, other.positive} == {"up", "down"}:
        axis = axis.moved(-1)
    differ = axis.unit and other.unit and axis.unit.lower() != other.unit.lower()
    is_time = other.name not in ("x", "y", "z")
    if differ and is_time and (change := units.redating(axis.unit, other.unit)):
        return replace(axis.moved(*change), unit=other.unit)
    if differ and units.ratio(axis.unit, other.unit) is None:
        both = f"coordinates in {other.unit!r} and in {axis.unit!r}"
        if not is_loose or (units.kind_of(axis.unit) and units.kind_of(other.unit)):
            raise Refusal(
                f"{both} cannot be compared; convert or reproject one, or {DROP_COORDINATES}"
            )
        caution(f"{both} are compared as they stand")
    return axis.converted_to(other.unit)


def in_one_unit(field: Field) -> Field:
    """The field with every length in the unit of its first axis."""
    axes = tuple(axis.converted_to(axes_of(field)[0].unit) for axis in axes_of(field))
    found = sorted({axis.unit for axis in axes if axis.unit and axis.step})
    if any(units.ratio(unit, found[0]) is None for unit in found[1:]):
        caution(f"the axes are in different units ({', '.join(found)}), which count alike")
    return replace(field, axes=axes)


def rising(field: Field) -> Field:
    if field.is_scattered:
        return field
    falling = [k for k, axis in enumerate(axes_of(field)) if axis.falls]
    axes = (axis.flipped() if axis.falls else axis for axis in axes_of(field))
    return replace(field, values=np.flip(field.values, tuple(falling)), axes=tuple(axes))


def _flat_axes(field: Field) -> list[int]:
    return [k for k, axis in enumerate(axes_of(field)) if not np.ptp(axis.centres)]


def _without(field: Field, dropped: list[int]) -> Field:
    dropped = dropped[: len(axes_of(field)) - 1]
    axes = tuple(axis for k, axis in enumerate(axes_of(field)) if k not in dropped)
    values = field.values if field.is_scattered else field.values.squeeze(tuple(dropped))
    return replace(field, values=values, axes=axes)


def _check_dimensions(first: int, second: int) -> None:
    if first != second:
        raise Refusal(
            f"one is {first}-D and the other {second}-D; give files of one dimension, or choose "
            f"what is read with {option('column')}, {option('coordinates')} or {option('frame')}"
        )
