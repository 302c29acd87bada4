"""The compiled choice of the arcs that the simplex may use: those beside a plan's own."""

from ..._support.checks import Array
from ..._support.jit import inlined, kernel
from .costs import Indices
from .pivots import Nodes


@kernel
def nearby_arcs(
    senders: Indices,
    numbers: Indices,
    outside: int,
    prices: Array,
    starts: Indices,
    targets: Indices,
    masses: Array,
    steps: Indices,
    table: Array,
    leaving: Indices,
    arriving: Indices,
    last_tail: Indices,
    tails: Nodes,
    heads: Nodes,
    costs: Array,
) -> int:
    """Write the arcs from `senders`, for a plan in compressed rows. Returns how many there are.

    They are its entries, and those with mass again with either end moved by one of `steps`.
    `numbers` gives the simplex's node for each target, or −1. A sender's arcs to those others
    become one arc to the node `outside`, the cheapest after their `prices`, unless that is −1 too.
    `last_tail` comes filled with −1.
    """
    size, count = len(leaving), 0
    for tail in range(len(senders)):
        x, way_out = senders[tail], -1
        for step in steps:
            for moves_source in range(2 if step else 1):
                row = _wrapped(x + step, size) if moves_source else x
                for entry in range(starts[row], starts[row + 1]):
                    if step and masses[entry] == 0:
                        continue
                    y = targets[entry] if moves_source else _wrapped(targets[entry] + step, size)
                    head = numbers[y]
                    if head >= 0 and last_tail[head] != tail:
                        last_tail[head] = tail
                        tails[count], heads[count] = tail, head
                        costs[count] = table[leaving[x] + arriving[y]]
                        count += 1
                    elif head < 0 and outside >= 0:
                        cost = table[leaving[x] + arriving[y]] - prices[y]
                        if way_out < 0:
                            way_out, count = count, count + 1
                            tails[way_out], heads[way_out], costs[way_out] = tail, outside, cost
                        elif cost < costs[way_out]:
                            costs[way_out] = cost
    return count


@inlined
def _wrapped(node: int, size: int) -> int:
    """A step off an edge lands on the far one. That serves a torus, and harms no box."""
    return node + size if node < 0 else node - size if node >= size else node
