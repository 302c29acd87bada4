"""Tables of text: CSV and its relatives."""

from ..options import Options
from ..tables.rows import split_rows
from ..tables.table import Table, parse_table
from ..tables.text import decode
from .base import Format


def _table(content: bytes, options: Options) -> Table:
    text = decode(content, options.encoding)
    rows, delimiter = split_rows(text, options.delimiter, options.decimal, options.skip)
    return parse_table(rows, delimiter, options)


DELIMITED = Format(name="a table", matches=lambda content: True, read=_table, table=_table)
