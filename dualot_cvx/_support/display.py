"""Compact tables and passing notices: plain text in a terminal, HTML in a notebook."""

import contextlib
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

_CELL = 'style="text-align:left;padding:0.15em 0.8em 0.15em 0.4em"'
_SPELLED = {"≤": "<=", "≥": ">=", "−": "-", "×": "x", "·": "*", "ᵀ": "^T", "∇": "grad ", "∞": "inf"}


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self, encoding: str | None = None) -> str:
        """With only the characters that `encoding` has: by default, that of standard output."""
        encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"

        def printable(cell: str) -> str:
            return "".join(_printable(character, encoding) for character in cell)

        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        body = [f"  {line}" for line in (*lines, *map(printable, self.notes))]
        return "\n".join([printable(self.title), *body])

    def html(self) -> str:
        head = _html_row(self.header, len(self.header)) if self.header else ""
        body = "".join(_html_row(row, 1) for row in self.rows)
        notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in self.notes)
        return (
            f"<div><strong>{escape(self.title)}</strong>"
            '<table style="margin:0.3em 0;table-layout:auto">'
            f"<thead>{head}</thead><tbody>{body}</tbody></table>{notes}</div>"
        )


class Tabular:
    """Shows as its `_table`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def __str__(self) -> str:
        return self._table().text("ascii")  # it may be bound for any stream

    def _repr_html_(self) -> str:
        return self._table().html()


def yes_no(flag: bool) -> str:
    return "yes" if flag else "no"


def watched() -> bool:
    """Whether someone can see a bar or a notice come and go."""
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None, or closed
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


@contextlib.contextmanager
def notice(line: str) -> Iterator[None]:
    """Show `line` to whoever watches, and wipe it afterwards."""
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr  # there, stderr is red

    def write(text: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            if watched():
                print(text, end="", file=stream, flush=True)

    write(f"\r{line}")
    try:
        yield
    finally:
        write(f"\r{' ' * len(line)}\r")


def _html_row(cells: Sequence[str], headings: int) -> str:
    tags = ["th"] * headings + ["td"] * (len(cells) - headings)
    parts = (
        f"<{tag} {_CELL}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _printable(character: str, encoding: str) -> str:
    """Spell out what the stream lacks, and control characters, which a terminal would obey."""
    if character.isprintable() and character.encode(encoding, "ignore"):
        return character
    name = unicodedata.name(character, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        return name.split()[3].title() if character.isupper() else name.split()[3].lower()
    return _SPELLED.get(character, ascii(character)[1:-1])
