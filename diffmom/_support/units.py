"""The units of the numbers of elements, grounds and networks, by the names of their fields."""

import math
import re

_NAMES = {
    "m": "circumference corners cut depth diameter distance feed feed_height feed_width feeds "
    "height holes inner_diameter inset inset_gap islands length lengths line_length line_width "
    "paths pitch positions probe_width probes radius separation short_width shorts size spacing "
    "spacings thickness vertices width",
    "°": "rotations",
    "Ω": "impedance reactance resistance",
    "H": "inductance",
    "F": "capacitance",
    "S/m": "conductivity",
    "dB/m": "loss_db_per_m",
    "": "count density loss_tangent permittivity ratio scale turns velocity_factor",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}
_PREFIXES = {"H": ("nH", "µH", "mH"), "F": ("pF", "nF", "µF")}
_SMALLEST = {"H": 1e-9, "F": 1e-12}


def unit_of(path: str) -> str | None:
    """The SI unit of a leaf such as parts[0].length: "" for a pure number, None if unknown."""
    *owners, name = re.sub(r"\[.*?\]", "", path).split(".")
    return None if "variables" in owners else _UNITS.get(name)  # a deck's are in its own units


def customary(unit: str, value: float = 0.0) -> tuple[str, float]:
    """The unit in which an engineer states this value, such as pF for F, and its size in SI."""
    if unit not in _PREFIXES:
        return unit, 1.0
    step = min(int(math.log10(max(abs(value) / _SMALLEST[unit], 1)) // 3), 2)
    return _PREFIXES[unit][step], _SMALLEST[unit] * 1000**step
