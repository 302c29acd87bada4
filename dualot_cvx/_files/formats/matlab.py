"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import io
import math
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..field import Field
from ..messages import Refusal
from ..options import Options
from .arrays import chosen_field
from .base import Format, Shape, check_cells, check_shape, library, starts_with

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_COMPRESSED, _SPARSE, _COMPLEX = 15, 5, 0x800
_PART_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_HDF5 = b"MATLAB 7.3 MAT"


class _Trickle(io.BytesIO):
    """To list an array, SciPy unpacks all that one read returns, which can be over 100 MB."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size or 0, 1024))


def _read(content: bytes, options: Options) -> Field:
    if content.startswith(_HDF5):
        return _read_hdf5(content, options)
    from scipy.io import loadmat, whosmat

    listing = whosmat(_Trickle(content))
    shapes = {name: _shape(shape) for name, shape, kind in listing if kind.startswith(_NUMERIC)}

    def load(name: str) -> NDArray[Any]:
        check_shape(shapes[name])
        _check_parts(content, [entry[0] for entry in listing].index(name), shapes[name])
        array = loadmat(io.BytesIO(content), variable_names=[name])[name]
        if sparse.issparse(array):
            array = array.tocsc()
            array.check_format()
            array = array.toarray()
        return array.reshape(shapes[name])

    return chosen_field(shapes, load, options)


def _check_parts(content: bytes, position: int, shape: Shape) -> None:
    """SciPy trusts the type and the length of each part of an array, and a wrong one crashes it."""
    if 0 in content[:4]:  # version 4 has no parts
        return
    tags = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start = 128
    for _ in range(position):
        start += 8 + tags.unpack_from(content, start)[1]
    kind, length = tags.unpack_from(content, start)
    array = content[start : start + 8 + length]
    if kind == _COMPRESSED:
        array = zlib.decompressobj().decompress(array[8:], 24 * math.prod(shape) + 2**16)
    flags, end = tags.unpack_from(array, 16)[0], 24
    # After the flags come the shape, the name, any indices, and the real and imaginary parts.
    for _ in range(3 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)):
        kind, length = tags.unpack_from(array, end)
        end += 8 if kind >> 16 else 8 + length  # a small part lies inside its tag
        if kind & 0xFFFF not in _PART_TYPES or end > len(array):
            raise Refusal("the array is damaged or cut short; save it again")
        end += -end % 8


def _read_hdf5(content: bytes, options: Options) -> Field:
    h5py = library("h5py")
    with h5py.File(io.BytesIO(content)) as file:
        # Links, and data that is stored outside the file, are never followed.
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        arrays = {
            name: item
            for name in own
            if isinstance(item := file[name], h5py.Dataset)
            and not (item.external or item.is_virtual or item.attrs.get("MATLAB_empty"))
            and item.dtype.kind in "biuf"
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
        }
        shapes = {name: _shape(item.shape[::-1]) for name, item in arrays.items()}

        def load(name: str) -> NDArray[Any]:
            check_shape(shapes[name])
            check_cells(arrays[name].chunks or ())
            return np.asarray(arrays[name]).T.reshape(shapes[name])

        return chosen_field(shapes, load, options)


def _shape(shape: Shape) -> Shape:
    """MATLAB has no vectors, only matrices of one row or one column."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else tuple(shape)


MATLAB = Format(
    name="a MATLAB file",
    matches=starts_with(b"MATLAB 5.0 MAT", _HDF5),
    suffixes=(".mat",),
    read=_read,
)
