"""The gaps of a line of elements, as variables."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.cell.checks import refuse_for_cell
from diffmom._analysis.problem import Problem
from diffmom._optimize.measures.clearance import gaps_to_keep
from diffmom._optimize.objective import Constraint
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.lattice import lattice_spacing
from diffmom._optimize.variables.placement import INSIDE, Layout, first_number
from diffmom._optimize.variables.variable import (
    Bounded,
    Bounds,
    Parameterization,
    Quantity,
)
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.products import product
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Scalar, Tensor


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
    _is_line = True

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
        inset = np.full(source.max() + 1, min(INSIDE * high, (high - low) / 2))
        bounds = Bounds(low + inset, high - inset, wavelength / 4)
        middle, length = (
            (positions[0] + positions[-1]) / 2,
            gaps.sum() if self.fixed_length else None,
        )
        return _Gaps(bounds, source, middle, along, length, max(least, low - width), self.group)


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
