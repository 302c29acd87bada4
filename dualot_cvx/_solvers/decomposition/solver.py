"""Which programs the decomposition takes."""

import math

import numpy as np

from ..._model.model import Model
from ..._programs.draft import READING, Draft
from ..._results.certificate import FlowPath, why_uncertifiable
from ..._support.threads import serial_blas
from ..base import Outcome, Task, refuse_options
from .bundle import Bundle
from .terms import Terms, count_measurements

_MAX_CELLS = 40_000_000  # each sweep holds all its frames
MAX_MEASUREMENTS = 150_000  # each master problem then takes about ten seconds
_FILLED_CELLS = 300_000  # the most that a conic solver takes, which would fill in the momentum


class Decomposition:
    name = "decomposition"

    def refusal(self, model: Model, modelled: bool) -> str | None:
        if not modelled:
            return "it is for a primal program with added terms"
        return why_uncertifiable(model)

    def max_cells(self, model: Model) -> int:
        return _MAX_CELLS

    def run(self, task: Task) -> Outcome:
        refuse_options(self.name, task.options, ())
        draft = task.draft
        assert draft is not None
        with serial_blas(), READING:  # each round reads the terms through the user's variables
            outcome = Bundle(task, Terms(draft)).run()
            _fill_in(draft, outcome.upper.paths[0])
        return outcome


def why_not_decomposable(draft: Draft | None) -> str | None:
    """What the terms themselves hold against it."""
    if draft is None or draft.maximise or not draft.modelled:
        return "it is for a primal program with added terms"
    count = count_measurements(draft)
    if count == math.inf:
        return "it takes terms on the mass, and these read the momentum"
    if count > MAX_MEASUREMENTS:
        return (
            f"the terms read {count:,.0f} numbers of the path, and it takes {MAX_MEASUREMENTS:,}. "
            "For a term on every frame, see walls, Cap, Congestion, Entropy and Potential"
        )
    return None


def _fill_in(draft: Draft, path: FlowPath) -> None:
    """So that `program.mass` has its value, and on a small grid `program.momentum`."""
    scheme, own = draft.model.scheme, draft.variables.flows[0]
    density = scheme.grid.size * np.asarray(path.mass)
    own.first.value, own.density.value = density[0], density[1:].ravel()
    (flux,) = own.flux.variables()
    flux.value = None
    if scheme.cells <= _FILLED_CELLS:
        momentum = np.asarray(path.momentum).swapaxes(0, 1).reshape(scheme.grid.ndim, -1)
        controls = np.linalg.pinv(scheme.net(np.eye(scheme.flux_shape[0])))
        flux.value = scheme.grid.size / draft.variables.flux_unit * controls @ momentum
