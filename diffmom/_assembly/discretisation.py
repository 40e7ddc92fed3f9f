"""A concrete antenna, meshed and checked: what every assembly is planned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from diffmom._assembly import body_mesh, validation
from diffmom._assembly.body_plan import BodyPlan
from diffmom._assembly.element_plan import ElementPlan
from diffmom._assembly.joining import Joining
from diffmom._basis.border import Border, find_border
from diffmom._basis.near_pairs import NearPlan, Pairs, find_pairs, plan_near
from diffmom._environment.base import Environment, Extent
from diffmom._fields.medium import Medium
from diffmom._fields.sphere import degree_for
from diffmom._geometry.array import Array, placed
from diffmom._geometry.clearance import Copy, Neighbours, list_copies
from diffmom._geometry.distances import longest_sides
from diffmom._geometry.element import Resolution
from diffmom._geometry.feeds import with_feed_gaps
from diffmom._geometry.infinite import repeats_of
from diffmom._geometry.mesh import Mesh
from diffmom._support.constants import SPEED_OF_LIGHT, WAVENUMBER_PER_HZ

_TIGHT = 0.743  # elements closer than this many cell lengths get near corrections between them
_ROOM_TO_MOVE = 2.0  # times the present size


@dataclass(frozen=True)
class Discretisation:
    """`arrays` are measured from `medium.origin`. `meshes` are in each element's own frame.

    They are those that are solved: `joining` makes them of the arrays that were given.
    `copies` are those of the metal, and leave out dielectric bodies.
    """

    arrays: tuple[Array, ...]
    meshes: tuple[Mesh, ...]
    elements: tuple[ElementPlan, ...]
    copies: list[Copy]
    reaches: np.ndarray  # for each copy, the gap below which the coarse rule does not serve
    neighbours: Neighbours
    frequencies: np.ndarray
    medium: Medium
    warnings: list[str]
    joining: Joining
    resolution: Resolution
    border: Border | None

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.frequencies.max()

    @property
    def unknowns(self) -> int:
        pairs = zip(self.arrays, self.elements, strict=True)
        return sum(len(array.positions) * plan.basis.size for array, plan in pairs)

    def only(self, numbers: Sequence[int]) -> "Discretisation":
        """Some of the arrays, without the others."""
        kept = [n for n, copy in enumerate(self.copies) if copy.pose[0] in numbers]
        copies = [
            copy._replace(pose=(numbers.index(copy.pose[0]), copy.pose[1]))
            for copy in (self.copies[n] for n in kept)
        ]
        by_array: Any = {
            name: tuple(getattr(self, name)[n] for n in numbers)
            for name in ("arrays", "meshes", "elements")
        }
        by_copy = {
            "copies": copies,
            "reaches": self.reaches[kept],
            "neighbours": Neighbours(copies),
        }
        return replace(self, **by_array | by_copy)

    @cached_property
    def image_gaps(self) -> np.ndarray:
        """From each copy to its own image, where that is treated as a neighbour."""
        gaps = np.full(len(self.copies), np.inf)
        for number, copy in enumerate(self.copies):
            if self.medium.ground.has_ground and not self.elements[copy.pose[0]].pinned:
                gaps[number] = 2 * (copy.corners[..., 2].min() + copy.position[2])
        return gaps

    @cached_property
    def near_between(self) -> NearPlan | None:
        """Near pairs that no element's own block holds. Cells are numbered through all copies."""
        first, second, distance = self.neighbours.within(self.reaches.max())
        every = dict(enumerate(self.medium.ground.mirrors(self.medium.wavenumber)))
        tight = distance < np.maximum(self.reaches[first], self.reaches[second])
        meetings = [(i, j, every) for i, j in zip(first[tight], second[tight], strict=True)]
        meetings += [(j, i, images) for i, j, images in meetings]
        reflections = {number: image for number, image in every.items() if number}
        meetings += [(i, i, reflections) for i in np.flatnonzero(self.image_gaps < self.reaches)]
        if not meetings:
            return None
        corners = [copy.corners + copy.position for copy in self.copies]
        starts = np.cumsum([0] + [len(cells) for cells in corners])
        found: list[Pairs] = [
            pairs._replace(test=pairs.test + starts[i], source=pairs.source + starts[j])
            for i, j, images in meetings
            for pairs in find_pairs(corners[i], corners[j], images)
        ]
        return plan_near(found, np.concatenate(corners))


def resolution_for(frequency: float, ground: Environment, refinement: float) -> Resolution:
    wavenumber = float(frequency) * WAVENUMBER_PER_HZ
    return Resolution(2 * np.pi / wavenumber / float(ground.effective_index()), refinement)


def mesh_arrays(
    arrays: Sequence[Array],
    frequency: float,
    ground: Environment,
    refinement: float,
    lattice: np.ndarray | None = None,
) -> tuple[list[Any], tuple[Mesh, ...]]:
    """The division of each concrete element for this highest frequency, and its mesh."""
    resolution = resolution_for(frequency, ground, refinement)
    repeats = [() if lattice is None else repeats_of(array, lattice) for array in arrays]
    divisions = [
        array.element.divide(resolution._replace(repeats=shifts))
        for array, shifts in zip(arrays, repeats, strict=True)
    ]
    if any(map(body_mesh.is_body, arrays)):
        body_mesh.require_ground(ground)
        pairs = zip(arrays, body_mesh.resolutions(arrays, divisions, resolution), strict=True)
        divisions = [array.element.divide(own) for array, own in pairs]
    meshes = (a.element.mesh(division) for a, division in zip(arrays, divisions, strict=True))
    return divisions, tuple(map(with_feed_gaps, meshes))


