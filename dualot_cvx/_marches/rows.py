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
# What `faces` holds at each node, for each axis: 1/Δx, the rates at which the diffusion sends mass
# behind and ahead, and the prices of those two faces.
RATE, SPREAD, PRICE = 0, 1, 3


class Numbers(NamedTuple):
    """What a step needs at every node, in the precision of the march."""

    rates: tuple[float, float, float]  # 1/Δx along each axis
    dt: float
    sign: float  # of the scheme's time, times a half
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

    behind: float  # the slope to the node behind as G takes it, or under viscosity the centred one
    ahead: float
    squares: float  # of those two
    product: float  # of those two with the uncut slopes
    beyond: float  # what was cut off, in the form that the law's response multiplies
    linear: float  # the linear part of the step, which is the viscosity or the diffusion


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
def node(
    rows: Any, place: Any, numbers: Numbers, axes: Any, epsilon: Any, faces: Any, drift: Any
) -> Any:
    """The `Slopes` along each axis, and their squares, product and linear part in all."""
    each = (
        _slopes(rows, 0, place, numbers, epsilon, faces, drift),
        _slopes(rows, min(1, len(axes) - 1), place, numbers, epsilon, faces, drift),
        _slopes(rows, len(axes) - 1, place, numbers, epsilon, faces, drift),
    )
    squares = product = linear = ZERO
    for axis in range(len(axes)):
        along = each[axis]
        squares += along.squares
        product += along.product
        linear += along.linear
    return each, squares, product, linear


@inlined
def on_face(faces: Array, axis: int, kind: int, place: Any) -> Any:
    i, j, k = place
    return at(faces, (axis, kind, i, j))[k]


@inlined
def rate_along(axis: int, place: Any, numbers: Numbers, faces: Any) -> Any:
    """1/Δx."""
    if faces is None:
        return numbers.rates[axis]
    return on_face(faces, axis, RATE, place)


@inlined
def _slopes(
    rows: Any, axis: int, place: Any, numbers: Numbers, epsilon: Any, faces: Any, drift: Any
) -> Slopes:
    k, cut, rate = place[2], numbers.cut, rate_along(axis, place, numbers, faces)
    behind, here, ahead = rows[2 * axis][k], rows[OWN][k], rows[2 * axis + 1][k]
    zero = ZERO * cut  # in the precision of the march
    if epsilon is None:
        back, forth, diffusion = (here - behind) * rate, (here - ahead) * rate, zero
        if faces is not None:
            diffusion = (behind - here) * on_face(faces, axis, SPREAD, place)
            diffusion += (ahead - here) * on_face(faces, axis, SPREAD + 1, place)
        if drift is not None:
            back -= on_face(faces, axis, PRICE, place)
            forth -= on_face(faces, axis, PRICE + 1, place)
            return Slopes(back, forth, zero, zero, zero, diffusion)
        a, b = min(max(back, ZERO), cut), min(max(forth, ZERO), cut)
        beyond = a * (back - a) + b * (forth - b)
        return Slopes(a, b, a * a + b * b, a * back + b * forth, beyond, diffusion)
    slope = (ahead - behind) * (numbers.sign * rate)
    a = min(max(slope, -cut), cut)
    viscosity = ((ahead - here) + (behind - here)) * (epsilon * rate * rate)
    return Slopes(a, zero, a * a, a * slope, slope - a, viscosity)
