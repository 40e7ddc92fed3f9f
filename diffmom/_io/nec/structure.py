"""The segments of a finished geometry, joined as NEC joins them."""

from typing import NamedTuple

import numpy as np

from diffmom._geometry.distances import bounding_spheres, cell_distance, meeting_spheres
from diffmom._geometry.wire_joins import JOINING_DISTANCE, first_twins, loose_ends, merged, weld
from diffmom._io.nec.cards import Reader
from diffmom._io.nec.expressions import replay
from diffmom._io.nec.geometry import DeckGeometry
from diffmom._io.nec.shapes import Step, build
from diffmom._support.errors import InputError

_SHORTEST, _LONGEST = 1e-12, 1e9  # metres


class Topology(NamedTuple):
    """The part of a structure that does not change with the variables."""

    steps: tuple[Step, ...]
    joins: tuple[int, ...]  # the point at each end of each segment
    grounded: tuple[int, ...]  # points that are held at z = 0
    patches: tuple[Step, ...] = ()  # the steps that make their corners
    patch_counts: tuple[tuple[int, int], ...] = ()

    def continued(self, segment: int, side: int) -> int | None:
        """The segment that alone runs on in the same sense from side 0 or 1 of another."""
        point = self.joins[2 * segment + side]
        if self.joins.count(point) != 2 or point in self.grounded:
            return None
        first = self.joins.index(point)
        other = first + self.joins.index(point, first + 1) - (2 * segment + side)
        return other // 2 if other % 2 != side else None


class Structure:
    """A geometry at the variables' present values. `flag` is the first field of its GE card."""

    def __init__(self, reader: Reader, geometry: DeckGeometry, flag: int) -> None:
        self.geometry, self.flag = geometry, flag
        self.symmetry = geometry.symmetry.over_ground() if flag else geometry.symmetry
        steps, lines = geometry.steps(), geometry.lines
        patches = geometry.patches.steps()
        if not len(lines) and patches:
            raise InputError(
                f"{reader.name}: there are patches but no wires; for a bare surface, use a mesh, a "
                "box or a plate in a design file"
            )
        if not len(lines):
            raise InputError(f"{reader.name}: there are no wires; a deck begins with GW cards")

        def refuse(faulty: np.ndarray, message: str) -> None:
            if faulty.any():
                raise InputError(reader.at(lines[faulty.argmax()], message))

        with np.errstate(all="ignore"):
            symbols = reader.symbols
            evaluate = replay(symbols.tape, symbols.independent)
            ends, self.radii = build(steps, evaluate)
            self.corners = build(patches, evaluate).ends.reshape(-1, 4, 3)
        too_far = ~(np.abs(ends) < _LONGEST).all(axis=(1, 2)) | ~(self.radii < _LONGEST)
        refuse(too_far, f"the wire reaches beyond the limit of {_LONGEST:g} m; check its fields")
        refuse(~(self.radii > _SHORTEST), "the wire's radius must be above zero")
        self.lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        refuse(self.lengths < _SHORTEST, "the wire has segments of no length; check its ends")

        reach = JOINING_DISTANCE * self.lengths
        joins = weld(ends.reshape(-1, 3), reach.repeat(2))
        self.pieces = joins.reshape(-1, 2)
        self.points = merged(ends.reshape(-1, 3), joins)
        refuse(
            self.pieces[:, 0] == self.pieces[:, 1],
            "both ends of a segment join one point, as it is under a thousandth as long as its "
            "neighbour; give the neighbour more segments",
        )
        self._twins = first_twins(self.pieces)
        self.has_twin = np.bincount(self._twins)[self._twins] > 1
        is_first = self._twins == np.arange(len(lines))
        self.degree = np.bincount(self.pieces[is_first].ravel())

        # Only GE 1 draws a wire down to the ground; otherwise its metal must reach it.
        contact = reach if flag > 0 else np.minimum(reach, self.radii)
        on_plane = ends[..., 2] <= contact[:, None]
        #: Segments that could not stand over a ground, and those that would touch it.
        self.buried = (ends[..., 2] < -reach[:, None]).any(axis=1) | on_plane.all(axis=1)
        self.touching = on_plane.any(axis=1)
        grounded = np.unique(self.pieces[on_plane]) if not self.buried.any() else np.zeros(0, int)
        self.topology = Topology(
            steps,
            tuple(joins.tolist()),
            tuple(grounded.tolist()),
            patches,
            tuple(geometry.patches.counts),
        )
        self._review_patches(reader)
        self._review(reader, is_first)

    def on_patches(self) -> np.ndarray:
        """The points that lie on a patch."""
        triangles = self.corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
        reach = np.full(len(self.points), self.radii.max())
        point, cell = meeting_spheres(self.points, reach, *bounding_spheres(triangles))
        distances = cell_distance(self.points[point, None].repeat(3, axis=1), triangles[cell])
        return point[distances <= reach[point]]

    def _review_patches(self, reader: Reader) -> None:
        corners = np.where(np.abs(self.corners) < _LONGEST, self.corners, np.nan)
        sides = np.roll(corners, -1, axis=1) - corners
        normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        turns = (np.cross(sides, np.roll(sides, -1, axis=1)) * normal[:, None]).sum(axis=2)
        least = 1e-12 * (sides**2).sum(axis=(1, 2)) ** 2
        is_sound = ((normal**2).sum(axis=1) > least) & (turns.min(axis=1, initial=0) >= -least)
        for patch in np.flatnonzero(~is_sound)[:1]:
            message = "the patch has no area, or is not convex; give its corners in order round it"
            raise InputError(reader.at(self.geometry.patches.lines[patch], message))

    def _review(self, reader: Reader, is_first: np.ndarray) -> None:
        lines = self.geometry.lines
        for segment in np.flatnonzero(~is_first)[:1]:
            other = reader.origin(lines[self._twins[segment]])
            reader.warn(
                lines[segment],
                f"the wire repeats segments that line {other} gave; each is used once",
            )
        kept = lines[is_first]
        loose = loose_ends(self.points, self.pieces[is_first], self.radii[is_first])
        for piece, host in loose[:1]:
            other = reader.origin(kept[host])
            reader.warn(
                kept[piece],
                f"an end of the wire lies inside that of line {other}, but at no end of a "
                "segment, so they are not joined, as in NEC; make the ends meet to join them",
            )
        for segment in np.flatnonzero(self.lengths < self.radii)[:1]:
            reader.warn(
                lines[segment],
                "the wire's segments are shorter than its radius, where thin-wire results are "
                "doubtful; use fewer segments, and check the units",
            )
