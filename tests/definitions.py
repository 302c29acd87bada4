"""The definitions of docs/mathematics.md, written afresh, on flattened frames."""

import itertools
import math

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

import dualot_cvx as dc


def spacings(grid, floor=None):
    """The true Δx along each axis at each node, of shape (d, *shape)."""
    spacing = np.multiply.outer(grid.spacing, np.ones(grid.shape))
    if grid.latitude is None:
        return spacing
    south, north = parallels(grid)
    mean_cosine = (np.sin(north) - np.sin(south)) / math.radians(grid.spacing[grid.latitude])
    spacing[1 - grid.latitude] *= np.maximum(mean_cosine, floor or 0)
    return spacing * (math.radians(grid.radius) if grid.radius else 1)


def parallels(grid):
    """The latitudes between which each cell lies, in radians."""
    middle, half = grid.nodes[grid.latitude], grid.spacing[grid.latitude] / 2
    return np.radians(np.clip([middle - half, middle + half], -90, 90))


def quotients(grid, floor=None):
    """The backward and the forward difference quotients, as matrices of shape (d, n, n).

    Across a closed face, a node's neighbour is itself.
    """
    walls = np.zeros(grid.shape, bool) if grid.walls is None else grid.walls
    backward, forward = np.zeros((2, grid.ndim, grid.size, grid.size))
    spacing = spacings(grid, floor).reshape(grid.ndim, -1)
    for here, node in enumerate(np.ndindex(grid.shape)):
        for k, dx in enumerate(spacing[:, here]):
            beside = (*node[:k], (node[k] + 1) % grid.shape[k], *node[k + 1 :])
            at_the_edge = beside[k] == 0 and not grid.wraps[k]
            if not (at_the_edge or walls[node] or walls[beside]):
                ahead = np.ravel_multi_index(beside, grid.shape)
                forward[k, here, [here, ahead]] = -1 / dx, 1 / dx
                backward[k, ahead, [here, ahead]] = -1 / dx, 1 / dx
    return backward, forward


def laplace_beltrami(grid, floor=None):
    """The sum over a cell's faces of length times outward slope, over the cell's area."""
    backward, forward = quotients(grid, floor)
    behind, ahead = 1 / np.array([spacings(grid, floor)] * 2)
    if (k := grid.latitude) is not None:
        south, north = parallels(grid)
        mean_cosine = (np.sin(north) - np.sin(south)) / math.radians(grid.spacing[k])
        behind[k] *= np.cos(south) / mean_cosine
        ahead[k] *= np.cos(north) / mean_cosine
    rows = (grid.ndim, grid.size, 1)
    return (ahead.reshape(rows) * forward - behind.reshape(rows) * backward).sum(axis=0)


def scheme_matrices(grid, scheme, diffusion=None):
    """The slopes that a scheme passes to H, of shape (c, n, n), and its diffusion εΔ or DΔ.

    Upwind has two slopes for each axis, and so two fluxes: first all upward, then all downward.
    """
    floor = getattr(scheme, "cosine_floor", None)
    (backward, forward), laplacian = quotients(grid, floor), laplace_beltrami(grid, floor)
    if scheme.name == "upwind":
        return np.concatenate([backward, -forward]), (diffusion or 0) * laplacian
    return (backward + forward) / 2, scheme.epsilon * laplacian


def paired(components):
    """The length of upwind's pair of components on each axis."""
    return np.hypot(*np.split(components, 2))


def lagrangian(law, v):
    if type(law) is dc.Power:
        return np.linalg.norm(v, axis=0) ** law.p / law.p
    return law.value(v)


def hamiltonian(law, w, limit):
    """The maximum of v·w − L(v) over |v| ≤ limit, which may be None."""
    if type(law) is dc.Power:
        slope = np.linalg.norm(w, axis=0)
        speed = slope ** (1 / (law.p - 1)) if law.p > 1 else np.where(slope > 1, math.inf, 0)
        speed = np.minimum(speed, limit or math.inf)
        return speed * slope - speed**law.p / law.p
    if limit is None:
        return law.hamiltonian(w)
    assert len(w) == 1, "Under a limit, only a Power has a formula here in more than one dimension."
    v = np.clip(law.hamiltonian_gradient(w), -limit, limit)
    return (v * w).sum(axis=0) - law.value(v)


def quadratic(law, d):
    """The M and the a of L(v) = (v − a)ᵀM(v − a)/2."""
    if law == dc.Power(2):
        return np.eye(d), np.zeros((d, 1))
    assert type(law) is dc.Quadratic, "Only a quadratic L has a formula here for each orthant."
    matrix = law.matrix if law.matrix.ndim == 2 else law.matrix * np.eye(d)
    return matrix, np.broadcast_to(law.drift, d)[:, None]


