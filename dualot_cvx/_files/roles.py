"""Which columns of a table hold coordinates, and which the value.

Only names and order decide. Where they leave doubt, the error names the option that does.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .axis import Axis, bare_name, direction_of, is_monotone
from .bins import Bins, bins_in_columns, bins_in_labels
from .messages import Refusal, caution, listed, option, quoted
from .options import Options

# Some of these also name signals, so they count only with the column's place or order.
ABSCISSA = re.compile(
    r"wave ?(length|number)|m/?z$|freq|energy|time|t$|date|year|day|hour|pos|depth|dist|ppm|"
    r"angle|direction|lambda|λ|(raman |chemical )?shift|radius|age$|bin|channel"
)
_SPECTRAL = re.compile(r"wave ?(length|number)|m/?z$|(raman|chemical) shift")  # never signals


@dataclass(frozen=True)
class Columns:
    """The columns of a table or a 2-D array, leaving out any index."""

    count: int
    numbers: Callable[[int], Array]
    """The column at a position, with NaN for each cell that is not a number."""
    names: Sequence[str] | None = None
    """None if they have none, or only enumerate."""
    labels: tuple[str, Sequence[str]] = ("", ())
    """The heading and the text of a table's first column, be it an index or not."""

    def title(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def describe(self) -> str:
        return listed(map(quoted, self.names)) if self.names else f"numbered 0 to {self.count - 1}"


class Roles(NamedTuple):
    value: int
    coordinates: list[int]
    bins: Sequence[Bins] = ()


def assign_roles(
    columns: Columns, value: int | None, named: list[int], options: Options
) -> Roles | None:
    """The roles of the columns, or None if none is a coordinate. The user chose any not None."""
    if options.as_grid or options.coordinates is False:
        return None
    if bins := _bins(columns, value, named, options):
        edges = [i for along in bins for i in along.columns]
        return Roles(_only_other(columns, edges) if value is None else value, edges, bins)
    if columns.count == 1:
        return None
    coordinates = named or _by_name(columns, value) or _by_order(columns, value, options)
    if not coordinates:
        if options.placing:
            _check_has_no_coordinates(columns, value)
        return None
    if value in coordinates or len(set(coordinates)) < len(coordinates):
        raise Refusal(f"{option('coordinates')} and {option('column')} must all differ")
    if value is not None:
        return Roles(value, coordinates)
    if not (named or options.placing or (len(coordinates) > 1 and not columns.names)):
        return None  # `read` asks for the column itself
    return Roles(_only_other(columns, coordinates), coordinates)


def _only_other(columns: Columns, coordinates: list[int]) -> int:
    rest = [i for i in range(columns.count) if i not in coordinates]
    if len(rest) > 1:
        rest = [i for i in rest if not np.isnan(columns.numbers(i)).all()] or rest
    if len(rest) != 1:
        raise Refusal(
            f"the columns ({columns.describe()}) hold coordinates and {len(rest)} other "
            f"quantities; pick the masses with {option('column')}, give {option('as_grid', True)}, "
            "or if each row is an observation read them as samples (--samples)"
        )
    return rest[0]


def _bins(columns: Columns, value: int | None, named: list[int], options: Options) -> list[Bins]:
    among = named or [i for i in range(columns.count) if i != value]
    if not options.placing and value is None and columns.count > 1:
        return []  # `read` asks for the column itself
    bins = list(bins_in_columns(columns, among)) or list(bins_in_labels(*columns.labels))
    bins.sort(key=lambda along: direction_of(along.title) or "")
    widths = [along.right - along.left for along in bins]
    matter = options.placing or any(not np.allclose(w, w[0], rtol=1e-2, atol=0) for w in widths)
    return bins if matter and set(named) <= {i for along in bins for i in along.columns} else []


def _by_name(columns: Columns, value: int | None) -> list[int]:
    """The columns headed x, y and z or the like, unless the numbers cast doubt on that."""
    directions = {i: direction_of(columns.title(i)) for i in range(columns.count)}
    found = [i for i, direction in directions.items() if direction and i != value]
    if not found or (value is not None and directions[value] == "x"):
        return []
    if value is None and len(found) == columns.count:  # as in x, y or x, y, z: the last is a value
        found.remove(max(found, key=lambda i: directions[i] or ""))
        is_sure = False
    else:
        # Beside wavelength or time, y is the signal.
        is_sure = any(directions[i] == "x" for i in found)
    found.sort(key=lambda i: directions[i] or "")
    if len({directions[i] for i in found}) < len(found):
        return []
    numbers = [columns.numbers(i) for i in found]
    if len(found) == 1:
        leads = is_sure or found == [0] or directions[found[0]] == "x"
        return found if is_sure or (leads and _is_ordered(numbers[0])) else []
    # Beside an x that never repeats and is in order, y may well be a signal.
    is_plain = all(bare_name(columns.title(i)) in "xyz" for i in found)
    could_be_signals = is_plain and len(numbers[0]) > 3 and is_monotone(numbers[0])
    if could_be_signals and value is not None:
        raise Refusal(
            f"{quoted(columns.title(found[1]))} could be a coordinate or another signal; "
            f"name each coordinate with {option('coordinates')}"
        )
    return found if (is_sure and not could_be_signals) or _is_lattice(numbers) else []


def _by_order(columns: Columns, value: int | None, options: Options) -> list[int]:
    """The leading columns if they run through a lattice, or one column that is in order."""
    before = columns.count - 1 if value is None else value
    for count in (3, 2):
        fits = count <= before and (value is not None or columns.count <= 6 or columns.names)
        if fits and _is_lattice([columns.numbers(i) for i in range(count)]):
            return list(range(count))
    if value is None and columns.count > 2 and not columns.names:
        return []
    others = [i for i in range(columns.count) if i != value]
    titled = [i for i in others if ABSCISSA.match(bare_name(columns.title(i)))]
    for column in titled if options.placing else ():
        numbers = columns.numbers(column)  # peaks may be listed by their heights
        if _SPECTRAL.match(bare_name(columns.title(column))) and len(set(numbers)) == len(numbers):
            return [column]
    for column in titled:
        if _is_ordered(columns.numbers(column)) and (column <= before):
            if column == before and _is_ordered(columns.numbers(0)) and 0 not in titled:
                break  # as in "value, frequency"
            return [column]
    if before and _is_ordered(first := columns.numbers(0)):
        if columns.count > 4 and not columns.names and not _is_even(first):
            return []  # one side of a smooth picture
        is_swapped = value is None and not _is_even(first) and _is_even(columns.numbers(1))
        return [] if is_swapped and len(first) > 3 else [0]
    if before and 0 in titled and options.placing:
        return [0]
    return [i for i in titled if is_monotone(columns.numbers(i))][:1]


def _check_has_no_coordinates(columns: Columns, value: int | None) -> None:
    first = columns.numbers(0)
    choose = f"name each coordinate with {option('coordinates')}"
    if value is not None:
        if value and columns.count <= 4 and not np.isnan(first).all():
            doubt = f"none of the columns ({columns.describe()}) is clearly a coordinate"
            remedy = f"{choose}, or give {option('coordinates', False)}"
            if not columns.names:
                raise Refusal(f"{doubt}; {remedy}")
            caution(f"{doubt}, so the rows count as equal steps; {remedy}")
        return
    is_tall = columns.count <= 4 and len(first) > 3 * columns.count
    has_ruler = len(first) > 4 and _is_even(first) and not _is_even(columns.numbers(1))
    if columns.count == 2 or columns.names or is_tall or has_ruler:
        raise Refusal(
            f"the columns ({columns.describe()}) could be coordinates and masses, samples, or a "
            f"2-D grid; {choose} and the masses with {option('column')}, read them as samples "
            f"(--samples --column NAME, with --unit for angles), or give {option('as_grid', True)}"
        )


def _is_even(values: Array) -> bool:
    return is_monotone(values) and Axis(values).is_even


def _is_ordered(values: Array) -> bool:
    """Whether a column runs one way, but for a few repeats or bad cells, or is a shuffled ruler."""
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    if len(distinct) < max(0.7 * len(values), min(len(values), 2)):
        return False
    steps = np.diff(known)
    is_shuffled = len(distinct) == len(values) > 4 and Axis(distinct).is_even
    return bool((steps >= 0).all() or (steps <= 0).all() or is_shuffled)


def _is_lattice(numbers: list[Array]) -> bool:
    """Whether the rows visit each node of a grid once, or in order visit a good part of one."""
    points = np.column_stack(numbers)
    points = points[np.isfinite(points).all(axis=1)]
    counts = [len(np.unique(column)) for column in points.T]
    rows, nodes, visited = len(points), math.prod(counts), len(np.unique(points, axis=0))
    # A column that follows from the others, as a value does, adds no node to visit.
    fewer = len(np.unique(points[:, :-1], axis=0))
    if rows < 6 or sum(n > 1 for n in counts) < 2 or (fewer == visited and counts[-1] > 1):
        return False
    if rows == visited == nodes:
        return True
    steps = np.diff(points, axis=0)
    is_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any()
    is_filled = visited >= 0.95 * rows and 2 * max(counts) <= rows and nodes <= 4 * rows
    return bool(rows >= 10 and is_filled and is_sorted)
