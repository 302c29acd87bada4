"""Share a march among threads, which meet once in many steps and not at each."""

import functools
import itertools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

_NAP_SECONDS = 1e-4  # about the shortest sleep that a system grants


class Team:
    def __init__(self, threads: int, planes: int) -> None:
        self.threads, self._planes = threads, planes
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since a fork copies no thread

    def march(self, steps: int, kernel: Callable[[Integers, Integers, int], None]) -> None:
        """A kernel waits a moment for the others by itself, and returns early if they lag."""
        done = np.zeros(self.threads, np.int64)
        if self.threads == 1:
            return kernel(_diamonds(0, 1, self._planes, steps), done, 0)
        if os.getpid() not in self._pools:
            self._pools[os.getpid()] = ThreadPoolExecutor(self.threads - 1)
        pool, abandoned = self._pools[os.getpid()], threading.Event()

        def work(thread: int) -> None:
            tasks = _diamonds(thread, self.threads, self._planes, steps)
            try:
                while done[thread] < len(tasks) and not abandoned.is_set():
                    if done.min() >= tasks[done[thread], 3]:
                        kernel(tasks, done, thread)
                    else:
                        time.sleep(_NAP_SECONDS)  # the others may need this very core
            except BaseException:
                abandoned.set()
                raise

        try:
            others = [pool.submit(work, thread) for thread in range(1, self.threads)]
            work(0)
            for other in others:
                other.result()
        finally:
            abandoned.set()


@functools.lru_cache(64)
def _diamonds(thread: int, threads: int, planes: int, steps: int) -> Integers:
    """Rows of (step, first plane, end plane, how many rows every thread must have done first).

    A thread marches a slab that narrows by a plane a step. In the next round it fills the wedge
    that two slabs left between them, and goes on with the slab that stands on that wedge.
    """
    if threads == 1:
        return np.array([(step, 0, planes, 0) for step in range(steps)], np.int64)
    depth = planes // threads // 2
    rows: list[tuple[int, int, int, int]] = []
    for first, shift in zip(range(0, steps + depth, depth), itertools.cycle((0, 1))):
        low, middle, high = ((2 * thread + shift + k) * planes // (2 * threads) for k in range(3))
        wedge = [(first - depth + t, middle - t, middle + t) for t in range(1, depth)]
        slab = [(first + t, low + t, high - t) for t in range(depth)]
        rows += [(*row, len(rows)) for row in wedge + slab if 0 <= row[0] < steps]
    return np.array(rows, np.int64)
