"""What GDAL says of a raster, from its tags and from the files beside it."""

import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..axis import affine_axes
from ..content import load_bytes
from ..field import Field, equal_to, without
from ..messages import DROP_COORDINATES, Refusal, option
from ..options import Options
from ..systems import in_system


def sidecars(options: Options) -> dict[str, Path]:
    """The world file, projection, mask and notes of the file being read, by their suffixes."""
    if options.path is None:
        return {}
    path = Path(options.path)
    kind, case = path.suffix[1:].lower(), str.upper if path.suffix.isupper() else str.lower
    shared = [".prj", ".wld", f".{kind}w", f".{kind[:1]}{kind[-1:]}w"]
    names = {end: path.stem + case(end) for end in shared}
    names |= {path.suffix.lower() + end: path.name + end for end in (".aux.xml", ".msk")}
    return {end: file for end, name in names.items() if os.path.isfile(file := path.parent / name)}


@contextmanager
def opened(content: bytes, driver: str, options: Options, page: int = 0) -> Iterator[Any]:
    """GDAL gets copies in memory and one driver, so that no file can send it to another."""
    import rasterio  # slow to import

    folder, suffix = uuid.uuid4().hex, Path(options.path or "").suffix.lower()
    files = {end: load_bytes(path) for end, path in sidecars(options).items()}
    if not files.get(f"{suffix}.msk", b"II").startswith((b"II", b"MM")):
        raise Refusal("the .msk file beside it is not a TIFF; save the mask again, or delete it")
    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(GTIFF_HONOUR_NEGATIVE_SCALEY=True))
        for end, data in (files | {suffix: content}).items():
            stack.enter_context(rasterio.MemoryFile(data, dirname=folder, filename=f"map{end}"))
        name = f"GTIFF_DIR:{page + 1}:" * bool(page) + f"/vsimem/{folder}/map{suffix}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = stack.enter_context(rasterio.open(name, driver=driver))
        yield raster


def as_declared(field: Field, raster: Any, band: int | None, *, is_whole: bool = True) -> Field:
    """With a band's mask, scale and offset. `is_whole` says that the raster has the same cells."""
    first = band or 0
    if not is_whole:
        mark = raster.nodatavals[first]
        field = field if mark is None else without(field, equal_to(field.values, mark))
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
    values = np.polynomial.polynomial.polyval(field.values.astype(float), coefficients)
    return replace(field, values=values, stored=field.values, white=None, white_is_zero=False)


def on_map(field: Field, raster: Any, options: Options, *, is_turned: bool = False) -> Field:
    """With the raster's coordinates, if it has any."""
    matrix = np.reshape(tuple(raster.transform), (3, 3))[:2]
    is_placed = not raster.transform.is_identity
    if options.coordinates is False or not (is_placed or raster.gcps[0] or raster.rpcs):
        return field
    if not is_placed:
        raise Refusal(
            f"the map has only control points; warp it onto a grid, or {DROP_COORDINATES}"
        )
    if field.values.ndim > 2:
        raise Refusal(f"the file holds several maps; pick one with {option('frame')}")
    if is_turned:
        raise Refusal(f"the map is also turned by an orientation tag; {DROP_COORDINATES}")
    axes, rotation = affine_axes(field.values.shape, matrix[:, 1::-1], matrix @ [0.5, 0.5, 1])
    return in_system(replace(field, axes=axes, rotation=rotation), system_of(raster))


def system_of(raster: Any) -> str:
    return raster.crs.to_wkt(version="WKT2_2019") if raster.crs else ""
