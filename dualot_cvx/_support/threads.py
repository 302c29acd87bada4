"""How many cores a solve may use, and settings that all threads share."""

import contextlib
import functools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

one_core: ContextVar[bool] = ContextVar("one_core", default=False)

_FIRST_PROCESS = os.getpid()


def clarabel_threads() -> int:
    """Its `max_threads`, where 0 means all. Its pool of threads does not survive a fork."""
    is_child = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None
    return 1 if is_child or one_core.get() else 0


def fork_safe_lock() -> contextlib.AbstractContextManager[Any]:
    """A lock that no child process inherits from a thread that it lacks."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


def shared(setting: Callable[[], Iterator[Any]]) -> Callable[[], Any]:
    """A `contextmanager` for a global setting: the first thread in sets it, the last resets it."""
    lock, stack = fork_safe_lock(), contextlib.ExitStack()
    enter = contextlib.contextmanager(setting)
    holders: list[Any] = []

    @contextlib.contextmanager
    @functools.wraps(setting)
    def hold() -> Iterator[Any]:
        with lock:
            value = holders[0] if holders else stack.enter_context(enter())
            holders.append(value)
        try:
            yield value
        finally:
            with lock:
                holders.pop()
                if not holders:
                    stack.close()

    return hold


@shared
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread."""
    with _pools().limit(limits=1, user_api="blas"):
        yield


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
