"""Two exactly feasible points from any approximate answer, by marching a monotone scheme.

Frames are flattened here, so that a path has shape (steps + 1, n).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.grid import Grid
from .._model.problem import Problem
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array


@dataclass(frozen=True)
class LowerBound:
    value: float
    potential: Array


@dataclass(frozen=True)
class UpperBound:
    value: float
    mass: Array
    momentum: Array  # shape (steps, d, n)
    clamp_flux: Array  # shape (d·n,)


class FirstStep(NamedTuple):
    """The fluxes that join the second frame to μ, and what they cost."""

    cost: float
    flux: Array
    clamp_flux: Array


def certifiable(problem: Problem) -> HamiltonJacobi | None:
    """The problem's scheme, if marching it gives true bounds."""
    scheme = problem._discrete
    if isinstance(scheme, HamiltonJacobi) and scheme.monotone and scheme.lagrangian.exact:
        return scheme
    return None


def clamped(frame: Array, grid: Grid, clamp: float) -> Array:
    """The largest function below `frame` whose slopes obey the clamp."""
    result = frame.reshape(grid.shape)
    for axis, (n, dx) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
        rows = np.moveaxis(result, axis, -1)
        # On a torus, two laps let every node reach every other.
        laps = np.concatenate([rows, rows], axis=-1) if grid.periodic else rows
        if np.abs(np.diff(laps)).max() <= clamp * dx:
            continue
        ramp = clamp * dx * np.arange(laps.shape[-1])
        from_behind = np.minimum.accumulate(laps - ramp, axis=-1) + ramp
        from_ahead = np.minimum.accumulate((laps + ramp)[..., ::-1], axis=-1)[..., ::-1] - ramp
        result = np.moveaxis(np.minimum(from_behind[..., -n:], from_ahead[..., :n]), -1, axis)
    return result.ravel()


def march_forward(scheme: HamiltonJacobi, start: Array) -> Array:
    potential = np.empty((scheme.steps + 1, len(start)))
    potential[0] = start
    for i in range(scheme.steps):
        potential[i + 1] = scheme.step(potential[i])
    return potential


def dual_objective(problem: Problem, potential: Array) -> float:
    return float(potential[-1] @ problem.nu.ravel() - potential[0] @ problem.mu.ravel())


def lower_bound(problem: Problem, scheme: HamiltonJacobi, start: Array) -> LowerBound:
    """The dual objective after making `start` obey the clamp and marching it."""
    centred = start - start @ problem.mu.ravel()
    potential = march_forward(scheme, clamped(centred, problem.grid, scheme.clamp))
    return LowerBound(dual_objective(problem, potential), potential)


def march_back(
    problem: Problem, scheme: HamiltonJacobi, controls_at: Callable[[int], Array]
) -> tuple[Array, Array, float]:
    """The mass, momentum and action back from ν under admissible controls, bar the first step."""
    n, d = problem.grid.size, problem.grid.ndim
    mass, momentum = np.empty((scheme.steps + 1, n)), np.empty((scheme.steps, d, n))
    mass[0], mass[-1] = problem.mu.ravel(), problem.nu.ravel()
    action = 0.0
    for i in range(scheme.steps - 1, 0, -1):
        controls = controls_at(i)
        flux = controls * mass[i + 1]
        action += scheme.dt * (mass[i + 1] @ scheme.running_cost(controls))
        momentum[i] = scheme.net(flux)
        mass[i] = np.maximum(scheme.step_back(mass[i + 1], flux), 0)  # negative only by rounding
    return mass, momentum, action


def upper_bound(
    problem: Problem,
    scheme: HamiltonJacobi,
    controls_at: Callable[[int], Array],
    clamp_flux_guesses: Sequence[Array],
) -> UpperBound:
    """The primal objective after marching the mass back from ν under the given controls."""
    mass, momentum, action = march_back(
        problem, scheme, lambda i: scheme.admissible(controls_at(i))
    )
    first = first_step(
        problem, scheme, mass[1], scheme.admissible(controls_at(0)), clamp_flux_guesses
    )
    return closed_path(scheme, mass, momentum, action, first)


def closed_path(
    scheme: HamiltonJacobi, mass: Array, momentum: Array, action: float, first: FirstStep
) -> UpperBound:
    momentum[0] = scheme.net(first.flux)
    return UpperBound(float(action + first.cost), mass, momentum, first.clamp_flux)


def first_step(
    problem: Problem,
    scheme: HamiltonJacobi,
    mass: Array,
    controls: Array,
    clamp_flux_guesses: Sequence[Array],
) -> FirstStep:
    """Close the path: whatever the march leaves over against μ is carried by one of two fluxes.

    The clamp flux can carry anything, at a price linear in the excess. The momentum of this step
    needs mass to ride on, but raises the gap only by the square of the excess.
    """
    differences, mu = scheme.differences, problem.mu.ravel()

    def closed(controls: Array, guess: Array) -> tuple[FirstStep, Array]:
        flux = controls * mass
        excess = scheme.step_back(mass, flux) - mu - differences.forward_transposed @ guess
        clamp_flux = guess + differences.flux_for(excess)
        if problem.grid.ndim == 1 and problem.grid.periodic:
            clamp_flux -= np.median(clamp_flux)
        action = scheme.dt * (mass @ scheme.running_cost(controls))
        return FirstStep(action + scheme.clamp * np.abs(clamp_flux).sum(), flux, clamp_flux), excess

    candidates = []
    for guess in clamp_flux_guesses:
        plain, excess = closed(controls, guess)
        adjusted = scheme.restrict(per_mass(scheme.absorb(plain.flux, mass, excess), mass))
        candidates += [plain, closed(adjusted, guess)[0]]
    return min(candidates, key=lambda candidate: candidate.cost)


def per_mass(flux: Array, mass: Array) -> Array:
    """Flux over mass, and 0 where there is no mass to speak of."""
    return np.divide(flux, mass, out=np.zeros(flux.shape), where=mass > 1e-200)
