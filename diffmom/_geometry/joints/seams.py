"""The lines along which sheets touch or cross."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.distances import (
    bounding_spheres,
    cell_distance,
    longest_sides,
    meeting_spheres,
)
from diffmom._geometry.feeds import format_point
from diffmom._geometry.joints.facets import Facets, along_segments, unit
from diffmom._support.errors import warn

POINT_CONTACT = (
    ", in a single point, which carries no current; move them apart, or let them meet along a line"
)
#: A rim within this share of its edge's length from another sheet was probably meant to touch it.
NEAR_MISS = 0.01
_Lines = Float[np.ndarray, "n 2 3"]


class Seams(NamedTuple):
    """Straight lines that two facets have in common, and that no shared edge joins yet."""

    ends: Float[np.ndarray, "seams 2 3"]
    cells: Int[np.ndarray, "seams 2"]  # a triangle of each facet
    sizes: Float[np.ndarray, " seams"]  # of the cells on the more finely meshed side
    coplanar: Bool[np.ndarray, " seams"]


class Touches(NamedTuple):
    """Lone points that two triangles have in common. They carry no current."""

    points: Float[np.ndarray, "n 3"]
    cells: Int[np.ndarray, "n 2"]


def find_seams(facets: Facets) -> tuple[Seams, Touches]:
    """Every contact between triangles, other than those at vertices that they share."""
    corners, tolerance = facets.corners, facets.tolerance
    centres, radii = bounding_spheres(corners)
    pairs = np.stack(meeting_spheres(centres, radii + tolerance, centres, radii), axis=1)
    pairs = pairs[facets.facet[pairs[:, 0]] < facets.facet[pairs[:, 1]]]
    shared = facets.triangles[pairs[:, 0], :, None] == facets.triangles[pairs[:, 1], None]
    pairs, is_linked = (each[shared.sum(axis=(1, 2)) < 2] for each in (pairs, shared.any((1, 2))))
    # Of each triangle's corners, over the other's plane.
    rays = corners[pairs] - corners[pairs[:, ::-1], :1]
    heights = _snapped((rays * facets.normals[pairs[:, ::-1], None]).sum(axis=-1), tolerance)
    coplanar = (heights == 0).all(axis=2).any(axis=1)
    meet = ((heights.min(axis=2) <= 0) & (heights.max(axis=2) >= 0)).all(axis=1) & ~coplanar

    # Rows of a line on the first triangle, the pair, the border that the line is, and `is_linked`.
    sections = _sections(corners[pairs[meet, 0]], heights[meet, 0])
    rows = [(sections, pairs[meet], np.full(meet.sum(), -1), is_linked[meet])]
    for both in pairs[coplanar], pairs[coplanar, ::-1]:
        edges = facets.edges.opposite[both[:, 0]]
        row, side = np.nonzero(facets.is_border[edges])
        lines = facets.vertices[facets.edges.ends[edges[row, side]]]
        rows.append((lines, both[row], edges[row, side], is_linked[coplanar][row]))
    lines, pairs, border, is_linked = map(np.concatenate, zip(*rows, strict=True))
    lines, inside = _clipped(lines, corners[pairs[:, 1]], tolerance)
    is_long = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1) > 3 * tolerance
    # A border that both facets hold is joined already.
    held = np.isin(border, facets.edges.opposite[pairs[:, 1]]) & is_long
    for n in np.flatnonzero(held):
        held[n] = border[n] in facets.edges.opposite[facets.cells[facets.facet[pairs[n, 1]]]]
    kept = inside & is_long & ~held
    seams = _merged(facets, lines[kept], pairs[kept], border[kept])

    lone = np.flatnonzero(inside & ~is_long & ~is_linked)
    near = [_is_on(point, seams.ends, 10 * tolerance) for point in lines[lone, 0]]
    lone = lone[~np.array(near, bool)]
    return seams, Touches(lines[lone, 0], pairs[lone])


def warn_of_near_miss(facets: Facets, seams: Seams) -> None:
    """Warn of a free rim that runs along another sheet, just too far off to be joined."""
    opposite, rim = facets.edges.opposite, np.flatnonzero(facets.edges.sheets == 1)
    if not len(rim):
        return
    own = np.zeros(len(facets.lengths), int)
    own[opposite] = facets.facet[:, None]
    ends, reach = facets.vertices[facets.edges.ends[rim]], NEAR_MISS * facets.lengths[rim]
    edge, cell = meeting_spheres(ends.mean(axis=1), reach, *bounding_spheres(facets.corners))
    is_linked = facets.edges.ends[rim[edge], :, None] == facets.triangles[cell, None]
    kept = (own[rim[edge]] != facets.facet[cell]) & ~is_linked.any(axis=(1, 2))
    edge, cell = edge[kept], cell[kept]
    points = ends[edge, :1] + np.array([[0.45], [0.55]]) * np.diff(ends[edge], axis=1)
    gaps = np.maximum(*(cell_distance(points[:, [n] * 3], facets.corners[cell]) for n in (0, 1)))
    for row in np.flatnonzero((facets.tolerance < gaps) & (gaps < reach[edge])):
        if not _is_on(points[row, 0], seams.ends, 2 * reach[edge[row]]):
            warn(
                f"sheets are {gaps[row]:.2g} m apart near {format_point(points[row].mean(axis=0))}"
                ", and are not joined; if they are meant to be, make them touch"
            )
            return


def _is_on(point: Float[np.ndarray, " 3"], lines: _Lines, reach: float) -> bool:
    return bool((along_segments(point, lines)[1] <= reach).any())


def _snapped(lengths: np.ndarray, tolerance: float) -> np.ndarray:
    return np.where(np.abs(lengths) <= tolerance, 0, lengths)


def _sections(corners: Float[np.ndarray, "n 3 3"], heights: Float[np.ndarray, "n 3"]) -> _Lines:
    """Where each triangle meets a plane that its corners have these heights over."""
    following = np.roll(heights, -1, axis=1)
    crosses = heights * following < 0
    shares = heights / np.where(crosses, heights - following, np.inf)
    points = corners + shares[..., None] * (np.roll(corners, -1, axis=1) - corners)
    found = crosses | (heights == 0)
    ends = np.stack([found.argmax(axis=1), 2 - found[:, ::-1].argmax(axis=1)], axis=1)
    return np.take_along_axis(points, ends[..., None], axis=1)


def _clipped(
    lines: _Lines, corners: Float[np.ndarray, "n 3 3"], tolerance: float
) -> tuple[_Lines, Bool[np.ndarray, " n"]]:
    """The part of each line that lies on its triangle, and whether there is any."""
    sides = np.roll(corners, -1, axis=1) - corners
    inward = unit(np.cross(np.cross(sides[:, 0], sides[:, 1])[:, None], sides))
    depths = ((lines[:, :, None] - corners[:, None]) * inward[:, None]).sum(axis=-1)
    start, stop = _snapped(depths, tolerance).transpose(1, 0, 2)
    crossing = start / np.where(start == stop, 1, start - stop)
    low, high = np.where(start < 0, crossing, 0).max(1), np.where(stop < 0, crossing, 1).min(1)
    span = lines[:, 1] - lines[:, 0]
    inside = ~((start < 0) & (stop < 0)).any(axis=1)
    inside &= (low - high) * np.linalg.norm(span, axis=1) <= tolerance
    shares = np.stack([low, np.maximum(low, high)], axis=1)
    return lines[:, :1] + shares[..., None] * span[:, None], inside


def _merged(facets: Facets, lines: _Lines, pairs: np.ndarray, border: np.ndarray) -> Seams:
    """Join the pieces that the triangles of two facets have cut a seam into."""
    keys = np.column_stack([facets.facet[pairs], border])
    groups = np.unique(keys, axis=0, return_inverse=True)[1]
    sizes, rows = longest_sides(facets.corners)[pairs], []
    for group in range(groups.max(initial=-1) + 1):
        own = np.flatnonzero(groups == group)
        spans = lines[own, 1] - lines[own, 0]
        places = lines[own] @ unit(spans[np.linalg.norm(spans, axis=1).argmax()])
        order = np.argsort(places.min(axis=1))
        own, places = own[order], places[order]
        reached = np.maximum.accumulate(places.max(axis=1))
        breaks = np.flatnonzero(places.min(axis=1)[1:] > reached[:-1] + 4 * facets.tolerance) + 1
        for run, along in zip(np.split(own, breaks), np.split(places, breaks), strict=True):
            ends = lines[run].reshape(-1, 3)[[along.argmin(), along.argmax()]]
            rows.append((ends, pairs[run[0]], sizes[run].max(axis=0).min(), border[run[0]] >= 0))
    if not rows:
        return Seams(lines, pairs, np.zeros(0), np.zeros(0, bool))
    return Seams(*map(np.array, zip(*rows, strict=True)))
