"""The two marches behind the sweep, in NumPy, for any Lagrangian with closed forms."""

import numpy as np

from ..._model.problem import Problem
from ..._results.certificate import march_back
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array


class Marches:
    """Past the clamp H continues linearly, so that any Φ[0] marches stably.

    `scheme` may be swapped for a rounded copy between marches.
    """

    def __init__(self, problem: Problem, scheme: HamiltonJacobi) -> None:
        self.problem, self.scheme = problem, scheme
        self.potential = np.empty((scheme.steps + 1, problem.grid.size))

    def controls(self, step: int) -> Array:
        slopes = self.scheme.slopes_of(self.potential[step])
        return self.scheme.admissible(self.scheme.controls(self._cut(slopes)))

    def forward(self, start: Array) -> None:
        """Fill `potential` from Φ[0] = `start`."""
        scheme, potential = self.scheme, self.potential
        potential[0] = start
        for i, frame in enumerate(potential[:-1]):
            slopes = scheme.slopes_of(frame)
            cut = self._cut(slopes)
            hamiltonian = scheme.hamiltonian(cut)
            if (beyond := slopes - cut).any():
                hamiltonian = hamiltonian + (scheme.controls(cut) * beyond).sum(axis=0)
            potential[i + 1] = frame + scheme.dt * (scheme.diffusion @ frame - hamiltonian)

    def backward(self) -> tuple[Array, Array]:
        """March the mass back from ν under `potential`: where it lands, and the frame after."""
        mass = later = self.problem.nu.ravel()
        for i in reversed(range(self.scheme.steps)):
            later, mass = mass, np.maximum(self.scheme.step_back(mass, self.controls(i) * mass), 0)
        return mass, later

    def path(self) -> tuple[Array, Array, float]:
        """The same march in full, as from `march_back`."""
        return march_back(self.problem, self.scheme, self.controls)

    def _cut(self, slopes: Array) -> Array:
        return np.clip(slopes, -self.scheme.clamp, self.scheme.clamp)
