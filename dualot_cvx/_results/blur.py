"""How much of a cost is due to a scheme's viscosity, and not to the data."""

import numpy as np

from .._model.problem import model_of
from .._schemes.viscosity import DiscreteViscosity
from .solution import Solution, flow_at, handy_steps

TOO_BLURRED = 0.2  # the share past which users are told


def blur_share(solution: Solution) -> float:
    """Sets the cost against that of the same masses with no diffusion to help or hinder them."""
    model = model_of(solution.problem)
    scheme, actions = model.scheme, []
    if not isinstance(scheme, DiscreteViscosity) or model.flow.growth:
        return 0.0
    weights = scheme.terrain(scheme.grid.size)
    for step in handy_steps(solution):
        mass, velocity = (part.reshape(-1, scheme.grid.size) for part in flow_at(solution, step))
        diffused = scheme.epsilon * scheme.slopes_of(mass[0])
        drift = np.divide(diffused, mass, np.zeros(velocity.shape), where=mass > 1e-9 * mass.max())
        speeds = (velocity, scheme.admissible(velocity + drift), 0 * velocity)
        actions.append([mass[0] * weights @ solution.problem.lagrangian.value(v) for v in speeds])
    moving, net, at_rest = np.mean(actions, axis=0)
    if solution.problem.nu is not None and not solution.problem.costs:
        moving = solution.value  # which counts the clamp flux and the first steps
    scale = max(abs(moving - at_rest), abs(net - at_rest), abs(solution.value))
    return float(abs(moving - net) / max(scale, model.negligible_cost))
