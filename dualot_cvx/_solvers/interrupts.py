"""Make Ctrl-C work while a compiled solver runs."""

import concurrent.futures
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_POLL_SECONDS = 0.002


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Note Ctrl-C while Clarabel runs, whose callback would swallow it, and raise it afterwards."""
    interrupted = threading.Event()
    if not _hears_interrupts():
        yield interrupted
        return
    previous = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupted.is_set():
        raise KeyboardInterrupt


def interruptibly(call: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Run SCS in a thread, and take back the handler that it installs.

    SCS forgets a Ctrl-C that comes while it factorises, or in the last iterations of a batch.
    """
    if not _hears_interrupts():
        return call(*args, **options)
    handler, pool = signal.getsignal(signal.SIGINT), concurrent.futures.ThreadPoolExecutor(1)
    future = pool.submit(call, *args, **options)
    pool.shutdown(wait=False)
    while concurrent.futures.wait([future], _POLL_SECONDS).not_done:
        signal.signal(signal.SIGINT, handler)
    return future.result()


def _hears_interrupts() -> bool:
    in_main_thread = threading.current_thread() is threading.main_thread()
    return in_main_thread and callable(signal.getsignal(signal.SIGINT))
