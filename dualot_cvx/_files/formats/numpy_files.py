"""NumPy's .npy and .npz. Nothing in a header is trusted, and pickles are never loaded."""

import io
import math
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..messages import Refusal
from ..npy import read_npy_header
from ..records import array_field
from .arrays import Arrays, chosen_field, sample_rows
from .base import Format, check_shape, starts_with

_NUMBERS = "biufc"


def _npy(content: bytes) -> Arrays:
    array = _array(io.BytesIO(content), len(content))
    return Arrays({"": array.shape}, lambda _: array)


def _npz(content: bytes) -> Arrays:
    archive, shapes = zipfile.ZipFile(io.BytesIO(content)), {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            shape, _, dtype = read_npy_header(archive.open(name))
            if dtype.kind in _NUMBERS:
                shapes[name.removesuffix(".npy")] = shape

    def load(name: str) -> NDArray[Any]:
        member = archive.getinfo(f"{name}.npy")
        return _array(archive.open(member), member.file_size)

    return Arrays(shapes, load)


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


NPY = Format(
    name=".npy",
    matches=starts_with(b"\x93NUMPY"),
    suffixes=(".npy",),
    read=lambda content, options: array_field(_npy(content).load(""), options),
    table=lambda content, options: sample_rows(_npy(content), replace(options, variable=None)),
)
NPZ = Format(
    name=".npz or .xlsx",
    matches=starts_with(b"PK\x03\x04", b"PK\x05\x06"),
    suffixes=(".npz",),
    read=lambda content, options: chosen_field(_npz(content), options),
    table=lambda content, options: sample_rows(_npz(content), options),
)
