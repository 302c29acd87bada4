"""The user's terms by themselves, as a cone program that reads a few frames of the path."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.index import index, special_index

from ..._programs.draft import SEARCHED, Draft, copy_prices, largest
from ..._results.frames import Path
from ..._support.checks import Array
from ..._support.cones import standard_form
from ..balance import balanced


class Reading(NamedTuple):
    """The terms as the user wrote them, at one point."""

    cost: float  # in the model's units, or NaN if rounding has left an atom's domain
    violation: float  # of the worst constraint, relative to the size of its sides


class Terms:
    """Minimise u·P·u/2 + c·u + linear·ρ + offset  subject to  b − A·u − measure·ρ in `cones`.

    ρ is the mass on `frames`, end to end, and u holds the user's variables and CVXPY's own. Frames
    that are given are part of b. All is in the model's units and time.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft, model = draft, draft.model
        self._parts = parts = _Parts(draft)
        self._cost = sum(map(parts.replaced, draft.costs), cp.Constant(0.0)) / model.total
        self._constraints = [parts.replaced(constraint) for constraint in draft.constraints]
        anchor = cp.Variable() == 0  # CVXPY compiles no program that has no variable
        problem = cp.Problem(cp.Minimize(self._cost), [*self._constraints, anchor])
        self._form = form = balanced(standard_form(problem, quadratic=True), every_row=True)

        # Each column that stands for a mass, with its frame and node.
        flow, n, steps = model.flow, model.scheme.grid.size, model.scheme.steps
        read = [(v, entries) for v, entries in parts.read if v.id in form.columns]
        columns = _joined([form.columns[v.id] + np.arange(v.size) for v, _ in read])
        frame, node = np.divmod(_joined([entries for _, entries in read]), n)
        frame = steps - frame if model.scheme.setting.direction < 0 else frame
        given = (frame == steps) | ((frame == 0) & (flow.mu is not None))
        self.frames: list[int] = np.unique(frame[~given]).tolist()

        # The form's x is  own·u + spread·ρ + known.
        size, places = len(form.c), np.searchsorted(self.frames, frame) * n + node
        self._own = np.setdiff1d(np.arange(size), columns)
        self._spread = sp.csr_array(
            (np.full(np.sum(~given), float(n)), (columns[~given], places[~given])),
            shape=(size, len(self.frames) * n),
        )
        ends = np.where(frame == steps, flow.nu[node], 0.0 if flow.mu is None else flow.mu[node])
        self._known = np.zeros(size)
        self._known[columns[given]] = n * ends[given]

        self.P, self.c = form.P[self._own][:, self._own], form.c[self._own]
        self.A, self.measure = sp.csr_array(form.A[:, self._own]), form.A.tocsr() @ self._spread
        self.measure.eliminate_zeros()
        self.linear, self.offset = form.c @ self._spread, form.offset + form.c @ self._known
        self.b, self.cones = form.b - form.A @ self._known, form.cones
        self.given_size = np.abs(form.b) + abs(form.A) @ self._known  # of what makes up b
        self.has_unread_cones = any(isinstance(each, SEARCHED) for each in self._constraints)
        self._least_sizes = self._sizes_on_a_ramp()

    def on_frames(self, mass: Path) -> Array:
        """ρ, from all the frames of a path."""
        return np.ravel([mass[frame] for frame in reversed(self.frames)][::-1])

    def price(self, y: Array) -> Array:
        """On ρ, for multipliers y of the rows."""
        return self.linear + y @ self.measure

    def bound(self, y: Array, u: Array) -> float:
        """What the terms add to the transport's lower bound at `price(y)`.

        y must lie in the dual cones, and u minimise the Lagrangian there. What a solver's
        rounding leaves of that gradient is charged in full.
        """
        gradient = self.P @ u + self.c + y @ self.A
        return float(self.offset - u @ (self.P @ u) / 2 - self.b @ y - np.abs(gradient) @ np.abs(u))

    def cost(self, rho: Array, u: Array) -> float:
        """By the cone program."""
        return float(self.offset + u @ (self.P @ u) / 2 + self.c @ u + self.linear @ rho)

    def read(self, rho: Array, u: Array) -> Reading:
        self._store(rho, u, np.zeros(len(self.b)))
        violation = 0.0
        with np.errstate(all="ignore"):
            for constraint, least in zip(self._constraints, self._least_sizes, strict=True):
                if not isinstance(constraint, SEARCHED):
                    size = max(least, _size(constraint), 1e-300)
                    violation = max(violation, largest(constraint.violation()) / size)
            return Reading(float(self._cost.value), violation)

    def fill_in(self, rho: Array, u: Array, y: Array) -> None:
        """Give the user's variables their values, and the constraints their prices."""
        self._store(rho, u, y)
        pairs = zip(self._constraints, self._draft.constraints, strict=True)
        for copy, written in {written.id: (copy, written) for copy, written in pairs}.values():
            copy_prices(copy, written, self._draft.model.total)

    def _store(self, rho: Array, u: Array, y: Array) -> None:
        x = self._spread @ rho + self._known
        x[self._own] = u
        self._form.store(x, y)

    def _sizes_on_a_ramp(self) -> list[float]:
        """Both sides of a constraint may be 0 where it holds, but hardly on a lopsided mass."""
        grid = self._draft.model.scheme.grid
        ramp = math.prod(np.ix_(*(np.arange(1.0, n + 1) for n in grid.shape)), start=np.ones(()))
        rho = np.tile(ramp.ravel() / ramp.sum(), len(self.frames))
        self._store(rho, np.zeros(len(self.c)), np.zeros(len(self.b)))
        with np.errstate(all="ignore"):
            return [_size(constraint) for constraint in self._constraints]


