"""The paper's ADMM on the saddle point  sup_{Φ,Σ} inf_Λ  FΦ − I(Σ) − Λ·(AΦ − Σ).

AᵀA is diagonal in space under the FFT (the DCT in a box) and tridiagonal in time, so nothing
sparse is factorised. Everything here is in the `Units` of the problem, with Φ in units of cost
and masses as densities.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from .._lagrangians import ranges
from .._lagrangians.power import Power
from .._model.problem import Problem
from .._programs.model import Units, first_speed
from .._programs.program import Program
from .._results import certificate
from .._schemes.viscosity import DiscreteViscosity
from .._support import checks
from .._support.checks import Array
from .base import Outcome, certified, marching_refusal, refuse_options
from .monitor import Monitor
from .projection import project

_MAX_CELLS = 20_000_000
_ITERATIONS = 20_000
_CHECK_EVERY = 25
_RELAXATION = 1.8
_CLAMP_SHARE = 0.003  # the weight of A_R in AᵀA, against that of all the steps of A_x


class Admm:
    name = "admm"

    def refusal(self, problem: Problem, modelled: bool) -> str | None:
        if not isinstance(problem._discrete, DiscreteViscosity):
            return f"it is written for the viscosity scheme, not {problem.scheme.name!r}"
        if type(problem.lagrangian) is not Power or problem.lagrangian.p == 1:
            return f"it is written for Power(p) with p > 1, not {problem.lagrangian!r}"
        return marching_refusal(problem, modelled)

    def max_cells(self, problem: Problem) -> int:
        return _MAX_CELLS

    def run(
        self,
        problem: Problem,
        program: Program | None,
        monitor: Monitor,
        options: Mapping[str, Any],
    ) -> Outcome:
        refuse_options(self.name, options, ["penalty"])
        state = _Iteration(problem, checks.positive("penalty", options.get("penalty", 1.0)))
        best = state.certificate()
        while best.error(problem) > monitor.tol and not monitor.exhausted(_ITERATIONS):
            for _ in range(_CHECK_EVERY + monitor.iterations // 20):
                state.advance()
                monitor.iterations += 1
                if monitor.exhausted(_ITERATIONS):
                    break
            best = best.improved(state.certificate(), problem)
            monitor.show(best.error(problem))
            state.adapt_penalty()
        return best


class _Iteration:
    """Σ and U = Λ/penalty each have three parts, for A_t, A_x and A_R."""

    def __init__(self, problem: Problem, penalty: float) -> None:
        scheme, grid = problem._discrete, problem.grid
        assert isinstance(scheme, DiscreteViscosity) and isinstance(scheme.lagrangian, Power)
        self.problem, self.scheme, self.penalty = problem, scheme, penalty
        self.units = units = Units.at(problem, first_speed(problem))
        self.p, self.limit = scheme.lagrangian.p, scheme.lagrangian._limit / units.speed
        self.clamp_weight = units.speed * np.sqrt(_CLAMP_SHARE * scheme.steps)
        self.bound = self.clamp_weight * scheme.clamp / units.cost
        A_t, A_x, A_R = scheme.operators()
        self.A = (A_t, units.speed * A_x, self.clamp_weight * A_R)
        self.transposes = [part.T.tocsr() for part in self.A]
        self.sigma = [np.zeros(part.shape[0]) for part in self.A]
        self.scaled = [np.zeros(part.shape[0]) for part in self.A]
        self.ends = scheme.cells * problem.mu.ravel(), scheme.cells * problem.nu.ravel()
        self.scaled[0] += (
            np.linspace(*self.ends, scheme.steps + 1)[1:].ravel() / scheme.steps / penalty
        )
        self.phi = np.zeros((scheme.steps + 1, grid.size))
        self.factors = self._factor()
        self.marks = ([s.copy() for s in self.sigma], [penalty * u for u in self.scaled])

    def advance(self) -> None:
        parts = zip(self.transposes, self.sigma, self.scaled, strict=True)
        source = np.reshape(sum(T @ (sigma - u) for T, sigma, u in parts), self.phi.shape)
        source[0] -= self.ends[0] / self.penalty
        source[-1] += self.ends[1] / self.penalty
        self.phi = self._solve(source)
        for A, sigma, u in zip(self.A, self.sigma, self.scaled, strict=True):
            u += _RELAXATION * (A @ self.phi.ravel()) - (_RELAXATION - 1) * sigma
        rate, slopes, first = self.scaled
        self.sigma = [*self._project(rate, slopes), np.clip(first, -self.bound, self.bound)]
        for sigma, u in zip(self.sigma, self.scaled, strict=True):
            u -= sigma

    def adapt_penalty(self) -> None:
        """Steer the penalty towards the ratio at which Λ and Σ have lately moved."""
        marks = ([s.copy() for s in self.sigma], [self.penalty * u for u in self.scaled])
        moves = [
            np.sqrt(sum(((new - old) ** 2).sum() for new, old in zip(now, then, strict=True)))
            for now, then in zip(marks, self.marks, strict=True)
        ]
        self.marks = marks
        if min(moves) > 0:
            factor = np.clip(np.sqrt(moves[1] / moves[0] / self.penalty), 0.5, 2.0)
            self.penalty *= factor
            self.scaled = [u / factor for u in self.scaled]

    def certificate(self) -> Outcome:
        scheme, n = self.scheme, self.problem.grid.size
        density = self.scaled[0].reshape(scheme.steps, n)
        flux = self.units.speed * self.scaled[1].reshape(-1, scheme.steps, n)
        clamp_flux = self.penalty * self.clamp_weight * self.scaled[2] / scheme.cells
        return certified(
            self.problem,
            scheme,
            self.units.cost * self.phi[0],
            lambda i: certificate.per_mass(flux[:, i], density[i]),
            clamp_flux,
        )

    def _factor(self) -> tuple[Array, Array]:
        """One tridiagonal matrix in time for each wave in space, laid end to end."""
        scheme, differences = self.scheme, self.scheme.differences
        waves, centred = (
            differences.waves.forward_symbol.ravel(),
            differences.waves.centred_symbol.ravel(),
        )
        later, now = scheme.steps, (scheme.epsilon * waves - scheme.steps)[:, None]
        diagonal, beside = np.zeros((2, len(waves), scheme.steps + 1))
        diagonal[:, :-1] += now**2 + self.units.speed**2 * centred[:, None]
        diagonal[:, 1:] += later**2
        diagonal[:, 0] += self.clamp_weight**2 * waves
        diagonal[0, 0] += later**2  # pins the free constant
        beside[:, :-1] = now * later
        return dpttrf(diagonal.ravel(), beside.ravel()[:-1])[:2]

    def _solve(self, source: Array) -> Array:
        differences = self.scheme.differences
        modes = differences.waves.transform(source)
        by_wave = modes.reshape(len(modes), -1).T
        parts = [by_wave.real, by_wave.imag] if np.iscomplexobj(modes) else [by_wave]
        columns = np.reshape(parts, (len(parts), -1)).T
        solved = dpttrs(*self.factors, columns, overwrite_b=True)[0]
        for part, column in zip(parts, solved.T, strict=True):
            part[:] = column.reshape(part.shape)
        return differences.waves.inverse_transform(modes)

    def _project(self, rate: Array, slopes: Array) -> tuple[Array, Array]:
        """The nearest point at which rate + H(slopes) ≤ 0."""
        slopes = slopes.reshape(-1, len(rate))
        size = ranges.norm(slopes)
        new_rate, new_size = project(rate, size, self.p, self.limit)
        return new_rate, (slopes * (new_size / np.maximum(size, 1e-300))).ravel()
