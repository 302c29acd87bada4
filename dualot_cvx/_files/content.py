"""Load a file's bytes, within the limit."""

import gzip
import io
import os

from . import limits
from .messages import FilePath, Refusal

GZIP = b"\x1f\x8b"


def load_bytes(path: FilePath) -> bytes:
    with open(os.fspath(path), "rb") as file:
        check_bytes(os.fstat(file.fileno()).st_size)
        # A pipe reports no size, so its read is bounded instead.
        content = file.read(-1 if os.path.isfile(path) else limits.MAX_FILE_BYTES + 1)
    check_bytes(len(content))
    if not content:
        raise Refusal("the file is empty; save it again")
    return content


def opened(content: bytes) -> io.BufferedIOBase:
    """A stream of the content, which undoes gzip as it is read."""
    stream = io.BytesIO(content)
    return gzip.GzipFile(fileobj=stream) if content.startswith(GZIP) else stream


def unpacked_size(content: bytes) -> int:
    """Count, without keeping them, the bytes that the content unpacks to. This checks its CRC."""
    total = 0
    with opened(content) as stream:
        while chunk := stream.read(2**20):
            total += len(chunk)
            check_bytes(total, "unpacked bytes")
    return total


def check_bytes(count: int, what: str = "bytes") -> None:
    limits.check_limit(count, limits.MAX_FILE_BYTES, what, "save a smaller file")
