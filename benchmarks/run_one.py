"""One timed run, in a process of its own: `solvers.py` passes a `Run` as JSON."""

import json
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.ndimage import gaussian_filter

import dualot_cvx as dc

REPEAT_UNDER_SECONDS = 3.0


class Run(NamedTuple):
    data: str  # a 1-D case, "gaussians 2-D", "gaussians 3-D" or "photographs"
    n: int
    method: str
    p: float = 2
    tol: float = 1e-4
    cores: int = 0  # 0 for all


def problem_of(run: Run, images: list[str]) -> dc.Problem:
    power = dc.Power(run.p)
    if run.data == "photographs":
        mu, nu = (dc.read(path, size=run.n) for path in images) if images else clouds(run.n)
        return dc.Problem(mu, nu, lagrangian=power, scheme="upwind")
    if run.data.startswith("gaussians"):
        d = int(run.data[-3])
        nodes = dc.Grid((run.n,) * d).nodes.T
        mu, nu = (
            np.exp(-((nodes - centre[:d]) ** 2).sum(axis=-1) / spread).T
            for centre, spread in (([0.35, 0.4, 0.45], 0.02), ([0.6, 0.6, 0.55], 0.03))
        )
        return dc.Problem(mu, nu, lagrangian=power)
    return getattr(dc.cases, run.data)().problem(run.n, lagrangian=power)


def clouds(n: int) -> list[np.ndarray]:
    """Two positive textures that stand in for photographs."""
    noise = np.random.default_rng(0).normal(size=(2, 256, 256))
    fields = sum(s * gaussian_filter(noise, (0, s, s), mode="wrap") for s in (2, 8, 32))
    return list(np.exp(fields).reshape(2, n, 256 // n, n, 256 // n).sum(axis=(2, 4)))


def plain_dual(problem: dc.Problem) -> cp.Problem:
    """The dual as one would first write it."""
    shape, steps, q = problem.grid.shape, problem.steps, problem.lagrangian.q
    phi, index = cp.Variable((steps + 1, problem.grid.size)), np.arange(problem.grid.size)
    now, slopes, laplacian, clamps = phi[:-1], [], 0, []
    for axis, dx in enumerate(problem.grid.spacing):
        right, left = (now[:, np.roll(index.reshape(shape), k, axis).ravel()] for k in (-1, 1))
        slopes.append(cp.vec((right - left) / (2 * dx), order="C"))
        laplacian += (right - 2 * now + left) / dx**2
        clamps.append(cp.abs(right[0] - now[0]) / dx <= problem.scheme.clamp)
    size = cp.norm(cp.vstack(slopes), axis=0) if len(slopes) > 1 else cp.abs(slopes[0])
    hamiltonian = sum(map(cp.square, slopes)) / 2 if q == 2 else size**q / q
    rate = cp.vec((phi[1:] - now) * steps - problem.scheme.epsilon * laplacian, order="C")
    gain = phi[-1] @ problem.nu.ravel() - phi[0] @ problem.mu.ravel()
    return cp.Problem(cp.Maximize(gain), [rate + hamiltonian <= 0, *clamps])


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def measure(run: Run, problem: dc.Problem, limit: float) -> dict[str, Any]:
    if run.method == "emd2":
        import ot

        apart = (np.abs(x[:, None] - x) for x in problem.grid.nodes.reshape(problem.grid.ndim, -1))
        costs = sum(np.minimum(gap, 1 - gap) ** 2 for gap in apart) ** (run.p / 2) / run.p
        masses = problem.mu.ravel(), problem.nu.ravel()
        value, seconds = timed(lambda: ot.emd2(*masses, costs, numItermax=10**9))
        return {"value": value, "seconds": seconds}
    if run.method == "plain dual":
        program = plain_dual(problem)
        value, seconds = timed(lambda: program.solve(solver="CLARABEL"))
        built, iterations = program.compilation_time, program.solver_stats.num_iters
        return {
            "value": value,
            "seconds": seconds - built,
            "compile": built,
            "iterations": iterations,
        }

    solver, _, side = run.method.partition(" ")
    options: dict[str, Any] = {"solver": solver, "tol": run.tol, "time_limit": limit}
    build = {"dual": dc.dual, "primal": dc.primal}.get(side)
    built = timed(lambda: build(problem).cvxpy.get_problem_data(solver.upper()))[1] if build else 0
    solution, seconds = timed(lambda: dc.solve(build(problem) if build else problem, **options))
    fields = {name: getattr(solution, name) for name in ("value", "gap", "iterations", "converged")}
    return fields | {"seconds": seconds - built} | ({"compile": built} if build else {})


def main() -> None:
    warnings.simplefilter("ignore")
    fields, images, limit = json.loads(sys.argv[1])
    run, result = Run(*fields), {}
    if run.method == "sweep":  # the caller empties Numba's cache, so this compiles
        small = problem_of(run._replace(n=8), images)
        result["compile"] = timed(lambda: dc.solve(small, solver="sweep", max_iter=2))[1]
    trials = [measure(run, problem_of(run, images), limit)]
    budget = REPEAT_UNDER_SECONDS * (10 if run.method == "sweep" else 1)
    while len(trials) < 5 and sum(trial["seconds"] for trial in trials) < budget:
        trials.append(measure(run, problem_of(run, images), limit))
    result |= trials[0] | {"seconds": statistics.median(trial["seconds"] for trial in trials)}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(result | {"megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}))


if __name__ == "__main__":
    main()
