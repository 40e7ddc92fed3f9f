"""Q from stored energy, as a goal or a limit."""

from typing import Self

import numpy as np

from diffmom._fields.metrics import decibels
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.measures.measure import Measure
from diffmom._optimize.trial import Trial
from diffmom._solver.energy import q_of
from diffmom._support.errors import InputError, warn
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor

_MEANINGLESS = 1e12  # stands for a Q that rounding has made negative


class QFactor(Measure):
    """The radiation Q of the antenna's currents, as `q_factor` defines it."""

    name = "radiation Q"
    key = "q"
    _bound = "at_most"
    _stiffness = 4.0

    def _prepared(self, start: Evaluation) -> Self:
        start.trials(0, 0, solve=True)()._slope()  # refuses what has no known energy
        if start.problem.lobe < np.rad2deg(1):
            warn(
                "the antenna is over a wavelength across, where Q from stored energy says little "
                "of the band, and may be negative; match it over the band instead"
            )
        return self

    def values(self, trial: Trial) -> Tensor:
        q = q_of(trial.currents, trial._slope())
        return decibels(namespace(q).where(q > 0, q, _MEANINGLESS))

    def _shown(self, value: float) -> float:
        return 10 ** (value / 10)

    def _value(self, shown: float) -> float:
        if not shown > 0:
            raise InputError(f"a limit on the {self.name} must be above zero")
        return float(decibels(shown))
