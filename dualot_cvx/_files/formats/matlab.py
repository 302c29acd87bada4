"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from ..messages import Refusal, listed, quoted
from ..options import Options
from .arrays import Arrays, sample_rows, unstacked
from .base import Format, Shape, check_cells, library, starts_with

Variable = tuple[str, str, Shape, Any]  # its name, class and shape, and a function that loads it

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_CLASSES = {1: "cell array", 2: "struct", 3: "object", 4: "char", 16: "function"}
_COMPRESSED, _SPARSE, _OPAQUE, _COMPLEX = 15, 5, 17, 0x800
_PART_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_HDF5 = b"MATLAB 7.3 MAT"


def _arrays(content: bytes, options: Options) -> Arrays:
    version = _hdf5 if content.startswith(_HDF5) else _level_4 if 0 in content[:4] else _level_5
    shapes, loaders, others = {}, {}, {}
    for name, kind, shape, loader in version(content):
        if not name[:1].isalpha():  # MATLAB's own, such as the workspace of a function handle
            continue
        if kind.startswith(_NUMERIC):
            # MATLAB has no vectors, only matrices of one row or one column.
            shapes[name] = (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape
            loaders[name] = loader
        else:
            others[name] = f"{quoted(name)} ({kind})"
    if options.variable in others or (others and all(math.prod(s) < 2 for s in shapes.values())):
        raise Refusal(
            f"only arrays of real numbers are read, not {listed(others.values())}; "
            "save the numbers as a plain array, or a table as CSV"
        )

    def load(name: str) -> Any:
        check_cells(shapes[name])
        array = loaders[name]()
        if sparse.issparse(array):
            array = array.tocsc()
            array.check_format()
            array = array.toarray()
        return array.reshape(shapes[name])

    return Arrays(shapes, load)


def _level_4(content: bytes) -> Iterator[Variable]:
    for name, shape, kind in whosmat(io.BytesIO(content)):
        yield name, kind, shape, partial(_loaded, content, name)


def _loaded(content: bytes, name: str) -> Any:
    return loadmat(io.BytesIO(content), variable_names=[name])[name]


def _level_5(content: bytes) -> Iterator[Variable]:
    """SciPy cannot list a file that holds a table or a string, and crashes on a damaged part."""
    order, end = "<" if content[126:128] == b"IM" else ">", 128

    def load(element: bytes, name: str, cells: int, count: int) -> Any:
        list(islice(_parts(element, order, 24 * cells + 2**16), count))
        return _loaded(content[:128] + element, name)

    while end < len(content):
        start, end = end, end + 8 + struct.unpack_from(f"{order}II", content, end)[1]
        parts = _parts(element := content[start:end], order, 1024)
        flags = struct.unpack(f"{order}II", next(parts))[0]
        if flags & 0xFF == _OPAQUE:
            name, _, kind = (part.decode("latin1") for part in islice(parts, 3))
            yield name, kind, (), None
            continue
        shape = tuple(np.frombuffer(next(parts), f"{order}u4").tolist())
        name, kind = next(parts).decode("latin1"), _CLASSES.get(flags & 0xFF, "double")
        # The flags, the shape, the name, any indices, and the real and imaginary parts.
        count = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        yield name, kind, shape, partial(load, element, name, math.prod(shape), count)


def _parts(element: bytes, order: str, most_bytes: int) -> Iterator[bytes]:
    tags, end = struct.Struct(f"{order}II"), 8
    if tags.unpack_from(element)[0] == _COMPRESSED:
        element = zlib.decompressobj().decompress(element[8:], most_bytes)
    while True:
        end += -end % 8
        kind, length = tags.unpack_from(element, end)
        small = kind >> 16  # the length of a part that lies inside its tag
        start, end = (end + 4, end + 4 + small) if small else (end + 8, end + 8 + length)
        if kind & 0xFFFF not in _PART_TYPES or small > 4 or end > len(element):
            raise Refusal("the array is damaged or cut short; save it again")
        yield element[start:end]


def _hdf5(content: bytes) -> Iterator[Variable]:
    for name, item in _members(library("h5py").File(io.BytesIO(content))).items():
        kind = str(np.array(item.attrs.get("MATLAB_class", "double"), str))
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(_members(item)["jc"]) - 1
            yield name, kind, shape, partial(_sparse, _members(item), shape)
        elif hasattr(item, "dtype") and item.dtype.kind in "biuf":
            kind = "empty" if item.attrs.get("MATLAB_empty") else kind
            yield name, kind, item.shape[::-1], partial(_dense, item)
        else:
            yield name, "complex or a group" if kind.startswith(_NUMERIC) else kind, (), None


def _members(group: Any) -> dict[str, Any]:
    """Links, and data that is stored outside the file, are never followed."""
    h5py = library("h5py")
    own = {n: group[n] for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)}
    datasets = {name: item for name, item in own.items() if isinstance(item, h5py.Dataset)}
    outside = {name for name, item in datasets.items() if item.external or item.is_virtual}
    return {name: item for name, item in own.items() if name not in outside}


def _dense(dataset: Any) -> Any:
    check_cells(dataset.shape)
    check_cells(dataset.chunks or ())
    return np.asarray(dataset).T


def _sparse(parts: dict[str, Any], shape: Shape) -> Any:
    if "data" not in parts:
        return np.zeros(shape)
    return sparse.csc_array(tuple(_dense(parts[name]) for name in ("data", "ir", "jc")), shape)


MATLAB = Format(
    name="a MATLAB file",
    matches=starts_with(b"MATLAB 5.0 MAT", _HDF5),
    suffixes=(".mat",),
    read=lambda content, options: unstacked(_arrays(content, options), options),
    table=lambda content, options: sample_rows(_arrays(content, options), options),
    has_frames=True,
)
