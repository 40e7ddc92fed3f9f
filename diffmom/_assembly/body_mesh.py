"""Fitting the meshes of dielectric bodies and of metal to each other. NumPy, on concrete values.

The two need not conform. A body's boundary is only refined where the field on it varies fast.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._assembly.validation import CONTACT
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._geometry.array import Array, placed, turned
from diffmom._geometry.dielectric import CELLS_PER_WAVELENGTH, Boundary, Dielectric
from diffmom._geometry.distances import (
    bounding_spheres,
    cell_distance,
    longest_sides,
    meeting_spheres,
)
from diffmom._geometry.element import Resolution
from diffmom._geometry.feeds import format_point
from diffmom._geometry.mesh import Mesh
from diffmom._geometry.polyhedra import Triangles, bisected, winding_numbers
from diffmom._support.errors import InputError

_Points = Float[np.ndarray, "n 3"]
#: Metal lies on a face if it is within this share of the body's `detail` from it.
FLUSH = 0.1
_SLOPE = 1.53  # a triangle's longest side over its distance from an edge of the metal
_UNDER_METAL = 3.4  # the longest side of a triangle that has metal near, in `detail`s
_NARROWEST = 1 / 4  # gap between metal and a face that is resolved, in `detail`s
_MOST_TRIANGLES = 20_000


def is_body(array: Array) -> bool:
    return isinstance(array.element, Dielectric)


def _name(arrays: Sequence[Array], number: int, copy: int = 0) -> str:
    """A body by its shape and its number among the dielectrics, from 1."""
    array = arrays[number]
    assert isinstance(array.element, Dielectric)
    name = f"dielectric {sum(map(is_body, arrays[: number + 1]))} ({array.element.shape})"
    return f"copy {copy + 1} of {name}" if len(array.positions) > 1 else name


def require_ground(ground: Environment) -> None:
    """Refuse a ground whose kernel is more than one image."""
    if not isinstance(ground.under_currents(), FreeSpace | PerfectGround):
        raise InputError(
            f"finite dielectrics cannot be combined with {type(ground).__name__}; they stand in "
            "free space or over a perfect ground"
        )


def detail(body: Dielectric, resolution: Resolution) -> float:
    """The length over which bound charge varies beside metal: on a board, its thickness."""
    sides, wavelength = 2 * body._box()[1], resolution.wavelength / body._index()
    scale = min(wavelength, 2 * sides.max())
    return float(np.clip(sides.min(), scale / 80, scale / 24) / resolution.refinement)


def _in_frame(array: Array, points: _Points) -> Float[np.ndarray, "copies n 3"]:
    """Points as each copy of an element sees them."""
    return (points - array.positions[:, None]) @ turned(array, np.eye(3)).swapaxes(1, 2)


def _in_box(array: Array, points: _Points, margin: float) -> Float[np.ndarray, "copies n"]:
    assert isinstance(array.element, Dielectric)
    centre, half = array.element._box()
    return (abs(_in_frame(array, points) - centre) <= half + margin).all(axis=-1)


def resolutions(
    arrays: Sequence[Array], divisions: Sequence[Any], resolution: Resolution
) -> list[Resolution]:
    """For each array: waves on metal are shorter by the mean permittivity that it touches."""
    found = []
    for array, division in zip(arrays, divisions, strict=True):
        mesh = array.element.mesh(division)
        corners = mesh.vertices[mesh.corners]
        points = placed(array, corners.mean(axis=1)).reshape(-1, 3)
        permittivity = np.ones(len(points))
        for other in arrays:
            if isinstance(body := other.element, Dielectric) and not is_body(array):
                touches = _in_box(other, points, body._box()[1].min() / 8).any(axis=0)
                permittivity = np.maximum(permittivity, touches * body._index() ** 2)
        sizes = np.tile(longest_sides(corners), len(array.positions))
        index = float(np.average(permittivity, weights=sizes)) ** 0.5
        found.append(resolution._replace(wavelength=resolution.wavelength / index))
    return found


def _along(ends: Float[np.ndarray, "lines 2 3"], step: float) -> _Points:
    """Points on lines, `step` apart at most."""
    counts = np.ceil(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / step).astype(int)
    line = np.repeat(np.arange(len(ends)), counts)
    shares = (np.arange(len(line)) + 0.5 - (np.cumsum(counts) - counts)[line]) / counts[line]
    return ends[line, 0] + shares[:, None] * (ends[line, 1] - ends[line, 0])


def _edges(mesh: Mesh) -> Float[np.ndarray, "lines 2 3"]:
    """Where charge crowds: on wires, and on the rims and creases of sheets."""
    corners = mesh.vertices[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.repeat(normals / np.linalg.norm(normals, axis=1, keepdims=True), 3, axis=0)
    sides = np.sort(mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    ends, first, edge, uses = np.unique(sides, True, True, True, axis=0)
    bends = abs((normals * normals[first[edge.ravel()]]).sum(axis=1)) < 0.8
    sharp = (uses != 2) | (np.bincount(edge.ravel(), bends, len(ends)) > 0)
    return mesh.vertices[np.concatenate([ends[sharp], mesh.segments])]


def _gaps(points: _Points, corners: Triangles, most: float) -> Float[np.ndarray, " n"]:
    """From each point to the surface, up to `most`."""
    gaps = np.full(len(points), most)
    i, j = meeting_spheres(points, gaps, *bounding_spheres(corners))
    np.minimum.at(gaps, i, cell_distance(np.repeat(points[i, None], 3, axis=1), corners[j]))
    return gaps


def _fitted(
    arrays: Sequence[Array],
    meshes: Sequence[Mesh],
    number: int,
    boundary: Boundary,
    resolution: Resolution,
    ground: Environment,
) -> tuple[Boundary, list[str]]:
    """The boundary of a body among the other arrays, without what lies on the ground; warnings."""
    from scipy.spatial import KDTree

    array, body = arrays[number], arrays[number].element
    assert isinstance(body, Dielectric)
    name = _name(arrays, number)
    (centre, half), corners, finest = body._box(), boundary.corners, detail(body, resolution)
    wavelength = min(resolution.wavelength / body._index(), 4 * half.max())
    coarsest = 1.6 * wavelength / CELLS_PER_WAVELENGTH / resolution.refinement
    if ground.has_ground:
        heights = placed(array, centre + half * corners)[0, ..., 2]
        if heights.min() < -(tolerance := CONTACT * 2 * half.max()):
            raise InputError(
                f"{name} reaches below the ground, to z = {heights.min():.6g} m; its position is "
                "that of its centre, so raise it"
                + (', or use a "hemisphere"' if body.shape == "sphere" else "")
            )
        lies = heights.max(axis=1) <= tolerance
        base = bisected(corners[lies], half, lambda t: longest_sides(half * t) > coarsest)
        boundary, corners = boundary._replace(base=base), corners[~lies]

    def nearby(other: Array, points: _Points) -> _Points:
        points = placed(other, points).reshape(-1, 3)
        return _in_frame(array, points)[_in_box(array, points, coarsest)]

    # A fourth coordinate keeps a point from asking for cells finer than its own scale.
    marks, unresolved = [np.zeros((0, 4))], 0.0
    if body.shape == "mesh":  # the other shapes come graded toward their edges
        points = _along(_edges(Mesh(body.scale * body.vertices, body.triangles)), finest / 2)
        marks.append(np.insert(points, 3, finest, axis=1))
    for other, mesh in zip(arrays, meshes, strict=True):
        cells = mesh.vertices[mesh.corners]
        if other is array:
            continue
        if is_body(other):
            scale = np.median(longest_sides(cells)) / _SLOPE
            marks.append(np.insert(nearby(other, cells.mean(axis=1)), 3, scale, axis=1))
            continue
        points = nearby(other, _along(_edges(mesh), finest / 2))
        gaps = _gaps(points, centre + half * corners, finest) / finest
        marks.append(np.c_[points, finest * np.where(gaps < FLUSH, 1, _NARROWEST)])
        unresolved += np.count_nonzero((gaps > FLUSH / 20) & (gaps < _NARROWEST)) / max(
            len(gaps), 1
        )
        sides = np.stack([cells, np.roll(cells, 1, axis=1)], axis=2).reshape(-1, 2, 3)
        points = nearby(other, _along(sides, 2 * finest))
        marks.append(np.insert(points, 3, finest * _UNDER_METAL / _SLOPE, axis=1))
    tree = KDTree(np.concatenate(marks))

    def is_large(triangles: Triangles) -> np.ndarray:
        if len(triangles) > _MOST_TRIANGLES:
            raise InputError(
                f"{name} needs more than {_MOST_TRIANGLES:,} triangles; check its units and the "
                "frequency, or lower the refinement"
            )
        cells = centre + half * triangles
        distances = tree.query(np.insert(cells.mean(axis=1), 3, 0, axis=1))[0]
        return longest_sides(cells) > np.minimum(_SLOPE * distances, coarsest)

    warnings = []
    if unresolved > 0.2:
        warnings.append(
            f"metal runs within {finest * _NARROWEST:.2g} m of a face of {name} without lying on "
            "it, and so thin a gap is not resolved; put it on the face, or refine the mesh"
        )
    if half.min() * 2 < finest * resolution.refinement / 1.5 and not all(map(is_body, arrays)):
        warnings.append(
            f"{name} is thinner than its mesh resolves, which matters between metal on both its "
            "faces; check with `diffmom converge`"
        )
    return boundary._replace(corners=bisected(corners, half, is_large)), warnings


def _require_disjoint(arrays: Sequence[Array], meshes: Sequence[Mesh]) -> None:
    """Refuse bodies that overlap. `meshes` are closed."""
    bodies: list[tuple[Any, ...]] = []
    for number, (array, mesh) in enumerate(zip(arrays, meshes, strict=True)):
        if isinstance(array.element, Dielectric):
            corners = mesh.vertices[mesh.triangles]
            inward = np.cross(corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0])
            inward *= 0.02 * array.element._box()[1].min() / np.linalg.norm(inward, axis=1)[:, None]
            inner = placed(array, corners.mean(axis=1) + inward)
            names = (_name(arrays, number, copy) for copy in range(len(inner)))
            bodies += zip(names, inner, placed(array, corners), strict=True)
    for (name, points, _), (other, _, corners) in permutations(bodies, 2):
        boxed = (points > corners.min(axis=(0, 1))) & (points < corners.max(axis=(0, 1)))
        points = points[boxed.all(axis=1)]
        if len(inside := points[winding_numbers(points, corners) > 0.75]):
            place = inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()]
            raise InputError(
                f"{name} and {other} overlap near {format_point(place)}; dielectrics may touch, "
                "but one that holds another needs a hollow mesh"
            )


def fit(
    arrays: Sequence[Array],
    divisions: Sequence[Any],
    meshes: Sequence[Mesh],
    resolution: Resolution,
    ground: Environment,
) -> tuple[list[Any], tuple[Mesh, ...], list[str]]:
    """The divisions and meshes, with each body's fitted to what is round it; and warnings."""
    _require_disjoint(arrays, meshes)
    divisions, fitted, warnings = list(divisions), list(meshes), []
    for n, array in enumerate(arrays):
        if is_body(array):
            divisions[n], found = _fitted(arrays, meshes, n, divisions[n], resolution, ground)
            fitted[n] = array.element.mesh(divisions[n])
            warnings += found
    return divisions, tuple(fitted), warnings
