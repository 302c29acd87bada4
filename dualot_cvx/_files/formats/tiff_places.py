"""The coordinates of a TIFF: from GeoTIFF tags, or a microscope's calibration."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..axis import Axis, affine_axes
from ..field import Field
from ..messages import DROP_COORDINATES, Refusal, option
from .picture import ORIENTATION

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 33550, 33922, 34264
_PIXEL_IS_POINT = 2
_USER_DEFINED = 32767


def located(field: Field, file: Any, page: Any) -> Field:
    if any(tag in page.tags for tag in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION)):
        return _on_map(field, page)
    sides = _calibration(file, page)[-field.values.ndim :]
    if len(sides) < field.values.ndim or page.tags.valueof(ORIENTATION, 1) != 1:
        return field
    cells = zip(field.values.shape, sides, "zyx"[-len(sides) :], strict=True)
    axes = [Axis.of_cells(n, side / 2, side, name, unit) for n, (side, unit), name in cells]
    return replace(field, axes=tuple(axis.converted_to(axes[-1].unit) for axis in axes))


def _on_map(field: Field, page: Any) -> Field:
    if field.values.ndim > 2:
        raise Refusal(f"the file holds several maps; pick one with {option('frame')}")
    tags, keys = page.tags, page.geotiff_tags or {}
    # `steps` takes (column, row) to (x, y).
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags.valueof(_TRANSFORMATION), (4, 4))
        steps, corner = matrix[:2, :2], matrix[:2, 3]
    elif _PIXEL_SCALE in tags:
        dx, dy = tags.valueof(_PIXEL_SCALE)[:2]
        tie = np.ravel(tags.valueof(_TIE_POINTS, np.zeros(6)))
        steps = np.diag([dx, -dy])
        corner = tie[3:5] - steps @ tie[:2]
    else:
        raise Refusal(
            f"the map has only control points; warp it onto a grid, or {DROP_COORDINATES}"
        )
    if tags.valueof(ORIENTATION, 1) != 1:
        raise Refusal(f"the map is also turned by an orientation tag; {DROP_COORDINATES}")
    is_centred = keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT
    first = corner if is_centred else corner + steps @ [0.5, 0.5]
    axes, rotation = affine_axes(field.values.shape, steps[:, ::-1], first)
    code = int(keys.get("ProjectedCSTypeGeoKey", keys.get("GeographicTypeGeoKey", _USER_DEFINED)))
    system = "" if code == _USER_DEFINED else f"EPSG:{code}"
    return replace(field, axes=axes, system=system, rotation=rotation)


def _calibration(file: Any, page: Any) -> list[tuple[float, str]]:
    """The sides of a voxel along z, y and x, with their units. Dots per inch do not count."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        sizes = {} if pixels is None else pixels.attrib
        keys = [f"PhysicalSize{name}" for name in "ZYX" if f"PhysicalSize{name}" in sizes]
        return [(float(sizes[key]), sizes.get(f"{key}Unit", "um")) for key in keys]
    settings = file.imagej_metadata or {}
    if settings.get("unit", "pixel") in ("pixel", "pixels"):
        return []
    across, down = page.resolution
    sides = (float(settings.get("spacing", 1)), 1 / down, 1 / across)
    return [(side, settings["unit"]) for side in sides]
