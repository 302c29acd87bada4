"""Coordinate systems, which GDAL and PROJ interpret. A field names its own in well-known text."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from . import units
from .axis import Axis
from .field import Field
from .messages import DROP_COORDINATES, Refusal, caution

DISPLACED = "about a displaced pole or meridian"
_OF_A_CELL = 0.05  # two systems that put a map this close to itself count as one


def in_system(field: Field, system: str) -> Field:
    """The field in a system, whose unit goes to an x or y that has none."""
    crs = _parsed(system)
    if crs is None or field.axes is None:
        return replace(field, system=system)
    if crs.is_geographic and field.rotation:
        caution("the cells are turned against the meridians, so the map counts as flat")

    def with_unit(axis: Axis) -> Axis:
        if axis.name not in ("x", "y") or axis.unit not in ("", "degrees"):
            return axis
        if not crs.is_geographic:
            name, metres = units.standard(crs.units_factor[0]), crs.units_factor[1]
            is_known = units.kind_of(name) or (not name and metres == 1)
            return replace(axis, unit=axis.unit or (name if is_known else f"{metres} m"))
        unit = "degrees" if field.rotation else {"x": units.EAST, "y": units.NORTH}[axis.name]
        return replace(axis if axis.unit else axis.moved(_degrees(crs)), unit=unit)

    if not (crs.is_geographic or crs.is_projected):  # a local system has only its name to go by
        system = re.sub(r"^(unnamed|unknown|Undefined.*)$", "", crs.to_wkt().split('"')[1])
    is_displaced = crs.is_geographic and any(key in crs.to_proj4() for key in ("ob_tran", "+pm="))
    return replace(
        field,
        axes=tuple(map(with_unit, field.axes)),
        system=system,
        rotation=field.rotation or DISPLACED * is_displaced,
    )


def check_same_system(first: Field, second: Field) -> None:
    """Refuse fields whose coordinates, once in one unit, would not name the same places."""
    if are_in_one_system(first, second):
        return
    names = (f"{_name(f.system)} {f.rotation}".strip() or "unrotated" for f in (first, second))
    raise Refusal(
        f"their coordinates are in different systems ({'; '.join(names)}); reproject one into the "
        f"system of the other, as rio warp --like does, or {DROP_COORDINATES}"
    )


def are_in_one_system(first: Field, second: Field) -> bool:
    """Systems have many spellings, so they are compared by where they put the second field."""
    if first.rotation != second.rotation:
        return False
    if first.system == second.system or not (first.system and second.system):
        return True
    from rasterio.warp import transform

    target, source = _parsed(first.system), _parsed(second.system)
    axes = {axis.name: axis for axis in second.axes or ()}
    if target is None or source is None or not {"x", "y"} <= axes.keys():
        return target is not None and target == source
    x, y = axes["x"], axes["y"]
    marks = (np.quantile(axis.centres, [0.05, 0.5, 0.95]) for axis in (x, y))
    points = np.reshape(np.meshgrid(*marks), (2, -1))
    with suppress(Exception):  # GDAL's errors have no public class
        moved = transform(source, target, *(points / _size(source, x.unit)))
        apart = np.multiply(moved, _size(target, x.unit)) - points
        if target.is_geographic:
            apart = (apart + 180) % 360 - 180
        return bool(np.abs(apart).max() <= _OF_A_CELL * max(x.step, y.step))
    return False


def _size(crs: Any, unit: str) -> float:
    """Of a system's own unit, in the unit of an axis."""
    if crs.is_geographic:
        return _degrees(crs)
    return crs.units_factor[1] * (units.ratio("m", unit) or 1 / crs.units_factor[1])


def _degrees(crs: Any) -> float:
    return round(math.degrees(crs.units_factor[1]), 12)


def _parsed(system: str) -> Any:
    if not system:
        return None
    import rasterio  # slow to import

    with rasterio.Env(), suppress(rasterio.errors.CRSError):  # Env keeps GDAL off the terminal
        return rasterio.CRS.from_wkt(system)
    return None


def _name(system: str) -> str:
    crs = _parsed(system)
    if crs is None:
        return system[:200]
    return ":".join(crs.to_authority(90) or ()) or crs.to_proj4()
