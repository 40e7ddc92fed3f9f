"""Variables of the circuit: the reactances at the ports, and the impedance of the sources."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from diffmom._analysis.problem import Problem
from diffmom._geometry.loads import Load
from diffmom._optimize.measures.lengths import require_group
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.placement import first_number
from diffmom._optimize.variables.variable import (
    Bounded,
    Bounds,
    Parameterization,
    Quantity,
    Variable,
    checked_range,
)
from diffmom._support.errors import InputError
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor

_RESONANCE_OHMS = 80.0  # about the reactance that turns a resonant element's current by 45°


@dataclasses.dataclass(frozen=True)
class Reactances(Variable):
    """The series reactance at each port of array number `group`, from `low` to `high` Ω."""

    low: float = -300.0
    high: float = 300.0
    group: int = dataclasses.field(default=0, kw_only=True)
    _needs_geometry = True

    def _with_leaves(self, problem: Problem) -> Problem:
        antenna, array = list(problem.antenna), require_group(problem.antenna, self.group)
        ports, load = len(problem.meshes[self.group][1].ports), array.loads or Load()
        if load.parallel:
            raise InputError('"loads" needs series loads; remove parallel')
        if not ports:
            raise InputError('"loads" needs parasitic elements that have a port')
        values = np.asarray(0.0 if load.reactance is None else load.reactance)
        values = np.broadcast_to(values.T, (ports, len(array.positions))).T
        antenna[self.group] = array.replace(loads=load.replace(reactance=values))
        return problem.replace(antenna=tuple(antenna))

    def _parameterized(self, problem: Problem) -> Parameterization:
        array, (_, mesh) = problem.antenna[self.group], problem.meshes[self.group]
        count = len(array.positions) * len(mesh.ports)
        ends = checked_range("Reactances", (self.low, self.high))
        least, most = (np.full(count, np.arctan(end / _RESONANCE_OHMS)) for end in ends)
        return _LoadAngles(Bounds(least, most, 1.0), self.low, self.high, self.group)


class _LoadAngles(Bounded):
    """The angles arctan(X / 80 Ω), by which reactances turn a resonant element's current."""

    starts: ClassVar[int] = 16

    low: float
    high: float
    group: int = static()

    def _load(self, candidate: Candidate) -> Any:
        return candidate.antenna[self.group].loads

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return np.arctan(np.ravel(self._load(candidate).reactance) / _RESONANCE_OHMS)

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        xp, load = namespace(self, coordinates), self._load(candidate)
        values = _RESONANCE_OHMS * xp.tan(self.bounds.values(coordinates))
        values = xp.clip(values, self.low, self.high).reshape(load.reactance.shape)
        return candidate.with_array(self.group, loads=load.replace(reactance=values))

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        return self.bounds.draw(random)

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        first = first_number(candidate, self.group)
        for (row, port), value in np.ndenumerate(self._load(candidate).reactance):
            where = f"port {port + 1} of " * bool(port) + f"element {first + row}"
            yield Quantity(f"reactance on {where}", value, "Ω")


@dataclasses.dataclass(frozen=True)
class SourceImpedance(Variable):
    """The impedance of the sources: its `resistance`, and its `reactance` if that has a range.

    Each is (low, high) in Ω.
    """

    resistance: tuple[float, float] = (10.0, 600.0)
    reactance: tuple[float, float] | None = None

    def _parameterized(self, problem: Problem) -> Parameterization:
        low, high = checked_range("the source's resistance", self.resistance)
        if low <= 0:
            raise InputError("the source's resistance must stay greater than zero")
        ends = [np.log([low, high])]
        if self.reactance is not None:
            ends.append(checked_range("the source's reactance", self.reactance) / _RESONANCE_OHMS)
        return _Impedance(Bounds(*np.transpose(ends), 0.5))  # type: ignore[call-arg]


class _Impedance(Bounded):
    """ln R, and X over 80 Ω if it varies."""

    smooth: ClassVar[bool] = True

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        impedance = complex(candidate.source_impedance)
        parts = np.log(impedance.real), impedance.imag / _RESONANCE_OHMS
        return np.array(parts[: len(self.bounds.low)])

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        values = self.bounds.values(coordinates)
        reactance = (
            _RESONANCE_OHMS * values[1] if len(values) > 1 else candidate.source_impedance.imag
        )
        return candidate._replace(
            source_impedance=namespace(values).exp(values[0]) + 1j * reactance
        )

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        yield Quantity("source resistance", candidate.source_impedance.real, "Ω")
        yield Quantity("source reactance", candidate.source_impedance.imag, "Ω")

    def on_bounds(self, candidate: Candidate) -> list[str]:
        names = "the source's resistance", "the source's reactance"
        return [names[number] for number in self.reached(candidate)]
