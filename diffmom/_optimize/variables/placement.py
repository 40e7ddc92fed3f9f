"""What the variables that move the elements of an array share: the limits on their layout."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._analysis.problem import Problem
from diffmom._geometry.array import first_copies
from diffmom._optimize.measures.clearance import bounding_boxes
from diffmom._optimize.measures.lengths import (
    Aperture,
    GreatestSpacing,
    LeastSpacing,
    require_group,
)
from diffmom._optimize.objective import Constraint
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.variable import (
    Variable,
)
from diffmom._support.checks import require_positive, require_sizes
from diffmom._support.errors import InputError

#: Bounds are drawn in by this share, so that rounding cannot cross them.
INSIDE = 1e-11


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout(Variable):
    """The limits on the positions of an array."""

    min_spacing: float | None = None
    max_spacing: float | None = None
    aperture: Any = None
    symmetric: bool = False
    group: int = 0
    _needs_geometry = True
    _is_line = False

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
        is_placed = not self._is_line and len(problem.antenna) > 1  # among others
        if len(positions) < 2 and (self.min_spacing or self.max_spacing or not is_placed):
            raise InputError("spacings and positions need an [array] of several elements")
        return positions

    def _width(self, problem: Problem, along: Float[np.ndarray, " 3"]) -> float:
        """The greatest width of an element in a direction."""
        _, axes, halves = bounding_boxes(problem)[self.group].placed(problem.antenna[self.group])
        return 2 * float((np.abs(axes @ along) * halves).sum(axis=1).max())

    def _constraints(self, problem: Problem) -> Iterator[tuple[Constraint, bool]]:
        positions, is_line = self._positions(problem), self._is_line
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
            yield Constraint(extent, at_most=limit, name="aperture"), not is_line


def spanning_pairs(plane: Float[np.ndarray, "n 2"]) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours: the pairs that join all points by the least total length."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    return minimum_spanning_tree(1 + cdist(plane, plane)).nonzero()  # a zero would be no edge


def first_number(candidate: Candidate, group: int) -> int:
    """The number, from 1, of an array's first element."""
    return 1 + first_copies(candidate.antenna)[group]
