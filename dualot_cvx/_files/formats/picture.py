"""Pictures that Pillow decodes: their brightness and opacity, the right way up."""

import io
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..field import Field
from ..messages import Refusal, caution, option
from ..options import Options
from . import gdal
from .base import Format, starts_with

# Left open, Pillow's list includes formats that start other programs.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
ORIENTATION = 274  # the tag, in TIFF and EXIF
_PNG_DEPTH = 24  # the byte that holds it


def _read(content: bytes, options: Options) -> Field:
    image = open_picture(content)
    # A camera's JPEG (MPO) carries previews as further frames.
    if image.format != "MPO" and getattr(image, "is_animated", False):
        raise Refusal("the image has several frames; save one, or save the stack as TIFF")
    if image.format == "PNG" and "transparency" in image.info:
        _rescale_transparent_colour(image, content[_PNG_DEPTH])
    field = picture_field(image)
    if not gdal.sidecars(options):
        if options.coordinates is not False:
            check_square(image.info.get("dpi") or image.info.get("aspect") or (1, 1))
        return field
    driver = {"MPO": "JPEG", "PPM": "PNM"}.get(image.format, image.format)
    with gdal.opened(content, driver, options) as raster:
        turn = orientation_of(image)
        field = gdal.as_declared(field, raster, None, is_whole=turn == 1)
        return gdal.on_map(field, raster, options, turn)


def open_picture(content: bytes) -> Any:
    from PIL import Image, UnidentifiedImageError  # slow to import

    try:
        image = Image.open(io.BytesIO(content), formats=_FORMATS)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise Refusal(
            f"its pixels exceed the limit of {limits.MAX_PIXELS:,}; scale it down"
        ) from None
    except UnidentifiedImageError:
        raise Refusal(
            f"the file is damaged or in none of the formats {', '.join(_FORMATS)}; save it as PNG"
        ) from None
    check_pixels(image.width * image.height)
    return image


def check_pixels(count: int) -> None:
    limits.check_limit(count, limits.MAX_PIXELS, "pixels", "scale it down")


def check_square(resolution: tuple[float, float]) -> None:
    across, down = map(float, resolution)
    if min(across, down) > 0 and abs(across / down - 1) > 0.02:
        caution(
            f"the picture declares {across:g} by {down:g} pixels to a unit, but they count as "
            f"square; resample it, or confirm with {option('coordinates', False)}"
        )


def picture_field(image: Any) -> Field:
    image.load()
    opacity, white = None, None
    if image.mode.startswith("I") or image.mode == "F":  # conversion to grey would clip these
        grey = np.asarray(image)
        if image.mode.startswith("I;16") or (image.mode, image.format) == ("I", "PPM"):
            white = 65535
        if "transparency" in image.info:
            opacity = grey != image.info["transparency"]
    else:
        colours = image.convert("RGBA") if image.has_transparency_data else image
        grey, white = np.asarray(colours.convert("L")), 255
        if image.has_transparency_data:
            opacity = np.asarray(colours.getchannel("A")) / 255
    turn = orientation_of(image)
    opacity = None if opacity is None else upright(opacity, turn)
    return Field(upright(grey, turn), opacity=opacity, white=white, is_picture=True)


def orientation_of(image: Any) -> int:
    with suppress(Exception):  # damaged EXIF leaves the picture as good as it was
        return int(image.getexif().get(ORIENTATION, 1))
    return 1


def upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Undo an EXIF orientation, from 1 to 8, on the last two axes."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(-1, -2)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[..., ::-1]
    return pixels[..., ::-1, :] if orientation in (3, 4, 7, 8) else pixels


def _rescale_transparent_colour(image: Any, depth: int) -> None:
    """Pillow brings the pixels of a PNG to 8 bits, but not the colour that is transparent."""
    colour = image.info["transparency"]
    if image.mode == "L" and depth < 8 and colour < 2**depth:
        image.info["transparency"] = colour * 255 // (2**depth - 1)
    elif image.mode == "RGB" and depth == 16:
        image.info["transparency"] = tuple(channel >> 8 for channel in colour)


PICTURE = Format(
    name="a picture",
    matches=starts_with(b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"),
    # BMP and Netpbm files start with letters that could open a table.
    suffixes=(
        *(".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp"),
        *(".pbm", ".pgm", ".ppm", ".pnm"),
    ),
    read=_read,
)
