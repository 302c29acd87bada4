"""Load a file's bytes and tell which kind of file it is."""

import os
from pathlib import Path
from typing import Literal

from . import limits
from .messages import FilePath

_IMAGE_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"II*\0", b"MM\0*")
# BMP and Netpbm files start with letters that could open a table, so the suffix counts too.
_IMAGE_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
}
_FOREIGN_SIGNATURES = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an .xls workbook or another Office file",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"%PDF": "a PDF document",
}


def load_bytes(path: FilePath) -> bytes:
    def check(count: int) -> None:
        limits.check_limit(count, limits.MAX_FILE_BYTES, "bytes", "save a smaller file")

    with open(os.fspath(path), "rb") as file:
        check(os.fstat(file.fileno()).st_size)
        # A pipe reports no size, so the read is bounded too.
        content = file.read(limits.MAX_FILE_BYTES + 1)
    check(len(content))
    if not content:
        raise ValueError("the file is empty; save it again")
    return content


def kind_of(path: FilePath, content: bytes) -> Literal["table", "npy", "image"]:
    suffix = Path(path).suffix.lower()
    if content.startswith(b"\x93NUMPY"):
        return "npy"
    if content.startswith(_IMAGE_SIGNATURES):
        return "image"
    for signature, description in _FOREIGN_SIGNATURES.items():
        if content.startswith(signature):
            raise ValueError(f"the file is {description}; save the data as plain CSV or .npy")
    if suffix in _IMAGE_SUFFIXES:
        return "image"
    return "npy" if suffix == ".npy" else "table"
