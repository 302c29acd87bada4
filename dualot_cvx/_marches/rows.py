"""What both kernels do to one row of nodes: find its neighbours, and its slopes.

A frame is a stack of planes, each a stack of rows: a 2-D grid is (n0, 1, n2) and a 1-D grid
(1, 1, n2). The kernels number the axes so that a grid with d of them has the first d: axis 0 runs
along a row, axis 1 across the planes, and axis 2 across the rows of a plane. Face 2·axis of a node
is behind it, and face 2·axis + 1 ahead.
"""

from typing import Any, NamedTuple

from .._support.checks import Array
from .._support.jit import inlined
from .passes import ZERO, Passes
from .primitives import at, call_at, copy

OWN = 6  # the place of a row itself, after those of its six faces
PAD = 16  # entries before a row, which leave it on a cache line


class Numbers(NamedTuple):
    """What a step needs at every node, in the precision of the march."""

    rates: tuple[float, float, float]  # 1/Δx along each axis
    dt: float
    sign: float  # of the centred slope, times a half
    cut: float  # past this slope H continues linearly
    limit: float  # on the speed, for the quadratic law; 0 if it has none
    negligible: float  # a mass to drop, which keeps slow subnormal numbers out of the march
    growth: float


class Scene(NamedTuple):
    """The model as plain data, and one thread's room to work in."""

    steps: int
    passes: Passes
    wraps: tuple[bool, bool, bool]
    closed: Any  # a frame for each face, or none if there are no walls
    terrain: Array  # a frame, with empty rows if there is none
    rows: Array  # a row's neighbours across each face as walls leave them, then the row itself
    # For three planes, the mass that crosses each face, and then that left. Were the faces
    # interleaved row by row, LLVM would take them to overlap, and not use its vectorised loop.
    shares: Array
    work: Array  # for the law


class Slopes(NamedTuple):
    """The differences of Φ at a node, along one axis or summed over them."""

    behind: float  # the cut slope to the node behind, or under viscosity the centred one
    ahead: float
    squares: float  # of those two
    product: float  # of those two with the uncut slopes
    beyond: float  # what was cut off, in the form that the law's response multiplies
    linear: float  # the linear part of the step, which is the viscosity


@inlined
def beside(index: int, step: int, count: int, wraps: bool) -> int:
    """The next index, or the same one at the edge of a box."""
    moved = index + step
    if 0 <= moved < count:
        return moved
    return moved - step * count if wraps else index


@inlined
def neighbours(
    frames: Array, step: int, i: int, j: int, wraps: Any, walls: Any, rows: Array
) -> Any:
    """Pointers to the neighbours of row (i, j) across each face, and last to the row itself."""
    _, n0, n1, n2 = frames.shape
    closed, mask = walls
    here, padded = at(frames, (step, i, j)), at(rows, (OWN, PAD))
    copy(n2, here, padded)
    padded[-1], padded[n2] = (here[n2 - 1], here[0]) if wraps[0] else (here[0], here[n2 - 1])
    around = (
        at(rows, (OWN, PAD - 1)),
        at(rows, (OWN, PAD + 1)),
        at(frames, (step, beside(i, -1, n0, wraps[1]), j)),
        at(frames, (step, beside(i, 1, n0, wraps[1]), j)),
        at(frames, (step, i, beside(j, -1, n1, wraps[2]))),
        at(frames, (step, i, beside(j, 1, n1, wraps[2]))),
        here,
    )
    if not len(closed):
        return around
    for face in range(len(closed)):
        row = at(closed, (face, i, j))
        call_at(mask, (n2, row, here, around[face], at(rows, (face,))))
    behind = at(rows, (0,)), at(rows, (2,)), at(rows, (4,))
    ahead = at(rows, (1,)), at(rows, (3,)), at(rows, (5,))
    return behind[0], ahead[0], behind[1], ahead[1], behind[2], ahead[2], here


@inlined
def node(rows: Any, k: int, numbers: Numbers, axes: Any, epsilon: Any) -> Any:
    """The `Slopes` along each axis, and their squares, product and linear part in all."""
    each = (
        _slopes(rows[0][k], rows[OWN][k], rows[1][k], numbers.rates[0], numbers, epsilon),
        _slopes(rows[2][k], rows[OWN][k], rows[3][k], numbers.rates[1], numbers, epsilon),
        _slopes(rows[4][k], rows[OWN][k], rows[5][k], numbers.rates[2], numbers, epsilon),
    )
    squares = product = linear = ZERO
    for axis in range(len(axes)):
        along = each[axis]
        squares += along.squares
        product += along.product
        linear += along.linear
    return each, squares, product, linear


@inlined
def _slopes(
    behind: float, here: float, ahead: float, rate: float, numbers: Numbers, epsilon: Any
) -> Slopes:
    cut = numbers.cut
    zero = ZERO * cut  # in the precision of the march
    if epsilon is None:
        back, forth = (here - behind) * rate, (here - ahead) * rate
        a, b = min(max(back, ZERO), cut), min(max(forth, ZERO), cut)
        beyond = a * (back - a) + b * (forth - b)
        return Slopes(a, b, a * a + b * b, a * back + b * forth, beyond, zero)
    slope = (ahead - behind) * (numbers.sign * rate)
    a = min(max(slope, -cut), cut)
    viscosity = ((ahead - here) + (behind - here)) * (epsilon * rate * rate)
    return Slopes(a, zero, a * a, a * slope, slope - a, viscosity)
