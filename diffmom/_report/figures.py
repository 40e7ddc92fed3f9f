"""Turning a chart into a picture. A new kind of chart is entered in `_DRAW`."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from diffmom._report import charts, curves, maps, modes, overlay, scans, solids, style
from diffmom._report.canvas import Canvas, GivenAxes, WholeFigure
from diffmom._support.errors import InputError

_DRAW: dict[type, Callable[[Canvas, Any], None]] = {
    charts.GeometryChart: solids.draw_geometry,
    charts.SphereChart: solids.draw_sphere,
    charts.LayoutChart: maps.draw_layout,
    charts.UvChart: maps.draw_uv,
    charts.CouplingChart: maps.draw_coupling,
    charts.CutChart: curves.draw_cut,
    charts.WeightsChart: curves.draw_weights,
    charts.VswrChart: curves.draw_vswr,
    charts.ScanChart: scans.draw_scan,
    charts.ScanMapChart: scans.draw_scan_map,
    charts.SweepChart: curves.draw_sweep,
    charts.ScatteringChart: curves.draw_scattering,
    charts.ModesChart: modes.draw_modes,
    charts.OverlayChart: overlay.draw_overlay,
    charts.TradeOffChart: curves.draw_trade_off,
    charts.RefinementChart: curves.draw_refinement,
    charts.ConvergenceChart: curves.draw_convergence,
    charts.RankingChart: curves.draw_ranking,
    charts.HistogramChart: curves.draw_histogram,
}


def _draw_figure(figure: Figure, chart: charts.Chart) -> None:
    _DRAW[type(chart)](WholeFigure(figure), chart)
    width, height = figure.get_size_inches()
    title = style.shortened(chart.title, int(10.5 * width))
    figure.text(0.12 / width, 1 - 0.27 / height, title, size=11, weight="bold")


def render(chart: charts.Chart) -> bytes:
    """The chart as a PNG file."""
    with (
        matplotlib.rc_context(style.SETTINGS),
        warnings.catch_warnings(),
        np.errstate(invalid="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(dpi=style.DOTS_PER_INCH)
        _draw_figure(figure, chart)
        content = io.BytesIO()
        FigureCanvasAgg(figure).print_png(
            content, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
    return content.getvalue()


def draw(chart: charts.Chart, ax: Axes | None = None) -> Axes:
    """Draw on `ax` in the user's style, or else on a new pyplot figure in the report's.

    A cut on polar axes is a polar pattern. A chart of several panels divides the place of `ax`
    among them. The first panel is returned.
    """
    if ax is None:
        from matplotlib import pyplot

        # Made outside the settings, which would undo what a notebook's backend sets on first use.
        figure = pyplot.figure(layout="none")
        with matplotlib.rc_context(style.SETTINGS), np.errstate(invalid="ignore"):
            _draw_figure(figure, chart)
        return figure.axes[0]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}")
    if ax.name != "rectilinear" and not (ax.name == "polar" and isinstance(chart, charts.CutChart)):
        raise InputError(
            f"this plot cannot be drawn on {ax.name} axes: give plain ones from plt.subplots(). "
            "Polar axes suit a pattern cut; solids are projected on to plain axes"
        )
    with matplotlib.rc_context({"text.parse_math": False}), np.errstate(invalid="ignore"):
        _DRAW[type(chart)](GivenAxes(ax), chart)
    return ax
