"""The paper's ADMM on the saddle point  sup_{Φ,Σ} inf_Λ  FΦ − I(Σ) − Λ·(AΦ − Σ).

AᵀA is diagonal in space under the FFT (the DCT in a box) and tridiagonal in time, so nothing
sparse is factorised. Everything here is in the `Units` of the problem, with Φ in units of cost
and masses as densities.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from .._lagrangians import interface, ranges
from .._marches.stepper import per_mass
from .._model.model import Model
from .._programs.units import Units, first_speed
from .._schemes.viscosity import DiscreteViscosity
from .._support import checks
from .._support.checks import Array
from .base import Outcome, Task, certified, marching_refusal, refuse_options
from .projection import project

_MAX_CELLS = 20_000_000
_ITERATIONS = 20_000
_CHECK_EVERY = 25
_RELAXATION = 1.8
_CLAMP_SHARE = 0.003  # the weight of A_R in AᵀA, against that of all the steps of A_x


class Admm:
    name = "admm"

    def refusal(self, model: Model, modelled: bool) -> str | None:
        if model.features:
            return f"it is written for plain transport, not for {model.described()}"
        if type(model.scheme) is not DiscreteViscosity:  # a subclass may have another step
            return f"it is written for the viscosity scheme, not {model.scheme.scheme.name!r}"
        if interface.as_power(model.scheme.lagrangian) is None:
            return f"it is written for Power(p) with p > 1, not {model.scheme.setting.lagrangian!r}"
        return marching_refusal(model, modelled)

    def max_cells(self, model: Model) -> int:
        return _MAX_CELLS

    def run(self, task: Task) -> Outcome:
        refuse_options(self.name, task.options, ["penalty"])
        model, monitor = task.model, task.monitor
        state = _Iteration(model, checks.positive("penalty", task.options.get("penalty", 1.0)))
        best = state.certificate()
        while best.error(model) > monitor.tol and not monitor.exhausted(_ITERATIONS):
            for _ in range(_CHECK_EVERY + monitor.iterations // 20):
                state.advance()
                monitor.iterations += 1
                if monitor.exhausted(_ITERATIONS):
                    break
            best = best.improved(state.certificate(), model)
            monitor.show(best.error(model))
            state.adapt_penalty()
        return best


class _Iteration:
    """Σ and U = Λ/penalty each have three parts, for A_t, A_x and A_R."""

    def __init__(self, model: Model, penalty: float) -> None:
        scheme, grid = model.scheme, model.scheme.grid
        power = interface.as_power(scheme.lagrangian)
        assert isinstance(scheme, DiscreteViscosity) and power
        self.model, self.scheme, self.penalty = model, scheme, penalty
        self.units = units = Units.at(model, first_speed(model))
        self.p, self.limit = power.p, power.limit / units.speed
        self.clamp_weight = units.speed * np.sqrt(_CLAMP_SHARE * scheme.steps)
        self.bound = self.clamp_weight * scheme.clamp / units.cost
        A_t, A_x, A_R = scheme.operators()
        self.A = (A_t, units.speed * A_x, self.clamp_weight * A_R)
        self.transposes = [part.T.tocsr() for part in self.A]
        self.sigma = [np.zeros(part.shape[0]) for part in self.A]
        self.scaled = [np.zeros(part.shape[0]) for part in self.A]
        self.ends = scheme.cells * model.flow.mu, scheme.cells * model.flow.nu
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
        scheme, n = self.scheme, self.scheme.grid.size
        density = self.scaled[0].reshape(scheme.steps, n)
        flux = self.units.speed * self.scaled[1].reshape(-1, scheme.steps, n)
        clamp_flux = self.penalty * self.clamp_weight * self.scaled[2] / scheme.cells
        controls = per_mass(flux, density).swapaxes(0, 1)
        return certified(self.model, [[self.units.cost * self.phi[0]]], [controls], [clamp_flux])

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
