"""What GDAL says of a raster, from its tags and from the files beside it."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..axis import affine_axes
from ..content import load_bytes
from ..field import Field, equal_to, stored_in, without
from ..messages import DROP_COORDINATES, Refusal, option
from ..options import Options
from ..systems import in_system

# An ESRI grid that stands in for a raster, when GDAL is asked only about the files beside it.
ONE_CELL = b"ncols 1\nnrows 1\nxllcorner 1000\nyllcorner 1000\ncellsize 1\n0.0\n"
_PLACING_TAGS = ("ModelPixelScaleTag", "ModelTransformationTag")
_UNITS = {9002: '"ft",0.3048', 9003: '"US survey foot",0.304800609601219', 9036: '"km",1000'}


def sidecars(options: Options) -> dict[str, Path]:
    """The world file, projection, mask and notes of the file being read, by their suffixes."""
    if options.path is None:
        return {}
    path = Path(options.path)
    kind, case = path.suffix[1:].lower(), str.upper if path.suffix.isupper() else str.lower
    shared = [".prj", ".wld", f".{kind}w", f".{kind[:1]}{kind[-1:]}w"]
    names = {end: path.stem + case(end) for end in shared}
    names |= {path.suffix.lower() + end: path.name + end for end in (".aux.xml", ".msk")}
    files = {end: path.parent / name for end, name in names.items()}
    return {
        end: file for end, file in files.items() if os.path.isfile(file) and file.stat().st_size
    }


@contextmanager
def opened(content: bytes, driver: str, options: Options, page: int = 0) -> Iterator[Any]:
    """GDAL gets copies in memory and one driver, so that no file can send it to another."""
    import rasterio  # slow to import
    from rasterio.errors import NotGeoreferencedWarning

    folder, suffix = uuid.uuid4().hex, Path(options.path or "").suffix.lower()
    files = {end: load_bytes(path) for end, path in sidecars(options).items()}
    if not files.get(f"{suffix}.msk", b"II").startswith((b"II", b"MM")):
        raise Refusal("the .msk file beside it is not a TIFF; save the mask again, or delete it")
    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(GTIFF_HONOUR_NEGATIVE_SCALEY=True))
        stack.enter_context(_with_proj_database())
        for end, data in (files | {suffix: content}).items():
            stack.enter_context(rasterio.MemoryFile(data, dirname=folder, filename=f"map{end}"))
        name = f"GTIFF_DIR:{page + 1}:" * bool(page) + f"/vsimem/{folder}/map{suffix}"
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            raster = stack.enter_context(rasterio.open(name, driver=driver))
        yield raster


@contextmanager
def _with_proj_database() -> Iterator[None]:
    """To look up a rare unit, GDAL starts a PROJ that knows only the environment, and prints."""
    from rasterio.env import PROJDataFinder

    folder = not {"PROJ_DATA", "PROJ_LIB"} & os.environ.keys() and PROJDataFinder().search_wheel()
    if folder:
        os.environ["PROJ_DATA"] = folder
    try:
        yield
    finally:
        if folder:
            os.environ.pop("PROJ_DATA", None)


def as_declared(field: Field, raster: Any, band: int | None, *, is_whole: bool = True) -> Field:
    """With a band's mask, scale and offset. `is_whole` says that the raster has the same cells."""
    first = band or 0
    if not is_whole:
        mark = raster.nodatavals[first]
        field = field if mark is None else without(field, equal_to(stored_in(field), mark))
    elif [flag.name for flag in raster.mask_flag_enums[first]] != ["all_valid"]:
        mask = raster.dataset_mask() if band is None else raster.read_masks(band + 1)
        field = without(field, mask == 0)
    packings = set(zip(raster.offsets, raster.scales, strict=True))
    if band is None and len(packings) > 1:
        raise Refusal("its colours have different scales or offsets; save one band")
    return calibrated(field, [raster.offsets[first], raster.scales[first]])


def calibrated(field: Field, coefficients: list[float]) -> Field:
    """With a polynomial of each stored value, which is then no longer a brightness."""
    if coefficients == [0, 1]:
        return field
    stored = stored_in(field)
    values = np.polynomial.polynomial.polyval(stored.astype(float), coefficients)
    return replace(field, values=values, stored=stored, white=None, white_is_zero=False)


def on_map(field: Field, raster: Any, options: Options, turn: int, page: Any = None) -> Field:
    """With the raster's coordinates, if it has any. `page` is that of a TIFF."""
    matrix = np.reshape(tuple(raster.transform), (3, 3))[:2]
    # GDAL also gives the identity for a raster that has no place.
    is_tagged = page is not None and any(tag in page.tags for tag in _PLACING_TAGS)
    is_placed = is_tagged or not raster.transform.is_identity
    if options.coordinates is False or not (is_placed or raster.gcps[0] or raster.rpcs):
        return field
    if not is_placed:
        raise Refusal(
            f"the map has only control points; warp it onto a grid, or {DROP_COORDINATES}"
        )
    if field.values.ndim > 2:
        raise Refusal(f"the file holds several maps; pick one with {option('frame')}")
    if turn != 1:
        raise Refusal(f"the map is also turned by an orientation tag; {DROP_COORDINATES}")
    axes, rotation = affine_axes(field.values.shape, matrix[:, 1::-1], matrix @ [0.5, 0.5, 1])
    system = _left_out(raster.crs, page) or system_of(raster, options)
    return in_system(replace(field, axes=axes, rotation=rotation), system)


def _left_out(crs: Any, page: Any) -> str:
    """Where the keys are incomplete GDAL makes up a local system, and drops their code or unit."""
    keys = None if page is None else page.geotiff_tags
    if not (keys and crs) or crs.is_geographic or crs.is_projected:
        return ""
    code = int(keys.get("ProjectedCSTypeGeoKey", keys.get("GeographicTypeGeoKey", 0)))
    with suppress(ValueError):
        return type(crs).from_epsg(code).to_wkt()
    unit = _UNITS.get(int(keys.get("ProjLinearUnitsGeoKey", 0)))
    return f"{crs.to_wkt().split(',UNIT')[0]},UNIT[{unit}]]" if unit else ""


def system_of(raster: Any, options: Options) -> str:
    crs = raster.crs
    beside = sidecars(options)
    # GDAL reads a .prj only for an ESRI grid, but one goes with a world file too.
    if not crs and ".prj" in beside and (raster.driver == "AAIGrid" or len(beside) > 1):
        with opened(ONE_CELL, "AAIGrid", options) as grid:
            if not (crs := grid.crs):
                raise Refusal("the .prj file beside it names no known system; correct or delete it")
    return crs.to_wkt(version="WKT2_2019") if crs else ""
