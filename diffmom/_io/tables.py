"""A table of numbers, found among titles, comments and footers."""

import collections
import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._io.cells import Heading, are_labels, is_numeric, parse_heading, parse_number
from diffmom._io.headers import NAME_WORDS, find_header, find_lookalike, is_known
from diffmom._io.rows import Row, find_rows, find_separator, split
from diffmom._io.text import LEGACY_NOTE, PathLike, decode, is_legacy, read_bytes
from diffmom._io.workbooks import is_workbook, read_sheets
from diffmom._support.errors import InputError, warn

LIMIT_BYTES = 20_000_000
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, eq=False)
class Listing:
    """What a table gave.

    values: one for each row: [elements, 3] in metres for positions, [ports] for weights.
    names: one for each row, or None if the table has none.
    notes: the choices that were made in reading it; show them to the user. The last says which
        column was taken for what, and in which unit.
    by_port: whether a column of port numbers gave the order.
    """

    values: np.ndarray
    names: tuple[str, ...] | None
    notes: tuple[str, ...]
    by_port: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


class NumberTable:
    """The rows of a file, under `headings` if one of its lines uses the words of `vocabulary`.

    `example` is a header that messages can suggest.
    """

    def __init__(self, path: PathLike, vocabulary: Collection[str], example: str) -> None:
        self.path, self.example, self._vocabulary = path, example, vocabulary
        self.notes: list[str] = []
        data = read_bytes(path, LIMIT_BYTES)
        if is_workbook(data):
            self._rows = self._choose_sheet(read_sheets(data, path))
            self._lay_out("\t")
        else:
            self._rows = find_rows(decode(data, path), path)
            self._lay_out(find_separator(self._rows))
        widths = {len(cells) for cells in self.cells}
        if self._separator == "," and 2 in widths and widths <= {1, 2}:
            self._settle_single_comma(widths)
        if not self.headings:
            self._review_preamble()
        self._check_widths()
        if is_legacy(data) and not is_workbook(data):
            meant = [each.text for each in self.headings or ()]
            meant += [cell for number in self.numeric for cell in self.column(number)]
            if not all(map(str.isascii, meant)):
                self.note(LEGACY_NOTE)

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the file, and the line of a row."""
        place = "" if row is None else f", line {self.lines[row]}"
        return InputError(f"{self.path}{place}: {message}")

    def ambiguous(self, question: str) -> InputError:
        """An error for what a header would settle."""
        return self.error(f"{question}; add a header line such as {self.example}")

    def note(self, message: str) -> None:
        """Tell the user of a choice that was made."""
        self.notes.append(f"{self.path}: {message}")

    def warn(self, message: str) -> None:
        """Tell the user of a choice that may well be wrong."""
        warn(f"{self.path}: {message}")

    def heading(self, number: int) -> Heading:
        """That of a column, which is empty if it has none."""
        headings = self.headings or []
        return headings[number] if number < len(headings) else Heading("", (), "")

    def label(self, number: int) -> str:
        """What messages call a column."""
        text = self.heading(number).text
        return f"column {number + 1}" + (f" ({text[:40]!r})" if text else "")

    def column(self, number: int) -> list[str]:
        """The text of a column."""
        return [cells[number] if number < len(cells) else "" for cells in self.cells]

    def numbers(self, columns: list[int]) -> list[tuple[Float[np.ndarray, " rows"], list[str]]]:
        """For each column, its values, and their units from the cells or else the heading."""
        parsed = {number: list(map(parse_number, self.column(number))) for number in columns}
        marks = {each.mark for row in parsed.values() for each in row if each and not each.doubtful}
        result = []
        for number in columns:
            stated = self.heading(number).unit
            values, units = [], []
            for row, (cell, each) in enumerate(
                zip(self.column(number), parsed[number], strict=True)
            ):
                if stated == "db" and cell.lower() in ("-inf", "-infinity", "-∞"):
                    values.append(-math.inf)
                elif each is None or not abs(each.value) < 1e100:
                    found = f"holds {cell[:40]!r}" if cell else "is empty"
                    raise self.error(f"column {number + 1} {found}, but needs a finite number", row)
                else:
                    if each.doubtful and each.mark not in marks:
                        self._settle_mark(cell, each.mark, marks, row)
                    values.append(each.value)
                units.append(each.unit if each and each.unit else stated)
            result.append((np.array(values), units))
        return result

    def bracketed(self, number: int) -> str:
        """What a column's heading has in brackets, where a unit would stand."""
        found = re.search(r"[(\[]\s*([^)\]]+)", self.heading(number).text)
        return found[1] if found else ""

    def foreign_heading(self, columns: Iterable[int]) -> str | None:
        """The first of their headings that has no known unit, but letters that could be one."""
        headings = map(self.heading, columns)
        return next((h.text for h in headings if not (h.unit or h.text.isascii())), None)

    def holds_counts(self, number: int) -> bool:
        """Whether every cell of a column is a whole number with no sign."""
        return all(re.fullmatch("[0-9]{1,9}", cell) for cell in self.column(number))

    def counts_rows(self, number: int) -> bool:
        """Whether a column runs 0, 1, 2, … or 1, 2, 3, …, in any order."""
        if not self.holds_counts(number):
            return False
        values = sorted(map(int, self.column(number)))
        return values[0] <= 1 and values == list(range(values[0], values[0] + len(values)))

    def name_columns(self, used: Collection[int]) -> list[int]:
        """The other columns whose cells all differ: text, then numbers that label the rows."""
        others = [n for n in range(max(map(len, self.cells))) if n not in used]
        named = [n for n in others if is_known(self.heading(n), NAME_WORDS)]
        texts = sorted((n for n in others if n not in self.numeric), key=lambda n: n not in named)
        if 0 in others and self.counts_rows(0) and not is_known(self.heading(0), ("x", "y", "z")):
            named.append(0)
        found = dict.fromkeys([*texts, *named])
        return [n for n in found if len(set(self.column(n)) - {""}) == len(self.cells)]

    def listing(self, values: np.ndarray, roles: Mapping[int, str]) -> Listing:
        """The result, with names in the order of the rows. `roles` are those of the columns."""
        names = self.name_columns(roles)
        taken = [f"{self.label(number)} is {role}" for number, role in sorted(roles.items())]
        if unused := [self.label(n) for n in self.numeric if n not in (*roles, *names)]:
            taken.append(f"not used: {', '.join(unused[:10])}")
        self.note("; ".join(taken))
        column = tuple(self.column(names[0])) if names else None
        return Listing(values, column, tuple(dict.fromkeys(self.notes)))

    def _choose_sheet(self, sheets: Mapping[str, str]) -> list[Row]:
        """The rows of the first sheet with numbers, and with known headings if any has them."""

        def merit(name: str) -> tuple[bool, int]:
            rows = [split(line, "\t") for line in sheets[name].split("\n", 200)[:200]]
            headings = [[parse_heading(cell) for cell in cells] for cells in rows]
            known = (
                sum(is_known(each, self._vocabulary) and len(each.words) < 3 for each in row)
                for row in headings
            )
            return any(is_numeric(cell) for cells in rows for cell in cells), min(max(known), 2)

        name = max(sheets, key=merit, default="")
        if sum(map(bool, sheets.values())) > 1:
            self.path = f"{self.path}, sheet {name!r}"
        return find_rows(sheets.get(name, ""), self.path)

    def _lay_out(self, separator: str) -> None:
        """Find the rows of data, by the pattern of numeric columns that most lines have."""
        self._separator = separator
        rows = [(row.line, split(row.text, separator)) for row in self._rows if not row.comment]
        shapes = [tuple(n for n, cell in enumerate(cells) if is_numeric(cell)) for _, cells in rows]
        counts = collections.Counter(shape for shape in reversed(shapes) if shape)
        if not counts:
            raise self.error("it holds no rows of numbers; write one element to a line")
        #: The columns that hold numbers.
        self.numeric = list(counts.most_common(1)[0][0])
        start = shapes.index(tuple(self.numeric))
        first = rows[start][1]
        alike = [cells for _, cells in rows[start:] if len(cells) == len(first)]
        alike = [cells for cells in alike if is_numeric(cells[self.numeric[-1]])]
        self._columns = [list(cells) for cells in zip(*alike, strict=True)]
        # A damaged first row must not pass for a title, though a count of the rows may.
        while start and self._resembles_data(rows[start - 1][1], len(first)):
            if rows[start - 1][1] == [str(len(rows) - start)]:
                break
            start -= 1
        self._above = [row for row in self._rows if row.line < rows[start][0]]
        self.preamble = [row.text for row in self._above]
        header = find_header(self._above, self._columns, separator, self._vocabulary)
        self.headings = header.headings if header else None
        if header:
            texts = [heading.text for heading in header.headings]
            rows = [(line, cells) for line, cells in rows if line > header.line and cells != texts]
        else:
            rows = rows[start:]
        while len(rows) > 1 and self._is_footer(rows[-1][1], len(first)):
            self.note(f"line {rows.pop()[0]} is taken for a footer, and left out")
        self.lines, self.cells = [line for line, _ in rows], [cells for _, cells in rows]

    def _review_preamble(self) -> None:
        """A line that looks like a header, but is not used as one, is never passed over."""
        found = find_lookalike(self._above, self._columns, self._separator, self._vocabulary)
        if found is None:
            return
        line = f"line {found.row.line} ({found.row.text.strip()[:60]!r})"
        if found.likeness == 0:
            self.note(f"{line} is taken for a title, not a header")
            return
        fault = "does not suit the columns" if found.known else "names no column that is known"
        message = f"{line} looks like a header, but {fault}"
        if found.likeness == 1:
            self.warn(f"{message}, so it is not used; write it as in {self.example}, or remove it")
        else:
            raise self.error(f"{message}; write it as in {self.example}, or remove it")

    def _resembles_data(self, cells: list[str], width: int) -> bool:
        numbers = [n for n, cell in enumerate(cells) if is_numeric(cell)]
        hits = len(set(numbers) & set(self.numeric))
        if 0 < len(numbers) == len(cells):
            return True
        return 2 * hits >= len(self.numeric) and abs(len(cells) - width) <= (hits > 1)

    def _is_footer(self, cells: list[str], width: int) -> bool:
        if not cells or _SUMMARY.fullmatch(cells[0]):
            return True
        if is_numeric(cells[0]) or len(cells) == width or self._resembles_data(cells, width):
            return False
        if len(cells) == 1:  # where rows begin with names, one word may be a row without values
            return self.numeric[0] == 0 or " " in cells[0]
        return self._separator == " " or not any(map(is_numeric, cells))

    def _settle_single_comma(self, widths: set[int]) -> None:
        """Decide whether lines such as 1,5 hold two numbers or one."""
        if not all(re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(cells)) for cells in self.cells):
            return
        if 1 in widths or len(self.headings or ()) == 1:
            if len(self.headings or ()) <= 1:
                self._lay_out(" ")
        elif not self.headings:
            self.note("commas are taken to separate two columns; if they are decimal, add a header")

    def _check_widths(self) -> None:
        """Refuse rows whose numbers could have moved to another column."""
        usual = collections.Counter(map(len, self.cells)).most_common(1)[0][0]
        if self.headings and len(self.headings) == usual - 1 and self._lacks_first_heading():
            if not is_known(self.headings[0], self._vocabulary):
                # Names such as "Ant 7".
                self.cells = [[" ".join(cells[:2]), *cells[2:]] for cells in self.cells]
                self.numeric = [number - 1 for number in self.numeric[1:]]
            else:  # the names have no heading
                self.headings = [parse_heading(""), *self.headings]
        for row, cells in enumerate(self.cells):
            width = len(self.headings) if self.headings else usual
            if any(map(is_numeric, cells[width:])) or (
                self._separator == " " and len(cells) < width
            ):
                raise self.error(
                    f"it has {len(cells)} columns where {width} are expected; look for a missing "
                    "value, or a decimal comma or space that splits one",
                    row,
                )

    def _lacks_first_heading(self) -> bool:
        if self.numeric[0] == 0:
            is_known_first = is_known(self.heading(0), self._vocabulary)
            # With commas, the extra cell could come from a decimal comma.
            return self._separator != "," and is_known_first and are_labels(self.column(0), True)
        return self._separator == " " and self.numeric[0] == 1

    def _settle_mark(self, cell: str, mark: str, marks: set[str], row: int) -> None:
        """Decide what the mark in a number such as 1,250 means, when no other number shows it."""
        if marks - {""} or (mark == "," and self._separator == ","):
            raise self.error(
                f"the {mark!r} in {cell!r} could be decimal or separate thousands; write all "
                "numbers with one decimal mark and no grouping",
                row,
            )
        if mark == "," or self._separator == ";":
            self.note(f"the {mark!r} in numbers such as 1{mark}250 is taken as the decimal mark")
