"""Figures in which colour shows a value over a plane."""

import numpy as np
from matplotlib.patches import Circle

from diffmom._report import charts, style
from diffmom._report.canvas import Canvas

_MOST_PIXELS = 512  # along a side of the coupling matrix
_COUPLING_SPAN = 60  # dB


def draw_uv(canvas: Canvas, chart: charts.UvChart) -> None:
    (axes,) = canvas.panels(size=style.HALF, right=1.15)
    upper = np.asarray(chart.theta) <= 90 + 1e-9
    theta, levels = np.asarray(chart.theta)[upper], np.asarray(chart.levels)[upper]
    phi, levels = closed_turn(np.asarray(chart.phi), levels)
    peak = style.finite([levels]).max()
    sine, turn = np.sin(np.deg2rad(theta))[:, None], np.deg2rad(phi)
    mesh = axes.pcolormesh(
        sine * np.cos(turn),
        sine * np.sin(turn),
        np.fmax(levels, peak - chart.span),
        shading="gouraud",
        vmin=peak - chart.span,
        vmax=peak,
    )
    for angle in (30, 60):
        radius = np.sin(np.deg2rad(angle))
        axes.add_patch(Circle((0, 0), radius, fill=False, color="white", alpha=0.45, linewidth=0.6))
        axes.text(0, 0.02 - radius, f"θ = {angle}°", color="white", size=7.5, ha="center")
    axes.add_patch(Circle((0, 0), 1, fill=False, color=style.GREY, linewidth=0.8))
    for name, angles, marker, colour in (
        ("a grating lobe enters", chart.grating_lobes, ".", style.ORANGE),
        ("blind", chart.blind, "x", style.RED),
    ):
        if len(angles):
            points = np.sin(np.deg2rad(angles[:, 0])) * np.exp(1j * np.deg2rad(angles[:, 1]))
            axes.plot(points.real, points.imag, marker, color=colour, markersize=5, gid=name)
    canvas.legend(axes)
    ticks = np.linspace(-1, 1, 5)
    axes.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03), xticks=ticks, yticks=ticks, aspect="equal")
    axes.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ")
    axes.grid(False)
    canvas.colour_bar(axes, mesh, chart.label)


def closed_turn(phi: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat the first column of a grid that stops one step short of a full turn."""
    if len(phi) > 2 and np.isclose(2 * phi[-1] - phi[-2] - phi[0], 360):
        return np.append(phi, phi[0] + 360), np.column_stack([levels, levels[:, 0]])
    return phi, levels


def draw_coupling(canvas: Canvas, chart: charts.CouplingChart) -> None:
    (axes,) = canvas.panels(size=style.HALF, right=1.15)
    magnitudes = np.abs(chart.scattering)
    ports = len(magnitudes)
    # Where ports share a pixel, it shows the strongest of them.
    starts = np.arange(0, ports, -(-ports // _MOST_PIXELS))
    magnitudes = np.maximum.reduceat(np.maximum.reduceat(magnitudes, starts), starts, axis=1)
    levels = 20 * np.log10(np.maximum(magnitudes, 1e-15))
    top = 5 * np.ceil(style.finite([levels]).max() / 5)
    bottom = np.clip(5 * np.floor(style.finite([levels]).min() / 5), top - _COUPLING_SPAN, top - 5)
    extent = (0.5, ports + 0.5, ports + 0.5, 0.5)
    image = axes.imshow(
        levels, "magma", vmin=bottom, vmax=top, extent=extent, interpolation="nearest"
    )
    if ports <= 8:
        for (row, column), level in np.ndenumerate(levels):
            colour = style.INK if level > bottom + 0.62 * (top - bottom) else "white"
            text = style.signed(level, ".1f" if ports <= 6 else ".0f")
            axes.text(column + 1, row + 1, text, color=colour, size=8.5, ha="center", va="center")
    axes.set(xlabel="Driven port", ylabel="Receiving port")
    axes.grid(False)
    style.whole_ticks(axes.xaxis)
    style.whole_ticks(axes.yaxis)
    canvas.colour_bar(axes, image, "|S| (dB)")


def draw_layout(canvas: Canvas, chart: charts.LayoutChart) -> None:
    sizes = np.ones(1) if chart.weights is None else np.abs(chart.weights)
    uniform = np.allclose(sizes, sizes.max(), rtol=1e-3, atol=0)
    (axes,) = canvas.panels(size=style.HALF, right=0.25 if uniform else 1.15)
    spans = np.ptp(chart.positions, axis=0)
    metres, unit = style.length_unit(spans.max())
    # From above, unless the array stands upright.
    plane = (
        [0, 1]
        if spans[2] <= spans[:2].min() + 0.01 * spans.max()
        else [int(spans[1] > spans[0]), 2]
    )
    points = np.asarray(chart.positions)[:, plane] / metres
    area = float(np.clip(9000 / len(points), 2, 60))
    in_rows = False
    if chart.before is not None:
        before = np.asarray(chart.before)[:, plane] / metres
        # On one line the two would hide each other.
        both = np.concatenate([before, points])
        if in_rows := bool(np.ptp(both[:, 1]) <= 1e-9 * np.ptp(both[:, 0])):
            before[:, 1], points[:, 1] = 1, 0
        moves = np.stack([before, points, np.nan * points], axis=1).reshape(-1, 2)
        axes.plot(*moves.T, color=style.GREY, linewidth=0.6, zorder=1)
        axes.scatter(
            before[:, 0],
            before[:, 1],
            s=area,
            facecolors="none",
            edgecolors=style.ORANGE,
            gid="before",
        )
    x, y = points.T
    name = None if chart.before is None else "after"
    if uniform:
        axes.scatter(x, y, s=area, c=style.BLUE, linewidths=0, gid=name)
    else:
        sizes = sizes / sizes.max()
        dots = axes.scatter(x, y, s=area, c=sizes, vmin=0, vmax=1, linewidths=0, gid=name)
        canvas.colour_bar(axes, dots, "Relative magnitude of the weight")
    axes.set(xlabel=f"{'xyz'[plane[0]]} ({unit})", ylabel=f"{'xyz'[plane[1]]} ({unit})")
    if in_rows:
        axes.set(ylabel="", ylim=(-0.7, 1.7), yticks=[0, 1], yticklabels=["after", "before"])
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=6)
        canvas.legend(axes)
