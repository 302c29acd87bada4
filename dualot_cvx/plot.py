"""Figures of solutions and studies, on matplotlib.

Each function draws on `ax`, or on a new figure, and returns the artists that it drew. A 2-D array
appears as it prints, and so an image the right way up: x₁ runs down the rows and x₂ along them.
A 3-D mass is summed over x₃. Walls are grey, and terrain has contours and is greener where it is
heavier. No figure holds all the frames of a path.

A grid on a sphere is drawn as a map, with north up and east to the right, and densities per true
area.

The figures of masses show the sharp `morph` of a `Static` or of a result of plain `transport`, and
otherwise the scheme's own frames. `morph=True` or `morph=False` chooses.
"""

from ._plots.animation import Animation, animation
from ._plots.errors import errors
from ._plots.fields import potential, source, velocity
from ._plots.masses import density, snapshots
from ._plots.tracks import trajectories

__all__ = [
    "Animation",
    "animation",
    "density",
    "errors",
    "potential",
    "snapshots",
    "source",
    "trajectories",
    "velocity",
]
