"""The convex functions of the two programs, in cones whose numbers are near 1."""

import math

import cvxpy as cp
import numpy as np

from .._lagrangians.cone_form import Atom
from .._schemes.base import Discretization
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .units import Units

_OCCUPIED = 1e-4  # the density below which a solver's velocities and slopes are noise


class Cones:
    """Each function returns an expression, which is right wherever `constraints` hold.

    It serves one flow of one program, and keeps what that was called with, to be read later.
    """

    def __init__(self, scheme: Discretization, units: Units) -> None:
        self.scheme, self._units = scheme, units
        self.constraints: list[cp.Constraint] = []

    def hamiltonian(self, slopes: cp.Expression) -> cp.Expression:
        scheme, units = self.scheme, self._units
        assert isinstance(scheme, HamiltonJacobi)
        # The slopes get a variable of their own, because the multiplier of that link is the flux.
        self._slopes = units.slope * cp.Variable(scheme.flux_shape, name="dualot_slopes")
        self.link = (slopes - cp.vec(self._slopes, order="C")) / units.slope == 0
        self.constraints.append(self.link)
        return self._kept(scheme.hamiltonian_atom(self._slopes, units.speed))

    def action(self, rho: cp.Expression, m: cp.Expression) -> cp.Expression:
        """ρ·L(m/ρ) at each cell. It is homogeneous, so the cones may hold densities."""
        cells = self.scheme.cells
        self.density, self.flux = cells * rho, cp.reshape(cells * m, (-1, cells), order="C")
        atom = self.scheme.action_atom(self.density, self.flux, self._units.speed)
        return self._kept(atom) / cells

    def norm1(self, costs: cp.Expression) -> cp.Expression:
        unit = self._units.cost / self.scheme.grid.size
        return unit * cp.norm1(costs / unit)

    def hamiltonian_error(self, density: Array) -> float:
        """After a solve, what the cones overstate H by, summed over this density."""
        assert isinstance(self.scheme, HamiltonJacobi)
        occupied = density > _OCCUPIED
        exact = self.scheme.hamiltonian(np.where(occupied, self._slopes.value, 0.0))
        surplus = (self._value.value - exact)[occupied]
        return float(density[occupied] @ surplus / density.size) if occupied.any() else math.inf

    def action_error(self) -> float:
        """The true action less that in cones, whose exponent may be rounded or bound be slack."""
        scheme, density = self.scheme, self.density.value
        occupied = density > _OCCUPIED
        controls = np.divide(self.flux.value, density, np.zeros(self.flux.shape), where=occupied)
        with np.errstate(over="ignore"):
            exact = density * scheme.running_cost(scheme.restrict(controls))
        surplus = (exact - self._value.value)[occupied]
        return float(surplus.sum() / density.size) if occupied.any() else math.inf

    def _kept(self, atom: Atom) -> cp.Expression:
        self.constraints += atom.constraints
        self._value = atom.value
        return atom.value
