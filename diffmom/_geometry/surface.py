"""An element from any triangle mesh."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.element import Element, Resolution
from diffmom._geometry.feeds import FeedFinder, format_point
from diffmom._geometry.gaps import Cut, edges_of, gap_on
from diffmom._geometry.joints.self_contact import joined_sheets
from diffmom._geometry.mesh import Gap, Mesh, grid_triangles
from diffmom._geometry.remeshing import remesh
from diffmom._support.checks import require_finite, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, namespace, static
from diffmom._support.types import Scalar, Tensor

_PROBE_CELLS_PER_WAVELENGTH = 20


class _Division(NamedTuple):
    """A mesh whose vertices are weighted sums of the user's."""

    parents: Int[np.ndarray, "vertices parents"]
    weights: Float[np.ndarray, "vertices parents xyz"]
    triangles: Int[np.ndarray, "triangles 3"]
    gaps: tuple[Gap, ...]


class Surface(Element):
    """Metal of any shape, as triangles that join where they share vertices, touch or cross.

    vertices: [vertices, 3] in metres. Results have gradients with respect to them.
    triangles: [triangles, 3] vertex numbers, in any winding. Three or more may share an edge.
    feeds: [ports, 3] in metres: a point on an edge for each port, or none for a scatterer. The gap
        is the shortest cut across the metal through the point, and its current counts along the
        axis, +x, +y or +z, that is nearest to its direction. On an edge where sheets meet, the gap
        drives the sheet that stands on the others. On a rim in z = 0 it drives against the ground.
    height: in metres. It raises the mesh, and joins each feed on a rim to the ground by a strip
        as wide as that straight piece of rim, with the source spread along it.
    remesh: cover the same shape with triangles that suit the wavelength, and are finer at rims and
        feeds. A feed may then be anywhere on the metal.

    Otherwise the mesh is used as it is given, but for flat faces that touch others without sharing
    edges, and a refinement splits each side into that many parts, rounded up.
    """

    vertices: Float[Tensor, "vertices 3"]
    triangles: Int[np.ndarray, "triangles 3"] = static()
    _: KW_ONLY
    feeds: Any = static(default=())
    height: Scalar | None = None
    remesh: bool = static(default=False)

    def __post_init__(self) -> None:
        try:
            vertices = as_array(self.vertices, float)
            triangles, feeds = np.array(self.triangles), np.array(self.feeds, dtype=float)
        except ValueError:
            raise InputError(
                "surface: vertices, triangles and feeds need three numbers each"
            ) from None
        feeds = np.atleast_2d(feeds) if feeds.size else np.zeros((0, 3))
        for name, array in {"vertices": vertices, "triangles": triangles, "feeds": feeds}.items():
            if array.ndim != 2 or array.shape[1] != 3:
                raise InputError(f"surface: {name} need shape [n, 3], not {array.shape}")
        require_finite("surface", vertices=vertices, feeds=feeds, height=self.height)
        require_sizes("surface", conductivity=self.conductivity)
        _check_triangles(triangles, len(vertices))
        self._set(vertices=vertices, triangles=triangles.astype(int), feeds=feeds)

    def divide(self, resolution: Resolution) -> _Division:
        given = np.asarray(self.vertices, float)
        sources, blends, triangles = joined_sheets(given, self.triangles, self.feeds, resolution)
        vertices, feeds = (given[sources] * blends[..., None]).sum(axis=1), self.feeds
        if self.remesh:
            fineness = resolution.wavelength, resolution.refinement
            parents, shares, triangles, feeds = remesh(vertices, triangles, feeds, *fineness)
            vertices = (vertices[parents] * shares[..., None]).sum(axis=1)
            blends = (blends[parents] * shares[..., None]).reshape(len(parents), -1)
            sources = sources[parents].reshape(blends.shape)
            resolution = Resolution(resolution.wavelength / resolution.refinement)
        finder = FeedFinder(vertices, triangles)
        # Each vertex is one of those, with its height scaled: those of probes lie below it.
        origins, scales = np.arange(len(vertices)), np.ones(len(vertices))
        cuts: list[Cut] = []
        for number, point in enumerate(feeds, 1):
            name = f"feed {number} at {format_point(point)}"
            if self.height is not None and len(rim := finder.rim(point, name)):
                heights = vertices[rim, 2] + float(self.height)
                if heights.min() <= 0 or (np.ptp(vertices[rim, :2], axis=1) == 0).all():
                    raise InputError(
                        f"{name} is on a rim that is upright or not above the ground, so no probe "
                        "fits under it; move the feed, or give a greater height"
                    )
                rows = math.ceil(
                    _PROBE_CELLS_PER_WAVELENGTH * heights.max() / resolution.wavelength
                )
                tops, strip = _probe(rim, rows, len(origins), vertices)
                origins = np.append(origins, np.tile(tops, rows))
                scales = np.append(scales, np.repeat(1 - np.arange(1, rows + 1) / rows, len(tops)))
                cuts.append(Cut(len(triangles) + np.arange(len(strip)), scales[strip], spread=True))
                triangles = np.concatenate([triangles, strip])
            else:
                cuts.append(finder.cut(point, name))
        _check_distinct([gap_on(cut) for cut in cuts], triangles)

        parts = max(1, math.ceil(resolution.refinement - 1e-9))
        parents, shares, children = _subdivide(triangles, parts)
        weights = shares[..., None] * np.stack(np.broadcast_arrays(1, 1, scales[parents]), axis=-1)
        gaps = tuple(gap_on(_subdivide_cut(cut, parts)) for cut in cuts)
        weights = weights[:, :, None] * blends[origins[parents], :, None]
        sources = sources[origins[parents]].reshape(len(parents), -1)
        return _Division(sources, weights.reshape(*sources.shape, 3), children, gaps)

    def on_substrate(self, thickness: Scalar) -> Self:
        """On a substrate. A flat mesh lies on it, and one with its own probes must be as tall."""
        xp = namespace(self.vertices, self.height, thickness)
        vertices = xp.asarray(self.vertices)
        given = 0.0 if self.height is None else self.height
        z = vertices[:, 2] + given
        flat = xp.ptp(z) <= 1e-5 * xp.ptp(vertices, axis=0).max()
        if xp is np and not flat and abs(z.max() / thickness - 1) > 0.01:
            raise InputError(
                f"surface: the mesh reaches z = {z.max():.6g} m, but the substrate is "
                f"{thickness:.6g} m thick; make them equal, or give a flat mesh"
            )
        # Either the whole mesh is raised, or it is stretched so that its feet stay on the ground.
        stretch = xp.where(flat, 0, thickness / xp.where(flat, 1, z.max()) - 1)
        return self.replace(
            vertices=vertices + (stretch * z)[:, None] * np.array([0.0, 0.0, 1.0]),
            height=given + xp.where(flat, thickness - z.mean(), 0),
        )

    def mesh(self, division: _Division) -> Mesh:
        vertices = namespace(self.vertices, self.height).asarray(self.vertices)
        if self.height is not None:
            vertices = vertices + self.height * np.array([0.0, 0.0, 1.0])
        return Mesh(
            (vertices[division.parents] * division.weights).sum(axis=1),
            division.triangles,
            gaps=division.gaps,
            ports=tuple(range(len(division.gaps))),
        )


