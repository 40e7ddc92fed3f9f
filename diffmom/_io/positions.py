"""Tables of element positions."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from diffmom._io.cells import ANGLE_UNITS, Heading, are_labels
from diffmom._io.geodesy import Site, geodetic_site, local_site
from diffmom._io.headers import NAME_WORDS, is_known
from diffmom._io.ordering import numbered_order
from diffmom._io.tables import Listing, NumberTable
from diffmom._io.text import PathLike
from diffmom._io.units import LENGTH_UNITS, WAVELENGTH_UNITS, metres_per
from diffmom._io.weights import WEIGHT_WORDS

# For each axis its names, best first. A single initial counts only in e, n, u.
_AXES = (
    "x xpos posx xcoord east easting e".split(),  # noqa: SIM905
    "y ypos posy ycoord north northing n".split(),  # noqa: SIM905
    "z zpos posz zcoord height up altitude alt elevation elev hgt ht h u".split(),  # noqa: SIM905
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
_LONGITUDE, _LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
_GEOGRAPHIC = _LONGITUDE | _LATITUDE
# Columns that are plainly no height.
_OTHER_WORDS = {*NAME_WORDS, *WEIGHT_WORDS, "diameter", "rotation", "rot", "row", "col", "column"}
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
    Earth-centred coordinates, and latitude and longitude, become east, north and up of their mean.
    """
    vocabulary = {word for names in _AXES for word in names} - {"n"} | _GEOGRAPHIC
    table = NumberTable(path, vocabulary, "name,x,y,z")
    if table.headings and any(heading.words for heading in table.headings):
        columns, angles = _named_columns(table, table.headings)
    else:
        columns = _bare_columns(table)
        angles = _bare_angles(table, columns, has_unit=bool(unit or table.headings))
    columns = {axis: column for axis, column in columns.items() if axis not in angles}
    positions, units = _lengths(table, columns, unit, wavelength)
    roles = {column: f"{'xyz'[axis]} in {units[axis]}" for axis, column in columns.items()}
    site: Site | None
    if angles:
        longitude, roles[angles[0]] = _degrees(table, angles[0], "longitude", "west", 360)
        latitude, roles[angles[1]] = _degrees(table, angles[1], "latitude", "south", 90)
        roles |= {columns[2]: f"height in {units[2]}"} if columns else {}
        site = geodetic_site(latitude, longitude, positions[:, 2])
    else:
        site = local_site(positions)
    if site:
        positions = site.positions
        table.note(
            f"the coordinates are {'on WGS 84' if angles else 'Earth-centred'}, and are used as "
            f"east (x), north (y) and up (z) of their mean, at latitude {site.latitude:.5f}°, "
            f"longitude {site.longitude:.5f}°"
        )
    names = table.name_columns(roles)
    order = numbered_order(table.column(names[0])) if names else None
    if order and order != sorted(order):
        table.note("the elements are numbered by their rows, not by the numbers in their names")
    return table.listing(positions, roles)


def _lengths(
    table: NumberTable, columns: dict[int, int], unit: str | None, wavelength: float | None
) -> tuple[np.ndarray, dict[int, str]]:
    """Positions in metres from the column of each axis, and the units that each was in."""
    numbers = table.numbers(list(columns.values()))
    stated = {each for _, units in numbers for each in units} - {""}
    if unit is None and len(stated) > 1 and any("" in units for _, units in numbers):
        raise table.error(f"units differ ({', '.join(sorted(stated))}), so give one for each value")
    default = unit or (stated.pop() if stated else _unit_above(table, columns.values()))
    positions, read_as = np.zeros((len(table.cells), 3)), {}
    for axis, (values, units) in zip(columns, numbers, strict=True):
        sizes = {each: metres_per(each or default, table.path, wavelength) for each in set(units)}
        positions[:, axis] = values * [sizes[each] for each in units]
        read_as[axis] = " and ".join(sorted({each or default for each in units}))
    return positions, read_as


def _degrees(
    table: NumberTable, column: int, name: str, reverse: str, limit: float
) -> tuple[np.ndarray, str]:
    """Degrees east or north, and how the column was read. `reverse` is west or south."""
    [(values, units)] = table.numbers([column])
    kinds = {ANGLE_UNITS.get(each or "deg", each) for each in units}
    words = re.findall("[a-z]+", table.heading(column).text.lower())
    is_reversed = reverse in words or reverse[0] in words
    # The W of "longitude (W)" is no unit.
    if kinds not in ({"deg"}, {"rad"}) and not (is_reversed and kinds == {"watts"}):
        raise table.error(f"the {name} must be in deg or in rad, not {' and '.join(sorted(kinds))}")
    values = np.degrees(values) if kinds == {"rad"} else values
    if (beyond := np.abs(values) > limit).any():
        raise table.error(
            f"a {name} lies beyond {limit}°; give decimal degrees, and check the headings' order",
            int(beyond.argmax()),
        )
    role = f"{name} in {'radians' if kinds == {'rad'} else 'degrees'}"
    return (-np.abs(values), f"{role} {reverse}") if is_reversed else (values, role)


