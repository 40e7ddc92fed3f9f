"""The mesh of any element that is a `Drawing`: a flat sheet, with strips down to the ground."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.drawing import Drawing, DrawingPoints
from diffmom._geometry.element import Resolution
from diffmom._geometry.gaps import gap_over
from diffmom._geometry.mesh import Gap, Mesh, grid_triangles
from diffmom._geometry.patches import RaisedSheet
from diffmom._geometry.triangulation import (
    TOLERANCE,
    Triangulation,
    doubled_areas,
    region_of,
    triangulate,
)
from diffmom._support.products import product
from diffmom._support.pytree import namespace, on_host

_CELLS_PER_WAVELENGTH = 10
_CELLS_ACROSS = 5  # at least, along the greater extent
# The sizes of cells at the ends of a feed's gap, a probe, a short and a side, over its width.
_GAP_SHARE, _PROBE_SHARE, _SHORT_SHARE, _SIDE_SHARE = 2.0, 1.0, 0.1, 20.0
_CORNER_SHARE = 0.3  # the size at a sharp inner corner, over the usual one
_LEAST_AREA = 0.02  # a triangle may shrink to this share of its area


class _Division(NamedTuple):
    plan: Any
    layout: DrawingPoints
    weights: Float[np.ndarray, "vertices points"]
    heights: Float[np.ndarray, " vertices"]  # over that of the sheet
    triangles: Int[np.ndarray, "triangles 3"]  # the sheet's come first
    areas: Float[np.ndarray, " flat"]  # of those, doubled
    gaps: tuple[Gap, ...]


class FlatElement(RaisedSheet):
    """A new flat antenna subclasses this, has a field `height`, and gives `_drawing`."""

    def _plan(self, resolution: Resolution) -> Any:
        """Any discrete choice that the drawing needs. Called on concrete dimensions."""
        return None

    def _drawing(self, plan: Any) -> Drawing:
        """Dimensions may be traced; if not, the result is NumPy."""
        raise NotImplementedError

    def divide(self, resolution: Resolution) -> _Division:
        plan = self._plan(resolution)
        drawing = on_host(self._drawing(plan))
        layout = DrawingPoints.of(drawing, resolution.wavelength, self._name)
        flat = _triangulated(drawing, layout, resolution)
        feeds, probes, shorts = layout.lines()
        gaps = [
            _gap_between(flat, ends, axis)
            for ends, axis in zip(feeds.reshape(-1, 4), layout.gaps.axes, strict=True)
        ]

        # Vertex n + k·count lies k rows below vertex n, so strips that meet are joined.
        count, triangles = len(flat.vertices), flat.triangles
        strips = flat.vertices[np.concatenate([probes, shorts])]
        widths = np.linalg.norm(strips[:, 1] - strips[:, 0], axis=1)
        rows = max((self._levels(width, resolution) for width in widths), default=1)
        heights = np.repeat(np.linspace(1, 0, rows + 1), count)
        for number, ends in enumerate(strips):
            strip = grid_triangles(_nodes_on(flat, ends) + count * np.arange(rows + 1)[:, None])
            if number < len(probes):
                gaps.append(gap_over(len(triangles) + np.arange(len(strip)), heights[strip]))
            triangles = np.concatenate([triangles, strip])
        used, triangles = np.unique(triangles, return_inverse=True)
        weights, areas = flat.weights()[used % count], doubled_areas(flat.vertices[flat.triangles])
        triangles = triangles.reshape(-1, 3)
        return _Division(plan, layout, weights, heights[used], triangles, areas, tuple(gaps))

    def mesh(self, division: _Division) -> Mesh:
        xp, layout = namespace(self), division.layout
        points, misfits = layout.points(on_host(self._drawing(division.plan)))
        flat = product(division.weights, points)
        is_level = self.height is None and division.heights.all()  # type: ignore[attr-defined]
        heights = division.heights * (0.0 if is_level else on_host(self._height))
        kept = doubled_areas(flat[division.triangles[: len(division.areas)]]) / division.areas
        # The solver flags a mesh that has folded, or whose strips have left the rim.
        faults = _LEAST_AREA - kept.min(), (abs(misfits) - layout.slack[:, None]).max()
        return Mesh(
            xp.concatenate([flat, heights[:, None]], axis=1),
            division.triangles,
            misfits=xp.maximum(xp.stack(faults), 0),
            gaps=division.gaps,
            ports=tuple(range(len(division.gaps))),
        )

    def misfits(self, division: _Division) -> Float[np.ndarray, " n"]:
        return division.layout.points(on_host(self._drawing(division.plan)))[1].ravel()


def _triangulated(drawing: Drawing, layout: DrawingPoints, resolution: Resolution) -> Triangulation:
    """Cells shrink where the current is singular: at the rim, inner corners, feeds and strips."""
    import shapely

    points = layout.points(drawing)[0]
    loops = [layout.numbers[loop] for loop in drawing.numbered_loops()]
    extent = np.ptp(points, axis=0).max()
    size = min(resolution.wavelength / _CELLS_PER_WAVELENGTH, extent / _CELLS_ACROSS)

    round_corners = shapely.buffer(shapely.points(points), 100 * TOLERANCE * extent, quad_segs=2)
    covered = shapely.area(shapely.intersection(round_corners, region_of(points, loops)))
    is_inner = (covered > 0.6 * shapely.area(round_corners)) & np.isin(
        np.arange(len(points)), np.concatenate(loops)
    )
    sizes = np.where(is_inner, _CORNER_SHARE * size, size)
    lines = layout.lines()
    shares = _GAP_SHARE * layout.gaps.shares.repeat(2), _PROBE_SHARE, _SHORT_SHARE, _SIDE_SHARE
    for ends, share in zip((*lines, layout.numbers[drawing.sides()]), shares, strict=True):
        widths = np.linalg.norm(points[ends[:, 1]] - points[ends[:, 0]], axis=1)
        np.minimum.at(sizes, ends, np.maximum(share * widths, 30 * TOLERANCE * extent)[:, None])
    return triangulate(
        points,
        loops,
        size,
        lines=np.concatenate(lines),
        sizes=sizes,
        graded_rim=True,
        refinement=resolution.refinement,
        repeats=[shift[:2] for shift in resolution.repeats if abs(shift[2]) < TOLERANCE * extent],
    )


def _nodes_on(flat: Triangulation, ends: Float[np.ndarray, "2 2"]) -> Int[np.ndarray, " n"]:
    """The vertices on a line, in order."""
    import shapely

    reach = 2 * TOLERANCE * np.ptp(flat.vertices, axis=0).max()
    nodes = np.unique(np.concatenate(flat.nodes))
    nodes = nodes[
        shapely.dwithin(shapely.LineString(ends), shapely.points(flat.vertices[nodes]), reach)
    ]
    return nodes[np.argsort(flat.vertices[nodes] @ (ends[1] - ends[0]))]


def _gap_between(flat: Triangulation, ends: Int[np.ndarray, " 4"], axis: np.ndarray) -> Gap:
    """A gap over the triangles between the rear line and the front one."""
    import shapely

    corners = flat.vertices[ends]
    along = flat.vertices @ axis
    levels = ((along - along[ends[0]]) / (along[ends[2]] - along[ends[0]]))[flat.triangles]
    within = np.flatnonzero(np.abs(levels.mean(axis=1) - 0.5) < 0.5)
    cells = shapely.polygons(flat.vertices[flat.triangles[within]])
    # The same band may cross other metal too.
    bands = shapely.get_parts(shapely.union_all(cells))
    band = bands[shapely.distance(bands, shapely.Point(corners.mean(axis=0))).argmin()]
    within = within[shapely.contains(band, shapely.centroid(cells))]
    return gap_over(within, levels[within])
