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
    """A scratch file with the same suffix, which takes the place of `path` if all goes well."""
    with _scratch(path) as (scratch, target):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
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
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        if target.exists() and not target.is_file():
            raise OSError(errno.EISDIR if target.is_dir() else errno.EINVAL, "Not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "The file is read-only")
        scratch.touch(exist_ok=False)
    except OSError as error:
        cause = f"{error.strerror}. Name a file in a folder that exists and can be written to"
        raise type(error)(error.errno, cause, os.fspath(path)) from None
    try:
        yield scratch, target
    finally:
        scratch.unlink(missing_ok=True)
