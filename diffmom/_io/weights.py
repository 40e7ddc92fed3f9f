"""Tables of complex weights."""

from __future__ import annotations

import csv
import dataclasses
import io
from pathlib import Path

import numpy as np
from jaxtyping import Complex

from diffmom._io.cells import ANGLE_UNITS, Heading, parse_complex, parse_number
from diffmom._io.headers import NAME_WORDS, is_known
from diffmom._io.levels import read_amplitudes, read_magnitudes, read_phases
from diffmom._io.ordering import numbered_order
from diffmom._io.tables import Listing, NumberTable
from diffmom._io.text import PathLike

# A heading takes the first role that one of its words has: "weight_real" is a real part.
_ROLES = {
    "real": {"real", "re"},
    "imaginary": {"imaginary", "imag", "im"},
    "phase": {"phase", "ph", "angle", "ang", "arg", "phi"},
    "attenuation": {"attenuation", "atten", "att"},
    "power": {"power", "pwr"},
    "magnitude": {"magnitude", "mag", "amplitude", "ampl", "amp", "abs", "gain", "level"},
    "weight": {"weight", "weights", "w", "voltage", "current", "excitation", "taper"},
}
WEIGHT_WORDS = set().union(*_ROLES.values())
# OSKAR's files have no header, and are known by their names.
_OSKAR = {
    "apodisation.txt": ["real", "imaginary"],
    "apodization.txt": ["real", "imaginary"],
    "gain_phase.txt": ["magnitude", "phase"],
}
_Weights = Complex[np.ndarray, " ports"]


def read_weights(path: PathLike) -> Listing:
    """Read weights from a table: `values` is [ports], complex.

    Columns hold real and imaginary parts, or a magnitude (linear, dB or a power) and a phase
    (degrees unless it says radians). The numbers in a column of ports or of names give the order
    of the result, and otherwise the rows do. `names` and `notes` are as for `read_positions`.
    """
    table = NumberTable(path, WEIGHT_WORDS, "real,imag or magnitude,phase_deg")
    roles = _named_roles(table.headings or [])
    if not any(roles):
        roles = _guess_roles(table)
    used = [column for column, role in enumerate(roles) if role]
    if foreign := table.foreign_heading(used):
        table.note(f"no unit is recognised in {foreign!r}; write dB, deg or rad if it has one")
    is_off = _terminated(table, used)
    weights, read_as = _combine(table, roles)
    weights = np.where(is_off, 0, weights)
    if not weights.any():
        raise table.error("every weight is zero, so nothing is driven")
    ports = _port_column(table, used)
    order = _order(table, used) if ports is None else _sorted_by(table, ports)
    listing = table.listing(weights[order], read_as)
    in_order = listing.names and tuple(listing.names[row] for row in order)
    return dataclasses.replace(listing, names=in_order, by_port=ports is not None)


def weights_csv(weights: _Weights) -> str:
    """A table of weights that `read_weights` reads back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["port", "real", "imag", "magnitude", "phase_deg"])
    for port, value in enumerate(np.asarray(weights, complex).tolist(), 1):
        polar = f"{abs(value):.9g}", f"{np.angle(value, deg=True):.9g}"
        writer.writerow([port, value.real, value.imag, *polar])
    return text.getvalue()


def _order(table: NumberTable, used: list[int]) -> list[int]:
    """The rows, by the numbers in the first column of names that has any."""
    names = table.name_columns(used)
    for column in sorted(names):
        is_label = column == 0 or is_known(table.heading(column), NAME_WORDS)
        if is_label and numbered_order(table.column(column)):
            return _sorted_by(table, column)
    if names:
        table.note("the names give no order, so the rows are taken as they stand")
    return list(range(len(table.cells)))


def _sorted_by(table: NumberTable, column: int) -> list[int]:
    order = numbered_order(table.column(column)) or []
    if order != sorted(order):
        table.note(f"the rows are put in the order of the numbers in {table.label(column)}")
    return order


def _port_column(table: NumberTable, used: list[int]) -> int | None:
    """The column that gives each row's port as a plain number."""
    for column, heading in enumerate(table.headings or ()):
        if "port" in heading.words and column not in used and table.holds_counts(column):
            ports = np.array(table.column(column), int)
            if not table.counts_rows(column) and (back := np.diff(ports) <= 0).any():
                raise table.error(
                    "the port numbers repeat or leave gaps, so their order is not clear; number "
                    f"them from 1 to {len(ports)}",
                    int(back.argmax()) + 1,
                )
            return column
    return None


def _terminated(table: NumberTable, used: list[int]) -> np.ndarray:
    """The rows that HFSS marks as terminated. Their weights, which may be blank, are set to 0."""
    is_off = np.zeros(len(table.cells), bool)
    for column, heading in enumerate(table.headings or ()):
        if heading.words == ("terminated",):
            is_off |= [cell.lower() in ("1", "true", "yes") for cell in table.column(column)]
    for row in np.flatnonzero(is_off):
        table.cells[row] = ["0" if n in used else c for n, c in enumerate(table.cells[row])]
    if is_off.any():
        table.warn("terminated ports get a weight of 0, but their own impedances are not used")
    return is_off


