"""The formats that are read. Each is one module that ends in a `Format`, and is listed here."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from .. import limits
from ..content import GZIP, load_bytes, opened, unpacked_size
from ..field import Field
from ..messages import FilePath, Refusal, option
from ..options import Options
from ..tables.table import Table
from .base import Format, Rows
from .delimited import DELIMITED
from .esri import ESRI
from .matlab import MATLAB
from .netcdf import NETCDF
from .nifti import NIFTI
from .numpy_files import NPY, NPZ
from .picture import PICTURE
from .tiff import TIFF
from .workbook import WORKBOOK

_FORMATS = (NPY, WORKBOOK, NPZ, TIFF, PICTURE, MATLAB, NETCDF, NIFTI, ESRI)
_FOREIGN = {b"\xd0\xcf\x11\xe0": "an .xls workbook or a locked Office file", b"%PDF": "a PDF"}


def load_field(path: FilePath, options: Options) -> Field:
    kind, content = _identified(path)
    if options.frame is not None and not kind.has_frames:
        raise Refusal(f"{option('frame')} is for TIFF, NetCDF, NIfTI and .mat; leave it out")
    with _decoding(kind.name):
        field = kind.read(content, options)
    if options.column is not None and field.values.ndim > 1 and field.axes is None:
        raise Refusal(f"{option('column')} is for tables; leave it out for this file")
    return replace(field, axes=None) if options.coordinates is False else field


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
            unpacked_size(content, limits.MAX_FILE_BYTES)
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
    except Refusal:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise Refusal(f"the file is damaged, or is not {name} ({cause}); save it again") from None
