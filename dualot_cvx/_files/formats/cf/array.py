"""A labelled array as a field."""

import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ... import units
from ...field import Field
from ...messages import DROP_COORDINATES, Refusal, caution, listed, option, quoted
from ...options import Options
from ...selection import Role, picked, position_on
from ...systems import DISPLACED, in_system
from ..arrays import on_rulers
from ..base import check_shape, library
from .axes import (
    attribute,
    axis_of,
    direction,
    has_unit,
    in_bounds,
    is_ruler,
    numbers,
    position_of,
    role_of,
)
from .values import value_field

Variables = Mapping[Any, Any]
_NAME = re.compile(r"[^\s:/]+(?![^\s:]*/)")  # of a variable in an attribute, less its group


def is_data_array(source: object) -> bool:
    return isinstance(source, getattr(sys.modules.get("xarray"), "DataArray", ()))


def data_array_field(array: Any, options: Options) -> Field:
    """xarray leaves bounds and grid mappings behind in the file, so they are fetched from there."""
    import xarray

    beside = {}
    for dim, index in array.indexes.items():
        if hasattr(index, "mid"):  # the intervals of groupby_bins, which are bounds by another name
            array = array.assign_coords({dim: (dim, index.mid, {"bounds": f"{dim}_bounds"})})
            cells = np.column_stack([index.left, index.right])
            beside[f"{dim}_bounds"] = xarray.DataArray(cells, {dim: array[dim]}, (dim, "side"))
    parts = [array, *array.coords.values()]
    named = " ".join(attribute(part, key) for part in parts for key in ("grid_mapping", "bounds"))
    absent = [name for name in _NAME.findall(named) if name not in array.coords]
    # Arithmetic drops the array's own encoding, but not that of its coordinates.
    source = next((part.encoding["source"] for part in parts if "source" in part.encoding), "")
    if absent and os.path.isfile(source):
        with suppress(OSError, ValueError), xarray.open_dataset(source, decode_times=False) as file:
            beside |= {name: file[name].load() for name in absent if name in file.variables}
    return labelled_field(array, beside, options)


def labelled_field(array: Any, beside: Variables, options: Options) -> Field:
    """`beside` has the variables that the array's attributes name, other than its coordinates."""
    known = {*array.coords, *array.dims}
    for name in options.named_coordinates:
        if name not in known:
            raise Refusal(f"there is no variable {name!r}; correct {option('coordinates')}")
    selected = frozenset(known.intersection(options.select or ()))
    roles = _roles(array, options)
    array = array.isel(picked(array.sizes, roles, _selected(array, options), options.frame))
    long = [dim for dim in array.dims if array.sizes[dim] != 1] or array.dims[-1:]
    array = array.squeeze([dim for dim in array.dims if dim not in long])
    check_shape(array.shape)
    field = replace(value_field(array), selected=selected, dims=array.dims)
    return field if options.coordinates is False else _located(field, array, beside, options)


def _ruler(array: Any, dim: str, options: Options) -> Any:
    """The coordinate that places the cells along a dimension, if there is one."""
    along = {name: c for name, c in array.coords.items() if c.dims == (dim,) and is_ruler(c)}
    # The dimension's own may only number the cells, beside a longitude or the like.
    placing = [name for name, c in along.items() if has_unit(c) and (name == dim or direction(c))]
    names = [*options.named_coordinates, *sorted(placing, key=dim.__ne__), dim, *along]
    return next((along[name] for name in names if name in along), None)


def _selected(array: Any, options: Options) -> dict[str, int]:
    """The position that `select` gives on each dimension."""
    positions: dict[str, int] = {}
    for name, wanted in (options.select or {}).items():
        if name in array.coords:
            if array[name].ndim > 1:
                raise Refusal(f"{name!r} varies along several axes; pick along one of those")
            positions |= dict.fromkeys(array[name].dims, position_of(array[name], wanted))
        elif name in array.dims:
            positions[name] = position_on(name, array.sizes[name], wanted)
    return positions


def _roles(array: Any, options: Options) -> dict[str, Role]:
    rulers = {dim: _ruler(array, dim, options) for dim in array.dims}
    directions = {direction(ruler) for ruler in rulers.values() if ruler is not None}
    beside_map = options.placing and directions >= {"x", "y"}
    roles = {}
    for dim, ruler in rulers.items():
        role = role_of(array[dim], beside_map=beside_map)
        if ruler is not None and role is not Role.TIME:
            role = role_of(ruler, beside_map=beside_map)
        is_named = ruler is not None and ruler.name in options.named_coordinates
        if is_named and (role is Role.OTHER or options.frame is None):
            role = Role.PLANE
        if role is Role.OTHER and options.coordinates is False:
            role = Role.STACK
        roles[dim] = role
    return roles


