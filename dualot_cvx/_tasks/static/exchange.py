"""The compiled step that shares out the load of two nodes between them at the least cost."""

import numpy as np

from ..._support.checks import Array
from ..._support.jit import kernel
from .costs import Indices


@kernel
def exchange(
    starts: Indices,
    targets: Indices,
    masses: Array,
    mates: Indices,
    wanted: Array,
    table: Array,
    leaving: Indices,
    arriving: Indices,
    new_sources: Indices,
    new_targets: Indices,
    new_masses: Array,
) -> int:
    """Write a new plan from one in compressed rows, and return how many entries it has.

    Node i pools its entries with those of `mates[i]`, takes the mass `wanted[i]` to the targets
    that it serves most cheaply by comparison, and leaves its mate the rest. A node on its own is
    its own mate, and the second of a pair has the mate −1.
    """
    pool, savings = np.empty(len(targets), np.int64), np.empty(len(targets))
    written = 0
    for node in range(len(mates)):
        mate, size = mates[node], 0
        if mate < 0:
            continue
        for turn in range(1 if mate == node else 2):
            owner = mate if turn else node
            for entry in range(starts[owner], starts[owner + 1]):
                place = arriving[targets[entry]]
                savings[entry] = table[leaving[mate] + place] - table[leaving[node] + place]
                pool[size], size = entry, size + 1
        stride = 1
        while 9 * stride < size:
            stride = 3 * stride + 1
        while stride:  # Shell's sort: most pools hold a few entries, but a Dirac's holds them all
            for i in range(stride, size):
                entry, at = pool[i], i
                while at >= stride and savings[pool[at - stride]] < savings[entry]:
                    pool[at], at = pool[at - stride], at - stride
                pool[at] = entry
            stride //= 3
        # The lighter node is served first, so that the rounding falls on the heavier.
        flipped = wanted[mate] < wanted[node]
        light, heavy = (mate, node) if flipped else (node, mate)
        room, lost = wanted[light], 0.0
        for i in range(size):
            entry = pool[size - 1 - i if flipped else i]
            mass = masses[entry]
            taken = mass if mass <= room * (1 + 1e-14) else room
            spent = taken + lost  # Kahan's sum, since a pool may hold a million entries
            left = room - spent
            lost = spent - (room - left)
            room = left if left > 1e-14 * wanted[light] else 0.0
            for turn in range(2):
                share = mass - taken if turn else taken
                if share > 0:
                    new_sources[written] = heavy if turn else light
                    new_targets[written], new_masses[written] = targets[entry], share
                    written += 1
    return written
