"""Figures of things in space, projected on to plain axes and painted from back to front."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize, PowerNorm, to_rgba

from diffmom._report import charts, style
from diffmom._report.canvas import Canvas
from diffmom._report.maps import closed_turn

_MOST_CELLS = 30_000  # beyond this, cells are smaller than pixels
_MOST_FEEDS = 150
_ARROWS_ACROSS = 14
_ARROW_GAP = 2.0  # between those on wires, in squares of their grid
_MOST_FACETS = 12_000
_METAL, _DIELECTRIC = "#c08a4a", "#cfe6d4"
_LIGHT = np.array([-0.35, 0.45, 0.82])
_HEAT = ListedColormap(colormaps["plasma"](np.linspace(0, 0.9, 256)))  # without pale yellow


def _view(elevation: float, azimuth: float) -> Float[np.ndarray, "3 3"]:
    """Columns that point right, up and at a viewer who is at these angles, in degrees."""
    up, around = np.deg2rad([elevation, azimuth])
    right = np.array([-np.sin(around), np.cos(around), 0])
    back = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return np.column_stack([right, np.cross(back, right), back])


_OBLIQUE = _view(26, -58)


def draw_geometry(canvas: Canvas, chart: charts.GeometryChart) -> None:
    triangles, segments = (
        np.reshape(chart.triangles, (-1, 3, 3)),
        np.reshape(chart.segments, (-1, 2, 3)),
    )
    cells = np.concatenate([triangles, segments[:, [0, 1, 1]]])
    every = np.concatenate([cells, chart.dielectrics])
    low, high = every.min(axis=(0, 1)), every.max(axis=(0, 1))
    metres, unit = style.length_unit((high - low).max())
    kinds = [
        (slice(len(triangles)), chart.triangle_currents, "Surface current (A/m)"),
        (slice(len(triangles), None), chart.segment_currents, "Wire current (A)"),
    ]
    kinds = [kind for kind in kinds if kind[1] is not None and len(kind[1])]
    (axes,) = canvas.panels(size=style.HALF, right=0.1 + 1.05 * len(kinds))
    colours, strengths = np.tile(to_rgba(_METAL), (len(cells), 1)), np.zeros(len(cells))
    for slot, (rows, currents, label) in enumerate(kinds):
        sizes = np.abs(np.asarray(currents))
        peak = style.finite([sizes]).max() or 1.0
        if peak < 0.1:
            sizes, peak, label = 1e3 * sizes, 1e3 * peak, label.replace("(A", "(mA")
        # A feed or a rim can outshine all the rest of a sheet.
        top = min(peak, 1.5 * np.percentile(style.finite([sizes]), 95)) or peak
        scale = ScalarMappable(PowerNorm(1 if np.median(sizes) > top / 6 else 0.5, 0, top), _HEAT)
        colours[rows], strengths[rows] = scale.to_rgba(sizes), sizes / peak
        canvas.colour_bar(axes, scale, label, slot, clipped=top < peak)

    thinnest = int(np.argmin(np.maximum(high - low, 0.01 * (high - low).max()) * [1.02, 1.01, 1]))
    if (high - low)[thinnest] <= 0.01 * (high - low).max() and not (chart.ground and thinnest == 2):
        across = [axis for axis in range(3) if axis != thinnest]
        view = np.eye(3)[:, [*across, thinnest]] / metres
        axes.set(xlabel=f"{'xyz'[across[0]]} ({unit})", ylabel=f"{'xyz'[across[1]]} ({unit})")
        axes.locator_params(nbins=6)
        if chart.ground:
            axes.axhline(0, color=style.GREY, linewidth=2.5, gid="ground")
    else:
        view = _OBLIQUE / metres
        canvas.hide_frame(axes)
        sides = None if chart.cell is None else chart.cell / metres
        _draw_floor(axes, low / metres, high / metres, chart.ground, unit, sides)
    if chart.cell is not None:
        outline = np.tile((low + high) / 2, (5, 1))
        outline[:, :2] += chart.cell / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        axes.plot(*(outline @ view).T[:2], "--", color=style.GREY, linewidth=0.9, gid="cell")
    if len(chart.dielectrics):
        _draw_dielectrics(axes, chart.dielectrics @ view)
    if len(cells):
        _draw_cells(axes, cells @ view, colours, strengths)
    if chart.arrows is not None:
        _draw_arrows(axes, cells @ view, chart.arrows @ view, strengths, len(triangles))
    if chart.feeds is not None and 0 < len(chart.feeds) <= _MOST_FEEDS:
        x, y, _ = (np.asarray(chart.feeds) @ view).T
        size = 6 if len(x) <= 20 else 3.5
        axes.plot(x, y, "o", color=style.INK, markerfacecolor="none", markersize=size, gid="feed")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    canvas.legend(axes)


def _draw_dielectrics(axes: Axes, cells: Float[np.ndarray, "cells 3 3"]) -> None:
    """Behind all the metal, which then shows through them."""
    cells = cells[np.argsort(cells[..., 2].mean(axis=1))]
    normals = np.cross(cells[:, 1] - cells[:, 0], cells[:, 2] - cells[:, 0])
    light = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    colours = np.outer(0.7 + 0.3 * np.minimum(light, 1), to_rgba(_DIELECTRIC)[:3])
    faces = PolyCollection(list(cells[..., :2]), color=colours, linewidths=0.3, zorder=1)
    axes.add_collection(faces)
    axes.fill([], [], color=_DIELECTRIC, label="dielectric")


def _draw_cells(
    axes: Axes, cells: Float[np.ndarray, "cells 3 3"], colours: np.ndarray, strengths: np.ndarray
) -> None:
    low, high = cells[..., :2].min(axis=(0, 1)), cells[..., :2].max(axis=(0, 1))
    size = max((high - low).max(), 1e-300)
    if len(cells) > _MOST_CELLS:
        # Each pixel shows the strongest of the cells whose centres are in it.
        step = size / 420
        column, row = ((cells[..., :2].mean(axis=1) - low) // step).astype(int).T
        order = np.argsort(strengths)
        image = np.zeros((row.max() + 1, column.max() + 1, 4))
        image[row[order], column[order]] = colours[order]
        right, top = low + step * np.array(image.shape[1::-1])
        axes.imshow(image, origin="lower", extent=(low[0], right, low[1], top), zorder=2)
        return
    # Wires and narrow strips are outlined in their own colour, or they could not be seen.
    sides = cells - np.roll(cells, 1, axis=1)
    longest = np.linalg.norm(sides, axis=-1).max(axis=1)
    breadth = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / np.maximum(
        longest, 1e-300
    )
    # Unlike the slivers at the rim of a sheet, their vertices belong to few cells.
    _, vertex, uses = np.unique(
        cells.reshape(-1, 3), axis=0, return_inverse=True, return_counts=True
    )
    in_strip = uses[vertex].reshape(-1, 3).max(axis=1) <= 4
    narrow = (breadth < 1e-9 * size) | (in_strip & (breadth < size / 100))
    edges = colours * np.where(narrow[:, None], 1, [0.75, 0.75, 0.75, 1])
    widths = np.where(narrow, 2.6 if narrow.sum() < 2000 else 1.3, 0.25)
    order = np.argsort(cells[..., 2].mean(axis=1) + narrow * np.median(longest))
    axes.add_collection(
        PolyCollection(
            cells[order, :, :2],  # type: ignore[arg-type]
            facecolors=colours[order],
            edgecolors=edges[order],
            linewidths=widths[order],
            joinstyle="round",
            zorder=2,
        )
    )


def _draw_arrows(
    axes: Axes,
    cells: Float[np.ndarray, "cells 3 3"],
    currents: Float[np.ndarray, "cells 3"],
    strengths: np.ndarray,
    triangles: int,
) -> None:
    """The current's direction, on a grid of squares, at the cell nearest to the viewer."""
    centres = np.concatenate([cells[:triangles].mean(axis=1), cells[triangles:, :2].mean(axis=1)])
    low = cells[..., :2].min(axis=(0, 1))
    step = np.ptp(cells[..., :2], axis=(0, 1)).max() / _ARROWS_ACROSS
    square, within = np.divmod((centres[:, :2] - low) / step, 1)
    # Among cells at one depth, the one in the middle of its square.
    order = np.argsort(np.linalg.norm(within - 0.5, axis=1) - centres[:, 2] / step)
    chosen = order[np.unique(square[order], axis=0, return_index=True)[1]]
    chosen = chosen[strengths[chosen] > 0.08 * strengths[chosen].max()]
    chosen = chosen[~_are_hidden(centres[chosen], cells[:triangles], step / 10)]
    # An arrow would hide a wire's colour, so along wires they leave room between them.
    spaced: list[int] = []
    for cell in chosen[np.argsort(-strengths[chosen], kind="stable")]:
        gaps = np.linalg.norm(centres[spaced, :2] - centres[cell, :2], axis=1)
        if cell < triangles or not (gaps < _ARROW_GAP * step).any():
            spaced.append(cell)
    chosen = np.array(spaced, int)
    along = currents[chosen, :2] / np.linalg.norm(currents[chosen], axis=1, keepdims=True)
    if len(chosen):
        size: Any = {"angles": "xy", "scale_units": "xy", "scale": 1.3 / step, "width": 0.006}
        look: Any = {"color": "white", "edgecolor": style.INK, "linewidth": 0.5, "zorder": 2.5}
        axes.quiver(*centres[chosen, :2].T, *along.T, pivot="middle", **size, **look)


