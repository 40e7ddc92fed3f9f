"""Figures of the main lobe and of the ports."""

from __future__ import annotations

from typing import Self

import numpy as np
from jaxtyping import Float

from diffmom._analysis import lobes
from diffmom._analysis.region import around
from diffmom._fields.matching import power_waves, vswr_of
from diffmom._fields.metrics import decibels
from diffmom._fields.polarisation import co_cross
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.losses import IGNORED_DB
from diffmom._optimize.measures.measure import Measure, Samples, Worst
from diffmom._optimize.trial import Response, Trial
from diffmom._support.checks import require_choice
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor

_FLOOR = 0.02  # added to a squared ratio, so that its zero is a parabola in dB and not a funnel


class Figure(Measure):
    """One that follows from the phasors alone."""

    unit = "dB"
    needs = "response"
    _bound = "at_most"
    _convex = True


class _Raised(Figure):
    _bound = "at_least"

    def _shown(self, value: float) -> float:
        return -value

    _value = _shown  # type: ignore[assignment]


class Gain(_Raised):
    """The gain at the main lobe's centre, in dBi."""

    name = "gain"
    key = "gain"
    unit = "dBi"
    _stiffness = 4.0

    def _power(self, response: Response) -> Tensor:
        incident, reflected = (part.sum() / 2 for part in response.waves())
        # Below this share, the input power is the solver's error, which an optimiser would exploit.
        return namespace(incident).maximum(incident - reflected, 1e-5 * incident)

    def values(self, trial: Trial) -> Tensor:
        response = trial._response
        return -decibels(2 * np.pi / ETA_0 * response.mainlobe.power(-1) / self._power(response))


class RealizedGain(Gain):
    """The gain at the main lobe's centre less the mismatch to the sources, in dBi."""

    name = "realised gain"
    key = "realized-gain"

    def _power(self, response: Response) -> Tensor:
        return response.waves()[0].sum() / 2


class GainLoss(Figure):
    """The loss of realised gain against the starting design, in dB."""

    name = "loss of realised gain"
    _stiffness = 4.0

    # The start's frequencies in rising order, then each beam's value of `RealizedGain` there.
    _start: Float[np.ndarray, "1+beams frequencies"] | None = static(
        default=None, init=False, repr=False
    )

    def _prepared(self, start: Evaluation) -> Self:
        frequencies = start.problem.frequencies
        values = [RealizedGain().values(start.trials(*case)()) for case in start.cases()]
        rows = np.column_stack([frequencies, np.reshape(values, (len(frequencies), -1))])
        return self._knowing(_start=rows[np.argsort(frequencies)].T)

    def values(self, trial: Trial) -> Tensor:
        xp = namespace(trial._response, trial.frequency)
        start = xp.asarray(self._start)
        own = xp.interp(trial.frequency, start[0], start[1 + trial._response.beam])
        return RealizedGain().values(trial) - own


class FrontToBack(_Raised):
    """The level at the main lobe's centre over that in the opposite direction, in dB.

    Over a ground, the back is the opposite bearing at the same elevation.
    """

    name = "front-to-back ratio"
    key = "front-to-back"

    def _samples(self, start: Evaluation) -> Samples:
        fronts = start.pattern.mainlobes
        theta, phi = lobes.back_direction(fronts.T, start.problem.ground.has_ground)
        if lobes.separation((theta, phi), fronts.T).min() < 1:
            raise InputError(
                "a beam at the zenith over a ground has no back; set the pattern's mainlobe, or "
                "limit the sidelobes"
            )
        return Samples.everywhere(start, theta, phi)

    def values(self, trial: Trial) -> Tensor:
        response = trial._response
        back = response.sampled.power(1)[response.beam] / (response.mainlobe.power() + 1e-30)
        return decibels(back + 1e-6)  # beyond 60 dB a null is the solver's error


class _Reflection(Figure):
    """A ratio ρ of two amplitudes, which is shown as (1 + ρ) / (1 − ρ)."""

    def _shown(self, value: float) -> float:
        return float(vswr_of(np.sqrt(max(10 ** (value / 10) - _FLOOR, 0))))

    def _value(self, shown: float) -> float:
        if not shown >= 1:
            raise InputError(f"the {self.name} is never below {self._shown(-np.inf):g}")
        return float(decibels(((shown - 1) / (shown + 1)) ** 2 + _FLOOR))


class VSWR(_Reflection):
    """The active VSWR against the source impedance, at every port whose weight is not zero."""

    name = "active VSWR"
    key = "match"
    unit = ""
    _convex = False

    def values(self, trial: Trial) -> Tensor:
        incident, reflected = trial._response.waves()
        levels = decibels(reflected / (incident + 1e-12 * incident.max()) + _FLOOR)
        return namespace(levels).where(trial.weights == 0, IGNORED_DB, levels)


