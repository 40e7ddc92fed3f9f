"""What can be asked of a design. Each measure serves as a goal or, with a limit, as a constraint.

A new one subclasses `Measure`. Its values are in dB, and lower is better. With a `key` it is a goal
that design files can name.
"""

from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels, outside_main_lobe, sidelobe_level
from diffmom._fields.polarisation import co_cross
from diffmom._support.constants import ETA_0
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Tensor
from diffmom._synthesis.losses import IGNORED_DB, mask_excess, plane_spacings
from diffmom._synthesis.response import Candidate, Response

Span = tuple[int, int]  # a run of the probe's directions
_MATCHED = 0.02  # added to |Γ|², so that a perfect match is a parabola in dB and not a funnel


class Trial(NamedTuple):
    """A candidate and its response. `doubt` is how far errors may move the field, in V."""

    candidate: Candidate
    response: Response
    doubt: Float[Tensor, "frequencies directions beams"] | None = None

    def power(self, span: Span, errors: int = 0) -> Float[Tensor, "frequencies n beams"]:
        """|r·E|², with errors that raise it (1), lower it (-1) or are left out."""
        power = squared_magnitude(self.response.field[:, slice(*span)]).sum(axis=2)
        if self.doubt is None or not errors:
            return power
        size, doubt = (power + 1e-30) ** 0.5, self.doubt[:, slice(*span)]
        return (size + doubt) ** 2 if errors > 0 else power**2 / (size + doubt) ** 2

    def beam(self, errors: int = 0) -> Float[Tensor, "frequencies 1 beams"]:
        """|r·E|² of each beam in its own direction."""
        beams = self.candidate.weights.shape[1]
        return (self.power((0, beams), errors) * np.eye(beams)).sum(axis=1, keepdims=True)

    def levels(self, span: Span, errors: int = 1) -> Float[Tensor, "frequencies n beams"]:
        """dB above the level in the beam's direction."""
        return decibels(self.power(span, errors) / (self.beam() + 1e-30))


class Measure(Pytree):
    """Many values, of which the worst counts."""

    name: ClassVar[str]
    #: Its name in `optimize.goal`. A subclass does not inherit it.
    key: ClassVar[str]
    unit: ClassVar[str] = "dB"
    #: Whether it has no local minima in complex weights.
    convex: ClassVar[bool] = True
    #: Weighs its violations against those of a level.
    stiffness: ClassVar[float] = 1.0

    @classmethod
    def goals(cls) -> dict[str, type["Measure"]]:
        """The measures that have a key, by that key."""
        found: dict[str, type[Measure]] = {cls.key: cls} if "key" in vars(cls) else {}
        for subclass in cls.__subclasses__():
            found |= subclass.goals()
        return found

    def values(self, trial: Trial) -> Float[Tensor, "*n #beams"]:
        raise NotImplementedError

    def worst(self, trial: Trial) -> float:
        """The value that is reported for a concrete trial."""
        return float(self.values(trial).max())

    def shown(self, value: float) -> float:
        """A value in the measure's own unit."""
        return value

    def value(self, shown: float) -> float:
        """The inverse of `shown`."""
        return shown


class Sidelobes(Measure):
    """The level in the directions that are `outside` each main lobe.

    If the main lobes are `found` from the pattern, lobes that rise inside them count too.
    """

    name: ClassVar[str] = "sidelobe level"
    key: ClassVar[str] = "sidelobe"
    outside: Bool[Tensor, "n beams"]
    span: Span = static()
    shape: tuple[int, ...] = static()
    found: bool = static(default=False)
    closed: bool = static(default=False)

    def values(self, trial: Trial) -> Tensor:
        xp, outside = namespace(self, trial), self.outside
        if self.found and len(self.shape) == 1:
            lobes = xp.vectorize(
                lambda cut: outside_main_lobe(cut, self.closed), signature="(n)->(n)"
            )
            outside = outside | lobes(trial.power(self.span).mT).mT
        return xp.where(outside, trial.levels(self.span), IGNORED_DB)

    def worst(self, trial: Trial) -> float:
        if not self.found or trial.doubt is not None:
            return super().worst(trial)
        patterns = trial.power(self.span).mT.reshape(-1, *self.shape)
        return max(IGNORED_DB, *(float(sidelobe_level(p, closed=self.closed)) for p in patterns))


class Mask(Measure):
    """How far the level lies outside limits, which are infinite where there is none."""

    name: ClassVar[str] = "excess over the masks"
    key: ClassVar[str] = "mask"
    upper: Float[Tensor, "n beams"]
    lower: Float[Tensor, "n beams"] | None
    span: Span = static()

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return self.lower is None

    def values(self, trial: Trial) -> Tensor:
        above = mask_excess(trial.levels(self.span), upper=self.upper)
        if self.lower is None:
            return above
        below = mask_excess(trial.levels(self.span, errors=-1), lower=self.lower)
        return namespace(above, below).stack([above, below])