def _named_roles(headings: list[Heading]) -> list[str | None]:
    """Beside a column named phase, one such as phi is an element's rotation, as in CST's arrays."""
    has_phase = any(is_known(each, ["phase"]) for each in headings)
    roles = map(_role, headings)
    return [
        None if role == "phase" and has_phase and not is_known(each, ["phase"]) else role
        for each, role in zip(headings, roles, strict=True)
    ]


def _role(heading: Heading) -> str | None:
    for role, words in _ROLES.items():
        if words & set(heading.words):
            return role
    if heading.words:
        return None
    return "phase" if heading.unit in ANGLE_UNITS else "magnitude" if heading.unit else None


def _guess_roles(table: NumberTable) -> list[str | None]:
    """Roles for a table with no header, where its numbers leave one reading."""
    columns = table.numeric
    if columns[0] == 0 and (known := _OSKAR.get(Path(table.path).name.lower())):
        return [*known[: len(columns)]]
    if len(columns) in (2, 3) and len(table.cells) > 2 and table.counts_rows(columns[0]):
        columns = columns[1:]
    if len(columns) > 2:
        raise table.ambiguous(f"it is not clear what its {len(columns)} columns of numbers are")
    roles = ["weight"]
    if len(columns) == 2:
        (first, _), (second, units) = table.numbers(columns)
        ratio = np.abs(second).max() / max(np.abs(first).max(), 1e-300)
        if set(units) & set(ANGLE_UNITS) or not second.any():
            roles = ["weight", "phase"]
        elif first.min() >= 0 and ratio > 10 and 10 < np.abs(second).max() <= 360:
            roles = ["magnitude", "phase"]
            table.note("with no header, the columns are taken as magnitude and phase in degrees")
        elif first.min() < 0 < first.max() and ratio < 2 and np.abs(first).max() <= 1:
            roles = ["real", "imaginary"]
            table.note("with no header, the columns are taken as real and imaginary parts")
        else:
            raise table.ambiguous(
                "its two columns could be real and imaginary parts, or magnitude and phase"
            )
    by_column = dict(zip(columns, roles, strict=True))
    return [by_column.get(column) for column in range(columns[-1] + 1)]


def _combine(table: NumberTable, roles: list[str | None]) -> tuple[_Weights, dict[int, str]]:
    """The weights, and how each column was read. Where there are several forms, all must agree."""
    for column, role in enumerate(roles):
        cells = table.column(column)
        if role and any(parse_complex(cell) is not None for cell in cells):
            weights = np.array([_complex(table, cell, row) for row, cell in enumerate(cells)])
            return weights, {column: "the complex weight"}
    columns = [column for column, role in enumerate(roles) if role]
    found: dict[str, list[np.ndarray]] = {}
    read_as = {}
    # A W that a phase or an imaginary part has too is the weight's symbol, and not watts.
    parts = [n for n in columns if roles[n] in ("phase", "real", "imaginary")]
    symbol = "watts" if any(table.heading(n).unit == "watts" for n in parts) else ""
    for column, (values, units) in zip(columns, table.numbers(columns), strict=True):
        role = str(roles[column])
        units = ["" if each == symbol else each for each in units]
        if role == "phase":
            stated = "" if symbol or table.bracketed(column) == "w" else table.bracketed(column)
            values, read_as[column] = read_phases(table, values, units, stated)
        elif role in ("real", "imaginary"):
            values, unit = read_amplitudes(table, column, values, units)
            read_as[column] = f"the {role} part{unit}"
        else:
            values, read_as[column] = read_magnitudes(table, column, role, values, units)
            role = "magnitude"
        found.setdefault(role, []).append(values)
    if "imaginary" in found and "real" not in found:
        raise table.error("it has imaginary parts but no column named real")
    labels = table.name_columns(columns)
    unused = [n for n in table.numeric if n not in columns + labels and not table.counts_rows(n)]
    if unused and not ("imaginary" in found or {"magnitude", "phase"} <= set(found)):
        table.note(f"{table.label(unused[0])} is not used; check its heading")
    phases = found.get("phase", [np.zeros(len(table.cells))])
    forms = [a + 1j * b for a in found.get("real", ()) for b in found.get("imaginary", [0])]
    if forms and "phase" not in found:
        phases = [np.angle(forms[0])]
    sizes = found.get("magnitude", [np.abs(forms[0]) if forms else 1])
    polar = [size * np.exp(1j * phase) for size in sizes for phase in phases]
    weights = [*forms, *polar][0]
    for other in [*forms, *polar][1:]:
        # A column in dB is often relative to the largest, so only the shapes are compared.
        apart = np.abs(other * np.abs(weights).max() - weights * np.abs(other).max())
        if apart.max() > 0.02 * np.abs(weights).max() * np.abs(other).max():
            raise table.error(
                "its columns give different weights; keep real and imag, or magnitude and phase",
                int(apart.argmax()),
            )
    return weights, read_as


def _complex(table: NumberTable, cell: str, row: int) -> complex:
    number = parse_number(cell)
    value = number.value if number else parse_complex(cell)
    if value is None or not np.isfinite(value):
        raise table.error(f"{cell[:40]!r} is not a finite number, such as 0.5-0.2j", row)
    return complex(value)
