"""The base of every goal and constraint."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from diffmom._analysis.region import Peaks
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.trial import Trial
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Tensor


class Samples(NamedTuple):
    """The directions in which a search looks, in degrees, and where each of them counts."""

    theta: Float[Tensor, " n"]
    phi: Float[Tensor, " n"]
    counted: Bool[Tensor, "frequencies beams n"]

    @classmethod
    def everywhere(cls, start: Evaluation, theta: Any = (), phi: Any = ()) -> Samples:
        shape = len(start.problem.frequencies), len(start.pattern.mainlobes), np.size(theta)
        return cls(np.ravel(theta).astype(float), np.ravel(phi).astype(float), np.ones(shape, bool))


class Worst(NamedTuple):
    """A measure's true worst value, and its highest lobes by the numbers of frequency and beam."""

    value: float
    peaks: dict[tuple[int, int], Peaks]


class Measure(Pytree):
    """A figure of a design, to serve as a goal or a constraint. Subclass it, and give `values`.

    Fields of a subclass are declared as in a dataclass. These class attributes are optional:
    name, unit: for the summary. key: its name in a design file's `optimize.goal`.
    needs: "geometry" if it reads only the trial's `antenna` and `ground`, which spares the solve.
    """

    name: ClassVar[str] = "figure"
    unit: ClassVar[str] = ""
    key: ClassVar[str]
    needs: ClassVar[str] = "solution"

    # The built-in measures need only a "response". Their values are in dB, and lower is better.
    _bound: ClassVar[str | None] = None  # the only kind of limit that suits it
    _convex: ClassVar[bool] = False  # it has no local minima in complex weights
    _of_weights: ClassVar[bool] = True  # the weights act on it
    _stiffness: ClassVar[float] = 1.0  # weighs its violations against those of a level

    def values(self, trial: Trial) -> Float[Tensor, "*n"]:
        """Real values [*n] for a `trial`, in JAX. The worst, at any frequency or beam, counts.

        As a goal it is lowered. Values of order 1 to 100, such as decibels, suit the search best.
        """
        raise NotImplementedError(f"{type(self).__name__} must give values(self, trial)")

    def _prepared(self, start: Evaluation) -> Self:
        """The measure with what it leaves open taken from the starting design."""
        return self

    def _knowing(self, **found: Any) -> Self:
        """A copy with values for the private fields, which its constructor does not take."""
        prepared = self.replace()
        prepared._set(**found)
        return prepared

    def _samples(self, start: Evaluation) -> Samples:
        return Samples.everywhere(start)

    def _sampled(self, design: Evaluation, samples: Samples) -> float:
        """The worst value that a search would see."""
        if self.needs == "geometry":
            antenna = design.problem.as_given(design.candidate.antenna)
            return _highest(self, Trial(antenna, design.candidate.ground))
        theta, phi, counted = samples
        trials = (
            design.trials(index, beam, self.needs == "solution")(theta, phi, counted[index, beam])
            for index, beam in design.cases()
        )
        return max(_highest(self, trial) for trial in trials)

    def _worst(self, design: Evaluation) -> Worst:
        return Worst(self._sampled(design, self._samples(design)), {})

    def _with_peaks(self, samples: Samples, worst: Worst) -> Samples:
        """The samples, with the lobes that they missed."""
        return samples

    def _shown(self, value: float) -> float:
        """A value in the measure's own unit."""
        return value

    def _value(self, shown: float) -> float:
        """The inverse of `_shown`."""
        return shown


def _highest(measure: Measure, trial: Trial) -> float:
    values = np.asarray(measure.values(trial))
    if values.dtype.kind not in "fiu" or not values.size or np.isnan(values).any():
        raise InputError(f"{measure.name} must give real numbers, not {values!r:.200}")
    return float(values.max())


def goals_by_key(kind: type[Measure] = Measure) -> dict[str, type[Measure]]:
    """The measures that design files can name. A subclass does not inherit a key."""
    found = {kind.key: kind} if "key" in vars(kind) else {}
    for subclass in kind.__subclasses__():
        found |= goals_by_key(subclass)
    return found


class Custom(Measure):
    """A user's function or measure, times a `scale` that suits it to the search."""

    figure: Measure | None
    function: Callable[[Trial], Any] | None = static()
    scale: float = 1.0

    @classmethod
    def of(cls, given: Any, scale: float = 1.0) -> Custom:
        if isinstance(given, Measure):
            return cls(given, None, scale)
        if isinstance(given, type) or not callable(given):
            raise InputError(
                f"{given!r} is not a measure; give one such as Sidelobes(), or a function"
            )
        return cls(None, given, scale)

    @property
    def name(self) -> str:  # type: ignore[override]
        if self.figure is None:
            name = getattr(self.function, "__name__", "<lambda>")
            return "figure" if name == "<lambda>" else name.replace("_", " ").strip()
        return type(self.figure).__name__ if self.figure.name == "figure" else self.figure.name

    @property
    def unit(self) -> str:  # type: ignore[override]
        return "" if self.figure is None else self.figure.unit

    @property
    def needs(self) -> str:  # type: ignore[override]
        return "solution" if self.figure is None else self.figure.needs

    def values(self, trial: Trial) -> Tensor:
        values = (self.function or self.figure.values)(trial)  # type: ignore[union-attr]
        return self.scale * namespace(values).asarray(values)

    def _shown(self, value: float) -> float:
        return value / self.scale

    def _value(self, shown: float) -> float:
        return shown * self.scale
