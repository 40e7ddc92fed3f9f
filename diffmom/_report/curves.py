"""Figures of curves and bars. An artist's `gid` is its entry in the legend."""

import itertools
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from diffmom._report import charts, style
from diffmom._report.canvas import Canvas
from diffmom._report.style import BLUE, GREY, INK, MOST_MARKERS, ORANGE, RED

_MOST_BARS = 15
_MOST_LINES = 256
_HIGHEST_VSWR = 10
_MOST_NAMED_PORTS = 3  # beyond this, a legend cannot name every entry of S
_SCATTERING_SPAN = 80  # dB
# A cut's nulls are drawn down to the floor of its axes, which a later cut may lower.
_CUT_LEVELS: WeakKeyDictionary[Line2D, np.ndarray] = WeakKeyDictionary()


def draw_cut(canvas: Canvas, chart: charts.CutChart) -> None:
    (axes,) = canvas.panels()
    order = np.argsort(chart.angles, kind="stable")
    angles = np.asarray(chart.angles)[order]
    peak = style.finite(chart.curves.values()).max()
    sidelobes = {n: s for n, s in chart.sidelobes.items() if s is not None and np.isfinite(s)}
    masks = {"upper mask": chart.upper, "lower mask": chart.lower}
    marks = [peak - 25, *(peak + level for level in sidelobes.values())]
    marks += [max(_typical_lobe(np.asarray(c)[order]), peak - 80) for c in chart.curves.values()]
    lowest = style.finite([marks, *(mask for mask in masks.values() if mask is not None)]).min()
    floor = 10 * np.floor(max(lowest - 15, style.finite(chart.curves.values()).min() - 3) / 10)
    floor, ceiling = max(floor, peak - 150), peak + 0.05 * min(peak - floor, 150)
    if axes.lines:  # a user's earlier cut stays in view
        floor, ceiling = min(floor, axes.get_ylim()[0]), max(ceiling, axes.get_ylim()[1])
    is_polar = axes.name == "polar"
    if is_polar:
        angles = np.deg2rad(angles)
    strokes = style.strokes(len(chart.curves), axes)
    for (name, levels), stroke in zip(chart.curves.items(), strokes, strict=True):
        label = name if len(chart.curves) > 1 or chart.named else None
        if name in sidelobes:
            label = f"{name}: sidelobes {style.signed(sidelobes[name])} dB"
            level = style.finite([levels]).max() + sidelobes[name]
            rule = np.full(len(angles), level)
            axes.plot(angles, rule, color=stroke["color"], linewidth=0.8, linestyle=":")
        shown = np.asarray(levels)[order]
        (line,) = axes.plot(angles, shown, gid=label, marker="o" * (len(angles) < 4), **stroke)
        _CUT_LEVELS[line] = shown
    for line in filter(_CUT_LEVELS.__contains__, axes.lines):
        line.set_ydata(np.maximum(_CUT_LEVELS[line], floor - 10 * (not is_polar)))
    for (name, mask), beyond in zip(masks.items(), (1000, -1000), strict=True):
        if mask is not None and np.isfinite(mask).any():
            edge = np.ma.masked_invalid(np.asarray(mask, float)[order])
            far = np.ma.maximum(edge + beyond, floor)
            axes.fill_between(angles, edge, far, color=RED, alpha=0.07, linewidth=0)
            axes.plot(angles, edge, color=RED, linewidth=1.1, gid=name)
            ceiling = max(ceiling, edge.max() + 2)
    axes.set_ylim(floor, ceiling)
    if is_polar:
        _label_polar(axes, chart)
    else:
        axes.margins(x=0)
        axes.set(xlabel=chart.angle_label, ylabel=chart.label)
        style.degree_ticks(axes.xaxis)
    canvas.legend(axes)


def _typical_lobe(levels: np.ndarray) -> float:
    """The median of the local maxima."""
    middle = levels[1:-1]
    tops = middle[(middle > levels[:-2]) & (middle >= levels[2:])]
    return float(np.median(tops)) if len(tops) else np.inf


def _label_polar(axes: Any, chart: charts.CutChart) -> None:
    if chart.angle_label.startswith("θ"):  # measured from the zenith
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
    ticks = np.arange(0, 360, 30)
    names = (ticks + 179) % 360 - 179 if np.min(chart.angles) < 0 else ticks
    axes.set_thetagrids(ticks, [style.signed(name, "d") + "°" for name in names.tolist()])
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], prune="lower"))
    axes.set_xlabel(f"{chart.label} against {chart.angle_label}")


