"""The report: one HTML page that holds its own figures."""

import base64
import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from diffmom._io.output import OutputFolder
from diffmom._report.charts import Chart

_FOLDED_ROWS = 24  # a longer table starts closed
_MOST_ROWS = 2000


class Table(NamedTuple):
    """A table of text.

    A terminal shows only the ends of a long one; or, with `key_rows`, those and an even sample.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    key_rows: Sequence[int] = ()


class _Picture(NamedTuple):
    chart: Chart
    png: bytes

    @property
    def data(self) -> str:
        return base64.b64encode(self.png).decode()

    @property
    def wide(self) -> bool:
        return int.from_bytes(self.png[16:20]) > 1000


def write_report(
    folder: OutputFolder,
    title: str,
    *,
    tables: Sequence[Table] = (),
    charts: Sequence[Chart] = (),
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Path:
    """Write a PNG file for each chart, and report.html. All text is escaped."""
    pictures = _pictures(charts)
    seen: collections.Counter[str] = collections.Counter()
    for chart, png in pictures:
        stem = re.sub(r"[^\w-]+", "-", chart.name)
        seen[stem] += 1
        folder.write(f"{stem}.png" if seen[stem] == 1 else f"{stem}-{seen[stem]}.png", png)
    return folder.write("report.html", _fill("page.html", title, tables, pictures, notes, warnings))


def format_page(
    title: str,
    *,
    tables: Sequence[Table] = (),
    charts: Sequence[Chart] = (),
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """The report as a fragment of HTML for a notebook. Its styles reach nothing outside it."""
    return _fill("fragment.html", title, tables, _pictures(charts), notes, warnings)


def _pictures(charts: Sequence[Chart]) -> list[_Picture]:
    if not charts:
        return []
    from diffmom._report.figures import render

    return [_Picture(chart, render(chart)) for chart in charts]


def _fill(
    template: str,
    title: str,
    tables: Sequence[Table],
    pictures: Sequence[_Picture],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    return environment.get_template(template).render(
        title=title,
        tables=[(table, _numeric_columns(table)) for table in tables],
        pictures=pictures,
        notes=notes,
        warnings=warnings,
        folded_rows=_FOLDED_ROWS,
        most_rows=_MOST_ROWS,
    )


def _numeric_columns(table: Table) -> set[int]:
    """The columns, after the first, in which most cells begin with a number, or say "none"."""
    rows = table.rows[:_FOLDED_ROWS]
    counts = collections.Counter(
        column
        for row in rows
        for column, cell in enumerate(row)
        if re.match(r"[-+−±<>≤≥ ]*\.?\d|none$", str(cell))
    )
    return {column for column, count in counts.items() if column and 2 * count >= len(rows)}
