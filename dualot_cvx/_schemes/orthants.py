"""Upwind for any convex L and any drift: the scheme of Kushner and Dupuis.

The mass of a cell splits into 2^d *parts*, one for each orthant of velocities. A part has d + 1
controls: its share of the mass times the speed limit, and its share times its speed along each
axis. Its slopes are 0 and those of the faces that it crosses. G is the best that any part can gain.

Velocities are in the user's time. L is charged at the velocity less the drift, and the speed limit
applies to that too.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._lagrangians import interface
from .._lagrangians.cone_form import Atom
from .._support.checks import Array
from . import best_velocity
from .best_velocity import Candidates, Choice
from .hamilton_jacobi import HamiltonJacobi, LocalForm, Stencil
from .one_sided import OneSided

_NO_SHARE = 1e-12  # a part with less of the mass has a velocity that is only rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteOrthants(OneSided):
    """Its methods take whole frames, since the drift and the faces differ from node to node."""

    # For each unit of speed into a closed face, which moves nothing. It is more than L asks for
    # holding still against the drift, so mass pays it only if the speed limit forbids that.
    wall_price: float
    blend: float = 0.0  # on level ground: see `best_velocity.choose`
    _step = 0  # of the first frame that its methods are given
    _find_candidates = None  # a compiled form, if the marches have lent one
    marched = has_kinks = True
    stencil = Stencil(epsilon=None, orthants=True)

    @property
    def limit(self) -> float:
        assert self.speed is not None
        return self.speed

    @property
    def stiffness(self) -> float:
        """About the curvature of L."""
        return min(self.clamp, self.steepest) / self.limit

    @property
    def has_formula(self) -> bool:
        return self.controls_are_exact or super().has_formula

    @property
    def controls_are_exact(self) -> bool:
        return interface.as_quadratic(self.lagrangian, self.grid.ndim) is not None

    @property
    def keeps_mass_at_rest(self) -> bool:
        return False

    def at(self, step: int) -> "DiscreteOrthants":
        return self if len(self.drifts) == 1 else self._copy(_step=step)

    def finding_candidates_by(self, find: Callable[..., Candidates]) -> "DiscreteOrthants":
        """A copy that has this function of the slopes and the drift. `replace` drops it again."""
        return self._copy(_find_candidates=find)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def blended(self, width: float) -> "DiscreteOrthants":
        return replace(self, blend=width / float(self.terrain(self.grid.size).max()))

    def with_h_of(self, other: HamiltonJacobi) -> "DiscreteOrthants":
        assert isinstance(other, DiscreteOrthants)
        same = other.lagrangian is self.lagrangian and other.blend == self.blend
        return self if same else replace(self, lagrangian=other.lagrangian, blend=other.blend)

    @cached_property
    def drifts(self) -> Array:
        """Over equal spans of the scheme's time: shape (spans, d, n)."""
        drift, shape = self.setting.drift, self.differences.here.shape
        assert not callable(drift)
        drift = np.zeros((1, 1, 1)) if drift is None else drift[:: self.setting.direction]
        return np.broadcast_to(drift, (len(drift), *shape))

    def drift(self, count: int) -> Array:
        """At each of `count` nodes, which are whole frames end to end."""
        steps = self._step + np.arange(count // self.grid.size)
        return np.hstack(list(self.drifts[steps * len(self.drifts) // self.steps]))

    @cached_property
    def face_prices(self) -> Array:
        """`wall_price` on each closed face, and 0 on the others: shape (2d, n)."""
        nodes = self.differences
        return self.wall_price * self.terrain(self.grid.size) * (nodes.beside == nodes.here[0])

    @cached_property
    def slopes(self) -> sp.csr_array:
        each_node = sp.kron(self._faces_of_rows, sp.eye_array(self.grid.size), format="csr")
        return sp.csr_array(each_node @ self.face_slopes)

    def on_faces(self, flux: Any) -> Any:
        if isinstance(flux, cp.Expression):
            return self._faces_of_rows.T @ flux
        return np.tensordot(self._faces_of_rows.T, flux, 1)

    def changed_to(self, flux: Array, on_faces: Array, mass: Array) -> Array:
        # The parts keep their shares and change their speeds, unless that would double one.
        before = self.on_faces(flux)
        ratios = np.divide(on_faces, before, out=np.ones(before.shape), where=before > 0)
        changed = flux * (1 + self._faces_of_rows @ (ratios - 1))
        # Then the mass splits along each axis by itself, and both ways have one speed.
        anew = np.flatnonzero((on_faces > 2 * before).any(axis=0))
        up, down = self._up_and_down(on_faces[:, anew])
        both = up + down
        upward = np.divide(up, both, out=np.ones(up.shape), where=both > 0)
        shares = np.where(self._signs > 0, upward, 1 - upward).prod(axis=1, keepdims=True)
        parts = shares * np.vstack([self.limit * mass[anew], both])
        changed[:, anew] = parts.reshape(len(flux), len(anew))
        return changed

    def bending(self) -> tuple[sp.csr_array, Callable[[Array], Array]]:
        def speeds_across(on_faces: Array) -> Array:
            choice, velocities = self._best(*self._up_and_down(on_faces - self.face_prices))
            each_way = np.maximum([velocities, -velocities], 0)[:: self.setting.direction]
            return np.einsum("cn,wckn->wkn", choice.shares, each_way).reshape(on_faces.shape)

        return self.face_slopes, speeds_across

    def arguments_of_h(self, slopes: Array) -> Array:
        up, down = self._of_parts(slopes)
        return (up - down) / 2

    def blur_of(self, frame: Array) -> Array:
        # To first order, G differs from the H of the centred slopes by |v|·(up + down)/2.
        slopes, d = self.slopes_of(frame), self.grid.ndim
        (up, down), closed = self._of_parts(slopes), self.face_prices.reshape(2, d, -1).any(axis=0)
        return np.abs((np.abs(self.net(self.controls(slopes))) * (up + down) / 2 * ~closed).sum(0))

    def excess(self, frame: Array) -> Array | float:
        if not self.blend:
            return 0.0
        return self.terrain(len(frame)) * self._best_for(self.slopes_of(frame))[0].excess

    def hamiltonian(self, slopes: Array) -> Array:
        return self.terrain(slopes.shape[1]) * self._best_for(slopes)[0].value

    def controls(self, slopes: Array) -> Array:
        return self._controls_of(*self._best_for(slopes))

    def controls_near(self, frame: Array, nodes: Any) -> Array:
        return self._controls_of(*self._best_for(self.slopes_of(frame), nodes))

    def running_cost(self, controls: Array) -> Array:
        count, (nodes, shares, velocities) = controls.shape[1], self._split(controls)
        costs = shares * self.lagrangian.value(velocities - self.drift(count)[:, nodes])
        pressed = (self._row_prices(count) * controls).sum(axis=0)
        return self.terrain(count) * _totals(nodes, costs, count) + pressed

    def restrict(self, controls: Array) -> Array:
        count, (nodes, shares, velocities) = controls.shape[1], self._split(controls)
        drift = self.drift(count)[:, nodes]
        velocities = interface.restrict(self.lagrangian, velocities - drift) + drift
        return self._joined(nodes, shares, velocities, count)

    def admissible(self, controls: Array) -> Array:
        return self.restrict(controls)  # the steps cover every velocity within the limit

    def hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        # In one orthant, G is the least of H(q) + drift·q over the q that are steeper that way.
        d, count = self.grid.ndim, slopes.shape[1]
        terrain, drift = self.terrain(count), self.drift(count)
        unit = interface.slope_unit(self.lagrangian, d, speed)
        gains, bound = slopes - self._row_prices(count), cp.Variable(count)
        constraints = []
        for k, signs in enumerate(self._signs):
            first, q = k * (d + 1), unit * cp.Variable((d, count))
            value, cones = self.lagrangian.hamiltonian_atom(q, speed=speed)
            value = cp.multiply(terrain, value + cp.sum(cp.multiply(drift, q), axis=0))
            steeper = cp.multiply(signs * terrain, q) - gains[first + 1 : first + d + 1]
            constraints += [*cones, steeper / unit >= 0]
            constraints.append((value + self.limit * gains[first]) / (speed * unit) <= bound)
        return Atom(speed * unit * bound, constraints)

    def action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        d, count = self.grid.ndim, mass.size
        masses, drift, total = flux[:: d + 1] / self.limit, self.drift(count), 0.0
        constraints = [flux / speed >= 0, cp.sum(masses, axis=0) == mass]
        for k, signs in enumerate(self._signs):
            first = k * (d + 1)
            momentum = cp.multiply(signs * np.ones(count), flux[first + 1 : first + d + 1])
            carried = cp.multiply(drift, cp.vstack([masses[k]] * d))
            value, cones = self.lagrangian.perspective_atom(
                masses[k], momentum - carried, speed=speed
            )
            total, constraints = total + value, constraints + cones
        pressed = cp.sum(cp.multiply(self._row_prices(count), flux), axis=0)
        return Atom(cp.multiply(self.terrain(count), total) + pressed, constraints)

    def local_form(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> LocalForm:
        return LocalForm(np.zeros(self.cells), 0.0, [])  # the speed limit has seen to it

    @cached_property
    def _signs(self) -> Array:
        return best_velocity.orthant_signs(self.grid.ndim)

    @cached_property
    def _faces_of_rows(self) -> Array:
        """Shape (c, 2d): a 1 for the face that each control crosses, and none for a share."""
        d = self.grid.ndim
        faces = np.arange(d) + d * (self.setting.direction * self._signs[..., 0] < 0)
        return np.pad(np.eye(2 * d)[faces], ((0, 0), (1, 0), (0, 0))).reshape(-1, 2 * d)

    def _row_prices(self, count: int) -> Array:
        return np.tile(self._faces_of_rows @ self.face_prices, count // self.grid.size)

    def _up_and_down(self, on_faces: Array) -> list[Array]:
        return np.split(on_faces, 2)[:: self.setting.direction]

    def _of_parts(self, slopes: Array) -> tuple[Array, Array]:
        """The slopes up and down each axis, which the first and the last part have."""
        return slopes[1 : self.grid.ndim + 1], slopes[-self.grid.ndim :]

    def _copy(self, **attributes: Any) -> "DiscreteOrthants":
        _ = self.face_prices, self.drifts, self._transposes  # cached first, to be shared
        same = object.__new__(type(self))
        vars(same).update(vars(self) | attributes)
        return same

    def _best_for(self, slopes: Array, nodes: Any = slice(None)) -> tuple[Choice, Array]:
        prices = np.tile(self.face_prices, slopes.shape[1] // self.grid.size)
        up, down = np.subtract(self._of_parts(slopes), self._up_and_down(prices))
        return self._best(up, down, nodes)

    def _best(self, up: Array, down: Array, nodes: Any = slice(None)) -> tuple[Choice, Array]:
        """On level ground, the choice among the candidates at those nodes, and their velocities."""
        terrain, drift = self.terrain(up.shape[1]), self.drift(up.shape[1])
        given = (up / terrain)[:, nodes], (down / terrain)[:, nodes], drift[:, nodes]
        if self._find_candidates:
            found = self._find_candidates(*given)
        elif form := interface.as_quadratic(self.lagrangian, self.grid.ndim):
            found = best_velocity.for_quadratic(form, self.limit, *given)
        else:
            found = best_velocity.for_any(self.lagrangian, self.limit, self.stiffness, *given)
        return best_velocity.choose(found.gains, self.blend), found.velocities

    def _controls_of(self, choice: Choice, velocities: Array) -> Array:
        chosen, nodes = np.nonzero(choice.shares)
        shares, count = choice.shares[chosen, nodes], len(choice.value)
        return self._joined(nodes, shares, velocities[chosen, :, nodes].T, count)

    def _split(self, controls: Array) -> tuple[Any, Array, Array]:
        """The node, share and velocity of each part that has mass. Every node has one."""
        parts = controls.reshape(len(self._signs), -1, controls.shape[1])
        weights = np.where(parts[:, 0] > _NO_SHARE * self.limit, parts[:, 0], 0.0)
        weights[0, ~weights.any(axis=0)] = self.limit
        orthants, nodes = np.nonzero(weights)
        own = weights[orthants, nodes]
        speeds = np.maximum(parts[orthants, 1:, nodes].T, 0) * (self.limit / own)
        return nodes, own / weights.sum(axis=0)[nodes], self._signs[orthants, :, 0].T * speeds

    def _joined(self, nodes: Any, shares: Array, velocities: Array, count: int) -> Array:
        """The inverse of `_split`. Parts that are in one orthant merge, which costs no more."""
        d = self.grid.ndim
        orthants = 2 ** np.arange(d) @ (velocities < 0)
        rows = (d + 1) * orthants + np.arange(d + 1)[:, None]
        entries = shares * np.vstack([np.full(len(nodes), self.limit), np.abs(velocities)])
        size = len(self._faces_of_rows) * count
        return _totals((rows * count + nodes).ravel(), entries.ravel(), size).reshape(-1, count)


def _totals(places: Any, values: Array, size: int) -> Array:
    return np.asarray(np.bincount(places, values, size), float)