def _check_triangles(triangles: np.ndarray, count: int) -> None:
    if triangles.dtype.kind not in "iu" or not triangles.size:
        raise InputError("surface: triangles must be one or more rows of whole vertex numbers")
    ordered = np.sort(triangles, axis=1)
    repeated = np.ones(len(ordered), bool)
    repeated[np.unique(ordered, axis=0, return_index=True)[1]] = False
    faults = {
        f"names a vertex outside 0 to {count - 1}": (ordered[:, 0] < 0) | (ordered[:, 2] >= count),
        "names a vertex twice": (np.diff(ordered, axis=1) == 0).any(axis=1),
        "repeats an earlier one": repeated,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"surface: triangle {triangles[rows.argmax()].tolist()} {fault}")


def _check_distinct(gaps: list[Gap], triangles: np.ndarray) -> None:
    seen: dict[frozenset[int], int] = {}
    opposite = edges_of(triangles).opposite.ravel()
    for number, gap in enumerate(gaps, 1):
        first = seen.setdefault(frozenset(opposite[gap.halves].tolist()), number)
        if first != number:
            raise InputError(
                f"feeds {first} and {number} are on the same gap; one point is enough for a gap "
                "that spans several edges"
            )


def _probe(
    rim: Int[np.ndarray, "edges 2"], rows: int, first: int, vertices: np.ndarray
) -> tuple[Int[np.ndarray, " tops"], Int[np.ndarray, "triangles 3"]]:
    """The rim's vertices, and a strip that hangs from them, with new vertices from `first` on."""
    tops = np.unique(rim)
    tops = tops[np.argsort(vertices[tops, np.ptp(vertices[tops], axis=0).argmax()])]
    numbers = np.vstack([tops, first + np.arange(rows * len(tops)).reshape(rows, -1)])
    return tops, grid_triangles(numbers)


def _pattern(parts: int) -> Int[np.ndarray, "children corners 3"]:
    """The corners of a split triangle's children, as barycentric coordinates times `parts`."""

    def nodes(total: int) -> np.ndarray:
        rows = [(i, j, total - i - j) for i in range(total + 1) for j in range(total + 1 - i)]
        return np.array(rows, int).reshape(-1, 1, 3)

    unit = np.eye(3, dtype=int)
    return np.concatenate([nodes(parts - 1) + unit, nodes(parts - 2) + 1 - unit])


def _subdivide(triangles: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parents [vertices, 3] of new vertices, their shares [vertices, 3], and new triangles."""
    counts = _pattern(parts)
    # A new vertex is known by its parents and their counts, whichever triangle it is seen from.
    keys = np.where(counts > 0, triangles[:, None, None, :] * (parts + 1) + counts, 0)
    keys, numbers = np.unique(np.sort(keys.reshape(-1, 3), axis=1), axis=0, return_inverse=True)
    return keys // (parts + 1), keys % (parts + 1) / parts, numbers.reshape(-1, 3)


def _subdivide_cut(cut: Cut, parts: int) -> Cut:
    counts = _pattern(parts)
    cells = cut.cells[:, None] * len(counts) + np.arange(len(counts))
    levels = (cut.levels[:, None, None, :] * counts).sum(axis=-1) / parts
    return cut._replace(cells=cells.ravel(), levels=levels.reshape(-1, 3))
