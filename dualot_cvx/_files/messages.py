"""Pieces of the readers' error messages."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

FilePath = str | os.PathLike[str]


class Refusal(ValueError):
    """Our own verdict on a file, as opposed to whatever a library raises while decoding it."""


@contextmanager
def naming_file(path: FilePath) -> Iterator[None]:
    """Put the file's name in front of any ValueError raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def option(name: str, value: object = ...) -> str:
    """Spell an option for both Python and the command line."""
    flag = name.replace("_", "-")
    if value is ...:
        return f"{name}= (--{flag})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value!r})"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def listed(items: Iterable[str]) -> str:
    first = list(islice(items, 13))
    return ", ".join(first[:12] + ["..."] * (len(first) > 12))


def caution(message: str) -> None:
    """Say how a file was read, where another reading is plausible."""
    package = os.path.dirname(__file__)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


USE_COORDINATES = "use read_pair (dualot-cvx transport)"
DROP_COORDINATES = f"ignore the coordinates with {option('coordinates', False)}"
