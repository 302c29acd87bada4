"""dualot-cvx solve: the discrete problem as it is given, with the paper's defaults."""

from argparse import Namespace

import numpy as np

from .._files.field import Field
from .._files.formats import check_selected
from .._files.pair import options_for_each
from .._files.peaks import check_binning
from .._files.read import read_array
from .._files.systems import are_in_one_system
from .._files.units import EAST, kind_of
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._model.problem import Problem
from .._results.solution import Solution, flow_at, handy_steps
from .._solvers.solve import solve
from .._support.checks import Array
from .inputs import as_points, binned, bins, mass_options, pick, sample_pair
from .outputs import say
from .report import check_destinations, report

BINS = 64
SOLVER_FLAGS = ("solver", "tol", "max_iter", "time_limit", "max_cells")
_MUCH = 0.03  # of the mass
_USE_TRANSPORT = "Use dualot-cvx transport, or ignore the coordinates with --no-coordinates."


def run_solve(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    check_destinations(flags)
    mu, nu, grid, has_period = _from_samples(flags) if flags.samples else _from_masses(flags)
    problem = Problem(mu, nu, lagrangian=lagrangian, grid=grid, **pick(flags, "scheme", "steps"))
    solution = solve(problem, **pick(flags, *SOLVER_FLAGS))
    if flags.boundary is None and not has_period and (share := _wrapping(solution)) > _MUCH:
        say(
            "note",
            f"about {100 * share:.0f} % of the mass leaves by one edge and comes back by the "
            "opposite one, since solve wraps round by default. Use dualot-cvx transport or "
            "--boundary box, or confirm with --boundary periodic.",
        )
    return report(flags, solution)


def _wrapping(solution: Solution) -> float:
    """The share of the mass that crosses an edge. It moves in straight lines, so one step tells."""
    grid, steps = solution.problem.grid, solution.problem.steps
    step = min(handy_steps(solution), key=lambda step: abs(step + 0.5 - steps / 2))
    mass, velocity = flow_at(solution, step)
    now, crosses = (step + 0.5) / steps, np.zeros(grid.shape, bool)
    for x, v, edges in zip(grid.nodes, velocity, grid.edges, strict=True):
        for place in (x - now * v, x + (1 - now) * v):
            crosses |= (place < edges[0]) | (place > edges[-1])
    # The clamp flux moves mass in no time. Under p = 1 it may move all of it.
    seams = (flux.take(-1, axis) for axis, flux in enumerate(solution.clamp_flux))
    jumps = sum(np.abs(flux).sum() / dx for flux, dx in zip(seams, grid.spacing, strict=True))
    return min(float(mass[crosses].sum() / mass.sum() + jumps), 1.0)


def _from_masses(flags: Namespace) -> tuple[Array, Array, Grid, bool]:
    first, second = options_for_each(mass_options(flags), placing=False)
    (mu, a), (nu, b) = (
        read_array(flags.a, flags.size, first),
        read_array(flags.b, flags.size, second),
    )
    check_selected([a, b], first)
    _check_coordinates_can_go(a, b, flags)
    if mu.shape != nu.shape:
        remedy = "" if flags.size else "If their proportions match, resample both with --size. "
        raise ValueError(
            f"{flags.a} has shape {mu.shape} but {flags.b} has shape {nu.shape}. {remedy}"
            "dualot-cvx transport puts both on one grid. If they hold samples, add --samples."
        )
    return mu, nu, _grid(flags, mu.shape, 1.0), False


def _check_coordinates_can_go(a: Field, b: Field, flags: Namespace) -> None:
    """This command lays both files on the same square cells, and takes its scale from --length."""
    located = [field for field in (a, b) if field.is_located]
    if not located:
        return
    if a.axes and b.axes and not _cover_the_same(a, b):
        raise ValueError(
            f"{flags.a} and {flags.b} have different coordinates, which solve would lose. "
            + _USE_TRANSPORT
        )
    axes = [axis for axis in located[0].axes or () if len(axis) > 1]
    steps = [axis.step for axis in axes]
    if steps and np.ptp(steps) > 1e-2 * max(steps):
        sides = " by ".join(f"{step:g}" for step in steps)
        raise ValueError(f"The cells are {sides}, but solve takes them as square. {_USE_TRANSPORT}")
    if any(axis.unit == EAST for axis in axes):
        say(
            "warning",
            "solve counts longitude and latitude as flat. For distances on the sphere, use "
            "dualot-cvx transport.",
        )
    span = max((axis.step * len(axis) for axis in axes), default=1.0)
    if flags.length is None and abs(span - 1) > 0.05:
        say(
            "note",
            f"the coordinates span {span:g}, but solve takes the longest side as 1. For a distance "
            f"in their units, use dualot-cvx transport or --length {span:g}.",
        )


def _cover_the_same(a: Field, b: Field) -> bool:
    ours, theirs = a.axes or (), b.axes or ()
    if len(ours) != len(theirs) or not are_in_one_system(a, b):
        return False
    names = [[axis.name for axis in axes] for axes in (ours, theirs)]
    if names[0] != names[1] and sorted(names[0]) == sorted(names[1]):
        return False
    for x, other in zip(ours, theirs, strict=True):
        are_unlike = kind_of(x.unit) and kind_of(other.unit) not in (None, kind_of(x.unit))
        if are_unlike or {x.positive, other.positive} == {"up", "down"}:
            return False
        y = other.converted_to(x.unit)
        # Files of different resolution may share their outer edges, or their outer centres.
        apart = np.abs(x.centres[[0, -1]] - y.centres[[0, -1]]).max()
        slack = 1e-2 * x.step + abs(x.step - y.step) / 2 * (len(x) != len(y)) + x.wobble + y.wobble
        if apart > slack:
            return False
    return True


def _from_samples(flags: Namespace) -> tuple[Array, Array, Grid, bool]:
    a, b = sample_pair(flags, unit_for_each_column=False)
    if len(set(a.units)) > 1:
        raise ValueError("solve takes one unit for all columns. Use dualot-cvx transport.")
    if a.period is None and flags.length is None:
        raise ValueError(
            "--samples needs the extent of the domain. Give --unit for angles or hours, or "
            "--length and --origin, with --boundary box unless the samples wrap round. "
            "dualot-cvx transport fits a box to the samples."
        )
    grid = _grid(flags, bins(flags, len(a.units), BINS), a.period or 1.0)
    mu, nu = binned(a, grid, flags.a), binned(b, grid, flags.b)
    check_binning((as_points(a), as_points(b)), (mu, nu), grid, flags.p)
    return mu, nu, grid, a.period is not None


def _grid(flags: Namespace, shape: tuple[int, ...], default_length: float) -> Grid:
    length = default_length if flags.length is None else flags.length
    return Grid(shape, length, **pick(flags, "origin", "boundary"))
