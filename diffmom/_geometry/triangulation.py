"""Triangles for a flat region, and how they follow its corners. It runs once, in NumPy.

Nodes are spaced along the sides, in thin rows beside the rim, and on a square lattice that is
bisected where cells must be small. Qhull and GEOS join them by a constrained Delaunay rule.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.gaps import edges_of
from diffmom._support.errors import InputError

Points = Float[np.ndarray, "points 2"]
_Sizes = Callable[[Points], Float[np.ndarray, " points"]]

TOLERANCE = 1e-6  # of the region's extent: a point this near to a side lies on it
_GROWTH = 0.8  # in size, per unit of distance
_LONGEST = 1.5  # an edge may be this many times the size
_ROWS = (0.05, 0.3)  # depths of the rows of nodes beside the rim, over the size
_NARROW_ROW = 0.12  # the depth of the one row in a narrow strip, over its width
_MAX_NODES = 30_000


class Triangulation(NamedTuple):
    """The given points are the first vertices. Triangles run anticlockwise."""

    vertices: Float[np.ndarray, "vertices 2"]
    triangles: Int[np.ndarray, "triangles 3"]
    pieces: Int[np.ndarray, "pieces 2"]  # the sides and lines, split at the points on them
    nodes: tuple[Int[np.ndarray, " n"], ...]  # the vertices along each piece, its ends included
    given: int  # how many points were given

    def weights(self) -> Float[np.ndarray, "vertices points"]:
        """W, so that W @ points are the vertices, for the given points and for moved ones.

        Pieces stay straight. Other vertices take the affine motion that fits the rim best, and the
        rest of it by springs that are stiffer the shorter they are, so small cells keep their form.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        vertices, (ends, _, sheets) = self.vertices, edges_of(self.triangles)
        weights = np.eye(len(vertices), self.given)
        for (start, stop), nodes in zip(self.pieces, self.nodes, strict=True):
            along = np.linalg.norm(vertices[nodes] - vertices[start], axis=1)
            weights[nodes, start], weights[nodes, stop] = 1 - along / along[-1], along / along[-1]
        free = ~weights.any(axis=1)
        if not free.any():
            return weights
        rim = np.unique(ends[sheets == 1])
        frame = np.c_[(vertices - vertices.mean(axis=0)) / np.ptp(vertices), np.ones(len(vertices))]
        affine = frame @ (np.linalg.pinv(frame[rim]) @ weights[rim])
        stiffness = 1 / np.sum((frame[ends[:, 0]] - frame[ends[:, 1]]) ** 2, axis=1)
        springs = sparse.coo_array((stiffness, ends.T), shape=(len(vertices),) * 2)
        matrix = sparse.csgraph.laplacian(springs + springs.T).tocsr()[free]
        pull = -(matrix[:, ~free] @ (weights - affine)[~free])
        weights[free] = affine[free] + splu(matrix[:, free].tocsc()).solve(pull)
        return weights


def region_of(points: Points, loops: Sequence[Any]) -> Any:
    """The Shapely geometry of what lies inside an odd number of the loops."""
    import shapely

    parts = [shapely.make_valid(shapely.Polygon(points[np.asarray(loop)])) for loop in loops]
    return reduce(shapely.symmetric_difference, parts)


