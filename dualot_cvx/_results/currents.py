"""How fast the mass of a path crosses the faces of each cell."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from .._geometry.differences import Differences
from .._model.problem import Problem, direction_of, model_of
from .._schemes.base import StepFlux, crossing
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .._support.errors import UnsavedCode
from .frames import Path

_FAINT = 1e-6  # of the fullest cell: in one that holds less, the drift outweighs the mass's flux
_SCARCE = 100  # times that; a fuller cell has a velocity of its own
_REACH = 3  # cells, past which a monotone step takes no point


class Current(NamedTuple):
    """The fluxes of one step, which change each cell's mass evenly in time."""

    fluxes: Array  # mass × cells per step at the lower and upper faces, shape (2, d, n)
    masses: Array  # before and after

    def reversed(self) -> "Current":
        """The same step, with time running backward."""
        return Current(-self.fluxes, self.masses[::-1].copy())


class Currents:
    """A velocity is a face's flux over its cell's mass, so it includes a scheme's diffusion."""

    def __init__(
        self, problem: Problem, path: Callable[[str], Path], carried: Callable[[int], Array]
    ) -> None:
        self._problem, self._path, self._carried = problem, path, carried
        self._nodes = Differences(problem.grid, getattr(problem.scheme, "cosine_floor", None))
        try:
            scheme = model_of(problem).scheme
        except UnsavedCode:
            scheme = None
        self._marched = scheme if isinstance(scheme, HamiltonJacobi) else None

    def at(self, step: int, cells: NDArray[np.intp]) -> Current:
        """For points that start the step in `cells`. A closed face has no flux."""
        problem, nodes, direction = self._problem, self._nodes, direction_of(self._problem)
        frames, mass = self._path("mass"), np.maximum(self._carried(step).ravel(), 0)
        momentum = self._path("momentum")[step].reshape(nodes.here.shape)
        ends = np.maximum([frames[step].ravel(), frames[step + 1].ravel()], 0)
        faint = _FAINT * ends.mean(axis=0).max() or 1.0
        if self._marched is None:
            drift, both_ways = self._nearest_drift(mass, momentum, faint), 0.0
        else:
            scarce = mass < _SCARCE * faint
            drift, both_ways = self._potentials_drift(self._marched, step, cells, scarce)
            drift = np.where(scarce, drift, momentum / np.maximum(mass, faint))
        mass, momentum = mass + faint, momentum + faint * drift
        moved = StepFlux(
            mass=mass,
            forth=np.maximum(momentum, 0) + mass * both_ways,
            back=np.maximum(-momentum, 0) + mass * both_ways,
            direction=direction,
        )
        upper = crossing(problem.scheme, nodes, moved) * (nodes.ahead != nodes.here)
        if problem.diffusion:
            back, forth = np.split(problem.diffusion * nodes.diffusion_rates * mass, 2)
            upper += nodes.spacing * (forth - nodes.from_ahead(back))
        lower = np.take_along_axis(upper, nodes.behind, axis=1) * (nodes.behind != nodes.here)
        return Current(np.array([lower, upper]) / (problem.steps * nodes.spacing), ends + faint)

    def _potentials_drift(
        self, scheme: HamiltonJacobi, step: int, cells: NDArray[np.intp], scarce: NDArray[np.bool_]
    ) -> Array:
        """Near `cells`, the velocity that Φ calls for, and the speeds that cancel in it.

        They are taken only where mass is `scarce`, or may leave both ways from a peak of Φ.
        """
        nodes, near = self._nodes, np.zeros(scheme.grid.size, bool)
        near[cells] = True
        for _ in range(_REACH):  # ∇H may be slow, so it is not taken everywhere
            near = near | near[nodes.ahead].any(axis=0) | near[nodes.behind].any(axis=0)
        backward = scheme.setting.direction < 0
        potential = scheme.setting.direction * self._path("potential")[step + backward].ravel()
        peaks = (potential > potential[nodes.ahead]) & (potential > potential[nodes.behind])
        near &= scarce | peaks.any(axis=0)
        if not near.any():
            return np.zeros((2, *nodes.here.shape))
        controls = scheme.at(scheme.steps - 1 - step if backward else step).controls_near(
            potential, near
        )
        found = np.zeros((2, *nodes.here.shape))
        found[0][:, near], found[1][:, near] = scheme.net(controls), scheme.both_ways(controls)
        return found

    def _nearest_drift(self, mass: Array, momentum: Array, faint: float) -> Array:
        """The velocity of the nearest mass, for when nothing turns Φ into one."""
        grid, empty = self._problem.grid, mass < faint
        index = distance_transform_edt(
            empty.reshape(grid.shape), grid.spacing, return_distances=False, return_indices=True
        )
        nearest = np.ravel_multi_index(index, grid.shape).ravel()
        return momentum[:, nearest] / np.maximum(mass[nearest], faint)
