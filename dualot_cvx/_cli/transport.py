"""dualot-cvx transport: the accurate cost between two files, in their own coordinates."""

from argparse import Namespace
from dataclasses import replace

from .._files.options import Options
from .._files.peaks import check_binning
from .._files.walls import place_with_walls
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


def run_transport(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    _check_flags(flags)
    check_destinations(flags)
    pair, grid = pair_and_grid(flags)
    box = replace(pair.box, shape=grid.shape)
    mu, nu = map(box.place, pair.fields)
    check_binning(pair.points_on(grid), (mu, nu), grid, flags.p)
    if flags.walls is not None:
        options = Options(
            empty=None if flags.empty is None else 0,
            variable=flags.variable_walls,
            coordinates=False if flags.no_coordinates else None,
        )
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
