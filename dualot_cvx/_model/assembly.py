"""From what the user gave to a `Model`: check the parts, discretize, and list the terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._costs.base import Cost, check_cost
from .._costs.spatial import Cap, Stack
from .._geometry import sphere
from .._geometry.differences import Differences
from .._geometry.grid import Grid, has_walls
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._schemes import defaults
from .._schemes.base import Discretization, Scheme, Setting, discretize
from .._support import checks
from .._support.checks import Array
from .drift import Drift, for_a_scheme
from .flow import Flow
from .model import Feature, Model
from .terms.base import GivenStart, Term
from .terms.costs import DensityCost
from .terms.growth import GrowingStart, Growth

_FASTEST = 8.0  # the most that terrain and costs may multiply the default speed by
_MAX_PRICED_CELLS = 1_000_000_000  # 8 GB for each of the many arrays that a solve holds
_MOST_CROSSINGS = 1e6  # each takes a step for every cell of a side
_ROUNDING = 1e-7  # of masses that went through single precision


class Given(NamedTuple):
    """The checked arguments of a `Problem`, bar those of the discretization."""

    mu: Array
    nu: Array | None
    lagrangian: Lagrangian
    grid: Grid
    terrain: Array | None
    costs: tuple[Cost, ...]
    final: tuple[Cost, ...]
    growth: float | None
    drift: Drift | None
    diffusion: float | None


def goes_beyond_the_paper(given: dict[str, Any]) -> bool:
    """Whether these checked arguments ask for motion that only upwind takes."""
    drift, grid = for_a_scheme(given["drift"], given["grid"].shape), given["grid"]
    return drift is not None or bool(given["diffusion"]) or grid.latitude is not None


def runs_backward(nu: Array | None, diffusion: float | None) -> bool:
    """The marches take mass from a known frame, and a diffusion can only spread it on the way."""
    return nu is None or bool(diffusion)


def assemble(given: Given, scheme: Scheme | str, steps: int | None) -> Model:
    _check_ends(given)
    setting = Setting(
        differences=Differences(given.grid),
        lagrangian=given.lagrangian,
        steps=steps,
        terrain=None if given.terrain is None else given.terrain.ravel(),
        direction=-1 if runs_backward(given.nu, given.diffusion) else 1,
        drift=for_a_scheme(given.drift, given.grid.shape),
        diffusion=given.diffusion or 0.0,
    )
    _check_free_speed(setting)
    if features := _features(given, setting):
        speed, slope = _reach(given, setting)
        setting = replace(setting, speed=speed, slope=slope)
    total = 1.0
    if given.growth is not None:
        total = float(np.mean([end.sum() for end in (given.mu, given.nu) if end is not None]))
    flow = _flow(given, discretize(scheme, setting), total)
    return Model(flows=(flow,), features=features, total=total)


@np.errstate(over="ignore")
def _check_free_speed(setting: Setting) -> None:
    side = max(sphere.sides(setting.grid))
    if setting.free_speed > _MOST_CROSSINGS * side:
        name = "drift" if setting.fastest_drift > math.sqrt(setting.diffusion) else "diffusion"
        raise ValueError(
            f"{name} would take mass across the grid, of length {side:g}, over {_MOST_CROSSINGS:g} "
            "times. Give it in the grid's units of length, with the whole path as the unit of time."
        )


def _features(given: Given, setting: Setting) -> tuple[Feature, ...]:
    present = {
        Feature.WALLS: has_walls(given.grid),
        Feature.TERRAIN: given.terrain is not None,
        Feature.COSTS: bool(given.costs),
        Feature.FREE_END: given.nu is None,
        Feature.GROWTH: given.growth is not None,
        Feature.DRIFT: setting.drift is not None,
        Feature.DIFFUSION: bool(setting.diffusion),
        Feature.SPHERE: setting.differences.curved,
    }
    return tuple(feature for feature in present if present[feature])


def _flow(given: Given, scheme: Discretization, total: float) -> Flow:
    volume, c = sphere.cell_volumes(given.grid) / total, _growth_per_turn(given, scheme.steps)
    direction = scheme.setting.direction
    terms: list[Term]
    if given.nu is None:
        mu, nu = None, given.mu.ravel() / total
        terms = [DensityCost(scheme, cost, volume, range(1)) for cost in _final(given)]
    elif c:
        mu, nu = (given.mu.ravel() / total, given.nu.ravel() / total)[::direction]
        terms = [GrowingStart(scheme, mu, c)]
    else:
        ends = given.mu.ravel(), balanced(given.mu.ravel(), given.nu.ravel(), scheme.differences)
        mu, nu = ends[::direction]
        terms = [GivenStart(scheme, mu)]
    if c:
        terms.append(Growth(scheme, c))
    later = range(1, scheme.steps + 1)
    terms += [DensityCost(scheme, cost, volume, later) for cost in _running(given, scheme)]
    flow = Flow(scheme=scheme, mu=mu, nu=nu, terms=tuple(terms))
    if flow.growth and all(term.fixed for term in flow.priced if term.is_added_cost):
        prices = flow.first_prices()
        start = flow.start(prices) if mu is None else None
        flow.growth.check_bounded(start, flow.running_price(prices))
    return flow


def _growth_per_turn(given: Given, steps: int) -> float:
    """c = τ/(2δ²), or 0. There is a turn before each step, but for the first from a free end."""
    if given.growth is None:
        return 0.0
    if steps < 2:
        raise ValueError("steps must be at least 2 under growth, which acts between the steps.")
    return 1 / (2 * given.growth**2 * (steps - 1 if given.nu is None else steps))


def _final(given: Given) -> list[Cost]:
    """The running costs leave a free end out, but a cap holds at all times."""
    limits = [cost.at(np.ones(1), given.grid.shape).ceiling() for cost in given.costs]
    caps = [Cap(Stack(np.asarray(limit))) for limit in limits if np.any(limit < math.inf)]
    return [*_sampled("final", given.final, given, np.ones(1)), *caps]


def _running(given: Given, scheme: Discretization) -> list[Cost]:
    if not given.costs:
        return []
    if scheme.cells > _MAX_PRICED_CELLS:
        raise ValueError(
            f"The problem is too large for running costs, which have a price in each of its "
            f"{scheme.cells:,} cells. The limit is {_MAX_PRICED_CELLS:,}. Use fewer steps, a lower "
            "speed or a coarser grid."
        )
    times = np.linspace(0, 1, scheme.steps + 1)[:: scheme.setting.direction]
    return _sampled("costs", given.costs, given, times[1:])


def _sampled(name: str, costs: Sequence[Cost], given: Given, times: Array) -> list[Cost]:
    shape, volume = given.grid.shape, sphere.cell_volumes(given.grid)
    typical = np.full((len(times[:2]), *shape), given.mu.mean() / volume.mean())
    for cost in costs:
        check_cost(name, cost.at(times[:2], shape), typical)
    return [cost.at(times, shape) for cost in costs]


def _check_ends(given: Given) -> None:
    grid = given.grid
    volume = np.broadcast_to(sphere.cell_volumes(grid), grid.shape)
    for name, mass, t in (("mu", given.mu, 0.0), ("nu", given.nu, 1.0)):
        if mass is not None and grid.walls is not None:
            remedy = f"A wall holds no mass: use {name} * ~walls."
            checks.refuse(name, grid.walls & (mass > 0), "positive on a wall", remedy)
        for cost in given.costs if mass is not None else ():
            limit, density = _ceiling_at(cost, t, grid), np.asarray(mass) / volume
            if (over := density > limit * (1 + _ROUNDING)).any():
                remedy = (
                    f"Its density there is {density[over][0]:.6g}, and the limit is "
                    f"{limit[over][0]:.6g}. Density is mass over the volume of a cell, "
                    f"{volume[over][0]:.6g}. Raise the cap, or spread {name} out."
                )
                checks.refuse(name, over, "above the cap", remedy)
    for cost in (*given.costs, *given.final) if given.growth is None else ():
        limit = _ceiling_at(cost, 1.0, grid)
        room = (volume * limit)[slice(None) if grid.walls is None else ~grid.walls].sum()
        if room < 1 - _ROUNDING:
            raise ValueError(
                f"{cost!r} has room for {room:.3g} of the mass at the end, which totals 1. "
                "Density is mass over the volume of a cell. Raise the cap."
            )


def _ceiling_at(cost: Cost, t: float, grid: Grid) -> Array:
    return np.broadcast_to(cost.at(np.array([t]), grid.shape).ceiling(), (1, *grid.shape))[0]


def balanced(mu: Array, nu: Array, differences: Differences) -> Array:
    """ν, with exactly the total of μ in each region that walls cut off."""
    if not differences.walled:
        return nu
    leaving, arriving = differences.totals(mu), differences.totals(nu)
    worst = int(np.argmax(np.abs(leaving - arriving)))
    if abs(leaving[worst] - arriving[worst]) > _ROUNDING:
        node = np.unravel_index(differences.heaviest(mu + nu)[worst], differences.grid.shape)
        raise ValueError(
            f"walls cut off the region round index {[int(i) for i in node]}, which holds "
            f"{leaving[worst]:.6g} of mu but {arriving[worst]:.6g} of nu. Open a way through the "
            "walls, balance the masses in each region, or allow growth."
        )
    ratio = np.divide(leaving, arriving, out=np.ones(len(leaving)), where=arriving > 0)
    return np.where(abs(ratio - 1) < 1e-13, 1.0, ratio)[differences.regions] * nu


def _reach(given: Given, setting: Setting) -> tuple[float, float]:
    """A generous top speed for a model, and the slope of Φ that goes with it."""
    grid, d, differences = given.grid, given.grid.ndim, setting.differences
    survey(given.lagrangian, sphere.sides(grid), grid.periodic)
    steepest = defaults.steepest_slope(grid, given.lagrangian)
    far = float(np.linalg.norm(np.divide(sphere.sides(grid), np.add(grid.wraps, 1))))
    if differences.walled:
        source = differences.heaviest(given.mu.ravel())
        for _ in range(2):  # from the farthest node, the farthest again is about the diameter
            head_start = np.full(grid.size, np.inf)
            head_start[source] = 0.0
            way = np.nan_to_num(differences.distances(head_start), posinf=0.0)
            source = differences.heaviest(way)
        far = max(far, float(way.max()))
    far += setting.free_speed  # mass may have to undo what carries it
    lightest = heaviest = 1.0
    if given.terrain is not None:
        ground = given.terrain if grid.walls is None else given.terrain[~grid.walls]
        lightest, heaviest = float(ground.min()), float(ground.max())
    speed, energy = far * math.sqrt(heaviest / lightest), _energy(given) / lightest

    def slope(speed: float) -> float:
        found = defaults.slope_at(given.lagrangian, d, speed)
        return found if found < 1e150 else steepest

    gained = far / 8  # by falling through the range of the prices
    while gained < _FASTEST * far and gained * slope(gained) / 2 < energy:
        gained *= 2**0.25
    speed = min(math.hypot(speed, gained if energy else 0.0), _FASTEST * far)
    # Mass that grows from almost nothing needs steep slopes where it is scarce.
    scarce = 1.0 if given.growth is None else _FASTEST
    return speed, scarce * heaviest * max(steepest, slope(min(speed, 2 * far)))


def _energy(given: Given) -> float:
    """About the widest range of prices that the costs can put on a unit of mass."""
    grid, energy = given.grid, 0.0
    ends = (end / sphere.cell_volumes(grid) for end in (given.mu, given.nu) if end is not None)
    dense = np.full((3, *grid.shape), max(float(end.max()) for end in ends))
    for cost in (*given.costs, *given.final):
        sampled = cost.at(np.linspace(0, 1, 3), grid.shape)
        with np.errstate(all="ignore"):
            prices = [sampled.value(rho) / rho for rho in (dense, dense / 100)]
        energy += 2 * float(np.nan_to_num(np.ptp(prices), nan=np.inf))
        if np.any(sampled.ceiling() < math.inf):  # a queue is made up for by running
            energy += max(sphere.sides(grid)) * defaults.steepest_slope(grid, given.lagrangian)
    return energy
