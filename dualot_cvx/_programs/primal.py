"""The primal of each flow of a model, scaled for a solver and added up."""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._model.flow import Flow
from .._model.model import Model
from .._model.terms.base import Addition, PrimalUnknowns, total
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.staggered import DiscreteStaggered
from . import definitions, locality
from .cones import Cones
from .statement import Estimate, Statement, read_prices, value_of
from .units import Units
from .unknowns import FlowVariables


def state_primal(
    model: Model, units: Units, variables: list[FlowVariables], modelled: bool
) -> Statement:
    """If `modelled`, users have added terms."""
    scheme, n, flows = model.scheme, model.scheme.grid.size, model.flows
    centre = cp.Variable(n, name="dualot_centre") / n
    parts = [
        _FlowPrimal(
            flow,
            mu=centre if k in model.outward else flow.mu,
            nu=centre if k < model.inward else flow.nu,
            units=units,
            variables=variables[k],
            local=modelled,
        )
        for k, flow in enumerate(flows)
    ]
    constraints = [constraint for part in parts for constraint in part.constraints]
    unit = units.primal_objective(scheme.cells) / len(flows)
    if model.inward:
        cancelling, *totals = _at_the_centre(model, centre, parts)
        constraints += [cancelling, *totals]

    def estimates() -> list[Estimate]:
        found = [part.estimate(unit / part.flow.weight) for part in parts]
        for k in model.outward:  # its clamp bounds Φ[0] less a function that all such flows share
            found[k].prices[0] = found[k].prices[0].copy()
            found[k].prices[0][_unpinned(flows[-1])] += 2 * n * unit * cancelling.dual_value
        return found

    return Statement(
        objective_unit=model.total * unit,
        cost=model.total * sum(part.flow.weight * part.objective for part in parts),
        constraints=constraints,
        estimates=estimates,
        cone_error=lambda: sum(part.flow.weight * part.cones.action_error() for part in parts),
    )


def _at_the_centre(model: Model, centre: Any, parts: list["_FlowPrimal"]) -> list[cp.Constraint]:
    """The outward clamp fluxes cancel on average, and each region has the measures' total."""
    nodes, n = model.scheme.differences, model.scheme.grid.size
    mean = sum(2 * model.flows[k].weight * parts[k].eta for k in model.outward)
    moved = -n * nodes.forward_transposed @ mean
    totals = enumerate(nodes.totals(model.flows[0].mu))
    return [
        moved[_unpinned(model.flows[-1])] == 0,
        *(n * cp.sum(centre[nodes.regions == region]) == n * mass for region, mass in totals),
    ]


def _unpinned(flow: Flow, frames: int = 1) -> Any:
    """The equations at the pinned nodes follow from the others."""
    return np.delete(np.arange(frames * flow.scheme.grid.size), flow.pinned)


class _FlowPrimal:
    def __init__(
        self, flow: Flow, *, mu: Any, nu: Any, units: Units, variables: FlowVariables, local: bool
    ) -> None:
        scheme, n, R = flow.scheme, flow.scheme.grid.size, flow.clamp
        # Under a speed limit no cell empties in one step, so there some clamp flux has to stay.
        if local and not scheme.speed:
            R = math.inf
            scheme = replace(scheme, lagrangian=scheme.setting.lagrangian)  # detours may be fast
        self.flow, self.cones, self._variables = flow, Cones(scheme, units), variables
        self._mu = variables.first / n if mu is None else mu
        self.eta: Any = np.zeros(scheme.differences.here.size)
        if math.isfinite(R):
            self.eta = units.cost / (R * n) * cp.Variable(self.eta.size)
        unknowns = PrimalUnknowns(
            **variables._asdict(),
            clamp_flux=self.eta if math.isfinite(R) else None,
            cost_unit=units.cost,
        )
        self._additions = [term.primal(unknowns) for term in flow.terms]
        self._added = added = total(self._additions)
        if mu is None:  # any first frame may stand in for μ
            mu, rows = np.zeros(n), definitions.ends(self._mu, np.zeros(n), scheme.steps)
            free = Addition(rows=rows, constraints=(variables.first >= 0,))
            self._added = added = total([added, free])
        self._given = mu

        rho, m = variables.density / scheme.cells, cp.vec(variables.flux, order="C") / scheme.cells
        fastest = locality.fastest_local(flow) if local else math.inf
        bounds = locality.density_bounds(flow, variables.density, fastest)
        if isinstance(scheme, DiscreteStaggered):
            primal = definitions.staggered(scheme, mu, nu, rho, m, self.cones, added)
            bounds.append(variables.density >= 0)
            for part in self.cones.flux if local else ():
                bounds += [side * part / fastest <= self.cones.density for side in (1, -1)]
        else:
            assert isinstance(scheme, HamiltonJacobi)
            if local:
                added = total([added, locality.local_motion(flow, scheme, unknowns)])
            primal = definitions.primal(scheme, mu, nu, R, (rho, m, self.eta), self.cones, added)
        self._kept = _unpinned(flow, scheme.steps + 1)
        self._continuity = n * primal.continuity.expr[self._kept] == 0
        self.objective = primal.objective
        self.constraints = [self._continuity, *self.cones.constraints, *added.constraints, *bounds]

    def estimate(self, unit: float) -> Estimate:
        scheme, n = self.flow.scheme, self.flow.scheme.grid.size
        first, density, _ = self._variables
        for variable in (first, density):  # or a logarithm of the mass would read as NaN
            variable.value = None if variable.value is None else np.maximum(variable.value, 0)
        multipliers = np.zeros((scheme.steps + 1) * n)
        multipliers[self._kept] = -n * unit * self._continuity.dual_value
        potential = scheme.potential_from(multipliers.reshape(-1, n))
        rows = value_of(self._added.rows) + np.zeros(len(multipliers))
        return Estimate(
            potential=potential,
            mass=np.vstack([value_of(self._given) - rows[:n], density.value.reshape(-1, n) / n]),
            flux=self.cones.flux.value.reshape(-1, scheme.steps, n) / n,
            clamp_flux=value_of(self.eta),
            prices=read_prices(self.flow, self._additions, unit, potential[0]),
            added_cost=float(value_of(self._added.cost)),
            added_rows=rows,
        )
