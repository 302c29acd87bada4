"""dualot-cvx static: the exact cost between two files, with no time stepping."""

import json
from argparse import Namespace
from dataclasses import replace

from .._lagrangians.power import Power
from .._tasks.static.result import SCALARS
from .._tasks.static.solve import static
from .inputs import pick
from .outputs import check_figure, check_outputs, draw
from .placing import is_north_up, pair_and_grid
from .report import scalars


def run_static(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    check_figure(flags.plot, ".gif")
    check_outputs({"--plot": flags.plot}, (flags.a, flags.b))
    pair, grid = pair_and_grid(flags)
    mu, nu = map(replace(pair.box, shape=grid.shape).place, pair.fields)
    options = pick(flags, "between", "tol", "time_limit")
    exact = static(mu, nu, lagrangian=lagrangian, grid=grid, **options)
    print(json.dumps(scalars(exact, SCALARS)) if flags.json else exact, flush=True)
    if flags.plot:
        draw(exact, flags.plot, north_up=is_north_up(pair))
    return 0 if exact.converged else 1
