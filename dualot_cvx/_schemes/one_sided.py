"""What the two forms of upwind share: one slope and one flux for each face of a cell.

The 2d faces are first those behind a node, and then those ahead. The slope on a face is how far Φ
falls across it, and its flux is the mass that arrives across it in the scheme's time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._geometry import sphere
from .._support.checks import Array
from .hamilton_jacobi import HamiltonJacobi


@dataclass(frozen=True, eq=False, kw_only=True)
class OneSided(HamiltonJacobi):
    @cached_property
    def face_slopes(self) -> sp.csr_array:
        """Shape (2d·n, n)."""
        nodes = self.differences
        return nodes.quotient(np.vstack([nodes.here] * 2), nodes.beside)

    @cached_property
    def diffusion(self) -> sp.csr_array:
        nodes, n = self.differences, self.grid.size
        if not self.setting.diffusion:
            return sp.csr_array((n, n))
        rates = self.setting.diffusion * nodes.diffusion_rates
        each_face = nodes.pairs(nodes.beside, np.vstack([nodes.here] * 2), rates, -rates)
        return sp.csr_array(sp.hstack([sp.eye_array(n)] * len(rates)) @ each_face)

    def blur(self, speed: float) -> tuple[float, bool]:
        return speed * min(sphere.widths(self.grid)) / 6 + self.setting.diffusion, False

    def on_faces(self, flux: Array) -> Array:
        """The 2d components of a flux. This also takes a CVXPY expression."""
        raise NotImplementedError

    def changed_to(self, flux: Array, on_faces: Array, mass: Array) -> Array:
        """A flux near this one that has those components."""
        raise NotImplementedError

    def blur_of(self, frame: Array) -> Array:
        """At each node, about how far G lies from the H of the centred slopes."""
        raise NotImplementedError

    def net(self, flux: Array) -> Array:
        on_faces, d = self.on_faces(flux), self.grid.ndim
        return self.setting.direction * (on_faces[:d] - on_faces[d:])

    def both_ways(self, controls: Array) -> Array:
        return np.minimum(*np.split(self.on_faces(controls), 2))

    def absorb(self, flux: Array, mass: Array, route: Array) -> Array:
        # Across each face runs the upward flux of the cell ahead and the downward flux of the
        # cell behind. Cancelling the opposing one comes first, since that lowers the cost.
        d, nodes, across = self.grid.ndim, self.differences, self.on_faces(flux)
        change, room = route.reshape(d, -1) / self.dt, self.speeds[:, None] * mass
        up, down = nodes.from_ahead(across[:d]), across[d:]
        more_up = np.minimum(np.maximum(change - down, 0), nodes.from_ahead(room))
        more_down = np.minimum(np.maximum(-change - up, 0), room)
        up = np.maximum(up + np.minimum(change, 0), 0) + more_up
        down = np.maximum(down - np.maximum(change, 0), 0) + more_down
        return self.changed_to(flux, np.vstack([nodes.from_behind(up), down]), mass)

    def unabsorbed(self, route: Array, added_flux: Array) -> Array:
        d, nodes, added = self.grid.ndim, self.differences, self.on_faces(added_flux)
        down = added[d:] * (nodes.ahead != nodes.here)
        return route - self.dt * (nodes.from_ahead(added[:d]) - down).ravel()