def draw_weights(canvas: Canvas, chart: charts.WeightsChart) -> None:
    above, below = canvas.panels(2, size=style.HALF, between=0.2)
    for (name, given), stroke in zip(
        chart.weights.items(), style.strokes(len(chart.weights)), strict=True
    ):
        weights = np.ravel(given) / (style.finite([np.abs(given)]).max() or 1)
        ports = np.arange(1, len(weights) + 1)
        few = len(ports) <= MOST_MARKERS
        dots: dict[str, Any] = stroke | {
            "marker": "o",
            "linestyle": "",
            "markersize": 4.5 if few else 1.8,
        }
        above.plot(ports, np.abs(weights), gid=name, **dots)
        if few:
            above.plot(ports, np.abs(weights), **stroke)
        phases = np.where(np.abs(weights) > 1e-9, np.angle(weights, deg=True), np.nan)
        below.plot(ports, phases, **dots)
    above.set(ylabel="Relative magnitude", ylim=(0, 1.08))
    above.tick_params(labelbottom=False)
    below.set(xlabel="Port", ylabel="Phase (°)", xlim=above.get_xlim())
    low, high = below.get_ylim()
    if high - low > 200:
        below.set(ylim=(-195, 195), yticks=range(-180, 181, 90))
    else:
        below.set_ylim(min(low, (low + high) / 2 - 5), max(high, (low + high) / 2 + 5))
    style.whole_ticks(above.xaxis)
    style.whole_ticks(below.xaxis)
    canvas.legend(above)


