"""Feasible plans without the simplex: lifted from a coarser grid, and improved locally."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from .costs import Costs, Indices


class Plan(NamedTuple):
    """Entry k carries `masses[k]` from the node `sources[k]` to the node `targets[k]`."""

    sources: Indices
    targets: Indices
    masses: Array

    def cost(self, costs: Costs) -> float:
        return float((self.masses * costs.between(self.sources, self.targets)).sum())

    def backward(self) -> "Plan":
        return Plan(self.targets, self.sources, self.masses)

    def part(self, chosen: np.ndarray) -> "Plan":
        return Plan(self.sources[chosen], self.targets[chosen], self.masses[chosen])

    def plus(self, other: "Plan") -> "Plan":
        return Plan(
            np.append(self.sources, other.sources),
            np.append(self.targets, other.targets),
            np.append(self.masses, other.masses),
        )

    def marginals(self, size: int) -> tuple[Array, Array]:
        # Sums along rows are pairwise. A running sum over a Dirac's entries would lose digits.
        return self.matrix(size).sum(axis=1), self.backward().matrix(size).sum(axis=1)

    def matrix(self, size: int) -> sparse.csr_array:
        return sparse.csr_array((self.masses, (self.sources, self.targets)), shape=(size, size))


def product(mu: Array, nu: Array) -> Plan:
    """Every node with mass sends to every other, in proportion."""
    pairs = np.meshgrid(np.flatnonzero(mu), np.flatnonzero(nu), indexing="ij")
    sources, targets = (nodes.ravel() for nodes in pairs)
    return Plan(sources, targets, mu.ravel()[sources] * nu.ravel()[targets])


def at_rest(mass: Array) -> Plan:
    nodes = np.flatnonzero(mass)
    return Plan(nodes, nodes, mass.ravel()[nodes])


def merged(mass: Array, axes: Sequence[int]) -> Array:
    """Add each odd node to the even one before it, along these axes."""
    for axis in axes:
        mass = np.add.reduceat(mass, np.arange(0, mass.shape[axis], 2), axis)
    return mass


def lifted(coarse: Plan, mu: Array, nu: Array, costs: Costs) -> Plan:
    """A plan from `mu` to `nu`, out of one between their merged masses."""
    nodes = np.arange(costs.size).reshape(costs.shape)
    even = nodes[(slice(None, None, 2),) * mu.ndim].ravel()
    plan = Plan(even[coarse.sources], even[coarse.targets], coarse.masses)
    for axis, step in enumerate(np.eye(mu.ndim, dtype=int)):
        mates = _mates(costs.shape, step, 0)
        for mass, towards in ((mu, costs), (nu, costs.backward)):
            wanted = np.zeros(costs.shape)
            unsplit = tuple(slice(None, None, 1 + (k > axis)) for k in range(mu.ndim))
            wanted[unsplit] = merged(mass, range(axis + 1, mu.ndim))
            plan = _exchanged(plan, mates, wanted, towards).backward()
    return plan


def relaxed(plan: Plan, mu: Array, nu: Array, costs: Costs) -> Plan:
    """A plan that costs no more: each node trades targets, then sources, with each neighbour."""
    steps = [s for s in itertools.product((0, 1, -1), repeat=mu.ndim) if s > (0,) * mu.ndim]
    for step, parity in itertools.product(steps, (1, 0)):
        mates = _mates(costs.shape, np.array(step), parity)
        for mass, towards in ((mu, costs), (nu, costs.backward)):
            plan = _exchanged(plan, mates, mass, towards).backward()
    return plan


def _mates(shape: tuple[int, ...], step: Indices, parity: int) -> Indices:
    """Pair every second node with the one a `step` away, in the form that `exchange` takes."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    first = [slice(max(-s, 0), n - max(s, 0)) for s, n in zip(step, shape, strict=True)]
    second = [slice(max(s, 0), n - max(-s, 0)) for s, n in zip(step, shape, strict=True)]
    axis = int(np.argmax(step))
    first[axis], second[axis] = slice(parity, shape[axis] - 1, 2), slice(parity + 1, None, 2)
    mates = nodes.copy()
    mates[tuple(first)], mates[tuple(second)] = nodes[tuple(second)], -1
    return mates.ravel()


def _exchanged(plan: Plan, mates: Indices, wanted: Array, costs: Costs) -> Plan:
    from .exchange import exchange  # Numba is slow to import

    rows = plan.matrix(costs.size)
    room = rows.nnz + costs.size
    new = Plan(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    old = (rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)
    count = exchange(*old, mates, wanted.flatten(), costs.places, costs.table.ravel(), *new)
    return Plan(new.sources[:count], new.targets[:count], new.masses[:count])
