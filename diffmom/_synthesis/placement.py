"""Variables that move or turn the elements of the first array."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.distances import meeting_spheres
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Scalar, Tensor
from diffmom._synthesis.response import Candidate
from diffmom._synthesis.variables import Bounds, Variable

_DEGREES_PER_UNIT = 30.0


class Gaps(Variable):
    """The gaps of a line of elements, whose middle stays where it is.

    `source` says which bounded value each gap takes, so that mirrored gaps can share one.
    """

    starts: ClassVar[int] = 48
    bounds: Bounds
    source: Int[Tensor, " gaps"]
    middle: Float[Tensor, " 3"]
    along: Float[Tensor, " 3"]

    def _gaps(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return np.diff(candidate.antenna[0].positions @ self.along)[: len(self.bounds.low)]

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self.bounds.coordinates(self._gaps(candidate))

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        gaps, count = self.bounds.values(coordinates)[self.source], len(self.source)
        side = np.where(np.arange(count + 1)[:, None] > np.arange(count), 0.5, -0.5)
        return candidate.with_array(0, positions=self.middle + (side @ gaps)[:, None] * self.along)

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        # Good layouts are nearly symmetric and denser in the middle, like an amplitude taper. Their
        # middle gap may be anything up to the 0.9 λ at which a grating lobe comes in.
        low, count = self.bounds.low[0], len(self.source)
        high = np.clip(
            max(3.6 * self.bounds.unit, *self._gaps(candidate)), low, self.bounds.high[0]
        )
        growth = random.uniform(0, 0.7) * np.linspace(-1, 1, count) ** 2
        rough = 0.2 * breadth * random.standard_normal(count)
        rough = rough if random.random() < 0.3 else 0.7 * rough + 0.69 * rough[::-1]
        gaps = random.uniform(low, high) * np.exp(growth - growth.mean() / 2 + rough)
        return self.bounds.coordinates(gaps[: len(self.bounds.low)])


class Positions(Variable):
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
        return self._of(candidate.antenna[0].positions[:, :2] - self.middle)

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        plane = self.middle + self._placed(self.bounds.values(coordinates))
        heights = candidate.antenna[0].positions[:, 2:]
        return candidate.with_array(
            0, positions=namespace(plane, heights).concatenate([plane, heights], 1)
        )

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        plane = candidate.antenna[0].positions[:, :2] - self.middle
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
    """Neighbours: the pairs that join all points by the least total length (Prim's method)."""
    distance, nearest = np.full(len(plane), np.inf), np.zeros(len(plane), int)
    waiting, newest = np.ones(len(plane), bool), 0
    for _ in range(len(plane) - 1):
        waiting[newest] = False
        direct = np.linalg.norm(plane - plane[newest], axis=1)
        closer = waiting & (direct < distance)
        distance[closer], nearest[closer] = direct[closer], newest
        newest = int(np.where(waiting, distance, np.inf).argmin())
    return nearest[1:], np.arange(1, len(plane))


class Rotations(Variable):
    """Each element's angles about some of the `axes` 0, 1 and 2."""

    starts: ClassVar[int] = 6
    axes: tuple[int, ...] = static()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return np.asarray(candidate.antenna[0].rotations)[:, self.axes].ravel() / _DEGREES_PER_UNIT

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        chosen = np.eye(3)[list(self.axes)]
        kept = candidate.antenna[0].rotations * (1 - chosen.sum(axis=0))
        angles = _DEGREES_PER_UNIT * coordinates.reshape(-1, len(self.axes))
        return candidate.with_array(0, rotations=kept + angles @ chosen)
