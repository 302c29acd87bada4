"""A definition as a solver gets it: scaled, perhaps sealed, and with a way to read its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._model.model import Model
from .._model.terms.base import Field, Flow, Share, add
from .._model.terms.ends import Clamp
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.staggered import DiscreteStaggered
from .._support.checks import Array
from . import definitions, reach
from .units import Units

_OCCUPIED = 1e-4  # the density below which a solver's velocities and slopes are noise
_FASTEST_SEALED = 20.0  # lengths of the domain; without it a blocked model looks merely dear


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A solver's raw answer, in the model's units and time, with frames flattened."""

    potential: Array  # shape (steps + 1, n)
    mass: Array  # shape (steps + 1, n)
    flux: Array  # shape (c, steps, n)
    momentum: Array  # shape (d, steps, n)
    clamp_flux: Array  # shape (d·n,)
    prices: list[Array]  # for each of the model's charges
    terms_value: float
    terms_rows: Array


@dataclass(frozen=True, kw_only=True)
class Statement:
    """One program in one set of units. Its costs and expressions are in those of `Solution`."""

    maximise: bool
    units: Units
    objective_unit: float  # the solver sees cost / objective_unit
    cost: cp.Expression
    constraints: list[cp.Constraint]
    expressions: dict[str, cp.Expression]
    unknowns: Any  # what a statement in other units needs in order to share these variables
    estimate: Callable[[], Estimate]  # reads the values and multipliers after a solve
    rounding: Callable[[], float]  # what numeric L or H would add to the cost, in the model's units


def state_dual(model: Model, units: Units, phi: Any = None, sealed: bool = False) -> Statement:
    """The dual has no flow to seal. If `sealed`, added terms may put mass in any cell."""
    scheme, n, steps = model.scheme, model.scheme.grid.size, model.scheme.steps
    assert isinstance(scheme, HamiltonJacobi)
    if phi is None:
        phi = units.potential * cp.Variable((steps + 1) * n, name="dualot_potential")
    # A_x Φ gets a variable of its own, because the multiplier of that link is the flux.
    w = units.slope * cp.Variable((scheme.components, scheme.cells), name="dualot_slopes")
    terms = add(term.dual(Field(potential=phi, cost_unit=units.cost)) for term in model.terms)
    dual = definitions.dual(scheme, terms, phi, w, units.speed)
    idle = 1.0 * (reach.out_of_reach(model) & (not sealed))  # there Φ would fall without end
    link = dual.zero / units.slope == 0
    hamilton_jacobi = cp.multiply((1 - idle) / units.cost, dual.slack) <= idle
    gauge = [phi[model.pins] / units.potential == 0] if len(model.pins) else []
    unit = units.cost / scheme.cells  # which makes the multipliers densities

    def estimate() -> Estimate:
        mass = hamilton_jacobi.dual_value.reshape(steps, n) / n
        flux = units.speed * link.dual_value.reshape(-1, steps, n) / n
        first = scheme.step_back(mass[0], flux[:, 0])
        found = _estimate(model, terms, unit, phi.value.reshape(-1, n), np.vstack([first, mass]))
        return replace(found, flux=flux, momentum=scheme.net(flux))

    def rounding() -> float:
        density = hamilton_jacobi.dual_value
        occupied = density > _OCCUPIED
        exact = scheme.hamiltonian(np.where(occupied, w.value, 0.0))
        surplus = (dual.motion.value.value - exact)[occupied]
        return float(density[occupied] @ surplus / scheme.cells) if occupied.any() else math.inf

    potential = scheme.setting.direction * _in_users_time(model, phi, steps + 1)
    return Statement(
        maximise=True,
        units=units,
        objective_unit=unit * model.total,
        cost=model.total * dual.objective,
        constraints=[link, hamilton_jacobi, *terms.constraints, *gauge, *dual.motion.constraints],
        expressions={"potential": potential},
        unknowns=phi,
        estimate=estimate,
        rounding=rounding,
    )


