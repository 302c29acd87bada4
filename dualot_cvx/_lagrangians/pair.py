"""L and H as numbers in one dimension of space, from whichever of them is known."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .function import FULL_ACCURACY, ConvexFunction
from .quadratic_form import QuadraticForm
from .ranges import FAR, axis_steps, into_ball, norm

_ROUNDS = 12  # of cutting planes; a velocity that is still outside after them is stopped
_BALL_POINTS = 2**14 + 1  # a polygon of these is within about 1e-8 of a smooth ball
_MARGIN = 1 - 1e-11  # inside the edge of the domain, where L may be infinite


@dataclass(frozen=True)
class Pair:
    """Neither value is ever below the true one. Points are the columns of an array."""

    known_cost: ConvexFunction | None
    known_hamiltonian: ConvexFunction | None

    @property
    def known(self) -> ConvexFunction:
        """L and H are symmetric, radial or separable together, so either can tell."""
        known = self.known_cost or self.known_hamiltonian
        assert known is not None
        return known

    def cost(self, v: Array, accuracy: float = FULL_ACCURACY) -> tuple[Array, Array]:
        """L and its gradient."""
        if self.known_cost:
            return self.known_cost.oracle(v)
        return self.known.conjugate(v, math.inf, accuracy)

    def hamiltonian(
        self, w: Array, limit: float = math.inf, accuracy: float = FULL_ACCURACY
    ) -> tuple[Array, Array]:
        """H and its gradient, for the L that is infinite where |v| > `limit`."""
        if not self.known_hamiltonian:
            return self.known.conjugate(w, limit, accuracy)
        if not self.known_cost and limit < math.inf:
            return self.known.flattened(w, limit, accuracy)
        values, velocities = self.known_hamiltonian.oracle(w)
        if limit < math.inf and (fast := ~((values < np.inf) & (norm(velocities) <= limit))).any():
            values[fast], velocities[:, fast] = self.known.conjugate(w[:, fast], limit, accuracy)
        return values, velocities

    def hamiltonian_in_cube(self, w: Array, limit: float) -> tuple[Array, Array]:
        """The same if each |v_k| is limited by itself, for an L that is quadratic or separable."""
        if form := self.quadratic:
            high = np.full((len(w), 1), limit)
            return form.conjugate(w, -high, high)
        parts = [line.hamiltonian(w[k, None], limit) for k, line in enumerate(self.lines)]
        return np.sum([part[0] for part in parts], axis=0), np.vstack([part[1] for part in parts])

    @property
    def quadratic(self) -> QuadraticForm | None:
        return self.known_cost.quadratic if self.known_cost else None

    @cached_property
    def lines(self) -> list["Pair"]:
        """A pair for each axis. If L is separable, they sum to it."""
        d, known = self.known.dimension, self.known
        if d == 1:
            return [self]
        zero, offsets = np.zeros((d, 1)), [0.0] + [known.at_zero] * (d - 1)
        firsts = [known.line(k, zero, offset) for k, offset in enumerate(offsets)]
        if not self.known_cost:
            return [Pair(None, line) for line in firsts]
        if not self.known_hamiltonian:
            return [Pair(line, None) for line in firsts]
        slope = known.oracle(zero)[1]  # at which H is −L(0)
        seconds = [
            self.known_hamiltonian.line(k, slope, -offset) for k, offset in enumerate(offsets)
        ]
        return list(map(Pair, firsts, seconds))

    @cached_property
    def bounded(self) -> bool:
        """Whether L is infinite somewhere, by its domain or by overflow."""
        d = self.known.dimension
        directions = np.hstack([axis_steps(d), np.indices((2,) * d).reshape(d, -1) - 0.5])
        if self.known_cost:
            return not self._is_finite(FAR * directions).all()
        return bool(np.isfinite(self._final_slopes(directions)).any())

    @cached_property
    def edges(self) -> Array:
        """How far the domain of a radial or separable L reaches up each axis, then down each."""
        steps = axis_steps(self.known.dimension)
        if not self.known_cost:
            return self._final_slopes(steps) * _MARGIN
        sizes = 2.0 ** np.arange(-60, 48)
        outside = ~self._is_finite(steps[:, :, None] * sizes)
        beyond = sizes[outside.argmax(axis=1)]
        return np.where(outside.any(axis=1), beyond * self._share_inside(beyond * steps), np.inf)

    def restrict(self, v: Array) -> Array:
        """Velocities outside the domain of L, slowed until they are inside."""
        if not self.bounded:
            return v
        if self.known.radial:
            return into_ball(v, self.edges[0]) if self.edges[0] < np.inf else v
        if self.known.separable:
            up, down = self.edges.reshape(2, -1, 1)
            return np.clip(v, -down, up)
        inside, outside = v.copy(), ~self._is_finite(v)
        inside[:, outside] *= self._share_inside(v[:, outside])
        return inside

    def well_inside(self, v: Array) -> Array:
        """Velocities slowed until L is still finite a hundredth further on."""
        inside = self.restrict(further := 1.01 * v)
        return np.where((inside == further).all(axis=0), v, inside / 1.01)

    def hamiltonian_reach(self, directions: Array) -> Array:
        """About how far the domain of a symmetric H in 2-D goes along these directions."""
        swapped = Pair(self.known_hamiltonian, self.known_cost)
        if not self.known_cost:
            far = 2 * swapped.edges.max()
            return (
                far * swapped._share_inside(far * directions)
                if far < np.inf
                else np.full(directions.shape[1], far)
            )
        with np.errstate(divide="ignore"):
            return 1 / (directions.T @ self._unit_ball).max(axis=1)

    @cached_property
    def _unit_ball(self) -> Array:
        """In one quadrant, that of the norm which L is like far away; 0 if L is steeper."""
        shares = np.linspace(0, 1, _BALL_POINTS)
        ways = np.array([shares, 1 - shares])
        return ways / np.maximum(self._final_slopes(ways), 1e-100)

    def _share_inside(self, v: Array) -> Array:
        """How much of the way from 0 to each velocity lies in the domain of L."""
        share = np.zeros(v.shape[1])
        if self.known_cost:
            for step in 0.5 ** np.arange(1, 45) if v.size else ():
                share += step * self._is_finite(v * (share + step))
            return share * _MARGIN
        # The way out that the search finds is the normal of a plane that bounds the domain.
        share += 1
        for _ in range(_ROUNDS):
            values, ways = self.cost(v * share)
            if not (outside := values == np.inf).any():
                return share
            ways = ways[:, outside] / norm(ways[:, outside])
            reach = self._final_slopes(ways) / np.einsum("kn,kn->n", v[:, outside], ways)
            share[outside] = np.fmin(reach, share[outside]) * (1 - 1e-8)
        return np.where(self._is_finite(v * share), share, 0.0)

    def _final_slopes(self, directions: Array) -> Array:
        """The slope that the known side ends up with, which is where the other side ends."""
        near, far = (self.known.oracle(size * directions)[0] / size for size in (FAR, FAR**2))
        return np.where(far <= near + 1e-3 * np.abs(near), far, np.inf)

    def _is_finite(self, v: Array) -> NDArray[np.bool_]:
        return np.isfinite(self.cost(v.reshape(len(v), -1), 1e-9)[0]).reshape(v.shape[1:])
