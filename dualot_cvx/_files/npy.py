"""Read a .npy file, trusting nothing in its header."""

import io
import math
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from . import limits


def read_npy(content: bytes) -> NDArray[np.float64]:
    stream = io.BytesIO(content)
    try:
        shape, fortran_order, dtype = read_npy_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise ValueError("the .npy header is missing or damaged; save it with numpy.save") from None
    if dtype.kind not in "biufc":
        raise ValueError(f"the array holds {dtype}, not numbers; save array.astype(float)")
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise ValueError(f"the array has shape {shape}; save one with 1 to 3 axes, none empty")
    cells = math.prod(shape)
    limits.check_limit(cells, limits.MAX_ARRAY_CELLS, "cells", "save a coarser array")
    stored, declared = len(content) - stream.tell(), cells * dtype.itemsize
    if stored != declared:
        cause = "is cut short" if stored < declared else "holds more than one array"
        raise ValueError(
            f"the file {cause}: shape {shape} takes {declared:,} bytes, not {stored:,}; "
            "save it again with one call of numpy.save"
        )
    values = np.frombuffer(content, dtype, offset=stream.tell())
    values = values.reshape(shape, order="F" if fortran_order else "C")
    if dtype.kind == "c" and values.imag.any():
        place = np.unravel_index(np.argmax(values.imag != 0), shape)
        raise ValueError(
            f"entry {[int(i) for i in place]} is complex, {values[place]}; "
            "save the real part or the modulus"
        )
    return np.array(values.real, dtype=np.float64, order="C")


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The declared shape, whether it is in Fortran order, and the type."""
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)
