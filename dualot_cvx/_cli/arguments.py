"""The commands and their flags."""

import argparse

from .._files.samples import PERIODS
from .._geometry.grid import BOUNDARIES
from .._schemes.base import SCHEMES
from .._version import __version__
from .solve import BINS, run_solve
from .verify import run_verify

_EXAMPLES = """examples:
  dualot-cvx solve a.csv b.csv
  dualot-cvx solve duck.png heart.png --size 64 --invert --scheme upwind --plot morph.gif
  dualot-cvx solve wind.csv wind.csv --samples --column dawn --column-b noon --unit degrees

exit status: 0 done, 1 not converged, 2 bad input"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dualot-cvx", description="Dynamic optimal transport with certified bounds."
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="{verify,solve}")

    about = "check strong duality and convergence on the closed-form cases"
    verify = commands.add_parser("verify", help=about, description=f"{about}; exit 1 on a failure")
    verify.add_argument("--plot", metavar="FILE", help="draw the errors (.png, .pdf, .svg)")
    verify.set_defaults(run=run_verify)

    about = "find the transport cost between two tables, .npy files or images"
    solve = commands.add_parser(
        "solve",
        help=about,
        description=about,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    solve.add_argument("a", metavar="A", help="where the mass starts")
    solve.add_argument("b", metavar="B", help="where it ends")
    solve.set_defaults(run=run_solve)
    _add_solving(solve)
    _add_reading(solve)
    return top


def _add_solving(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("problem").add_argument
    add("--p", type=float, default=2.0, help="the cost of motion is |v|^p/p (default 2)")
    add(
        "--scheme",
        choices=sorted(SCHEMES),
        default="viscosity",
        help="default viscosity; upwind blurs far less",
    )
    add("--boundary", choices=BOUNDARIES, default="periodic", help="default periodic")
    add("--length", type=float, metavar="X", help="the longest side (default 1, or the period)")
    add("--origin", type=float, default=0.0, metavar="X", help="the lower corner (default 0)")
    add("--steps", type=int, metavar="N", help="time steps (default: enough to be monotone)")

    add = solve.add_argument_group("solver").add_argument
    add("--solver", default="auto", metavar="S", help="auto, sweep, admm, clarabel, scs, ...")
    add("--tol", type=float, default=1e-4, metavar="T", help="the relative gap (default 1e-4)")
    add("--max-iter", type=int, metavar="N", help="give up after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="give up after this long")
    add("--max-cells", type=int, metavar="N", help="replace the limit on steps x nodes")

    add = solve.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--plot", metavar="FILE", help="draw the path (.png, .pdf, .svg), or animate it (.gif)")
    add("--output", metavar="FILE", help="save the whole solution (.npz)")


def _add_reading(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("masses").add_argument
    add(
        "--size",
        type=int,
        metavar="N",
        help=f"resample to this longest side; with --samples, the bins (default {BINS})",
    )
    add("--invert", action="store_true", help="dark pixels carry the mass")
    add("--as-grid", action="store_true", help="two columns, or named ones, are a 2-D grid")
    add("--empty", type=float, metavar="MASS", help="the mass of an empty cell")

    add = solve.add_argument_group("samples").add_argument
    add("--samples", action="store_true", help="rows are observations, to be binned")
    add("--unit", choices=list(PERIODS), help="sets the period; clock times need none")
    add("--unit-b", choices=list(PERIODS), help="the unit of B, if it differs")
    add("--drop-missing", action="store_true", help="leave out rows that miss a sample")

    add = solve.add_argument_group("tables").add_argument
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="the column to read; repeat it for samples in 2-D or 3-D",
    )
    add("--column-b", action="append", metavar="NAME", help="the column of B, if it differs")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row holds names")
    add("--index", action=argparse.BooleanOptionalAction, help="the first column holds labels")
    add("--skip", type=int, default=0, metavar="LINES", help="lines to pass over at the top")
    add("--delimiter", metavar="D", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
