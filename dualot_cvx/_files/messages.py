"""Pieces of the readers' error messages."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from .._support.errors import warn

FilePath = str | os.PathLike[str]


class Refusal(ValueError):
    """Our own verdict on a file, as opposed to whatever a library raises while decoding it."""


@contextmanager
def naming_file(path: FilePath) -> Iterator[None]:
    """Put the file's name in front of any ValueError raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(escaped(f"{os.fspath(path)}: {error}")) from None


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
    warn(escaped(message), UserWarning)


def escaped(text: str) -> str:
    """Spell out the control characters of a file's name or content, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


USE_COORDINATES = "use read_pair (dualot-cvx transport)"
DROP_COORDINATES = f"ignore the coordinates with {option('coordinates', False)}"
