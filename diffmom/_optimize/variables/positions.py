"""The places of elements in a plane, as variables."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.cell.checks import refuse_for_cell
from diffmom._analysis.problem import Problem
from diffmom._geometry.distances import meeting_spheres
from diffmom._optimize.measures.clearance import gaps_to_keep
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.placement import INSIDE, Layout, first_number, spanning_pairs
from diffmom._optimize.variables.variable import (
    Bounds,
    Parameterization,
    Quantity,
)
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Scalar, Tensor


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
        if problem.cell and (self.min_spacing or self.max_spacing):
            # They would count neighbours within the cell, and miss those across its border.
            raise refuse_for_cell("min_spacing or max_spacing of positions", "give max_move")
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
            * (1 - INSIDE)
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
