"""The dual of each flow of a model, scaled for a solver and added up."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from .._model.flow import Flow
from .._model.model import Model
from .._model.terms.base import DualUnknowns, total
from .._schemes.hamilton_jacobi import HamiltonJacobi
from . import definitions, locality
from .cones import Cones
from .statement import Estimate, Statement, read_prices, value_of
from .units import Units


def state_dual(model: Model, units: Units, potentials: list[Any], modelled: bool) -> Statement:
    """If `modelled`, users have added terms."""
    scheme, n = model.scheme, model.scheme.grid.size
    # The centre is the multiplier of a constraint below, and so has no part in the objective.
    flows = model.through(np.zeros(n)) if model.inward else model.flows
    parts = [
        _FlowDual(flow, units, potentials[k], modelled, clamped=k not in model.outward)
        for k, flow in enumerate(flows)
    ]
    constraints = [constraint for part in parts for constraint in part.constraints]
    for k, flow in enumerate(model.flows):
        if len(flow.pinned) and k not in model.outward:
            constraints.append(potentials[k][flow.pinned] / units.potential == 0)
    if model.inward:
        constraints += _at_the_centre(model, potentials, units)
    unit = units.cost / scheme.cells / len(flows)  # which makes the multipliers densities
    return Statement(
        objective_unit=model.total * unit,
        cost=model.total * sum(part.flow.weight * part.objective for part in parts),
        constraints=constraints,
        estimates=lambda: [part.estimate(unit / part.flow.weight) for part in parts],
        cone_error=lambda: sum(part.flow.weight * part.cone_error() for part in parts),
    )


def _at_the_centre(model: Model, potentials: list[Any], units: Units) -> list[cp.Constraint]:
    """The prices on the centre cancel. The outward clamps bound Φ[0] less any common function."""
    scheme, n, flows = model.scheme, model.scheme.grid.size, model.flows
    arriving = sum(flows[k].weight * potentials[k][-n:] for k in range(model.inward))
    leaving = sum(flows[k].weight * potentials[k][:n] for k in model.outward)
    common = units.potential * cp.Variable(n)
    constraints = [(arriving - leaving) / units.potential == 0, common[flows[-1].pinned] == 0]
    for k in model.outward:
        slopes = scheme.differences.forward @ (potentials[k][:n] - common) / scheme.clamp
        constraints += [slopes <= 1, -slopes <= 1]
    return constraints


class _FlowDual:
    def __init__(
        self, flow: Flow, units: Units, potential: cp.Expression, modelled: bool, *, clamped: bool
    ) -> None:
        scheme, n = flow.scheme, flow.scheme.grid.size
        assert isinstance(scheme, HamiltonJacobi)
        self.flow, self._scheme, self._units, self._potential = flow, scheme, units, potential
        self._cones = Cones(scheme, units)
        unknowns = DualUnknowns(potential=potential, cost_unit=units.cost)
        self._additions = [term.dual(unknowns) for term in flow.terms]
        self._added = added = total(self._additions)
        mu, R = np.zeros(n) if flow.mu is None else flow.mu, flow.clamp if clamped else math.inf
        dual = definitions.dual(scheme, mu, flow.nu, R, potential, self._cones, added)

        # Where no mass can be, Φ would fall without end. Users' terms may put mass anywhere.
        idle = 1.0 * (locality.out_of_reach(flow) & (not modelled))
        slack = dual.hamilton_jacobi.expr
        self._hamilton_jacobi = cp.multiply((1 - idle) / units.cost, slack) <= idle
        self._clamp = [side.expr / R <= 0 for side in dual.clamp]
        self.objective = dual.objective
        self.constraints = [
            self._hamilton_jacobi,
            *self._clamp,
            *added.constraints,
            *self._cones.constraints,
        ]
        if flow.mu is None:  # any first frame is allowed, so Φ[0] may not exceed its price
            self.constraints.append((potential[:n] - added.first_price) / units.cost <= 0)

    def estimate(self, unit: float) -> Estimate:
        scheme, n = self._scheme, self._scheme.grid.size
        per_density = unit * scheme.steps / self._units.cost
        mass = per_density * self._hamilton_jacobi.dual_value.reshape(scheme.steps, n)
        flux = per_density * self._units.speed * self._cones.link.dual_value
        flux, potential = flux.reshape(-1, scheme.steps, n), self._potential.value.reshape(-1, n)
        clamp_flux = np.zeros(scheme.differences.here.size)
        if self._clamp:
            up, down = (side.dual_value for side in self._clamp)
            clamp_flux = (up - down) * unit / scheme.clamp
        return Estimate(
            potential=potential,
            mass=np.vstack([scheme.step_back(mass[0], flux[:, 0]), mass]),
            flux=flux,
            clamp_flux=clamp_flux,
            prices=read_prices(self.flow, self._additions, unit, potential[0]),
            added_cost=float(value_of(self._added.cost)),
            added_rows=value_of(self._added.rows),
        )

    def cone_error(self) -> float:
        return self._cones.hamiltonian_error(self._hamilton_jacobi.dual_value)
