"""One timed run, in a process of its own: `solvers.py` passes a `Run` as JSON."""

import json
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from problems import arguments_of, measures_of

import dualot_cvx as dc

REPEAT_UNDER_SECONDS, REPEATS, REPEAT_FOR_SECONDS = 4, 7, 1.5


class Run(NamedTuple):
    data: str  # a name that `problems.py` knows
    n: int
    method: str  # "transport", "static", "emd2", a task, or "solve" and a solver
    cost: str = "2"  # a power, or a name from the gallery
    tol: float = 1e-3
    variant: str = ""  # "baseline" for an earlier checkout, or "one core"


def lagrangian_of(cost: str) -> dc.Lagrangian:
    if cost[0].isdigit():
        return dc.Power(float(cost))
    from dualot_cvx._lagrangians.gallery import GALLERY

    return next(entry.lagrangian() for entry in GALLERY if entry.name == cost)


def fields_of(result: Any) -> dict[str, Any]:
    names = ("value", "gap", "iterations", "converged")
    return {name: getattr(result, name) for name in names if hasattr(result, name)}


def dense_emd2(given: dict[str, Any]) -> Callable[[], Any]:
    import ot

    nodes = given["grid"].nodes.reshape(given["grid"].ndim, -1)
    costs = given["lagrangian"].value(nodes[:, None, :] - nodes[:, :, None])
    masses = [given[end].ravel() / given[end].sum() for end in ("mu", "nu")]
    return lambda: {"value": ot.emd2(*masses, costs, numItermax=10**9)}


def action_of(run: Run, files: dict[str, list[str]], limit: float) -> Callable[[], Any]:
    """What to time. It returns the fields of a row."""
    options: dict[str, Any] = {"tol": run.tol, "time_limit": limit}
    if run.method == "barycenter":
        shapes = measures_of(run.data, run.n, files)
        return lambda: fields_of(dc.barycenter(shapes, **options))
    if run.method == "three transports":
        shapes = measures_of(run.data, run.n, files)
        pairs = zip(shapes, [*shapes[1:], shapes[0]], strict=True)
        solves = [partial(dc.transport, *pair, **options) for pair in pairs]
        return lambda: {"converged": all(solve().converged for solve in solves)}
    given = {"lagrangian": lagrangian_of(run.cost)} | arguments_of(run.data, run.n, files)
    if run.method == "emd2":
        return dense_emd2(given)
    if run.method == "fifty JKO steps":
        flow = partial(dc.gradient_flow, given["mu"], [dc.Congestion(2)], tau=1e-4, count=50)
        return lambda: {"value": float((flow()[-1] ** 2).sum())}
    if run.method == "transport":
        return lambda: fields_of(dc.transport(**given, **options))
    if run.method == "static":
        return lambda: fields_of(dc.static(**given, **options))
    _, scheme, solver = run.method.split()
    if scheme == "fitted":  # both solvers get the very problem that transport chose
        problem = dc.transport(**given).problem
    else:
        problem = dc.Problem(**given, scheme=scheme)
    return lambda: fields_of(dc.solve(problem, solver=solver, max_cells=10**9, **options))


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def main() -> None:
    warnings.simplefilter("ignore")
    fields, files, limit = json.loads(sys.argv[1])
    run = Run(*fields)
    if run.method != "emd2" and "clarabel" not in run.method and not run.data.endswith("cold"):
        # Load the kernels.
        small = run._replace(n=min(run.n, 256 if run.data == "triangle" else 32), cost="2", tol=0.1)
        action_of(
            small._replace(method="solve upwind sweep") if "JKO" in run.method else small,
            files,
            limit,
        )()
    action = action_of(run, files, limit)
    result, first = timed(action)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # The first call also loads the other kernels, and makes the tables for an L.
    later, repeats = [], 0 if run.data.endswith("cold") or first > REPEAT_UNDER_SECONDS else REPEATS
    while len(later) < repeats and sum(later) < REPEAT_FOR_SECONDS:
        later.append(timed(action)[1])
    result |= {"seconds": statistics.median(later or [first]), "first call": first}
    result |= {"peak MB": peak / (1e6 if sys.platform == "darwin" else 1e3)}
    print(json.dumps(result))


if __name__ == "__main__":
    main()
