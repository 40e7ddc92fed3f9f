"""The values of a network's parts, as variables."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Bool, Float

from diffmom._analysis.problem import Problem
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.variable import (
    Bounded,
    Bounds,
    Parameterization,
    Quantity,
    Variable,
    checked_range,
)
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.messages import blaming, suggestion
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor
from diffmom._support.units import unit_of

# Without bounds, a value may rise or fall by this factor.
_FACTORS = {"resistance": 10, "inductance": 10, "capacitance": 10, "ratio": 3, "impedance": 2}
_USUAL_FACTOR, _USUAL_OHMS = 1.25, 300.0
_UNITS_IN_RANGE = 6


@dataclasses.dataclass(frozen=True)
class NetworkValues(Variable):
    """Values of the parts of the `network`, such as "parts[0].length".

    names: by default those of `bounds`; or else every inductance, capacitance, reactance, length
        and ratio.
    bounds: (low, high) by name. Otherwise R, L and C may change by a factor of 10, a ratio by 3 and
        a line's impedance by 2; a length stays within half a wavelength, and a reactance ±300 Ω.
    """

    names: Sequence[str] | None = None
    bounds: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def _parameterized(self, problem: Problem) -> Parameterization:
        network = problem.network
        if network is None:
            raise InputError("there is no network whose values could vary; add one")
        named = [self.names] if isinstance(self.names, str) else self.names or ()
        names = list(dict.fromkeys([*named, *self.bounds])) or list(network._values(chosen=True))
        if not names:
            raise InputError("the network has no value to vary: a file and resistances are fixed")
        values, ranges = network._values(), []
        for name in names:
            if name not in values:
                remedy = suggestion(name, list(values)[:40], "values") if values else "it has none"
                raise InputError(f"the network has no value {name[:60]}; {remedy}")
            with blaming(name):
                ends = self.bounds[name] if name in self.bounds else _usual(problem, name, values)
                ranges.append(checked_range("its bounds", ends))
                if ranges[-1].shape != (2,) or ranges[-1][0] == ranges[-1][1]:
                    raise InputError("give it one range of some width in bounds")
                for end in ranges[-1]:  # each must be a value that the part takes
                    network._with_values({name: end})
        ends = np.transpose(ranges)
        is_factor = np.array([name.partition(".")[2] in _FACTORS for name in names]) & (ends[0] > 0)
        low, high = np.where(is_factor, np.log(np.where(is_factor, ends, 1)), ends)
        return _Values(Bounds(low, high, (high - low) / _UNITS_IN_RANGE), is_factor, tuple(names))


def _usual(problem: Problem, name: str, values: Mapping[str, Any]) -> Sequence[float]:
    (part, _, kind), value = name.partition("."), float(values[name])
    if kind == "length":
        wavelength = SPEED_OF_LIGHT * values[f"{part}.velocity_factor"] / problem.frequencies.min()
        return max(value - wavelength / 2, 0), max(wavelength / 2, _USUAL_FACTOR * value)
    if kind == "reactance":
        return min(-_USUAL_OHMS, 2 * value), max(_USUAL_OHMS, 2 * value)
    factor = _FACTORS.get(kind, _USUAL_FACTOR)
    return sorted([value / factor, value * factor])


class _Values(Bounded):
    """The values themselves, or the logarithms of those that change by factors."""

    starts: ClassVar[int] = 16
    smooth: ClassVar[bool] = True

    is_factor: Bool[np.ndarray, " n"] = static()
    names: tuple[str, ...] = static()

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        assert candidate.network is not None
        values = candidate.network._values()
        for name in self.names:
            yield Quantity(f"network.{name}", float(values[name]), unit_of(name) or "")

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        values = np.array([each.value for each in self.numbers(candidate)])
        return np.where(self.is_factor, np.log(np.maximum(values, 1e-300)), values)

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        assert candidate.network is not None
        xp, scaled = namespace(self, coordinates), self.bounds.values(coordinates)
        scaled = xp.clip(scaled, self.bounds.low, self.bounds.high)
        values = xp.where(self.is_factor, xp.exp(scaled * self.is_factor), scaled)
        changes = dict(zip(self.names, values, strict=True))
        return candidate._replace(network=candidate.network._with_values(changes))

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        return self.bounds.draw(random)

    def on_bounds(self, candidate: Candidate) -> list[str]:
        return [f"network.{self.names[number]}" for number in self.reached(candidate)]
