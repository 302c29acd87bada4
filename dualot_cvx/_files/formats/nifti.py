"""NIfTI-1 and NIfTI-2 volumes, plain or gzipped, in the coordinates of their affine."""

import math
from dataclasses import replace

import numpy as np

from ..axis import affine_axes
from ..content import check_bytes, opened, unpacked_size
from ..field import Field
from ..messages import Refusal
from ..options import Options
from ..selection import choose_frame
from .base import Format, check_shape, library

_LONGEST_HEADER = 544
_SPACES = {1: "the scanner", 3: "the Talairach atlas", 4: "the MNI atlas"}  # by the code of a form


def _version(content: bytes) -> int:
    """1 or 2, and 0 for another format."""
    start = opened(content).read(_LONGEST_HEADER)
    return 1 if start[344:348] == b"n+1\0" else 2 if start[4:8] == b"n+2\0" else 0


def _read(content: bytes, options: Options) -> Field:
    nibabel = library("nibabel")
    kind = nibabel.Nifti2Image if _version(content) == 2 else nibabel.Nifti1Image
    # The fixed part of the header comes first: extensions may declare any length.
    start = opened(content).read(kind.header_class.sizeof_hdr)
    header = kind.header_class(start, check=False)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    check_shape(shape[:3])
    if dtype.kind not in "iufc" or math.prod(shape[4:]) != 1:
        raise Refusal("each voxel holds a colour or a vector; save one of its components")
    frame = choose_frame(math.prod(shape[3:]), options.frame)
    declared = header.get_data_offset() + math.prod(shape) * dtype.itemsize
    check_bytes(declared, "unpacked bytes")
    if unpacked_size(content) < declared:
        raise Refusal("the file is cut short; save it again")

    image = kind.from_stream(opened(content))
    index = (slice(None),) * len(shape[:3]) + (frame, 0, 0, 0)[: len(shape[3:])]
    field = Field(np.asarray(image.dataobj[index]))
    if options.nodata is not None:
        field = replace(field, stored=image.dataobj.get_unscaled()[index])
    if options.coordinates is False:
        return field
    code = int(image.header["sform_code"] or image.header["qform_code"])
    # With neither form, the standard only scales the indices, where nibabel also mirrors them.
    affine = image.affine if code else np.diag([*image.header["pixdim"][1:4], 1]).astype(float)
    unit, shape = header.get_xyzt_units()[0], field.values.shape
    axes, rotation = affine_axes(shape, affine[:3, : len(shape)], affine[:3, 3], unit)
    return replace(field, axes=axes, rotation=rotation, reference=_SPACES.get(code, ""))


NIFTI = Format(name="NIfTI", matches=_version, suffixes=(".nii",), read=_read, has_frames=True)
