"""What μ and ν alone prove about how far mass must move, whatever the path."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from .._geometry import sphere
from .._geometry.grid import Grid
from .._lagrangians import ranges
from .._lagrangians.base import Lagrangian
from .._model.model import Model
from .._schemes.base import Setting
from .._schemes.defaults import surveyed
from .._support.checks import Array

_BLOCKS = {1: 1024, 2: 32, 3: 10}  # along each axis; a million pairs take a tenth of a second
_ROUNDING = 1e-14  # of a running total
_GRAINS = 2**30  # the flow is in 32-bit integers


class Moves(NamedTuple):
    """Parts of the mass, and how far each goes."""

    shares: Array
    lengths: Array


def moves(mu: Array, nu: Array, grid: Grid) -> list[Moves]:
    """For each axis, the cheapest moves between the marginals, which match their quantiles."""
    if grid.latitude is not None:
        return _on_sphere(mu, nu, grid)
    found = []
    for axis, (edges, wraps) in enumerate(zip(grid.edges, grid.wraps, strict=True)):
        others = tuple(k for k in range(grid.ndim) if k != axis)
        totals = (np.append(0, np.cumsum(mass.sum(axis=others))) for mass in (mu, nu))
        left, arrived = (total / total[-1] for total in totals)
        end_edges = edges
        if wraps:  # let as much cross the seam as makes the mean length least
            laps, crossing = np.array([[-1], [0], [1]]), np.median(left - arrived)
            arrived = (arrived + crossing + laps).ravel()
            end_edges = (edges + grid.length[axis] * laps).ravel()
        cuts = np.union1d(left, np.clip(arrived, 0, 1))
        middles = (cuts[:-1] + cuts[1:]) / 2
        lengths = np.interp(middles, arrived, end_edges) - np.interp(middles, left, edges)
        felt = np.diff(cuts) > _ROUNDING
        found.append(Moves(np.diff(cuts)[felt], lengths[felt]))
    return found


def _on_sphere(mu: Array, nu: Array, grid: Grid) -> list[Moves]:
    """No way is shorter than its change of latitude, or than its shadow on the equator's plane."""
    assert grid.latitude is not None
    shadows = np.degrees(sphere.unit_vectors(grid, grid.nodes)[:2])
    across = [_matched(mu, nu, sphere.degree(grid) * shadow) for shadow in shadows]
    east = max(across, key=lambda each: each.shares @ each.lengths**2)
    north = _matched(mu, nu, sphere.degree(grid) * grid.nodes[grid.latitude])
    return [east, north] if grid.latitude else [north, east]


def _matched(mu: Array, nu: Array, places: Array) -> Moves:
    """Between masses at these places on a line."""
    order = np.argsort(places, axis=None)
    left, arrived = (np.cumsum(mass.ravel()[order]) / mass.sum() for mass in (mu, nu))
    cuts = np.union1d(0.0, np.minimum([left, arrived], min(left[-1], arrived[-1])))
    start, end = (
        places.ravel()[order[np.searchsorted(total, cuts[1:])]] for total in (left, arrived)
    )
    felt = np.diff(cuts) > _ROUNDING
    return Moves(np.diff(cuts)[felt], (end - start)[felt])


