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

from ..field import Field, equal_to
from ..messages import Refusal, option
from ..options import Options
from .base import Format, choose, choose_frame, missing_library, starts_with
from .picture import ORIENTATION, check_pixels, open_picture, picture_field, upright
from .tiff_places import located

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)  # photometric interpretations
_PREMULTIPLIED, _ALPHA = 1, 2  # kinds of extra sample
_GDAL_NODATA = 42113
_LUMA = (0.299, 0.587, 0.114)


def _read(content: bytes, options: Options) -> Field:
    import tifffile  # slow to import

    with _refusing_lost_pages(), tifffile.TiffFile(io.BytesIO(content)) as file:
        stack = _chosen_series(file, options)
        page = stack[0].keyframe
        check_pixels(len(stack) * stack[0].size // _colours(page))
        check_pixels(math.prod(page.chunks) // _colours(page))
        _check_complete(stack, len(content))
        is_single = len(stack) == 1 and stack[0].size == page.size
        if is_single and page.index == 0 and _is_ordinary(page):
            choose_frame(1, options.frame)
            field = picture_field(open_picture(content))
            if page.photometric == _PALETTE and _GDAL_NODATA in page.tags:  # it marks an index
                field = _without(field, _no_data(np.asarray(open_picture(content)), page))
            elif page.photometric == _WHITE_IS_ZERO:
                field = replace(field, values=255 - field.values, white_is_zero=True)
        else:
            field = _deep_field(stack, content, options)
        if page.photometric != _PALETTE:
            field = _without(field, _no_data(field.values, page))
        for mask in (s for s in file.series if s.keyframe.is_mask):
            if mask.shape == field.values.shape:
                field = _without(field, mask.asarray() == 0)
        return field if options.coordinates is False else located(field, file, page)


def _chosen_series(file: Any, options: Options) -> list[Any]:
    """The images to stack: all of them if they are alike, and otherwise the one asked for."""
    series = [s for s in file.series if not (s.keyframe.is_mask or s.keyframe.is_reduced)]
    series = series or file.series[:1]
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


def _deep_field(stack: list[Any], content: bytes, options: Options) -> Field:
    page = stack[0].keyframe
    if page.photometric > _RGB and not (page.photometric == _PALETTE or page.compression == 7):
        raise Refusal(f"a stack in {page.photometric.name} colour is not read; save it as grey")
    pixels, turn = _pixels(stack, content, options)
    bits = page.bitspersample
    white = 2**bits - 1 if pixels.dtype.kind in "bu" and bits <= 16 else None
    opacity = None
    if _has_alpha(page):
        pixels, opacity = pixels[..., :-1], pixels[..., -1] / (white or 1)
        if page.extrasamples[-1] == _PREMULTIPLIED:
            pixels = np.minimum(pixels / np.where(opacity, opacity, 1)[..., None], white or np.inf)
    if page.photometric == _PALETTE:
        grey, white = _luma(page.colormap.T)[pixels[..., 0]], 65535
    elif page.photometric >= _RGB:
        grey = _luma(pixels[..., :3])
    else:
        bands = {str(band): pixels.shape[:-1] for band in range(pixels.shape[-1])}
        grey = pixels[..., int(choose(bands, options.variable, "bands")) if len(bands) > 1 else 0]
    return Field(
        upright(grey, turn),
        opacity=None if opacity is None else upright(opacity, turn),
        white=white,
        white_is_zero=page.photometric == _WHITE_IS_ZERO and white is not None,
        is_picture=True,
    )


def _luma(colours: NDArray[Any]) -> NDArray[Any]:
    """A grey keeps its value exactly, so that it can match a no-data mark."""
    is_grey = (colours == colours[..., :1]).all(axis=-1)
    return np.where(is_grey, colours[..., 0], colours @ _LUMA)


def _pixels(stack: list[Any], content: bytes, options: Options) -> tuple[NDArray[Any], int]:
    """Of shape ([frames,] rows, columns, samples), and the orientation that is left to undo."""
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
            return np.asarray(open_picture(content)).astype(page.dtype)[..., None], 1
        except (Refusal, OSError):
            raise missing_library("imagecodecs") from None
    planes, _, rows, columns, samples = page.shaped
    pixels = np.moveaxis(pixels.reshape(-1, planes, rows, columns, samples), 1, -1)
    pixels = pixels.reshape(-1, rows, columns, planes * samples)
    sizes = zip(stack[0].axes, stack[0].shape, strict=True)
    leading = {name: size for name, size in sizes if name not in "YXS" and size > 1}
    if "C" in leading and planes * samples == 1:  # channels are bands
        pixels = pixels.reshape(*leading.values(), rows, columns)
        pixels = np.moveaxis(pixels, list(leading).index("C"), -1)
        del leading["C"]
    elif math.prod(leading.values()) == len(pixels) and len(stack[0].shape) > page.ndim + 1:
        pixels = pixels.reshape(-1, *stack[0].shape[1 : -page.ndim], *pixels.shape[1:])
    if pixels.ndim > 3 and (len(pixels) == 1 or options.frame is not None or "T" in leading):
        pixels = pixels[choose_frame(len(pixels), options.frame)]
    if pixels.ndim > 4:
        raise Refusal(f"the stack has shape {stack[0].shape}; pick a volume with {option('frame')}")
    return pixels, int(page.tags.valueof(ORIENTATION, 1))


def _no_data(values: NDArray[Any], page: Any) -> NDArray[np.bool_] | None:
    mark = page.tags.valueof(_GDAL_NODATA)
    return None if mark in (None, "") else equal_to(values, float(str(mark).replace(",", ".")))


def _without(field: Field, void: NDArray[np.bool_] | None) -> Field:
    if void is None:
        return field
    return replace(field, opacity=~void if field.opacity is None else field.opacity * ~void)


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