def triangulate(
    points: Points,
    loops: Sequence[Any],
    size: float,
    *,
    lines: Any = (),
    sizes: Any = np.inf,
    graded_rim: bool = False,
    refinement: float = 1.0,
    repeats: Any = (),
) -> Triangulation:
    """Mesh what lies inside an odd number of `loops`, so that a loop within another is a hole.

    points: distinct, and within the region. All become vertices, even those that nothing names.
    loops: the numbers of each loop's corners, either way round.
    size: the usual side of a cell. Those over 1.5 times this are halved where there is room.
    lines: [lines, 2] numbers of points, between which edges must run. They may lie on the rim.
        Lines and sides may meet or cross only at `points`.
    sizes: for each point, a smaller size that is wanted there. Cells grow away from it.
    graded_rim: adds rows of thin cells along the rim, where charge and current are singular.
    refinement: divides every size.
    repeats: [copies, 2] shifts of the region. Where it meets such a copy, their nodes match.
    """
    import shapely

    given = np.asarray(points, float)
    centre, extent = (given.min(axis=0) + given.max(axis=0)) / 2, np.ptp(given, axis=0).max()
    points, size = (given - centre) / extent, size / extent / refinement
    wanted = np.broadcast_to(sizes, len(points)) / extent / refinement
    region = region_of(points, loops)
    shapely.prepare(region)
    repeated = _repeated(points, region, np.reshape(repeats, (-1, 2)) / extent)
    wanted = np.tile(wanted, 1 + len(repeated) // len(points))
    small, wanted = np.concatenate([points, repeated])[wanted < size], wanted[wanted < size]

    def size_at(places: Points) -> np.ndarray:
        distances = np.linalg.norm(places[:, None] - small, axis=-1)
        return (wanted + _GROWTH / refinement * distances).min(axis=1, initial=size)

    if region.area <= TOLERANCE**2:
        raise InputError("the shape has no area")
    if max(region.area / size**2, region.length / size) > _MAX_NODES:
        raise InputError(
            f"a shape {extent:.3g} m across needs more than {_MAX_NODES:,} cells of "
            f"{size * extent:.3g} m; check its units"
        )
    sides = [np.stack([loop, np.roll(loop, -1)], axis=1) for loop in loops]
    pieces = _split(points, np.concatenate([*sides, np.reshape(lines, (-1, 2))]).astype(int))
    fixed, nodes = _along(points, pieces, size_at, repeated)
    edges = np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in nodes])
    rows = edges[:0]
    if graded_rim:
        fixed, rows = _with_rows(fixed, edges, region, size_at, refinement)
    vertices, triangles = filled(fixed, np.concatenate([edges, rows]), region, size, size_at)

    used = np.unique(triangles)
    meshed = {*map(tuple, edges_of(triangles).ends.tolist())}
    lost = [edge for edge in np.sort(edges).tolist() if tuple(edge) not in meshed]
    if missing := [*np.setdiff1d(np.arange(len(points)), used), *np.ravel(lost)]:
        x, y = vertices[missing[0]] * extent + centre
        raise InputError(
            f"the shape cannot be meshed near [{x:.6g}, {y:.6g}] m, where its lines cross, "
            "coincide or leave the metal"
        )
    vertices = np.concatenate([given, vertices[used[len(given) :]] * extent + centre])
    return Triangulation(vertices, np.searchsorted(used, triangles), pieces, nodes, len(given))