class _Parts:
    """Puts a small variable in the place of each part of the mass that a term reads."""

    def __init__(self, draft: Draft) -> None:
        self._mass = mass = draft.variables.mass
        self._entries = np.arange(mass.size).reshape(mass.shape)
        self._unit = draft.model.total / draft.model.scheme.grid.size
        self._copies: dict[int, Any] = {}
        self.read: list[tuple[cp.Variable, Any]] = []  # densities, and their entries of the mass

    def replaced(self, node: Any) -> Any:
        if id(node) not in self._copies:
            self._copies[id(node)] = self._copy(node)
        return self._copies[id(node)]

    def _copy(self, node: Any) -> Any:
        if _is_part(node, self._mass):
            entries = self._entries if node is self._mass else node.numeric([self._entries])
            density = cp.Variable(node.size)
            self.read.append((density, np.ravel(entries, order="F")))
            return cp.reshape(self._unit * density, node.shape, order="F")
        args = [self.replaced(arg) for arg in node.args]
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if same else node.copy(args)


def count_measurements(draft: Draft) -> float:
    """About how many linear functions of the mass the terms read; inf if they read the flux."""
    mass, own = draft.variables.mass, draft.variables.ids
    counts: dict[int, float] = {}

    def count(node: Any) -> float:
        if id(node) in counts:
            return counts[id(node)]
        if _is_part(node, mass):
            found = float(node.size)
        elif isinstance(node, cp.Variable | cp.Problem):
            found = math.inf if any(v.id in own for v in node.variables()) else 0.0
        else:
            found = sum(map(count, node.args))
            if found < math.inf and isinstance(node, cp.Expression) and node.is_affine():
                found = min(found, node.size)
        counts[id(node)] = found
        return found

    return sum(map(count, (*draft.constraints, *draft.costs)))


def _is_part(node: Any, mass: cp.Expression) -> bool:
    return node is mass or (isinstance(node, index | special_index) and node.args[0] is mass)


def _size(constraint: cp.Constraint) -> float:
    return max(largest(side.value) for side in constraint.args)


def _joined(parts: list[Any]) -> Any:
    return np.concatenate([np.zeros(0, np.intp), *parts])
