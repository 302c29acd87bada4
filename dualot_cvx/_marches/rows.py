"""What both kernels do to one row of nodes: find its slopes, and what the law makes of them."""

from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from . import laws
from .primitives import address_of, bare, bare_inlined, call_at
from .stepper import aligned

# Constants in single precision, which would otherwise drag such a march into double.
ZERO: Any = np.float32(0)
NOTHING: Any = np.float32(-0.0)  # adding it compiles to nothing
HALF: Any = np.float32(0.5)
PAD = 16  # entries before a row, which leave it on a cache line


class Scene(NamedTuple):
    """The model as plain data. An array is empty if the model has no such thing."""

    wraps: tuple[bool, bool, bool]
    sign: float  # of the centred slope, times a half
    cut: float  # past this slope H continues linearly
    limit: float  # on the speed, for the quadratic law; 0 if it has none
    dt: float
    negligible: float  # a mass to drop, which keeps slow subnormal numbers out of the march
    steps: int
    growth: float
    closed: Any  # a bit for each face of a node: behind and ahead along each axis in turn
    terrain: Array
    apply: int  # from `law_address`


class Scratch(NamedTuple):
    rows: Array  # a row between its ghost cells, then its six neighbours as walls leave them
    work: Array  # three slopes, three responses, H, and |w|²
    planes: Array  # for three planes, what stays and leaves along axes 0 and 2; then along axis 1

    @classmethod
    def empty(cls, n1: int, n2: int, dtype: Any) -> "Scratch":
        padded = -(-n2 // PAD) * PAD + 2 * PAD
        return cls(
            rows=aligned((7, padded), dtype),
            work=aligned((8, n2), np.float64),
            planes=aligned((4, 5, n1, padded), dtype),
        )


@bare_inlined
def beside(index: int, step: int, count: int, wraps: bool) -> int:
    moved = index + step
    if 0 <= moved < count:
        return moved
    return moved - step * count if wraps else index


@bare_inlined
def neighbours(frame: Array, i: int, j: int, scene: Scene, rows: Array) -> Any:
    """A row, and the rows behind and ahead of it along each axis."""
    n0, n1, n2 = frame.shape
    here, padded, wraps = frame[i, j], rows[0, PAD - 1 :], scene.wraps
    for k in range(n2):
        padded[k + 1] = here[k]
    padded[0], padded[n2 + 1] = (here[n2 - 1], here[0]) if wraps[2] else (here[0], here[n2 - 1])
    around = (
        frame[beside(i, -1, n0, wraps[0]), j],
        frame[beside(i, 1, n0, wraps[0]), j],
        frame[i, beside(j, -1, n1, wraps[1])],
        frame[i, beside(j, 1, n1, wraps[1])],
        padded,
        padded[2:],
    )
    if len(scene.closed):
        for face in range(6):
            if frame.shape[face // 2] > 1:
                _behind_walls(here, around[face], scene.closed[i, j], 1 << face, rows[face + 1])
        around = (rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])
    return here, around[0], around[1], around[2], around[3], around[4], around[5]


@bare
def _behind_walls(here: Array, there: Array, closed: Any, face: int, out: Array) -> None:
    for k in range(len(here)):
        own, other = here[k], there[k]
        out[k] = own if closed[k] & face else other


@bare_inlined
def node(rows: Any, k: int, scene: Scene, h0: Any, h1: Any, h2: float, epsilon: Any) -> Any:
    return (
        _axis(rows[1][k], rows[0][k], rows[2][k], scene, h0, epsilon),
        _axis(rows[3][k], rows[0][k], rows[4][k], scene, h1, epsilon),
        _axis(rows[5][k], rows[0][k], rows[6][k], scene, h2, epsilon),
    )


@bare_inlined
def _axis(behind: float, here: float, ahead: float, scene: Scene, h: Any, epsilon: Any) -> Any:
    """The cut slopes a and b; the sum of their squares; their product with the uncut slopes; the
    diffusion; and what was cut off, in the form that the response multiplies."""
    if h is None:
        return NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING
    cut = scene.cut
    if epsilon is None:
        back, forth = (here - behind) * h, (here - ahead) * h
        a, b = min(max(back, ZERO), cut), min(max(forth, ZERO), cut)
        return a, b, a * a + b * b, a * back + b * forth, NOTHING, a * (back - a) + b * (forth - b)
    slope = (ahead - behind) * (scene.sign * h)
    a = min(max(slope, -cut), cut)
    diffusion = ((ahead - here) + (behind - here)) * (epsilon * h * h)
    return a, ZERO, a * a, a * slope, diffusion, slope - a


@bare_inlined
def respond(rows: Any, place: Any, tools: Any, h0: Any, h1: Any, h2: float, epsilon: Any) -> None:
    """Leave H in the scratch, and for each axis the velocity, or under upwind speed over slope."""
    scene, law, scratch = tools
    w0, w1, w2 = scratch.work[0], scratch.work[1], scratch.work[2]
    for k in range(len(w2)):
        x, y, z = node(rows, k, scene, h0, h1, h2, epsilon)
        w0[k], w1[k], w2[k] = (x[2], y[2], z[2]) if epsilon is None else (x[0], y[0], z[0])
    terrain = scene.terrain[place[0], place[1]] if len(scene.terrain) else w2[:0]
    call_at(scene.apply, (law, epsilon is None, terrain, scratch.work))


@bare_inlined
def response(work: Array, k: int) -> tuple[float, float, float, float]:
    return work[3, k], work[4, k], work[5, k], work[6, k]


def law_address(law: laws.Law) -> int:
    """The laws compile once for all variants of the kernels, which call them at this address."""
    return address_of(_apply, law, True, np.zeros(0), np.zeros((8, 1)))


@bare
def _apply(law: laws.Law, upwind: bool, terrain: Array, work: Array) -> None:
    """Under upwind, the slopes come as their squares."""
    w, u, hamiltonian, squares, n = work[:3], work[3:6], work[6], work[7], work.shape[1]
    for axis in range(3):
        for k in range(len(terrain)):
            w[axis, k] /= terrain[k] * terrain[k] if upwind else terrain[k]
    if law.radial:
        for k in range(n):
            a, b, c = w[0, k], w[1, k], w[2, k]
            squares[k] = a + b + c if upwind else a * a + b * b + c * c
        laws.radial(law, squares, hamiltonian, u[2])
        for axis in range(3):
            for k in range(n):
                u[axis, k] = u[2, k] if upwind else u[2, k] * w[axis, k]
    else:
        for axis in range(3 if upwind else 0):
            for k in range(n):
                w[axis, k] = np.sqrt(w[axis, k])
        laws.vector(law, w, hamiltonian, u)
        for axis in range(3 if upwind else 0):
            for k in range(n):
                u[axis, k] = max(u[axis, k], 0.0) / (w[axis, k] + 1e-300)
    for k in range(len(terrain)):
        hamiltonian[k] *= terrain[k]
    for axis in range(3 if upwind else 0):
        for k in range(len(terrain)):
            u[axis, k] /= terrain[k]
