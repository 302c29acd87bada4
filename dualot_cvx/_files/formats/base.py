"""What a format is, and what the formats that hold named arrays share."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType

from ..._support.checks import Array
from .. import limits
from ..field import Field
from ..messages import Refusal, listed, option, quoted
from ..options import Options
from ..tables.table import Table

Shape = tuple[int, ...]
Rows = tuple[Array, list[str]]  # the chosen columns of an array, and their names


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    matches: Callable[[bytes], object]
    """Whether content is evidently in this format."""
    suffixes: tuple[str, ...] = ()
    """These count only if no format matches the content."""
    read: Callable[[bytes, Options], Field | Table]
    """Raises `Refusal` for its own verdicts. Any other error means that the file is damaged."""
    table: Callable[[bytes, Options], Table | Rows] | None = None
    """For a format that holds rows and columns, and so may hold samples."""
    has_frames: bool = False


def starts_with(*signatures: bytes) -> Callable[[bytes], bool]:
    return lambda content: content.startswith(signatures)


def library(name: str) -> ModuleType:
    """Import a library of the `formats` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise missing_library(name) from None


def missing_library(name: str) -> Refusal:
    return Refusal(
        f"reading this file needs {name}, which comes with the formats extra; "
        'install it with pip install "dualot-cvx[formats]"'
    )


def choose(shapes: Mapping[str, Shape], wanted: str | int | None, what: str = "arrays") -> str:
    """The name that the user gave, or the only one there is."""
    if wanted is not None and str(wanted) in shapes:
        return str(wanted)
    if not shapes:
        raise Refusal(f"the file holds no {what} of numbers; save the data as a plain array")
    # A scalar beside an array is a setting, not data.
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if wanted is None and len(arrays) == 1:
        return arrays[0]
    fault = f"the file holds several {what}" if wanted is None else f"there is no {wanted!r}"
    choices = listed(f"{quoted(n)} ({' x '.join(map(str, shapes[n]))})" for n in arrays)
    raise Refusal(f"{fault}; give {option('variable')} one of these: {choices}")


def check_shape(shape: Sequence[int]) -> None:
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise Refusal(f"the array has shape {tuple(shape)}; save one with 1 to 3 axes, none empty")
    check_cells(shape)


def check_cells(shape: Sequence[int]) -> None:
    cells = math.prod(map(int, shape))
    limits.check_limit(cells, limits.MAX_ARRAY_CELLS, "cells", "save a coarser array")
