"""A concrete cell, solved at the scan angle of each beam. NumPy."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.cell.outcome import CellOutcome, evaluate_cell
from diffmom._analysis.cell.solves import Cases, CellValues
from diffmom._analysis.problem import Problem
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.trial import FarField, Response, Trial
from diffmom._solver.solution import Solution
from diffmom._solver.solver import Solver
from diffmom._support.types import Tensor


def scanned_response(
    beam: Any, angles: Float[Tensor, " 2"], field: Complex[Tensor, " 2"], *at_ports: Any
) -> Response:
    """A cell radiates only in the direction of its scan, so no other is sampled."""
    none = np.zeros(0)
    sampled = FarField(none, none, np.zeros((0, 2), complex), None)
    return Response(beam, FarField(angles[0], angles[1], field, None), sampled, none > 0, *at_ports)


@dataclasses.dataclass(frozen=True)
class CellEvaluation(Evaluation):
    outcome: CellOutcome  # type: ignore[assignment]

    def _outcome(self, problem: Problem, solver: Solver | None) -> Any:
        return evaluate_cell(problem, solver, brief=True)

    @property
    def is_linear(self) -> bool:
        return False

    @cached_property
    def _solutions(self) -> dict[float, Solution]:
        """Of the last frequency that was asked for."""
        return {}

    def trials(self, index: int, beam: int, solve: bool = False) -> Callable[..., Trial]:
        case, values = self.outcome.cases[index, beam], self.outcome.beams.at((index, beam))
        trial = self.trial_at(case, values, beam, solve)
        return lambda *_: trial

    def trial_at(self, case: Cases, values: CellValues, beam: int, solve: bool) -> Trial:
        """At any frequency and scan, for a beam's weights; with `solve`, with its currents."""
        candidate, frequency = self.candidate, float(case[0])
        at_ports = values.voltage, values.current, candidate.source_impedance, values.admittance
        trial = Trial(
            self.problem.as_given(candidate.antenna),
            candidate.ground,
            candidate.weights[:, beam],
            frequency,
            _response=scanned_response(beam, case[1:], values.field, *at_ports),
        )
        if not solve:
            return trial
        if frequency not in self._solutions:
            self._solutions.clear()
            given = candidate.antenna, frequency, candidate.ground
            self._solutions[frequency] = self.outcome.solver(*given)
        drive = self.outcome.solves.drive
        solution, currents = drive(self._solutions[frequency], case[1:], trial.weights)
        return dataclasses.replace(trial, solution=solution, currents=currents)
