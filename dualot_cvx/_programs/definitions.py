"""The dual and the primal, as Ishida and Lavenant define them. These say what is true.

The first two functions are the paper's dual and primal problems "with vanishing viscosity". Upwind
has other operators, and its H takes 2d slopes. With nothing `added`, that is all. A model's terms
add to the objective, and to the rows of the main constraint.

    Φ, ρ, m, η   the unknowns, flattened; ρ and m are masses and momenta times Δt
    R            the clamp; where it is infinite there is no η
    `cones`      writes H, ρ·L(m/ρ) and ‖·‖₁ for CVXPY, and collects the cones that they need
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._model.terms.base import Addition
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.staggered import DiscreteStaggered
from .cones import Cones


class Dual(NamedTuple):
    objective: cp.Expression  # to maximise
    hamilton_jacobi: cp.Constraint
    clamp: list[cp.Constraint]


class Primal(NamedTuple):
    objective: cp.Expression  # to minimise
    continuity: cp.Constraint


def dual(
    scheme: HamiltonJacobi, mu: Any, nu: Any, R: float, Phi: Any, cones: Cones, added: Addition
) -> Dual:
    """sup F·Φ  subject to  A_t Φ + H(A_x Φ) ≤ 0  and  |A_R Φ| ≤ R."""
    A_t, A_x, A_R = scheme.operators()
    F, H = ends(mu, nu, scheme.steps), cones.hamiltonian
    return Dual(
        objective=F @ Phi + added.cost,
        hamilton_jacobi=A_t @ Phi + H(A_x @ Phi) + added.rows <= 0,
        clamp=[A_R @ Phi <= R, -A_R @ Phi <= R] if math.isfinite(R) else [],
    )


def primal(
    scheme: HamiltonJacobi,
    mu: Any,
    nu: Any,
    R: float,
    unknowns: tuple[Any, Any, Any],
    cones: Cones,
    added: Addition,
) -> Primal:
    """inf Σ ρ·L(m/ρ) + R‖η‖₁  subject to  A_tᵀρ + A_xᵀm + A_Rᵀη = F.

    The cones of ρ·L(m/ρ) keep ρ ≥ 0, and m = 0 where ρ = 0.
    """
    A_t, A_x, A_R = scheme.operators()
    F, (rho, m, eta) = ends(mu, nu, scheme.steps), unknowns
    clamp_cost = cones.norm1(R * eta) if math.isfinite(R) else 0.0
    return Primal(
        objective=cp.sum(cones.action(rho, m)) + clamp_cost + added.cost,
        continuity=A_t.T @ rho + A_x.T @ m + A_R.T @ eta == F + added.rows,
    )


def ends(mu: Any, nu: Any, steps: int) -> Any:
    """F, for which F·Φ = <Φ[steps], ν> − <Φ[0], μ>. The ends may be CVXPY expressions."""
    n = mu.size
    first, last = (sp.eye_array((steps + 1) * n, n, k=-i * n, format="csr") for i in (0, steps))
    return last @ nu - first @ mu


def staggered(
    scheme: DiscreteStaggered, mu: Any, nu: Any, rho: Any, m: Any, cones: Cones, added: Addition
) -> Primal:
    """inf Σ ρ̄·L(m̄/ρ̄) from μ to ν, subject to  ρ[i+1] − ρ[i] + Δt·div m[i] = 0.

    This is the scheme of Papadakis, Peyré and Oudet. m lives on the faces. ρ̄ is the mean of two
    frames, and m̄ that of two faces.
    """
    n, dt, every_step = scheme.grid.size, scheme.dt, sp.eye_array(scheme.steps)
    div, average = scheme.face_operators()
    F = ends(mu, nu, scheme.steps) + added.rows
    earlier = sp.eye_array(scheme.cells, k=-n, format="csr") @ rho - dt * F[:-n]
    rho_bar, m_bar = (earlier + rho) / 2, scheme.each_step(average, every_step) @ m
    change = (earlier - rho) / dt - sp.kron(every_step, div, format="csr") @ m
    return Primal(
        objective=cp.sum(cones.action(rho_bar, m_bar)) + added.cost,
        continuity=cp.hstack([change, rho[-n:] / dt - F[-n:]]) == np.zeros(F.size),
    )
