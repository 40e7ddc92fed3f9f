"""A `Variable` says what may change. Its `Parameterization` does that for one problem.

Coordinates are real and unbounded, and a change of 1 in any of them is a large one.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.problem import Problem
from diffmom._optimize.losses import bounded
from diffmom._optimize.objective import Constraint
from diffmom._optimize.trial import Candidate
from diffmom._support.checks import require_finite
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, namespace
from diffmom._support.types import Tensor


class Quantity(NamedTuple):
    """A number of a design, by a name that a person can read. Its unit is SI, or else empty."""

    name: str
    value: float
    unit: str


class Variable:
    """Something that `optimize` may change."""

    _needs_geometry: ClassVar[bool] = False  # which a measured array does not have

    def _parameterized(self, problem: Problem) -> "Parameterization":
        raise NotImplementedError

    def _with_leaves(self, problem: Problem) -> Problem:
        """The problem, with a leaf for everything that the variable changes."""
        return problem

    def _constraints(self, problem: Problem) -> Iterator[tuple[Constraint, bool]]:
        """The limits that the variable brings, and whether its bounds hold each."""
        yield from ()


class Parameterization(Pytree):
    """A map from coordinates to a part of a design."""

    #: How many starts its local minima call for.
    starts: ClassVar[int] = 1
    #: Whether its goals tend to be smooth, with few minima, as suits SQP.
    smooth: ClassVar[bool] = False

    def limits(self) -> Float[np.ndarray, " n"] | float:
        """The h of coordinates x that act through sin(x / h), as `Bounds` has them; else inf."""
        return np.inf

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        """What it changes in a concrete candidate."""
        yield from ()

    def allows(self, candidate: Candidate) -> bool:
        """Whether a concrete candidate is within the ranges, and has the symmetry, asked for."""
        return True

    def on_bounds(self, candidate: Candidate) -> list[str]:
        """The names of the numbers that a wider range might improve."""
        return []

    def travel(self) -> tuple[float, float | None] | None:
        """How far it may move elements, and the gap that it leaves between them; None if not."""
        return None

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        """Those of the nearest design to a concrete candidate that is within bounds."""
        raise NotImplementedError

    def apply(self, coordinates: Float[Tensor, " n"], candidate: Candidate) -> Candidate:
        """The candidate with this part replaced."""
        raise NotImplementedError

    def draw(
        self, random: np.random.Generator, candidate: Candidate, breadth: float
    ) -> Float[np.ndarray, " n"]:
        """Another start: near the candidate at a `breadth` of 0, and far from it at 1."""
        coordinates = self.coordinates(candidate)
        return coordinates + breadth * random.standard_normal(len(coordinates))


class Bounds(Pytree):
    """Values that never leave their range. `unit` is what counts as a large change of them."""

    low: Float[Tensor, " n"]
    high: Float[Tensor, " n"]
    unit: Float[Tensor, " #n"] | float

    def stretch(self) -> Tensor:
        return namespace(self).maximum((self.high - self.low) / (2 * self.unit), 1.0)

    def values(self, coordinates: Float[Tensor, " n"]) -> Float[Tensor, " n"]:
        return bounded(coordinates / self.stretch(), self.low, self.high)

    def coordinates(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        share = (2 * values - self.low - self.high) / np.maximum(self.high - self.low, 1e-300)
        # Exactly on a bound the gradient vanishes, so a start there is moved a little inside.
        return self.stretch() * np.arcsin(np.clip(share, -0.998, 0.998))

    def holds(self, values: Float[np.ndarray, " n"]) -> bool:
        return bool(np.allclose(values, np.clip(values, self.low, self.high), 1e-6, 1e-15))

    def draw(self, random: np.random.Generator) -> Float[np.ndarray, " n"]:
        """The coordinates of values anywhere in the range."""
        return self.coordinates(np.array(random.uniform(self.low, self.high)))


class Bounded(Parameterization):
    """One whose coordinates stand for values within `bounds`."""

    bounds: Bounds

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        """Those of a concrete candidate, in the terms of the bounds."""
        raise NotImplementedError

    def limits(self) -> Float[np.ndarray, " n"]:
        return self.bounds.stretch()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self.bounds.coordinates(self.values(candidate))

    def allows(self, candidate: Candidate) -> bool:
        return self.bounds.holds(self.values(candidate))

    def reached(self, candidate: Candidate) -> Int[np.ndarray, " reached"]:
        """The numbers of the values that have all but come to a bound."""
        values, low, high = self.values(candidate), self.bounds.low, self.bounds.high
        return np.flatnonzero(np.minimum(values - low, high - values) < 2e-3 * (high - low))


def checked_range(name: str, ends: Any) -> Float[np.ndarray, "*n 2"]:
    """One range (low, high), or several."""
    require_finite(name, range=ends)
    ends = np.array(ends, float)
    if ends.shape[-1:] != (2,) or (ends[..., 0] > ends[..., 1]).any():
        raise InputError(f"{name}: give a range as (low, high), not {ends.tolist()}")
    return ends
