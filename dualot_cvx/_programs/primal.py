"""The primal program of a Hamilton–Jacobi scheme, from the transposes of the dual's operators."""

import math

import cvxpy as cp
import numpy as np

from .._problem import Problem
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .model import Estimate, Model, Units, action_rounding, path_expressions

Unknowns = tuple[cp.Expression, cp.Expression, cp.Expression]


def primal_model(
    problem: Problem, scheme: HamiltonJacobi, units: Units, unknowns: Unknowns | None = None
) -> Model:
    """min Σ ρ L(m/ρ) + R‖η‖₁  subject to  A_tᵀ ρ + A_xᵀ m + A_Rᵀ η = F.

    The variables are densities: the paper's ρ and m times steps·n, and its η times n.
    """
    mu, nu, n, steps = problem.mu.ravel(), problem.nu.ravel(), problem.grid.size, problem.steps
    A_t, A_x, A_R = scheme.operators()
    F = np.concatenate([-mu, np.zeros((steps - 1) * n), nu])
    rho, m, eta = unknowns = unknowns or _unknowns(scheme, units)
    action, cones = scheme.action_atom(rho, m, units.speed)

    cost = cp.sum(action) / (steps * n)
    if scheme.clamp < math.inf:
        cost += units.cost * cp.norm1(scheme.clamp / units.cost * eta) / n
    divergence = (A_t.T @ rho + A_x.T @ cp.reshape(m, -1, order="C")) / steps + A_R.T @ eta
    kept = np.delete(np.arange(len(F)), np.argmax(mu))  # one equation follows from the rest
    continuity = divergence[kept] == n * F[kept]
    unit = units.primal_objective(scheme.cells)

    def estimate() -> Estimate:
        potential = np.zeros(len(F))
        potential[kept] = -n * unit * continuity.dual_value
        mass = np.vstack([mu, rho.value.reshape(steps, n) / n])
        flux = m.value.reshape(-1, steps, n) / n
        return Estimate(potential.reshape(-1, n), mass, flux, scheme.net(flux), eta.value / n)

    def rounding() -> float:
        return action_rounding(
            problem, lambda v: scheme.running_cost(scheme.restrict(v)), rho, m, action
        )

    return Model(
        maximise=False,
        units=units,
        objective_unit=unit,
        cost=cost,
        constraints=[continuity, *cones],
        expressions=path_expressions(problem, rho, scheme.net(m)),
        unknowns=unknowns,
        estimate=estimate,
        seal=lambda: scheme.seal(n * mu, rho, m, eta),
        rounding=rounding,
    )


def _unknowns(scheme: HamiltonJacobi, units: Units) -> Unknowns:
    faces = scheme.grid.ndim * scheme.grid.size
    rho = cp.Variable(scheme.cells, name="dualot_density")
    m = units.speed * cp.Variable((scheme.components, scheme.cells), name="dualot_flux")
    if scheme.clamp == math.inf:
        return rho, m, cp.Constant(np.zeros(faces))
    return rho, m, units.cost / scheme.clamp * cp.Variable(faces, name="dualot_clamp_flux")
