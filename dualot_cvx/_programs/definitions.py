"""The dual and the primal, as Ishida and Lavenant define them. These say what is true.

In the paper the terms are μ, ν and the clamp. They add <Φ[steps], ν> − <Φ[0], μ> and |A_R Φ| ≤ R to
the dual, and R‖η‖₁ and F − A_Rᵀη to the primal. `speed` scales the cones and changes nothing else.
"""

from typing import NamedTuple

import cvxpy as cp
import scipy.sparse as sp

from .._lagrangians.cone_form import Atom
from .._model.terms.base import Share
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.staggered import DiscreteStaggered


class Definition(NamedTuple):
    objective: cp.Expression
    zero: cp.Expression  # must vanish
    motion: Atom  # H or the action at each cell, with its cones
    slack: cp.Expression = None  # must not be positive


def dual(
    scheme: HamiltonJacobi, terms: Share, Phi: cp.Expression, w: cp.Expression, speed: float
) -> Definition:
    """max terms(Φ)  subject to  A_t Φ + H(w) ≤ 0  and  w = A_x Φ."""
    A_t, A_x, _ = scheme.operators()
    H = scheme.hamiltonian_atom(w, speed)
    return Definition(
        objective=terms.value,
        slack=A_t @ Phi + H.value + terms.rows,
        zero=A_x @ Phi - cp.vec(w, order="C"),
        motion=H,
    )


def primal(
    scheme: HamiltonJacobi, terms: Share, rho: cp.Expression, m: cp.Expression, speed: float
) -> Definition:
    """min Σ ρ L(m/ρ) + terms  subject to  A_tᵀ ρ + A_xᵀ m = F.

    The variables are densities: the paper's ρ and m times steps × nodes.
    """
    A_t, A_x, _ = scheme.operators()
    action, F = scheme.action_atom(rho, m, speed), terms.rows
    return Definition(
        objective=cp.sum(action.value) / scheme.cells + terms.value,
        zero=scheme.dt * (A_t.T @ rho + A_x.T @ cp.vec(m, order="C")) - F,
        motion=action,
    )


def staggered(
    scheme: DiscreteStaggered, terms: Share, rho: cp.Expression, m: cp.Expression, speed: float
) -> tuple[Definition, cp.Expression, cp.Expression]:
    """min Σ ρ̄ L(m̄/ρ̄) + terms  subject to  ρ[i+1] − ρ[i] + Δt·div m[i] = 0, from μ to ν.

    Also gives the averages: ρ̄ between two frames, and m̄ between two faces.
    """
    n, F, every_step = scheme.grid.size, terms.rows, sp.eye_array(scheme.steps)
    div, average = scheme.face_operators()
    earlier = sp.eye_array(scheme.cells, k=-n, format="csr") @ rho - F[:-n]
    rho_bar = (earlier + rho) / 2
    m_bar = cp.reshape(scheme.each_step(average, every_step) @ m, (-1, scheme.cells), order="C")
    level = scheme.lagrangian.perspective_atom(rho_bar, m_bar, speed=speed)
    action = cp.multiply(scheme.terrain(scheme.cells), level.value)
    continuity = rho - earlier + scheme.dt * sp.kron(every_step, div, format="csr") @ m
    definition = Definition(
        objective=cp.sum(action) / scheme.cells + terms.value,
        zero=cp.hstack([-continuity, rho[-n:] - F[-n:]]),
        motion=Atom(action, [*level.constraints, rho >= 0]),
    )
    return definition, rho_bar, m_bar
