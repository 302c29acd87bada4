"""How many cores a solve may use, and settings that all threads share."""

import contextlib
import functools
import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

one_core: ContextVar[bool] = ContextVar("one_core", default=False)

_FIRST_PROCESS = os.getpid()
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """How many threads can run at once, and at most NUMBA_NUM_THREADS.

    Numba is not asked, since that starts its own threads and fixes multiprocessing's start method.
    """
    if one_core.get():
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    limits = [allowed or 1, int(asked) if asked.isdecimal() else math.inf, *_quotas()]
    return max(int(min(limits)), 1)  # rounded down, as a thread that is throttled stalls the rest


def _quotas() -> Iterator[float]:
    """The CPU quotas, in cores, of this process's control groups and of those above them."""
    with contextlib.suppress(OSError, ValueError):  # only Linux has them
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:  # version 2
                root, names = _CGROUPS, ["cpu.max"]
            elif "cpu" in controllers.split(","):
                root, names = _CGROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            else:
                continue
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):  # a container may see only the last
                with contextlib.suppress(OSError, ValueError):  # no such group, or a quota of "max"
                    text = " ".join((root / folder / name).read_text() for name in names)
                    quota, period = map(int, text.split())
                    if quota > 0:
                        yield quota / period


def clarabel_threads() -> int:
    """Its `max_threads`, where 0 means all. Its pool of threads does not survive a fork."""
    is_child = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None
    return 1 if is_child or one_core.get() else 0


@contextlib.contextmanager
def start_method_left_open() -> Iterator[None]:
    """tqdm and joblib fix multiprocessing's start method by making a lock. This undoes that."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        if chosen is None:
            multiprocessing.set_start_method(None, force=True)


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
