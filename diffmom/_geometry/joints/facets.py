"""Sheets of triangles as flat facets, which can be meshed again without changing the metal."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.gaps import edges_of
from diffmom._support.graphs import components

_TOUCHING = 1e-5  # of the whole extent; CAD exports keep six or seven digits
_STRAIGHT = 1e-3  # radians


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def along_segments(
    points: Float[np.ndarray, "*n 3"], ends: Float[np.ndarray, "*n 2 3"]
) -> tuple[Float[np.ndarray, "*n"], Float[np.ndarray, "*n"]]:
    """The fraction of each segment at which it is nearest to its point, and the distance there."""
    span, offset = ends[..., 1, :] - ends[..., 0, :], points - ends[..., 0, :]
    fraction = np.clip((offset * span).sum(axis=-1) / (span**2).sum(axis=-1), 0, 1)
    return fraction, np.linalg.norm(offset - fraction[..., None] * span, axis=-1)


def barycentric(
    points: Float[np.ndarray, "*n 3"], corners: Float[np.ndarray, "*n 3 3"]
) -> Float[np.ndarray, "*n 3"]:
    """The weights of each triangle's corners that give its point, projected on its plane."""
    rays = corners - points[..., None, :]
    normal = np.cross(*np.moveaxis(corners[..., 1:, :] - corners[..., :1, :], -2, 0))
    areas = np.cross(np.roll(rays, -1, axis=-2), np.roll(rays, -2, axis=-2))
    areas = (areas * normal[..., None, :]).sum(axis=-1)
    return areas / areas.sum(axis=-1, keepdims=True)


