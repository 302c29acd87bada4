"""A convex upwind scheme, which blurs far less than a viscosity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._geometry import sphere
from .._geometry.differences import Differences
from .._lagrangians import interface, ranges
from .._support import checks
from .._support.checks import Array
from .._support.sizes import check_size
from . import defaults
from .base import FIRST_SPANS, Scheme, Setting, StepFlux, with_limits
from .one_sided import OneSided
from .orthants import DiscreteOrthants
from .symmetric import DiscreteUpwind

_READINGS = 12  # of a drift; each but the last raises the steps, to cover a peak that it has found


@dataclass(frozen=True)
class Upwind(Scheme):
    """S(Φ) = Φ − Δt·G(a, b), for the backward and forward difference quotients a and b.

    If L keeps its value when any one coordinate changes sign, and there is no drift, G is H(g) with
    g_k = √(max(a_k, 0)² + min(b_k, 0)²). Otherwise it is the maximum over v of
    Σ(v_k⁺·a_k − v_k⁻·b_k) − L(v − drift), the scheme of Kushner and Dupuis.

    Args:
        clamp: The bound R on each slope of Φ[0]. By default the least that the theorem allows.
        speed: L is infinite where |v| exceeds it. The steps then follow from it alone. Under a
            drift it limits v − drift. The second scheme limits each component by itself if L is
            quadratic or separable.
        cosine_floor: On a sphere, no cell counts as narrower than this share of one on the equator.
            That saves steps, and overprices motion near the poles.
    """

    clamp: float | None = None
    speed: float | None = None
    cosine_floor: float | None = None
    name = "upwind"
    _takes_any_motion = True

    def __post_init__(self) -> None:
        defaults.check_limits(self.clamp, self.speed)
        if self.cosine_floor is not None and checks.positive("cosine_floor", self.cosine_floor) > 1:
            raise ValueError(f"cosine_floor must be at most 1, not {self.cosine_floor}.")

    def _with_limits(self, clamp: float | None, speed: float | None) -> "Upwind":
        return replace(self, clamp=clamp, speed=speed)

    def _discretize(self, setting: Setting) -> OneSided:
        if setting.differences.cosine_floor != self.cosine_floor:
            setting = replace(setting, differences=Differences(setting.grid, self.cosine_floor))
        if setting.drift is not None or not defaults.surveyed(setting).symmetric:
            return _by_orthants(self, setting)
        return _symmetric(self, setting)

    def _crossing(self, nodes: Differences, step: StepFlux) -> Array:
        if step.direction > 0:  # a node's momentum is that of the mass arriving there
            return np.take_along_axis(step.forth, nodes.ahead, axis=1) - step.back
        return step.forth - np.take_along_axis(step.back, nodes.ahead, axis=1)


def _symmetric(scheme: Upwind, setting: Setting) -> DiscreteUpwind:
    grid, lagrangian, steps = setting.grid, setting.lagrangian, setting.steps

    def fewest_steps(speeds: Array) -> int:
        # At a peak, mass leaves both ways along an axis: hence √2 here and in the slope.
        rates = math.sqrt(2) * speeds[:, None] / setting.differences.spacing
        if scheme.speed or setting.speed:  # the axes share one limit
            return defaults.steps_to_carry(setting, ranges.norm(rates))
        return defaults.whole_steps(rates.sum(), exact=lagrangian.exact)

    motion = defaults.choose_motion(
        setting,
        clamp=scheme.clamp,
        speed=scheme.speed,
        corner=math.sqrt(2),
        already_fit=lambda speeds: steps is not None and steps >= fewest_steps(speeds),
    )
    fewest = fewest_steps(motion.speeds)
    used = steps or motion.default_steps(grid, fewest)
    if used < fewest:
        defaults.warn_not_monotone(f"steps={used}", f"steps ≥ {fewest}")
    return DiscreteUpwind(
        setting=setting,
        scheme=with_limits(scheme, motion.clamp, motion.speed),
        steps=used,
        monotone=used >= fewest and motion.clamp < math.inf,
        **motion._asdict(),
    )


def _by_orthants(scheme: Upwind, setting: Setting) -> DiscreteOrthants:
    """It always has a speed limit, by default that of the longest move that may be optimal."""
    lagrangian, d = setting.lagrangian, setting.grid.ndim
    speed = scheme.speed or _default_speed(setting)
    motion = defaults.choose_motion(
        setting, clamp=scheme.clamp, speed=speed, corner=1.0, already_fit=lambda _: False
    )
    limited = interface.limited_simply(lagrangian, speed, d)

    rates = 1 / setting.differences.spacing
    own = speed * (rates.sum(axis=0) if interface.limits_each_axis(limited) else ranges.norm(rates))
    steps = setting.steps
    for _ in range(_READINGS):
        drift = _drift_over(setting, steps)
        carried = 0.0 if drift is None else (np.abs(drift) * rates).sum(axis=1)
        fewest = defaults.steps_to_carry(setting, own + carried)
        if steps and (setting.steps or steps >= fewest):
            break
        steps = max(fewest, 2, math.ceil(1.1 * (steps or 0)))
    else:
        raise ValueError("drift has no bound: shorter steps keep finding it faster. Clip it.")
    if steps < fewest:
        defaults.warn_not_monotone(f"steps={steps}", f"steps ≥ {fewest}")

    setting = replace(setting, drift=drift)
    fastest = math.sqrt(d) * max(speed, setting.fastest_drift)
    return DiscreteOrthants(
        setting=setting,
        scheme=with_limits(scheme, motion.clamp, speed),
        steps=steps,
        monotone=steps >= fewest and motion.clamp < math.inf,
        wall_price=min(2 * defaults.slope_at(lagrangian, d, fastest), 1e6 * motion.steepest),
        **motion._replace(lagrangian=limited)._asdict(),
    )


def _default_speed(setting: Setting) -> float:
    grid, lagrangian = setting.grid, setting.lagrangian
    if not (speed := setting.speed):
        defaults.warn_of_caveat(setting)
        speed = ranges.radius(ranges.displacements(lagrangian, sphere.sides(grid), grid.periodic))
        if grid.periodic:
            return speed
    if not any(grid.wraps):
        return speed
    # Mass may go round and round, if L is least at a high speed.
    cheapest = lagrangian.hamiltonian_gradient(np.zeros((grid.ndim, 1)))
    return speed + ranges.radius(np.nan_to_num(cheapest, posinf=0.0, neginf=0.0))


def _drift_over(setting: Setting, steps: int | None) -> Array | None:
    if not callable(setting.drift):
        return setting.drift
    spans, remedy = steps or FIRST_SPANS, "Use a coarser grid, a lower speed or a steady drift."
    check_size("drift, which changes with time,", spans * setting.grid.size, "cells", remedy)
    return setting.drift(spans)
