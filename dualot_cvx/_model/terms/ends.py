"""The paper's terms: μ at the start, ν at the end, and the clamp."""

import cvxpy as cp
import numpy as np

from ..._schemes.base import Discretization
from ..._support.checks import Array
from .base import Charge, Field, Flow, Share, Term

_LEASH = 2.0  # cells that η may carry mass when sealed; more would cheapen detours, fewer block


class Start(Term, Charge):
    """The first frame is μ. Its price is Φ[0]."""

    def __init__(self, scheme: Discretization, mu: Array) -> None:
        super().__init__(scheme)
        self.mu, self.charges = mu, (self,)

    def primal(self, flow: Flow) -> Share:
        return Share(rows=self.placed(-self.n * self.mu, 0, self.steps + 1), prices=(first_frame,))

    def dual(self, field: Field) -> Share:
        return Share(value=-field.potential[: self.n] @ self.mu, prices=(first_frame,))

    def gain(self, price: Array) -> float:
        return -float(price @ self.mu)

    def wanted(self, price: Array) -> Array:
        return self.mu

    def targets(self, arrived: Array, price: Array) -> list[Array]:
        return [self.mu]


class End(Term):
    """The last frame is ν."""

    def __init__(self, scheme: Discretization, nu: Array) -> None:
        super().__init__(scheme)
        self.last_frame = nu

    def primal(self, flow: Flow) -> Share:
        return Share(rows=self.placed(self.n * self.last_frame, self.steps, self.steps + 1))

    def dual(self, field: Field) -> Share:
        return Share(value=field.potential[-self.n :] @ self.last_frame)


class Clamp(Term):
    """|A_R Φ| ≤ R, which lets a flux η move mass in the first frame at the cost R‖η‖₁."""

    def __init__(self, scheme: Discretization) -> None:
        super().__init__(scheme)
        self.clamp, self.gradient = scheme.clamp, scheme.differences.forward

    def primal(self, flow: Flow) -> Share:
        priced = cp.Variable(self.gradient.shape[0])
        eta = flow.cost_unit / self.clamp * priced
        nodes, leash = self.scheme.differences, []
        if flow.sealed:
            moved = eta / (_LEASH * np.repeat(self.scheme.grid.spacing, self.n))
            sides = (moved, nodes.ahead), (-moved, nodes.here)
            leash = [mass <= flow.density[cells.ravel()] for mass, cells in sides]
        return Share(
            value=flow.cost_unit * cp.norm1(priced) / self.n,
            constraints=tuple(leash),
            rows=self.placed(-self.gradient.T @ eta, 0, self.steps + 1),
            clamp_fluxes=(lambda _: eta.value / self.n,),
        )

    def dual(self, field: Field) -> Share:
        slopes = self.gradient @ field.potential[: self.n] / self.clamp
        up, down = slopes <= 1, -slopes <= 1
        return Share(
            constraints=(up, down),
            clamp_fluxes=(lambda unit: (up.dual_value - down.dual_value) * unit / self.clamp,),
        )


def first_frame(unit: float, start: Array) -> Array:
    return start
