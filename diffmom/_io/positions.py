"""Tables of element positions."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from diffmom._io.cells import Heading
from diffmom._io.geodesy import local_site
from diffmom._io.tables import Listing, Table
from diffmom._io.text import PathLike
from diffmom._io.units import LENGTH_UNITS, WAVELENGTH_UNITS, metres_per

# For each axis its names, best first. A single initial counts only in e, n, u.
_AXES = (
    "x xpos posx xcoord east easting e".split(),  # noqa: SIM905
    "y ypos posy ycoord north northing n".split(),  # noqa: SIM905
    "z zpos posz zcoord height up altitude alt elevation h u".split(),  # noqa: SIM905
)
_FILLERS = {
    "pos",
    "position",
    "coord",
    "coordinate",
    "location",
    "loc",
    "antenna",
    "ant",
    "element",
}
_GEOGRAPHIC = {"lat", "latitude", "lon", "long", "longitude"}
_UNIT = "|".join(sorted([*LENGTH_UNITS, *WAVELENGTH_UNITS], key=len, reverse=True))
# What a foreign unit looks like, or µm and λ in an unknown code page.
_UNIT += r"|[^\x00-\x7f\s°º]{1,4}[a-z]{0,2}"
_STATED_UNIT = re.compile(
    rf"\b(?:units?\W+(?:(?:are|is|of|in)\s+)*"
    rf"|(?:positions?|coordinates|locations?|layout|values|dimensions|[xyz])\b[^\d]{{0,40}}?(?:\bin\s+|[(\[]))"
    rf"((?!in\s+\w)(?:{_UNIT}))(?![\w-])"
)


def read_positions(
    path: PathLike, unit: str | None = None, *, wavelength: float | None = None
) -> Listing:
    """Read positions from a table: `values` is [elements, 3] in metres, in the order of its rows.

    unit: of columns that state none, such as "mm". By default it is the one that the title or
        comments give, or else metres. "lambda" needs `wavelength`, in metres.

    `names` holds the name column, if any, and `notes` the choices that were made in reading it.
    Earth-centred coordinates become east, north and up of their mean, and `notes` says so.
    """
    vocabulary = {word for names in _AXES for word in names} - {"n"} | _GEOGRAPHIC
    table = Table(path, vocabulary, "name,x,y,z")
    named = table.headings and any(heading.words for heading in table.headings)
    columns = _named_columns(table, table.headings or []) if named else _bare_columns(table)
    numbers = table.numbers(list(columns.values()))
    stated = {each for _, units in numbers for each in units} - {""}
    if unit is None and len(stated) > 1 and any("" in units for _, units in numbers):
        raise table.error(f"units differ ({', '.join(sorted(stated))}), so give one for each value")
    default = unit or (stated.pop() if stated else _unit_above(table, columns.values()))
    positions = np.zeros((len(table.cells), 3))
    for axis, (values, units) in zip(columns, numbers, strict=True):
        sizes = {each: metres_per(each or default, path, wavelength) for each in set(units)}
        positions[:, axis] = values * [sizes[each] for each in units]
    if site := local_site(positions):
        positions = site.positions
        table.note(
            "the coordinates are Earth-centred, and are used as east (x), north (y) and up (z) of "
            f"their mean, at latitude {site.latitude:.5f}°, longitude {site.longitude:.5f}°"
        )
    return table.listing(positions, columns.values())


def _unit_above(table: Table, columns: Iterable[int]) -> str:
    found = {unit for line in table.preamble for unit in _STATED_UNIT.findall(line.lower())}
    if len({LENGTH_UNITS.get(unit) for unit in found}) > 1:
        raise table.error(
            f"the lines above it name several units ({', '.join(sorted(found))}); "
            "put the right one in the header, as in x (mm)"
        )
    if not found and (heading := table.foreign_heading(columns)):
        raise table.error(
            f"the heading {heading!r} may hold a unit that is not known; write it as in x (mm), "
            "and save the file as UTF-8"
        )
    unit = found.pop() if found else "m"
    if LENGTH_UNITS.get(unit) != 1:
        table.note(f"lengths are in {unit}, as the lines above the table say")
    return unit


def _named_columns(table: Table, headings: list[Heading]) -> dict[int, int]:
    """The column of each axis. Headings such as ETRS-X and RCU-X form sets by their other words."""
    sets: dict[frozenset[str], dict[int, list[tuple[int, int]]]] = {}
    initials = any(heading.words == ("e",) for heading in headings)
    for column, heading in enumerate(headings):
        for axis, names in enumerate(_AXES):
            words = [w for w in heading.words if w in names and (w not in ("n", "u") or initials)]
            if words:
                rest = frozenset(heading.words) - set(words) - _FILLERS
                ranked = sets.setdefault(rest, {}).setdefault(axis, [])
                ranked.append((names.index(words[0]), column))
    if any(_GEOGRAPHIC & set(h.words) for h in headings) and not any(0 in s for s in sets.values()):
        raise table.error(
            "it holds latitude and longitude; give east, north and height in metres, or "
            "Earth-centred x, y and z"
        )
    if not sets:
        raise table.ambiguous("no column is named x, y or z")
    best, *others = sorted(sets, key=lambda rest: (len(sets[rest]), not rest), reverse=True)
    axes = {axis: sorted(ranked) for axis, ranked in sorted(sets[best].items())}
    if (best and others and len(sets[others[0]]) == len(axes)) or any(
        len(ranked) > 1 and ranked[0][0] == ranked[1][0] for ranked in axes.values()
    ):
        raise table.error(
            "several columns could be the same coordinate; rename or remove the others"
        )
    columns = {axis: ranked[0][1] for axis, ranked in axes.items()}
    for column in columns.values():
        if table.bracketed(column) and not headings[column].unit:
            metres_per(table.bracketed(column), table.path)
    unused = [
        headings[column].text
        for column in table.numeric
        if column not in columns.values()
        and column < len(headings)
        and not table.counts_rows(column)
    ]
    if unused and not {0, 1} <= set(columns):
        raise table.error(
            f"it is not clear whether {unused[0]!r} is a coordinate; name those x, y and z"
        )
    if unused and len(columns) < 3:
        table.note(f"z is taken as 0, and these columns are not used: {', '.join(unused)}")
    return columns


def _bare_columns(table: Table) -> dict[int, int]:
    columns = table.numeric
    first, rest = table.column(columns[0]), list(zip(*map(table.column, columns[1:]), strict=True))
    if len(columns) == 4 and len(set(first)) == len(first) and all(map(str.isdecimal, first)):
        # Two numbers with decimal commas also make four columns of digits.
        whole = all(re.fullmatch(r"[+-]?\d+", cell) for row in rest for cell in row)
        if table.counts_rows(columns[0]) or not whole:
            columns = columns[1:]
    elif table.counts_rows(columns[0]) and len(set(rest)) == len(first) > 2:
        raise table.ambiguous(f"column {columns[0] + 1} could be x, or the number of the element")
    if len(columns) > 3:
        raise table.ambiguous(f"it is not clear which of its {len(columns)} columns are x, y and z")
    return dict(enumerate(columns))