def _measure(
    arrays: Sequence[Array], meshes: Sequence[Mesh], ground: Environment, band: tuple[float, float]
) -> tuple[np.ndarray, float, Extent]:
    """An antenna's middle, its radius about that, and its extent for a `band` of wavenumbers."""
    pairs = zip(arrays, meshes, strict=True)
    used = [placed(array, mesh.vertices[np.unique(mesh.corners)]) for array, mesh in pairs]
    points = np.concatenate([each.reshape(-1, 3) for each in used])
    low, high = points.min(axis=0), points.max(axis=0)
    origin = (low + high) / 2 * [1, 1, not ground.has_ground]
    span = float(_ROOM_TO_MOVE * np.hypot(*(high - low)[:2]) + 2 * np.pi / band[1])
    extent = Extent(span, float(low[2]), float(high[2]), band)
    return origin, np.linalg.norm(points - origin, axis=1).max(), extent


def discretise(
    arrays: Sequence[Array],
    frequencies: np.ndarray,
    ground: Environment,
    *,
    refinement: float,
    corrected: bool,
    precision: str,
    moving: bool,
    lattice: np.ndarray | None = None,
) -> Discretisation:
    """Mesh and check an antenna. Near pairs are planned only if they are to be `corrected`.

    lattice: the two vectors by which it repeats, if it is a cell of an infinite array.
    """
    least, greatest = (float(f) * WAVENUMBER_PER_HZ for f in (frequencies.min(), frequencies.max()))
    divisions, meshes = mesh_arrays(arrays, frequencies.max(), ground, refinement, lattice)
    resolution = resolution_for(frequencies.max(), ground, refinement)
    validation.require_size(arrays, meshes, 2 * np.pi / greatest, precision)

    warnings, contacts = list[str](), []
    if any(map(body_mesh.is_body, arrays)):
        divisions, meshes, warnings = body_mesh.fit(arrays, divisions, meshes, resolution, ground)
    for index, (array, mesh) in enumerate(zip(arrays, meshes, strict=True)):
        name = type(array.element).__name__
        warnings += validation.mesh_warnings(name, mesh, resolution.wavelength, least, precision)
        contacts.append(validation.ground_contact(arrays, index, mesh, ground))

    given, joining = arrays, Joining.of(arrays, divisions, meshes, resolution)
    warnings += validation.footing_warnings(arrays, contacts, joining.members)
    arrays, divisions, meshes = joining.meshed(arrays, divisions, meshes)
    if joining.members:
        contacts = [validation.ground_contact(arrays, n, m, ground) for n, m in enumerate(meshes)]
    parts = zip(arrays, meshes, contacts, strict=True)
    warnings += validation.enclosure_warnings([p for p in parts if not body_mesh.is_body(p[0])])

    sizes = [longest_sides(mesh.vertices[mesh.corners]) for mesh in meshes]
    # A power of two, so that a small change of shape finds the same compiled program.
    floor = 2.0 ** np.floor(np.log2(min(map(np.min, sizes)) / 64)).item() if corrected else 0.0
    origin, radius, extent = _measure(arrays, meshes, ground, (least, greatest))
    warnings += ground.check(extent)
    degree = degree_for(greatest * (radius * (_ROOM_TO_MOVE if moving else 1) + 2 * ground.depth()))
    medium = Medium(
        ground, float(frequencies[0]), origin, extent, ground.plan(extent), floor, degree
    )

    centred = tuple(array.replace(positions=array.positions - origin) for array in arrays)
    copies = list_copies(centred, meshes)
    reaches = np.repeat([_TIGHT * each.max() for each in sizes], [len(a.positions) for a in arrays])
    metal = [n for n, copy in enumerate(copies) if not body_mesh.is_body(arrays[copy.pose[0]])]
    copies, reaches = [copies[n] for n in metal], reaches[metal]
    neighbours = Neighbours(copies)
    if copies:
        validation.require_apart(
            given, meshes, neighbours, lambda n: joining.first_copy(given, metal[n])
        )
    border, outlets = None, [np.zeros(0, int)] * len(arrays)
    if lattice is not None:
        border, outlets = find_border(centred, meshes, contacts, lattice)
    each = zip(arrays, divisions, meshes, contacts, outlets, strict=True)
    elements = tuple(
        BodyPlan.of_body(array, division, contact, resolution, bool(copies))
        if body_mesh.is_body(array)
        else ElementPlan.of(array, division, mesh, contact, medium, leaving)
        for array, division, mesh, contact, leaving in each
    )
    return Discretisation(
        centred,
        meshes,
        elements,
        copies,
        reaches,
        neighbours,
        frequencies,
        medium,
        warnings,
        joining,
        resolution,
        border,
    )
