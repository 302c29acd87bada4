"""The messages and files that the commands write."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._files.atomic import check_writable, replacing

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def say(kind: str, message: object) -> None:
    print(f"dualot-cvx: {kind}: {message}", file=sys.stderr)


def check_outputs(outputs: dict[str, str | None], inputs: Iterable[str] = ()) -> None:
    """Refuse, before any solving, a file that cannot be written or must not be."""
    taken = {os.path.realpath(path) for path in inputs}
    for flag, path in outputs.items():
        if path is None:
            continue
        if os.path.realpath(path) in taken:
            raise ValueError(
                f"{flag} {path} would overwrite another file of this command. Rename it."
            )
        taken.add(os.path.realpath(path))
        try:
            check_writable(path)
        except OSError as error:
            raise ValueError(f"{flag} {path} cannot be written: {error.strerror}.") from error


def check_figure(path: str | None, *more_formats: str) -> None:
    formats = (*_FIGURES, *more_formats)
    if path is not None and Path(path).suffix.lower() not in formats:
        raise ValueError(f"--plot {path} has no known format. End it with {', '.join(formats)}.")


def write_figure(figure: Any, path: str) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
