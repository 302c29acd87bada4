"""Print, save and draw a solution, as the flags ask."""

import json
import math
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from .._files.archive import save
from .._results.solution import SCALARS, Solution
from .._tasks.static.result import SCALARS as STATIC_SCALARS
from .._tasks.static.result import Static
from .inputs import pick
from .outputs import check_figure, check_outputs, write_figure


def check_destinations(flags: Namespace) -> None:
    check_figure(flags.plot, ".gif")
    inputs = pick(flags, "a", "b", "walls").values()
    check_outputs({"--output": flags.output, "--plot": flags.plot}, inputs)


def report(
    flags: Namespace, solution: Solution, exact: Static | None = None, *, north_up: bool = False
) -> int:
    """Returns the exit status. `north_up` draws the first axis rising, as on a map."""
    if flags.json:
        more = {} if exact is None else {"static": _scalars(exact, STATIC_SCALARS)}
        print(json.dumps(_scalars(solution, SCALARS) | more), flush=True)
    else:
        print(solution if exact is None else f"{solution}\n\n{exact}", flush=True)
    if flags.output:
        save(solution, flags.output)
    if flags.plot:
        _draw(solution, flags.plot, north_up and solution.problem.grid.ndim > 1)
    return 0 if solution.converged and (exact is None or exact.converged) else 1


def _scalars(result: Solution | Static, names: Iterable[str]) -> dict[str, Any]:
    fields = {name: getattr(result, name) for name in names}
    unwritable = [k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)]
    return fields | dict.fromkeys(unwritable)


def _draw(solution: Solution, path: str, north_up: bool) -> None:
    from matplotlib.figure import Figure  # slow to import

    from .. import plot

    film = None
    if path.lower().endswith(".gif"):
        figure = Figure(figsize=(4.8, 3.6), dpi=80, layout="constrained")
        film = plot.animation(solution, ax=figure.subplots())
    elif solution.problem.grid.ndim == 1:
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.snapshots(solution, ax=left)
        plot.density(solution, ax=right)
    else:
        figure = Figure(figsize=(12, 2.7), layout="constrained")
        plot.snapshots(solution, ax=figure.subplots(1, 5, sharey=True))
    if north_up:
        figure.axes[0].invert_yaxis()
    if film is None:
        write_figure(figure, path)
    else:
        film.save(path)
