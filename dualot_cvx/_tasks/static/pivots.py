"""The compiled network simplex. Unlike a library's, it starts from a plan and can be paused.

The nodes are the sources, then the targets, then a root. A basis is a spanning tree, in which
each node holds the flow on the arc to its parent. The root counts as a target that takes nothing,
so the parts of a plan that balance on their own can hang from it. An empty arc always points
towards the root, and that rules out cycling.

`heights` are f at the sources and −g at the targets, so the reduced cost of an arc is
cost − heights[source] + heights[target].
"""

import numpy as np
from numpy.typing import NDArray

from ..._support.checks import Array
from ..._support.jit import inlined, kernel

Nodes = NDArray[np.uint32]  # Numba tests a signed index for a negative value at each use

# The rows of a tree. NEXT and PREVIOUS link the nodes in a ring, in depth-first order. The
# subtree of a node has SIZE nodes, and runs along the ring from that node to its LAST.
PARENT, NEXT, PREVIOUS, SIZE, LAST = range(5)
_ROUNDING = 2e-15  # a reduced cost within this share of its terms counts as zero


@kernel
def plant(
    tree: Nodes,
    flows: Array,
    heights: Array,
    sources: int,
    ends: Nodes,
    costs: Array,
    masses: Array,
    unseen: NDArray[np.int64],
    links: NDArray[np.int64],
) -> None:
    """Make a basis from a plan, whose entry k joins the nodes `ends[2k]` and `ends[2k + 1]`.

    The first source of each part keeps its height. `masses` is used up, `tree` comes filled with
    0, and `unseen` with −1. That and `links` are room for a list of the ends at each node.
    """
    root = len(flows) - 1
    for end in range(len(ends)):
        links[end], unseen[ends[end]] = unseen[ends[end]], end
    newest = root
    for first in range(sources):
        if tree[SIZE, first]:
            continue
        node, child = root, first
        while child >= 0:
            tree[PARENT, child], tree[SIZE, child] = node, 1
            _link(tree, newest, child)
            node, newest, child = child, child, -1
            while child < 0 and node != root:
                end = unseen[node]
                if end < 0:
                    tree[LAST, node] = newest
                    tree[SIZE, tree[PARENT, node]] += tree[SIZE, node]
                    node = tree[PARENT, node]
                    continue
                unseen[node], entry = links[end], end // 2
                if not tree[SIZE, ends[end ^ 1]]:
                    child = ends[end ^ 1]
                    rise = costs[entry] if child < sources else -costs[entry]
                    heights[child] = heights[node] + rise
                    flows[child], masses[entry] = masses[entry], 0.0
    _link(tree, newest, root)
    tree[PARENT, root], tree[SIZE, root], tree[LAST, root] = root, root + 1, newest
    for entry in range(len(masses)):
        if masses[entry] > 0:  # it closes a cycle
            source, target = ends[2 * entry], ends[2 * entry + 1]
            _pivot(tree, flows, heights, sources, source, target, costs[entry], masses[entry])


@kernel
def improve(
    tree: Nodes,
    flows: Array,
    heights: Array,
    sources: int,
    tails: Nodes,
    heads: Nodes,
    costs: Array,
    block: int,
    start: int,
    pivots: int,
) -> int:
    """Pivot on the best arc of each block in turn, from the arc `start`, at most `pivots` times.

    Returns the arc to go on from, or −1 once no arc can lower the cost.
    """
    idle = 0
    while idle < len(costs):
        end = start + block if start + block < len(costs) else len(costs)
        least, best = 0.0, 0
        for rank in range(end - start):
            arc = np.uint64(start + rank)
            high, low = heights[tails[arc]], heights[heads[arc]]
            reduced = costs[arc] - high + low
            if reduced < least and reduced < -_ROUNDING * (abs(high) + abs(low)):
                least, best = reduced, start + rank
        idle += end - start
        start = end if end < len(costs) else 0
        if least < 0:
            _pivot(tree, flows, heights, sources, tails[best], heads[best], costs[best], 0.0)
            idle, pivots = 0, pivots - 1
            if not pivots:
                return start
    return -1