def draw_vswr(canvas: Canvas, chart: charts.VswrChart) -> None:
    """A curve against scan for each frequency, or against frequency for each of fewer scans."""
    hertz, unit = style.frequency_unit(chart.frequencies)
    frequencies, angles = np.asarray(chart.frequencies) / hertz, np.asarray(chart.angles)
    vswr = np.where(np.asarray(chart.vswr) < 1, np.inf, chart.vswr)
    top = min(1.15 * style.finite([vswr, chart.limit or 1]).max(), _HIGHEST_VSWR)
    top = max(_HIGHEST_VSWR if np.isinf(vswr).any() else top, 1.15 * (chart.limit or 1))
    if vswr.min() > top:
        top = 1.15 * style.finite([vswr, top]).max()
    views = [
        (angles, chart.angle_label, vswr, [f"{f:.5g} {unit}" for f in frequencies]),
        (
            frequencies,
            f"Frequency ({unit})",
            vswr.T,
            [f"{style.signed(a, '.4g')}°" for a in angles],
        ),
    ]
    views = [view for view in views if len(view[0]) > 1] or views[:1]
    size = style.WIDE if len(views) > 1 else style.HALF
    for axes, (x, label, rows, names) in zip(
        canvas.panels(len(views), len(views), size=size), views, strict=True
    ):
        # The ends and the middle, and the worst if it is none of those.
        picks = sorted({0, len(rows) // 2, len(rows) - 1, int(rows.max(axis=1).argmax())})
        order = np.argsort(x)
        for pick, colour in zip(picks, (BLUE, ORANGE, "#2e9d6b", "#8e5bb5"), strict=False):
            shown = np.minimum(rows[pick], 2 * top)[order]
            axes.plot(
                x[order], shown, color=colour, marker="o" if len(x) < 16 else "", gid=names[pick]
            )
        if chart.limit is not None:
            axes.axhline(chart.limit, color=RED, linewidth=1.1, linestyle="--", gid="limit")
        axes.set(xlabel=label, ylabel="Active VSWR", ylim=(1, top))
        axes.locator_params(nbins=7)
        canvas.legend(axes)


def draw_sweep(canvas: Canvas, chart: charts.SweepChart) -> None:
    hertz, unit = style.frequency_unit(chart.frequencies)
    _draw_panels(canvas, np.asarray(chart.frequencies) / hertz, f"Frequency ({unit})", chart.panels)


def draw_scattering(canvas: Canvas, chart: charts.ScatteringChart) -> None:
    """Each entry of a small matrix; of a large one, the worst and the range of each kind."""
    (axes,) = canvas.panels(size=style.HALF)
    hertz, unit = style.frequency_unit(chart.frequencies)
    order = np.argsort(chart.frequencies)
    x = np.asarray(chart.frequencies)[order] / hertz
    levels = 20 * np.log10(np.maximum(np.abs(chart.scattering)[order], 1e-15))
    ports, marker = levels.shape[1], "o" if len(x) < 16 else ""
    colours = style.least_used(axes)
    if ports <= _MOST_NAMED_PORTS:
        is_reciprocal = np.allclose(levels, levels.swapaxes(1, 2), atol=0.01, equal_nan=True)
        entries = [(i, j) for j, i in np.ndindex(ports, ports) if i >= j or not is_reciprocal]
        for (i, j), colour in zip(entries, itertools.cycle(colours)):
            # Ports that are alike would hide each other under one kind of line.
            line = ("-", "--", ":")[j]
            name = f"S{i + 1}{j + 1}"
            axes.plot(x, levels[:, i, j], color=colour, linestyle=line, marker=marker, gid=name)
    else:
        own = np.eye(ports, dtype=bool)
        kinds = (
            ("reflection", levels[:, own], colours[0]),
            ("coupling", np.where(own, -np.inf, levels).max(axis=2), colours[1]),
        )
        for name, by_port, colour in kinds:
            least, most = by_port.min(axis=1), by_port.max(axis=1)
            axes.plot(x, most, color=colour, marker=marker, gid=f"worst {name}")
            axes.fill_between(x, least, most, color=colour, alpha=0.18, linewidth=0)
        axes.fill_between([], [], color=GREY, alpha=0.25, linewidth=0, gid="other ports")
    bottom, top = axes.get_ylim()
    peak = style.finite([levels]).max()
    if bottom < peak - _SCATTERING_SPAN:
        bottom, top = peak - _SCATTERING_SPAN, peak + 4
    axes.set(xlabel=f"Frequency ({unit})", ylabel="|S| (dB)", ylim=(bottom, top))
    axes.locator_params(nbins=6)
    canvas.legend(axes)


def draw_trade_off(canvas: Canvas, chart: charts.TradeOffChart) -> None:
    (axes,) = canvas.panels(size=style.HALF)
    order = np.argsort(chart.limits)
    limits, goals = np.asarray(chart.limits)[order], np.asarray(chart.goals)[order]
    met = np.asarray(chart.met, bool)[order]
    if met.any():
        name = None if met.all() else "constraints met"
        axes.plot(limits[met], goals[met], marker="o", gid=name, **style.strokes(1, axes)[0])
    if not met.all():
        axes.plot(limits[~met], goals[~met], "x", color=RED, ms=7, gid="constraints missed")
    axes.set(xlabel=chart.limit_label, ylabel=chart.goal_label)
    axes.locator_params(nbins=6)
    canvas.legend(axes)


def draw_refinement(canvas: Canvas, chart: charts.RefinementChart) -> None:
    for axes in _draw_panels(canvas, np.asarray(chart.unknowns), "Unknowns", chart.panels):
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xticks(chart.unknowns, [f"{count:,.0f}" for count in chart.unknowns])


def _draw_panels(
    canvas: Canvas, x: np.ndarray, label: str, panels: Mapping[str, charts.Curves]
) -> list[Axes]:
    columns = 1 if len(panels) <= 1 else 3 if len(panels) == 3 else 2
    rows = max(1, -(-len(panels) // columns))
    size = style.HALF if columns == 1 else (style.WIDE[0], 0.5 + 3.1 * rows)
    every = canvas.panels(len(panels), columns, size=size, left=0.9, between=0.9)
    order = np.argsort(x)
    for axes, (name, curves) in zip(every, panels.items(), strict=True):
        strokes = style.strokes(len(curves))
        for (entry, values), stroke in zip(curves.items(), strokes, strict=True):
            lines = np.asarray(values, float).reshape(len(x), -1)[order].T
            lines = np.where(np.isfinite(lines), lines, np.nan)
            gid = entry if len(curves) > 1 else None
            if len(lines) == 1 or len(x) == 1:
                dots = "o" if len(x) < 16 else ""
                axes.plot(
                    np.resize(x[order], lines.size), lines.ravel(), marker=dots, gid=gid, **stroke
                )
                continue
            lines = lines[:: -(-len(lines) // _MOST_LINES)]
            paths = np.stack(np.broadcast_arrays(x[order], lines), axis=-1)
            alpha = max(0.15, len(lines) ** -0.3)
            axes.add_collection(
                LineCollection(
                    list(paths), colors=stroke["color"], linewidths=1.1, alpha=alpha, gid=gid
                )
            )
            axes.autoscale_view()
        axes.set(xlabel=label, ylabel=name)
        axes.locator_params(nbins=6)
        canvas.legend(axes)
    return every


def draw_convergence(canvas: Canvas, chart: charts.ConvergenceChart) -> None:
    (axes,) = canvas.panels(size=style.HALF)
    other = "other starts"
    for number, history in enumerate(chart.histories):
        steps = np.arange(1, len(history) + 1)
        if number == chart.best:
            name = "best start" if len(chart.histories) > 1 else "optimiser"
            marker = "o" if len(steps) < 16 else ""
            axes.plot(steps, history, gid=name, marker=marker, **style.strokes(1)[0])
        else:
            axes.plot(steps, history, color=GREY, linewidth=0.9, alpha=0.6, gid=other)
            other = ""
    if chart.initial is not None and np.isfinite(chart.initial):
        axes.axhline(
            chart.initial, color=ORANGE, linewidth=1.2, linestyle="--", gid="initial design"
        )
    values = np.concatenate(
        [*chart.histories, [np.nan if chart.initial is None else chart.initial]]
    )
    values = values[np.isfinite(values)]
    if len(values) and values.min() >= 1 and values.max() > 50 * values.min():  # a VSWR, or a Q
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")  # the usual labels need mathtext, which is off
        axes.yaxis.set_minor_formatter("")
    axes.set(xlabel="Step", ylabel=chart.label)
    axes.set_xlim(left=0)
    style.whole_ticks(axes.xaxis)
    canvas.legend(axes)


def draw_ranking(canvas: Canvas, chart: charts.RankingChart) -> None:
    values = np.nan_to_num(np.asarray(chart.values, float), posinf=0, neginf=0)
    order = np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS]
    names = [style.shortened(chart.names[index], 30) for index in order]
    left = 0.35 + 0.075 * max(map(len, names), default=0)
    (axes,) = canvas.panels(size=style.HALF, left=left)
    rows = np.arange(len(order))
    bars = axes.barh(rows, values[order], 0.68, color=np.where(values[order] < 0, ORANGE, BLUE))
    axes.bar_label(
        bars, [style.signed(value, ".3g") for value in values[order]], padding=3, size=8.5
    )
    axes.set_yticks(rows, names)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.margins(x=0.25)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=chart.label, ylim=(max(len(order), 5) - 0.4, -0.6))


def draw_histogram(canvas: Canvas, chart: charts.HistogramChart) -> None:
    (axes,) = canvas.panels(size=style.HALF)
    every = style.finite(chart.draws.values())
    edges = np.histogram_bin_edges(every.round(9), int(np.clip(np.sqrt(len(every)), 8, 50)))
    for (name, given), stroke in zip(
        chart.draws.items(), style.strokes(len(chart.draws)), strict=True
    ):
        if not np.isfinite(given).any():
            continue
        draws, colour = style.finite([given]).round(9), stroke["color"]
        shares = 100 * np.histogram(draws, edges)[0] / np.size(given)
        percentile = np.percentile(draws, 95)
        label = f"{name}: 95% below {style.signed(percentile, '.3g')}"
        axes.stairs(shares, edges, fill=True, color=colour, alpha=0.45, gid=label)
        axes.axvline(percentile, color=colour, linewidth=1.2, linestyle=":")
    if chart.linear is not None and chart.linear[1] > 0 and np.isfinite(chart.linear).all():
        mean, deviation = chart.linear
        scores = np.linspace(-3.5, 3.5, 141)
        density = np.exp(-(scores**2) / 2) / (deviation * np.sqrt(2 * np.pi))
        top = axes.get_ylim()[1]
        shares = 100 * density * (edges[1] - edges[0])
        axes.plot(mean + deviation * scores, shares, color=INK, linewidth=1.4, gid="linear budget")
        axes.set_ylim(0, np.clip(1.05 * shares.max(), top, 2 * top))
    for name, value, colour in (("nominal", chart.nominal, GREY), ("limit", chart.limit, RED)):
        if value is not None and np.isfinite(value):
            axes.axvline(value, color=colour, linewidth=1.3, linestyle="--", gid=name)
    axes.set(xlabel=chart.label, ylabel="Share of draws (%)")
    axes.locator_params(axis="x", nbins=7)
    canvas.legend(axes)
