"""Walls from a file, on the cells of a pair. However coarse the cells, no wall is lost."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from .._support.checks import Array
from .align import axes_of, conformed, rising
from .axis import Axis
from .cover import Box, volumes
from .field import Field, as_masses
from .formats import load_field
from .messages import FilePath, Refusal, caution, naming_file, option
from .options import Options
from .pair import Pair
from .resample import reshaped

Mask = NDArray[np.bool_]

_STRAY = 1e-6  # the share of a mass that may lie on walls, as the tail of a Gaussian does
_THROUGH_A_WALL = 1e6  # the length of a step into a cell that is all wall


def place_with_walls(
    pair: Pair, box: Box, path: FilePath, options: Options, *, clear: bool
) -> tuple[Array, Array, Mask]:
    """The two masses and the walls on `box`. `clear` drops mass that the files put on walls.

    A cell is a wall if any wall touches it. Mass that this covers moves out on its own side.
    """
    with naming_file(path):
        drawn = _located(_wall_field(load_field(path, options), options), pair)
        walls = _coverage(drawn, box) > 0
        if walls.all():
            raise Refusal(
                "every cell is a wall; draw walls dark on white, or save them as the non-zero "
                f"cells of a table, and if they are dense give a larger {option('size')}"
            )
        if _closes_gaps(drawn.values > 0, walls):
            caution(f"on these cells the walls close a gap; give a larger {option('size')}")
        # The files' own cells, split evenly if need be, say on which side of a wall mass lies.
        sides = zip(pair.box.shape, box.shape, strict=True)
        fine = replace(box, shape=tuple(own * math.ceil(new / own) for own, new in sides))
        coverage = _coverage(drawn, fine)
        exits = _exits(coverage, reshaped(walls.astype(float), fine.shape) > 0)
        masses = []
        for name, field in zip(("first", "second"), pair.fields, strict=True):
            kept = _off_walls(fine.place(field), coverage > 0.999, name, clear)
            moved = np.bincount(exits, kept.ravel(), kept.size).astype(float)
            masses.append(reshaped(moved.reshape(fine.shape), box.shape))
        return masses[0], masses[1], walls


def _wall_field(field: Field, options: Options) -> Field:
    """1 in the dark pixels of a picture, or in the non-zero cells of anything else."""
    if field.is_scattered:
        raise Refusal("walls must be cells of a grid, not scattered points; save them as a picture")
    if field.white and not field.is_located:
        darkness = as_masses(field, replace(options, invert=True)).values
        return replace(field, values=(darkness > 0.5).astype(float))
    heights = as_masses(replace(field, values=np.abs(field.values)), options).values
    return replace(field, values=(heights > 0).astype(float), is_picture=False)


def _located(walls: Field, pair: Pair) -> Field:
    """With rising axes: its own, or laid like the first file, over that file or the whole box."""
    if walls.is_located and pair.is_located:
        return rising(conformed(walls, pair.first))
    values, first, box = walls.values.squeeze(), pair.first, pair.box
    if values.ndim != len(box.shape):
        raise Refusal(f"the walls are {values.ndim}-D, but the masses {len(box.shape)}-D")
    names = [axis.name for axis in axes_of(first)]
    if first.is_listed and walls.is_picture and values.ndim == 2:  # x runs across it, and y up
        values = values[::-1] if names == ["y", "x"] else values[::-1].T
    elif not first.is_scattered:
        values = np.flip(values, tuple(k for k, axis in enumerate(axes_of(first)) if axis.falls))
    if not first.is_scattered and values.shape == first.values.shape:
        return Field(values, rising(first).axes)
    ratios = [np.divide(sides, values.shape) for sides in (box.length, box.shape)]
    if all(np.ptp(ratio) > 0.05 * ratio.max() for ratio in ratios):
        raise Refusal(
            f"the walls have shape {values.shape}, out of proportion to the masses' {box.shape}; "
            "draw them over the same region"
        )
    cells = zip(values.shape, box.origin, ratios[0], strict=True)
    return Field(values, tuple(Axis.of_cells(n, low + dx / 2, dx, "") for n, low, dx in cells))


def _coverage(walls: Field, box: Box) -> Array:
    """The share of each cell that is wall, leaving out slivers that come from rounding."""
    sizes, cell = volumes(walls), box.spacing.prod()
    covered = box.place(replace(walls, values=walls.values * sizes))
    return np.where(covered > 1e-3 * min(sizes.min(), cell), covered / cell, 0)


def _closes_gaps(drawn: Mask, walls: Mask) -> bool:
    """Whether a room was cut in two, or walls that stood apart now touch."""
    if drawn.shape == walls.shape:
        return False

    def pieces(mask: Mask) -> tuple[int, int]:
        framed = np.pad(mask, 1, constant_values=True)
        return ndimage.label(~mask)[1], ndimage.label(framed, np.ones((3,) * mask.ndim))[1]

    (rooms, blocks), (rooms_now, blocks_now) = pieces(drawn), pieces(walls)
    return rooms_now > rooms or blocks_now < blocks


def _exits(coverage: Array, closed: Mask) -> NDArray[np.intp]:
    """For each cell, the nearest that is not closed, by a way that avoids the walls as drawn."""
    cells = np.arange(closed.size).reshape(closed.shape)
    if closed.all():
        raise Refusal(f"the walls leave no whole cell open; give a larger {option('size')}")
    behind = np.concatenate([np.delete(cells, -1, k).ravel() for k in range(cells.ndim)])
    ahead = np.concatenate([np.delete(cells, 0, k).ravel() for k in range(cells.ndim)])
    touches = closed.flat[behind] | closed.flat[ahead]
    behind, ahead = behind[touches], ahead[touches]
    lengths = 1 + _THROUGH_A_WALL * (coverage.flat[behind] + coverage.flat[ahead])
    graph = sparse.csr_matrix((lengths, (behind, ahead)), (cells.size, cells.size))
    return dijkstra(graph, False, cells[~closed], return_predecessors=True, min_only=True)[2]


def _off_walls(masses: Array, solid: Mask, name: str, clear: bool) -> Array:
    share = masses[solid].sum() / masses.sum()
    if share > _STRAY and not (clear and share < 1):
        worst = [int(i) for i in np.unravel_index(np.argmax(masses * solid), masses.shape)]
        raise Refusal(
            f"{100 * share:.3g} % of the {name} mass lies on walls, most in cell {worst}; move the "
            "walls" + (", or drop that mass with --clear-walls" if share < 1 else "")
        )
    return np.where(solid, 0, masses) if clear else masses
