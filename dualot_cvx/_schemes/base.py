"""A scheme as the user names it, and as it stands on one grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import scipy.sparse as sp

from .._geometry.differences import Differences
from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._support.checks import Array

SCHEMES: dict[str, type["Scheme"]] = {}


class Scheme:
    """The settings of a discretization."""

    name: ClassVar[str]
    _flow_time: ClassVar[float] = 0.0  # when within a step the paper's errors sample the flow

    def __init_subclass__(cls) -> None:
        if "name" in cls.__dict__:
            SCHEMES[cls.name] = cls

    def _discretize(
        self, grid: Grid, lagrangian: Lagrangian, steps: int | None, slope: float | None = None
    ) -> "Discretization":
        """Fill in the defaults. `slope` replaces the steepest slope that transport can need."""
        raise NotImplementedError

    def _carrier(self, mass: Array) -> Array:
        """The masses that the momentum of each step moves."""
        return mass[1:]


@dataclass(frozen=True, eq=False)
class Discretization:
    scheme: Scheme  # with every default filled in
    grid: Grid
    lagrangian: Lagrangian  # the user's, or the same with a speed limit
    steps: int
    steepest: float  # the largest slope that an optimal potential needs

    @property
    def dt(self) -> float:
        return 1 / self.steps

    @property
    def cells(self) -> int:
        """The size of the problem: time steps × nodes."""
        return self.steps * self.grid.size

    @cached_property
    def differences(self) -> Differences:
        return Differences(self.grid)

    def each_step(self, stacked: sp.csr_array, frames: sp.sparray) -> sp.csr_array:
        """Apply each component of a spatial operator to the frames that `frames` picks."""
        n = self.grid.size
        parts = [stacked[start : start + n] for start in range(0, stacked.shape[0], n)]
        return sp.vstack([sp.kron(frames, part, format="csr") for part in parts], format="csr")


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
