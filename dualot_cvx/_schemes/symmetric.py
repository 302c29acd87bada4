"""Upwind for an L that is symmetric in each coordinate, which needs only one value of H."""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._lagrangians import interface
from .._lagrangians.cone_form import Atom
from .._support.checks import Array
from .hamilton_jacobi import LocalForm, Stencil
from .one_sided import OneSided


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteUpwind(OneSided):
    """For a symmetric L. Its slopes are (a, −b), and its controls the speeds across the faces."""

    marched = True
    stencil = Stencil(epsilon=None)

    @property
    def slopes(self) -> sp.csr_array:
        return self.face_slopes

    def on_faces(self, flux: Array) -> Array:
        return flux

    def changed_to(self, flux: Array, on_faces: Array, mass: Array) -> Array:
        return on_faces

    def blur_of(self, frame: Array) -> Array:
        slopes = self.slopes_of(frame)
        behind, ahead = np.split(slopes, 2)
        centred = np.vstack([behind - ahead, ahead - behind]) / 2
        return np.abs(self.hamiltonian(centred) - self.hamiltonian(slopes))

    def arguments_of_h(self, slopes: Array) -> Array:
        return _sizes(np.maximum(slopes, 0))

    def level_hamiltonian(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian(_sizes(np.maximum(slopes, 0)))

    def level_controls(self, slopes: Array) -> Array:
        rising = np.maximum(slopes, 0)
        sizes = _sizes(rising)
        return _resized(rising, sizes, self.lagrangian.hamiltonian_gradient(sizes))

    def level_cost(self, controls: Array) -> Array:
        return self.lagrangian.value(_sizes(controls))

    def restrict(self, controls: Array) -> Array:
        controls = np.maximum(controls, 0)
        sizes = _sizes(controls)
        return _resized(controls, sizes, interface.restrict(self.lagrangian, sizes))

    def admissible(self, controls: Array) -> Array:
        controls = self.restrict(controls)
        frames = controls.reshape(len(controls), -1, self.grid.size)
        rates = self.dt / np.tile(self.differences.spacing, (2, 1))
        leaving = (frames * rates[:, None]).sum(axis=0) / self._undiffused
        return controls / np.maximum(leaving.ravel(), 1.0)

    @cached_property
    def _undiffused(self) -> Array:
        """The share of each node's mass that the diffusion leaves there in a step."""
        return np.maximum(1 + self.dt * self.diffusion.diagonal(), 1e-12)

    def level_hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        unit = interface.slope_unit(self.lagrangian, self.grid.ndim, speed)
        rising = cp.Variable(slopes.shape)
        sizes, cones = self._size_atom(rising)
        value, constraints = self.lagrangian.hamiltonian_atom(unit * sizes, speed=speed)
        return Atom(value, [rising >= slopes / unit, *cones, *constraints])

    def level_action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        sizes, cones = self._size_atom(flux / speed)
        value, constraints = self.lagrangian.perspective_atom(mass, speed * sizes, speed=speed)
        return Atom(value, [flux / speed >= 0, *cones, *constraints])

    def local_form(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> LocalForm:
        # Fluxes are non-negative and leave only occupied cells as it is.
        return LocalForm(np.zeros(self.cells), 0.0, [cp.sum(flux, axis=0) / fastest <= mass])

    def _size_atom(self, pairs: cp.Expression) -> Atom:
        """Bounds on `_sizes`, which are tight since a symmetric convex function grows with them."""
        if interface.is_radial(self.lagrangian):  # it sees only the length, which the pairs share
            return Atom(pairs, [])
        sizes = cp.Variable((pairs.shape[0] // 2, pairs.shape[1]))
        columns = cp.reshape(pairs, (2, -1), order="C")
        return Atom(sizes, [cp.SOC(cp.reshape(sizes, -1, order="C"), columns, axis=0)])


def _sizes(pairs: Array) -> Array:
    """The length of the pair of components on each axis."""
    up, down = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
    return np.sqrt(up * up + down * down)


def _resized(pairs: Array, sizes: Array, new_sizes: Array) -> Array:
    ratio = new_sizes / np.where(sizes > 0, sizes, 1.0)
    return pairs * np.concatenate([ratio, ratio])