class Nulls(Mask):
    name: ClassVar[str] = "excess over the nulls' depths"
    key: ClassVar[str] = "nulls"


class Gain(Measure):
    """The gain in each beam's direction."""

    name: ClassVar[str] = "gain"
    key: ClassVar[str] = "gain"
    unit: ClassVar[str] = "dBi"
    stiffness: ClassVar[float] = 4.0

    def _power(self, response: Response) -> Tensor:
        # Below this share, the input power is the solver's error, which an optimiser would exploit.
        return namespace(response).maximum(response.input_power, 1e-5 * response.available_power)

    def values(self, trial: Trial) -> Tensor:
        return -decibels(2 * np.pi / ETA_0 * trial.beam(-1)[:, 0] / self._power(trial.response))

    def shown(self, value: float) -> float:
        return -value

    value = shown  # type: ignore[assignment]


class RealisedGain(Gain):
    name: ClassVar[str] = "realised gain"
    key: ClassVar[str] = "realized-gain"

    def _power(self, response: Response) -> Tensor:
        return response.available_power


class GainLoss(Measure):
    """The loss of realised gain against the values that `RealisedGain` had at the start."""

    name: ClassVar[str] = "loss of realised gain"
    stiffness: ClassVar[float] = 4.0
    start: Float[Tensor, "frequencies beams"]

    def values(self, trial: Trial) -> Tensor:
        return RealisedGain().values(trial) - self.start


class CrossPolarisation(Measure):
    """The cross-polar level over the pattern, against the beam's co-polar level."""

    name: ClassVar[str] = "cross-polar level"
    key: ClassVar[str] = "cross-polarization"
    phi: Float[Tensor, " directions"]
    span: Span = static()
    reference: str = static()

    def values(self, trial: Trial) -> Tensor:
        beams = trial.candidate.weights.shape[1]
        co, cross = co_cross(trial.response.field.mT, self.phi[:, None], self.reference)
        beam = (squared_magnitude(co[:, :beams]) * np.eye(beams)).sum(axis=1, keepdims=True)
        return decibels(squared_magnitude(cross[:, slice(*self.span)]) / (beam + 1e-30) + 1e-12)


class Mismatch(Measure):
    """The active reflection of each port, which is shown as a VSWR."""

    name: ClassVar[str] = "active VSWR"
    key: ClassVar[str] = "match"
    unit: ClassVar[str] = ""
    convex: ClassVar[bool] = False

    def values(self, trial: Trial) -> Tensor:
        incident, reflected = (
            squared_magnitude(trial.response.incident),
            squared_magnitude(trial.response.reflected),
        )
        return decibels(reflected / (incident + 1e-12 * incident.max()) + _MATCHED)

    def shown(self, value: float) -> float:
        return float(vswr_of(np.sqrt(max(10 ** (value / 10) - _MATCHED, 0))))

    def value(self, shown: float) -> float:
        return float(decibels(((shown - 1) / (shown + 1)) ** 2 + _MATCHED))


class AmplitudeRange(Measure):
    """How far each weight lies below the strongest of its beam."""

    name: ClassVar[str] = "amplitude range"
    convex: ClassVar[bool] = False

    def values(self, trial: Trial) -> Tensor:
        weights: Complex[Tensor, "ports beams"] = trial.candidate.weights
        levels = decibels(squared_magnitude(weights))
        return levels.max(axis=0) - levels


class OfLayout(Measure):
    """Lengths that should be short (`sign` 1) or long (-1), in dB above a metre."""

    unit: ClassVar[str] = "m"
    stiffness: ClassVar[float] = 4.0
    sign: ClassVar[int] = 1

    def _lengths(self, positions: Float[Tensor, "elements 3"]) -> Tensor:
        raise NotImplementedError

    def values(self, trial: Trial) -> Tensor:
        lengths = self._lengths(trial.candidate.antenna[0].positions)
        return self.sign * decibels(lengths.reshape(-1, 1) ** 2)

    def shown(self, value: float) -> float:
        return 10 ** (self.sign * value / 20)

    def value(self, shown: float) -> float:
        return self.sign * 20 * float(np.log10(shown))


class GreatestSpacing(OfLayout):
    name: ClassVar[str] = "greatest spacing"
    pairs: tuple[Int[Tensor, " pairs"], Int[Tensor, " pairs"]]

    def _lengths(self, positions: Tensor) -> Tensor:
        return plane_spacings(positions, self.pairs)


class LeastSpacing(GreatestSpacing):
    name: ClassVar[str] = "least spacing"
    sign: ClassVar[int] = -1


class Aperture(OfLayout):
    """The extent of the positions along x (`axis` 0) or y."""

    axis: int = static()

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"aperture along {'xy'[self.axis]}"

    def _lengths(self, positions: Tensor) -> Tensor:
        return positions[:, self.axis].max() - positions[:, self.axis].min()
