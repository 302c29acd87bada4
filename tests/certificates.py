"""A solution's two bounds, recomputed from its public arrays and the definitions alone."""

import itertools
import math

import cvxpy as cp
import definitions
import numpy as np
from definitions import DensityCost, paired
from scipy.optimize import nnls

import dualot_cvx as dc

ROUNDING = 1e-13  # of a mass or a price
SUMMED = 1e-9  # of an objective
SOLVED = 1e-6  # of an objective that a conic solver found


class Certificate:
    """Holds the arrays flat, and in the time of the programs, which a free end or a diffusion
    reverses."""

    def __init__(self, solution):
        self.solution, self.problem = solution, (problem := solution.problem)
        grid, steps = problem.grid, problem.steps
        self.free, self.upwind = problem.nu is None, problem.scheme.name == "upwind"
        self.sign = sign = -1 if self.free or problem.diffusion else 1
        self.dt, self.volume = 1 / steps, definitions.spacings(grid).prod(axis=0).ravel()
        matrices = definitions.scheme_matrices(grid, problem.scheme, problem.diffusion)
        self.slopes, self.diffusion = matrices
        self.faces = definitions.quotients(grid, getattr(problem.scheme, "cosine_floor", None))[1]
        self.terrain = 1.0 if problem.terrain is None else problem.terrain.ravel()
        self.c = problem.growth and 1 / (2 * problem.growth**2 * (steps - self.free))

        self.phi = sign * solution.potential[::sign].reshape(steps + 1, -1)
        self.mass = solution.mass[::sign].reshape(steps + 1, -1)
        self.momentum = sign * solution.momentum[::sign].reshape(steps, grid.ndim, -1)
        self.eta = sign * solution.clamp_flux.reshape(grid.ndim, -1)
        assert (solution.source is None) == (problem.growth is None)
        self.source = sign * solution.source[::sign].reshape(steps, -1) if self.c else 0.0

        self.running = DensityCost(problem.costs, solution.times[::sign][1:], grid)
        caps = [cost for cost in problem.costs if type(cost) is dc.Cap]  # these hold at all times
        self.final = DensityCost([*problem.final, *caps] if self.free else [], [1.0], grid)

    def check_lower_bound(self):
        problem, phi, lower = self.problem, self.phi, self.solution.lower
        if not self.free:
            steepest = np.abs(self.faces @ phi[0]).max()
            assert steepest <= problem.scheme.clamp * (1 + 1e-10), "the clamp is broken"

        # The least price α under which Φ obeys the Hamilton–Jacobi inequality.
        arriving = phi[1:].copy()
        if self.c:
            assert (self.c * phi[1:-1] < 1).all(), "growth would gain without bound"
            arriving[:-1] = definitions.before_turn(phi[1:-1], self.c)
        price = (arriving - [self.step(*each) for each in enumerate(phi[:-1])]) / self.dt
        # Where there is no mass, growth can make Φ so large that its own rounding shows.
        rounding = ROUNDING / self.dt * (np.maximum(np.abs(phi[1:]), 1) if self.c else 1)
        charges = self.running.conjugate(price, rounding)
        assert np.isfinite(charges).all(), "the Hamilton–Jacobi inequality is broken"

        dual = (
            phi[-1] @ self.mass[-1] - self.start_charge() - self.dt * (charges @ self.volume).sum()
        )
        allowed = SUMMED * abs(lower) + 1e-15
        assert dual >= lower - allowed, "the dual objective is below lower"
        assert dual <= self.solution.upper + allowed, "the dual objective is above upper"
        # Φ shows only the sum of the prices, and a table for H hides a part of that. The best
        # prices that go with Φ can then give a better bound than the solver's own.
        law = problem.lagrangian
        tabulated = type(law) is not dc.Power or law.p == 1
        if self.running.searched + tabulated <= 1 and self.final.searched <= 1:
            assert dual <= lower + allowed, "the dual objective is above lower"

    def step(self, number, frame):
        """The scheme S."""
        slopes = self.slopes @ frame / self.terrain
        w = paired(np.maximum(slopes, 0)) if self.upwind else self.sign * slopes
        H = definitions.hamiltonian(self.problem.lagrangian, w, self.problem.scheme.speed)
        return frame + self.dt * (self.diffusion @ frame - self.terrain * H)

    def start_charge(self):
        """What the dual objective loses on the first frame."""
        start = self.phi[0]
        if self.free:
            return self.final.conjugate(start[None], ROUNDING)[0] @ self.volume
        if self.c:
            low, high = definitions.first_turn_prices(self.c, self.problem.steps)
            beyond = np.abs(start - np.clip(start, low, high)).max()
            assert beyond <= SUMMED * high, "mass would gain by appearing or vanishing outright"
            start = start / (1 - self.c * start)
        return start @ self.mass[0]

    def check_upper_bound(self):
        solution, problem, mass = self.solution, self.problem, self.mass
        assert mass.min() >= 0, "a mass is negative"
        assert np.array_equal(solution.mass[0], problem.mu), "the path does not start at mu"
        assert self.free or np.array_equal(solution.mass[-1], problem.nu), "it does not end at nu"
        if problem.grid.walls is not None:
            assert not solution.mass[:, problem.grid.walls].any(), "there is mass on a wall"
        if not self.c:
            np.testing.assert_allclose(mass.sum(axis=1), 1, rtol=1e-12, err_msg="mass is not kept")
        assert not (self.free and self.eta.any()), "a free end has no clamp flux"

        flux = self.some_flux()
        assert np.abs(self.unexplained(flux)).max() <= ROUNDING, "the continuity equation is broken"

        densities = mass[1:] / self.volume, mass[:1] / self.volume
        added = self.dt * self.running.value(densities[0]).sum(axis=0)
        added = self.volume @ (added + self.final.value(densities[1])[0])
        excess = max(self.running.excess(densities[0]), self.final.excess(densities[1]))
        clamp_cost = problem.scheme.clamp * np.abs(self.eta).sum()
        for name, found in ("added_cost", added), ("excess", excess), ("clamp_cost", clamp_cost):
            assert math.isclose(getattr(solution, name), found, rel_tol=SUMMED, abs_tol=1e-15), name
        self.check_cost(flux, added + clamp_cost + self.growth_cost(), excess)

    def check_cost(self, flux, rest, excess):
        """`rest` is all of the primal objective but the action."""
        solution, problem = self.solution, self.problem
        cost, allowed = self.action(flux) + rest, SUMMED * abs(solution.upper)
        if self.upwind and cost > solution.upper + allowed:
            law = problem.lagrangian
            if type(law) is not dc.Power or law.p > 3:
                # Clarabel cannot find the least action, but no flux costs less than this one.
                cost = self.action(self.one_way_flux()) + rest
                assert cost <= solution.upper + allowed, "the path costs more than upper"
                return
            cost, allowed = self.least_action() + rest, SOLVED * abs(solution.upper)
        assert cost < math.inf, "the speed limit is broken"
        assert cost <= solution.upper + allowed, "the path costs more than upper"
        # A path that passes a cap may be too cheap, and `upper` adds a price for that.
        if not excess:
            assert self.fades() or cost >= solution.lower - allowed, "it costs less than lower"
            assert self.upwind or cost >= solution.upper - allowed, "it costs less than upper"

    def unexplained(self, flux):
        """What a flux of shape (steps, c, n) leaves over in the continuity equation."""
        later = self.mass[1:]
        arriving = np.tensordot(flux, self.slopes, 2) - later @ self.diffusion
        left = later - (self.mass[:-1] + self.source) - self.dt * arriving
        left[0] -= np.tensordot(self.eta, self.faces, 2)
        return left

    def some_flux(self):
        """A flux that has the momentum, and comes as near to the continuity equation as any.

        Upwind's momentum is the upward less the downward flux, and hides what they have in common.
        """
        if not self.upwind:
            return self.momentum
        one_way = self.one_way_flux()
        both_ways = self.dt * np.add(*np.split(self.slopes, 2)).reshape(-1, self.mass.shape[1]).T
        common = np.array([nnls(both_ways, left)[0] for left in self.unexplained(one_way)])
        # On a mass of next to nothing, a flux that is only rounding would have a huge speed.
        common[common * np.abs(both_ways).max() < ROUNDING / 100] = 0
        return one_way + np.tile(common.reshape(self.momentum.shape), (1, 2, 1))

    def one_way_flux(self):
        return np.maximum(np.concatenate([self.momentum, -self.momentum], axis=1), 0)

    def action(self, flux):
        """Infinite if the flux passes the speed limit, or has no mass to carry."""
        mass, flux = self.mass[1:], flux.swapaxes(0, 1)
        flux = paired(flux) if self.upwind else self.sign * flux
        limit = self.problem.scheme.speed or 1e100
        if (np.linalg.norm(flux, axis=0) > limit * mass + ROUNDING).any():
            return math.inf
        v = np.divide(flux, mass, out=np.zeros(flux.shape), where=mass > 0)
        L = definitions.lagrangian(self.problem.lagrangian, v)
        return self.dt * (mass * self.terrain * L).sum()

    def least_action(self):
        """The least action of all upwind fluxes that have the momentum and move the mass."""
        law, (steps, d, n) = self.problem.lagrangian, self.momentum.shape
        # The solver needs numbers near 1: masses times n, and speeds in units of a typical one.
        speed = (law.p * abs(self.solution.upper - self.solution.added_cost)) ** (1 / law.p)
        scale, limit = n / speed, self.problem.scheme.speed and self.problem.scheme.speed / speed
        one_way, mass = self.one_way_flux(), n * self.mass[1:].ravel()
        common = [cp.Variable((steps, n), nonneg=True) for _ in range(d)]
        moved = sum(common[k % d] @ slopes for k, slopes in enumerate(self.slopes))
        constraints = [self.dt * moved == scale * self.unexplained(one_way)]
        flux = [cp.vec(scale * one_way[:, k] + common[k % d], order="C") for k in range(2 * d)]
        action, cones = definitions.power_action(law.p, mass, cp.vstack(flux), limit)
        total = np.broadcast_to(self.terrain, (steps, n)).ravel() @ action
        least = cp.Problem(cp.Minimize(total), constraints + cones).solve(solver="CLARABEL")
        return self.dt / n * speed**law.p * least

    def growth_cost(self):
        if not self.c:
            return 0.0
        before = self.mass[:-1]
        after = before + self.source
        assert after.min() >= -ROUNDING, "growth takes more mass than there is"
        after = np.maximum(after, 0)
        if not self.fades():
            assert (after[1:] >= before[1:] / 4 - ROUNDING).all(), "a turn shrinks mass too far"
        later = definitions.turn_cost(before[1:], after[1:], self.c).sum()
        if self.free:
            assert not self.source[0].any(), "there is no turn at a free end"
            return later
        return later + definitions.first_turn_cost(before[0], after[0], self.c, len(before)).sum()

    def fades(self):
        """Whether mass vanishes outright. It is shown fading as (1 − t)², at no more cost."""
        if not self.c or self.sign < 0 or self.problem.costs:
            return False
        mu, share = self.mass[0], 1 - (1 - self.dt) ** 2
        return bool((np.isclose(self.source[0], -share * mu, rtol=1e-12, atol=0) & (mu > 0)).any())


