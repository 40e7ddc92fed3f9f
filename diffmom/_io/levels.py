"""Columns of magnitudes and phases, in whichever units their cells and headings give."""

import numpy as np

from diffmom._io.cells import ANGLE_UNITS
from diffmom._io.tables import NumberTable
from diffmom._io.units import POWER_UNITS, VOLTAGE_UNITS

_AMPLITUDE_UNITS = VOLTAGE_UNITS | {"a": 1.0, "ma": 1e-3, "ua": 1e-6}


def read_phases(
    table: NumberTable, values: np.ndarray, units: list[str], default: str
) -> tuple[np.ndarray, str]:
    """Radians, and how the column was read."""
    units = _filled(units, default)
    if wrong := sorted(set(units) - {"", *ANGLE_UNITS}):
        raise table.error(f"a phase cannot be in {wrong[0]}; use deg or rad")
    if not any(units) and 0 < np.abs(values).max() <= 2 * np.pi + 0.01:
        table.note("phases are taken as degrees; head the column phase_rad if they are radians")
    is_radian = np.array([ANGLE_UNITS.get(each) == "rad" for each in units])
    if is_radian.any() and values[np.equal(units, "")].any():
        raise table.error("its phases mix units; give each its own, or use one")
    names = " and ".join(sorted({"radians" if each else "degrees" for each in is_radian}))
    return np.where(is_radian, values, np.deg2rad(values)), f"the phase in {names}"


def read_amplitudes(
    table: NumberTable, column: int, values: np.ndarray, units: list[str]
) -> tuple[np.ndarray, str]:
    """Values without their units' prefixes, and " in " with those units if they have any."""
    bracketed = table.bracketed(column).strip().lower()
    units = _filled(units, bracketed if bracketed in _AMPLITUDE_UNITS else "")
    stated = set(units)
    if len(stated) > 1 and not stated <= set(VOLTAGE_UNITS):
        raise table.error(f"column {column + 1} mixes units; use one")
    sizes = _AMPLITUDE_UNITS | {"%": 0.01}
    names = " and ".join(sorted(map(_spelled, stated & set(sizes))))
    return values * [sizes.get(each, 1) for each in units], f" in {names}" if names else ""


def read_magnitudes(
    table: NumberTable, column: int, role: str, values: np.ndarray, units: list[str]
) -> tuple[np.ndarray, str]:
    """Magnitudes of voltage, current or wave, and how the column was read."""
    units = _filled(units)
    if role == "attenuation":
        return _from_decibels(table, -np.abs(values)), "an attenuation in dB"
    if set(units) == {"db"}:
        return _from_decibels(table, values), "the magnitude in dB"
    if set(units) <= {*POWER_UNITS, "dbm", "dbw"}:
        in_dbm, in_dbw = np.equal(units, "dbm"), np.equal(units, "dbw")
        levels = _from_decibels(table, np.where(in_dbm | in_dbw, values - 30 * in_dbm, 0)) ** 2
        values = np.where(in_dbm | in_dbw, levels, values * [POWER_UNITS.get(u, 1) for u in units])
        role, unit = "power", f" in {' and '.join(sorted(set(map(_spelled, units))))}"
    else:
        values, unit = read_amplitudes(table, column, values, units)
    if values.min() < 0 and (values.max() <= 0 or role == "power"):
        raise table.error(
            "its magnitudes are negative, and could be in dB; head the column magnitude_db, or "
            "real if they are linear"
        )
    if role == "power":
        return np.sqrt(values), f"a power{unit}, whose root is the magnitude of a wave"
    return values, f"the magnitude{unit or ', linear'}"


def _from_decibels(table: NumberTable, decibels: np.ndarray) -> np.ndarray:
    if decibels.max() > 600:
        raise table.error(f"{decibels.max():g} dB is too large", int(decibels.argmax()))
    return 10 ** (decibels / 20)


def _spelled(unit: str) -> str:
    """A unit that was read in lower case, as it is written."""
    return unit if len(unit) > 3 else unit.translate(str.maketrans("wvab", "WVAB"))


def _filled(units: list[str], default: str = "") -> list[str]:
    """The unit of each cell. One that states none has that of the others, if they agree."""
    stated = set(units) - {""}
    usual = "" if len(stated) > 1 else max(stated, default=default)
    return [each or usual for each in units]
