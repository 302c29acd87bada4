"""The command line. Exit status: 0 done, 1 not converged or a check failed, 2 bad input."""

import io
import sys
import warnings
from collections.abc import Sequence

from .._support.errors import SolverError
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console has Greek
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return int(arguments.run(arguments))
    except BrokenPipeError:  # the reader, such as head, has seen enough
        sys.stdout = io.StringIO()
        return 141
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (ValueError, TypeError, OverflowError) as error:
        _say("error", error)
        return 2
    except MemoryError:
        _say("error", "out of memory. Try a coarser grid, with --size.")
        return 2
    except SolverError as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130


def _say(kind: str, message: object) -> None:
    print(f"dualot-cvx: {kind}: {message}", file=sys.stderr)
