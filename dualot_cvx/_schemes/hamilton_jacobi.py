"""What the schemes for the Hamilton–Jacobi equation share.

One step is S(Φ) = Φ + Δt·(diffusion·Φ − G(slopes·Φ)). The numerical Hamiltonian G is convex in
the c slopes at a node. Its gradient gives c *controls*, and mass times control is a *flux*.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._lagrangians import interface
from .._lagrangians.cone_form import Atom
from .._support.checks import Array
from .._support.declared import Declaring
from .base import Discretization


class LocalForm(NamedTuple):
    """What the primal gains so that no flux leaves an empty cell."""

    diffusion: cp.Expression  # added to diffusion·mass at each step
    cost: cp.Expression  # added to the sum of the action over all cells
    constraints: list[cp.Constraint]


class Stencil(NamedTuple):
    epsilon: float | None  # the viscosity beside centred slopes, or None for upwind slopes
    orthants: bool = False  # whether those go into the best of the orthants, and not into one H


@dataclass(frozen=True, eq=False, kw_only=True)
class HamiltonJacobi(Discretization, Declaring):
    """Numeric methods take and give arrays with the c components along the first axis.

    A subclass states G on level ground. Under a terrain w, this class makes it w·G(slopes/w).
    `level_cost` is its Legendre transform.

    Both programs take any subclass. Two things it gets only if its own class declares them:
    `marched`, that `monotone` can be believed of its own step, gives the certificate and the sweep;
    `stencil`, that its step is exactly one of the three that the kernels compute, gives those.
    """

    unless_declared: ClassVar[dict[str, Any]] = {"marched": False, "stencil": None}
    marched: ClassVar[bool] = False
    has_kinks: ClassVar[bool] = False  # in G, even where H has none: see `blended`

    speeds: Array  # the largest |∂H/∂w_k| that the clamp or the speed limit allows
    monotone: bool

    @property
    def slopes(self) -> sp.csr_array:
        """Shape (c·n, n)."""
        raise NotImplementedError

    @property
    def diffusion(self) -> sp.csr_array:
        """The linear part of the step, of shape (n, n). Its rows sum to 0."""
        raise NotImplementedError

    @property
    def stencil(self) -> Stencil | None:
        """How the compiled marches take this scheme, if they can."""
        return None

    @property
    def has_formula(self) -> bool:
        """Whether the kernels compute its H with no table."""
        return interface.as_power(self.lagrangian) is not None

    @property
    def controls_are_exact(self) -> bool:
        """Whether `controls` attain G, so that a step costs just what Φ gains in it."""
        return True

    @property
    def keeps_mass_at_rest(self) -> bool:
        """Whether mass with no flux stays where it is, and pays no more than min L."""
        return not self.diffusion.nnz

    def at(self, step: int) -> "HamiltonJacobi":
        """The scheme for one step. Given a single frame, its methods otherwise take the first."""
        return self

    def blur(self, speed: float) -> tuple[float, bool]:
        """About the viscosity that mass feels at `speed`, and whether the slopes are centred."""
        raise NotImplementedError

    def bending(self) -> tuple[sp.csr_array, Callable[[Array], Array]]:
        """Slopes, and the gradient of G in them, from which to estimate its curvature."""
        return self.slopes, self.controls

    def arguments_of_h(self, slopes: Array) -> Array:
        """The point at which G reads H, or about which, for each column of `slopes`."""
        return slopes

    def level_hamiltonian(self, slopes: Array) -> Array:
        """G."""
        raise NotImplementedError

    def level_controls(self, slopes: Array) -> Array:
        """∇G."""
        raise NotImplementedError

    def both_ways(self, controls: Array) -> Array | float:
        """The speed along each axis that goes both up and down, and so cancels in `net`."""
        return 0.0

    def admissible(self, controls: Array) -> Array:
        """Nearby controls of finite cost, under which a step back keeps masses non-negative."""
        raise NotImplementedError

    def absorb(self, flux: Array, mass: Array, route: Array) -> Array:
        """A flux that also moves what `route` does across the faces, so far as `mass` can."""
        raise NotImplementedError

    def unabsorbed(self, route: Array, added_flux: Array) -> Array | float:
        """What `added_flux` leaves of `route`. With 0, a Poisson solve finds it, dearly."""
        return 0.0

    def level_hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        raise NotImplementedError

    def local_form(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> LocalForm:
        """How to do without the clamp flux, so that no mass skips a cell or beats `fastest`."""
        raise NotImplementedError

    @property
    def components(self) -> int:
        return self.slopes.shape[0] // self.grid.size

    @property
    def flux_shape(self) -> tuple[int, ...]:
        return self.components, self.cells

    @property
    def cut(self) -> float:
        """The slope past which H may be too fast for the steps."""
        return math.inf if self.speed else self.clamp

    def hamiltonian(self, slopes: Array) -> Array:
        if self.setting.terrain is None:
            return self.level_hamiltonian(slopes)
        w = self.terrain(slopes.shape[1])
        return w * self.level_hamiltonian(slopes / w)

    def controls(self, slopes: Array) -> Array:
        level = self.setting.terrain is None
        return self.level_controls(slopes if level else slopes / self.terrain(slopes.shape[1]))

    def controls_near(self, frame: Array, nodes: NDArray[np.bool_]) -> Array:
        """Those that Φ calls for at some of the nodes."""
        slopes = np.clip(self.slopes_of(frame)[:, nodes], -self.cut, self.cut)
        return self.level_controls(slopes / self.terrain(len(frame))[nodes])

    def action(self, controls: Array, mass: Array) -> float:
        """What one step costs."""
        return self.dt * float(mass @ self.running_cost(controls))

    def hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        w = self.terrain(slopes.shape[1])
        level = self.level_hamiltonian_atom(cp.multiply(np.ones(slopes.shape) / w, slopes), speed)
        return Atom(cp.multiply(w, level.value), level.constraints)

    def rounded(self, rounding: float) -> "HamiltonJacobi":
        """The same scheme, for an H that may be smoother and up to `rounding` lower."""
        steepest = 1.0 if self.setting.terrain is None else self.setting.terrain.max()
        lagrangian = interface.rounded(self.lagrangian, rounding / steepest, self.grid.ndim)
        return self if lagrangian is self.lagrangian else replace(self, lagrangian=lagrangian)

    def blended(self, width: float) -> "HamiltonJacobi":
        """The same scheme with any kinks of its own rounded, which raises G by up to `width`."""
        return self

    def excess(self, frame: Array) -> Array | float:
        """At each node, how far such a G lies above what its controls gain."""
        return 0.0

    def with_h_of(self, other: "HamiltonJacobi") -> "HamiltonJacobi":
        """With the approximations of a scheme that may run the other way in time."""
        same = other.lagrangian is self.lagrangian
        return self if same else replace(self, lagrangian=other.lagrangian)

    def slopes_of(self, frame: Array) -> Array:
        return (self.slopes @ frame).reshape(-1, self.grid.size)

    def step(self, frame: Array) -> Array:
        """The scheme S."""
        return frame + self.dt * (self.diffusion @ frame - self.hamiltonian(self.slopes_of(frame)))

    def step_back(self, mass: Array, flux: Array) -> Array:
        """The frame before `mass`, by the discrete continuity equation."""
        diffusion, slopes = self._transposes
        return mass + self.dt * (diffusion @ mass - slopes @ flux.ravel())

    @cached_property
    def _transposes(self) -> tuple[sp.csc_array, sp.csc_array]:
        return self.diffusion.T, self.slopes.T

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
