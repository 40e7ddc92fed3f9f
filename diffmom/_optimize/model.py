"""How a search gets a candidate's phasors at one frequency, for as little work as possible."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Complex

from diffmom._analysis.cell.solves import CellDrive
from diffmom._analysis.excitation import drive_mixed
from diffmom._analysis.problem import Problem
from diffmom._fields.currents import Currents
from diffmom._geometry.array import port_loads
from diffmom._optimize.trial import Candidate, Phasors
from diffmom._solver.energy import Slope, reactance_slope
from diffmom._solver.loaded import LoadedSystem
from diffmom._solver.solution import Solution
from diffmom._solver.solver import Solver
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Scalar, Tensor


class Modelled(NamedTuple):
    """`unit` and `admittance` cost nothing unless they are used."""

    driven: Phasors
    unit: Phasors | None
    admittance: Complex[Tensor, "ports ports"] | None
    solution: Solution | None = None
    currents: Currents | None = None
    slope: Callable[[], Slope] | None = None


#: From a beam's number, its scan angles and its weights to what a cell makes of them.
AtScan = Callable[[Tensor, Tensor, Tensor], Modelled]


class Model(Pytree):
    """`known` has the frequency first, and `at` is given one frequency's part of it."""

    known: Any

    def at(
        self, candidate: Candidate, frequency: Scalar, known: Any, angles: Any, whole: bool
    ) -> Modelled:
        """At the directions `angles`; with the unit phasors and the admittance if `whole`."""
        raise NotImplementedError

    def over_scan(self, candidate: Candidate, frequency: Scalar, known: Any) -> AtScan:
        """In the place of `at`, for a cell of an infinite array. Its phasors have one column."""
        raise NotImplementedError

    def over_frequencies(self, function: Any, items: Any) -> Any:
        return jax.lax.map(function, items)


class LinearModel(Model):
    """Only the weights vary. It knows the unit phasors and the admittance, and solves nothing.

    Where a search updates the driven phasors itself, it knows those too.
    """

    known: tuple[Phasors, Tensor, Phasors | None]

    def at(
        self, candidate: Candidate, frequency: Scalar, known: Any, angles: Any, whole: bool
    ) -> Modelled:
        unit, admittance, driven = known
        return Modelled(driven or unit.driven(candidate.weights), unit, admittance)

    def over_frequencies(self, function: Any, items: Any) -> Any:
        return jax.vmap(function)(items)


class FullWaveModel(Model):
    """Solves each candidate; or, if the geometry is fixed, knows its factorised solutions."""

    solver: Solver
    is_current: Bool[Tensor, " ports"] | None
    kind: str = static()

    @classmethod
    def of(cls, problem: Problem, solver: Solver, is_fixed: bool) -> "FullWaveModel":
        known = None
        if is_fixed:
            solutions = [cls._known(problem, solver, each) for each in problem.frequencies.tolist()]
            known = jax.tree.map(lambda *parts: jnp.array(parts), *solutions)
        return cls(known, solver, problem.sources.is_current, problem.sources.kind)

    @staticmethod
    def _known(problem: Problem, solver: Solver, frequency: float) -> Solution:
        return solver(problem.antenna, frequency, problem.ground)

    def _solution(self, candidate: Candidate, frequency: Scalar, known: Any) -> Solution:
        return known or self.solver(candidate.antenna, frequency, candidate.ground)

    def _slope(self, candidate: Candidate, frequency: Scalar, known: Any) -> Slope:
        return reactance_slope(self.solver, candidate.antenna, frequency, candidate.ground)

    def at(
        self, candidate: Candidate, frequency: Scalar, known: Any, angles: Any, whole: bool
    ) -> Modelled:
        solution = self._solution(candidate, frequency, known)
        solution = solution.with_network(candidate.network) if candidate.network else solution

        def drive(weights: Tensor) -> tuple[Currents, Phasors]:
            sources = self.kind, candidate.source_impedance, self.is_current
            currents = drive_mixed(solution, weights, *sources)
            field = currents.far_field(*angles)
            return currents, Phasors(field, currents.port_voltage, currents.port_current)

        currents, driven = drive(candidate.weights)
        slope = partial(self._slope, candidate, frequency, known)
        if not whole:
            return Modelled(driven, None, None, solution, currents, slope)
        unit = drive(jnp.eye(len(candidate.weights), dtype=complex))[1]
        return Modelled(driven, unit, solution.admittance(), solution, currents, slope)

    def _scans(
        self, candidate: Candidate, frequency: Scalar, known: Any
    ) -> Callable[[Tensor, Tensor], Solution]:
        """From a beam's number and its angles to the cell's solution. All share one fill."""
        unscanned = self._solution(candidate, frequency, known)
        return lambda _, angles: unscanned.scanned(*angles)

    def over_scan(self, candidate: Candidate, frequency: Scalar, known: Any) -> AtScan:
        scanned = self._scans(candidate, frequency, known)
        drive = CellDrive(candidate.source_impedance, self.is_current, candidate.network, self.kind)

        def at_scan(beam: Tensor, angles: Tensor, weights: Tensor) -> Modelled:
            solution, currents = drive.at_scan(scanned(beam, angles), angles, weights)
            parts = currents.far_field(*angles), currents.port_voltage, currents.port_current
            driven = Phasors(*(part[..., None] for part in parts))
            return Modelled(driven, None, solution.admittance(), solution, currents)

        return at_scan


class LoadedModel(FullWaveModel):
    """Only loads and sources vary. It knows the unloaded antenna's response at each port."""

    @staticmethod
    def _known(problem: Problem, solver: Solver, frequency: float) -> Solution:
        unloaded = [array.replace(loads=None) for array in problem.antenna]
        solution = solver(unloaded, frequency, problem.ground)
        return solution.replace(_system=LoadedSystem.around(solution._system))

    def _solution(self, candidate: Candidate, frequency: Scalar, known: Any) -> Solution:
        arrays = []
        for array, meshed in zip(candidate.antenna, known._arrays, strict=True):
            loads = port_loads(array, meshed.shape[2])
            arrays.append(meshed.replace(loads=loads and loads.impedance(frequency)))
        system = known._system.with_loads([meshed.loads for meshed in arrays])
        return known.replace(_system=system, _arrays=tuple(arrays))
