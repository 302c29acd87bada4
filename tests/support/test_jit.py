"""Kernels work wherever Numba's cache does not."""

import ctypes
import errno
import importlib.util
import io
import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from dualot_cvx._support import jit, kernel_cache

CALLEE = "from dualot_cvx._support.jit import inlined\n@inlined\ndef shift(x): return x + {}\n"
CALLER = (
    "from dualot_cvx._support.jit import kernel\nimport callee\n"
    "@kernel\ndef twice(x): return 2 * callee.shift(x)\n"
)


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports a kernel as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_PACKAGE", "caller")
    (tmp_path / "caller.py").write_text(CALLER)

    def load(shift=1):
        (tmp_path / "callee.py").write_text(CALLEE.format(shift))
        kernel_cache._digest.cache_clear()
        for name in ("callee", "caller"):
            spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        return module.twice

    return load


@pytest.mark.parametrize("suffix, content", [("nbi", b""), ("nbi", b"\x80junk"), ("nbc", b"")])
def test_a_damaged_cache_is_replaced(fresh_kernel, tmp_path, suffix, content):
    fresh_kernel()(1)
    files = list(tmp_path.rglob(f"*.{suffix}"))
    assert files
    for file in files:
        file.write_bytes(content)
    assert fresh_kernel()(1) == 4
    again = fresh_kernel()
    assert again(1) == 4 and again.stats.cache_hits


def test_a_file_that_another_process_took_for_another_signature_is_a_miss(fresh_kernel, tmp_path):
    twice = fresh_kernel()
    assert (twice(1), twice(0.25)) == (4, 2.5)
    whole, fractional = sorted(tmp_path.rglob("caller.*.nbc"))
    fractional.write_bytes(whole.read_bytes())
    assert fresh_kernel()(0.25) == 2.5


@pytest.mark.parametrize(
    "owner, method, code",
    [
        (caching._CacheLocator, "ensure_cache_path", errno.EROFS),
        (caching.IndexDataCacheFile, "_open_for_write", errno.ENOSPC),
    ],
)
def test_a_kernel_runs_where_nothing_can_be_written(fresh_kernel, monkeypatch, owner, method, code):
    def fail(*_):
        raise OSError(code, "cannot write")

    monkeypatch.setattr(owner, method, fail)
    assert fresh_kernel()(1) == 4


def test_a_change_to_a_called_kernel_in_another_file_is_seen(fresh_kernel):
    assert fresh_kernel(shift=1)(1) == 4
    assert fresh_kernel(shift=20)(1) == 42


@pytest.mark.parametrize("terminal", [True, False])
def test_only_real_compiling_is_announced(fresh_kernel, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fresh_kernel()(1)
    fresh_kernel()(1)
    assert stream.getvalue().count("Compiling") == terminal


@pytest.mark.parametrize("notebook", [True, False])
def test_the_notice_explains_the_wait_and_is_wiped(fresh_kernel, monkeypatch, notebook):
    stream = io.StringIO()
    stream.isatty = lambda: not notebook
    monkeypatch.setattr(sys, "stdout" if notebook else "stderr", stream)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    if not notebook:
        del sys.modules["ipykernel"]
    fresh_kernel()(1)
    _, line, blank, _ = stream.getvalue().split("\r")
    assert all(words in line for words in ("a few seconds", "after installing", "on disk"))
    assert blank == " " * len(line) and len(line) < 80  # a line that wraps cannot be wiped


def test_a_kernel_runs_if_numba_moves_its_cache(fresh_kernel, monkeypatch, tmp_path):
    monkeypatch.delattr(caching, "FunctionCache")
    monkeypatch.delitem(sys.modules, kernel_cache.__name__)
    assert fresh_kernel()(1) == 4
    assert not list(tmp_path.rglob("*.nbi"))


def test_an_option_that_numba_lacks_is_left_out():
    assert jit._if_known(_nrt=False, withdrawn=True) == {"_nrt": False}


def test_a_function_is_called_by_address_if_numba_hides_it(monkeypatch):
    def store(out, value):
        out[0] = value

    monkeypatch.delattr(numba.types, "CompileResultWAP")
    address = jit.address_of(store, numba.types.CPointer(numba.float64), numba.float64)
    out = ctypes.c_double()
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double)(address)(ctypes.byref(out), 2.5)
    assert out.value == 2.5


@pytest.mark.slow
def test_the_marches_agree_with_nothing_that_numba_leaves_undocumented(tmp_path):
    code = """
import sys, numba, numpy as np, dualot_cvx as dc
sys.modules["dualot_cvx._support.kernel_cache"] = None
del numba.types.CompileResultWAP
from dualot_cvx._support import jit
jit._BARE, jit.bare_kernel = {}, jit.compiler()
problem = dc.cases.bump((0.2, 0.1)).problem(8, lagrangian=dc.Cosh(), scheme="upwind")
import dualot_cvx._marches.kernels as kernels, dualot_cvx._marches.compiled
ours, theirs = (dc.solve(problem, solver=name) for name in ("sweep", "clarabel"))
assert kernels.backward.signatures and ours.converged
assert abs(ours.value / theirs.value - 1) < 1e-3
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, timeout=240)
    assert not list(tmp_path.rglob("*.nbi"))
