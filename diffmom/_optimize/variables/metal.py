"""The pixels of a `Pixels` element as variables: their rules, and densities that stand for them."""

import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._analysis.problem import Problem
from diffmom._geometry.array import turned
from diffmom._geometry.pixels import Bitmap, Pixels
from diffmom._optimize.metal.rules import Rules, mirrored, surroundings
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.variable import Parameterization, Variable
from diffmom._support.checks import require_choice, require_finite, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.products import matmul
from diffmom._support.pytree import static
from diffmom._support.types import Scalar, Tensor

_MOST_PIXELS = 2_500
_OVERLAP = 0.01  # of a pixel's side: a region that reaches less far into it leaves it free
_FILTER_REACH = 0.3  # in pixels beyond the least feature


@dataclasses.dataclass(frozen=True, kw_only=True)
class Metal(Variable):
    """Which pixels of a `Pixels` element are metal. The copies in an array stay alike.

    min_feature: the least width of any strip or slot, in metres; by default one pixel.
    mirror: "x", "y" or both. With "x", the metal is the same at x and at -x.
    keep_metal, keep_empty: rectangles [n, 2, 2], each by two opposite corners (x, y) in metres, in
        the element's own frame. Every pixel that one reaches into is fixed.
    group: the number of the array; by default the only one of `Pixels`.
    """

    min_feature: float | None = None
    mirror: Any = ()
    keep_metal: Any = ()
    keep_empty: Any = ()
    group: int | None = None

    _needs_geometry: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_sizes("Metal", min_feature=self.min_feature)
        for axis in self.mirror:
            require_choice("Metal: mirror", axis, ("x", "y"))
        for name in ("keep_metal", "keep_empty"):
            require_finite("Metal", **{name: (corners := getattr(self, name))})
            if np.size(corners) and np.shape(corners)[-2:] != (2, 2):
                raise InputError(f"Metal: {name} takes rectangles, each as [[x, y], [x, y]]")

    def _group(self, problem: Problem) -> int:
        groups = [n for n, array in enumerate(problem.antenna) if isinstance(array.element, Pixels)]
        groups = [n for n in groups if self.group in (None, n)]
        if not groups:
            raise InputError('the variable "metal" needs an element of the type "pixels"')
        if len(groups) > 1:
            raise InputError(
                'the variable "metal" is of one group of pixels, and here are several; make them '
                "one array or one element, or choose with Metal(group=...)"
            )
        return groups[0]

    def _rules(self, problem: Problem) -> Rules:
        """Each feed gets a gap as wide as the least feature, with empty pixels at its ends."""
        element: Pixels = problem.antenna[self._group(problem)].element  # type: ignore[assignment]
        if (total := math.prod(element.count)) > _MOST_PIXELS:
            raise InputError(
                f'the variable "metal" is limited to {_MOST_PIXELS:,} pixels, and here are '
                f"{total:,}; lower the count"
            )
        count, mirror = element.count, tuple(n for n in (0, 1) if "xy"[n] in self.mirror)
        sizes = np.maximum(np.ceil((self.min_feature or 0) / element._pitch - 1e-6), 1)
        if (sizes > count).any():
            raise InputError("min_feature is greater than the element; lower it")
        feature, feeds = (int(sizes[0]), int(sizes[1])), []
        metal = _covered(element, self.keep_metal, "keep_metal")
        for sides in element._feed_sides():
            along = 1 - sides.axis
            rows = max(feature[along], sides.stop - sides.start)
            start = min(max((sides.start + sides.stop - rows) // 2, 0), count[along] - rows)
            feeds.append(sides._replace(start=start, stop=start + rows))
            metal = metal | feeds[-1].pixels(count)
        for sides in element._feed_sides("probe"):
            metal = metal | sides.pixels(count)
        metal, empty = mirrored(metal, mirror), _covered(element, self.keep_empty, "keep_empty")
        if (empty & metal).any():
            raise InputError(
                "keep_empty reaches into pixels that are to be metal: those of a port or of "
                "keep_metal, or their mirror images; move it"
            )
        around = surroundings(count, feature, _neighbours(problem, self._group(problem)))
        for sides in feeds:
            axis, line, start, stop = sides.across(metal)
            beyond = np.array([start - 1, stop]) + feature[1 - axis]
            ends = around.swapaxes(0, axis)[line + feature[axis] - 1 :][:2, beyond]
            empty = empty | (np.isin(np.arange(metal.size), ends).reshape(count) & ~metal)
        rules = Rules(metal, mirrored(empty, mirror), mirror, feature, around)
        if not rules.free.any():
            raise InputError("every pixel is fixed, so there is no metal to vary")
        rules.example  # noqa: B018  (refuses rules that nothing keeps)
        return rules


def _neighbours(problem: Problem, group: int) -> Int[np.ndarray, "cells 2"]:
    """The steps, in pixels, to the nearby cells of an infinite array that share their grid."""
    array, infinite = problem.antenna[group], problem.cell
    if infinite is None:
        return np.zeros((0, 2), int)
    axes = np.asarray(turned(array, np.eye(3)))[0, :, :2]
    shifts = (np.indices((5, 5)).reshape(2, -1).T - 2) @ np.asarray(infinite.vectors) @ axes.T
    pitch = array.element._pitch  # type: ignore[attr-defined]
    steps = shifts / [*pitch, pitch.min()]
    whole = np.round(steps).astype(int) * [1, 1, 0]
    return whole[(np.abs(steps - whole) < _OVERLAP).all(axis=1), :2]


def _covered(element: Pixels, rectangles: Any, name: str) -> Bitmap:
    found = np.zeros(element.count, bool)
    for number, corners in enumerate(np.reshape(rectangles, (-1, 2, 2)), 1):
        low, high = np.sort(corners, axis=0) / element._pitch + np.array(element.count) / 2
        places = np.moveaxis(np.indices(element.count), 0, -1)
        within = ((places + 1 > low + _OVERLAP) & (places < high - _OVERLAP)).all(axis=-1)
        if not within.any():
            raise InputError(
                f"{name}: rectangle {number} covers no pixel; it is measured from the element's "
                "centre"
            )
        found |= within
    return found


class Densities(Parameterization):
    """Coordinates are the logits of the free pixels, one for each set of mirror images.

    They are averaged over the least feature, and then projected by a step of this `steepness`.
    """

    coordinate: Int[Tensor, "nx ny"]
    is_free: Bool[Tensor, "nx ny"]
    fixed: Float[Tensor, "nx ny"]
    filters: tuple[Float[Tensor, "nx nx"], Float[Tensor, "ny ny"]]
    steepness: Scalar
    group: int = static()
    size: int = static()

    @classmethod
    def of(cls, rules: Rules, group: int) -> "Densities":
        numbers = np.arange(rules.free.size).reshape(rules.free.shape)
        for axis in rules.mirror:
            numbers = np.minimum(numbers, np.flip(numbers, axis))
        distinct = np.unique(numbers[rules.free])
        coordinate = np.searchsorted(distinct, numbers) * rules.free
        filters = []
        for count, feature in zip(list[int](numbers.shape), rules.feature, strict=True):
            apart = np.abs(np.arange(count) - np.arange(count)[:, None])
            weights = np.maximum(feature + _FILTER_REACH - apart, 0)
            filters.append(weights / weights.sum(axis=1, keepdims=True))
        fixed = rules.metal.astype(float)
        return cls(coordinate, rules.free, fixed, tuple(filters), 1.0, group, len(distinct))

    def density(self, coordinates: Float[Tensor, " n"]) -> Float[Tensor, "nx ny"]:
        raw = jnp.where(self.is_free, jax.nn.sigmoid(coordinates)[self.coordinate], self.fixed)
        smooth = matmul(matmul(self.filters[0], raw), self.filters[1].T)
        stepped = jnp.tanh(self.steepness * (smooth - 0.5)) / jnp.tanh(self.steepness / 2)
        return jnp.where(self.is_free, (1 + stepped) / 2, self.fixed)

    def apply(self, coordinates: Float[Tensor, " n"], candidate: Candidate) -> Candidate:
        element = candidate.antenna[self.group].element.replace(density=self.density(coordinates))
        return candidate.with_array(self.group, element=element)

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return np.zeros(self.size)
