"""What OME and ImageJ say of the size, the place and the values of a TIFF's pixels."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from .. import units
from ..axis import Axis
from ..field import Field
from ..messages import DROP_COORDINATES, Refusal, caution
from .gdal import calibrated

Sides = dict[str, tuple[float, str]]
_DEGREES = {0: 1, 1: 2, 2: 3, 3: 4}  # of the polynomials among ImageJ's calibration functions
_NO_FUNCTION = 20


def with_values(field: Field, file: Any) -> Field:
    """ImageJ stores signed and calibrated values as a function of unsigned ones."""
    settings = file.imagej_metadata or {}
    function = settings.get("cf", 0 if "c1" in settings else _NO_FUNCTION)
    if function == _NO_FUNCTION:
        return field
    if function not in _DEGREES:
        raise Refusal(
            f"ImageJ's calibration cf={function} is not a polynomial; "
            "apply it with Image > Type > 32-bit, and save again"
        )
    return calibrated(field, [settings.get(f"c{k}", 0) for k in range(_DEGREES[function] + 1)])


def with_axes(field: Field, file: Any, series: Any, *, is_transposed: bool) -> Field:
    """Dots per inch do not count, since they tell only how large a picture prints."""
    if file.is_ome:
        images = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
        pixels = next(iter(images[file.series.index(series) :]), ElementTree.Element("Pixels"))
        sides, origins = _ome_sides(pixels), {}
        field = replace(field, reference=_stage(pixels))
    else:
        settings = file.imagej_metadata or {}
        sides = _imagej_sides(settings, series.keyframe)
        origins = {name: float(settings.get(f"{name}origin", 0)) for name in "xyz"}
    names = "zyx"[-field.values.ndim :]
    if not sides.keys() & set(names):
        return field
    for name in set(names) - sides.keys():
        sides[name] = sides.get("x") or next(iter(sides.values()))
        caution(
            f"the file gives no PhysicalSize{name.upper()}, so it is taken as "
            f"{sides[name][0]:g} {sides[name][1]}; declare it, or {DROP_COORDINATES}"
        )
    axes = []
    stored = names.replace("yx", "xy") if is_transposed else names
    for count, name, own in zip(field.values.shape, names, stored, strict=True):
        side, unit = sides[own]
        axis = Axis.of_cells(count, side * (0.5 - origins.get(own, 0)), side, name, unit)
        axes.append(axis.converted_to(units.standard(sides["x"][1])))
    return replace(field, axes=tuple(axes))


def _ome_sides(pixels: ElementTree.Element) -> Sides:
    keys = {name: f"PhysicalSize{name.upper()}" for name in "xyz"}
    return {
        name: (float(pixels.attrib[key]), pixels.get(f"{key}Unit", "um"))
        for name, key in keys.items()
        if key in pixels.attrib
    }


def _stage(pixels: ElementTree.Element) -> str:
    plane = pixels.find("{*}Plane[@PositionX]")
    if plane is None:
        return ""
    return f"the stage at {plane.get('PositionX')}, {plane.get('PositionY')}"


def _imagej_sides(settings: dict[str, Any], page: Any) -> Sides:
    unit = str(settings.get("unit", ""))
    if not units.standard(unit):
        return {}
    across, down = page.resolution
    sizes = {"x": 1 / across, "y": 1 / down, "z": float(settings.get("spacing", 1))}
    return {name: (size, str(settings.get(f"{name}unit", unit))) for name, size in sizes.items()}
