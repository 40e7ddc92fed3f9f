"""Putting one joined element in the place of the arrays whose metal touches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._assembly import validation
from diffmom._assembly.body_mesh import is_body, resolutions
from diffmom._geometry.approach import Placement
from diffmom._geometry.array import Array, first_copies
from diffmom._geometry.clearance import Neighbours, list_copies, near_boxes
from diffmom._geometry.element import Resolution
from diffmom._geometry.feeds import format_point
from diffmom._geometry.joints.contacts import Contacts
from diffmom._geometry.joints.joined import JoinedMetal, in_given_order
from diffmom._geometry.joints.morph import FOLDED
from diffmom._geometry.joints.planning import plan_joined
from diffmom._geometry.joints.seams import NEAR_MISS
from diffmom._geometry.mesh import Mesh
from diffmom._support.errors import InputError
from diffmom._support.graphs import components
from diffmom._support.hashing import Constant
from diffmom._support.pytree import Pytree, static


class Joining(Pytree):
    """The arrays numbered in `members` become one, in the place of the first. There may be none."""

    members: tuple[int, ...] = static(default=())
    centre: Float[np.ndarray, " 3"] | None = static(default=None)  # the joined element's origin
    divisions: tuple[Any, ...] = static(default=())
    plan: Constant = static(default=Constant(None))

    @classmethod
    def of(
        cls,
        arrays: Sequence[Array],
        divisions: Sequence[Any],
        meshes: Sequence[Mesh],
        resolution: Resolution,
    ) -> "Joining":
        """Find the joints of concrete arrays. Contacts that cannot be joined are refused."""
        members = _may_touch(arrays, meshes)
        if not members:
            return cls()
        if any(map(is_body, arrays)):
            resolution = min(resolutions(arrays, divisions, resolution)[n] for n in members)
        starts = first_copies(arrays)
        centre = arrays[members[0]].positions.mean(axis=0)

        def contacts_of(numbers: Sequence[int]) -> Contacts:
            return Contacts(
                [arrays[n] for n in numbers],
                [meshes[n] for n in numbers],
                resolution,
                lambda n, copy: validation.element_name(arrays, starts[numbers[n]] + copy),
            )

        contacts = contacts_of(members)
        joined = [members[n] for n in contacts.joined]
        if not joined:
            return cls()
        # Ports keep their order if every array that has some between these is taken in too.
        between = range(joined[0], joined[-1] + 1)
        joined = [n for n in between if n in joined or (arrays[n].driven and meshes[n].ports)]
        for n in joined:
            _require_plain_ports(arrays[n], meshes[n])
        cells = sum(len(arrays[n].positions) * len(meshes[n].corners) for n in joined)
        remedy = "metal that is joined is one matrix, so use fewer copies, or an infinite ground"
        validation.require_matrix(cells, "single", remedy)
        plan = plan_joined(contacts if joined == members else contacts_of(joined), resolution)
        for n in {*range(len(joined))} - {*plan.owners.tolist()}:
            name = validation.element_name(arrays, starts[joined[n]])
            raise InputError(f"{name} and other metal overlap or touch all over; remove one")
        return cls(tuple(joined), centre, tuple(divisions[n] for n in joined), Constant(plan))

    def replaced(self, items: Sequence[Any], joined: Any) -> tuple[Any, ...]:
        """One item for each array → one for each that is solved."""
        kept = [n for n in range(len(items)) if n not in self.members[1:]]
        return tuple(joined if n in self.members else items[n] for n in kept)

    def element(self, arrays: Sequence[Array]) -> JoinedMetal:
        own = (arrays[n].replace(positions=arrays[n].positions - self.centre) for n in self.members)
        return JoinedMetal(tuple(own), self.members, self.divisions, self.plan)

    def __call__(self, arrays: Sequence[Array]) -> tuple[Array, ...]:
        """The arrays that are solved. They may be traced."""
        if self.centre is None:
            return tuple(arrays)
        return self.replaced(arrays, Array(self.element(arrays), self.centre[None]))

    def meshed(
        self, arrays: Sequence[Array], divisions: Sequence[Any], meshes: Sequence[Mesh]
    ) -> tuple[Any, Any, Any]:
        """The arrays that are solved, with their divisions and meshes."""
        mesh = self.element(arrays).mesh(None) if self.members else None
        return self(arrays), self.replaced(divisions, None), self.replaced(meshes, mesh)

    def split(self, meshes: Sequence[Mesh]) -> tuple[Mesh, ...]:
        """The placed mesh of each array that is solved → the cells of each that was given."""
        parts = []
        for number in range(len(self.members)):
            mesh, is_own = meshes[self.members[0]], self.plan.value.owners == number
            flat, thin = np.split(is_own, [len(mesh.triangles)])
            used = np.unique(mesh.corners[is_own])
            triangles = np.searchsorted(used, mesh.triangles[flat])
            segments = np.searchsorted(used, mesh.segments[thin])
            parts.append(Mesh(mesh.vertices[used], triangles, segments, mesh.radii[thin]))
        return in_given_order(meshes, self.members, parts)

    def given_meshes(self, arrays: Sequence[Array], solved: Sequence[Mesh]) -> tuple[Mesh, ...]:
        """The mesh of each given array's element, from those of the arrays that are solved."""
        pairs = zip(self.members, self.divisions, strict=True)
        return in_given_order(solved, self.members, [arrays[n].element.mesh(d) for n, d in pairs])

    def first_copy(self, arrays: Sequence[Array], solved: int) -> int:
        """The number among the given arrays' copies of one that is solved."""
        starts = first_copies(arrays)
        numbers = [np.arange(*pair) for pair in zip(starts, starts[1:], strict=False)]
        joined = numbers[self.members[0]][:1] if self.members else None
        return int(np.concatenate(self.replaced(numbers, joined))[solved])

    def openings(self, arrays: Sequence[Array]) -> Float[np.ndarray, "n 3"]:
        """By how many metres the joints of concrete arrays have parted."""
        return self.element(arrays).moved().openings if self.members else np.zeros((0, 3))

    def opened_at(self, arrays: Sequence[Array]) -> str | None:
        """The place of a joint of concrete arrays that has parted, if any has."""
        if not self.members:
            return None
        moved = (element := self.element(arrays)).moved()
        anchors = self.plan.value.morph.anchors[element.is_open(moved)]
        return format_point(moved.nodes[anchors[0]] + self.centre) if len(anchors) else None

    def require_held(self, arrays: Sequence[Array]) -> None:
        """Refuse concrete arrays whose copies collide, or whose joints the mesh cannot follow."""
        if self.centre is None:
            return
        for number, division in zip(self.members, self.divisions, strict=True):
            own, mesh = [arrays[number]], arrays[number].element.mesh(division)
            first, second, gaps = Neighbours(list_copies(own, [mesh])).within(
                self.plan.value.tolerance
            )
            if len(gaps):
                start = first_copies(arrays)[number]
                validation.refuse_overlap(arrays, start + first[0], start + second[0])
        if opened := self.opened_at(arrays):
            raise InputError(f"the joint at {opened} has opened; close it, or build a new Solver")
        moved, morph = self.element(arrays).moved(), self.plan.value.morph
        if moved.distortions.max() >= FOLDED:
            place = moved.nodes[morph.triangles[moved.distortions.argmax(), 0]] + self.centre
            raise InputError(
                f"a joint has slid further than the mesh near {format_point(place)} can follow; "
                "build a new Solver"
            )


