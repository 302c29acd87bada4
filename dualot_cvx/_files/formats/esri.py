"""ESRI's ASCII grid: a few lines of keys and values, and then the cells, northernmost row first."""

import re
import warnings
from dataclasses import replace

import numpy as np

from ..axis import Axis
from ..field import Field, equal_to, without
from ..messages import Refusal
from ..options import Options
from ..systems import in_system
from ..tables.text import decode
from . import gdal
from .base import Format, check_shape

# Spectrometers write tables under the same suffix, so only the content counts.
_KEYS = "ncols|nrows|[xy]ll(corner|center)|cellsize|d[xy]|nodata_value|byteorder"
_START = re.compile(rf"(\xef\xbb\xbf)?(\s*({_KEYS})[ \t]+\S+){{2}}".encode(), re.IGNORECASE)
_ENTRY = re.compile(r"\s*((?!nan\b|inf\b)[a-z_]+)[ \t]+(\S+)", re.IGNORECASE)


def _read(content: bytes, options: Options) -> Field:
    # Cells are parted by spaces, so a comma is a decimal mark.
    text, header, end = decode(content, options.encoding).replace(",", "."), {}, 0
    while entry := _ENTRY.match(text, end):
        key, end = entry[1].lower(), entry.end()
        if not re.fullmatch(_KEYS, key):
            raise Refusal(f"{entry[1]!r} is no key of an ESRI grid; correct or delete that line")
        if key != "byteorder":  # which text does not have
            header[key] = float(entry[2])
    shape = int(header["nrows"]), int(header["ncols"])
    check_shape(shape)
    with warnings.catch_warnings(action="error"):  # before 2.3, NumPy only warns of a bad cell
        values = np.fromstring(text[end:].replace("\xa0", " ").strip(), sep=" ")
    if values.size != shape[0] * shape[1]:
        raise Refusal(
            f"the cells do not fill the {shape[0]} rows and {shape[1]} columns that the header "
            "declares; save the grid again"
        )
    values = values.reshape(shape)
    field = Field(values)
    if (mark := header.get("nodata_value")) is not None:
        field = without(field, equal_to(values, mark))
    if options.coordinates is not False:
        (south, dy), (west, dx) = _first_cell(header, "y"), _first_cell(header, "x")
        north = south + (shape[0] - 1) * dy
        axes = Axis.of_cells(shape[0], north, -dy, "y"), Axis.of_cells(shape[1], west, dx, "x")
        field = replace(field, axes=axes)
    if not gdal.sidecars(options):
        return field
    with gdal.opened(gdal.ONE_CELL, "AAIGrid", options) as raster:
        field = gdal.as_declared(field, raster, 0, is_whole=False)
        return field if field.axes is None else in_system(field, gdal.system_of(raster, options))


def _first_cell(header: dict[str, float], name: str) -> tuple[float, float]:
    """The centre and the width of the lower left cell, along x or y."""
    width = header.get(f"d{name}", header.get("cellsize", 0))
    if not width > 0 or not {f"{name}llcenter", f"{name}llcorner"} & header.keys():
        raise Refusal(f"the header needs {name}llcorner and a positive cellsize; add them")
    if f"{name}llcenter" in header:
        return header[f"{name}llcenter"], width
    return header[f"{name}llcorner"] + width / 2, width


ESRI = Format(name="an ESRI grid", matches=_START.match, read=_read)
