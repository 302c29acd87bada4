"""NumPy's .npy and .npz. Nothing in a header is trusted, and pickles are never loaded."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..field import Field
from ..messages import Refusal
from ..npy import read_npy_header
from ..options import Options
from ..records import array_field
from .arrays import chosen_field
from .base import Format, check_shape, starts_with

_NUMBERS = "biufc"


def _read_npy(content: bytes, options: Options) -> Field:
    return array_field(_array(io.BytesIO(content), len(content)), options)


def _read_npz(content: bytes, options: Options) -> Field:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        shapes = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shape, _, dtype = read_npy_header(member)
                if dtype.kind in _NUMBERS:
                    shapes[name.removesuffix(".npy")] = shape

        def load(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as member:
                return _array(member, archive.getinfo(member.name).file_size)

        return chosen_field(shapes, load, options)


def _array(stream: IO[bytes], length: int) -> NDArray[Any]:
    try:
        shape, _, dtype = read_npy_header(stream)
    except Exception:
        raise Refusal("the .npy header is missing or damaged; save it with numpy.save") from None
    if dtype.kind not in _NUMBERS:
        raise Refusal(f"the array holds {dtype}, not numbers; save array.astype(float)")
    check_shape(shape)
    stored, declared = length - stream.tell(), math.prod(shape) * dtype.itemsize
    if stored != declared:
        cause = "is cut short" if stored < declared else "holds more than one array"
        raise Refusal(
            f"the file {cause}: shape {shape} takes {declared:,} bytes, not {stored:,}; "
            "save it again with one call of numpy.save"
        )
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


NPY = Format(name=".npy", matches=starts_with(b"\x93NUMPY"), suffixes=(".npy",), read=_read_npy)
NPZ = Format(
    name=".npz or .xlsx",
    matches=starts_with(b"PK\x03\x04", b"PK\x05\x06"),
    suffixes=(".npz",),
    read=_read_npz,
)
