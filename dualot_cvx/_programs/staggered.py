"""The primal program of the staggered scheme."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._model.problem import Problem
from .._schemes.staggered import DiscreteStaggered
from .._support.checks import Array
from .model import Estimate, Model, Units, action_rounding, fastest, path_expressions

Unknowns = tuple[cp.Expression, cp.Expression]


def staggered_model(
    problem: Problem,
    scheme: DiscreteStaggered,
    units: Units,
    unknowns: Unknowns | None = None,
    sealed: bool = False,
) -> Model:
    """min Σ Δt·ρ̄ L(m̄/ρ̄)  subject to  ρ[i+1] − ρ[i] + Δt·div m[i] = 0, ρ[0] = μ, ρ[steps] = ν.

    The bars are averages: of ρ between two frames, and of m between two faces.
    """
    mu, nu, n, steps = problem.mu.ravel(), problem.nu.ravel(), problem.grid.size, problem.steps
    divergence, average = scheme.face_operators()
    every_step = sp.eye_array(steps)
    rho, m = unknowns = unknowns or (
        cp.Variable(steps * n, name="dualot_density"),
        units.speed * cp.Variable(steps * divergence.shape[1], name="dualot_flux"),
    )
    earlier = cp.hstack([n * mu, rho])[:-n]
    mean_rho = (earlier + rho) / 2
    mean_m = cp.reshape(scheme.each_step(average, every_step) @ m, (-1, steps * n), order="C")
    action, cones = scheme.lagrangian.perspective_atom(mean_rho, mean_m, speed=units.speed)
    if sealed:
        top = fastest(problem)
        cones += [side * part / top <= mean_rho for part in mean_m for side in (1, -1)]

    cost = cp.sum(action) / (steps * n)
    continuity = rho - earlier + sp.kron(every_step, divergence, format="csr") @ m / steps == 0
    kept = np.delete(np.arange(n), np.argmax(nu))  # one equation follows from the rest
    arrival = rho[-n:][kept] == n * nu[kept]
    unit = units.primal_objective(scheme.cells)

    def estimate() -> Estimate:
        midway = n * unit * continuity.dual_value.reshape(steps, n)
        mass = np.vstack([mu, rho.value.reshape(steps, n) / n])
        flux = mean_m.value.reshape(-1, steps, n) / n
        return Estimate(_at_whole_steps(midway), mass, flux, flux, np.zeros(len(flux) * n))

    return Model(
        maximise=False,
        units=units,
        objective_unit=unit,
        cost=cost,
        constraints=[continuity, arrival, rho >= 0, *cones],
        expressions=path_expressions(problem, rho, mean_m),
        unknowns=unknowns,
        estimate=estimate,
        rounding=lambda: action_rounding(
            problem, scheme.lagrangian.value, mean_rho, mean_m, action
        ),
    )


def _at_whole_steps(midway: Array) -> Array:
    """Interpolate between the multipliers of the steps, and extrapolate to both ends."""
    padded = np.pad(midway, ((1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
