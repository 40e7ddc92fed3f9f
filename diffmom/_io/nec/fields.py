"""Splitting a card into fields, however they were separated. No field may shift unnoticed."""

import itertools
import re
from collections.abc import Callable, Container
from typing import NamedTuple

from diffmom._io.nec.expressions import UNITS, plain_number
from diffmom._support.errors import InputError

_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
# A number, or an expression, in which every comma could be a decimal mark.
_WITH_DECIMAL_COMMAS = re.compile(r"(?:[^,.0-9]|(?>[0-9]+)(?:,(?>[0-9]+))?)+")
_POINTED = r"(?:[0-9]+\.[0-9]*|\.[0-9]+)"
_EXPONENT = r"[ed][-+][0-9]+"
_COLUMN_REAL = re.compile(rf"(?:[-+]?{_POINTED}(?:{_EXPONENT})?)?", re.IGNORECASE)


class CardFormat(NamedTuple):
    """A card has whole numbers, then real ones. If `complete`, none may be left out."""

    whole: int
    total: int
    complete: bool = False


_CELL = CardFormat(0, 1)


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split at any of the characters, except between brackets."""
    parts, depth, start = [], 0, 0
    for index, character in enumerate(text):
        depth = max(depth + (character == "(") - (character == ")"), 0)
        if character in separators and not depth:
            parts.append(text[start:index])
            start = index + 1
    return [*parts, text[start:]]


def split_fields(
    text: str,
    layout: CardFormat,
    variables: Container[str],
    has_points: bool,
    warn: Callable[[str], None],
) -> list[str]:
    """The fields after a card's name. `has_points` says whether the deck uses decimal points."""
    if (columns := _fixed_columns(text, layout)) and "" in columns:
        if any("." in word for word in text.split()[: layout.whole]):
            warn("it is read by the columns of a punched card, where a blank field is zero")
            return [field or "0" for field in columns]
        warn("its fields are read in order; if a run of blanks stands for one, write 0 there")
    text = text.strip(" \t,;")
    if _uses_decimal_commas(text, layout, variables, has_points):
        warn("commas between digits are read as decimal marks here and on cards like it")
        text = _DECIMAL_COMMA.sub(".", text)
    if re.search(r",\s*,", text):
        warn("an empty field between two commas is read as zero")
        text = re.sub(r",(?=\s*,)", ",0", text)
    fields = _words(text, layout, variables, " \t,;")
    cells = [cell.strip() for cell in split_outside_brackets(text, "\t,;") if cell.strip()]
    if len(fields) > len(cells) and _cells_are_fields(cells, layout, variables):
        return [*cells[:-1], _words(_tight(cells[-1]), _CELL, variables, " ")[0]]
    too_few = layout.complete and len(fields) < layout.total
    return [part for field in fields for part in _unfused(field, too_few)]


def _fixed_columns(text: str, layout: CardFormat) -> list[str] | None:
    """The fields up to the last that is filled, if every number sits in its own card columns."""
    widths = [3] + [5] * (layout.whole - 1) + [10] * (layout.total - layout.whole)
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0))
    cells = [text[start:stop].ljust(stop - start) for start, stop in edges if start < len(text)]
    fields = [cell.strip() for cell in cells]
    fits = (
        "\t" not in text
        and list(filter(None, fields)) == text.split()
        and all(re.fullmatch(" *(-?[0-9]+)?", cell) for cell in cells[: layout.whole])
        and all(re.fullmatch(_COLUMN_REAL, field) for field in fields[layout.whole :])
    )
    return fields if fits else None


def _cells_are_fields(cells: list[str], layout: CardFormat, variables: Container[str]) -> bool:
    """Whether tabs or commas alone part the fields, so that "h -0.5" between them is one."""
    if any(len(_words(_tight(cell), _CELL, variables, " ")) > 1 for cell in cells[:-1]):
        return False
    if layout.complete:
        return len(cells) == layout.total
    spaced = [cell for cell in cells if _tight(cell) != cell]
    is_numbers = any(all(plain_number(word) is not None for word in c.split()) for c in spaced)
    is_whole = len(_words(_tight(cells[-1]), _CELL, variables, " ")) == 1
    return len(cells) > layout.whole and is_whole and not is_numbers


def _tight(text: str) -> str:
    return re.sub(" ([-+])", r"\1", " ".join(text.split()))


def _words(text: str, layout: CardFormat, variables: Container[str], separators: str) -> list[str]:
    """Split at the separators, but keep together "a + b" and "5 ft"."""
    words: list[str] = []
    for word in filter(None, split_outside_brackets(text, separators)):
        is_unit = word.lower() in UNITS and word.lower() not in variables
        if words and (
            words[-1][-1] in "+-*/^"
            or word[0] in "*/^"
            or word in ("+", "-", "%")
            or (is_unit and len(words) > layout.whole)
        ):
            words[-1] += " " + word
        else:
            words.append(word)
    return words


def _unfused(field: str, too_few: bool) -> list[str]:
    """In fixed columns nothing but its sign may part a number from the one before."""
    number = _POINTED + (f"(?:{_EXPONENT})?" if too_few else _EXPONENT)
    if re.fullmatch(f"[-+]?{number}(?:-{number})+", field, re.IGNORECASE):
        return re.findall(f"[-+]?{number}", field, re.IGNORECASE)
    return [field]


def _uses_decimal_commas(
    text: str, layout: CardFormat, variables: Container[str], has_points: bool
) -> bool:
    """Whether commas between digits are decimal marks. Refuses a card that reads both ways."""
    if not _DECIMAL_COMMA.search(text):
        return False
    apart = _words(text, layout, variables, " \t,;")
    spaced = _words(re.sub(r",\s|\s,", " ", text), layout, variables, " \t;")
    suspects = [i for i, word in enumerate(spaced) if len(split_outside_brackets(word, ",")) > 1]
    surplus = any(plain_number(word) for word in apart[layout.total :])
    possible = all(
        i >= layout.whole and _WITH_DECIMAL_COMMAS.fullmatch(spaced[i]) for i in suspects
    )
    if layout.complete and possible and len(spaced) >= layout.total:
        return bool(suspects)
    if layout.complete or not possible or not suspects or re.search(r",\s|\s,", text):
        if not suspects or not surplus or "." in text:
            return False
    elif not has_points or re.search("[\t;]", text):
        return True
    elif suspects == [len(spaced) - 1] and re.search(",0+$", text):
        return False  # both readings are the same
    raise InputError(
        f"the comma in {spaced[suspects[-1]][:40]!r} may be a decimal mark or may separate "
        "fields; write decimal points, and put spaces between the fields"
    )
