"""The messages and files that the commands write."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._files.atomic import check_writable, replacing
from .._files.messages import escaped
from .._results.solution import Solution, came_from_transport
from .._tasks.static.result import Static

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def say(kind: str, message: object) -> None:
    print(f"dualot-cvx: {kind}: {escaped(str(message))}", file=sys.stderr)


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


def draw(result: Solution | Static, path: str, *, north_up: bool = False) -> None:
    """The figure of --plot. `north_up` draws the first axis rising, as on a map."""
    from matplotlib.figure import Figure  # slow to import

    from .. import plot

    grid = result.grid if isinstance(result, Static) else result.problem.grid
    morph = isinstance(result, Static) or came_from_transport(result)
    film = None
    if path.lower().endswith(".gif"):
        figure = Figure(figsize=(4.8, 3.6), dpi=80, layout="constrained")
        film = plot.animation(result, morph=morph, ax=figure.subplots())
    elif grid.ndim == 1:
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.snapshots(result, morph=morph, ax=left)
        plot.density(result, morph=morph, ax=right)
    else:
        figure = Figure(figsize=(12, 2.7), layout="constrained")
        plot.snapshots(result, morph=morph, ax=figure.subplots(1, 5, sharey=True))
    if north_up and grid.ndim > 1 and grid.latitude is None:  # a sphere is drawn so already
        figure.axes[0].invert_yaxis()
    if film is None:
        write_figure(figure, path)
    else:
        film.save(path)


def write_figure(figure: Any, path: str) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
