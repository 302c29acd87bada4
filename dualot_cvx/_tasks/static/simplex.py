"""POT's network simplex on a list of arcs, within a time limit."""

import concurrent.futures
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._support.checks import Array
from .costs import Indices
from .plans import Plan

_PIVOTS_PER_ARC = 10_000  # a guard against cycling: a solve takes a few
_QUICK_ARCS = 20_000  # these take milliseconds
_POLL_SECONDS = 0.05
_OPTIMAL = 1
_GRAIN = 2.0**-52


class Vertex(NamedTuple):
    """An optimal plan on the arcs, and the potential of each source."""

    plan: Plan
    potential: Array


def network_simplex(
    mu: Array, nu: Array, sources: Indices, targets: Indices, costs: Array, seconds: float
) -> Vertex | None:
    """None if the time ran out, or POT found no optimum."""
    import ot  # slow to import, and slower where it finds PyTorch

    mu, nu = _in_grains(mu), _in_grains(nu)
    unit = costs.max() or 1.0  # POT's tolerances are absolute
    arcs = sparse.coo_array((costs / unit, (sources, targets)), shape=(len(mu), len(nu)))

    def solve() -> Any:
        pivots = _PIVOTS_PER_ARC * len(costs)
        return ot.emd(mu, nu, arcs, numItermax=pivots, log=True, center_dual=False)

    answer = solve() if len(costs) <= _QUICK_ARCS else _within(seconds, solve)
    if answer is None or answer[1]["result_code"] != _OPTIMAL:
        return None
    flow, log = answer
    plan = Plan(flow.row.astype(np.int64), flow.col.astype(np.int64), flow.data)
    potential = _least_moved(arcs, plan.part(plan.masses > 2 * _GRAIN), log["u"], log["v"])
    return Vertex(plan.part(plan.masses > 0), unit * potential)


def _in_grains(mass: Array) -> Array:
    """Round to whole grains that total exactly 1, so that no pivot rounds a flow."""
    grains = mass / mass.sum() / _GRAIN
    whole = np.round(grains)
    missing = int(1 / _GRAIN - whole.sum())
    order = np.argsort(np.sign(missing) * (whole - grains), kind="stable")
    np.add.at(whole, np.resize(order, abs(missing)), np.sign(missing))
    return np.maximum(whole, 0) * _GRAIN


def _least_moved(arcs: sparse.coo_array, plan: Plan, u: Array, v: Array) -> Array:
    """Of all the optimal potentials, the greatest that is nowhere positive.

    Where parts of the plan balance on their own, the simplex sets them as far apart as it may,
    which loses digits and misleads the next round. Shortest paths in the slacks undo that.
    """
    heights = np.concatenate([u, -v])
    top, root = heights.max(), len(heights)
    slacks = np.maximum(arcs.data - u[arcs.row] - v[arcs.col], 0.0)
    tails = np.concatenate([arcs.col + len(u), plan.sources, np.full(root, root)])
    heads = np.concatenate([arcs.row, plan.targets + len(u), np.arange(root)])
    lengths = np.concatenate([slacks, np.zeros(len(plan.masses)), top - heights])
    graph = sparse.csr_array((lengths, (tails, heads)), shape=(root + 1, root + 1))
    return u - top + csgraph.dijkstra(graph, indices=root)[: len(u)]


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """The simplex cannot be stopped, so it runs in a thread that Ctrl-C or the clock can leave."""
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="network simplex", daemon=True).start()
    for _ in range(math.ceil(min(seconds, 1e9) / _POLL_SECONDS)):
        if concurrent.futures.wait([future], _POLL_SECONDS).done:
            return future.result()
    return None
