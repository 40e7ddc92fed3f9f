"""Patterns as plain tables: a row for each direction, under a header."""

import re

import numpy as np

from diffmom._io.cells import ANGLE_UNITS
from diffmom._io.far_fields.samples import FarFields, gridded
from diffmom._io.tables import NumberTable
from diffmom._io.text import PathLike
from diffmom._io.units import VOLTAGE_UNITS
from diffmom._support.constants import ETA_0

_EXAMPLE = "theta, phi, E_theta (dB), E_theta phase, E_phi (dB), E_phi phase"
_COMPONENTS = {
    name: {f"{prefix}{word}" for prefix in ("", "e", "re", "f") for word in words}
    for name, words in {"θ": ("theta", "θ", "th"), "φ": ("phi", "φ", "ph")}.items()
}
_PARTS = {
    "phase": {"phase", "ang", "angle", "arg"},
    "real part": {"real", "re"},
    "imaginary part": {"imag", "im", "imaginary"},
    "magnitude": {"magnitude", "mag", "abs", "amplitude", "amp", "ampl", "gain", "level"},
}
_AXES = {
    "frequency": {"frequency", "freq", "f"},
    "port": {"port", "element"},
    "θ": {"theta", "θ"},
    "φ": {"phi", "φ"},
    "azimuth": {"azimuth", "az"},
    "elevation": {"elevation", "el"},
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LEVEL_UNITS = {"", "-", "db", "dbi", "dbv", "m", "lin", "linear", *VOLTAGE_UNITS}
_VOCABULARY = set().union(*_COMPONENTS.values(), *_PARTS.values(), *_AXES.values())
_PEAK_WAVE = 0.5  # the watts of 1 √W


def read_table(path: PathLike) -> FarFields:
    """Levels in dBi are realised gains, and become the field of an incident wave of 1 √W."""
    table = NumberTable(path, _VOCABULARY, _EXAMPLE)
    if not table.headings:
        raise table.ambiguous("nothing says what its columns are")
    columns: dict[str, int] = {}
    for number in range(len(table.headings)):
        role = _role(table, number)
        if role and columns.setdefault(role, number) != number and role != "magnitude":
            raise table.error(
                f"{table.label(columns[role])} and {table.label(number)} are both {role}"
            )
    used: dict[int, str] = {}
    # CST's Abs(Theta) and Abs(Phi) are parts of whatever its column of totals holds.
    titles = " ".join(heading.text for heading in table.headings).lower()
    total = re.search(r"abs\((grlz|gain|dir)\.?\)", titles)

    def column(role: str) -> tuple[np.ndarray, np.ndarray]:
        used[columns[role]] = role
        values, units = table.numbers([columns[role]])[0]
        return values, np.array(units)

    def degrees(role: str) -> np.ndarray:
        values, units = column(role)
        if not set(units) <= {"", *ANGLE_UNITS}:
            raise table.error(f"{table.label(columns[role])} must be in degrees or radians")
        is_radians = np.char.startswith(units, "rad") | ("rad" in _words(table, columns[role]))
        return np.where(is_radians, np.rad2deg(values), values)

    def volts(role: str) -> np.ndarray:
        (values, units), words = column(role), _words(table, columns[role])
        stated = re.findall(r"\[(.*?)\]", table.heading(columns[role]).text.lower())
        if not {*units, *(re.sub(r"/m|[\s()]", "", each) for each in stated)} <= _LEVEL_UNITS:
            raise table.error(f"{table.label(columns[role])} must be in volts, dB or dBi")
        is_level = (units == "db") | any(word.startswith("db") for word in words)
        is_gain = bool(total or words & {"gain", "dbi"})
        if "magnitude" not in role and (is_gain or is_level.any()):
            raise table.error(f"{table.label(columns[role])} must be a field, not a gain or in dB")
        if "magnitude" in role and (values[~is_level] < 0).any():
            raise table.error(f"{table.label(columns[role])} is negative; if it is in dB, say so")
        if (values[is_level] > 300).any():
            raise table.error(f"{table.label(columns[role])} has levels above 300 dB")
        linear = 10 ** (np.where(is_level, values, 0) / 20)
        if is_gain:
            gains.append(role)
            root = np.where(is_level, linear, np.sqrt(np.abs(values)))
            return root * np.sqrt(ETA_0 * _PEAK_WAVE / (2 * np.pi))
        unit = next((VOLTAGE_UNITS[word] for word in words if word in VOLTAGE_UNITS), 1.0)
        return np.where(is_level, linear, values * [VOLTAGE_UNITS.get(u, unit) for u in units])

    def component(prefix: str) -> np.ndarray | None:
        real, imaginary, size, phase = (
            prefix + part for part in ("real part", "imaginary part", "magnitude", "phase")
        )
        if real in columns and imaginary in columns:
            return volts(real) + 1j * volts(imaginary)
        if size in columns and phase in columns:
            return volts(size) * np.exp(1j * np.deg2rad(degrees(phase)))
        if prefix and (lone := columns.keys() & {real, imaginary, size, phase}):
            raise table.error(f"it has the {min(lone)}, but not the other half of that phasor")
        return None

    gains, zeros = list[str](), np.zeros(len(table.cells))
    parts = [component("Eθ's "), component("Eφ's ")]
    if parts[0] is None and parts[1] is None:
        parts[0] = component("")
        if parts[0] is None:
            raise table.error(f"it needs a magnitude and a phase, as in {_EXAMPLE}")
    if parts[0] is None or parts[1] is None:
        table.note("it has one polarisation, so the other is taken to be zero")
    if not columns.keys() & {"θ", "φ", "azimuth", "elevation"}:
        raise table.error(f"it has no column of angles, as in {_EXAMPLE}")
    if "θ" in columns:
        theta = degrees("θ")
    else:
        theta = 90 - (degrees("elevation") if "elevation" in columns else zeros)
    phi = next((degrees(role) for role in ("φ", "azimuth") if role in columns), zeros)
    frequency = None
    if "frequency" in columns:
        unit = _words(table, columns["frequency"]) & _HERTZ.keys() or {"hz"}
        frequency = column("frequency")[0] * _HERTZ[unit.pop()]
    port = column("port")[0] if "port" in columns else zeros
    field = np.stack([zeros if part is None else part for part in parts], axis=1)
    found = gridded(table.path, frequency, theta, phi, port, field)
    if gains:
        found = found._replace(drive="wave", incident_power=np.full(len(found.field), _PEAK_WAVE))
        message = "its levels are taken as realised gains"
        if re.search(r"\bdir\b|directivity", titles) or (total and total[1] == "gain"):
            table.warn(f"{message}, but seem to leave out a loss; export those, or fields")
        else:
            table.note(message)
    return found._replace(notes=table.listing(zeros, used).notes)


def _words(table: NumberTable, number: int) -> set[str]:
    """Both as the heading's case splits it, and as only its punctuation does."""
    heading = table.heading(number)
    return {*heading.words, *re.findall(r"[^\W\d_]+", heading.text.lower())}


def _role(table: NumberTable, number: int) -> str | None:
    words, unit = _words(table, number), table.heading(number).unit
    if words & {"co", "cross", "axial", "directivity", "dir", "total"}:
        return None
    axis = next((name for name, known in _AXES.items() if words & known), None)
    component = next((name for name, known in _COMPONENTS.items() if words & known), None)
    part = next((name for name, known in _PARTS.items() if words & known), None)
    is_field = component and ("e" in words or not axis)  # E_theta or Etheta, but not theta
    if axis and not is_field and words & {"ang", "angle"}:
        part = None  # as in "theta angle"
    if part is None and component and (unit in ("db", *VOLTAGE_UNITS) or "dbi" in words):
        part = "magnitude"
    if part is None and is_field:
        part = "phase" if unit in ANGLE_UNITS else "magnitude"
    if part is None:
        return axis
    return f"E{component}'s {part}" if component else part
