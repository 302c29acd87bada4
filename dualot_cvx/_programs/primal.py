"""The primal program of a Hamilton–Jacobi scheme, from the transposes of the dual's operators."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from .._model.problem import Problem
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .model import Estimate, Model, Units, action_rounding, fastest, path_expressions

Unknowns = tuple[cp.Expression, cp.Expression]


def primal_model(
    problem: Problem,
    scheme: HamiltonJacobi,
    units: Units,
    unknowns: Unknowns | None = None,
    sealed: bool = False,
) -> Model:
    """min Σ ρ L(m/ρ) + R‖η‖₁  subject to  A_tᵀ ρ + A_xᵀ m + A_Rᵀ η = F.

    The variables are densities: the paper's ρ and m times steps·n, and its η times n.
    """
    mu, nu, n, steps = problem.mu.ravel(), problem.nu.ravel(), problem.grid.size, problem.steps
    if sealed:  # a detour may need speeds that free transport does not
        scheme = replace(scheme, lagrangian=problem.lagrangian)
    A_t, A_x, A_R = scheme.operators()
    F = np.concatenate([-mu, np.zeros((steps - 1) * n), nu])
    rho, m = unknowns = unknowns or (
        cp.Variable(steps * n, name="dualot_density"),
        units.speed * cp.Variable((scheme.components, steps * n), name="dualot_flux"),
    )
    action, constraints = scheme.action_atom(rho, m, units.speed)

    cost = cp.sum(action) / (steps * n)
    divergence = (A_t.T @ rho + A_x.T @ cp.reshape(m, -1, order="C")) / steps
    eta = cp.Constant(np.zeros(A_R.shape[0]))
    if sealed:  # η would jump any wall
        seal = scheme.seal(rho, m, fastest(problem))
        cost += seal.cost / (steps * n)
        divergence -= cp.hstack([seal.diffusion, np.zeros(n)]) / steps
        constraints += seal.constraints
    elif scheme.clamp < math.inf:
        priced_eta = cp.Variable(A_R.shape[0])
        eta = units.cost / scheme.clamp * priced_eta
        cost += units.cost * cp.norm1(priced_eta) / n
        divergence += A_R.T @ eta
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

    expressions = path_expressions(problem, rho, scheme.net(m))
    return Model(
        False,
        units,
        unit,
        cost,
        [continuity, *constraints],
        expressions,
        unknowns,
        estimate,
        rounding,
    )