@kernel
def _pivot(
    tree: Nodes,
    flows: Array,
    heights: Array,
    sources: int,
    source: int,
    target: int,
    cost: float,
    mass: float,
) -> None:
    """Push flow the cheaper way round the cycle of an arc with this `mass`, until one empties."""
    reduced = cost - heights[source] + heights[target]
    filling = reduced < 0 or mass == 0
    tail, head = (source, target) if filling else (target, source)

    # The cycle runs down from the apex to the tail, over to the head, and up again. Of the arcs
    # that empty first, the last along it must leave.
    down, up = tail, head
    down_room, up_room, down_node, up_node = 2.0, 2.0, tail, head  # no flow is above 1
    while down != up:
        if tree[SIZE, down] < tree[SIZE, up]:
            if down < sources and flows[down] < down_room:
                down_room, down_node = flows[down], down
            down = tree[PARENT, down]
        else:
            if up >= sources and flows[up] <= up_room:
                up_room, up_node = flows[up], up
            up = tree[PARENT, up]
    apex = up
    if up_room <= down_room:
        pushed, leaving, inner, outer = up_room, up_node, head, tail
    else:
        pushed, leaving, inner, outer = down_room, down_node, tail, head
    stays_out = not filling and mass <= down_room and mass < up_room
    pushed = mass if stays_out else pushed
    if pushed > 0:
        _push(tree, flows, sources, tail, apex, -pushed)
        _push(tree, flows, sources, head, apex, pushed)
    if stays_out:
        return

    _cut(tree, leaving, apex)
    _reroot(tree, flows, leaving, inner)
    _graft(tree, inner, outer, apex)
    flows[inner] = mass + pushed if filling else mass - pushed

    # Only differences of height matter, so shift the smaller side of the new arc.
    first, last, count = inner, tree[LAST, inner], np.int64(tree[SIZE, inner])
    shift = reduced if inner == source else -reduced
    if 2 * count > len(flows):
        first, last = tree[NEXT, last], tree[PREVIOUS, first]
        count, shift = len(flows) - count, -shift
    for _ in range(count // 2):  # from both ends, so that two waits for memory overlap
        heights[first] += shift
        heights[last] += shift
        first, last = tree[NEXT, first], tree[PREVIOUS, last]
    if count % 2:
        heights[first] += shift


@inlined
def _push(tree: Nodes, flows: Array, sources: int, node: int, apex: int, amount: float) -> None:
    """Send `amount` up from `node` to `apex`."""
    while node != apex:
        flows[node] += amount if node < sources else -amount
        node = tree[PARENT, node]


@inlined
def _cut(tree: Nodes, top: int, apex: int) -> None:
    """Take the subtree of `top` out, as a ring of its own. It will come back under `apex`."""
    before, last = tree[PREVIOUS, top], tree[LAST, top]
    _link(tree, before, tree[NEXT, last])
    _link(tree, last, top)
    _tell_ancestors(tree, tree[PARENT, top], apex, -np.int64(tree[SIZE, top]), last, before)


@inlined
def _reroot(tree: Nodes, flows: Array, top: int, new_top: int) -> None:
    """Turn a subtree that is cut out, so that it hangs from `new_top`."""
    node, below = new_top, new_top
    while node != top:  # reverse the parents along the way
        above = tree[PARENT, node]
        tree[PARENT, node] = below
        node, below = above, node
    tree[PARENT, top] = below
    total = tree[SIZE, top]
    while node != new_top:  # and let each node on it become the last child of the next
        child = tree[PARENT, node]
        before, last = tree[PREVIOUS, child], tree[LAST, child]
        if tree[LAST, node] == last:
            tree[LAST, node] = before
        else:
            _link(tree, before, tree[NEXT, last])
            _link(tree, last, node)
            _link(tree, tree[LAST, node], child)
        tree[LAST, child] = tree[LAST, node]
        tree[SIZE, node], tree[SIZE, child] = total - tree[SIZE, child], total
        flows[node] = flows[child]
        node = child


@inlined
def _graft(tree: Nodes, top: int, parent: int, apex: int) -> None:
    """Put a subtree back, as the first child of `parent`."""
    last = tree[LAST, top]
    _link(tree, last, tree[NEXT, parent])
    _link(tree, parent, top)
    tree[PARENT, top] = parent
    _tell_ancestors(tree, parent, apex, np.int64(tree[SIZE, top]), parent, last)


@inlined
def _tell_ancestors(tree: Nodes, first: int, apex: int, gain: int, old: int, new: int) -> None:
    """From `first` up: subtrees below `apex` gain nodes, and those that ended at `old` end anew."""
    node = first
    while node != apex:
        tree[SIZE, node] += gain
        node = tree[PARENT, node]
    node = first
    while tree[LAST, node] == old and old != new:
        tree[LAST, node] = new
        node = tree[PARENT, node]


@inlined
def _link(tree: Nodes, node: int, following: int) -> None:
    tree[NEXT, node], tree[PREVIOUS, following] = following, node
