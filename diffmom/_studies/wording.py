"""Numbers as tables and messages show them."""

import numpy as np

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""))


def fixed(value: float | None, digits: int = 2) -> str:
    if value is None or np.isnan(value):
        return "none"
    return f"{round(value, digits) + 0.0:.{digits}f}" if np.isfinite(value) else "∞"


def hertz(frequency: float) -> str:
    size, prefix = next((s, p) for s, p in _PREFIXES if frequency >= s or s == 1)
    return f"{frequency / size:.7g} {prefix}Hz"


def ohms(value: complex) -> str:
    if not np.isfinite(value):
        return "none"
    return f"{fixed(value.real)} {'-' if value.imag < 0 else '+'} j{fixed(abs(value.imag))}"
