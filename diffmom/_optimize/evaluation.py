"""A concrete design, solved on a mesh of its own: the truth that a search is held to. NumPy."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from jaxtyping import Complex

from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.excitation import drive_mixed, plain
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import Degrees, Directions
from diffmom._analysis.problem import Outputs, Problem
from diffmom._optimize.robustness import Tolerances, field_error
from diffmom._optimize.trial import Candidate, FarField, Phasors, Response, Trial
from diffmom._solver.energy import reactance_slope
from diffmom._solver.solver import Solver


def candidate_of(problem: Problem) -> Candidate:
    sources = problem.sources
    drive = sources.weights, sources.source_impedance
    return Candidate(problem.antenna, problem.ground, *drive, {}, problem.network)


def problem_of(candidate: Candidate, like: Problem) -> Problem:
    """The problem `like`, with the values of a concrete candidate."""
    impedance = plain(candidate.source_impedance)
    drive = like.sources._replace(weights=candidate.weights, source_impedance=impedance)
    return like.replace(
        antenna=candidate.antenna, ground=candidate.ground, drive=drive, network=candidate.network
    )


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """`candidate` may have other weights than `outcome`, if that has the embedded patterns.

    With `errors`, fields carry the error for which a robust design allows.
    """

    candidate: Candidate
    outcome: Outcome
    errors: Tolerances | None = None

    def _outcome(self, problem: Problem, solver: Solver | None) -> Outcome:
        return evaluate(problem, solver, self.pattern, keep=True, brief=True)

    def solved(self, candidate: Candidate, solver: Solver | None = None) -> Self:
        """Another design in the same directions; by default on a new solver."""
        outcome = self._outcome(problem_of(candidate, self.problem), solver)
        return dataclasses.replace(self, candidate=candidate, outcome=outcome)

    def checked(self, embedded: bool, **options: Any) -> Self:
        """The same design with other solver `options`; with `embedded` patterns if asked."""
        outputs = Outputs(network=self.is_linear and (embedded or bool(self.errors)))
        problem = problem_of(self.candidate, self.problem).replace(outputs=outputs)
        return dataclasses.replace(self, outcome=self._outcome(problem, problem.solver(**options)))

    def at_frequencies(self, frequencies: np.ndarray) -> Self:
        """The same design on the same solver, elsewhere in its band."""
        problem = problem_of(self.candidate, self.problem).replace(frequencies=frequencies)
        return dataclasses.replace(self, outcome=self._outcome(problem, self.outcome.solver))

    def with_weights(self, weights: Complex[np.ndarray, "ports beams"]) -> Self:
        candidate = self.candidate._replace(weights=weights)
        if self.is_linear:
            return dataclasses.replace(self, candidate=candidate)
        return self.solved(candidate, self.outcome.solver)

    @property
    def problem(self) -> Problem:
        return self.outcome.problem

    @property
    def pattern(self) -> Directions:
        return self.outcome.pattern

    @property
    def is_linear(self) -> bool:
        """Whether the response to any weights follows without a solve."""
        return self.outcome.columns.has_embedded

    def cases(self) -> Iterator[tuple[int, int]]:
        """The number of each frequency with that of each beam."""
        return np.ndindex(len(self.problem.frequencies), self.candidate.weights.shape[1])  # type: ignore[return-value]

    def unit(self, theta: Degrees, phi: Degrees) -> Phasors:
        """The unit phasors at every frequency."""
        units, ports = self.outcome.columns.units, self.outcome.port_values
        assert ports is not None
        fields = [self._embedded(index, theta, phi) for index in range(len(ports.voltage))]
        return Phasors(np.stack(fields), ports.voltage[..., units], ports.current[..., units])

    def _embedded(self, index: int, theta: Degrees, phi: Degrees) -> np.ndarray:
        batch, place = self.outcome.batches[index]
        return batch.far_field(theta, phi)[place, ..., self.outcome.columns.units]

    def trials(self, index: int, beam: int, solve: bool = False) -> Callable[..., Trial]:
        """From directions to the trial of one beam at one frequency; with `solve`, its currents."""
        outcome, candidate, problem = self.outcome, self.candidate, self.problem
        weights, frequency = candidate.weights[:, beam], float(problem.frequencies[index])
        shares = np.eye(1, outcome.columns.radiating, beam, complex)[0]
        if self.is_linear:
            shares[beam], shares[outcome.columns.units] = 0, weights
        batch, place = outcome.batches[index]
        radiate = batch.combined(place, shares)

        def far_field(theta: Degrees, phi: Degrees) -> FarField:
            if self.errors is None or not len(theta):
                return FarField(theta, phi, radiate(theta, phi), None)
            unit = self._embedded(index, theta, phi)
            error = field_error(unit, weights, self.errors._variance(frequency, theta, phi))
            return FarField(theta, phi, unit @ weights, error)

        assert outcome.port_values is not None
        voltage, current = (p[index, :, : len(shares)] @ shares for p in outcome.port_values[:2])
        mainlobe = far_field(*self.pattern.mainlobes[beam, :, None]).at(0)
        admittance = None if outcome.admittance is None else outcome.admittance[index]
        at_ports = voltage, current, candidate.source_impedance, admittance
        trial = Trial(problem.as_given(candidate.antenna), candidate.ground, weights, frequency)
        if solve:
            solution = outcome.solver(candidate.antenna, frequency, candidate.ground)
            solution = solution.with_network(candidate.network) if candidate.network else solution
            drive = problem.sources.kind, candidate.source_impedance, problem.sources.is_current
            currents = drive_mixed(solution, weights[:, None], *drive)._column(0)
            given = outcome.solver, candidate.antenna, frequency, candidate.ground
            slope = partial(reactance_slope, *given)
            trial = dataclasses.replace(trial, solution=solution, currents=currents, _slope=slope)

        def at(theta: Any = (), phi: Any = (), counted: Any = True) -> Trial:
            sampled = far_field(np.array(theta, float), np.array(phi, float))
            response = Response(beam, mainlobe, sampled, counted, *at_ports)
            return dataclasses.replace(trial, _response=response)

        return at
