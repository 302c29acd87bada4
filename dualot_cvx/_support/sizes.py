"""Refuse an array that is too large, before the memory for it is taken."""

_TOO_MANY = 1_000_000_000  # 8 GB for each of the many arrays that any use of one holds


def check_size(cause: str, count: int, what: str, remedy: str) -> None:
    """`cause` names the argument that asks for `count` of `what`."""
    if count >= _TOO_MANY:
        raise ValueError(
            f"{cause} needs {count:,} {what}, but there must be fewer than {_TOO_MANY:,} to fit "
            f"in memory. {remedy}"
        )
