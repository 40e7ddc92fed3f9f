"""A differentiable lower bound on the gaps between elements, from a box around each."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._analysis.problem import Problem
from diffmom._assembly.periodic import shifts_of
from diffmom._geometry.array import Array, as_arrays, placed, turned
from diffmom._geometry.distances import meeting_spheres
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.mesh import Mesh
from diffmom._optimize.measures.lengths import OfGeometry
from diffmom._optimize.trial import Trial
from diffmom._solver.solver import mounted
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.products import product
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Scalar, Tensor

# Wavelengths between the metal of two elements. A reduced model grows as the gap shrinks, so where
# no spacing limit says otherwise they keep half the gap that they start with, or the usual one.
_LEAST_GAP, _USUAL_GAP = 0.01, 0.1
#: The steps to one of each two opposite neighbours on a lattice.
NEXT_CELLS = ((1, 0), (0, 1), (1, 1), (-1, 1))


class BoundingBox(Pytree):
    """A box around an element, in the element's own frame. Rows of `axes` are its directions.

    With a `division` it follows the element's dimensions.
    """

    axes: Float[Tensor, "3 3"]
    low: Float[Tensor, " 3"]
    high: Float[Tensor, " 3"]
    girth: Scalar
    division: Hashable = static(default=None)

    @classmethod
    def around(cls, division: Hashable, mesh: Mesh, follows: bool = False) -> "BoundingBox":
        """The smaller of the boxes along the element's own axes and along its principal axes."""
        girth = float(mesh.cell_radii.max())
        principal = np.linalg.eigh(np.cov(mesh.vertices.T))[1].T
        areas = []
        for axes in (np.eye(3), principal):
            sides = np.ptp(mesh.vertices @ axes.T, axis=0) + 2 * girth
            areas.append(sides @ np.roll(sides, 1))
        axes = principal if areas[1] < 0.9 * areas[0] else np.eye(3)
        along = mesh.vertices @ axes.T
        low, high = along.min(axis=0), along.max(axis=0)
        return cls(axes, low, high, girth, division if follows else None)

    def placed(self, array: Array) -> tuple[Tensor, Tensor, Tensor]:
        """Every copy's centre [copies, 3], axes [copies, 3, 3] and half sides [copies, 3]."""
        xp, low, high = namespace(self, array), self.low, self.high
        if self.division is not None:
            along = product(array.element.mesh(self.division).vertices, self.axes.T)
            low, high = along.min(axis=0), along.max(axis=0)
        centres = placed(array, product((low + high) / 2, self.axes))
        axes = xp.broadcast_to(turned(array, self.axes), (len(centres), 3, 3))
        return centres, axes, xp.broadcast_to((high - low) / 2 + self.girth, centres.shape)


class Clearance(OfGeometry):
    """The gaps between `pairs` of elements, and between those `above` the ground and their images.

    Its values are 0 at a gap of `least` metres, and rise by 10 as the gap closes.
    """

    name = "gap between elements"
    boxes: tuple[BoundingBox, ...]
    pairs: tuple[Int[Tensor, " pairs"], Int[Tensor, " pairs"]]
    above: Bool[Tensor, " elements"]
    least: Scalar

    @classmethod
    def between(
        cls,
        antenna: Sequence[Array],
        boxes: Sequence[BoundingBox],
        reach: float,
        wanted: float,
        ground: bool,
    ) -> "Clearance":
        """For elements whose metal may move `reach` metres, and should stay `wanted` apart.

        Boxes that meet at the start say nothing about their metal, so they are left out.
        """
        centres, _, halves = _boxes(antenna, boxes)
        radii = np.linalg.norm(halves, axis=1) + reach + wanted / 2
        first, second = meeting_spheres(centres, radii, centres, radii)
        pairs = first[first < second], second[first < second]
        everything = cls(tuple(boxes), pairs, np.full(len(centres), ground), wanted)
        apart, height = everything._gaps(antenna)
        above = (height > 0) & ground
        clear = apart > 1e-4 * wanted
        least = 0.9 * np.concatenate([apart[clear], height[above], [wanted / 0.9]]).min()
        return cls(tuple(boxes), (pairs[0][clear], pairs[1][clear]), above, least)

    def _gaps(self, antenna: Sequence[Array]) -> tuple[Tensor, Tensor]:
        xp = namespace(self, antenna)
        centres, axes, halves = _boxes(antenna, self.boxes)
        sides, (first, second) = axes * halves[..., None], self.pairs
        offset = (centres[second] - centres[first])[:, None]
        along = offset / xp.sqrt((offset**2).sum(axis=-1, keepdims=True) + 1e-30)
        # Two boxes are at least as far apart as their shadows on any line.
        lines = xp.concatenate([axes[first], axes[second], along], axis=1)
        both = xp.concatenate([sides[first], sides[second]], axis=1)
        shadows = xp.abs((lines[:, :, None] * both[:, None]).sum(axis=-1)).sum(axis=-1)
        apart = (xp.abs((lines * offset).sum(axis=-1)) - shadows).max(axis=1)
        return apart, 2 * (centres[:, 2] - xp.abs(sides[..., 2]).sum(axis=1))

    def gaps(self, antenna: Sequence[Array]) -> Float[Tensor, " n"]:
        """In metres; negative where boxes overlap."""
        apart, height = self._gaps(antenna)
        xp = namespace(apart, height)
        return xp.concatenate([apart, xp.where(self.above, height, 1e3 * self.least)])

    def values(self, trial: Trial) -> Tensor:
        return 10 * (1 - self.gaps(mounted(as_arrays(trial.antenna), trial.ground)) / self.least)

    @property
    def solvable(self) -> Scalar:
        """The gap below which a design is not even solved."""
        return 0.7 * self.least


def _boxes(antenna: Sequence[Array], boxes: Sequence[BoundingBox]) -> Any:
    """Of every element; in an infinite array, those of the cells round it too."""
    found = [box.placed(array) for array, box in zip(antenna, boxes, strict=True)]
    if cell := infinite_array_of(antenna):
        shifts = shifts_of(np.array(NEXT_CELLS, float), cell.vectors)
        found += [(centres + shift, *rest) for shift in shifts for centres, *rest in found]
    return [namespace(found).concatenate(parts) for parts in zip(*found, strict=True)]


def bounding_boxes(problem: Problem, changing: Sequence[int] = ()) -> list[BoundingBox]:
    """A box for each array's element. Those of the `changing` arrays follow their dimensions."""
    return [
        BoundingBox.around(division, mesh, group in changing)
        for group, (division, mesh) in enumerate(problem.meshes)
    ]


def first_gap(problem: Problem, ground: bool = False) -> float:
    """A little less than the least gap between elements, or their images; at most λ/4."""
    quarter = SPEED_OF_LIGHT / problem.centre_frequency / 4
    boxes = bounding_boxes(problem)
    return float(Clearance.between(problem.antenna, boxes, 0.0, quarter, ground).least)


def gaps_to_keep(problem: Problem) -> tuple[float, float]:
    """The least gap that elements may ever come to, and the one they keep without a limit."""
    wavelength = SPEED_OF_LIGHT / problem.centre_frequency
    half, least = first_gap(problem, problem.ground.has_ground) / 2, _LEAST_GAP * wavelength
    return least, float(np.clip(half, least, _USUAL_GAP * wavelength))
