"""The variables of the excitation that [optimize] sets free."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int

from diffmom._design.patterns import Pattern
from diffmom._design.problem import Problem
from diffmom._design.tables.excitation import Sources
from diffmom._design.tables.optimize import OptimizeTable
from diffmom._fields.metrics import unit_vectors
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError
from diffmom._synthesis.variables import Bounds, Variable
from diffmom._synthesis.weights import ComplexWeights, Feed, Following, PolarWeights, Settings

Weights = Complex[np.ndarray, "ports beams"]


def sources_of(problem: Problem) -> Sources:
    """The drive of a problem that is to be optimised or differentiated."""
    if not isinstance(problem.drive, Sources):
        raise InputError(
            "excitation.drive: this command is about transmitting, so it needs sources, not a "
            'plane wave; by reciprocity, drive = "wave" gives the receiving pattern'
        )
    return problem.drive


class Controls(NamedTuple):
    """Which parts of the weights are free, and the network that carries them to the ports."""

    table: OptimizeTable
    feed: Feed
    phases: bool
    amplitudes: bool

    @classmethod
    def of(cls, problem: Problem, names: tuple[str, ...], weights: Weights) -> "Controls":
        table = problem.tables.optimize
        feed = Feed.of(_subarrays(table.subarrays, len(weights)), weights[:, 0])
        phases, amplitudes = ({"excitation", name} & set(names) for name in ("phase", "amplitude"))
        return cls(table, feed, bool(phases), bool(amplitudes))

    @property
    def free(self) -> bool:
        return self.phases or self.amplitudes

    @property
    def stepped(self) -> bool:
        return bool(self.table.phase_bits or self.table.attenuator_bits)

    @property
    def range_db(self) -> float:
        """How far below the strongest control the weakest may be."""
        table = self.table
        limits = [np.inf if table.amplitude_range_db is None else table.amplitude_range_db]
        if table.attenuator_bits:
            limits.append((2**table.attenuator_bits - 1) * table.attenuator_step_db)
        return min(limits)

    def continuous(self, weights: Weights) -> Variable:
        """The variable of the free parts. The others stay as they are in `weights`."""
        if self.phases and self.amplitudes and self.range_db == np.inf:
            return ComplexWeights(self.feed)
        fixed, bounds = self.feed.nearest(weights), None
        if self.amplitudes:
            low = np.full(fixed.size, min(10 ** (-self.range_db / 20) * (1 + 1e-11), 1))
            # The level of all together does not matter, so the top is there only to set the range.
            bounds = Bounds(low, np.full(fixed.size, 1.0 if low[0] else 2.0), 0.5)
        return PolarWeights(self.feed, fixed, bounds, self.phases)

    def discrete(self, weights: Weights) -> Settings:
        """The variable of the parts that come in steps."""
        table, levels = self.table, 0
        if table.attenuator_bits:
            levels = 1 + int(self.range_db / table.attenuator_step_db + 1e-9)
        steps = 2**table.phase_bits if table.phase_bits else 0
        return Settings(
            self.feed, self.feed.nearest(weights), table.attenuator_step_db, steps, levels
        )

    def unstepped(self) -> "Controls":
        """Only the parts that do not come in steps."""
        return self._replace(
            phases=self.phases and not self.table.phase_bits,
            amplitudes=self.amplitudes and not self.table.attenuator_bits,
        )

    def following(self, problem: Problem, pattern: Pattern) -> Following | None:
        """What turns the phases as elements move: where they are steered, or are free anyway."""
        steer = sources_of(problem).steer
        if not (any(steer) or self.phases):
            return None
        aims = [s or lobe for s, lobe in zip(steer, pattern.mainlobes, strict=True)]
        waves = WAVENUMBER_PER_HZ * problem.centre_frequency * unit_vectors(*np.transpose(aims))
        return Following(self.feed, problem.port_elements, waves)


def _subarrays(
    groups: int | tuple[tuple[int, ...], ...] | None, ports: int
) -> Int[np.ndarray, " ports"]:
    """The control of each port. One that is in no listed subarray has a control of its own."""
    if not isinstance(groups, tuple):
        control = np.arange(ports) // (groups or 1)
    else:
        control, members = np.arange(ports), [port for group in groups for port in group]
        if max(members) > ports or len(set(members)) < len(members):
            raise InputError(
                f"optimize.subarrays: list each port once, by its number, 1 to {ports}"
            )
        for group in groups:
            control[np.array(group) - 1] = min(group) - 1
    if groups and not control.any():
        raise InputError("optimize.subarrays: one subarray leaves nothing to vary; make several")
    return np.unique(control, return_inverse=True)[1]
