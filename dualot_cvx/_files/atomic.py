"""Write a file so that it is either wholly new or wholly as it was."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from .messages import FilePath


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A scratch file of the same name, which takes the place of `path` if all goes well.

    Whatever is written beside it, such as the frames of a web page, lands beside `path` first.
    """
    with _scratch(path) as (scratch, target):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        for extra in [file for file in scratch.parent.rglob("*") if file.is_file()]:
            if extra != scratch:
                beside = target.parent / extra.relative_to(scratch.parent)
                beside.parent.mkdir(parents=True, exist_ok=True)
                extra.replace(beside)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)


def check_writable(path: FilePath) -> None:
    """Raise now the OSError that writing `path` would raise later."""
    with _scratch(path):
        pass


@contextlib.contextmanager
def _scratch(path: FilePath) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(path))  # so that a link stays a link
    folder = target.parent / f".partial-{secrets.token_hex(6)}"
    scratch = folder / Path(path).name
    try:
        try:
            if target.exists() and not target.is_file():
                code = errno.EISDIR if target.is_dir() else errno.EINVAL
                raise OSError(code, "Not a regular file")
            if target.exists() and not os.access(target, os.W_OK):
                raise OSError(errno.EACCES, "The file is read-only")
            folder.mkdir()
            scratch.touch()
        except OSError as error:
            cause = f"{error.strerror}. Name a file in a folder that exists and can be written to"
            raise type(error)(error.errno, cause, os.fspath(path)) from None
        yield scratch, target
    finally:
        shutil.rmtree(folder, ignore_errors=True)
