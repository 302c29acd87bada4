"""Small seeded problems of awkward kinds, to count the wrong answers that come with no warning.

Each has an exact cost that owes nothing to the package. An answer is a *miss* if it has no warning,
and is either further from that cost than a solve with generous limits is, by 2 %, or over a fifth
off. An `AccuracyWarning` is a *false alarm* if the answer is within 5 %. Constants do not count.
"""

import argparse
import re
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import dualot_cvx as dc

Array = np.ndarray
Random = np.random.Generator

BEYOND_THE_GRID, FAR_OFF, NEAR = 0.02, 0.2, 0.05


class Case(NamedTuple):
    arguments: dict[str, Any]  # of `transport`, which are also those of `Problem`
    exact: float
    scale: float  # what errors are a share of
    speed: float  # a generous limit
    steps: int | None = None  # enough to feel a pulse
    clamp: float = 2  # over the slope of L at that speed


class Verdict(NamedTuple):
    error: float
    warning: str | None
    missed: bool
    false_alarm: bool


def line(random: Random) -> dc.Grid:
    return dc.Grid(int(random.integers(32, 72)), boundary="box")


def line_or_plane(random: Random) -> dc.Grid:
    if random.random() < 0.75:
        return line(random)
    return dc.Grid(tuple(random.integers(16, 28, 2)), boundary="box")


def distances(grid: dc.Grid, point: Array) -> Array:
    return np.linalg.norm(grid.nodes - np.reshape(point, (-1, *[1] * grid.ndim)), axis=0)


def heap(random: Random, grid: dc.Grid, low: float = 0.15, high: float = 0.3) -> Array:
    """A flat or rounded mass, centred between those shares of each side."""
    centre = random.uniform(low, high, grid.ndim) * grid.length
    radius = max(random.uniform(0.05, 0.12), 2 * max(grid.spacing))
    mass = np.maximum(1 - (distances(grid, centre) / radius) ** 2, 0) ** random.choice([1e-9, 1, 2])
    return mass / mass.sum()


def far_well(random: Random, grid: dc.Grid) -> tuple[Array, Array]:
    """A well one to three cells wide, and each node's distance from it."""
    corner = (random.uniform(0.55, 0.9, grid.ndim) * grid.shape).astype(int)
    well = np.zeros(grid.shape, bool)
    well[tuple(slice(k, k + random.integers(1, 4)) for k in corner)] = True
    return well, np.min([distances(grid, point) for point in grid.nodes[:, well].T], axis=0)


def by_quantiles(mu: Array, nu: Array, length: float, p: float) -> float:
    """The cost between densities that are constant on each cell of an interval."""
    totals = [np.append(0, np.cumsum(mass)) / mass.sum() for mass in (mu, nu)]
    cuts, edges = np.union1d(*totals), np.linspace(0, length, len(mu) + 1)
    levels = cuts[:-1, None] + np.diff(cuts)[:, None] * (np.arange(16) + 0.5) / 16
    start, end = (np.interp(levels, total, edges) for total in totals)
    return float(np.diff(cuts) @ (np.abs(end - start) ** p / p).mean(axis=1))


def best_ends(grid: dc.Grid, mu: Array, potential: Array, p: float) -> tuple[float, float]:
    """The least of L plus the potential over all nodes, and what that gains over staying put."""
    starts = grid.nodes[:, mu > 0].T
    least = [np.min(distances(grid, start) ** p / p + potential) for start in starts]
    exact = float(mu[mu > 0] @ least)
    return exact, float(np.vdot(mu, potential)) - exact


def narrow_well(random: Random) -> Case:
    grid, p = line_or_plane(random), random.choice([1.5, 2, 2, 3])
    mu, (well, way) = heap(random, grid), far_well(random, grid)
    potential = -random.uniform(1.5, 4) * np.vdot(mu, way**p / p) * well
    arguments = dict(mu=mu, nu=None, grid=grid, lagrangian=dc.Power(p))
    exact, gain = best_ends(grid, mu, potential, p)
    return Case(arguments | {"final": [dc.Potential(potential)]}, exact, gain, 4)


