"""A design under trial, and what goals and constraints see of it."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from jaxtyping import Bool, Complex, Float

from diffmom._circuits.network import Network
from diffmom._environment.base import Environment
from diffmom._fields.currents import Currents
from diffmom._fields.matching import power_waves
from diffmom._fields.metrics import decibels
from diffmom._geometry.array import Array
from diffmom._solver.solution import Solution
from diffmom._support.products import product, squared_magnitude
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor


class Candidate(NamedTuple):
    """Everything that variables can change."""

    antenna: tuple[Array, ...]
    ground: Environment
    weights: Complex[Tensor, "ports beams"]
    source_impedance: Any
    parameters: dict[str, Scalar]  # the values of `Parameters`
    network: Network | None = None

    @property
    def positions(self) -> Float[Tensor, "elements 3"]:
        return namespace(self.antenna).concatenate([array.positions for array in self.antenna])

    def with_array(self, group: int, **changes: Any) -> Candidate:
        """The candidate with some fields of one array changed."""
        antenna = list(self.antenna)
        antenna[group] = antenna[group].replace(**changes)
        return self._replace(antenna=tuple(antenna))


class Phasors(NamedTuple):
    """What is linear in the weights. Unit phasors have a column for a weight of 1 at each port."""

    field: Complex[Tensor, "*frequencies directions 2 columns"]  # r·E in V
    voltage: Complex[Tensor, "*frequencies ports columns"]
    current: Complex[Tensor, "*frequencies ports columns"]

    def driven(self, weights: Complex[Tensor, "ports *beams"]) -> Phasors:
        """The phasors for `weights`, from unit phasors."""
        return Phasors(*(product(part, weights) for part in self))

    @property
    def input_power(self) -> Float[Tensor, "*frequencies columns"]:
        return (self.voltage * self.current.conj()).real.sum(axis=-2) / 2


class FarField(NamedTuple):
    """r·E in volts in some directions, and how far the errors of a robust design may move it."""

    theta: Float[Tensor, "*n"]
    phi: Float[Tensor, "*n"]
    field: Complex[Tensor, "*n 2"]
    error: Float[Tensor, "*n"] | None

    def at(self, index: Any) -> FarField:
        return FarField._make(None if part is None else part[index] for part in self)

    def power(self, errors: int = 0) -> Float[Tensor, "*n"]:
        """|r·E|², with errors that raise it (1), lower it (-1) or are left out."""
        power = squared_magnitude(self.field).sum(axis=-1)
        if self.error is None or not errors:
            return power
        raised = ((power + 1e-30) ** 0.5 + self.error) ** 2
        return raised if errors > 0 else power**2 / raised


class Response(NamedTuple):
    """One beam at one frequency, as the built-in measures read it."""

    beam: Any  # its number
    mainlobe: FarField  # at the centre of the main lobe
    sampled: FarField  # in the measure's own directions
    counted: Bool[Tensor, " n"]  # those of them that count for this beam
    voltage: Complex[Tensor, " ports"]
    current: Complex[Tensor, " ports"]
    source_impedance: Any
    admittance: Complex[Tensor, "ports ports"] | None

    def levels(self, errors: int = 1) -> Float[Tensor, " n"]:
        """dB above the main lobe's centre."""
        return decibels(self.sampled.power(errors) / (self.mainlobe.power() + 1e-30))

    def waves(self) -> tuple[Float[Tensor, " ports"], ...]:
        """Twice the incident and the reflected watts at each port."""
        waves = power_waves(self.voltage, self.current, self.source_impedance)
        return tuple(map(squared_magnitude, waves))


@dataclasses.dataclass(frozen=True)
class Trial:
    """One beam of a design at one frequency: what a goal or constraint of your own is given.

    antenna: in the form in which it was given: an element, an `Array` or a list of arrays.
    ground: the ground under it.
    weights: [ports]. frequency: in Hz.
    solution, currents: the `Solution`, behind any network, and its `Currents` for these weights.
    """

    antenna: Any
    ground: Environment
    weights: Complex[Tensor, " ports"] = None
    frequency: Any = None
    solution: Solution = None  # type: ignore[assignment]
    currents: Currents = None  # type: ignore[assignment]
    _response: Response = None  # type: ignore[assignment]
    _slope: Any = None  # computes ω ∂X/∂ω of the solution's matrix, for Q
