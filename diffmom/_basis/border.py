"""Where the metal of a cell goes on in its neighbours.

Each side that meets one of another cell gets a function of one half, which carries current out of
the metal. Kirchhoff's law at each such junction, with the phase of each cell, then ties them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._basis.rwg import Basis, sides_of
from diffmom._geometry.array import Array, placed
from diffmom._geometry.distances import meeting_spheres
from diffmom._geometry.infinite import steps_within
from diffmom._geometry.mesh import Mesh
from diffmom._support.products import matmul
from diffmom._support.trigonometry import phasor
from diffmom._support.types import Tensor

#: Sides meet if they are within this share of the size of the metal.
MEETING = 1e-5


class Border(NamedTuple):
    """The sides that carry current out. Halves and corners are numbered through all copies."""

    halves: Int[Tensor, " sides"]
    junctions: Float[Tensor, "junctions sides"]  # rows of unit length
    steps: Float[Tensor, "sides 2"]  # from the first side of its junction to each
    ends: Int[Tensor, "2 sides 2"]  # the corners of each, and those of that first side
    is_joined: Bool[Tensor, "cells 3"]  # by corner

    def laws(self, basis: Basis, phases: Float[Tensor, " 2"]) -> Complex[Tensor, "junctions n"]:
        """Orthonormal rows C, with C x = 0, if each lattice vector delays by these radians."""
        owns = (basis.halves[:, 0] == self.halves[:, None]) & (basis.signs[:, 1] == 0)
        rows = self.junctions * phasor((self.steps * phases).sum(axis=1))
        return matmul(rows, (owns & (basis.signs[:, 0] != 0)).astype(rows.dtype))


def find_border(
    arrays: Sequence[Array],
    meshes: Sequence[Mesh],
    grounded: Sequence[np.ndarray],
    vectors: Float[np.ndarray, "2 2"],
) -> tuple[Border | None, list[np.ndarray]]:
    """With it come the halves of each array's element that need a function of their own."""
    tables, vertices, corners, cell, vertex = [], [], [], 0, 0
    for number, (array, mesh) in enumerate(zip(arrays, meshes, strict=True)):
        free = [(s, h) for s, h in sides_of(mesh).items() if not grounded[number][list(s)].all()]
        own = np.array([(number, h[0], h[0], side[0], side[-1]) for side, h in free])
        for points in placed(array, mesh.vertices):
            tables.append(own + [0, 0, 3 * cell, vertex, vertex])
            vertices.append(points)
            corners.append(mesh.corners + vertex)
            cell, vertex = cell + len(mesh.corners), vertex + len(points)
    table, numbers = np.concatenate(tables), np.concatenate(corners)
    (owners, own_halves, halves), ends = table[:, :3].T, table[:, 3:]
    first, steps, partners = _first_sides(np.concatenate(vertices), ends, vectors)

    meets = np.bincount(first, minlength=len(first))[first] > 1
    outlets = [np.unique(own_halves[meets & (owners == n)]) for n in range(len(arrays))]
    if not meets.any():
        return None, outlets
    # Copies share their functions. Where one meets nothing, it is a junction by itself.
    kept = np.any([(owners == n) & np.isin(own_halves, o) for n, o in enumerate(outlets)], axis=0)
    junctions = (np.unique(first[kept])[:, None] == first[kept]).astype(float)
    corner_of = np.zeros(vertex, int)
    corner_of[numbers.ravel()] = np.arange(numbers.size)
    border = Border(
        halves[kept],
        junctions / np.sqrt(junctions.sum(axis=1, keepdims=True)),
        steps[kept],
        corner_of[np.stack([ends[kept], partners[kept]])],
        np.isin(numbers, ends[meets]),
    )
    return border, outlets


def _first_sides(
    vertices: Float[np.ndarray, "vertices 3"], ends: Int[np.ndarray, "sides 2"], vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each side: the first that it meets or is, the steps from that, and that one's ends."""
    points, size = vertices[ends], np.ptp(vertices[ends.ravel()], axis=0)
    middles, radii = points.mean(axis=1), np.full(len(ends), MEETING * size.max())
    first, steps, partners = np.arange(len(ends)), np.zeros(ends.shape), ends.copy()
    for step in steps_within(vectors, size[:2], radii[0])[1:]:
        shift = np.append(step @ vectors, 0)
        sides, others = meeting_spheres(middles, radii, middles + shift, radii)
        for order in [0, 1], [1, 0]:
            misfit = abs(points[sides] - points[others][:, order] - shift).max(axis=(1, 2))
            found = (misfit <= radii[0]) & (others < first[sides])
            side, other = sides[found], others[found]
            first[side], steps[side], partners[side] = other, step, ends[other][:, order]
    return first, steps, partners
