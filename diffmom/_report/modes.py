"""The figure of characteristic modes: curves over a band, or bars at one frequency."""

import numpy as np
from matplotlib.axes import Axes

from diffmom._report import charts, style
from diffmom._report.canvas import Canvas

_SIGNIFICANCE, _SHARE = "Modal significance", "Share of the power"


def draw_modes(canvas: Canvas, chart: charts.ModesChart) -> None:
    panels = {_SIGNIFICANCE: chart.significance, "Characteristic angle (°)": chart.angles}
    if chart.shares is not None:
        panels[_SHARE] = chart.shares
    if not np.ptp(chart.frequencies):
        return _draw_bars(canvas, chart)
    size = (style.WIDE[0], 1.1 + 2.3 * len(panels))
    every = canvas.panels(len(panels), size=size, between=0.35)
    for axes, (label, curves) in zip(every, panels.items(), strict=True):
        _draw_tracks(axes, chart, curves)
        axes.set(ylabel=label, ylim=(85, 275) if curves is chart.angles else (0, 1.04))
    every[1].set_yticks(range(90, 271, 45))
    every[-1].set_xlabel(f"Frequency ({style.frequency_unit(chart.frequencies)[1]})")
    return canvas.legend(every[0])


def _draw_tracks(axes: Axes, chart: charts.ModesChart, curves: np.ndarray) -> None:
    hertz, order = style.frequency_unit(chart.frequencies)[0], np.argsort(chart.frequencies)
    x, named = np.asarray(chart.frequencies)[order] / hertz, list(chart.named)
    for place, curve in enumerate(curves[order].T):
        if place not in named:
            axes.plot(x, curve, color=style.GREY, linewidth=0.7, alpha=0.6)
            continue
        # Degenerate modes would hide each other under one kind of line.
        twins = sum(
            np.allclose(chart.angles[:, n], chart.angles[:, place], atol=0.5, equal_nan=True)
            for n in named[: named.index(place)]
        )
        axes.plot(
            x,
            curve,
            color=style.COLOURS[named.index(place) % len(style.COLOURS)],
            linestyle=("-", "--", ":")[twins % 3],
            linewidth=1.7,
            marker="o" if len(x) < 16 else "",
            gid=f"mode {place + 1}",
        )
    for frequency in chart.resonances:
        axes.axvline(frequency / hertz, color=style.GREY, linewidth=0.8, linestyle=":")
    axes.set_xlim(x[0], x[-1])


def _draw_bars(canvas: Canvas, chart: charts.ModesChart) -> None:
    (axes,) = canvas.panels(size=(style.WIDE[0], 3.4))
    numbers, is_inductive = 1 + np.arange(chart.angles.shape[1]), chart.angles[0] < 180
    kinds = [
        ("significance, capacitive", chart.significance, ~is_inductive, style.BLUE),
        ("significance, inductive", chart.significance, is_inductive, style.ORANGE),
    ]
    width, offsets = 0.7, [0.0, 0.0]
    if chart.shares is not None:
        kinds.append((_SHARE.lower(), chart.shares, numbers > 0, style.COLOURS[2]))
        width, offsets = 0.38, [-0.2, -0.2, 0.2]
    for (name, heights, shown, colour), offset in zip(kinds, offsets, strict=True):
        if shown.any():
            axes.bar(numbers[shown] + offset, heights[0, shown], width, color=colour, label=name)
    axes.set(xlabel="Mode", ylim=(0, None), xlim=(0.4, len(numbers) + 0.6))
    axes.grid(False, axis="x")
    style.whole_ticks(axes.xaxis)
    if len(numbers) <= 24:
        axes.set_xticks(numbers)
    canvas.legend(axes)
