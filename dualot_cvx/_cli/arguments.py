"""The commands and their flags."""

import argparse
from collections.abc import Callable, Collection
from typing import Any, NoReturn

from .._files.messages import escaped
from .._files.options import WEIGHINGS
from .._files.samples import PERIODS
from .._geometry.grid import BOUNDARIES
from .._schemes.base import SCHEMES
from .._tasks.static.solve import BETWEEN
from .._version import __version__
from . import placing, solve, static, transport
from .verify import run_verify

_STATUS = "exit status: 0 done, 1 not converged, 2 bad input"
_FITTED_BOUNDARY = "box, or periodic with a unit"
_TRANSPORT = f"""Files may be tables (text, .xlsx), arrays (.npy, .npz, .mat), maps (.asc, GeoTIFF,
NetCDF), volumes (NIfTI, TIFF stacks) or images. Their coordinates give the distance its
units. Without any, the longest side is 1.

examples:
  dualot-cvx transport before.csv after.csv --static
  dualot-cvx transport duck.png heart.png --size 64 --invert --plot morph.gif
  dualot-cvx transport crowd.png exit.png --walls plan.png
  dualot-cvx transport rain.nc rain.nc --frame 0 --frame-b 1 --growth 50
  dualot-cvx transport may.nc june.nc --select level=500 --radius 6371 --weigh density
  dualot-cvx transport may.csv june.csv --samples --column angle --weights count --unit degrees

{_STATUS}"""
_STATIC = f"""Files are read as for transport.

examples:
  dualot-cvx static before.csv after.csv --p 1 --json
  dualot-cvx static duck.png heart.png --size 64 --invert --between cells --plot morph.gif

{_STATUS}"""
_SOLVE = f"""By default the edges wrap round and the scheme blurs. For data, use transport.

examples:
  dualot-cvx solve a.csv b.csv --boundary periodic --scheme viscosity
  dualot-cvx solve duck.png heart.png --size 64 --invert --scheme upwind --boundary box
  dualot-cvx solve wind.csv wind.csv --samples --column dawn --column-b noon --unit degrees

{_STATUS}"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escaped(message))  # it may repeat the name of a file


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="dualot-cvx", description="Dynamic optimal transport with certified bounds.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="{transport,static,solve,verify}")

    about = "find the transport cost between two files, on a discretization fitted to them"
    command = _between_files(commands, "transport", about, _TRANSPORT, transport.run_transport)
    _add_scheme(_add_problem(command, boundary=_FITTED_BOUNDARY), "the most accurate")
    _add_model(command)
    _add_solver(command, tol=1e-3)
    _add_solution_output(command)(
        "--static",
        action="store_true",
        help="add the exact cost between the nodes, or in 1-D between the peaks or samples",
    )
    _add_located_masses(command)

    about = "find the exact cost between two files, with no time stepping"
    command = _between_files(commands, "static", about, _STATIC, static.run_static)
    _add_problem(command, boundary=_FITTED_BOUNDARY)(
        "--between",
        choices=BETWEEN,
        help="nodes takes the masses as points (the default); cells takes them as densities, and "
        "bounds the continuous cost",
    )
    _add_limits(command, tol=1e-3)
    _add_output(command)
    _add_located_masses(command)

    about = "solve the discrete problem between two files as given, with the paper's defaults"
    command = _between_files(commands, "solve", about, _SOLVE, solve.run_solve)
    _add_scheme(_add_problem(command, boundary="periodic"), "viscosity; upwind blurs far less")
    _add_solver(command, tol=1e-4)
    _add_solution_output(command)
    _add_masses(command, bins=str(solve.BINS))
    _add_samples_and_tables(command)

    about = "check strong duality and convergence on the closed-form cases"
    verify = commands.add_parser("verify", help=about, description=f"{about}; exit 1 on a failure")
    verify.add_argument("--plot", metavar="FILE", help="draw the errors (.png, .pdf, .svg)")
    verify.set_defaults(run=run_verify)
    return top


def _between_files(
    commands: Any, name: str, about: str, epilog: str, run: Callable[[argparse.Namespace], int]
) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name,
        help=about,
        description=about,
        usage="%(prog)s A B [options]",
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.add_argument("a", metavar="A", help="where the mass starts")
    command.add_argument("b", metavar="B", help="where it ends")
    command.set_defaults(run=run)
    return command


def _for_each_axis(choices: Collection[str]) -> Callable[[str], Any]:
    """Parse one choice, or several between commas, where "none" stands for None."""

    def parse(text: str) -> Any:
        entries = [entry.strip() for entry in text.split(",")]
        if not set(entries) <= set(choices):
            raise argparse.ArgumentTypeError(
                f"invalid choice: {text!r} (choose from {', '.join(choices)}, or give one for "
                "each axis with commas between)"
            )
        values = tuple(None if entry == "none" else entry for entry in entries)
        return values if len(values) > 1 else values[0]

    return parse


def _name_and_value(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as level=500")
    return name, value


def _add_problem(command: argparse.ArgumentParser, *, boundary: str) -> Callable[..., object]:
    add = command.add_argument_group("problem").add_argument
    add("--p", type=float, default=2.0, help="the cost of motion is |v|^p/p, p >= 1 (default 2)")
    add(
        "--boundary",
        type=_for_each_axis(BOUNDARIES),
        metavar="KIND",
        help=f"periodic or box, or one for each axis, as in box,periodic (default: {boundary})",
    )
    add("--length", type=float, metavar="X", help="set the longest side, or the period")
    add("--origin", type=float, metavar="X", help="set the lower corner")
    return add


def _add_scheme(add: Callable[..., object], default: str) -> None:
    add("--scheme", choices=sorted(SCHEMES), help=f"default: {default}")
    add("--steps", type=int, metavar="N", help="time steps (default: enough to be monotone)")


def _add_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    add(
        "--walls",
        metavar="FILE",
        help="cells that mass goes round: the dark pixels of an image, or the non-zero cells of a "
        "table, array or map. Thin walls survive --size",
    )
    add("--variable-walls", metavar="NAME", help="the array of the walls, among several")
    add("--clear-walls", action="store_true", help="drop mass that lies on walls")
    add(
        "--growth",
        type=float,
        metavar="D",
        help="keep each file's total, and let mass be made and lost; D is a length, and at "
        "p = 2 no mass travels further than about 3 D",
    )
    add(
        "--diffusion",
        type=float,
        metavar="D",
        help="mass also spreads for nothing, by a variance of 2 D along each axis over the journey",
    )


def _add_limits(command: argparse.ArgumentParser, *, tol: float) -> Callable[..., object]:
    add = command.add_argument_group("solver").add_argument
    add("--tol", type=float, default=tol, metavar="T", help=f"the relative gap (default {tol:g})")
    add("--time-limit", type=float, metavar="SECONDS", help="give up after this long")
    return add


def _add_solver(command: argparse.ArgumentParser, *, tol: float) -> None:
    add = _add_limits(command, tol=tol)
    add("--solver", metavar="S", help="auto, sweep, admm, clarabel, scs, ...")
    add("--max-iter", type=int, metavar="N", help="give up after this many iterations")
    add("--max-cells", type=int, metavar="N", help="replace the limit on steps x nodes")


def _add_output(command: argparse.ArgumentParser) -> Callable[..., object]:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--plot", metavar="FILE", help="draw the path (.png, .pdf, .svg), or animate it (.gif)")
    return add


def _add_solution_output(command: argparse.ArgumentParser) -> Callable[..., object]:
    add = _add_output(command)
    add("--output", metavar="FILE", help="save the whole solution (.npz)")
    return add


def _add_located_masses(command: argparse.ArgumentParser) -> None:
    add = _add_masses(command, bins="{}, {} or {} in 1-D to 3-D".format(*placing.BINS.values()))
    add(
        "--radius",
        type=float,
        metavar="R",
        help="of the sphere, for longitude and latitude: 6371 gives km on the Earth "
        "(default: lengths are degrees of arc)",
    )
    add(
        "--weigh",
        choices=WEIGHINGS,
        help="a value is a density, weighed by the gaps beside it (the default where spacing is "
        "uneven or differs), or a mass, as in a list of peaks",
    )
    _add_samples_and_tables(command)


def _add_masses(command: argparse.ArgumentParser, *, bins: str) -> Callable[..., object]:
    add = command.add_argument_group("masses").add_argument
    add(
        "--size",
        type=int,
        metavar="N",
        help=f"resample to this longest side; with --samples, the bins (default {bins})",
    )
    add("--invert", action="store_true", help="dark pixels carry the mass")
    add("--clip", action="store_true", help="count negative values as 0")
    add("--empty", type=float, metavar="MASS", help="the mass of an empty, NA or NaN cell")
    add("--nodata", type=float, metavar="VALUE", help="a value that marks cells without mass")
    add("--variable", metavar="NAME", help="the array, sheet or band, among several")
    add("--variable-b", metavar="NAME", help="that of B, if it differs")
    add("--frame", type=int, metavar="N", help="the time step or page, from 0")
    add("--frame-b", type=int, metavar="N", help="that of B, if it differs")
    add(
        "--select",
        type=_name_and_value,
        action="append",
        metavar="NAME=VALUE",
        help="the entry to take along an axis that is not space, as in level=500; may be repeated",
    )
    add("--as-grid", action="store_true", help="two columns, or named ones, are a 2-D grid")
    add(
        "--coordinates",
        type=lambda text: text.split(","),
        action="extend",
        metavar="X[,Y[,Z]]",
        help="the columns or arrays that hold the coordinates (default: detected)",
    )
    add("--no-coordinates", action="store_true", help="ignore the files' coordinates")
    return add


def _add_samples_and_tables(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("samples").add_argument
    units = _for_each_axis([*PERIODS, "none"])
    add("--samples", action="store_true", help="rows are observations, to be binned")
    add(
        "--unit",
        type=units,
        help=f"{', '.join(PERIODS)}, or one for each column, as in degrees,none. It sets the "
        "period; clock times need none",
    )
    add("--unit-b", type=units, metavar="UNIT", help="that of B, if it differs")
    add("--weights", metavar="NAME", help="the column of counts or weights")
    add("--weights-b", metavar="NAME", help="that of B, if it differs")
    add("--drop-missing", action="store_true", help="leave out rows that miss a sample")

    add = command.add_argument_group("tables").add_argument
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="the column to read; repeat it for samples in 2-D or 3-D",
    )
    add("--column-b", action="append", metavar="NAME", help="that of B, if it differs")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row holds names")
    add("--index", action=argparse.BooleanOptionalAction, help="the first column holds labels")
    add("--skip", type=int, metavar="LINES", help="lines to pass over at the top")
    add("--delimiter", metavar="D", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
