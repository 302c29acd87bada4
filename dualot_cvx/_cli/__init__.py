"""The command line. Exit status: 0 done, 1 not converged or a check failed, 2 bad input."""

import io
import sys
import warnings
from collections.abc import Sequence

from .._support.errors import SolverError
from .arguments import parser
from .outputs import say


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console has Greek
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            return int(arguments.run(arguments))
    except BrokenPipeError:  # the reader, such as head, has seen enough
        sys.stdout = io.StringIO()
        return 141
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (ValueError, TypeError, OverflowError) as error:
        say("error", error)
        return 2
    except MemoryError:
        say("error", "out of memory. Try a coarser grid, with --size.")
        return 2
    except SolverError as error:
        say("error", error)
        return 1
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