def _are_hidden(
    points: Float[np.ndarray, "n 3"], triangles: Float[np.ndarray, "triangles 3 3"], margin: float
) -> np.ndarray:
    """Whether a triangle lies more than `margin` in front of each point."""
    x, y = np.moveaxis(triangles[..., :2] - points[:, None, None, :2], -1, 0)
    areas = np.roll(x * np.roll(y, -1, axis=-1) - y * np.roll(x, -1, axis=-1), -1, axis=-1)
    is_over = (areas > 0).all(axis=-1) | (areas < 0).all(axis=-1)
    depths = (areas * triangles[..., 2]).sum(axis=-1) / np.where(is_over, areas.sum(axis=-1), 1)
    return (is_over & (depths > points[:, 2:] + margin)).any(axis=1)


def _draw_floor(
    axes: Axes, low: np.ndarray, high: np.ndarray, ground: bool, unit: str, cell: np.ndarray | None
) -> None:
    """The ground, or else the foot of a box round the metal, with the box's dimensions.

    Under an infinite array it has the sides of the `cell`.
    """
    spans, level = high - low, 0 if ground else low[2]
    margin = 0.08 * spans.max()
    room = margin if cell is None else (cell - spans[:2]) / 2
    (x0, y0), (x1, y1) = low[:2] - room, high[:2] + room
    corners = np.array([[x0, y0, level], [x1, y0, level], [x1, y1, level], [x0, y1, level]])
    x, y, _ = (corners @ _OBLIQUE).T
    if ground:
        axes.fill(x, y, facecolor="#e6eaee", edgecolor="#c5ccd3", zorder=0, gid="ground")
    else:
        axes.fill(x, y, fill=False, edgecolor=style.FAINT, zorder=0)
    _draw_triad(axes, corners[0] - [0, 2 * margin, 0], np.zeros(3), 1.3 * margin, margin / 2)
    extent = " × ".join(f"{span:.3g}" for span in spans.round(9)) + f" {unit} along x, y, z"
    if ground and low[2] > 1e-6 * spans.max():
        extent += f"; {low[2]:.3g} {unit} above the ground"
    axes.text(
        0.5,
        -0.03,
        extent,
        transform=axes.transAxes,
        ha="center",
        color=style.GREY,
    )


