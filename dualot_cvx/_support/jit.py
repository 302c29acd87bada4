"""Numba's decorators, with a cache on disk, and a notice while they compile.

Numba is slow to import, so import this module, and those with kernels, only when they are needed.
A kernel may call only those in its own folder, since the cache watches no others.

Whatever Numba does not document is used here or in `kernel_cache`, and only saves time. Each use
has a fallback, should a later Numba change it.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from . import clock
from .display import notice

Function = Callable[..., Any]

_PACKAGE = __name__.partition(".")[0]
_NOTICE = "Compiling a kernel: a few seconds, once after installing, then kept on disk."
_ARITHMETIC: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "ninf", "nsz", "arcp"},  # no number may be infinite or NaN
}

_kept_alive: list[Any] = []  # the code at an address is freed with its callback


def available() -> bool:
    """False under NUMBA_DISABLE_JIT=1, where a kernel is plain Python and NumPy is the better."""
    return not vars(numba.config)["DISABLE_JIT"]


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that this Numba has."""
    known = getattr(getattr(numba.njit(lambda: None), "targetdescr", None), "options", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


# With no memory management, a view of an array costs no reference count. Nothing can be allocated.
_BARE = _if_known(_nrt=False)


def compiler(**options: Any) -> Callable[[Function], Any]:
    """A decorator like `kernel`, with some of Numba's options replaced."""

    def decorate(function: Function) -> Any:
        compiled: Any = numba.njit(**{**_ARITHMETIC, "nogil": True, **options})(function)
        with contextlib.suppress(Exception):  # no folder can be written to, or Numba has changed
            from .kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
        return compiled

    return decorate


kernel = compiler(**_if_known(no_cfunc_wrapper=True))
bare_kernel = compiler(**_BARE, **_if_known(no_cfunc_wrapper=True))
# For a part that only kernels call. It is spared the wrapper for Python, which is slow to compile.
inlined: Callable[[Function], Any] = register_jitable(forceinline=True, **_ARITHMETIC)


@functools.cache
def address_of(function: Function, *types: Any) -> int:
    """Where to find a bare `function` that returns nothing, compiled for C's calling convention."""
    signature = numba.void(*types)
    try:
        compiled = compiler(**_BARE, **_if_known(no_cpython_wrapper=True))(function)
        compiled.compile(signature)
        callback: Any = numba.types.CompileResultWAP(compiled.get_compile_result(signature))
    except Exception:  # the documented way cannot use our cache
        callback = numba.cfunc(signature, **_ARITHMETIC)(function)
    _kept_alive.append(callback)
    return int(callback.address)


class _Announcer(event.Listener):
    """Numba compiles under one lock, so these events nest and never interleave."""

    def __init__(self) -> None:
        self._outermost, self._shown = None, contextlib.ExitStack()

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if self._outermost is None and module.partition(".")[0] == _PACKAGE:
            self._outermost = event.data
            self._shown.enter_context(clock.stopped())
            self._shown.enter_context(notice(_NOTICE))

    def on_end(self, event: Any) -> None:
        if event.data is self._outermost:
            self._outermost = None
            self._shown.close()


event.register("numba:compile", _Announcer())
