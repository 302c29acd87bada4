"""Make signals work as in plain Python while a compiled solver runs."""

import contextlib
import ctypes
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from typing import Any

from .._support.threads import shared

_POLL_SECONDS = 0.002
# Unlike `signal`, these see what a library installs, and work from any thread.
_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


@contextlib.contextmanager
def reraising(should_stop: Callable[[Any], bool]) -> Iterator[Callable[[Any], bool]]:
    """A callback for Clarabel, which would swallow an exception: stop, and raise it afterwards.

    A signal's handler runs as soon as Python does. A function would not have reached its `try`
    by then, whereas a generator resumes inside it.
    """
    raised: list[BaseException] = []

    def verdicts() -> Generator[bool, Any, None]:
        try:
            info = yield False
            while True:
                info = yield should_stop(info)
        except GeneratorExit:
            return
        except BaseException as error:
            raised.append(error)
        while True:
            yield True

    callback = verdicts()
    next(callback)
    yield callback.send
    if raised:
        raise raised[0]


def interruptibly(call: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Run SCS in a thread that nobody need wait for, and take back Ctrl-C, which SCS seizes."""
    future: futures.Future[Any] = futures.Future()

    def work() -> None:
        try:
            with _own_handler():
                future.set_result(call(*args, **options))
        except BaseException as error:
            future.set_exception(error)

    with _own_handler() as handler:
        worker = threading.Thread(target=work, daemon=True)
        worker.start()
        while futures.wait([future], _POLL_SECONDS).not_done:
            _set(signal.SIGINT, handler)
        worker.join()
    return future.result()


@shared
def _own_handler() -> Iterator[int | None]:
    handler = _get(signal.SIGINT)
    yield handler
    _set(signal.SIGINT, handler)
