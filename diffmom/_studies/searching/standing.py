"""A design as it stands: solved on a fresh plan, with what goals and constraints look at."""

from typing import NamedTuple

import numpy as np

from diffmom._design.aims.controls import sources_of
from diffmom._design.aims.goals import Brief
from diffmom._design.design import Design
from diffmom._solver.solver import Solver
from diffmom._studies.solving.outcome import Outcome
from diffmom._support.errors import InputError
from diffmom._synthesis.measures import Trial
from diffmom._synthesis.response import Candidate, Constant, Response, Rig
from diffmom._synthesis.task import Variance, trial_of

_MOST_PORTS = 2_048
_MOST_FIELD_VALUES = 40_000_000


class Standing(NamedTuple):
    """`trial` may hold newer weights than `design` and `outcome`. `unit` is None if too large."""

    design: Design
    outcome: Outcome
    unit: Response | None
    trial: Trial

    @classmethod
    def of(
        cls, design: Design, outcome: Outcome, brief: Brief, variance: Variance, needs_unit: bool
    ) -> "Standing":
        problem, probe = outcome.problem, brief.probe
        candidate = Candidate(problem.antenna, sources_of(problem).weights)
        rig, ports = rig_of(outcome, brief), len(candidate.weights)
        values = 2 * len(probe.frequencies) * len(probe.phi) * ports
        fits = ports <= _MOST_PORTS and values <= _MOST_FIELD_VALUES
        if (
            outcome.embedded is not None
            and outcome.admittance is not None
            and not brief.table.nulls
        ):
            embedded = np.concatenate([outcome.embedded_mainlobe, outcome.embedded], axis=1)
            unit = probe.unit_response(embedded.astype(complex), outcome.admittance.astype(complex))
        elif fits and (needs_unit or outcome.embedded is not None or variance is not None):
            unit = rig.concrete(candidate.port_by_port())
        elif variance is None:
            return cls(design, outcome, None, Trial(candidate, rig.concrete(candidate)))
        else:
            raise InputError(
                f"optimize.robust needs every embedded pattern, and {ports:,} ports with "
                f"{values:,} values are beyond the limits of {_MOST_PORTS:,} and "
                f"{_MOST_FIELD_VALUES:,}; take fewer directions or frequencies"
            )
        return cls(design, outcome, unit, trial_of(candidate, unit, variance))

    @property
    def candidate(self) -> Candidate:
        return self.trial.candidate

    def weighted(self, weights: np.ndarray, brief: Brief, variance: Variance) -> "Standing":
        """The same geometry with other weights."""
        candidate = self.candidate._replace(weights=weights)
        if self.unit is not None:
            return self._replace(trial=trial_of(candidate, self.unit, variance))
        response = rig_of(self.outcome, brief).concrete(candidate)
        return self._replace(trial=Trial(candidate, response))


def rig_of(outcome: Outcome, brief: Brief, solver: Solver | None = None) -> Rig:
    """The outcome's solver, or another, looking in the brief's directions."""
    return Rig(solver or outcome.solver, brief.probe, Constant(outcome.problem.ground))
