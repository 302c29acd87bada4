"""The compiled c-transform on a sphere, for the nodes y of one parallel.

Each parallel is cut into runs of nodes. A run of x is skipped for a run of y if its least value
plus the least cost between the two can lower none of their minima.
"""

import numpy as np

from ..._support.checks import Array
from ..._support.jit import inlined, kernel
from .costs import Indices
from .search import ABSENT


@kernel
def search(
    values: Array,
    least_values: Array,
    table: Array,
    least_costs: Array,
    run: int,
    minima: Array,
    winners: Indices,
) -> None:
    """Lower `minima[y]` to the least values[i, x] + table[i, y − x + n − 1].

    Minima come as PRESENT, or as −ABSENT where none is wanted. Winners index the flat `values`.
    """
    parallels, runs = least_values.shape
    for own in range(runs):
        ys = own * run, min((own + 1) * run, len(minima))
        # The most promising run goes first, so that most of the others can be skipped.
        lowest, first_i, first_k = ABSENT, 0, 0
        for i in range(parallels):
            for k in range(runs):
                bound = least_values[i, k] + least_costs[i, abs(own - k)]
                if bound < lowest:
                    lowest, first_i, first_k = bound, i, k
        highest = _try_run(values, table, first_i, first_k * run, run, ys, minima, winners)
        for i in range(parallels):
            for k in range(runs):
                if least_values[i, k] + least_costs[i, abs(own - k)] < highest:
                    highest = _try_run(values, table, i, k * run, run, ys, minima, winners)


@inlined
def _try_run(
    values: Array,
    table: Array,
    i: int,
    start: int,
    run: int,
    ys: tuple[int, int],
    minima: Array,
    winners: Indices,
) -> float:
    """Try each x of a run for each y of another, and return the highest of their minima."""
    n, highest = len(minima), -ABSENT
    for y in range(*ys):
        least, shift = ABSENT, n - 1 - y  # the table is the same for x − y, which reads forward
        for x in range(start, min(start + run, n)):
            least = min(least, values[i, np.uint64(x)] + table[i, np.uint64(x + shift)])
        if least < minima[y]:
            for x in range(start, min(start + run, n)):
                if values[i, x] + table[i, x + shift] == least:
                    minima[y], winners[y] = least, i * n + x
        highest = max(highest, minima[y])
    return highest
