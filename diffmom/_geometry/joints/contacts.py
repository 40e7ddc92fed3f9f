"""Where the metal of some arrays touches, and whether it can be joined there."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.array import Array, placed
from diffmom._geometry.distances import bounding_spheres, cell_distance, meeting_spheres
from diffmom._geometry.element import Resolution
from diffmom._geometry.feeds import format_point
from diffmom._geometry.gaps import edges_of
from diffmom._geometry.joints.conforming import Detail, finest_size
from diffmom._geometry.joints.facets import Facets
from diffmom._geometry.joints.feet import Feet, find_feet
from diffmom._geometry.joints.seams import POINT_CONTACT, find_seams, warn_of_near_miss
from diffmom._geometry.mesh import Mesh
from diffmom._support.errors import InputError

_BESIDE_FOOT = 8  # radii; a slanting wire is within its radius of the sheet for some way
_APART = "move them apart, or make metal that is meant to be joined one element"


class Contacts:
    """Every copy of some concrete arrays, with its cells and vertices numbered in turn.

    Wires, and the strips that stand for wires, are thin. Other triangles make up sheets.
    `name` gives a copy's name for messages, from its array's number and its own in that array.
    """

    def __init__(
        self,
        arrays: Sequence[Array],
        meshes: Sequence[Mesh],
        resolution: Resolution,
        name: Callable[[int, int], str],
    ) -> None:
        self.arrays, self.meshes, self._name, self._resolution = arrays, meshes, name, resolution
        rows, vertex = [], 0
        for number, (array, mesh) in enumerate(zip(arrays, meshes, strict=True)):
            copy, cell = np.indices((len(array.positions), len(mesh.corners))).reshape(2, -1)
            in_gap = np.isin(cell, [half // 3 for gap in mesh.gaps for half in gap.halves])
            corners = mesh.corners[cell] + (vertex + copy * len(mesh.vertices))[:, None]
            extent = np.full(len(cell), np.ptp(mesh.vertices, axis=0).max())
            rows.append((corners, mesh.cell_radii[cell], in_gap, extent, 0 * cell + number, copy))
            vertex += len(array.positions) * len(mesh.vertices)
        self.cells, self.radii, in_gap, extents, self.owners, self.copies = map(
            np.concatenate, zip(*rows, strict=True)
        )
        pairs = zip(arrays, meshes, strict=True)
        self.vertices = np.concatenate([placed(a, m.vertices).reshape(-1, 3) for a, m in pairs])
        self.is_segment = self.cells[:, 1] == self.cells[:, 2]
        self.sheets, self.thin = np.flatnonzero(self.radii == 0), np.flatnonzero(self.radii > 0)
        self._finest = finest_size(extents, resolution)
        self.facets = Facets(self.vertices, self.cells[self.sheets], in_gap[self.sheets])

        self.seams, touches = find_seams(self.facets)
        pairs = self.sheets[np.concatenate([self.seams.cells, touches.cells])]
        places = np.concatenate([self.seams.ends.mean(axis=1), touches.points])
        for row in np.flatnonzero(self._are_siblings(*pairs.T)):
            self._refuse(pairs[row], places[row], f"; {_APART}")
        for pair, place in zip(self.sheets[touches.cells], touches.points, strict=True):
            self._refuse(pair, place, POINT_CONTACT)
        warn_of_near_miss(self.facets, self.seams)
        self.feet, standing, loose = self._find_feet()
        self._require_clear(standing, loose)
        #: The arrays that have a joint.
        self.joined = np.unique(
            self.owners[[*pairs.ravel(), *standing, *self.sheets[self.feet.cells]]]
        )

    def _are_siblings(self, first: np.ndarray, second: np.ndarray | int) -> np.ndarray:
        is_alike = self.owners[first] == self.owners[second]
        return is_alike & (self.copies[first] != self.copies[second])

    def _refuse(self, cells: Sequence[int], place: np.ndarray, reason: str) -> NoReturn:
        first, second = sorted((int(self.owners[n]), int(self.copies[n])) for n in cells)
        names = f"{self._name(*first)} and {self._name(*second)}"
        who = f"parts of {self._name(*first)}" if first == second else names
        raise InputError(f"{who} overlap or touch near {format_point(place)}{reason}")

    def _find_feet(self) -> tuple[Feet, Int[np.ndarray, " feet"], Float[np.ndarray, "ends 3"]]:
        """The feet, a thin cell at each, and the places of the other ends."""
        wires, strips = (
            self.thin[self.is_segment[self.thin]],
            self.thin[~self.is_segment[self.thin]],
        )
        nodes, first, counts = np.unique(
            self.cells[wires, :2], return_index=True, return_counts=True
        )
        rows = [(np.stack([nodes, nodes], axis=1), wires[first // 2], counts == 1)]
        if len(strips):
            ends, opposite, sheets = edges_of(self.cells[strips])
            # A triangle at the end of a strip has two sides on the rim, and one is its width.
            rim = sheets[opposite] == 1
            lengths = np.linalg.norm(np.diff(self.vertices[ends], axis=1)[:, 0], axis=1)[opposite]
            is_width = np.isclose(lengths, 4 * self.radii[strips, None], rtol=1e-6, atol=0)
            cell, corner = np.nonzero(rim & is_width & (rim.sum(axis=1, keepdims=True) == 2))
            rows.append((ends[opposite[cell, corner]], strips[cell], np.ones(len(cell), bool)))
        sides, cells, is_end = map(np.concatenate, zip(*rows, strict=True))
        radii = self.radii[cells]
        widths = np.maximum(4 * radii, self._finest[cells] / 4 / self._resolution.refinement)
        feet, found = find_feet(self.facets, sides, is_end * radii / 2, widths)
        is_end[found] = False
        return feet, cells[found], self.vertices[sides[is_end]].mean(axis=1)

    def _require_clear(
        self, standing: Int[np.ndarray, " feet"], loose: Float[np.ndarray, "ends 3"]
    ) -> None:
        """Refuse thin metal that touches anything but at a foot."""
        if not len(self.thin):
            return
        corners = self.vertices[self.cells]
        centres, sizes = bounding_spheres(corners)
        sizes = sizes + self.radii
        thin, other = meeting_spheres(centres[self.thin], sizes[self.thin], centres, sizes)
        thin = self.thin[thin]
        is_own = (self.owners[thin] == self.owners[other]) & ~self._are_siblings(thin, other)
        thin, other = (each[~is_own | (self.radii[other] == 0)] for each in (thin, other))
        touch = cell_distance(corners[thin], corners[other]) <= self.radii[thin] + self.radii[other]
        places = self.vertices[self.feet.sides].mean(axis=1)
        for pair in zip(thin[touch], other[touch], strict=True):
            cell, is_sheet = pair[0], self.radii[pair[1]] == 0
            place = _nearest_point(*corners[list(pair)])
            if not is_sheet or self._are_siblings(*pair):
                self._refuse(pair, place, f"; {_APART}")
            own = (self.owners[standing] == self.owners[cell]) & ~self._are_siblings(standing, cell)
            reach = np.linalg.norm(places[own, None] - corners[cell], axis=-1).min(initial=np.inf)
            middle = np.repeat(centres[cell][None, None], 3, axis=1)
            lies = cell_distance(middle, corners[[pair[1]]])[0] <= self.facets.tolerance
            if lies or reach > _BESIDE_FOOT * self.radii[cell]:
                if not lies:
                    self._refuse_near_miss(pair, thin[touch], loose)
                self._refuse(
                    pair,
                    place,
                    "; a wire or strip joins a surface only at its end, or at a point of its path, "
                    "and cannot lie along it: end it there, or move it clear",
                )

    def _refuse_near_miss(
        self,
        pair: Sequence[int],
        touching: Int[np.ndarray, " n"],
        ends: Float[np.ndarray, "ends 3"],
    ) -> None:
        """Refuse a wire or strip that touches a sheet only by an end that is not quite on it."""
        cell, sheet = pair
        own = (self.owners[touching] == self.owners[cell]) & ~self._are_siblings(touching, cell)
        reach = np.linalg.norm(
            ends[:, None, None] - self.vertices[self.cells[touching[own]]], axis=-1
        )
        for end in ends[reach.min(axis=2).max(axis=1) <= _BESIDE_FOOT * self.radii[cell]]:
            corners = self.facets.corners
            gap = cell_distance(np.broadcast_to(end, corners.shape), corners).min()
            first, second = (self._name(self.owners[n], self.copies[n]) for n in (cell, sheet))
            if gap <= self.radii[cell]:
                raise InputError(
                    f"the end of {first} at {format_point(end)} is {gap:.2g} m from {second}: too "
                    "far to be joined, yet within its radius; put it on that surface, or move it "
                    "clear"
                )

    def detail(self) -> Detail:
        """Sheets are meshed finely under thin metal that is joined to them."""
        vertices, first = np.unique(self.cells[self.thin], return_index=True)
        sizes = self._finest[self.thin[first // 3]]
        return Detail(self.vertices[vertices], sizes, np.full(len(sizes), -1))


def _nearest_point(
    cell: Float[np.ndarray, "3 3"], other: Float[np.ndarray, "3 3"]
) -> Float[np.ndarray, " 3"]:
    """About where one cell's sides come nearest to another cell."""
    shares = np.linspace(0, 1, 33)[:, None, None]
    points = (cell + shares * (np.roll(cell, 1, axis=0) - cell)).reshape(-1, 1, 3)
    shape = (len(points), 3, 3)
    distances = cell_distance(np.broadcast_to(points, shape), np.broadcast_to(other, shape))
    return points[distances.argmin(), 0]