def _located(field: Field, array: Any, beside: Variables, options: Options) -> Field:
    rulers = [_ruler(array, dim, options) for dim in array.dims]
    for dim in array.dims:
        places = {direction(c): c for c in array.coords.values() if c.dims == (dim,)}
        is_ruled = options.named_coordinates or (dim in array.coords and has_unit(array[dim]))
        if options.placing and {"x", "y"} <= places.keys() and not is_ruled:
            return _on_map(_at_stations(field, places), array, beside)
    bare = [str(dim) for dim, ruler in zip(array.dims, rulers, strict=True) if ruler is None]
    if not bare:
        field = _on_map(on_rulers(field, list(map(axis_of, rulers))), array, beside)
        for k, ruler in enumerate(rulers):
            field = _with_bounds(field, k, ruler, beside)
    if options.placing:
        _check_placed(field, array, bare, options)
    sums = " ".join(re.findall(r"((?:\w+: *)+)sum\b", attribute(array, "cell_methods")))
    is_summed = bool({"area", *array.dims} & set(re.findall(r"\w+", sums)))
    return replace(field, is_binned=is_summed, title="" if is_summed else str(array.name))


def _check_placed(field: Field, array: Any, bare: list[str], options: Options) -> None:
    """Refuse an array that has coordinates, but not a list of them for each axis."""
    curved = [str(c.name) for c in array.coords.values() if c.ndim > 1 and direction(c)]
    curved += attribute(array, "mesh").split()
    has_units = not bare and all(axis.unit for axis in field.axes or ())
    if curved and not (has_units or options.named_coordinates):
        raise Refusal(
            f"its cells are placed by {listed(map(quoted, curved))}, which may follow no straight "
            f"grid; regrid the data, or {DROP_COORDINATES}"
        )
    if 0 < len(bare) < array.ndim:
        raise Refusal(
            f"no list of coordinates goes with {listed(map(quoted, bare))}; regrid the data, "
            f"name the lists with {option('coordinates')}, or {DROP_COORDINATES}"
        )


def _at_stations(field: Field, places: Variables) -> Field:
    """One dimension has both an x and a y, so each value lies at a point of its own."""
    if field.values.ndim > 1:
        raise Refusal(f"each station has several values; pick one with {option('select')}")
    axes = axis_of(places["x"]), axis_of(places["y"])
    has_height = "z" in places and axes[0].unit != units.EAST  # which a sphere has no room for
    heights = [axis_of(places["z"])] if has_height else []
    return replace(field, axes=(*axes, *heights), is_listed=True, is_scattered=True)


def _on_map(field: Field, array: Any, beside: Variables) -> Field:
    """The field in the system of its grid mapping."""
    # The long form is "mapping: x y other: lat lon".
    entries = re.findall(r"([^\s:]+):([^:]*)(?= \S+:|$)", text := attribute(array, "grid_mapping"))
    fitting = [name for name, listing in entries if set(listing.split()) & set(array.dims)]
    unnamed = [name for name, c in array.coords.items() if "crs_wkt" in c.attrs]
    name = next(iter(fitting or _NAME.findall(text) or unnamed), None)
    variables = {**beside, **array.coords}
    is_rotated = any(attribute(c, "standard_name") == "grid_latitude" for c in variables.values())
    if name in variables:
        field = in_system(field, _system(variables[name].attrs))
    elif name is None and "crs" in array.attrs:
        field = in_system(field, _system({"crs": array.attrs["crs"]}))
    elif name and (is_rotated or all(axis.unit != units.NORTH for axis in field.axes or ())):
        caution(
            f"the grid_mapping {name!r} is absent, so the map projections are taken to be the "
            'same; to have that checked, open the file with decode_coords="all"'
        )
    return replace(field, rotation=DISPLACED) if is_rotated else field


def _system(mapping: Mapping[str, Any]) -> str:
    """From the attributes of a grid mapping. One that PROJ does not know equals only itself."""
    if text := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        return str(text)
    pyproj = library("pyproj")
    with suppress(pyproj.exceptions.CRSError, KeyError, ValueError):
        return pyproj.CRS.from_cf(dict(mapping)).to_wkt()
    for key in ("epsg_code", "proj4", "proj4text", "proj4_params", "crs"):
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS(mapping[key]).to_wkt()
    return ", ".join(f"{key}={value}" for key, value in sorted(mapping.items()))


def _with_bounds(field: Field, k: int, ruler: Any, beside: Variables) -> Field:
    assert field.axes is not None
    name, axis = attribute(ruler, "bounds"), field.axes[k]
    centres, unit = numbers(ruler, ruler)
    bounds = beside.get(name)
    if bounds is not None and ruler.name in bounds.coords:
        # They describe the array only if it has a run of the file's cells, with none left out.
        marks = numbers(bounds[ruler.name], ruler)[0]
        run = np.flatnonzero(np.isin(marks, centres))
        if len(run) == len(centres) == np.ptp(run, keepdims=True).sum() + 1:
            if bounds.shape != (len(marks), 2):
                raise Refusal(f"the bounds {name!r} are not two for each cell; {DROP_COORDINATES}")
            reach = numbers(bounds, ruler)[0][run] - marks[run, None]
            like = axis_of(bounds[ruler.name][run])
            reach *= units.ratio(units.standard(unit), axis.unit) or 1
            if axis.unit == units.EAST:  # a bound may follow the other convention
                reach -= 360 * np.round(reach / 360)
            return in_bounds(field, k, like.centres[:, None] + reach, name)
    if name and not axis.is_even:
        caution(
            f"the bounds {name!r} are absent, so each cell of {ruler.name!r} reaches half way to "
            "its neighbours; to use them, pass a file that has them"
        )
    return field