def least_cost_in_a_box(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> float:
    """A lower bound by Jensen's inequality, for an L that is symmetric in each coordinate.

    Each move is taken a cell shorter, since a scheme cannot tell where in its cell mass lies.
    """
    box, shortened = Grid(grid.shape, grid.length, boundary="box"), []
    for (shares, lengths), dx in zip(moves(mu, nu, box), grid.spacing, strict=True):
        shortened.append(Moves(shares, np.maximum(np.abs(lengths) - dx, 0)))
    mean_lengths = np.array([[shares @ lengths] for shares, lengths in shortened])
    bounds = [lagrangian.value(mean_lengths)[0]]
    for direction, (shares, lengths) in zip(np.eye(grid.ndim), shortened, strict=True):
        bounds.append(shares @ lagrangian.value(np.outer(direction, lengths)))
    return float(np.nan_to_num(bounds, nan=np.inf, posinf=np.inf).max())


def stranded_doubt(model: Model) -> str | None:
    """Under an L that ends at some speed, the clamp flux carries what no path can."""
    flow, grid, setting = model.flows[0], model.scheme.grid, model.scheme.setting
    goes_straight = not setting.free_speed and grid.latitude is None
    if flow.mu is None or flow.growth or not goes_straight or not _ends_early(setting):
        return None
    others = [each.mu for each in model.flows[1 : model.inward]] if model.inward else [flow.nu]
    if model.inward:  # two measures can meet half way
        grid = Grid(grid.shape, [side / 2 for side in grid.length], boundary=grid.boundary)
    mu, *others = (mass.reshape(grid.shape) for mass in (flow.mu, *others))
    share = max((stranded_share(mu, nu, grid, setting.lagrangian) for nu in others), default=0.0)
    if not share:
        return None
    return (
        f"At least {share:.1g} of the mass would have to move faster than lagrangian allows, "
        "so the true cost is infinite. The value lets that mass skip at a finite price. "
        "Remove it, allow growth, or let L end at a higher speed."
    )


def _ends_early(setting: Setting) -> bool:
    """Whether L is infinite at a speed that crosses the domain."""
    if surveyed(setting).regular:
        return False
    across = ranges.faces(np.array(setting.grid.length))
    with np.errstate(all="ignore"):
        return not np.isfinite(setting.lagrangian.value(across)).all()


def stranded_share(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> float:
    """The least share of the mass that no velocity of finite L can bring from μ to ν.

    It is what a maximum flow between blocks of cells leaves over. Blocks are joined if their
    nearest points are, and walls are ignored, so the true share is no smaller.
    """
    shape = np.minimum(grid.shape, _BLOCKS[grid.ndim])
    mu, nu = (_in_blocks(mass, shape) for mass in (mu, nu))
    sources, targets = np.flatnonzero(mu), np.flatnonzero(nu)
    places = np.indices(tuple(shape)).reshape(grid.ndim, -1)
    offsets = places[:, None, targets] - places[:, sources, None] + (shape - 1)[:, None, None]
    rows, columns = np.nonzero(_within_reach(grid, shape, lagrangian)[tuple(offsets)])

    # Nodes 0 to n − 1 are the blocks of μ, and the next n those of ν. Then come source and sink.
    n = len(mu)
    tails = np.concatenate([np.full(n, 2 * n), sources[rows], n + np.arange(n)])
    heads = np.concatenate([np.arange(n), n + targets[columns], np.full(n, 2 * n + 1)])
    room = np.ceil(_GRAINS * np.concatenate([mu, np.ones(len(rows)), nu]))
    tails, heads, room = (array.astype(np.int32) for array in (tails, heads, room))
    network = sp.csr_matrix((room, (tails, heads)), (2 * n + 2, 2 * n + 2))
    return max(1 - maximum_flow(network, 2 * n, 2 * n + 1).flow_value / _GRAINS, 0.0)


def _in_blocks(mass: Array, shape: Array) -> Array:
    """The share of the mass in each block, where a cell belongs to the block of its centre."""
    along = [
        (2 * np.arange(n) + 1) * blocks // (2 * n)
        for n, blocks in zip(mass.shape, shape, strict=True)
    ]
    block = np.ravel_multi_index(np.ix_(*along), tuple(shape))
    return np.bincount(block.ravel(), mass.ravel(), shape.prod()) / mass.sum()


def _within_reach(grid: Grid, shape: Array, lagrangian: Lagrangian) -> Array:
    """Whether L is finite between two blocks, for each offset from −(shape − 1) to shape − 1."""
    counts = shape[:, None]
    offsets = np.indices(tuple(2 * shape - 1)).reshape(grid.ndim, -1) - (counts - 1)
    round_the_back = (offsets + counts // 2) % counts - counts // 2
    offsets = np.where(np.array(grid.wraps)[:, None], round_the_back, offsets)
    gaps = np.sign(offsets) * (np.abs(offsets) - 1) * np.array(grid.length)[:, None] / counts
    with np.errstate(all="ignore"):
        return np.isfinite(lagrangian.value(gaps)).reshape(tuple(2 * shape - 1))
