"""A solution as one .npz file, with no pickle. docs/saving.md defines the format."""

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from tokenize import TokenError
from typing import Any

import numpy as np

from .._costs.base import Cost, as_costs
from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.cosh import Cosh
from .._lagrangians.power import Power, SeparablePower
from .._lagrangians.quadratic import Quadratic
from .._model.drift import Drift, Stepwise, checked_drift
from .._model.problem import Problem, checked_diffusion, checked_terrain, model_of, restored
from .._results.solution import SCALARS, Solution, came_from_transport, check_solution, frames_of
from .._schemes.base import SCHEMES
from .._support import checks
from .._support.checks import Array
from .._support.errors import UnsavedCode
from .atomic import replacing
from .limits import MAX_INFLATED_BYTES, check_limit
from .members import read_member, write_frames
from .messages import FilePath, naming_file
from .saved_costs import cost_from, record_of, with_code

_FORMAT = "dualot_cvx.solution"
_VERSION = 3
_MAX_HEADER_BYTES = 2**20
_LAGRANGIANS: dict[type[Lagrangian], tuple[str, ...]] = {
    Power: ("p",),
    SeparablePower: ("p",),
    Cosh: ("speed",),
    Quadratic: ("matrix", "drift"),
}
_OPTIONAL = ("nu", "walls", "terrain", "source")
_SINCE_VERSION_1 = {"members": ["nu"], "costs": [], "final": [], "growth": None}
_SINCE_VERSION_2 = {"drift": None, "diffusion": None}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, TokenError, NotImplementedError, RuntimeError)


class _Unsaved(Lagrangian):
    """Stands for a Lagrangian that was code."""

    _immutable = True

    def __init__(self, description: str) -> None:
        self._description = description

    def __repr__(self) -> str:
        return self._description

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        raise UnsavedCode(
            f"The lagrangian {self._description} is code, which a saved file does not hold. "
            "To compute with it, use load(path, lagrangian=...)."
        )


def save(solution: Solution, path: FilePath) -> None:
    """Write the solution and its problem to exactly `path`, as an .npz file.

    The path is written a frame at a time. If the write fails or is killed, any earlier file at
    `path` stays whole.
    """
    check_solution(solution, "Call save(solution, path).")
    problem, grid = solution.problem, solution.problem.grid
    whole = dict(mu=problem.mu, nu=problem.nu, walls=grid.walls, terrain=problem.terrain)
    whole |= dict(clamp_flux=solution.clamp_flux)
    paths: dict[str, Any] = {
        name: frames_of(solution, name) for name in ("potential", "mass", "momentum", "source")
    }
    header = _header_of(solution)
    header["members"] = [name for name in _OPTIONAL if (whole | paths)[name] is not None]
    header["drift"], paths["drift"] = _record_of_drift(problem)
    for argument, costs in (("costs", problem.costs), ("final", problem.final)):
        records = [record_of(cost, solution.times, grid.shape) for cost in costs]
        header[argument] = [record.entry for record in records]
        paths |= {f"{argument}_{i}": record.member for i, record in enumerate(records)}
    with replacing(path) as scratch, scratch.open("w+b") as file:
        np.savez(file, header=np.array(json.dumps(header)), **_present(whole))
        with zipfile.ZipFile(file, "a") as archive:
            for name, frames in _present(paths).items():
                write_frames(archive, name, frames)


def load(
    path: FilePath,
    *,
    lagrangian: Lagrangian | None = None,
    costs: Cost | Iterable[Cost] = (),
    final: Cost | Iterable[Cost] = (),
) -> Solution:
    """Read a solution written by `save`.

    A file does not hold the code of a `Convex`, or of a subclass of `Lagrangian` or `Cost`. Its
    arrays and figures work without it. To solve the problem again or to bound the static cost,
    pass that code as `lagrangian`, `costs` or `final`, as it was passed to `Problem`.
    """
    if not isinstance(lagrangian, Lagrangian | None):
        raise TypeError(f"lagrangian must be a Lagrangian, such as Convex(L), not {lagrangian!r}.")
    code = {"costs": as_costs("costs", costs), "final": as_costs("final", final)}
    with naming_file(path), open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError("this is not a saved solution; load opens only what save wrote")
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                allowed = max(os.fstat(file.fileno()).st_size, MAX_INFLATED_BYTES)
                check_limit(unpacked, allowed, "unpacked bytes", "store it uncompressed")
                contents = _Contents(archive)
                return contents.solution(contents.problem(lagrangian, code))
        except (*_DAMAGE, KeyError, TypeError, OSError, SyntaxError, OverflowError) as error:
            raise ValueError(
                f"the file is truncated or damaged ({type(error).__name__}: {error}); "
                "restore it from a copy, or solve again"
            ) from error


def _present(members: dict[str, Any]) -> dict[str, Any]:
    return {name: member for name, member in members.items() if member is not None}


def _record_of_drift(problem: Problem) -> tuple[Any, Any]:
    """Its entry in the header, and its member. A function is held as its mean over each step."""
    drift: Any = problem.drift
    shape = problem.grid.shape
    if not callable(drift):
        return ("array", drift) if np.ndim(drift) > 1 else (np.asarray(drift).tolist(), None)
    frames: Any = (
        drift.frames if isinstance(drift, Stepwise) else model_of(problem).scheme.setting.drift
    )
    frames = np.reshape(frames, (problem.steps, len(shape), -1))
    if frames.shape[2] == 1:
        return "vectors", frames[..., 0]
    return "frames", frames.reshape(*frames.shape[:2], *shape)


