"""The angles of elements, as variables."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from diffmom._analysis.problem import Problem
from diffmom._optimize.measures.lengths import (
    require_group,
)
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.placement import first_number
from diffmom._optimize.variables.variable import (
    Parameterization,
    Quantity,
    Variable,
)
from diffmom._support.errors import InputError
from diffmom._support.products import product
from diffmom._support.pytree import static
from diffmom._support.types import Tensor

_DEGREES_PER_UNIT = 30.0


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