def _may_touch(arrays: Sequence[Array], meshes: Sequence[Mesh]) -> list[int]:
    """The arrays whose boxes meet those of another's sheets, or that have loose parts."""
    is_metal = ~np.array(list(map(is_body, arrays)))
    has_sheets = np.array([len(m.triangles) > 0 and not m.girth for m in meshes]) & is_metal
    if not has_sheets.any() or any(len(mesh.joints) for mesh in meshes):
        return []
    found = {n for n in np.flatnonzero(has_sheets).tolist() if _has_loose_parts(meshes[n])}
    if len(arrays) > 1:
        low, high = np.hstack([each.boxes() for each in map(Placement.of, arrays, meshes)])
        owners = np.repeat(np.arange(len(arrays)), [len(array.positions) for array in arrays])
        pairs = owners[np.array(near_boxes(low, high, NEAR_MISS * (high - low).max()))]
        pairs = pairs[:, is_metal[pairs].all(axis=0)]
        found |= {
            *pairs[:, (pairs[0] != pairs[1]) & has_sheets[pairs].any(axis=0)].ravel().tolist()
        }
    return sorted(found)


def _has_loose_parts(mesh: Mesh) -> bool:
    if len(mesh.segments):
        return True
    first, second, third = mesh.triangles.T
    bodies = components(len(mesh.vertices), np.r_[first, first], np.r_[second, third])
    return len(np.unique(bodies[first])) > 1


def _require_plain_ports(array: Array, mesh: Mesh) -> None:
    if (array.loads is not None or not array.driven) and np.isin(mesh.ports, mesh.links).any():
        raise InputError(
            f"{type(array.element).__name__} is joined to a surface and has a feed line at a port, "
            "so its array can have no loads and must be driven; put the load in the element"
        )
