"""TIFF of any depth, with stacks, bands and no-data. Ordinary pictures are left to Pillow."""

import io
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..field import Field, without
from ..messages import Refusal, option
from ..options import Options
from ..selection import Role, picked, position_on
from . import gdal, microscopy
from .base import Format, choose, missing_library, starts_with
from .picture import ORIENTATION, check_pixels, check_square, open_picture, picture_field, upright

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)  # photometric interpretations
_PREMULTIPLIED, _ALPHA = 1, 2  # kinds of extra sample
_GDAL_TAGS = (33550, 33922, 34264, 42112, 42113, 50844)  # places, scales, no-data and RPCs
_LUMA = (0.299, 0.587, 0.114)
# The axes of a stack, by tifffile's letters. Its other axes, such as angle, are not space.
_NAMES = {"Z": "z", "I": "page", "Q": "page"}
_ROLES = {"time": Role.TIME, "z": Role.STACK, "page": Role.STACK, "y": Role.PLANE, "x": Role.PLANE}


def _read(content: bytes, options: Options) -> Field:
    import tifffile  # slow to import

    with _refusing_lost_pages(), tifffile.TiffFile(io.BytesIO(content)) as file:
        stack = _chosen_series(file, options)
        page = stack[0].keyframe
        check_pixels(len(stack) * stack[0].size // _colours(page))
        check_pixels(math.prod(page.chunks) // _colours(page))
        _check_complete(stack, len(content))
        planes, band, selected = _chosen_planes(stack, options)
        is_single = len(stack) == 1 and stack[0].size == page.size
        is_split = band is not None and page.photometric == _RGB
        if is_single and page.index == 0 and _is_ordinary(page) and not is_split:
            field = picture_field(image := open_picture(content))
            if page.photometric == _PALETTE:
                field = replace(field, stored=np.asarray(image))
            elif page.photometric == _WHITE_IS_ZERO:
                field = replace(field, values=255 - field.values, white_is_zero=True)
        else:
            field = _deep_field(page, *_pixels(stack, content), planes, band)
        field = microscopy.with_values(replace(field, selected=selected), file)
        return _described(field, file, stack, planes, band, content, options)


def _described(
    field: Field,
    file: Any,
    stack: list[Any],
    planes: NDArray[np.intp],
    band: int | None,
    content: bytes,
    options: Options,
) -> Field:
    """With the no-data, the scale and the coordinates that the file declares."""
    pages = [page for series in stack for page in series]
    keyframe, first = stack[0].keyframe, int(planes.flat[0])
    turn = int(keyframe.tags.valueof(ORIENTATION, 1))
    if not all(all(page.databytecounts) for page in pages):
        absent = np.concatenate([_absent(page) for page in pages])[planes][..., band or 0]
        field = without(field, upright(absent, turn))
    own = pages[first * len(pages) // _plane_count(stack)].aspage()
    page = own if any(tag in own.tags for tag in _GDAL_TAGS) else keyframe
    has_mask = any(series.keyframe.is_mask for series in file.series)
    if has_mask or gdal.sidecars(options) or any(tag in page.tags for tag in _GDAL_TAGS):
        with gdal.opened(content, "GTiff", options, page.index) as raster:
            is_whole = page.index == own.index and planes.size == 1 and turn == 1
            field = gdal.as_declared(field, raster, band, is_whole=is_whole)
            field = gdal.on_map(field, raster, options, turn, page)
    if field.axes is not None or options.coordinates is False:
        return field
    series = stack[first * len(stack) // _plane_count(stack)]
    field = microscopy.with_axes(field, file, series, is_transposed=turn > 4)
    if field.axes is None:
        check_square(keyframe.resolution)
    return field


def _chosen_series(file: Any, options: Options) -> list[Any]:
    """The images to stack: all of them if they are alike, and otherwise the one asked for."""
    series = [s for s in file.series if not (s.keyframe.is_mask or s.keyframe.is_reduced)]
    series = series or file.series[:1]
    if "image" in (select := options.select or {}):
        return [series[position_on("image", len(series), select["image"])]]
    if len(series) == 1:
        return series
    kinds = {(s.shape, s.dtype, s.keyframe.photometric) for s in series}
    if len(kinds) == 1 and series[0].size == series[0].keyframe.size and options.variable is None:
        return series
    shapes = {str(i): s.shape for i, s in enumerate(series)}
    return [series[int(choose(shapes, options.variable, "images"))]]


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[-1] in (_PREMULTIPLIED, _ALPHA)


def _colours(page: Any) -> int:
    """How many samples make one pixel of a picture. Further ones count as pixels of their own."""
    return min(page.samplesperpixel, 4)


def _is_ordinary(page: Any) -> bool:
    if not all(page.databytecounts):  # Pillow takes the file's header for an absent tile
        return False
    if page.photometric > _RGB:
        return True
    is_banded = page.photometric != _RGB and page.samplesperpixel > 1
    return page.dtype.kind in "bu" and page.bitspersample in (1, 8) and not is_banded


def _check_complete(stack: list[Any], length: int) -> None:
    for page in (page for series in stack for page in series):
        ends = (
            [math.inf]
            if page is None
            else map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        )
        if max(ends) > length:
            raise Refusal("the file is cut short; save it again")


def _plane_count(stack: list[Any]) -> int:
    page = stack[0].keyframe
    return len(stack) * stack[0].size // (page.size // page.imagedepth)


def _stack_axes(stack: list[Any]) -> dict[str, int]:
    """The name and the length of each axis along which planes are stacked."""
    from tifffile import TIFF

    sizes: dict[str, int] = {}
    for letter, size in zip(stack[0].axes, stack[0].shape, strict=True):
        if letter not in "YXS" and size > 1:
            name = _NAMES.get(letter) or TIFF.AXES_NAMES.get(letter, letter)
            sizes[f"{name}_2" if name in sizes else name] = size
    if math.prod(sizes.values()) == _plane_count(stack):
        return sizes
    return {"image" if stack[0].parent.is_ome else "page": _plane_count(stack)}


def _chosen_planes(
    stack: list[Any], options: Options
) -> tuple[NDArray[np.intp], int | None, frozenset[str]]:
    """The number of a plane, or those of a volume; the band, unless in colour; the names used."""
    page, stacked, select = stack[0].keyframe, _stack_axes(stack), options.select or {}
    if options.frame is not None and not select and stacked.keys() == {"page", "page_2"}:
        stacked = {"page": _plane_count(stack)}  # with no axis named, a frame is a page
    # GDAL saves any three bands of bytes as red, green and blue.
    has_only_bands = len(page.parent.series) == 1 and "channel" not in stacked
    is_asked = "band" in select or (has_only_bands and str(options.variable).isdecimal())
    is_banded = page.photometric < _RGB or (page.photometric == _RGB and is_asked)
    sizes = stacked | {"band": page.samplesperpixel - _has_alpha(page) if is_banded else 1}

    used = sizes.keys() & select.keys()
    positions = {name: position_on(name, sizes[name], select[name]) for name in used}
    for name in ("channel", "band"):
        if sizes.get(name, 1) > 1 and name not in used:
            shapes = {str(k): (page.imagelength, page.imagewidth) for k in range(sizes[name])}
            positions[name] = int(choose(shapes, options.variable, "bands"))
    sizes |= {"y": 2, "x": 2}  # so that no other axis is taken for the abscissa of a signal
    roles = {name: _ROLES.get(name.removesuffix("_2"), Role.OTHER) for name in sizes}
    positions = picked(sizes, roles, positions, options.frame)

    planes = np.arange(_plane_count(stack)).reshape(*stacked.values(), 1)
    planes = planes[tuple(positions.get(name, slice(None)) for name in stacked)].squeeze()
    if planes.ndim > 1:
        raise Refusal(
            f"the stack has shape {stack[0].shape}; pick along one of {', '.join(stacked)} with "
            f"{option('select')}, or give {option('frame')}"
        )
    band = positions.get("band", 0) if is_banded else None
    return planes, band, frozenset(used | ({"image"} & select.keys()))


def _deep_field(
    page: Any, pixels: NDArray[Any], turn: int, planes: NDArray[np.intp], band: int | None
) -> Field:
    if page.photometric > _RGB and not (page.photometric == _PALETTE or page.compression == 7):
        raise Refusal(f"a stack in {page.photometric.name} colour is not read; save it as grey")
    pixels = pixels[planes]
    bits = page.bitspersample
    white = 2**bits - 1 if pixels.dtype.kind in "bu" and bits <= 16 else None
    opacity = None
    if _has_alpha(page):
        pixels, opacity = pixels[..., :-1], pixels[..., -1] / (white or 1)
        if page.extrasamples[-1] == _PREMULTIPLIED:
            pixels = np.minimum(pixels / np.where(opacity, opacity, 1)[..., None], white or np.inf)
    if page.photometric == _PALETTE:
        grey, white = _luma(page.colormap.T)[pixels[..., 0]], 65535
    elif band is None:
        grey = _luma(pixels[..., :3])
    else:
        grey = pixels[..., band]
    return Field(
        upright(grey, turn),
        opacity=None if opacity is None else upright(opacity, turn),
        stored=upright(pixels[..., 0], turn) if page.photometric == _PALETTE else None,
        white=white,
        white_is_zero=page.photometric == _WHITE_IS_ZERO and white is not None,
        is_picture=True,
    )


def _luma(colours: NDArray[Any]) -> NDArray[Any]:
    """A grey keeps its value exactly, so that it can match a no-data mark."""
    is_grey = (colours == colours[..., :1]).all(axis=-1)
    return np.where(is_grey, colours[..., 0], colours @ _LUMA)


def _pixels(stack: list[Any], content: bytes) -> tuple[NDArray[Any], int]:
    """Of shape (planes, rows, columns, samples), and the orientation that is left to undo."""
    page = stack[0].keyframe
    try:
        pixels = np.stack([series.asarray(squeeze=False, maxworkers=1) for series in stack])
    except Exception as error:
        if "imagecodecs" not in str(error):
            raise
        # Pillow decodes the commonest of these: one page of grey, of 12 to 32 bits.
        if len(stack) > 1 or stack[0].size != page.size or page.ndim != 2 or page.index:
            raise missing_library("imagecodecs") from None
        try:
            return np.asarray(open_picture(content)).astype(page.dtype)[None, ..., None], 1
        except (Refusal, OSError):
            raise missing_library("imagecodecs") from None
    return _by_plane(pixels, page), int(page.tags.valueof(ORIENTATION, 1))


def _by_plane(pixels: NDArray[Any], page: Any) -> NDArray[Any]:
    """Samples may be stored pixel by pixel, or each as a picture of its own."""
    pixels = np.moveaxis(pixels.reshape(-1, *page.shaped), 1, -1)
    return pixels.reshape(-1, page.imagelength, page.imagewidth, page.samplesperpixel)


def _absent(page: Any) -> NDArray[np.bool_]:
    """The pixels of the tiles or strips that a sparse file leaves out."""
    keyframe = page.keyframe
    rows = keyframe.tilelength or keyframe.rowsperstrip
    columns = keyframe.tilewidth or keyframe.imagewidth
    sides = 1, keyframe.tiledepth, rows, columns, keyframe.shaped[-1]
    tiles = [np.arange(count) // side for count, side in zip(keyframe.shaped, sides, strict=True)]
    counts = np.reshape(page.databytecounts, [along[-1] + 1 for along in tiles])
    return _by_plane((counts == 0)[np.ix_(*tiles)], keyframe)


@contextmanager
def _refusing_lost_pages() -> Iterator[None]:
    """On a broken chain of pages, tifffile logs a line and carries on with those that it has."""
    reader, complaints = threading.get_ident(), []

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == reader:
            complaints.append(record.getMessage())
        return record.thread != reader

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    finally:
        logger.removeFilter(intercept)
    for complaint in complaints:
        if any(word in complaint for word in ("TiffPages", "series", "segments")):
            raise Refusal(f"the file is damaged ({complaint}); save it again")


TIFF = Format(
    name="TIFF",
    matches=starts_with(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    read=_read,
    has_frames=True,
)
