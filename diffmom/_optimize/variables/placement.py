"""Variables that move or turn the elements of an array."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.cell.checks import refuse_for_cell
from diffmom._analysis.problem import Problem
from diffmom._geometry.array import first_copies
from diffmom._geometry.distances import meeting_spheres
from diffmom._optimize.measures.clearance import bounding_boxes, gaps_to_keep
from diffmom._optimize.measures.lengths import (
    Aperture,
    GreatestSpacing,
    LeastSpacing,
    require_group,
)
from diffmom._optimize.objective import Constraint
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.lattice import lattice_spacing
from diffmom._optimize.variables.variable import (
    Bounded,
    Bounds,
    Parameterization,
    Quantity,
    Variable,
)
from diffmom._support.checks import require_positive, require_sizes
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.products import product
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Scalar, Tensor

_DEGREES_PER_UNIT = 30.0
_INSIDE = 1e-11  # bounds are drawn in by this share, so that rounding cannot cross them


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout(Variable):
    """The limits on the positions of an array."""

    min_spacing: float | None = None
    max_spacing: float | None = None
    aperture: Any = None
    symmetric: bool = False
    group: int = 0
    _needs_geometry = True

    def __post_init__(self) -> None:
        name = type(self).__name__
        require_sizes(name, min_spacing=self.min_spacing, max_spacing=self.max_spacing)
        require_positive(name, aperture=self.aperture)
        if (self.min_spacing or 0) > (self.max_spacing or np.inf):
            raise InputError("min_spacing is above max_spacing; lower it, or raise max_spacing")
        if np.shape(self.aperture) not in ((), (2,)):
            raise InputError("aperture: give one length, or two: [along x, along y]")

    def _positions(self, problem: Problem) -> Float[np.ndarray, "elements 3"]:
        positions = require_group(problem.antenna, self.group).positions
        is_placed = isinstance(self, Positions) and len(problem.antenna) > 1  # among others
        if len(positions) < 2 and (self.min_spacing or self.max_spacing or not is_placed):
            raise InputError("spacings and positions need an [array] of several elements")
        return positions

    def _width(self, problem: Problem, along: Float[np.ndarray, " 3"]) -> float:
        """The greatest width of an element in a direction."""
        _, axes, halves = bounding_boxes(problem)[self.group].placed(problem.antenna[self.group])
        return 2 * float((np.abs(axes @ along) * halves).sum(axis=1).max())

    def _constraints(self, problem: Problem) -> Iterator[tuple[Constraint, bool]]:
        positions, is_line = self._positions(problem), isinstance(self, Spacings)
        line = np.arange(len(positions) - 1), np.arange(1, len(positions))
        if self.min_spacing:
            least = LeastSpacing(
                line if is_line else np.triu_indices(len(positions), 1), group=self.group
            )
            yield Constraint(least, at_least=self.min_spacing, name="min_spacing"), is_line
        if self.max_spacing:
            most = GreatestSpacing(
                line if is_line else spanning_pairs(positions[:, :2]), group=self.group
            )
            yield Constraint(most, at_most=self.max_spacing, name="max_spacing"), is_line
        for axis, limit in enumerate(
            [] if self.aperture is None else np.broadcast_to(self.aperture, 2)
        ):
            extent = Aperture(axis, group=self.group)
            yield Constraint(extent, at_most=limit, name="aperture"), isinstance(self, Positions)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spacings(Layout):
    """The gaps of a line of elements, in array number `group`. Its middle stays where it is.

    min_spacing, max_spacing: in metres; by default λ/4, or half the least gap, and λ.
    aperture: the greatest extent of the positions: one length, or (x, y).
    fixed_length: whether the end elements stay as far apart as they are.
    symmetric: whether the layout stays symmetric about its centre.

    Of an `InfiniteArray` it is the `spacing`: by default from 75% of the start's, to the widest
    that keeps grating lobes out of the scan, or to the start's if that is wider.
    """

    fixed_length: bool = False

    def _constraints(self, problem: Problem) -> Iterator[tuple[Constraint, bool]]:
        return iter(()) if problem.cell else super()._constraints(problem)

    def _parameterized(self, problem: Problem) -> Parameterization:
        if problem.cell:
            for key in ("aperture", "symmetric", "fixed_length"):
                if np.any(getattr(self, key)):
                    raise refuse_for_cell(f"the spacing's {key}", "remove it")
            return lattice_spacing(problem, self.min_spacing, self.max_spacing)
        positions, wavelength = self._positions(problem), SPEED_OF_LIGHT / problem.centre_frequency
        steps = np.diff(positions, axis=0)
        gaps = np.linalg.norm(steps, axis=1)
        along = steps[0] / gaps[0]
        if np.abs(steps / gaps[:, None] - along).max() > 1e-6:
            raise InputError('"spacing" needs elements in order on a line; vary "positions"')
        width, (least, usual) = self._width(problem, along), gaps_to_keep(problem)
        closest = width + (least if self.min_spacing or self.max_spacing else usual)
        # Elements that interleave at the start may stay as close as they are.
        low = max(self.min_spacing or min(wavelength / 4, gaps.min() / 2), min(closest, gaps.min()))
        high = self.max_spacing or max(wavelength, gaps.max(), 1.5 * low)
        if high < low and self.min_spacing is None and high > closest:
            low = max(high / 2, closest)
        if high < low:
            raise InputError(f"max_spacing: elements need {low:.4g} m not to touch; raise it")
        if self.fixed_length and not low < gaps.mean() < high:
            raise InputError(
                f"fixed_length: the mean gap must be between {low:.4g} and {high:.4g} m"
            )
        source = np.arange(len(gaps))
        if self.symmetric:
            source = np.minimum(source, source[::-1])
        inset = np.full(source.max() + 1, min(_INSIDE * high, (high - low) / 2))
        bounds = Bounds(low + inset, high - inset, wavelength / 4)
        middle, length = (
            (positions[0] + positions[-1]) / 2,
            gaps.sum() if self.fixed_length else None,
        )
        return _Gaps(bounds, source, middle, along, length, max(least, low - width), self.group)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Positions(Layout):
    """x and y of each element of array number `group`.

    min_spacing: between any two, in metres. max_spacing: between the start's neighbours.
    aperture: the greatest extent of the positions: one length, or (x, y).
    max_move: along each axis; by default λ, or anywhere in the aperture.
    symmetric: whether the layout stays symmetric about its centre.
    """

    max_move: float | None = None

    def _parameterized(self, problem: Problem) -> Parameterization:
        plane, wavelength = (
            self._positions(problem)[:, :2],
            SPEED_OF_LIGHT / problem.centre_frequency,
        )
        pairs = spanning_pairs(plane)
        start = np.linalg.norm(plane[pairs[0]] - plane[pairs[1]], axis=1).min(initial=np.inf)
        if start == 0:
            raise InputError('"positions" needs elements that differ in x or y')
        least, middle = (
            self.min_spacing or min(wavelength / 4, start / 2),
            (plane.min(0) + plane.max(0)) / 2,
        )
        plane, source, sign = plane - middle, np.arange(len(plane)), np.ones(len(plane))
        if self.symmetric:
            source, sign = _mirrored(plane, 1e-3 * start)
        half = (
            np.broadcast_to(np.inf if self.aperture is None else self.aperture, 2)
            / 2
            * (1 - _INSIDE)
        )
        move = self.max_move or (wavelength if self.aperture is None else np.inf)
        low, high = (
            np.clip(plane[sign > 0] + side * move, -half, half).ravel() for side in (-1, 1)
        )
        gap = least - np.linalg.norm([self._width(problem, axis) for axis in np.eye(3)[:2]])
        travel = (
            np.sqrt(2) * min(move, 2 * half.max()),
            gap if gap > gaps_to_keep(problem)[0] else None,
        )
        spacings = least, self.max_spacing or np.inf, pairs
        bounds = Bounds(low, high, wavelength / 4)
        return _Places(bounds, source, sign, middle, *spacings, travel, self.group)


class _Gaps(Bounded):
    """The gaps of a line of elements, whose middle stays where it is.

    `source` says which bounded value each gap takes, so that mirrored gaps can share one.
    """

    starts: ClassVar[int] = 48
    source: Int[Tensor, " gaps"]
    middle: Float[Tensor, " 3"]
    along: Float[Tensor, " 3"]
    length: Scalar | None  # of the line, if it is fixed
    gap: float = static()  # that is always left between the metal of neighbours
    group: int = static()

    def travel(self) -> tuple[float, float]:
        return len(self.source) * float(self.bounds.high[0]), self.gap

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        for number, gap in enumerate(self._gaps(candidate), first_number(candidate, self.group)):
            yield Quantity(f"gap from element {number} to {number + 1}", gap, "m")

    def _gaps(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return np.diff(candidate.antenna[self.group].positions @ self.along)

    def allows(self, candidate: Candidate) -> bool:
        return bool(np.allclose(gaps := self._gaps(candidate), gaps[self.source], 1e-4))

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self._gaps(candidate)[: len(self.bounds.low)]

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        gaps, count = self.bounds.values(coordinates)[self.source], len(self.source)
        if self.length is not None:
            # Every gap gives up, or takes, the same share of its room within the bounds.
            xp, spare = namespace(self, gaps), self.length - gaps.sum()
            room = xp.where(spare > 0, self.bounds.high[0], self.bounds.low[0]) - gaps
            gaps = gaps + room * spare / room.sum()
        side = np.where(np.arange(count + 1)[:, None] > np.arange(count), 0.5, -0.5)
        return candidate.with_array(
            self.group, positions=self.middle + product(side, gaps)[:, None] * self.along
        )

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        if self.length is not None:
            # The length beyond the least gaps is shared out unevenly, and mostly towards the ends.
            outward = np.abs(np.linspace(-1, 1, len(self.source))) ** random.uniform(1, 6) + 1e-3
            shares = outward * random.gamma(random.uniform(0.4, 3), size=len(outward))[self.source]
            spare = self.length - len(shares) * self.bounds.low[0]
            gaps = self.bounds.low[0] + spare * shares / shares.sum()
            return self.bounds.coordinates(gaps[: len(self.bounds.low)])
        # Good layouts are nearly symmetric and denser in the middle, like an amplitude taper. Their
        # middle gap may be anything up to the 0.9 λ at which a grating lobe comes in.
        low, count = self.bounds.low[0], len(self.source)
        high = np.clip(
            max(3.6 * self.bounds.unit, *self.values(candidate)), low, self.bounds.high[0]
        )
        growth = random.uniform(0, 0.7) * np.linspace(-1, 1, count) ** 2
        rough = 0.2 * breadth * random.standard_normal(count)
        rough = rough if random.random() < 0.3 else 0.7 * rough + 0.69 * rough[::-1]
        gaps = random.uniform(low, high) * np.exp(growth - growth.mean() / 2 + rough)
        return self.bounds.coordinates(gaps[: len(self.bounds.low)])


class _Places(Parameterization):
    """x and y of each element, from `middle`: `sign` times those of the point that is its `source`.

    Starts are pushed at least `least` metres apart, and `neighbours` pulled within `most`.
    """

    starts: ClassVar[int] = 8
    bounds: Bounds
    source: Int[Tensor, " elements"]
    sign: Float[Tensor, " elements"]
    middle: Float[Tensor, " 2"]
    least: Scalar
    most: Scalar
    neighbours: tuple[Int[Tensor, " n"], Int[Tensor, " n"]]
    reach_and_gap: tuple[float, float | None] = static()
    group: int = static()

    def limits(self) -> Float[np.ndarray, " n"]:
        return self.bounds.stretch()

    def travel(self) -> tuple[float, float | None]:
        return self.reach_and_gap

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        first = first_number(candidate, self.group)
        for (row, axis), value in np.ndenumerate(candidate.antenna[self.group].positions[:, :2]):
            yield Quantity(f"{'xy'[axis]} of element {first + row}", value, "m")

    def _placed(self, free: Tensor) -> Float[Tensor, "elements 2"]:
        return free.reshape(-1, 2)[self.source] * self.sign[:, None]

    def _of(self, plane: Float[np.ndarray, "elements 2"]) -> Float[np.ndarray, " n"]:
        reach = np.full(len(plane), 0.505 * self.least)
        for _ in range(500):
            coordinates = self.bounds.coordinates(plane[self.sign > 0].ravel())
            plane = self._placed(self.bounds.values(coordinates))
            points = np.pad(plane, ((0, 0), (0, 1)))
            close = meeting_spheres(points, reach, points, reach)
            pushes = _pushes(plane, close, 1.01 * self.least, np.inf)
            pushes += _pushes(plane, self.neighbours, 0, 0.99 * self.most)
            if np.abs(pushes).max() < 1e-3 * self.least:
                break
            plane = plane + pushes
        return coordinates

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self._of(candidate.antenna[self.group].positions[:, :2] - self.middle)

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        plane = self.middle + self._placed(self.bounds.values(coordinates))
        heights = candidate.antenna[self.group].positions[:, 2:]
        return candidate.with_array(
            self.group, positions=namespace(plane, heights).concatenate([plane, heights], 1)
        )

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        plane = candidate.antenna[self.group].positions[:, :2] - self.middle
        outward = (plane**2).sum(axis=1, keepdims=True) / max((plane**2).sum(axis=1).max(), 1e-30)
        shape = random.uniform(-0.3, 0.05) + random.uniform(0, 0.35) * outward
        jitter = 0.5 * breadth * self.bounds.unit * random.standard_normal(plane.shape)
        return self._of(plane * np.exp(shape) + jitter)


def _pushes(plane: np.ndarray, pairs: Any, least: float, most: float) -> np.ndarray:
    """The moves that take each pair of points most of the way into a range of distances."""
    first, second = pairs
    offsets = plane[first] - plane[second]
    distances = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
    moves = 0.35 * (np.clip(distances, least, most) - distances) * (offsets / distances)
    pushes = np.zeros_like(plane)
    np.add.at(pushes, first, moves)
    np.subtract.at(pushes, second, moves)
    return pushes


def spanning_pairs(plane: Float[np.ndarray, "n 2"]) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours: the pairs that join all points by the least total length."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    return minimum_spanning_tree(1 + cdist(plane, plane)).nonzero()  # a zero would be no edge


def _mirrored(plane: np.ndarray, within: float) -> tuple[np.ndarray, np.ndarray]:
    """For points that pair up through the origin: the pair of each, and its side of it."""
    misses = np.linalg.norm(plane[:, None] + plane, axis=-1)
    if misses.min(axis=1).max() > within:
        raise InputError(
            f"symmetric: element {misses.min(axis=1).argmax() + 1} has no partner "
            "opposite the array's centre; start from a symmetric layout"
        )
    partner, own = misses.argmin(axis=1), np.arange(len(plane))
    sign = np.sign(partner - own)
    return np.maximum(np.cumsum(sign > 0) - 1, 0)[np.minimum(own, partner)], sign.astype(float)


@dataclasses.dataclass(frozen=True)
class Rotations(Variable):
    """Each element's angles about some of the `axes` "x", "y" and "z", in array number `group`."""

    axes: Sequence[str] = "z"
    group: int = dataclasses.field(default=0, kw_only=True)
    _needs_geometry = True

    def _with_leaves(self, problem: Problem) -> Problem:
        antenna, array = list(problem.antenna), require_group(problem.antenna, self.group)
        angles = np.zeros(3) if array.rotations is None else array.rotations
        antenna[self.group] = array.replace(
            rotations=np.broadcast_to(angles, array.positions.shape)
        )
        return problem.replace(antenna=tuple(antenna))

    def _parameterized(self, problem: Problem) -> Parameterization:
        if not self.axes or not set(self.axes) <= set("xyz"):
            raise InputError(f'Rotations: the axes are "x", "y" and "z", not {self.axes!r}')
        return _Angles(self.group, tuple(sorted(set(map("xyz".index, self.axes)))))


class _Angles(Parameterization):
    starts: ClassVar[int] = 6

    group: int = static()
    axes: tuple[int, ...] = static()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        angles = np.asarray(candidate.antenna[self.group].rotations)
        return angles[:, self.axes].ravel() / _DEGREES_PER_UNIT

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        chosen = np.eye(3)[list(self.axes)]
        kept = candidate.antenna[self.group].rotations * (1 - chosen.sum(axis=0))
        angles = _DEGREES_PER_UNIT * coordinates.reshape(-1, len(self.axes))
        return candidate.with_array(self.group, rotations=kept + product(angles, chosen))

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        angles, first = candidate.antenna[self.group].rotations, first_number(candidate, self.group)
        for (row, axis), value in np.ndenumerate(np.asarray(angles)):
            yield Quantity(f"rotation about {'xyz'[axis]} of element {first + row}", value, "°")


def first_number(candidate: Candidate, group: int) -> int:
    """The number, from 1, of an array's first element."""
    return 1 + first_copies(candidate.antenna)[group]
