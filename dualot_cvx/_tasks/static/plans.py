"""Feasible plans without the simplex: the plainest, and those lifted from a coarser grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from .costs import Costs, Indices

_LEAK = 1e-13  # the most by which a plan may miss a node's mass
_EPSILON = np.finfo(float).eps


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

    def carries(self, mu: Array, nu: Array) -> bool:
        """Whether these are its marginals, but for rounding."""
        for nodes, mass in ((self.sources, mu.ravel()), (self.targets, nu.ravel())):
            # A running sum loses digits with each term, and a Dirac has very many.
            allowed = _LEAK + _EPSILON * np.bincount(nodes, minlength=len(mass)) * mass
            if not (np.abs(np.bincount(nodes, self.masses, len(mass)) - mass) <= allowed).all():
                return False
        return bool((self.masses >= 0).all())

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


def distinct(numbers: Indices) -> Indices:
    """Sorted, with no repeats. This is many times faster than `np.unique`, which hashes."""
    numbers = np.sort(numbers)
    return np.append(numbers[:1], numbers[1:][numbers[1:] != numbers[:-1]])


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
    for axis in range(mu.ndim):
        mates = _mates(costs.shape, axis)
        for mass, towards in ((mu, costs), (nu, costs.backward)):
            wanted = np.zeros(costs.shape)
            unsplit = tuple(slice(None, None, 1 + (k > axis)) for k in range(mu.ndim))
            wanted[unsplit] = merged(mass, range(axis + 1, mu.ndim))
            plan = _exchanged(plan, mates, wanted, towards).backward()
    return plan


def _mates(shape: tuple[int, ...], axis: int) -> Indices:
    """Pair each even node with the next along this axis, in the form that `exchange` takes."""
    mates = np.arange(np.prod(shape)).reshape(shape)
    along = np.moveaxis(mates, axis, 0)
    along[:-1:2] = along[1::2]
    along[1::2] = -1
    return mates.ravel()


def _exchanged(plan: Plan, mates: Indices, wanted: Array, costs: Costs) -> Plan:
    from .exchange import exchange  # Numba is slow to import

    rows = plan.matrix(costs.size)
    room = rows.nnz + costs.size
    new = Plan(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    old = (rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)
    count = exchange(*old, mates, wanted.flatten(), *costs.lookup, *new)
    return Plan(new.sources[:count], new.targets[:count], new.masses[:count])
