"""What the loop, the keepers and the curvature ask of an objective, be it one problem or many."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import scipy.sparse as sp

from ..._marches.marches import Return
from ..._model.model import Model
from ..._programs.units import Units
from ..._results.frames import Recipe
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from .tabulation import Losses

_BACKTRACKS = 25


class Faces(Protocol):
    """Takes the head of a point to the slopes that the clamp bounds."""

    @property
    def forward(self) -> sp.csr_array: ...

    @property
    def forward_transposed(self) -> sp.csc_array: ...


class Scales(Protocol):
    """Typical sizes, from which a keeper sets its toll."""

    units: Units
    softness: Any  # for all faces, or for each


class Marched(Protocol):
    """One pair of marches, as the models of curvature see it."""

    model: Model
    scheme: HamiltonJacobi
    units: Units
    recipe: Recipe
    back: Return

    @property
    def start(self) -> Array: ...


class Objective(Protocol):
    """A concave function of a point, and the best bounds that it has given."""

    model: Model
    scheme: HamiltonJacobi
    faces: Faces
    point: Array
    gradient: Array
    value: float
    likely_value: float
    excess: float
    units: Units
    losses: Losses
    residual: float
    spent: bool  # whether no table can close the gap any further
    thorough: bool  # whether closing a path may take a factorisation
    clamp_flux: Array  # where the last keeper left it

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...

    @property
    def error(self) -> float: ...

    @property
    def prospect(self) -> float:
        """The share of that which a dearer closing of the path should leave."""

    @property
    def start(self) -> Array: ...

    @property
    def tabulated(self) -> bool: ...

    def sharpened(self) -> bool: ...

    def free(self, gradient: Array) -> Any: ...

    def within_bounds(self, point: Array) -> Array: ...

    def value_at(self, point: Array) -> float: ...

    def move_to(self, point: Array) -> None: ...

    def lifted(self) -> bool: ...

    def round_off(self, excess: float) -> None: ...

    def advance(
        self, step: Array, rise: float, length: float, toll: Callable[[Array], float]
    ) -> float: ...

    def update_bounds(self, clamp_flux_guesses: Sequence[Array]) -> None: ...

    def measure_losses(self) -> None: ...

    def confirm(self) -> None: ...


def table_is_to_blame(dual: Objective, tol: float) -> bool:
    """Whether little but the error of a table for H holds the gap open."""
    allowed, loss = tol * max(abs(dual.value), dual.model.negligible_cost), dual.losses
    settled = dual.residual + loss.total - loss.table < max(0.5 * allowed, 0.3 * loss.table)
    return dual.error > tol and loss.table > 0.4 * allowed and settled


def line_search(
    dual: Objective, step: Array, rise: float, length: float, toll: Callable[[Array], float]
) -> float:
    """Shorten the step until the value less `toll` rises, and move there; 0 if it never does."""
    for _ in range(_BACKTRACKS if rise > 0 else 0):
        unbounded = dual.point + (change := length * step)
        trial = dual.within_bounds(unbounded)
        change = change if trial is unbounded else trial - dual.point
        gain = dual.value_at(trial) - dual.value - toll(change)
        if gain >= 1e-4 * length * rise - 1e-14 * abs(dual.value):
            dual.move_to(trial)
            return length
        peak = length * rise / (2 * (length * rise - gain))  # of the parabola through both ends
        length *= min(peak, 0.6) if peak > 0.1 else 0.1
    return 0.0
