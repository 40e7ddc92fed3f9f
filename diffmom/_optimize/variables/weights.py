"""The weights as a variable."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Complex, Int

from diffmom._analysis.problem import Problem
from diffmom._optimize.measures.figures import AmplitudeRange
from diffmom._optimize.objective import Constraint
from diffmom._optimize.variables.controls import ComplexWeights, PolarWeights, Settings, Subarrays
from diffmom._optimize.variables.variable import Bounds, Parameterization, Variable
from diffmom._support.checks import require_choice, require_finite, require_sizes
from diffmom._support.errors import InputError

_Weights = Complex[np.ndarray, "ports beams"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weights(Variable):
    """The source values of each beam: their `phase`, their `amplitude`, or both.

    amplitude_range_db: the most by which the weakest may lie below the strongest.
    subarrays: a count of consecutive ports, or lists of ports from 0, that keep their ratios.
    phase_bits: shifters have 2^bits steps in a turn.
    attenuator_bits: attenuators have 2^bits levels, `attenuator_step_db` apart.
    start: "design", or a classical compensation: "inverse" or "least-squares".
    """

    phase: bool = True
    amplitude: bool = True
    amplitude_range_db: float | None = None
    subarrays: Any = None
    phase_bits: int | None = None
    attenuator_bits: int | None = None
    attenuator_step_db: float = 0.5
    start: str = "design"

    def __post_init__(self) -> None:
        require_choice("start", self.start, ("design", "inverse", "least-squares"))
        require_finite("Weights", amplitude_range_db=self.amplitude_range_db)
        require_sizes("Weights", phase_bits=self.phase_bits, attenuator_bits=self.attenuator_bits)
        require_sizes("Weights", attenuator_step_db=self.attenuator_step_db)
        of_amplitude = self.attenuator_bits or self.amplitude_range_db is not None
        if (self.phase_bits and not self.phase) or (of_amplitude and not self.amplitude):
            raise InputError("Weights: bits and ranges have no effect on a part that is not free")

    def _constraints(
        self, problem: Problem, thinned: bool = False
    ) -> Iterator[tuple[Constraint, bool]]:
        if (limit := self.amplitude_range_db) is not None:
            measure = AmplitudeRange(thinned=thinned or not problem.sources.weights.all())
            yield Constraint(measure, at_most=limit, name="amplitude_range_db"), not self.subarrays

    def _subarrays(self, weights: _Weights, on: np.ndarray | bool = True) -> Subarrays:
        """What carries the controls to the ports, of which only some may be `on`."""
        if len(weights) == 1:
            raise InputError(
                "the weight of a single port changes nothing; add an [array], or vary "
                '"dimensions" (in a deck, its SY variables) or "loads"'
            )
        subarrays = Subarrays.of(_control_of_ports(self.subarrays, len(weights)), weights[:, 0])
        return subarrays.replace(share=subarrays.share * on)

    def _range_db(self) -> float:
        limits = [np.inf if self.amplitude_range_db is None else self.amplitude_range_db]
        if self.attenuator_bits:
            limits.append((2**self.attenuator_bits - 1) * self.attenuator_step_db)
        return min(limits)

    def _continuous(self, subarrays: Subarrays, weights: _Weights) -> Parameterization:
        """The parts that are not free stay as they are in `weights`."""
        if self.phase and self.amplitude and self._range_db() == np.inf:
            return ComplexWeights(subarrays)
        fixed, bounds = subarrays.nearest(weights), None
        if self.amplitude:
            low = np.full(fixed.size, min(10 ** (-self._range_db() / 20) * (1 + 1e-11), 1))
            # The level of all together does not matter, so the top is there only to set the range.
            bounds = Bounds(low, np.full(fixed.size, 1.0 if low[0] else 2.0), 0.5)
        return PolarWeights(subarrays, fixed, bounds, self.phase)

    def _discrete(self, subarrays: Subarrays, weights: _Weights) -> Settings:
        """The parts that come in steps."""
        step = self.attenuator_step_db
        levels = 1 + int(self._range_db() / step + 1e-9) if self.attenuator_bits else 0
        phases = 2**self.phase_bits if self.phase_bits else 0
        return Settings(subarrays, subarrays.nearest(weights), step, phases, levels)

    def _unstepped(self) -> "Weights | None":
        """Only the parts that do not come in steps, if there are any."""
        if self.phase and not self.phase_bits:
            return Weights(amplitude=False)
        if self.amplitude and not self.attenuator_bits:
            return Weights(phase=False, amplitude_range_db=self.amplitude_range_db)
        return None


def _control_of_ports(groups: Any, ports: int) -> Int[np.ndarray, " ports"]:
    """A port that is in no listed subarray has a control of its own."""
    if groups is None or np.isscalar(groups):
        control = np.arange(ports) // (groups or 1)  # type: ignore[operator]
    else:
        control, members = np.arange(ports), [port for group in groups for port in group]
        if not set(members) <= set(range(ports)) or len(set(members)) < len(members):
            raise InputError(f"subarrays: list each port once, by its number; there are {ports}")
        for group in groups:
            control[np.array(group)] = min(group)
    if groups is not None and not control.any():
        raise InputError("subarrays: one subarray leaves nothing to vary; make several")
    return np.unique(control, return_inverse=True)[1]
