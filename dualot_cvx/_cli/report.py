"""Print, save and draw a solution, as the flags ask."""

import json
import math
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from .._files.archive import save
from .._results.solution import SCALARS, Solution
from .._tasks.static.points import BetweenPoints
from .._tasks.static.result import SCALARS as STATIC_SCALARS
from .._tasks.static.result import Static
from .inputs import pick
from .outputs import check_figure, check_outputs, draw

Exact = Static | BetweenPoints


def check_destinations(flags: Namespace) -> None:
    check_figure(flags.plot, ".gif")
    inputs = pick(flags, "a", "b", "walls").values()
    check_outputs({"--output": flags.output, "--plot": flags.plot}, inputs)


def report(
    flags: Namespace, solution: Solution, exact: Exact | None = None, *, north_up: bool = False
) -> int:
    """Returns the exit status. `north_up` draws the first axis rising, as on a map."""
    if flags.json:
        more = {} if exact is None else {"static": scalars(exact, STATIC_SCALARS)}
        print(json.dumps(scalars(solution, SCALARS) | more), flush=True)
    else:
        print(solution if exact is None else f"{solution}\n\n{exact}", flush=True)
    if flags.output:
        save(solution, flags.output)
    if flags.plot:
        draw(solution, flags.plot, north_up=north_up)
    return 0 if solution.converged and (exact is None or exact.converged) else 1


def scalars(result: Solution | Exact, names: Iterable[str]) -> dict[str, Any]:
    fields = {name: getattr(result, name) for name in names}
    unwritable = [k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)]
    return fields | dict.fromkeys(unwritable)
