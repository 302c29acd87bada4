"""How many cores a solve may use."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from contextvars import ContextVar

from threadpoolctl import ThreadpoolController

one_core: ContextVar[bool] = ContextVar("one_core", default=False)

_lock = threading.Lock()
_holders = 0
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is global, so the last thread out restores it."""
    global _holders
    with _lock:
        if not _holders:
            _restore.enter_context(_pools().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """For a worker that shares the machine with others."""
    token = one_core.set(True)
    try:
        with serial_blas():
            yield
    finally:
        one_core.reset(token)


@functools.cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()
