"""The largest inputs accepted, checked before the memory for them is taken."""

from .messages import Refusal

MAX_FILE_BYTES = 256 * 2**20
MAX_PIXELS = 8192 * 8192
MAX_ARRAY_CELLS = 2**25
# Lower than for arrays: while it is parsed, each cell of a table is a Python string.
MAX_TABLE_CELLS = 5_000_000
# A saved solution may be as large as its file, but a compressed one may unpack only to this.
MAX_INFLATED_BYTES = 2**31


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise Refusal(f"{count:,} {what} exceed the limit of {limit:,}; {remedy}")
