"""Tables for a terminal."""

import io
import math
from collections.abc import Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from diffmom._report.page import Table

_MOST_ROWS = 24


def format_tables(tables: Sequence[Table]) -> str:
    text = io.StringIO()
    print_tables(tables, text)
    return text.getvalue()


def _shortened(table: Table) -> tuple[str, list[Sequence[str]]]:
    """The title and the rows to show."""
    rows, count = list(table.rows), len(table.rows)
    if count <= _MOST_ROWS:
        return table.title, rows
    if not table.key_rows:
        rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2 + 1] = [["..."] * len(rows[0])]
        return table.title, rows
    step = math.ceil((count - 1) / (_MOST_ROWS - len(table.key_rows) - 1))
    shown = sorted({*range(0, count, step), count - 1, *table.key_rows})
    return f"{table.title} ({len(shown)} of {count:,} rows)", [rows[n] for n in shown]


def print_tables(tables: Sequence[Table], file: TextIO) -> None:
    console = Console(
        file=file, highlight=False, force_jupyter=False, width=None if file.isatty() else 160
    )
    for table in tables:
        title, rows = _shortened(table)
        grid = RichTable(box=box.SIMPLE_HEAD, show_header=any(table.header), show_edge=False)
        for column, heading in enumerate(table.header):
            is_number = column and any(table.header)
            grid.add_column(
                Text(heading), justify="right" if is_number else "left", overflow="fold"
            )
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print(Text(title, style="bold"), grid, "", sep="\n")
