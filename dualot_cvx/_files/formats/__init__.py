"""The formats that are read. Each is one module that ends in a `Format`, and is listed here."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ..content import GZIP, load_bytes, opened, unpacked_size
from ..field import Field
from ..messages import FilePath, Refusal, option
from ..options import Options
from ..tables.masses import table_field
from ..tables.table import Table
from .base import Format, Rows
from .cf.array import data_array_field, is_data_array
from .delimited import DELIMITED
from .esri import ESRI
from .matlab import MATLAB
from .netcdf import NETCDF
from .nifti import NIFTI
from .numpy_files import NPY, NPZ
from .picture import PICTURE
from .tiff import TIFF
from .workbook import WORKBOOK

if TYPE_CHECKING:
    from xarray import DataArray

Source: TypeAlias = "FilePath | DataArray"

_FORMATS = (NPY, WORKBOOK, NPZ, TIFF, PICTURE, MATLAB, NETCDF, NIFTI, ESRI)
_FOREIGN = {b"\xd0\xcf\x11\xe0": "an .xls workbook or a locked Office file", b"%PDF": "a PDF"}


def load_field(source: Source, options: Options) -> Field:
    is_array = is_data_array(source)
    field = data_array_field(source, options) if is_array else _file_field(name_of(source), options)
    if options.column is not None and field.values.ndim > 1 and field.axes is None:
        raise Refusal(f"{option('column')} is for tables; leave it out for this file")
    return replace(field, axes=None) if options.coordinates is False else field


def name_of(source: Source) -> str:
    if is_data_array(source):
        return f"the DataArray {getattr(source, 'name', None) or ''}".strip()
    if not isinstance(source, str | bytes | os.PathLike):
        raise TypeError(
            f"give the name of a file or an xarray.DataArray, not a {type(source).__name__}. "
            "Take one variable from a Dataset, and pass bare arrays straight to transport."
        )
    return os.fsdecode(source)


def check_selected(fields: list[Field], options: Options) -> None:
    """One of two files may lack an axis, but a name that fits neither is a mistake."""
    for name in options.select or ():
        if not any(name in field.selected for field in fields):
            raise Refusal(f"there is no axis {name!r} to pick along; correct {option('select')}")


def _file_field(path: str, options: Options) -> Field:
    kind, content = _identified(path)
    if options.frame is not None and not kind.has_frames:
        raise Refusal(f"{option('frame')} is for TIFF, NetCDF, NIfTI and .mat; leave it out")
    with _decoding(kind.name), _uncollected():
        found = kind.read(content, replace(options, path=path.removesuffix(".gz")))
        if isinstance(found, Table):
            found = table_field(found, options)
    return found


def load_table(path: FilePath, options: Options) -> Table | Rows:
    kind, content = _identified(path)
    if kind.table is None:
        raise Refusal("samples are read from tables and arrays; save them as CSV or .npy")
    with _decoding(kind.name):
        return kind.table(content, options)


def _identified(path: FilePath) -> tuple[Format, bytes]:
    content, name = load_bytes(path), Path(path).name.lower()
    if content.startswith(GZIP):
        with _decoding("gzip"):
            if NIFTI.matches(content):  # which checks its header before it unpacks
                return NIFTI, content
            unpacked_size(content)
            content, name = opened(content).read(), name.removesuffix(".gz")
    for signature, description in _FOREIGN.items():
        if content.startswith(signature):
            raise Refusal(f"the file is {description}; save the data as CSV or .xlsx")
    by_content = (kind for kind in _FORMATS if kind.matches(content))
    by_suffix = (kind for kind in _FORMATS if name.endswith(kind.suffixes))
    return next(by_content, None) or next(by_suffix, DELIMITED), content


@contextmanager
def _decoding(name: str) -> Iterator[None]:
    """Libraries raise anything at all on a damaged file."""
    try:
        yield
    except (Refusal, UserWarning):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise Refusal(f"the file is damaged, or is not {name} ({cause}); save it again") from None


@contextmanager
def _uncollected() -> Iterator[None]:
    """The rows of a table hold no cycles, and looking for some takes a third of a long read."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
