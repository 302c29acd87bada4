"""What the schemes for the Hamilton–Jacobi equation share.

One step is S(Φ) = Φ + Δt·(diffusion·Φ − G(slopes·Φ)). The numerical Hamiltonian G is convex in
the c slopes at a node. Its gradient gives c *controls*, and mass times control is a *flux*.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import scipy.sparse as sp

from .._lagrangians.cone_form import Atom
from .._support.checks import Array
from .base import Discretization


class Seal(NamedTuple):
    """Terms that the primal gains when users add their own."""

    diffusion: cp.Expression  # added to diffusion·mass at each step
    cost: cp.Expression  # added to the sum of the action over all cells
    constraints: list[cp.Constraint]


@dataclass(frozen=True, eq=False)
class HamiltonJacobi(Discretization):
    """Numeric methods take and give arrays with the c components along the first axis."""

    clamp: float
    speeds: Array  # the largest |∂H/∂w_k| that the clamp allows
    monotone: bool

    @property
    def slopes(self) -> sp.csr_array:
        """Shape (c·n, n)."""
        raise NotImplementedError

    @property
    def diffusion(self) -> sp.csr_array:
        """Symmetric, of shape (n, n)."""
        raise NotImplementedError

    def hamiltonian(self, slopes: Array) -> Array:
        """G."""
        raise NotImplementedError

    def controls(self, slopes: Array) -> Array:
        """∇G."""
        raise NotImplementedError

    def running_cost(self, controls: Array) -> Array:
        """The Legendre transform of G."""
        raise NotImplementedError

    def restrict(self, controls: Array) -> Array:
        """Nearby controls whose running cost is finite."""
        raise NotImplementedError

    def admissible(self, controls: Array) -> Array:
        """Nearby controls of finite cost, under which a step back keeps masses non-negative."""
        raise NotImplementedError

    def net(self, flux: Array) -> Array:
        """The d components of momentum. This also takes a CVXPY expression."""
        raise NotImplementedError

    def absorb(self, flux: Array, mass: Array, excess: Array) -> Array:
        """A flux whose step back lands about `excess` lower, so far as `mass` can carry it."""
        raise NotImplementedError

    def hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        raise NotImplementedError

    def action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        raise NotImplementedError

    def seal(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> Seal:
        """How to do without the clamp flux, so that no mass skips a cell or beats `fastest`."""
        raise NotImplementedError

    @property
    def components(self) -> int:
        return self.slopes.shape[0] // self.grid.size

    def rounded(self, excess: float) -> "HamiltonJacobi":
        """The same scheme, for an H that may be smoother and up to `excess` lower."""
        if (lagrangian := self.lagrangian._rounded(excess, self.grid.ndim)) is self.lagrangian:
            return self
        rounded = copy.copy(self)  # keeps the operators that are built
        object.__setattr__(rounded, "lagrangian", lagrangian)
        return rounded

    def slopes_of(self, frame: Array) -> Array:
        return (self.slopes @ frame).reshape(-1, self.grid.size)

    def step(self, frame: Array) -> Array:
        """The scheme S."""
        return frame + self.dt * (self.diffusion @ frame - self.hamiltonian(self.slopes_of(frame)))

    def step_back(self, mass: Array, flux: Array) -> Array:
        """The frame before `mass`, by the discrete continuity equation."""
        return mass + self.dt * (self.diffusion @ mass - self._slopes_transposed @ flux.ravel())

    @cached_property
    def _slopes_transposed(self) -> sp.csr_array:
        return sp.csr_array(self.slopes.T)

    def operators(self) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
        """The paper's A_t, A_x and A_R, on Φ flattened in C order; A_x stacks its components."""
        n = self.grid.size
        now, later = (sp.eye_array(self.steps, self.steps + 1, k=k) for k in (0, 1))
        A_t = sp.kron((later - now) / self.dt, sp.eye_array(n)) - sp.kron(now, self.diffusion)
        A_x = self.each_step(self.slopes, now)
        A_R = sp.kron(sp.eye_array(1, self.steps + 1), self.differences.forward, format="csr")
        for operator in (A_t, A_x, A_R):
            operator.eliminate_zeros()
        return sp.csr_array(A_t), A_x, A_R
