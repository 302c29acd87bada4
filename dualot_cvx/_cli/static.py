"""dualot-cvx static: the exact cost between two files, with no time stepping."""

import json
from argparse import Namespace

from .._files.pair import Pair
from .._files.peaks import check_binning
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._support import checks
from .._tasks.static.points import BetweenPoints, Points, between_points
from .._tasks.static.result import SCALARS
from .._tasks.static.solve import static
from .inputs import pick
from .outputs import check_figure, check_outputs, draw
from .placing import is_north_up, pair_and_grid
from .report import scalars


def run_static(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    checks.positive("tol", flags.tol)
    check_figure(flags.plot, ".gif")
    check_outputs({"--plot": flags.plot}, (flags.a, flags.b))
    pair, grid = pair_and_grid(flags)
    mu, nu = pair.masses_on(grid)
    options = pick(flags, "between", "tol", "time_limit")
    unbinned = None if flags.between == "cells" else exact_in_1d(pair, grid, lagrangian)
    if unbinned is None or flags.plot:
        check_binning(pair.points_on(grid), (mu, nu), grid, flags.p)
        on_grid = static(mu, nu, lagrangian=lagrangian, grid=grid, **options)
    exact = unbinned or on_grid
    print(json.dumps(scalars(exact, SCALARS)) if flags.json else exact, flush=True)
    if flags.plot:
        draw(on_grid, flags.plot, north_up=is_north_up(pair))
    return 0 if exact.converged else 1


def exact_in_1d(pair: Pair, grid: Grid, lagrangian: Power) -> BetweenPoints | None:
    """The cost between the peaks or samples themselves, if there are any and the grid is 1-D."""
    points = pair.points_on(grid)
    if grid.ndim > 1 or not any(points):
        return None
    both = zip(points, pair.masses_on(grid), strict=True)
    a, b = (own or Points.at_nodes(masses, grid) for own, masses in both)
    return between_points(a, b, lagrangian, grid.length[0] if grid.periodic else None)