class FacetFrame(NamedTuple):
    """Coordinates in a facet, in which it is about 1 across."""

    origin: Float[np.ndarray, " 3"]
    axes: Float[np.ndarray, "2 3"]
    scale: float

    def flat(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 2"]:
        return (points - self.origin) @ self.axes.T / self.scale

    def in_space(self, points: Float[np.ndarray, "*n 2"]) -> Float[np.ndarray, "*n 3"]:
        return self.origin + self.scale * points @ self.axes


class Facets:
    """A facet is a run of coplanar triangles, and its `borders` are rims, creases and junctions.

    Each `locked` triangle is a facet by itself, so that its sides are kept. A body is a set of
    triangles that share vertices; `body` numbers them for each vertex, smallest body first.
    """

    def __init__(
        self,
        vertices: Float[np.ndarray, "vertices 3"],
        triangles: Int[np.ndarray, "triangles 3"],
        locked: Bool[np.ndarray, " triangles"],
    ) -> None:
        self.vertices, self.triangles, self.locked = vertices, triangles, locked
        self.corners = corners = vertices[triangles]
        self.normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        self.edges = ends, opposite, sheets = edges_of(triangles)
        self.lengths = np.linalg.norm(vertices[ends[:, 0]] - vertices[ends[:, 1]], axis=1)
        #: Points within this many metres of each other touch.
        self.tolerance = min(
            _TOUCHING * np.ptp(corners, axis=(0, 1)).max(), self.lengths.min() / 50
        )

        halves = np.argsort(opposite.ravel(), kind="stable")
        inner = np.flatnonzero(sheets == 2)
        pairs = halves[(np.cumsum(sheets) - 2)[inner, None] + np.arange(2)]
        cells, tips = pairs // 3, vertices[triangles.ravel()[pairs]]
        heights = ((tips - tips[:, ::-1]) * self.normals[cells]).sum(axis=-1)
        flat = (np.abs(heights) <= self.tolerance).all(axis=1) & ~locked[cells].any(axis=1)
        first = components(len(triangles), *cells[flat].T)
        # A gentle curve can pass the test at every edge. Its triangles then stand alone.
        normals = np.zeros_like(self.normals)
        signs = np.sign((self.normals * self.normals[first]).sum(axis=1, keepdims=True))
        np.add.at(normals, first, self.normals * signs * self.areas[:, None])
        offsets = ((corners - corners[first, :1]) * unit(normals)[first, None]).sum(axis=-1)
        is_curved = np.isin(first, first[np.abs(offsets).max(axis=1) > 4 * self.tolerance])
        self.normals[~is_curved] = unit(normals)[first[~is_curved]]
        first = np.where(is_curved, np.arange(len(first)), first)
        self.facet = np.unique(first, return_inverse=True)[1]
        self.is_border = np.ones(len(ends), bool)
        self.is_border[inner] = first[cells[:, 0]] != first[cells[:, 1]]

        body = components(len(vertices), *ends.T)
        areas = np.bincount(body[triangles[:, 0]], self.areas, len(vertices))
        self.body = np.argsort(np.argsort(np.float32(areas), kind="stable"))[body]

    @cached_property
    def areas(self) -> Float[np.ndarray, " triangles"]:
        arms = self.corners[:, 1:] - self.corners[:, :1]
        return np.linalg.norm(np.cross(arms[:, 0], arms[:, 1]), axis=1) / 2

    @cached_property
    def cells(self) -> list[Int[np.ndarray, " n"]]:
        """The triangles of each facet."""
        order = np.argsort(self.facet, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.facet))[:-1])

    def body_of(self, facet: int) -> int:
        return int(self.body[self.triangles[self.cells[facet][0], 0]])

    def borders(self, facet: int) -> Int[np.ndarray, "edges 2"]:
        edges = np.unique(self.edges.opposite[self.cells[facet]])
        return self.edges.ends[edges[self.is_border[edges]]]

    @cached_property
    def is_corner(self) -> Bool[np.ndarray, " vertices"]:
        """Where borders bend, branch or end. Other vertices can slide, or be left out."""
        ends = self.edges.ends[self.is_border]
        along = unit(self.vertices[ends[:, 1]] - self.vertices[ends[:, 0]])
        turn = np.zeros_like(self.vertices)
        np.add.at(turn, ends, np.stack([along, -along], axis=1))
        counts = np.bincount(ends.ravel(), minlength=len(turn))
        return (counts > 2) | (np.linalg.norm(turn, axis=1) > _STRAIGHT)

    def spacing(self, edges: Any = slice(None)) -> Float[np.ndarray, " vertices"]:
        """The shortest of these edges at each vertex."""
        least = np.full(len(self.vertices), np.inf)
        np.minimum.at(least, self.edges.ends[edges], self.lengths[edges, None])
        return least

    def plane(self, facet: int) -> FacetFrame:
        """Its first axis lies along the longest border, so that it turns with the metal."""
        normal, ends = self.normals[self.cells[facet][0]], self.vertices[self.borders(facet)]
        spans = ends[:, 1] - ends[:, 0]
        second = unit(np.cross(normal, spans[np.float32((spans**2).sum(axis=1)).argmax()]))
        axes = np.array([np.cross(second, normal), second])
        flat = (ends - ends[0, 0]) @ axes.T
        low, high = flat.min(axis=(0, 1)), flat.max(axis=(0, 1))
        return FacetFrame(ends[0, 0] + (low + high) / 2 @ axes, axes, (high - low).max())

    def region(self, facet: int, plane: FacetFrame) -> Any:
        """The facet as a Shapely geometry."""
        import shapely

        return shapely.union_all(shapely.polygons(plane.flat(self.corners[self.cells[facet]])))

    def locate(self, facet: int, points: Float[np.ndarray, "n 3"]) -> Int[np.ndarray, " n"]:
        """The triangle of a facet that each point lies in, or is nearest to."""
        import shapely

        plane, cells = self.plane(facet), self.cells[facet]
        tree = shapely.STRtree(shapely.polygons(plane.flat(self.corners[cells])))
        return cells[tree.nearest(shapely.points(plane.flat(points)))]