class AxialRatio(_Reflection):
    """The axial ratio at the main lobe's centre, in dB; infinite if the sense is the wrong one.

    polarization: "rhcp" or "lhcp"; by default the stronger at the start.
    """

    name = "axial ratio"
    key = "axial-ratio"

    polarization: str | None = static(default=None)

    def __post_init__(self) -> None:
        require_choice("polarization", self.polarization or "rhcp", ("rhcp", "lhcp"))

    def _prepared(self, start: Evaluation) -> Self:
        right, left = co_cross(start.trials(0, 0)()._response.mainlobe.field, 0.0, "rhcp")
        stronger = "lhcp" if abs(left) > (1 + 1e-6) * abs(right) else "rhcp"
        return self.replace(polarization=self.polarization or stronger)

    def values(self, trial: Trial) -> Tensor:
        parts = co_cross(trial._response.mainlobe.field, 0.0, str(self.polarization))
        co, cross = map(squared_magnitude, parts)
        return decibels(cross / (co + 1e-12 * cross + 1e-30) + _FLOOR)

    def _shown(self, value: float) -> float:
        return float(20 * np.log10(super()._shown(value)))

    def _value(self, shown: float) -> float:
        return super()._value(10 ** (shown / 20))


class Coupling(Figure):
    """Every |Sij| between different ports in dB, for ports of the source impedance."""

    name = "coupling at the source impedance"
    key = "coupling"
    _of_weights = False

    def _prepared(self, start: Evaluation) -> Self:
        if len(start.candidate.weights) < 2 or not (start.is_linear or start.problem.cell):
            raise InputError("coupling needs the S matrix of two or more driven ports")
        return self

    def values(self, trial: Trial) -> Tensor:
        *_, impedance, admittance = trial._response
        assert admittance is not None
        xp = namespace(trial._response)
        incident, reflected = power_waves(np.eye(len(admittance)), admittance, impedance)
        powers = squared_magnitude(xp.linalg.solve(incident.T, reflected.T))
        either_way = xp.maximum(powers, powers.T)  # a network need not be reciprocal
        return decibels(either_way[np.triu_indices(len(admittance), 1)] + 1e-12)


class PointingError(Figure):
    """The angle in degrees from the main lobe's centre to its top: along a cut, or else any way."""

    name = "pointing error"
    key = "pointing-error"
    unit = "°"
    _convex = False

    _step: float = static(default=1.0, init=False, repr=False)  # of the parabolas, in degrees
    _beams: int = static(default=1, init=False, repr=False)

    def _prepared(self, start: Evaluation) -> Self:
        step = min(start.problem.lobe / 16, 2.0)
        return self._knowing(_step=step, _beams=len(start.pattern.mainlobes))

    def _samples(self, start: Evaluation) -> Samples:
        """For each beam and each way in which it can err, a step to either side."""
        pattern, turns = start.pattern, np.array([0, 180, 90, 270.0])
        if pattern.is_cut and len(pattern.angles) > 1:
            turns = turns[:2] if len(pattern.phi) == 1 else turns[2:]
        sides = [
            around(centre, np.full(len(turns), self._step), turns) for centre in pattern.mainlobes
        ]
        return Samples.everywhere(start, *np.swapaxes(sides, 0, 1))

    def values(self, trial: Trial) -> Tensor:
        """From the tops of parabolas through the centre's level and its neighbours'."""
        response = trial._response
        ahead, behind = response.levels(0).reshape(self._beams, -1, 2)[response.beam].T
        xp = namespace(ahead)
        # A beam that is flat one way has no top to miss, and one at the horizon has one side.
        offsets = self._step * (ahead - behind) / (2 * xp.maximum(-ahead - behind, 1e-4))
        offsets = xp.where(xp.minimum(ahead, behind) < -100, 0.0, offsets)
        return decibels((offsets**2).sum() + _FLOOR)

    def _worst(self, design: Evaluation) -> Worst:
        errors = []
        for index, beam in design.cases():
            at, centre = design.trials(index, beam), design.pattern.mainlobes[beam]
            peak = lobes.main_lobe_peak(
                lambda *angles, at=at: at(*angles)._response.levels(0),
                design.pattern,
                beam,
                design.problem.lobe,
            )
            errors.append(lobes.separation(peak, centre))
        return Worst(self._value(float(max(errors))), {})

    def _shown(self, value: float) -> float:
        return float(np.sqrt(max(10 ** (value / 10) - _FLOOR, 0)))

    def _value(self, shown: float) -> float:
        return float(decibels(shown**2 + _FLOOR))


class AmplitudeRange(Figure):
    """How far each weight lies below the strongest; with `thinned`, each that is not zero."""

    name = "amplitude range"
    _convex = False

    thinned: bool = static(default=False)

    def values(self, trial: Trial) -> Tensor:
        levels = decibels(squared_magnitude(trial.weights))
        return namespace(levels).where(
            self.thinned & (trial.weights == 0), 0, levels.max() - levels
        )
