"""The arrays in a saved solution: written a frame at a time, and checked before they are read."""

import math
import zipfile
from typing import Any

import numpy as np

from .._results.frames import Path
from .._support import checks
from .npy import read_npy_header


def write_frames(archive: zipfile.ZipFile, name: str, frames: Path) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (len(frames), *frames[0].shape)}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, header)
        for index in range(len(frames)):
            member.write(np.asarray(frames[index], "<f8").tobytes())


def read_member(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], kind: str) -> Any:
    """An array, read only once its declared size is known to be the true and expected one."""
    with archive.open(f"{name}.npy") as member:
        declared, _, dtype = read_npy_header(member)
        size = member.tell() + math.prod(declared) * dtype.itemsize
        if (
            declared != shape
            or dtype.kind != kind
            or size != archive.getinfo(member.name).file_size
        ):
            raise ValueError(
                f"the file is damaged: {name} declares {dtype} of shape {declared}, which does "
                "not match its settings or its length; restore it from a copy, or solve again"
            )
        member.seek(0)
        return checks.read_only(np.lib.format.read_array(member, allow_pickle=False))
