"""Turn an image into masses: brightness, or darkness, times opacity."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from . import limits

# Left open, Pillow's list includes formats that start other programs.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")


def read_image(content: bytes, *, invert: bool) -> NDArray[np.float64]:
    with _explaining_failures():
        image: Image.Image = Image.open(io.BytesIO(content), formats=_FORMATS)
    limits.check_limit(image.width * image.height, limits.MAX_PIXELS, "pixels", "scale it down")
    with _explaining_failures():
        # A camera's JPEG (MPO) carries previews as further frames.
        several_frames = image.format != "MPO" and getattr(image, "is_animated", False)
        sixteen_bit = image.mode.startswith("I;16") or (image.mode, image.format) == ("I", "PPM")
        ImageOps.exif_transpose(image, in_place=True)
        if sixteen_bit or image.mode in ("I", "F"):
            masses = _deep_grey_masses(image, sixteen_bit, invert)
        else:
            masses = _eight_bit_masses(image, invert)
    if several_frames:
        raise ValueError("the image has several frames; save one, or save the stack as .npy")
    return masses


def _eight_bit_masses(image: Image.Image, invert: bool) -> NDArray[np.float64]:
    opacity = None
    if image.has_transparency_data:
        image = image.convert("RGBA")
        opacity = np.asarray(image.getchannel("A"))
    grey = np.asarray(image.convert("L"))
    masses = (255 - grey if invert else grey) / 255
    if opacity is not None:
        masses *= opacity / 255
    return masses


def _deep_grey_masses(image: Image.Image, sixteen_bit: bool, invert: bool) -> NDArray[np.float64]:
    """Pillow's conversion to grey would clip these modes at 255."""
    grey = np.array(image, dtype=np.float64)
    masses = grey
    if invert:
        white = 65535 if sixteen_bit else grey.max(initial=0, where=np.isfinite(grey))
        masses = white - grey
    if "transparency" in image.info:
        masses[grey == image.info["transparency"]] = 0
    return masses / 65535 if sixteen_bit else masses


@contextmanager
def _explaining_failures() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Our own limit is lower, and is checked next.
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            yield
    except Image.DecompressionBombError:
        raise ValueError(
            f"its pixels exceed the limit of {limits.MAX_PIXELS:,}; scale it down"
        ) from None
    except UnidentifiedImageError:
        raise ValueError(
            f"the file is damaged or in none of the formats {', '.join(_FORMATS)}; save it as PNG"
        ) from None
    except (OSError, SyntaxError, EOFError, TypeError, ValueError) as error:
        raise ValueError(f"the image cannot be decoded ({error}); save it again as PNG") from None
