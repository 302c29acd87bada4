"""The header of a .npy stream, which is read before any of its data."""

from typing import IO

import numpy as np
from numpy.lib import format as npy_format


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The declared shape, whether it is in Fortran order, and the type."""
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)
