"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..field import Field
from ..options import Options
from .arrays import chosen_field
from .base import Format, Shape, check_cells, check_shape, library, starts_with

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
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
        array = loadmat(io.BytesIO(content), variable_names=[name])[name]
        if sparse.issparse(array):
            array = array.tocsc()
            array.check_format()
            array = array.toarray()
        return array.reshape(shapes[name])

    return chosen_field(shapes, load, options)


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
