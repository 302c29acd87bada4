"""A scheme as the user names it, and as it stands on one grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._geometry import sphere
from .._geometry.differences import Differences
from .._geometry.grid import Grid
from .._lagrangians import interface
from .._lagrangians.base import Lagrangian
from .._lagrangians.cone_form import Atom
from .._lagrangians.survey import survey
from .._support.checks import Array

SCHEMES: dict[str, type["Scheme"]] = {}
FIRST_SPANS = 16  # over which a drift is averaged, before the steps are known


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """What a scheme is asked to discretize."""

    differences: Differences
    lagrangian: Lagrangian
    steps: int | None = None
    slope: float | None = None  # replaces the steepest slope that free transport can need
    speed: float | None = None  # the speed limit, for a model whose slopes the clamp cannot bound
    terrain: Array | None = None  # flattened
    direction: int = 1  # −1 if the scheme's time runs against the user's
    # The mean drift over equal spans of the user's time, of shape (spans, d, n or 1). One that
    # changes with time is a function of the number of spans, until the steps are known.
    drift: Array | Callable[[int], Array] | None = None
    diffusion: float = 0.0

    @property
    def grid(self) -> Grid:
        return self.differences.grid

    @cached_property
    def fastest_drift(self) -> float:
        drift = self.drift(FIRST_SPANS) if callable(self.drift) else self.drift
        return 0.0 if drift is None else float(np.linalg.norm(drift, axis=1).max())

    @property
    def free_speed(self) -> float:
        """About how far the drift and the diffusion take mass in unit time."""
        return self.fastest_drift + math.sqrt(self.diffusion)


class StepFlux(NamedTuple):
    """What one step moves, at the nodes and in the user's time."""

    mass: Array  # positive
    forth: Array  # momentum up each axis, shape (d, n)
    back: Array  # and down it
    direction: int


class Scheme:
    """The settings of a discretization."""

    name: ClassVar[str]
    _takes_any_motion: ClassVar[bool] = False  # a drift, a diffusion and the sphere

    def __init_subclass__(cls) -> None:
        if "name" in cls.__dict__:
            SCHEMES[cls.name] = cls

    def _discretize(self, setting: Setting) -> "Discretization":
        raise NotImplementedError

    def _with_limits(self, clamp: float | None, speed: float | None) -> "Scheme":
        kind: Any = type(self)
        return kind(clamp=clamp, speed=speed)

    def _carrier(self, earlier: Callable[[], Array], later: Callable[[], Array]) -> Array:
        return later()

    def _crossing(self, nodes: Differences, step: StepFlux) -> Array:
        # The face's velocity times the harmonic mean mass, so that none leaves an empty cell.
        net, here, ahead = step.forth - step.back, step.mass, step.mass[nodes.ahead]
        share = here / (here + ahead)
        return (net + np.take_along_axis(net, nodes.ahead, axis=1)) * 2 * share * (1 - share)


@dataclass(frozen=True, eq=False, kw_only=True)
class Discretization:
    setting: Setting
    scheme: Scheme  # with every default filled in
    lagrangian: Lagrangian  # the user's, or the same with a speed limit
    steps: int
    steepest: float  # the largest slope that an optimal potential needs
    clamp: float = math.inf
    speed: float | None = None  # the stated limit on |v|
    flow_time: ClassVar[float] = 0.0  # when within a step the paper's errors sample the flow

    @property
    def grid(self) -> Grid:
        return self.setting.grid

    @property
    def differences(self) -> Differences:
        return self.setting.differences

    @property
    def dt(self) -> float:
        return 1 / self.steps

    @property
    def cells(self) -> int:
        """The size of the problem: time steps × nodes."""
        return self.steps * self.grid.size

    def terrain(self, count: int) -> Array:
        """What multiplies L at each of `count` nodes, which are whole frames end to end."""
        terrain = self.setting.terrain
        return np.ones(count) if terrain is None else np.tile(terrain, count // len(terrain))

    @property
    def flux_shape(self) -> tuple[int, ...]:
        """Of the primal's m."""
        raise NotImplementedError

    def running_cost(self, controls: Array) -> Array:
        """What a unit of mass pays in unit time, for controls of shape (c, whole frames)."""
        return self.terrain(controls.shape[1]) * self.level_cost(controls)

    @cached_property
    def least_running_cost(self) -> float:
        """min L, which is −H(0)."""
        rest, grid = np.zeros((self.grid.ndim, 1)), self.grid
        if survey(self.setting.lagrangian, sphere.sides(grid), grid.periodic).symmetric:
            return float(self.lagrangian.value(rest)[0])
        return -float(self.lagrangian.hamiltonian(rest)[0])

    def level_cost(self, controls: Array) -> Array:
        """The same on level ground."""
        return self.lagrangian.value(controls)

    def action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        """mass × `running_cost`(flux / mass) for CVXPY. `speed` only scales the cones."""
        level = self.level_action_atom(mass, flux, speed)
        return Atom(cp.multiply(self.terrain(mass.size), level.value), level.constraints)

    def level_action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.perspective_atom(mass, flux, speed=speed)

    def restrict(self, controls: Array) -> Array:
        """Nearby controls whose running cost is finite."""
        return interface.restrict(self.lagrangian, controls)

    def net(self, flux: Array) -> Array:
        """The d components of momentum. This also takes a CVXPY expression."""
        return flux

    def potential_from(self, multipliers: Array) -> Array:
        """Φ at whole steps, from the multipliers of the primal's equations."""
        return multipliers

    def each_step(self, stacked: sp.csr_array, frames: sp.sparray) -> sp.csr_array:
        """Apply each component of a spatial operator to the frames that `frames` picks."""
        n = self.grid.size
        parts = [stacked[start : start + n] for start in range(0, stacked.shape[0], n)]
        return sp.vstack([sp.kron(frames, part, format="csr") for part in parts], format="csr")


def discretize(scheme: Scheme | str, setting: Setting) -> Discretization:
    """The scheme on one grid, with its defaults filled in."""
    scheme = as_scheme(scheme)
    if (setting.drift is not None or setting.diffusion) and not takes_any_motion(scheme):
        raise ValueError(
            f"scheme {scheme.name!r} takes no drift or diffusion. Use scheme='upwind'."
        )
    return scheme._discretize(setting)


def takes_any_motion(scheme: Scheme) -> bool:
    """Whether it takes a drift, a diffusion and a grid on the sphere."""
    return scheme._takes_any_motion


def with_limits(scheme: Scheme, clamp: float | None, speed: float | None) -> Scheme:
    """A monotone scheme of the same kind, whose other settings are left to follow from these."""
    return scheme._with_limits(clamp, speed)


def carrier(scheme: Scheme, earlier: Callable[[], Array], later: Callable[[], Array]) -> Array:
    """The masses that the momentum between two frames moves. It reads only what it needs."""
    return scheme._carrier(earlier, later)


def crossing(scheme: Scheme, nodes: Differences, step: StepFlux) -> Array:
    """The whole flux of mass through the face ahead of each node, if it is open."""
    return scheme._crossing(nodes, step)


def as_scheme(scheme: Scheme | str) -> Scheme:
    if isinstance(scheme, Scheme):
        return scheme
    if isinstance(scheme, str) and scheme.lower() in SCHEMES:
        return SCHEMES[scheme.lower()]()
    error = ValueError if isinstance(scheme, str) else TypeError
    raise error(
        f"scheme {scheme!r} is unknown. Choose from {', '.join(map(repr, sorted(SCHEMES)))}, "
        "or pass an instance such as Viscosity(epsilon=0.01)."
    )
