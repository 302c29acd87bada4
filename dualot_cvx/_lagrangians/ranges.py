"""Which velocities an optimal path can have, and how steep L and H get there."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from .base import Lagrangian

_SAMPLES_PER_SIDE = {1: 3, 2: 17, 3: 7}  # odd, so that corners and face centres are among them
_SAMPLES_PER_PERIOD = {1: 128, 2: 16, 3: 6}  # about 200 points to a copy of the torus

FAR = 1e14  # a speed or slope at which a function has shown how it grows
POINTS_AT_ONCE = 8192  # so that NumPy's work stays in the cache


def norm(vectors: Array) -> Array:
    """Euclidean lengths along the first axis."""
    return np.sqrt(np.einsum("k...,k...->...", vectors, vectors))


def axis_steps(dimension: int) -> Array:
    """Unit steps both ways along each axis, as columns."""
    return np.hstack([np.eye(dimension), -np.eye(dimension)])


def in_blocks(
    function: Callable[[Array], tuple[Array, Array]], points: Array
) -> tuple[Array, Array]:
    """The values and slopes of `function` at the columns of `points`, a block at a time."""
    values, slopes = np.empty(points.shape[1]), np.empty(points.shape)
    for start in range(0, len(values), POINTS_AT_ONCE):
        block = slice(start, start + POINTS_AT_ONCE)
        values[block], slopes[:, block] = function(points[:, block])
    return values, slopes


def as_text(point: Array) -> str:
    return str([float(f"{x:.4g}") + 0.0 for x in point])  # adding 0 drops the sign of −0


def radius(points: Array) -> float:
    return float(norm(points).max())


def into_ball(vectors: Array, limit: float) -> Array:
    return vectors * (limit / np.maximum(norm(vectors), limit))


def faces(half_sides: Array) -> Array:
    """Points, as columns, that cover the surface of the box |x_k| ≤ half_sides[k].

    By convexity each partial derivative of L or H takes its extremes there.
    """
    ticks = np.linspace(-1, 1, _SAMPLES_PER_SIDE[len(half_sides)])
    cube = np.array(list(itertools.product(ticks, repeat=len(half_sides)))).T
    return half_sides[:, None] * cube[:, np.abs(cube).max(axis=0) == 1]


def largest(lagrangian: "Lagrangian", gradient: Callable[[Array], Array], points: Array) -> Array:
    """The largest size of each component of `gradient` over `points`."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(gradient(points)).max(axis=1)
    if lagrangian.exact:
        return sizes
    # Rounding off the noise of a numeric transform keeps it from costing a time step.
    return np.array([float(f"{size:.5g}") for size in sizes])


def probes(half_sides: Array, count: int = 12) -> Array:
    """A fixed scatter of points, as columns, inside the box |x_k| ≤ half_sides[k]."""
    irrational = np.sqrt([2.0, 3.0, 5.0])[: len(half_sides)]
    return half_sides[:, None] * (2 * (np.outer(irrational, np.arange(1, count + 1)) % 1) - 1)


def probes_of_all_sizes(dimension: int) -> Array:
    sizes = (1e-3, 0.03, 0.3, 1.0, 30.0, 1e3)  # thickest where kinks and edges tend to be
    return np.hstack([probes(np.full(dimension, size), 4) for size in sizes])


def is_symmetric(lagrangian: "Lagrangian", half_sides: Array) -> bool:
    """Whether L keeps its value when any one coordinate changes sign."""
    d = len(half_sides)
    signs = 1 - 2 * np.eye(d, d + 1)
    values = lagrangian.value(signs[:, :, None] * probes(half_sides)[:, None, :])
    noise = (1e-12 if lagrangian.exact else 1e-6) * np.ptp(values) + 1e-9 * np.abs(values).min()
    return bool(np.abs(values - values[-1]).max() <= noise)


def reach(sides: tuple[float, ...], periodic: bool) -> Array:
    """How far apart two points can be along each axis."""
    return np.array(sides) / (2 if periodic else 1)


def displacements(lagrangian: "Lagrangian", sides: tuple[float, ...], periodic: bool) -> Array:
    """Points, as columns, that enclose every displacement of an optimal path."""
    half_sides = reach(sides, periodic)
    if not periodic or lagrangian._is_symmetric(half_sides):
        return faces(half_sides)
    # The cheapest way round the torus may be a long one. Widen the search about the minimum of L
    # until the cheapest copy of every sampled displacement lies inside it.
    d, n = len(sides), _SAMPLES_PER_PERIOD[len(sides)]
    centre = lagrangian.hamiltonian_gradient(np.zeros((d, 1)))[:, 0]
    spacing = np.array(sides)[:, None] / n
    for periods in (2, 3, 5, 9):
        index = np.indices((periods * n,) * d).reshape(d, -1)
        points = centre[:, None] + (index - (periods * n - 1) / 2) * spacing
        order = np.argsort(lagrangian.value(points))
        place = n ** np.arange(d) @ (index % n)
        cheapest = order[np.unique(place[order], return_index=True)[1]]
        if index[:, cheapest].min() > 0 and index[:, cheapest].max() < periods * n - 1:
            break
    # One sample further in every direction covers what lies between the samples.
    around = np.indices((3,) * d).reshape(d, -1, 1) - 1
    padded = np.unique((index[:, None, cheapest] + around).reshape(d, -1), axis=1)
    return centre[:, None] + (padded - (periods * n - 1) / 2) * spacing