def state_primal(
    model: Model, units: Units, unknowns: Any = None, sealed: bool = False
) -> Statement:
    """`sealed` drops or leashes the clamp flux, which would jump any wall that a user adds."""
    scheme, n, steps = model.scheme, model.scheme.grid.size, model.scheme.steps
    fastest = _FASTEST_SEALED * max(scheme.grid.length) if sealed else math.inf
    first, rho, m = unknowns = unknowns or (
        cp.Variable(n, name="dualot_first"),
        cp.Variable(scheme.cells, name="dualot_density"),
        units.speed * cp.Variable(scheme.flux_shape, name="dualot_flux"),
    )
    flow = Flow(first=first, density=rho, cost_unit=units.cost, sealed=sealed)
    # Under a speed limit no cell empties in one step, so some clamp flux has to stay.
    dropped = Clamp if sealed and not scheme.speed else ()
    terms = add(term.primal(flow) for term in model.terms if not isinstance(term, dropped))
    if isinstance(scheme, DiscreteStaggered):
        primal, carrier, flux = definitions.staggered(scheme, terms, rho, m, units.speed)
        seal = [side * part / fastest <= carrier for part in flux for side in (1, -1) if sealed]
    else:
        assert isinstance(scheme, HamiltonJacobi)
        if sealed and not scheme.speed:  # a detour may need speeds that free transport does not
            scheme = replace(scheme, lagrangian=scheme.setting.lagrangian)
        primal, carrier, flux = definitions.primal(scheme, terms, rho, m, units.speed), rho, m
        seal = []
        if sealed:
            diffusion, cost, seal = scheme.seal(rho, m, fastest)
            primal = primal._replace(
                objective=primal.objective + cost / scheme.cells,
                zero=primal.zero - cp.hstack([diffusion, np.zeros(n)]) / steps,
            )
    seal += reach.limits(model, rho, fastest)
    kept = np.delete(np.arange((steps + 1) * n), model.pins)  # those equations follow
    continuity, unit = primal.zero[kept] == 0, units.primal_objective(scheme.cells)

    def estimate() -> Estimate:
        for density in (first, rho):  # or a logarithm of the mass would read as NaN
            density.value = None if density.value is None else np.maximum(density.value, 0)
        multipliers = np.zeros((steps + 1) * n)
        multipliers[kept] = -n * unit * continuity.dual_value
        potential = scheme.potential_from(multipliers.reshape(-1, n))
        mass = np.concatenate([-_number(terms.rows)[:n], rho.value]).reshape(-1, n) / n
        found, moved = _estimate(model, terms, unit, potential, mass), flux.value / n
        moved = moved.reshape(-1, steps, n)
        return replace(found, flux=moved, momentum=scheme.net(moved))

    def rounding() -> float:
        """The true action less that in cones, whose exponent may be rounded or bound be slack."""
        occupied = carrier.value > _OCCUPIED
        controls = np.divide(flux.value, carrier.value, np.zeros(flux.shape), where=occupied)
        with np.errstate(over="ignore"):
            exact = carrier.value * scheme.running_cost(scheme.restrict(controls))
        surplus = (exact - primal.motion.value.value)[occupied]
        return float(surplus.sum() / scheme.cells) if occupied.any() else math.inf

    given = first if model.first_frame is None else n * model.first_frame
    momentum = scheme.net(flux)
    by_step = cp.hstack([cp.reshape(part, (steps, n), order="C") for part in momentum])
    return Statement(
        maximise=False,
        units=units,
        objective_unit=unit * model.total,
        cost=model.total * primal.objective,
        constraints=[continuity, *primal.motion.constraints, *terms.constraints, *seal],
        expressions={
            "mass": model.total / n * _in_users_time(model, cp.hstack([given, rho]), steps + 1),
            "momentum": model.total / n * _in_users_time(model, by_step, steps, scheme.grid.ndim),
        },
        unknowns=unknowns,
        estimate=estimate,
        rounding=rounding,
    )


def _estimate(model: Model, terms: Share, unit: float, potential: Array, mass: Array) -> Estimate:
    """What the terms say of an answer. Its fluxes are left for the caller to fill in."""
    no_flux = np.zeros(model.scheme.differences.here.size)
    return Estimate(
        potential=potential,
        mass=mass,
        flux=no_flux,
        momentum=no_flux,
        clamp_flux=sum((read(unit) for read in terms.clamp_fluxes), no_flux),
        prices=[read(unit, potential[0]) for read in terms.prices],
        terms_value=float(_number(terms.value)),
        terms_rows=_number(terms.rows),
    )


def _number(expression: Any) -> Any:
    with np.errstate(all="ignore"):
        return cp.Expression.cast_to_const(expression).value


def _in_users_time(model: Model, frames: cp.Expression, count: int, *axes: int) -> cp.Expression:
    if model.scheme.setting.direction < 0:
        frames = cp.reshape(frames, (count, -1), order="C")[::-1]
    return cp.reshape(frames, (count, *axes, *model.scheme.grid.shape), order="C")
