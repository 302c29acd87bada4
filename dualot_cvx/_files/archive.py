"""A solution as one .npz file, with no pickle. docs/saving.md defines the format."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from tokenize import TokenError
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.cosh import Cosh
from .._lagrangians.power import Power, SeparablePower
from .._lagrangians.quadratic import Quadratic
from .._model.problem import settled
from .._results.solution import ARRAYS, SCALARS, Solution, check_solution
from .._schemes.base import SCHEMES
from .._support import checks
from .atomic import replacing
from .limits import MAX_INFLATED_BYTES, check_limit
from .messages import FilePath, naming_file
from .npy import read_npy_header

_FORMAT = "dualot_cvx.solution"
_VERSION = 1
_MAX_HEADER_BYTES = 2**20
_LAGRANGIANS: dict[type[Lagrangian], tuple[str, ...]] = {
    Power: ("p",),
    SeparablePower: ("p",),
    Cosh: ("speed",),
    Quadratic: ("matrix", "drift"),
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, TokenError, NotImplementedError, RuntimeError)


class _Unsaved(Lagrangian):
    """Stands for a Lagrangian that was code."""

    def __init__(self, description: str) -> None:
        self._description = description

    def __repr__(self) -> str:
        return self._description

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        raise ValueError(
            f"The lagrangian {self._description} is code, which a saved file does not hold. "
            "To compute with it, use load(path, lagrangian=...)."
        )


def save(solution: Solution, path: FilePath) -> None:
    """Write the solution and its problem's settings to exactly `path`, as an .npz file.

    If the write fails or is killed, any earlier file at `path` stays whole.
    """
    check_solution(solution, "Call save(solution, path).")
    problem, lagrangian = solution.problem, solution.problem.lagrangian
    known = _LAGRANGIANS.get(type(lagrangian))
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "grid": {k: v for k, v in vars(problem.grid).items() if k != "walls"},
        "steps": problem.steps,
        "scheme": {"name": problem.scheme.name, "settings": vars(problem.scheme)},
        "lagrangian": {
            "name": type(lagrangian).__name__ if known else None,
            "settings": {k: np.asarray(getattr(lagrangian, k)).tolist() for k in known or ()},
            "description": repr(lagrangian),
        },
        "solution": {name: getattr(solution, name) for name in SCALARS},
    }
    arrays = {name: getattr(solution, name) for name in ARRAYS}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), mu=problem.mu, nu=problem.nu, **arrays)


def load(path: FilePath, *, lagrangian: Lagrangian | None = None) -> Solution:
    """Read a solution written by `save`.

    A file does not hold the code of a `Convex` or a subclass. Its arrays and figures work without
    it; pass it as `lagrangian` to solve the problem again or to bound the static cost.
    """
    if not isinstance(lagrangian, Lagrangian | None):
        raise TypeError(f"lagrangian must be a Lagrangian, such as Convex(L), not {lagrangian!r}.")
    with naming_file(path), open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError("this is not a saved solution; load opens only what save wrote")
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                allowed = max(os.fstat(file.fileno()).st_size, MAX_INFLATED_BYTES)
                check_limit(unpacked, allowed, "unpacked bytes", "store it uncompressed")
                return _solution(archive, _header(archive), lagrangian)
        except (*_DAMAGE, KeyError, TypeError, OSError, SyntaxError) as error:
            raise ValueError(
                f"the file is truncated or damaged ({type(error).__name__}: {error}); "
                "restore it from a copy, or solve again"
            ) from error


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = None
    if "header.npy" in archive.namelist():
        check_limit(
            archive.getinfo("header.npy").file_size,
            _MAX_HEADER_BYTES,
            "header bytes",
            "this is not a saved solution",
        )
        try:
            header = json.loads(str(_member(archive, "header", (), "U")))
        except ValueError:
            header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError("this archive is not a saved solution; open it with numpy.load")
    if header["version"] > _VERSION:
        raise ValueError(
            f"the file has format version {header['version']}, which is newer than this release "
            f"reads ({_VERSION}); upgrade dualot_cvx"
        )
    return header


def _solution(
    archive: zipfile.ZipFile, header: dict[str, Any], lagrangian: Lagrangian | None
) -> Solution:
    grid, steps = Grid(**header["grid"]), checks.count("steps", header["steps"])
    scheme = SCHEMES[header["scheme"]["name"]](**header["scheme"]["settings"])
    saved = header["lagrangian"]
    if saved["name"] is not None:
        kind = {kind.__name__: kind for kind in _LAGRANGIANS}[saved["name"]]
        own = kind(**saved["settings"])
        if lagrangian not in (None, own):
            raise ValueError(f"the file holds its own lagrangian, {own!r}; leave the argument out")
        lagrangian = own
    leading = {
        "mu": (),
        "nu": (),
        "potential": (steps + 1,),
        "mass": (steps + 1,),
        "momentum": (steps, grid.ndim),
        "clamp_flux": (grid.ndim,),
    }
    arrays = {
        name: _member(archive, name, axes + grid.shape, "f") for name, axes in leading.items()
    }
    lagrangian = lagrangian or _Unsaved(str(saved["description"]))
    ends = {name: arrays.pop(name) for name in ("mu", "nu")}
    problem = settled(**ends, lagrangian=lagrangian, grid=grid, scheme=scheme, steps=steps)
    return Solution(
        problem=problem, **arrays, **{k: header["solution"][k] for k in SCALARS if k != "excess"}
    )


def _member(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], kind: str) -> Any:
    """An array, read only once its declared size is known to be the true and expected one."""
    with archive.open(f"{name}.npy") as member:
        declared, _, dtype = read_npy_header(member)
        size = member.tell() + math.prod(declared) * dtype.itemsize
        if (
            declared != shape
            or dtype.kind != kind
            or size != archive.getinfo(member.name).file_size
        ):
            raise ValueError(
                f"the file is damaged: {name} declares {dtype} of shape {declared}, which does "
                "not match its settings or its length; restore it from a copy, or solve again"
            )
        member.seek(0)
        return checks.read_only(np.lib.format.read_array(member, allow_pickle=False))
