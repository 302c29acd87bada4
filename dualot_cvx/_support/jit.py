"""Numba's decorators, with a cache that cannot end a solve, and a notice while they compile.

Numba is slow to import, so import this module, and those with kernels, only when they are needed.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
from numba.extending import is_jitted

from . import clock
from .display import notice

_PACKAGE = __name__.partition(".")[0]
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "ninf", "nsz", "arcp"},
}


def available() -> bool:
    """False under NUMBA_DISABLE_JIT=1, where a kernel is plain Python and NumPy is the better."""
    return not vars(numba.config)["DISABLE_JIT"]


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `kernel`, with some of Numba's options replaced."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**{**_OPTIONS, **options})(function)
        if available():
            with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
                compiled._cache = _Cache(function)
        return compiled

    return decorate


kernel = compiler()  # assumes that no number is infinite or NaN
inlined = compiler(forceinline=True)


class _LabelledFiles(caching.IndexDataCacheFile):
    """Two processes may pick one file name for two kernels, so each file says which it holds."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        label, data = super().load(key) or (None, None)
        return data if label == key else None


class _Cache(caching.FunctionCache):
    """Takes a damaged file or a full disk for a miss, and also watches the kernels called."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling rubbish can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digests = sorted(map(_digest, {__file__, *_sources(self._py_func)}))
        return super()._index_key(sig, codegen), *digests


def _sources(function: Any) -> set[str]:
    """The files of `function` and of all the kernels that it reaches by name."""
    found, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        names = caller.__code__.co_names
        named = [caller.__globals__.get(name) for name in names]
        named += [vars(m).get(name) for m in named if inspect.ismodule(m) for name in names]
        called = {callee.py_func for callee in named if is_jitted(callee)}
        waiting += called - found
        found |= called
    return {callee.__code__.co_filename for callee in found}


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _Announcer(event.Listener):
    """Numba compiles under one lock, so these events nest and never interleave."""

    def __init__(self) -> None:
        self._outermost, self._shown = None, contextlib.ExitStack()

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if self._outermost is None and module.partition(".")[0] == _PACKAGE:
            self._outermost = event.data
            self._shown.enter_context(clock.stopped())
            self._shown.enter_context(notice("Compiling a kernel for its first use..."))

    def on_end(self, event: Any) -> None:
        if event.data is self._outermost:
            self._outermost = None
            self._shown.close()


event.register("numba:compile", _Announcer())