class OrthantCertificate(Certificate):
    """For a quadratic L with a drift, or that is not symmetric, under the upwind scheme.

    No velocity points through a closed face. The package puts a price on those instead, which
    comes to the same so long as the speed limit lets mass hold still against the drift.
    """

    def __init__(self, solution):
        super().__init__(solution)
        problem, d = self.problem, self.problem.grid.ndim
        middles = (solution.times[1:] + solution.times[:-1])[:: self.sign] / 2
        given = np.zeros(d) if problem.drift is None else problem.drift
        # A function is read in the middle of each step, so it must be linear in t.
        drifts = [np.reshape(given(t) if callable(given) else given, (d, -1)) for t in middles]
        self.drift = self.sign * np.broadcast_to(drifts, self.momentum.shape)
        self.limit = problem.scheme.speed
        assert np.abs(self.drift).max() <= self.limit, "the drift outruns the speed limit"
        self.matrix, least = definitions.quadratic(problem.lagrangian, d)
        self.centre = self.drift + self.sign * least
        self.orthants = [np.array(signs)[:, None] for signs in itertools.product((1, -1), repeat=d)]
        self.is_open = self.slopes.any(axis=2)

    def crossed(self, signs):
        """The faces that an orthant's velocities cross."""
        return np.arange(len(signs)) + len(signs) * (signs[:, 0] < 0)

    def step(self, number, frame):
        slopes, drift, gains = self.slopes @ frame / self.terrain, self.drift[number], []
        for signs in self.orthants:
            faces = self.crossed(signs)
            far = signs * np.where(self.is_open[faces], math.inf, 0)
            low = np.maximum(np.minimum(far, 0), drift - self.limit)
            high = np.minimum(np.maximum(far, 0), drift + self.limit)
            w = signs * slopes[faces]
            gains.append(definitions.best_in_box(self.matrix, self.centre[number], w, low, high))
        return frame + self.dt * (self.diffusion @ frame - self.terrain * np.max(gains, axis=0))

    def check_cost(self, flux, rest, excess):
        solution, cost = self.solution, self.least_action() + rest
        allowed = SOLVED * abs(solution.upper)
        assert cost <= solution.upper + allowed, "the path costs more than upper"
        assert excess or cost >= solution.lower - allowed, "it costs less than lower"

    def least_action(self):
        """Over all splits of the mass among the orthants that have the momentum and move it."""
        steps, d, n = self.momentum.shape

        def columns(values):
            return values.swapaxes(0, 1).reshape(d, -1)

        # The solver needs masses near 1, so they are taken times n.
        masses = cp.Variable((len(self.orthants), steps * n), nonneg=True)
        root, terrain = np.linalg.cholesky(self.matrix).T, np.resize(self.terrain, steps * n)
        total, momentum, arriving, constraints = 0, 0, 0, []
        for mass, signs in zip(masses, self.orthants, strict=True):
            faces, each_axis = self.crossed(signs), cp.vstack([mass] * d)
            flux = cp.multiply(
                np.tile(self.is_open[faces], steps), cp.Variable((d, steps * n), nonneg=True)
            )
            part = cp.multiply(signs * np.ones(steps * n), flux)
            paid = root @ (part - cp.multiply(columns(self.centre), each_axis))
            action, cones = definitions.power_action(2, mass, paid, None)
            own = part - cp.multiply(columns(self.drift), each_axis)
            constraints += [*cones, cp.abs(own) <= self.limit * each_axis]
            total, momentum = total + terrain @ action, momentum + part
            for k, face in enumerate(faces):
                arriving += cp.reshape(flux[k], (steps, n), order="C") @ self.slopes[face]
        constraints += [
            cp.sum(masses, axis=0) == n * self.mass[1:].ravel(),
            momentum == n * columns(self.momentum),
            self.dt * arriving == n * self.unexplained(np.zeros((steps, 2 * d, n))),
        ]
        return self.dt / n * cp.Problem(cp.Minimize(total), constraints).solve(solver="CLARABEL")

    def fades(self):
        return False


def certificate_of(solution):
    problem, law = solution.problem, solution.problem.lagrangian
    skewed = False
    if type(law) is dc.Quadratic:
        matrix, least = definitions.quadratic(law, problem.grid.ndim)
        skewed = least.any() or np.triu(matrix, 1).any()
    drifts = callable(problem.drift) or np.any(problem.drift)
    by_orthants = problem.scheme.name == "upwind" and (skewed or drifts)
    return (OrthantCertificate if by_orthants else Certificate)(solution)