def doubled_areas(corners: Any) -> Any:
    """Of triangles [n, 3, 2], which may be traced. Negative for those that run clockwise."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _split(points: Points, segments: np.ndarray) -> Int[np.ndarray, "pieces 2"]:
    """Distinct pieces of the segments, with no point inside one."""
    import shapely

    tree = shapely.STRtree(shapely.points(points))
    pieces: list[tuple[int, int]] = []
    for ends in points[segments]:
        on = tree.query(shapely.LineString(ends), "dwithin", TOLERANCE)
        pieces += pairwise(on[np.argsort(points[on] @ (ends[1] - ends[0]))])
    return np.unique(np.sort(pieces, axis=1), axis=0)


def _repeated(points: Points, region: Any, shifts: Points) -> Points:
    """The points of every shifted copy; or none, if no copy meets the region."""
    import shapely
    from shapely.affinity import translate

    meets = any(shapely.dwithin(region, translate(region, *shift), TOLERANCE) for shift in shifts)
    return (shifts[:, None] + points).reshape(-1, 2) if meets else points[:0]


def _along(
    points: Points, pieces: np.ndarray, size_at: _Sizes, stops: Points
) -> tuple[Points, tuple[Any, ...]]:
    """The points with nodes along the pieces, and the numbers of those on each piece.

    Any of the `stops` that lies on a piece is one of its nodes.
    """
    places, nodes, count = [points], [], len(points)
    for first, last in pieces:
        start, span = points[first], points[last] - points[first]
        length = np.linalg.norm(span)
        along, across = ((stops - start) @ np.transpose([span, span[::-1] * [1, -1]]) / length).T
        cuts = np.sort(
            along[(abs(across) < TOLERANCE) & (along > 0) & (along < length - TOLERANCE)]
        )
        cuts = cuts[np.diff(cuts, prepend=0) > TOLERANCE] / length
        parts = [
            a + (b - a) * _spaced(start + a * span, (b - a) * span, size_at)
            for a, b in pairwise([0, *cuts, 1])
        ]
        shares = np.concatenate(parts)[1:]
        places.append(start + np.outer(shares, span))
        nodes.append(np.array([first, *range(count, count + len(shares)), last]))
        count += len(shares)
    return np.concatenate(places), tuple(nodes)


def _spaced(start: np.ndarray, span: np.ndarray, size_at: _Sizes) -> Float[np.ndarray, " cells"]:
    """Where each cell along a line begins, as a share of it."""
    # Samples crowd toward the ends, where the size changes fastest.
    shares = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2
    sizes = size_at(start + np.outer((shares[1:] + shares[:-1]) / 2, span))
    cells = np.cumsum([0, *(np.linalg.norm(span) * np.diff(shares) / sizes)])
    steps = np.linspace(0, cells[-1], int(np.ceil(max(cells[-1] - 0.123, 0.5))) + 1)[:-1]
    return np.interp(steps, cells, shares)


def _with_rows(
    nodes: Points, edges: np.ndarray, region: Any, size_at: _Sizes, refinement: float
) -> tuple[Points, Int[np.ndarray, "edges 2"]]:
    """The nodes, with rows of others at small depths behind the rim, and the edges along those."""
    import shapely

    walls = shapely.multilinestrings(nodes[edges])
    spans = nodes[edges[:, 1]] - nodes[edges[:, 0]]
    normals = spans @ [[0, 1], [-1, 0]] / np.linalg.norm(spans, axis=1, keepdims=True)
    middles = nodes[edges].mean(axis=1)
    left, right = (
        shapely.contains_xy(region, *(middles + side * 2 * TOLERANCE * normals).T).astype(int)
        for side in (1, -1)
    )
    inward = np.zeros_like(nodes)
    np.add.at(inward, edges, ((left - right)[:, None] * normals / 2)[:, None])
    # The mean of two normals is as long as the cosine of half the turn between them.
    cosines = np.linalg.norm(inward, axis=1)
    rim = (np.bincount(edges[left != right].ravel(), minlength=len(nodes)) == 2) & (cosines > 0.1)
    places, cosines, sizes = nodes[rim], cosines[rim], size_at(nodes[rim])
    mitres = inward[rim] / (cosines * np.maximum(cosines, 0.5))[:, None]

    def has_room(depths: np.ndarray) -> np.ndarray:
        """Whether nothing else is much nearer to a node at this depth than its own side is."""
        inner = shapely.points(places + depths[:, None] * mitres)
        clear = shapely.distance(walls, inner) > 0.9 * depths
        return clear & shapely.contains(region, inner)

    room = 0.45 * sizes  # half the width of the metal, if that is less
    is_wide = has_room(room)
    for _ in range(40):
        room = np.where(has_room(room), room, room / 1.2)
    first = np.minimum(2 * _NARROW_ROW * room / refinement, _ROWS[0] * sizes)
    rows = []
    for depths, wanted in (first, has_room(room)), (_ROWS[1] * sizes, is_wide):
        inner = (places + depths[:, None] * mitres)[wanted]
        kept = are_spaced(inner, depths[wanted] / 3)
        behind = np.full(len(rim), -1)
        behind[np.flatnonzero(rim)[wanted][kept]] = len(nodes) + np.arange(kept.sum())
        nodes = np.concatenate([nodes, inner[kept]])
        rows += [ends for ends in behind[edges[left != right]] if ends.min() >= 0]
    every = np.concatenate([np.reshape(rows, (-1, 2)).astype(int), edges])
    lines = shapely.linestrings(nodes[every])
    crossing = shapely.STRtree(lines).query(lines, "crosses")[0]
    is_short = shapely.length(lines) < _LONGEST * size_at(nodes[every].mean(axis=1))
    return nodes, every[np.setdiff1d(np.flatnonzero(is_short[: len(rows)]), crossing)]


def are_spaced(places: Points, distances: np.ndarray) -> np.ndarray:
    """Which places to keep, so that none is within its distance of an earlier one."""
    from scipy.spatial import KDTree

    kept = np.ones(len(places), bool)
    for number, near in enumerate(KDTree(places).query_ball_point(places, distances)):
        kept[number] = not any(kept[other] for other in near if other < number)
    return kept


def filled(
    fixed: Points, edges: np.ndarray, region: Any, size: float, size_at: _Sizes
) -> tuple[Points, Int[np.ndarray, "triangles 3"]]:
    """A mesh on the fixed nodes, a lattice, and the middles of edges that are still too long."""
    import shapely
    from scipy.spatial import KDTree

    walls = shapely.STRtree(shapely.linestrings(fixed[edges]))

    def admitted(nodes: Points, places: Points, share: float) -> Points:
        """Those that are in the region, and this share of a cell from every node."""
        places = places[shapely.contains_xy(region, *places.T)]
        least = share * size_at(places)
        apart = KDTree(nodes).query(places)[0] > least
        apart[walls.query(shapely.points(places), "dwithin", 0.7 * least)[0]] = False
        return places[apart][are_spaced(places[apart], least[apart])]

    halves = np.ceil(np.abs(fixed).max(axis=0) / size)
    axes = [size * np.arange(-half, half + 1) for half in halves]
    nodes, new = fixed, admitted(fixed, np.stack(np.meshgrid(*axes), -1).reshape(-1, 2), 0.513)
    while True:  # it ends, since only so many nodes can keep their distance
        nodes = np.concatenate([nodes, new])
        triangles = _constrained(nodes, edges, region)
        ends = nodes[edges_of(triangles).ends]
        middles = ends.mean(axis=1)
        excess = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / size_at(middles)
        order = np.argsort(-excess.round(6), kind="stable")[: np.count_nonzero(excess > _LONGEST)]
        if not len(new := admitted(nodes, middles[order], 0.247)):
            return nodes, triangles


def _delaunay_edges(nodes: Points) -> Int[np.ndarray, "edges 2"]:
    from scipy.spatial import Delaunay

    # A slight warp settles a rectangle's diagonal so that a symmetric shape has a symmetric mesh.
    # Far corners keep slivers from forming along straight sides.
    warped = nodes * (1 + 1e-5 * nodes[:, ::-1] ** 2)
    far = [[-3, -3], [3, -3], [3, 3], [-3, 3]]
    ends = edges_of(Delaunay(np.concatenate([warped, far])).simplices).ends
    return ends[ends[:, 1] < len(nodes)]


def _constrained(nodes: Points, edges: np.ndarray, region: Any) -> Int[np.ndarray, "triangles 3"]:
    """Delaunay's edges, less those that cross the given ones; the cavities are then filled."""
    import shapely
    from scipy.spatial import KDTree

    free = _delaunay_edges(nodes)
    tree = shapely.STRtree(shapely.linestrings(nodes[free]))
    crossing = tree.query(shapely.linestrings(nodes[edges]), "crosses")[1]
    kept = np.unique(np.concatenate([np.delete(free, crossing, axis=0), np.sort(edges)]), axis=0)
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(nodes[kept])))
    faces = faces[shapely.contains(region, shapely.point_on_surface(faces))]
    cells = shapely.get_parts(shapely.constrained_delaunay_triangles(faces))
    corners = shapely.get_coordinates(cells).reshape(-1, 4, 2)[:, :3]
    triangles = KDTree(nodes).query(corners)[1]
    return np.where(doubled_areas(corners)[:, None] > 0, triangles, triangles[:, ::-1])
