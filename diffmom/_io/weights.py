"""Tables of complex weights."""

from __future__ import annotations

import csv
import io

import numpy as np
from jaxtyping import Complex

from diffmom._io.cells import ANGLE_UNITS, Heading, parse_complex, parse_number
from diffmom._io.tables import Listing, Table
from diffmom._io.text import PathLike

# A heading takes the first role that one of its words has: "weight_real" is a real part.
_ROLES = {
    "real": {"real", "re"},
    "imaginary": {"imaginary", "imag", "im"},
    "phase": {"phase", "ph", "angle", "ang", "arg", "phi"},
    "attenuation": {"attenuation", "atten", "att"},
    "power": {"power"},
    "magnitude": {"magnitude", "mag", "amplitude", "ampl", "amp", "abs", "gain", "level"},
    "weight": {"weight", "weights", "w", "voltage", "current", "excitation", "taper"},
}
_Weights = Complex[np.ndarray, " ports"]


def read_weights(path: PathLike) -> Listing:
    """Read weights from a table: `values` is [ports], complex.

    Columns hold real and imaginary parts, or a magnitude (linear or dB) and a phase (degrees
    unless it says radians). Rows are in port order, unless a column named "port" gives another.
    `names` and `notes` are as for `read_positions`.
    """
    table = Table(path, set().union(*_ROLES.values()), "real,imag or magnitude,phase_deg")
    roles = [_role(heading) for heading in table.headings or ()]
    if not any(roles):
        roles = _guess_roles(table)
    used = [column for column, role in enumerate(roles) if role]
    if foreign := table.foreign_heading(used):
        table.note(f"no unit is recognised in {foreign!r}; write dB, deg or rad if it has one")
    weights = _combine(table, roles)
    if not weights.any():
        raise table.error("every weight is zero, so nothing is driven")
    listing = table.listing(weights, used)
    for column, heading in enumerate(table.headings or ()):
        if "port" in heading.words and column not in used and table.holds_counts(column):
            ports = np.array(table.column(column), int)
            if not table.counts_rows(column) and (back := np.diff(ports) <= 0).any():
                raise table.error(
                    "the port numbers repeat or leave gaps, so their order is not clear; number "
                    f"them from 1 to {len(ports)}",
                    int(back.argmax()) + 1,
                )
            order = np.argsort(ports)
            names = listing.names and tuple(listing.names[row] for row in order)
            return Listing(weights[order], names, listing.notes)
    return listing


def weights_csv(weights: _Weights) -> str:
    """A table of weights that `read_weights` reads back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["port", "real", "imag", "magnitude", "phase_deg"])
    for port, value in enumerate(np.asarray(weights, complex).tolist(), 1):
        polar = f"{abs(value):.9g}", f"{np.angle(value, deg=True):.9g}"
        writer.writerow([port, value.real, value.imag, *polar])
    return text.getvalue()


def _role(heading: Heading) -> str | None:
    for role, words in _ROLES.items():
        if words & set(heading.words):
            return role
    if heading.words:
        return None
    return "phase" if heading.unit in ANGLE_UNITS else "magnitude" if heading.unit else None


def _guess_roles(table: Table) -> list[str | None]:
    """Roles for a table with no header, where its numbers leave one reading."""
    columns = table.numeric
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


def _combine(table: Table, roles: list[str | None]) -> _Weights:
    """The weights. Where the table gives them in several forms, all must agree."""
    for column, role in enumerate(roles):
        cells = table.column(column)
        if role and any(parse_complex(cell) is not None for cell in cells):
            return np.array([_complex(table, cell, row) for row, cell in enumerate(cells)])
    columns = [column for column, role in enumerate(roles) if role]
    found: dict[str, list[np.ndarray]] = {}
    for column, (values, units) in zip(columns, table.numbers(columns), strict=True):
        role = str(roles[column])
        if len(set(units) - {""}) > 1:
            raise table.error(f"column {column + 1} mixes units; use one")
        if role == "phase":
            values = _radians(table, values, max(units) or table.bracketed(column))
        elif role not in ("real", "imaginary"):
            role, values = "magnitude", _linear(table, role, values, max(units))
        found.setdefault(role, []).append(values)
    if "imaginary" in found and "real" not in found:
        raise table.error("it has imaginary parts but no column named real")
    unused = [n for n in table.numeric if n not in columns and not table.counts_rows(n)]
    if unused and not ("imaginary" in found or {"magnitude", "phase"} <= set(found)):
        table.note(f"column {unused[0] + 1} is not used; check its heading")
    phases = found.get("phase", [np.zeros(len(table.cells))])
    forms = [re + 1j * im for re in found.get("real", ()) for im in found.get("imaginary", [0])]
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
    return weights


def _complex(table: Table, cell: str, row: int) -> complex:
    number = parse_number(cell)
    value = number.value if number else parse_complex(cell)
    if value is None or not np.isfinite(value):
        raise table.error(f"{cell[:40]!r} is not a finite number, such as 0.5-0.2j", row)
    return complex(value)


def _radians(table: Table, values: np.ndarray, unit: str) -> np.ndarray:
    if unit and unit not in ANGLE_UNITS:
        raise table.error(f"a phase cannot be in {unit}; use deg or rad")
    if not unit and 0 < np.abs(values).max() <= 2 * np.pi + 0.01:
        table.note("phases are taken as degrees; head the column phase_rad if they are radians")
    return values if ANGLE_UNITS.get(unit) == "rad" else np.deg2rad(values)


def _linear(table: Table, role: str, values: np.ndarray, unit: str) -> np.ndarray:
    """Magnitudes of voltage, current or wave."""
    if unit == "db" or role == "attenuation":
        decibels = -np.abs(values) if role == "attenuation" else values
        if decibels.max() > 600:
            raise table.error(f"{decibels.max():g} dB is too large", int(decibels.argmax()))
        return 10 ** (decibels / 20)
    if values.min() < 0 and (values.max() <= 0 or role == "power"):
        raise table.error(
            "its magnitudes are negative, and could be in dB; head the column magnitude_db, or "
            "real if they are linear"
        )
    values = values / 100 if unit == "%" else values
    return np.sqrt(values) if role == "power" else values
