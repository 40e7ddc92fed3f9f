"""The look that all figures share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
BLUE, ORANGE, RED = "#1565c0", "#e8740c", "#c62828"
_OTHERS = ("#2e9d6b", "#8e5bb5", "#17a2b8", "#b5893a", "#d1609b", "#6b8e23")
COLOURS = (BLUE, ORANGE, *_OTHERS)

WIDE, HALF = (10.0, 4.3), (5.6, 4.6)  # inches
DOTS_PER_INCH = 125
MOST_MARKERS = 64

SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.family": "DejaVu Sans",
    "font.size": 9.5,
    "text.color": INK,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # or every drawing measures the axes to place a title
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.4,
    "lines.markersize": 4.5,
    "image.cmap": "viridis",
}


def least_used(axes: Axes) -> list[str]:
    """The colours, from those that the fewest lines on `axes` have."""
    return sorted(COLOURS, key=[line.get_color() for line in axes.lines].count)


def strokes(count: int, axes: Axes | None = None) -> list[dict[str, Any]]:
    """Line styles for curves that lead up to the last: a reference, a start, and the result.

    Curves that join others on `axes` take colours that are not there yet.
    """
    if axes is not None and axes.lines:
        colours = least_used(axes)
        return [{"color": colours[n % len(colours)], "linewidth": 1.6} for n in range(count)]
    result = {"color": BLUE, "linewidth": 1.9, "zorder": 3}
    start = {"color": ORANGE, "linewidth": 1.4}
    if count <= 3:
        return [{"color": GREY, "linewidth": 1.2, "linestyle": "--"}, start, result][3 - count :]
    others = ({"color": _OTHERS[n % len(_OTHERS)], "linewidth": 1.3} for n in range(count - 2))
    return [*others, start, result]


def whole_ticks(axis: Any) -> None:
    """Ticks for something that is counted."""
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def degree_ticks(axis: Any) -> None:
    """Ticks at round angles."""
    inches = axis.axes.bbox.width / axis.figure.dpi
    axis.set_major_locator(MaxNLocator(int(np.clip(1.7 * inches, 3, 12)), steps=[1, 1.5, 3, 6, 10]))


def finite(arrays: Iterable[Any]) -> np.ndarray:
    """All the finite values, or a zero if there are none."""
    values = np.concatenate([np.zeros(0), *(np.ravel(each).astype(float) for each in arrays)])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def frequency_unit(frequencies: np.ndarray) -> tuple[float, str]:
    """Hertz in the unit that suits these frequencies, and its name."""
    power = int(np.clip(np.log10(np.max(frequencies)) // 3, 0, 4))
    return 1e3**power, ("Hz", "kHz", "MHz", "GHz", "THz")[power]


def length_unit(size: float) -> tuple[float, str]:
    """Metres in the unit that suits this size, and its name."""
    return (1.0, "m") if size >= 0.5 or size == 0 else (1e-3, "mm")


def signed(value: float, form: str = ".1f") -> str:
    """A number with a true minus sign, as on the axes."""
    return f"{value:{form}}".replace("-", "−")


def shortened(text: str, length: int) -> str:
    """Text on one line, of no more than `length` characters."""
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
