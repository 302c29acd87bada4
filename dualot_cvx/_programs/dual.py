"""The dual program of a Hamilton–Jacobi scheme."""

import math

import cvxpy as cp
import numpy as np

from .._model.problem import Problem
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .model import OCCUPIED, Estimate, Model, Units


def dual_model(
    problem: Problem,
    scheme: HamiltonJacobi,
    units: Units,
    phi: cp.Expression | None = None,
    sealed: bool = False,
) -> Model:
    """max <Φ[steps], ν> − <Φ[0], μ>  subject to  A_t Φ + H(A_x Φ) ≤ 0  and  |A_R Φ| ≤ R.

    The dual has no flow to seal, and ignores `sealed`.
    """
    mu, nu, n, steps = problem.mu.ravel(), problem.nu.ravel(), problem.grid.size, problem.steps
    A_t, A_x, A_R = scheme.operators()
    if phi is None:
        phi = units.potential * cp.Variable((steps + 1) * n, name="dualot_potential")
    # A_x Φ gets a variable of its own, because the multiplier of that link is the flux.
    slopes = units.slope * cp.Variable(A_x.shape[0], name="dualot_slopes")
    H, cones = scheme.hamiltonian_atom(
        cp.reshape(slopes, (scheme.components, -1), order="C"), units.speed
    )

    cost = phi[-n:] @ nu - phi[:n] @ mu
    link = (A_x @ phi - slopes) / units.slope == 0
    hamilton_jacobi = (A_t @ phi + H) / units.cost <= 0
    clamp = [side * (A_R @ phi) / scheme.clamp <= 1 for side in (1, -1) if scheme.clamp < math.inf]
    gauge = phi[int(np.argmax(mu))] / units.potential == 0  # Φ is free up to a constant

    unit = units.cost / scheme.cells  # which makes the multipliers densities

    def estimate() -> Estimate:
        mass = np.vstack([mu, hamilton_jacobi.dual_value.reshape(steps, n) / n])
        flux = units.speed * link.dual_value.reshape(-1, steps, n) / n
        clamp_flux = np.zeros(A_R.shape[0])
        if clamp:
            clamp_flux = (clamp[0].dual_value - clamp[1].dual_value) * unit / scheme.clamp
        return Estimate(phi.value.reshape(-1, n), mass, flux, scheme.net(flux), clamp_flux)

    def rounding() -> float:
        density = hamilton_jacobi.dual_value
        occupied = density > OCCUPIED
        if not occupied.any():
            return math.inf
        exact = scheme.hamiltonian(slopes.value.reshape(scheme.components, -1)[:, occupied])
        return float(density[occupied] @ (H.value[occupied] - exact) / scheme.cells)

    potential = cp.reshape(phi, (steps + 1, *problem.grid.shape), order="C")
    constraints = [link, hamilton_jacobi, *clamp, gauge, *cones]
    return Model(
        True, units, unit, cost, constraints, {"potential": potential}, phi, estimate, rounding
    )
