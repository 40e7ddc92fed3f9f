"""Figures against an infinite array's scan angle, with its grating lobes and blind angles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from diffmom._report import charts, style
from diffmom._report.canvas import Canvas
from diffmom._report.style import GREY, RED

_LOBES, _BLIND = "grating lobe", "blind"
_OUTLYING = 4.0  # times the usual spread, beyond which values are a pole's, and leave the axes


def draw_scan(canvas: Canvas, chart: charts.ScanChart) -> None:
    labels = list(next(iter(chart.curves.values())).panels)
    size = style.HALF if len(labels) == 1 else style.WIDE
    every = canvas.panels(len(labels), len(labels), size=size)
    for axes, label in zip(every, labels, strict=True):
        if chart.reference is not None:
            name, curve = chart.reference
            axes.plot(curve.angles, curve.panels[label], "--", color=GREY, linewidth=1.2, gid=name)
        for number, (name, curve) in enumerate(chart.curves.items()):
            _draw_curve(axes, curve, label, name, number)
        if label in chart.limits:
            axes.axhline(chart.limits[label], color=RED, linewidth=1.1, linestyle="--", gid="limit")
        axes.set(xlabel=chart.angle_label, ylabel=label)
        axes.set_ylim(chart.ranges.get(label) or _usual_range(axes, chart, label))
        axes.margins(x=0)
        style.degree_ticks(axes.xaxis)
    _name_marks(every[0], chart)
    canvas.legend(every[0], across=True)


def _draw_curve(axes: Axes, curve: charts.ScanCurve, label: str, name: str, number: int) -> None:
    order = np.argsort(curve.angles, kind="stable")
    angles, values = curve.angles[order], np.asarray(curve.panels[label], float)[order]
    colour = style.COLOURS[(number if curve.colour is None else curve.colour) % len(style.COLOURS)]
    line = {"linestyle": "--", "linewidth": 1.1} if curve.is_dashed else {"linewidth": 1.7}
    axes.plot(angles, values, color=colour, marker="o" * (len(angles) < 4), gid=name, **line)  # type: ignore[arg-type]
    if curve.has_grating_lobe is not None and curve.has_grating_lobe.any():
        where, whole = curve.has_grating_lobe[order], axes.get_xaxis_transform()
        axes.fill_between(angles, 0, 1, where, color=colour, alpha=0.1, lw=0, transform=whole)
    for angle in curve.blind:
        axes.axvline(angle, color=colour, linewidth=1.1, linestyle=":")


def _name_marks(axes: Axes, chart: charts.ScanChart) -> None:
    curves = chart.curves.values()
    if any(each.has_grating_lobe is not None and each.has_grating_lobe.any() for each in curves):
        axes.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, gid=_LOBES)
    if blind := sorted({round(angle, 1) for each in curves for angle in each.blind}):
        angles = " at " + ", ".join(f"{style.signed(angle)}°" for angle in blind)
        axes.plot(
            [], [], ":", color=style.INK, linewidth=1.1, gid=_BLIND + angles * (len(blind) < 3)
        )


def _usual_range(axes: Axes, chart: charts.ScanChart, label: str) -> tuple[float, float]:
    """That of the values, but for those that soar within a narrow range of angles."""
    even = []
    for curve in chart.curves.values():
        order = np.argsort(curve.angles)
        angles, values = curve.angles[order], np.asarray(curve.panels[label])[order]
        even.append(np.interp(np.linspace(angles[0], angles[-1], 100), angles, values))
    (low, high), (bottom, top) = np.percentile(style.finite(even), [10, 85]), axes.get_ylim()
    room = (high - low) or np.inf
    if bottom > low - _OUTLYING * room and top < high + _OUTLYING * room:
        return bottom, top
    least, most = np.clip(axes.dataLim.intervaly, low - room, high + room)
    return least - 0.04 * (most - least), most + 0.04 * (most - least)


def draw_scan_map(canvas: Canvas, chart: charts.ScanMapChart) -> None:
    count = len(chart.planes)
    size = style.HALF if count == 1 else (style.WIDE[0], 0.6 + 3.7 * (1 + (count > 3)))
    every = canvas.panels(count, count if count < 4 else 2, size=size, right=1.15)
    hertz, unit = style.frequency_unit(chart.frequencies)
    order = np.argsort(chart.frequencies)
    frequencies = np.asarray(chart.frequencies)[order] / hertz
    colours = ScalarMappable(Normalize(0, 1), "viridis")
    for axes, (name, curves) in zip(every, chart.planes.items(), strict=True):
        _draw_map(axes, frequencies, [curves[n] for n in order], colours)
        axes.set(xlabel=f"{chart.angle_label} at {name}", ylabel=f"Frequency ({unit})")
        axes.grid(False)
        style.degree_ticks(axes.xaxis)
        canvas.legend(axes)
    canvas.colour_bar(every[-1], colours, next(iter(curves[0].panels)))


def _draw_map(
    axes: Axes, frequencies: np.ndarray, curves: list[charts.ScanCurve], colours: ScalarMappable
) -> None:
    """Each frequency is a band of its own, so that a narrow resonance is not smeared."""
    known = np.concatenate([curve.angles for curve in curves])
    angles = np.union1d(np.linspace(known.min(), known.max(), 400), known)
    rows, blind = [], []
    for frequency, curve in zip(frequencies, curves, strict=True):
        order, (values,) = np.argsort(curve.angles), curve.panels.values()
        own = curve.angles[order]
        rows.append(np.interp(angles, own, values[order]))
        blind += [(angle, frequency) for angle in curve.blind]
    axes.pcolormesh(angles, frequencies, rows, cmap=colours.cmap, vmin=0, vmax=1)
    lobes = [np.interp(angles, np.sort(c.angles), _lobes_of(c)) > 0.5 for c in curves]
    edges = np.convolve(np.pad(frequencies, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    name = _LOBES
    for where, low, high in zip(lobes, edges, edges[1:], strict=False):
        if where.any():
            hatch = {"hatch": "///", "facecolor": "none", "edgecolor": "#d0d5da", "linewidth": 0}
            axes.fill_between(angles, low, high, where, gid=name, **hatch)  # type: ignore[arg-type]
            name = ""
    if blind:
        axes.plot(
            *np.transpose(blind), "x", color=RED, markersize=6, markeredgewidth=1.4, gid=_BLIND
        )
    axes.set(xlim=angles[[0, -1]], ylim=(edges if len(frequencies) > 8 else frequencies)[[0, -1]])


def _lobes_of(curve: charts.ScanCurve) -> np.ndarray:
    found = (
        np.zeros(len(curve.angles)) if curve.has_grating_lobe is None else curve.has_grating_lobe
    )
    return found[np.argsort(curve.angles)].astype(float)
