"""Pieces of the readers' error messages."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

FilePath = str | os.PathLike[str]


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
