"""Figures of a receiving array: TARC, envelope correlation, noise and G/T."""

from __future__ import annotations

from typing import Self

import numpy as np

from diffmom._analysis.receiving import correlation_of
from diffmom._fields.hemispheres import Hemispheres
from diffmom._fields.metrics import decibels
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.measures.figures import Figure, Gain
from diffmom._optimize.measures.measure import Measure, Samples, Worst
from diffmom._optimize.trial import Trial
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from diffmom._support.hashing import Constant
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor

_FLOOR = 1e-3  # added to a squared ratio, so that its zero is a parabola in dB and not a funnel
_GROWTH = 1.25  # by which an array may widen before a search's integrals lose digits


def _without_floor(value: float) -> float:
    return max(10 ** (value / 10) - _FLOOR, 0.0)


class TotalActiveReflection(Figure):
    """The total active reflection coefficient (TARC) in dB: all reflected over all sent power."""

    name = "total active reflection"
    key = "total-active-reflection"

    def values(self, trial: Trial) -> Tensor:
        incident, reflected = (part.sum() for part in trial._response.waves())
        return decibels(reflected / incident + _FLOOR)

    def _shown(self, value: float) -> float:
        return float(decibels(_without_floor(value) + 1e-15))

    def _value(self, shown: float) -> float:
        return float(decibels(10 ** (shown / 10) + _FLOOR))


class EnvelopeCorrelation(Measure):
    """The envelope correlation of every pair of ports, from their patterns: 0 to 1."""

    name = "envelope correlation"
    key = "envelope-correlation"
    _bound = "at_most"
    _of_weights = False

    def _prepared(self, start: Evaluation) -> Self:
        if len(start.candidate.weights) < 2 or not start.is_linear:
            raise InputError("correlation needs the embedded patterns of two or more driven ports")
        if not start.problem.knows_all_directions:
            raise InputError("correlation needs measured patterns that hold every direction")
        return self

    def values(self, trial: Trial) -> Tensor:
        matrix = trial.solution.envelope_correlation(trial._response.source_impedance)
        return decibels(matrix[np.triu_indices(len(matrix), 1)] + _FLOOR)

    def _sampled(self, design: Evaluation, samples: Samples) -> float:
        grid = Hemispheres.of(design.outcome.solver._plan.medium.value, split=False)
        unit, source = design.unit(grid.theta, grid.phi), design.candidate.source_impedance
        return self._value(np.triu(correlation_of(grid, *unit, source), 1).max())

    def _shown(self, value: float) -> float:
        return _without_floor(value)

    def _value(self, shown: float) -> float:
        if not 0 <= shown <= 1 + 1e-9:
            raise InputError(f"the {self.name} is from 0 to 1, and not in dB; not {shown:g}")
        return float(decibels(shown + _FLOOR))


class NoiseTemperature(Figure):
    """The beam's system noise temperature at the ports, in K. It needs a `receiver`."""

    name = "noise temperature"
    key = "noise-temperature"
    unit = "K"
    _stiffness = 4.0

    _receiver: Constant | None = static(default=None, init=False, repr=False)
    _grid: Hemispheres | None = static(default=None, init=False, repr=False)

    def _prepared(self, start: Evaluation, growth: float = _GROWTH) -> Self:
        if start.problem.receiver is None:
            raise InputError(
                f"the {self.name} needs a receiver, with at least its sky_temperature; add one"
            )
        grid = Hemispheres.of(start.outcome.solver._plan.medium.value, growth)
        return self._knowing(_receiver=Constant(start.problem.receiver), _grid=grid)

    def _samples(self, start: Evaluation) -> Samples:
        assert self._grid is not None
        return Samples.everywhere(start, *self._grid[:2])

    def _worst(self, design: Evaluation) -> Worst:
        """In the directions that this design's size calls for."""
        own = self._prepared(design, 1.0)
        return Worst(own._sampled(design, own._samples(design)), {})

    def _noise(self, trial: Trial) -> Tensor:
        """The temperature times the accepted watts."""
        response = trial._response
        phasors = response.sampled.field, response.voltage, response.current
        noise = sum(self._receiver.value._noise(trial.frequency, self._grid, *phasors))  # type: ignore[union-attr]
        return namespace(noise).maximum(noise, 1e-6 * Gain()._power(response))

    def values(self, trial: Trial) -> Tensor:
        return decibels(self._noise(trial) / Gain()._power(trial._response))

    def _shown(self, value: float) -> float:
        return 10 ** (value / 10)

    def _value(self, shown: float) -> float:
        if not shown > 0:
            raise InputError(f"the {self.name} is always above 0 K")
        return float(decibels(shown))


class GOverT(NoiseTemperature):
    """The gain at the main lobe's centre over the beam's noise temperature, in dB/K."""

    name = "G/T"
    key = "g-over-t"
    unit = "dB/K"
    _bound = "at_least"

    def values(self, trial: Trial) -> Tensor:
        isotropic = 2 * np.pi / ETA_0 * trial._response.mainlobe.power(-1)
        return -decibels(isotropic / self._noise(trial))

    def _shown(self, value: float) -> float:
        return -value

    _value = _shown  # type: ignore[assignment]