def _unit_above(table: NumberTable, columns: Iterable[int]) -> str:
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


def _named_columns(
    table: NumberTable, headings: list[Heading]
) -> tuple[dict[int, int], dict[int, int]]:
    """The column of each axis, and those of longitude (0) and latitude (1) if they stand for x, y.

    Headings such as ETRS-X and RCU-X form sets by their other words.
    """
    sets: dict[frozenset[str], dict[int, list[tuple[int, int]]]] = {}
    initials = any(heading.words == ("e",) for heading in headings)
    for column, heading in enumerate(headings):
        for axis, names in enumerate(_AXES):
            words = [w for w in heading.words if w in names and (w not in ("n", "u") or initials)]
            if words and not is_known(heading, _GEOGRAPHIC):
                rest = frozenset(heading.words) - set(words) - _FILLERS
                ranked = sets.setdefault(rest, {}).setdefault(axis, [])
                ranked.append((names.index(words[0]), column))
    if any(is_known(h, _GEOGRAPHIC) for h in headings) and not any(0 in s for s in sets.values()):
        found = [
            [column for column, heading in enumerate(headings) if is_known(heading, words)]
            for words in (_LONGITUDE, _LATITUDE)
        ]
        if [len(each) for each in found] != [1, 1]:
            raise table.error("it needs one column of latitude and one of longitude")
        heights = sorted(each for axes in sets.values() for each in axes.get(2, ()))
        columns, angles = {2: heights[0][1]} if heights else {}, {0: found[0][0], 1: found[1][0]}
        _review_unused(table, columns | angles)
        return columns, angles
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
    _review_unused(table, columns)
    return columns, {}


def _review_unused(table: NumberTable, columns: dict[int, int]) -> None:
    """Where an axis has no column, another column of numbers could be meant for it."""
    unused = [
        table.heading(column)
        for column in table.numeric
        if column not in columns.values()
        and table.heading(column).text
        and not table.counts_rows(column)
        and not (column < min(columns.values()) and are_labels(table.column(column)))
        and not is_known(table.heading(column), _OTHER_WORDS)
    ]
    if unused and not {0, 1} <= set(columns):
        raise table.error(
            f"it is not clear whether {unused[0].text!r} is a coordinate; name those x, y and z"
        )
    if unused and len(columns) < 3:
        table.warn(f"z is taken as 0; if {unused[0].text!r} is the height, name that column z")


def _bare_columns(table: NumberTable) -> dict[int, int]:
    columns = table.numeric
    first, rest = table.column(columns[0]), list(zip(*map(table.column, columns[1:]), strict=True))
    if _has_position_errors(table):
        table.note(
            "the columns after the third are taken for OSKAR's position errors, and are not added"
        )
        return {0: 0, 1: 1, 2: 2}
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


def _has_position_errors(table: NumberTable) -> bool:
    """Whether it is OSKAR's form: x, y and z, then two or three small offsets from them."""
    count = len(table.numeric)
    if table.numeric != list(range(count)) or count not in (5, 6):
        return False
    # Whole numbers could number the elements, or be the halves of numbers with decimal commas.
    is_whole = all(re.fullmatch(r"[+-]?\d+", cell) for cell in table.column(0))
    if is_whole and not re.fullmatch(r"layout(_ecef)?\.txt", Path(table.path).name.lower()):
        return False
    values = np.stack([values for values, _ in table.numbers(table.numeric)], axis=1)
    extent = np.ptp(values[:, int(table.counts_rows(0)) : 3], axis=0).max()
    return bool(np.abs(values[:, 3:]).max() <= 0.2 * extent)


def _bare_angles(table: NumberTable, columns: dict[int, int], has_unit: bool) -> dict[int, int]:
    """The columns of longitude (0) and latitude (1), where the name or the values show them."""
    if len(columns) < 2:
        return {}
    (first, units), (second, _) = table.numbers([columns[0], columns[1]])
    sizes = [np.abs(first).max(), np.abs(second).max()]
    if min(sizes) > 90 or max(sizes) > 360 or set(units) - {"", *ANGLE_UNITS}:
        return {}
    if Path(table.path).stem.lower().endswith("wgs84") and sizes[1] <= 90:  # OSKAR's order
        return {0: columns[0], 1: columns[1]}
    # Degrees of one site lie far from zero, and very close together.
    spread = max(np.ptp(first), np.ptp(second))
    is_stated = has_unit or any(_STATED_UNIT.search(line.lower()) for line in table.preamble)
    if not any(units) and (is_stated or not 0 < 30 * spread < min(sizes)):
        return {}
    question = "its first two columns could be longitude and latitude"
    if not any(units) and spread > 1e-3 * min(sizes):
        table.warn(f"{question}, but are read as lengths; add a header such as lon,lat or x,y")
        return {}
    if max(sizes) <= 90:
        raise table.error(f"{question}, in either order; add a header such as lon,lat or x,y")
    return {0: columns[int(np.argmax(sizes))], 1: columns[int(np.argmin(sizes))]}