def _draw_triad(
    axes: Axes, origin: np.ndarray, starts: np.ndarray, length: float, gap: float
) -> None:
    """Lines along x, y and z, named a `gap` beyond their ends. Those that point away are behind."""
    for name, direction, start in zip("xyz", np.eye(3), starts, strict=True):
        x, y, depth = ((origin + np.outer([start, length, length + gap], direction)) @ _OBLIQUE).T
        axes.plot(
            x[:2], y[:2], color=style.GREY, linewidth=1, zorder=3 if depth[1] > depth[0] else 0
        )
        axes.text(x[2], y[2], name, ha="center", va="center")
        axes.update_datalim([(x[2], y[2])])


def draw_sphere(canvas: Canvas, chart: charts.SphereChart) -> None:
    (axes,) = canvas.panels(size=style.HALF, right=1.15)
    canvas.hide_frame(axes)
    phi, levels = closed_turn(np.asarray(chart.phi), np.asarray(chart.levels))
    peak = style.finite([levels]).max()
    levels = np.fmax(levels, peak - chart.span)
    # On a fine grid, each node that is kept shows the highest level near it.
    stride = int(np.ceil(np.sqrt(levels.size / _MOST_FACETS)))
    angles = []
    for axis, values in enumerate((np.asarray(chart.theta), phi)):
        kept = np.unique(np.append(np.arange(0, len(values), stride), len(values) - 1))
        starts = np.append(0, (kept[:-1] + kept[1:] + 1) // 2)
        levels = np.maximum.reduceat(levels, starts, axis=axis)
        angles.append(np.deg2rad(values[kept]))
    theta, phi = np.meshgrid(*angles, indexing="ij")
    directions = np.stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1
    )
    radii = 1 + (levels - peak) / chart.span
    nodes = np.dstack([radii[..., None] * directions @ _OBLIQUE, levels])
    facets = np.stack(
        [nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2
    ).reshape(-1, 4, 4)
    facets = facets[np.argsort(facets[..., 2].mean(axis=1))]
    normals = np.cross(facets[:, 2, :3] - facets[:, 0, :3], facets[:, 3, :3] - facets[:, 1, :3])
    light = np.abs(normals @ _LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    scale = ScalarMappable(Normalize(peak - chart.span, peak), "viridis")
    colours = scale.to_rgba(facets[..., 3].mean(axis=1))
    colours[:, :3] *= 0.62 + 0.38 * np.minimum(light, 1)[:, None]
    axes.add_collection(
        PolyCollection(list(facets[..., :2]), facecolors=colours, antialiaseds=False, linewidths=0)
    )
    # Each axis is drawn from where it leaves the surface.
    exits = radii.ravel()[directions.reshape(-1, 3).argmax(axis=0)]
    _draw_triad(axes, np.zeros(3), exits, 1.25, 0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    canvas.colour_bar(axes, scale, chart.label)
