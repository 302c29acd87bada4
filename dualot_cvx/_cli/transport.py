"""dualot-cvx transport: the accurate cost between two files, in their own coordinates."""

from argparse import Namespace
from dataclasses import replace

from .._files.options import Options
from .._files.pair import Pair
from .._files.peaks import binning_error, check_binning
from .._files.walls import place_with_walls
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._support import checks
from .._tasks.static.solve import static
from .._tasks.transport import transport
from .inputs import pick
from .outputs import say
from .placing import is_north_up, pair_and_grid
from .report import Exact, check_destinations, report
from .solve import SOLVER_FLAGS
from .static import exact_in_1d

# Between three peaks at p = 1, the path takes 2 s on 128 cells, and 40 s on the 512 of a signal.
_PATH_CELLS = (128, 256)


def run_transport(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    _check_flags(flags)
    check_destinations(flags)
    pair, grid = pair_and_grid(flags)
    if flags.static and not (flags.samples or pick(flags, "size", "steps", "output", "plot")):
        grid = _coarsest_for_peaks(pair, grid, flags.p)
    mu, nu = pair.masses_on(grid)
    check_binning(pair.points_on(grid), (mu, nu), grid, flags.p)
    if flags.walls is not None:
        options = Options(
            empty=None if flags.empty is None else 0,
            variable=flags.variable_walls,
            coordinates=False if flags.no_coordinates else None,
        )
        box = replace(pair.box, shape=grid.shape)
        mu, nu, walls = place_with_walls(pair, box, flags.walls, options, clear=flags.clear_walls)
        grid = replace(grid, walls=walls)
    settings = pick(flags, "scheme", "steps", "growth", "diffusion", *SOLVER_FLAGS)
    exact: Exact | None = exact_in_1d(pair, grid, lagrangian) if flags.static else None
    if exact and not flags.json:  # a path between points can take a minute
        say("note", f"the exact distance is {exact.distance:.5g}. Solving for the path.")
    solution = transport(mu, nu, lagrangian=lagrangian, grid=grid, **settings)
    if flags.static and not exact:
        exact = static(solution, **pick(flags, "tol", "time_limit"))
    return report(flags, solution, exact, north_up=is_north_up(pair))


def _coarsest_for_peaks(pair: Pair, grid: Grid, p: float) -> Grid:
    """Beside the exact cost, a path that is not kept needs only cells that keep the distance."""
    if grid.ndim == 1 and all(field.is_scattered for field in pair.fields):
        for coarse in (replace(grid, shape=(cells,)) for cells in _PATH_CELLS):
            if not binning_error(pair.points_on(coarse), pair.masses_on(coarse), coarse, p):
                return coarse
    return grid


def _check_flags(flags: Namespace) -> None:
    if flags.growth is not None:
        checks.positive("--growth", flags.growth)
    for name in pick(flags, "walls", "growth", "diffusion") if flags.static else ():
        raise ValueError(
            f"--static prices straight moves between equal totals, so it cannot take --{name}. "
            "Leave one of them out."
        )
    if flags.walls is None and (flags.clear_walls or flags.variable_walls):
        raise ValueError("--clear-walls and --variable-walls need --walls.")