def far_target(random: Random) -> Case:
    """A gentle slope holds the mass back from a broad basin on the other side."""
    grid = line_or_plane(random)
    mu, (_, way) = heap(random, grid), far_well(random, grid)
    slope = random.uniform(0.02, 0.1) * grid.nodes[0]
    potential = slope - random.uniform(1.5, 3) * np.vdot(mu, way**2) * (way < 0.08)
    exact, gain = best_ends(grid, mu, potential, 2)
    return Case(dict(mu=mu, nu=None, grid=grid, final=[dc.Potential(potential)]), exact, gain, 4)


def well_on_the_way(random: Random) -> Case:
    """The mass may go to a well and come back. Each way costs √(2·depth) for a unit of length."""
    grid = dc.Grid(int(random.integers(20, 36)), boundary="box")  # these take many iterations
    mu, (well, way) = heap(random, grid), far_well(random, grid)
    way = np.maximum(way - grid.spacing[0] / 2, 0)  # to the well's edge
    depth = random.uniform(12, 30) * np.vdot(mu, way) ** 2
    exact = float(np.vdot(mu, np.minimum(2 * np.sqrt(2 * depth) * way - depth, 0)))
    arguments = dict(mu=mu, nu=mu, grid=grid, costs=[dc.Potential(-depth * well)])
    return Case(arguments, exact, -exact, 3 * np.sqrt(2 * depth), clamp=16)


def late_pulse(random: Random) -> Case:
    """A broad well opens for a moment, and the end is free."""
    grid = line(random)
    mu, well = heap(random, grid), grid.axes[0] > random.uniform(0.5, 0.8)
    way = np.maximum(grid.axes[0][well][0] - grid.spacing[0] / 2 - grid.axes[0], 0)
    opens, lasts = random.uniform(0.4, 0.9), 10 ** random.uniform(-2.3, -1.1)
    opens, lasts = (round(4000 * opens) + 0.5) / 4000, round(4000 * lasts) / 4000  # for 4000 steps
    depth = random.uniform(2, 5) * np.vdot(mu, way**2) / (2 * opens * lasts)
    arrivals = opens + lasts * np.linspace(0, 1, 200)[:, None]
    costs = way**2 / (2 * arrivals) - depth * (opens + lasts - arrivals)
    exact = float(mu @ np.minimum(costs.min(axis=0), 0))
    pulse = dc.Potential(lambda t: -depth * well * (opens < t < opens + lasts))
    return Case(dict(mu=mu, nu=None, grid=grid, costs=[pulse]), exact, -exact, 4, 4000)


def faint_tail(random: Random) -> Case:
    """The bulk moves a little. A faint part goes far: out, in, or from one heap to another."""
    grid, p = line(random), random.choice([1.5, 2, 2, 3, 4])
    x, shift = grid.axes[0], random.uniform(0.01, 0.08)
    mu, nu = (np.exp(-(((x - centre) / 0.06) ** 2)) for centre in (0.2, 0.2 + shift))
    mu, nu, far = mu / mu.sum(), nu / nu.sum(), heap(random, grid, 0.7, 0.9)
    shared, faint = random.choice([0, 0, 0.5]), 10 ** random.uniform(-1.7, 0.3) * (shift / 0.6) ** p
    mu, nu = random.permutation([mu + shared * far, nu + (shared + faint) * far])
    exact = by_quantiles(mu, nu, 1, p)
    if random.random() < 0.25:  # the same in each of a few rows
        mu, nu = (np.tile(mass, (5, 1)) for mass in (mu, nu))
    return Case(dict(mu=mu, nu=nu, lagrangian=dc.Power(p)), exact, exact, 1.2)


def large_offset(random: Random) -> Case:
    """A bowl at a free end, or fixed ends, with a large constant in the potential."""
    grid, offset = line(random), random.choice([-1, 1]) * 10 ** random.uniform(0, 5)
    mu, nu = heap(random, grid), heap(random, grid, 0.4, 0.8)
    if random.random() < 0.5:
        exact = by_quantiles(mu, nu, 1, 2)
        return Case(dict(mu=mu, nu=nu, costs=[dc.Potential(offset)]), exact + offset, exact, 1.5)
    bowl = random.uniform(0.3, 3) * (grid.axes[0] - random.uniform(0.6, 0.9)) ** 2
    exact, gain = best_ends(grid, mu, bowl, 2)
    return Case(dict(mu=mu, nu=None, final=[dc.Potential(bowl + offset)]), exact + offset, gain, 2)


