"""Handing a study's findings to the user: files, the report, and standard output."""

import sys
from collections.abc import Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from diffmom._io.output import OutputFolder
from diffmom._report.page import Table, write_report
from diffmom._studies.findings import Findings, strict_json

_MOST_ROWS = 24
# The outputs that would mislead most if they were taken for this run's.
_OUTPUTS = r"report\.html|optimized\.(toml|nec)|weights\.csv|model\.nec|network\.s\d+p"


def publish(
    findings: Findings,
    folder: OutputFolder,
    title: str,
    doubts: Sequence[str],
    *,
    as_json: bool,
    plots: bool,
) -> None:
    text = strict_json(findings.result | {"notes": findings.notes, "warnings": list(doubts)})
    folder.write("result.json", text)
    for name, content in findings.files.items():
        folder.write(name, content)
    if plots:
        alerts = [findings.failure, *doubts] if findings.failure else doubts
        write_report(
            folder,
            title,
            tables=findings.tables,
            charts=findings.charts,
            notes=findings.notes,
            warnings=alerts,
        )
    # Only now, since a reader such as `head` may end the run by closing its pipe.
    reader = sys.stderr if as_json else sys.stdout
    _print_tables(findings.tables, reader)
    for note in (*findings.notes, *folder.notes):
        print(f"note: {note}", file=sys.stderr)
    if stale := folder.others(_OUTPUTS):
        print(
            f"note: left from an earlier run, and not of this one: {', '.join(stale)}",
            file=sys.stderr,
        )
    print(f"Results are in {folder.path}", file=reader)
    if as_json:
        sys.stdout.write(text)


def _print_tables(tables: Sequence[Table], file: TextIO) -> None:
    console = Console(file=file, highlight=False, width=None if file.isatty() else 160)
    for table in tables:
        rows = [list(row) for row in table.rows]
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2 + 1] = [["..."] * len(rows[0])]
        grid = RichTable(box=box.SIMPLE_HEAD, show_header=any(table.header), show_edge=False)
        for column, heading in enumerate(table.header):
            is_number = column and any(table.header)
            grid.add_column(
                Text(heading), justify="right" if is_number else "left", overflow="fold"
            )
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print(Text(table.title, style="bold"), grid, "", sep="\n")