def best_in_box(matrix, centre, w, low, high):
    """The maximum of v·w − (v − centre)ᵀ·matrix·(v − centre)/2 over low ≤ v ≤ high, by columns.

    It tries every way in which each component can be free, or at one of its bounds.
    """
    best = np.full(w.shape[1], -math.inf)
    for sides in itertools.product((-1, 0, 1), repeat=len(w)):
        sides = np.array(sides)
        free, u = sides == 0, np.where(sides[:, None] < 0, low, high) - centre
        rest = w[free] - matrix[np.ix_(free, ~free)] @ u[~free]
        u[free] = np.linalg.solve(matrix[np.ix_(free, free)], rest)
        v = np.clip(u + centre, low, high)
        best = np.maximum(best, (v * w - (v - centre) * (matrix @ (v - centre)) / 2).sum(axis=0))
    return np.where((low <= high).all(axis=0), best, -math.inf)


def power_action(p, mass, flux, limit):
    """In CVXPY, mass·|flux/mass|^p/p at each node, and the constraints that go with it."""
    length, action = cp.Variable(flux.shape[1]), cp.Variable(flux.shape[1])
    constraints = [cp.SOC(length, flux, axis=0)]
    if p == 1:
        constraints.append(length <= action)
    elif p == 2:  # the same as the power cone, and solved more precisely
        constraints.append(cp.SOC(2 * action + mass, cp.vstack([2 * action - mass, 2 * length])))
    else:
        constraints.append(cp.PowCone3D(p * action, mass, length, 1 / p))
    return action, constraints + ([length <= limit * mass] if limit else [])


def turn_cost(before, after, c):
    """What one turn of growth costs."""
    return (np.sqrt(after) - np.sqrt(before)) ** 2 / c


def before_turn(phi, c):
    """Φ before a turn of growth, from Φ after it: the most that a unit of mass can gain by it."""
    ratio = np.maximum((1 - c * phi) ** -2, 0.25)  # no turn shrinks a mass below a quarter
    return ratio * phi - turn_cost(1, ratio, c)


def first_turn_cost(before, after, c, steps):
    """The cost of the first turn, in which mass may also appear or vanish outright."""
    with np.errstate(divide="ignore", invalid="ignore"):
        price = np.where(after > 0, (1 - np.sqrt(before / after)) / c, -math.inf)
    price = np.clip(price, *first_turn_prices(c, steps))
    return price * after - before * price / (1 - c * price)


def first_turn_prices(c, steps):
    """Mass vanishes for what it would cost to fade over all turns, and appears for 0.9/c."""
    return -1 / (c * (steps - 1)), 0.9 / c


class DensityCost:
    """The sum of some ready costs at some times, as a function of densities of shape (times, n)."""

    def __init__(self, costs, times, grid):
        def sampled(given):
            frames = [given(t) if callable(given) else given for t in times]
            return np.array([np.broadcast_to(frame, grid.shape).ravel() for frame in frames])

        potentials = [sampled(cost.values) for cost in costs if type(cost) is dc.Potential]
        caps = [sampled(cost.limit) for cost in costs if type(cost) is dc.Cap]
        self.congestions = [cost for cost in costs if type(cost) is dc.Congestion]
        self.entropies = [cost for cost in costs if type(cost) is dc.Entropy]
        assert len(potentials + caps + self.congestions + self.entropies) == len(costs)
        self.potential = sum(potentials, sampled(0.0))
        self.limit = np.min([sampled(math.inf), *caps], axis=0)
        self.searched = len(costs) - len(potentials)  # how many have a price that is not fixed

    def value(self, rho):
        """Leaves the cap out."""
        crowding = sum(c.strength * rho**c.exponent / c.exponent for c in self.congestions)
        entropy = sum(c.strength * xlogy(rho, rho) for c in self.entropies)
        return self.potential * rho + crowding + entropy

    def slope(self, rho):
        crowding = sum(c.strength * rho ** (c.exponent - 1) for c in self.congestions)
        entropy = sum(c.strength * (np.log(rho) + 1) for c in self.entropies)
        return self.potential + crowding + entropy

    def conjugate(self, price, rounding):
        """The maximum of price·ρ − value(ρ) up to the cap. Prices may be off by `rounding`."""
        if not (self.congestions or self.entropies):
            profit = price - self.potential
            return profit * np.where(profit > rounding, self.limit, 0)
        low, high = np.full(price.shape, -80.0), np.full(price.shape, 80.0)  # logarithms of ρ
        for _ in range(60):
            middle = (low + high) / 2
            rising = price > self.slope(np.exp(middle))
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        rho = np.minimum(np.exp(low), self.limit)
        return np.maximum(price * rho - self.value(rho), 0)

    def excess(self, rho):
        """The most by which a density passes a cap that is not 0, as a share of it."""
        return max((rho / self.limit).max() - 1, 0)