def thin_shape(random: Random) -> Case:
    """A bar, a cross or a few spikes, moved by whole cells."""
    shape = (int(random.integers(30, 90)),) if random.random() < 0.6 else (20, 22)
    mu, thickness = np.zeros(shape), random.integers(1, 6)
    for _ in range(random.integers(1, 3)):
        axis, first = random.integers(len(shape)), random.integers(2, 7)
        np.moveaxis(mu, axis, 0)[(slice(first, first + thickness), slice(2, 12))[: mu.ndim]] = 1
    shift = random.integers(1, min(shape) - 12, len(shape))
    exact = float(shift @ shift) / max(shape) ** 2 / 2
    return Case(dict(mu=mu, nu=np.roll(mu, shift, range(mu.ndim))), exact, exact, 1.5)


def long_cells(random: Random) -> Case:
    """Cells up to 100,000 times as long as they are wide, and motion along the short side."""
    short, across = 10 ** random.uniform(-5, -0.5), line(random)
    mu, nu = heap(random, across), heap(random, across, 0.3, 0.8)
    exact, rows = by_quantiles(mu, nu, short, 2), random.uniform(0.5, 1, (4, 1))
    order = slice(None, None, random.choice([-1, 1]))
    mu, nu = ((rows * mass).transpose((0, 1)[order]) for mass in (mu, nu))
    grid = dc.Grid(mu.shape, (1, short)[order], boundary="box")
    return Case(dict(mu=mu, nu=nu, grid=grid), exact, exact, 1.5 * short)


def slight_growth(random: Random) -> Case:
    """Heaps further apart than πδ are cheapest to remove and to make anew."""
    grid, delta = line(random), 10 ** random.uniform(-7, -1.7)
    mu, nu = heap(random, grid), random.uniform(0.3, 3) * heap(random, grid, 0.7, 0.85)
    exact = 2 * delta**2 * (mu.sum() + nu.sum())
    return Case(dict(mu=mu, nu=nu, growth=delta), exact, exact, 20 * delta, 100)


KINDS: dict[str, Callable[[Random], Case]] = {
    kind.__name__: kind
    for kind in (
        *(narrow_well, far_target, well_on_the_way, late_pulse, faint_tail),
        *(large_offset, thin_shape, long_cells, slight_growth),
    )
}


def case_of(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))


def generous_value(case: Case) -> float:
    """The same grid, with limits that are set by hand, well above what the answer needs."""
    lagrangian = case.arguments.get("lagrangian", dc.Power(2))
    scheme = dc.Upwind(speed=case.speed, clamp=case.clamp * case.speed ** (lagrangian.p - 1))
    arguments = {"grid": dc.Grid(case.arguments["mu"].shape, boundary="box")} | case.arguments
    with warnings.catch_warnings(action="ignore"):
        problem = dc.Problem(**arguments, scheme=scheme, steps=case.steps)
        return dc.solve(problem, solver="sweep", tol=1e-3).value


def judged(case: Case, time_limit: float | None = None) -> Verdict:
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = dc.transport(**case.arguments, time_limit=time_limit).value
    error, warning = (value - case.exact) / case.scale, str(caught[0].message) if caught else None
    if warning or abs(error) <= BEYOND_THE_GRID:
        doubted = any(each.category is dc.AccuracyWarning for each in caught)
        return Verdict(error, warning, False, doubted and abs(error) < NEAR)
    grids_own = abs(generous_value(case) - case.exact) / case.scale
    return Verdict(error, None, abs(error) > min(grids_own + BEYOND_THE_GRID, FAR_OFF), False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the kinds to run")
    parser.add_argument("--count", type=int, default=60, help="cases of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--limit", type=float, default=5, help="seconds for each case")
    flags, totals = parser.parse_args(), Counter[str]()
    for kind in filter(lambda name: re.search(flags.only, name), KINDS):
        counts, started = Counter[str](), time.process_time()
        for seed in range(flags.first, flags.first + flags.count):
            error, warning, missed, false_alarm = judged(case_of(kind, seed), flags.limit)
            counts.update(cases=1, warnings=int(bool(warning)), misses=int(missed))
            counts.update(false_alarms=int(false_alarm))
            if missed or false_alarm:
                print(f"  {kind} {seed}: {error:+.1%}, {warning or 'with no warning'}")
        totals.update(counts)
        print(kind, dict(counts), f"{time.process_time() - started:.0f} s", flush=True)
    print("in all", dict(totals))
    raise SystemExit(bool(totals["misses"]))


if __name__ == "__main__":
    main()