def _header_of(solution: Solution) -> dict[str, Any]:
    problem, lagrangian = solution.problem, solution.problem.lagrangian
    known = _LAGRANGIANS.get(type(lagrangian))
    settings = {k: np.asarray(v).tolist() for k, v in vars(problem.scheme).items()}
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "grid": {k: v for k, v in vars(problem.grid).items() if k != "walls"},
        "steps": problem.steps,
        "scheme": {"name": problem.scheme.name, "settings": settings},
        "lagrangian": {
            "name": type(lagrangian).__name__ if known else None,
            "settings": {k: np.asarray(getattr(lagrangian, k)).tolist() for k in known or ()},
            "description": repr(lagrangian),
        },
        "growth": problem.growth,
        "diffusion": problem.diffusion,
        "from_transport": came_from_transport(solution),
        "solution": {name: getattr(solution, name) for name in SCALARS},
    }


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = None
    if "header.npy" in archive.namelist():
        check_limit(
            archive.getinfo("header.npy").file_size,
            _MAX_HEADER_BYTES,
            "header bytes",
            "this is not a saved solution",
        )
        try:
            header = json.loads(str(read_member(archive, "header", (), "U")))
        except ValueError:
            header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError("this archive is not a saved solution; open it with numpy.load")
    if header["version"] > _VERSION:
        raise ValueError(
            f"the file has format version {header['version']}, which is newer than this release "
            f"reads ({_VERSION}); upgrade dualot_cvx"
        )
    if header["version"] == 1:
        header |= _SINCE_VERSION_1 | {"solution": header["solution"] | {"excess": 0.0}}
    return header | _SINCE_VERSION_2 if header["version"] < 3 else header


class _Contents:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._header = archive, _read_header(archive)
        self._grid = Grid(**self._header["grid"])
        self._steps = steps = checks.count("steps", self._header["steps"])
        # These come first, so that nothing is sized by settings that the arrays do not bear out.
        leading = {
            "potential": (steps + 1,),
            "mass": (steps + 1,),
            "momentum": (steps, self._grid.ndim),
            "source": (steps,),
            "clamp_flux": (self._grid.ndim,),
        }
        self._arrays = {name: self._read(name, axes) for name, axes in leading.items()}

    def solution(self, problem: Problem) -> Solution:
        scalars = {name: self._header["solution"][name] for name in SCALARS}
        marked = self._header.get("from_transport") is True  # earlier releases wrote no mark
        return Solution(problem=problem, **self._arrays, **scalars, _from_transport=marked)

    def problem(self, lagrangian: Lagrangian | None, code: dict[str, tuple[Cost, ...]]) -> Problem:
        scheme, growth, diffusion = (self._header[key] for key in ("scheme", "growth", "diffusion"))
        return restored(
            mu=self._read("mu"),
            nu=self._read("nu"),
            lagrangian=self._lagrangian(lagrangian),
            grid=dataclasses.replace(self._grid, walls=self._read("walls", kind="b")),
            scheme=SCHEMES[scheme["name"]](**scheme["settings"]),
            steps=self._steps,
            terrain=checked_terrain(self._read("terrain"), self._grid),
            growth=None if growth is None else checks.positive("growth", growth),
            drift=self._drift(),
            diffusion=checked_diffusion(diffusion),
            costs=self._costs("costs", code["costs"]),
            final=self._costs("final", code["final"]),
        )

    def _drift(self) -> Drift | None:
        entry, d = self._header["drift"], self._grid.ndim
        if entry in ("vectors", "frames"):
            shape = (self._steps, d, *(self._grid.shape if entry == "frames" else ()))
            frames = read_member(self._archive, "drift", shape, "f")
            return Stepwise(checks.finite_array("drift", frames))
        field = self._read("drift", (d,)) if entry == "array" else entry
        return checked_drift(field, self._grid.shape)

    def _lagrangian(self, given: Lagrangian | None) -> Lagrangian:
        saved = self._header["lagrangian"]
        if saved["name"] is None:
            return given or _Unsaved(str(saved["description"]))
        own = {kind.__name__: kind for kind in _LAGRANGIANS}[saved["name"]](**saved["settings"])
        if given not in (None, own):
            raise ValueError(f"the file holds its own lagrangian, {own!r}; leave the argument out")
        return own

    def _costs(self, argument: str, given: tuple[Cost, ...]) -> tuple[Cost, ...]:
        def read(name: str, over_time: bool) -> Array:
            return self._read(name, (self._steps + 1,) if over_time else ())

        saved = [
            cost_from(entry, argument, partial(read, f"{argument}_{i}"))
            for i, entry in enumerate(self._header[argument])
        ]
        times = np.linspace(0, 1, self._steps + 1)
        return with_code(argument, saved, given, times, self._grid.shape)

    def _read(self, name: str, leading: tuple[int, ...] = (), kind: str = "f") -> Any:
        if name in _OPTIONAL and name not in self._header["members"]:
            return None
        return read_member(self._archive, name, leading + self._grid.shape, kind)
