"""NetCDF, with the CF conventions for coordinates, packing and missing values."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..axis import Axis
from ..field import Field
from ..messages import DROP_COORDINATES, Refusal, listed, option, quoted
from ..options import Options
from .arrays import on_rulers
from .base import Format, check_cells, check_shape, choose, choose_frame, library, starts_with


def _read(content: bytes, options: Options) -> Field:
    if content.startswith((b"CDF\x01", b"CDF\x02")):
        _check_classic_header(content)
    with library("netCDF4").Dataset("memory", memory=content) as file:
        variables = dict(_numeric_variables(file))
        helpers = {name for v in variables.values() for name in _helpers_of(v)}
        shapes = {
            path: variable.shape
            for path, variable in variables.items()
            if variable.name not in helpers or path == options.variable
        }
        return _field(variables[choose(shapes, options.variable, "variables")], options)


def _check_classic_header(content: bytes) -> None:
    """The C library takes memory for any count in a damaged header, where SciPy's stops."""
    from scipy.io import netcdf_file  # slow to import

    try:
        with np.errstate(over="ignore"):
            netcdf_file(io.BytesIO(content), mmap=False).close()
    except ValueError as error:
        if "Unexpected" in str(error):  # its other complaints may be about valid data
            raise


def _numeric_variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        if isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "iuf":
            yield prefix + name, variable
    for name, child in group.groups.items():
        yield from _numeric_variables(child, f"{prefix}{name}/")


def _attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)) if name in variable.ncattrs() else ""


def _helpers_of(variable: Any) -> list[str]:
    """The names of the variables that only describe this one."""
    named = (_attribute(variable, name) for name in ("coordinates", "bounds", "grid_mapping"))
    return [*variable.dimensions, *" ".join(named).split()]


def _field(variable: Any, options: Options) -> Field:
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    rulers = {name: _ruler(variable, name, options) for name in sizes}
    long = [name for name, size in sizes.items() if size != 1] or list(sizes)[-1:]
    # Time is not a direction in which mass moves, unless it is the only one.
    times = [name for name in sizes if _is_time(name, rulers[name]) and long != [name]]
    if options.frame is not None:
        times = times or list(sizes)[:1]
    index: dict[str, Any] = {name: slice(None) if name in long else 0 for name in sizes}
    if times:
        index[times[0]] = choose_frame(sizes[times[0]], options.frame)
    kept = [name for name in long if name not in times[:1]]
    check_shape([sizes[name] for name in kept])
    data = _values(variable, tuple(index[name] for name in variable.dimensions))
    field = Field(np.ma.getdata(data), opacity=~np.ma.getmaskarray(data))
    if options.coordinates is False:
        return field
    bare = [name for name in kept if rulers[name] is None]
    if not bare:
        return on_rulers(field, [_axis(rulers[name]) for name in kept])
    if options.placing and (len(bare) < len(kept) or _has_curved_grid(variable)):
        raise Refusal(
            f"no list of coordinates goes with {listed(map(quoted, bare))}; regrid the data, "
            f"name the lists with {option('coordinates')}, or {DROP_COORDINATES}"
        )
    return field


def _visible(variable: Any, name: str) -> Any:
    """The variable of this name in the group of another, or in a group above it."""
    group = variable.group()
    while group is not None and name not in group.variables:
        group = group.parent
    return None if group is None else group.variables[name]


def _ruler(variable: Any, dimension: str, options: Options) -> Any:
    """The variable that holds the coordinates along a dimension, if there is one."""
    auxiliary = _attribute(variable, "coordinates").split()
    for name in (*map(str, options.named_coordinates), dimension, *auxiliary):
        ruler = _visible(variable, name)
        if ruler is None and name in options.named_coordinates:
            raise Refusal(f"there is no variable {name!r}; correct {option('coordinates')}")
        fits = ruler is not None and ruler.dimensions == (dimension,)
        if fits and np.dtype(ruler.dtype).kind in "iuf":
            return ruler
    return None


def _has_curved_grid(variable: Any) -> bool:
    auxiliary = (_visible(variable, name) for name in _attribute(variable, "coordinates").split())
    return any(other is not None and other.ndim > 1 for other in auxiliary)


def _is_time(dimension: str, ruler: Any) -> bool:
    units = "" if ruler is None else _attribute(ruler, "units")
    return dimension.lower() in ("time", "t") or " since " in units


def _values(variable: Any, index: Any) -> Any:
    chunks = variable.chunking()
    check_cells(chunks if isinstance(chunks, list) else ())
    return variable[index]


def _axis(ruler: Any) -> Axis:
    centres = np.ma.filled(_values(ruler, slice(None)).astype(float), np.nan)
    title = _attribute(ruler, "axis") if _attribute(ruler, "axis") in ("X", "Y") else ruler.name
    return Axis.titled(centres, title, _attribute(ruler, "units"))


NETCDF = Format(
    name="NetCDF",
    matches=starts_with(b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    suffixes=(".nc", ".nc4"),
    read=_read,
    has_frames=True,
)
