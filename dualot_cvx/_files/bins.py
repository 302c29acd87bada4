"""Histograms: rows that give each bin by its two edges, which need not be evenly spaced."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from . import limits
from .axis import Axis, cell_edges
from .field import Field
from .messages import DROP_COORDINATES, Refusal, option

if TYPE_CHECKING:
    from .roles import Columns

_LEFT = re.compile(r"left|lower|low|lo(?![a-z])|start|begin|from|min|top")
_RIGHT = re.compile(r"right|upper|high|hi(?![a-z])|end|stop|to(?![a-z])|max|bottom")
BIN = re.compile(r"bins?|edges?")
_EDGE = r"\s*(-?\d+\.?\d*(?:e[-+]?\d+)?)\s*"
_INTERVAL = re.compile(rf"[(\[]{_EDGE},{_EDGE}[)\]]|{_EDGE}(?:-|–|to){_EDGE}")


class Bins(NamedTuple):
    """Each row's bin along one axis, and the columns that give it."""

    title: str
    left: Array
    right: Array
    columns: tuple[int, ...]

    def edges(self) -> Array | None:
        """Of these bins and of any gaps between them. None if they overlap, or are too few."""
        known = np.isfinite(self.left) & np.isfinite(self.right)
        if known.mean() < 0.5:
            return None
        return cell_edges(*np.unique([self.left[known], self.right[known]], axis=1))


def bins_in_columns(columns: "Columns", among: Sequence[int]) -> Iterator[Bins]:
    """Pairs of columns such as bin_left and bin_right, or the first two of three if they chain."""
    lefts, rights = (
        {side.sub("", title): i for i in among if side.search(title := columns.title(i).lower())}
        for side in (_LEFT, _RIGHT)
    )
    pairs = {stem: (lefts[stem], rights[stem]) for stem in lefts if stem in rights}
    if not pairs and columns.count == 3 and {0, 1} <= set(among):
        left, right = columns.numbers(0), columns.numbers(1)
        pairs = {"": (0, 1)} if len(left) > 3 and np.array_equal(left[1:], right[:-1]) else {}
    for stem, (i, j) in pairs.items():
        title = BIN.sub("", stem).replace("_ ", " ").strip("_ .") or "x"
        bins = Bins(title, columns.numbers(i), columns.numbers(j), (i, j))
        edges = bins.edges()
        if BIN.search(stem):
            yield bins
        elif edges is not None and len(edges) > 2 and columns.count > 2:
            # After a coordinate, "low" and "high" may be the limits of a signal, which leave gaps.
            is_first = all(np.isnan(columns.numbers(k)[0]) for k in among if k < i)
            if is_first or np.isin(edges[:-1], bins.left).all():
                yield bins


def bins_in_labels(title: str, labels: Sequence[str]) -> Iterator[Bins]:
    """Labels such as (0, 10], which pandas writes, and 10-19."""
    if any(map(_INTERVAL.fullmatch, labels[:2])):
        matches = map(_INTERVAL.fullmatch, labels)
        ends = [[float(x) for x in m.groups() if x] if m else [math.nan] * 2 for m in matches]
        bins = Bins(title, np.array(ends)[:, 0], np.array(ends)[:, 1], ())
        if bins.edges() is not None:
            yield bins


def binned_field(values: Array, bins: Sequence[Bins], weigh: str | None) -> Field:
    axes, places = [], []
    for along in bins:
        edges = along.edges()
        if edges is None or not np.isfinite([along.left, along.right]).all():
            raise Refusal(
                "the bins overlap, or one is open-ended or has no width; "
                f"correct their edges, or {DROP_COORDINATES}"
            )
        axes.append(Axis.titled(edges, along.title).between(edges))
        places.append(np.searchsorted(edges, along.left))
    shape = tuple(map(len, axes))
    limits.check_limit(math.prod(shape), limits.MAX_ARRAY_CELLS, "bins", "save fewer")
    cells = np.ravel_multi_index(places, shape)
    counts, rows = (np.bincount(cells, w, math.prod(shape)).reshape(shape) for w in (values, None))
    if rows.max() > 1 and weigh != "mass":
        raise Refusal(f"several rows have one bin; give {option('weigh', 'mass')} to add them up")
    return Field(counts, tuple(axes), rows > 0, is_listed=True, is_binned=True)
