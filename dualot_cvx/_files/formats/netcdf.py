"""NetCDF. This finds the variable, and xarray makes a labelled array of it."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..field import Field
from ..messages import Refusal
from ..options import Options
from .base import Format, check_cells, choose, library, starts_with
from .cf.array import labelled_field

# The attributes that name the variables which describe another.
_PLACING = ("coordinates", "bounds", "grid_mapping")
_DESCRIBING = (*_PLACING, "climatology", "cell_measures", "ancillary_variables", "formula_terms")
_HEADER_BLOCK = 8192


def _read(content: bytes, options: Options) -> Field:
    netcdf = library("netCDF4")
    if content.startswith(b"CDF"):
        content = _padded(content)
    with netcdf.Dataset("memory", memory=content) as file:
        variables = dict(_variables(file))
        helpers = {name for v in variables.values() for name in _named_by(v, _DESCRIBING)}
        shapes = {
            path: v.shape
            for path, v in variables.items()
            if isinstance(v.datatype, np.dtype) and v.dtype.kind in "iuf"
            if v.name not in helpers or path == options.variable
        }
        variable = variables[choose(shapes, options.variable, "variables")]
        dataset = _dataset(variable, options)
        return labelled_field(dataset[variable.name], dataset, options)


def _padded(content: bytes) -> bytes:
    """The C library reads a classic header in blocks, and fails if the last passes the end."""
    from scipy.io import netcdf_file  # slow to import

    # It also takes memory for any count in a damaged header, where SciPy stops.
    if not content.startswith(b"CDF\x05"):
        try:
            with np.errstate(over="ignore"):
                netcdf_file(io.BytesIO(content), mmap=False).close()
        except ValueError as error:
            if "Unexpected" in str(error):  # its other complaints may be about valid data
                raise

    def last_values(filler: bytes) -> list[bytes]:
        with library("netCDF4").Dataset("memory", memory=content + filler * _HEADER_BLOCK) as file:
            file.set_auto_maskandscale(False)
            return [
                np.array(v[(-1,) * v.ndim]).tobytes() for v in file.variables.values() if v.size
            ]

    if last_values(b"\0") != last_values(b"\1"):
        raise Refusal("the file is cut short; save it again")
    return content + bytes(_HEADER_BLOCK)


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _named_by(variable: Any, keys: tuple[str, ...]) -> list[str]:
    """Its dimensions, and the variables in these attributes, less their groups and any "key:"."""
    texts = {key: str(variable.getncattr(key)) for key in keys if key in variable.ncattrs()}
    texts["grid_mapping"] = texts.get("grid_mapping", "").replace(":", " ")
    return [*variable.dimensions, *re.sub(r"\S*[:/]", " ", " ".join(texts.values())).split()]


def _dataset(variable: Any, options: Options) -> Any:
    """The variable, still unread, with those that place it, from its group or one above."""
    xarray = library("xarray")
    visible: dict[str, Any] = {}
    group = variable.group()
    while group is not None:
        visible, group = group.variables | visible, group.parent
    asked = map(str, (*options.named_coordinates, *(options.select or ())))
    names = [name for name in (*_named_by(variable, _PLACING), *asked) if name in visible]
    names += [more for name in names for more in _named_by(visible[name], ("bounds",))]
    lazy = {}
    for name in {variable.name, *names} & visible.keys():
        chunks = visible[name].chunking()
        check_cells(chunks if isinstance(chunks, list) else ())
        if name != variable.name or name in variable.dimensions:  # it is read whole
            check_cells(visible[name].shape)
        store = xarray.backends.NetCDF4DataStore(visible[name].group())
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            lazy[name] = store.open_store_variable(name, visible[name])
        # In a plain HDF5 file, the two sides of a square are one dimension.
        dims = lazy[name].dims
        lazy[name].dims = [dim + "'" * dims[:k].count(dim) for k, dim in enumerate(dims)]
    dataset = xarray.Dataset(lazy).set_coords(lazy.keys() - {variable.name})
    return xarray.decode_cf(
        dataset, mask_and_scale=False, decode_times=False, decode_timedelta=False
    )


NETCDF = Format(
    name="NetCDF",
    matches=starts_with(b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    suffixes=(".nc", ".nc4"),
    read=_read,
    has_frames=True,
)
