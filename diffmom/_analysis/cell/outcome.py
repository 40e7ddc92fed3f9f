"""A cell of an infinite array, solved at its steering directions and over its scan."""

import dataclasses
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.cell.blindness import Cut, cuts_of, filled, is_wood_anomaly
from diffmom._analysis.cell.checks import require_cell_outputs
from diffmom._analysis.cell.solves import Cases, CellSolves, CellValues
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.excitation import Illumination
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import Directions
from diffmom._analysis.problem import Problem
from diffmom._analysis.receiving import Receiving
from diffmom._fields.currents import Power
from diffmom._fields.matching import power_waves
from diffmom._geometry.infinite import InfiniteArray
from diffmom._solver.diagnostics import review_result
from diffmom._solver.solver import Solver
from diffmom._support.constants import ETA_0, REFERENCE_IMPEDANCE
from diffmom._support.errors import SolveError, warn
from diffmom._support.messages import hertz
from diffmom._support.products import squared_magnitude
from diffmom._support.progress import progress

# A scan that nobody asked for is made at every frequency, or else at the centre, if its solves
# times the square of the unknowns stay below this: a few seconds.
_CHEAP = 1e7
_LEAST_UNKNOWNS = 120  # a solve of fewer takes as long
_MOST_PLANES = 8  # in which blind angles are sought at every frequency


class Map(NamedTuple):
    """Values [frequencies, directions] on a grid of scan angles."""

    frequencies: Float[np.ndarray, " frequencies"]
    grid: Directions
    values: CellValues

    def at(self, frequency: float) -> CellValues | None:
        rows = np.flatnonzero(self.frequencies == frequency)
        return self.values.at(rows[0]) if len(rows) else None


def cases_of(frequencies: Any, directions: Any) -> Float[np.ndarray, "frequencies directions 3"]:
    """Every pairing of the frequencies with the directions [n, 2]."""
    parts = np.broadcast_arrays(np.reshape(frequencies, (-1, 1)), *np.transpose(directions))
    return np.stack(parts, axis=-1).astype(float)


def worded_case(case: Cases | Sequence[float]) -> str:
    return f"{hertz(case[0])}, θ = {case[1]:.4g}° and φ = {case[2]:.4g}°"


@dataclasses.dataclass(frozen=True)
class CellOutcome:
    """Each part is solved when it is first asked for. A beam is a direction, or a plane wave."""

    problem: Problem
    solver: Solver
    receiving = Receiving(None, None)

    @property
    def cell(self) -> InfiniteArray:
        assert self.problem.cell is not None
        return self.problem.cell

    @cached_property
    def solves(self) -> CellSolves:
        return CellSolves(self.problem, self.solver)

    @property
    def is_lit(self) -> bool:
        return isinstance(self.problem.drive, Illumination)

    @property
    def centre(self) -> int:
        """The number of the frequency that is nearest to the centre."""
        return int(np.abs(self.problem.frequencies - self.problem.centre_frequency).argmin())

    @property
    def cases(self) -> Float[np.ndarray, "frequencies beams 3"]:
        return cases_of(self.problem.frequencies, self.problem.scan_angles)

    def _solved(self, title: str, cases: Cases, beams: Any = 0) -> CellValues:
        with progress(title, cases[..., 0].size) as advance:
            return self.solves(cases, beams, advance)

    @cached_property
    def beams(self) -> CellValues:
        """[frequencies, beams]"""
        return self._solved("Solving", self.cases, np.arange(self.cases.shape[1]))

    @property
    def incident_power(self) -> Float[np.ndarray, " waves"]:
        """Watts of each plane wave on one cell."""
        assert isinstance(waves := self.problem.drive, Illumination)
        density = squared_magnitude(waves.fields).sum(axis=1) / (2 * ETA_0)
        return density * self.cell.area * np.cos(np.deg2rad(waves.arrivals[:, 0]))

    @cached_property
    def cell_currents(self) -> tuple[Complex[np.ndarray, "cells 3"], ...]:
        """The first beam's, at the centre frequency."""
        return self.solves.cell_currents(self.cases[self.centre, 0])

    @property
    def scattering(self) -> Complex[np.ndarray, "frequencies ports ports"] | None:
        """Between the ports of a cell, when all cells are phased for the first beam."""
        if self.is_lit or self.problem.outputs.network is False:
            return None
        current = self.beams.at((slice(None), 0)).admittance
        waves = power_waves(np.eye(current.shape[-1]), current, np.array(REFERENCE_IMPEDANCE))  # type: ignore[union-attr]
        return np.linalg.solve(waves[0].mT, waves[1].mT).mT

    def _map(self, frequencies: np.ndarray, grid: Directions) -> Map:
        cases = cases_of(frequencies, np.transpose(grid.directions))
        return Map(frequencies, grid, self._solved("Scanning", cases))

    @property
    def _work(self) -> int:
        """Of one solve."""
        return max(self.solver.unknowns, _LEAST_UNKNOWNS) ** 2

    @property
    def _usual(self) -> Directions:
        """The principal planes, and that of the first beam."""
        theta, phi = self.problem.scan_angles[0]
        own = (phi + 180 * (theta < 0)) % 360 if theta else 0
        return Directions(np.arange(0, 85.1, 2.5), np.unique([0.0, 90.0, own]))

    @cached_property
    def pattern(self) -> Directions:
        """The directions of the embedded element pattern, and the beams as its main lobes."""
        given, usual = self.problem.pattern, self._usual
        if given.theta is None and given.phi is None:
            usual = self.problem.outputs.scan or usual
        theta = usual.theta if given.theta is None else given.theta
        phi = usual.phi if given.phi is None else given.phi
        return Directions(theta, phi, mainlobes=self.problem.scan_angles)

    @cached_property
    def embedded(self) -> Map | None:
        """In the directions of the pattern: those of the scan, unless given."""
        if self.problem.pattern.theta is None and self.problem.pattern.phi is None:
            return self.scan
        return self._map(self.problem.frequencies, self.pattern)

    @cached_property
    def scan(self) -> Map | None:
        """Where it is asked for; or else where the pattern is; or else as far as that is cheap."""
        problem, usual = self.problem, self._usual
        if self.is_lit:
            return None
        if (grid := problem.outputs.scan) is not None:
            return self._map(problem.frequencies, grid)
        if problem.pattern.theta is not None or problem.pattern.phi is not None:
            return self.embedded
        work = len(usual.directions[0]) * self._work
        if work * len(problem.frequencies) < _CHEAP:
            return self._map(problem.frequencies, usual)
        return self._map(problem.frequencies[[self.centre]], usual) if work < 2 * _CHEAP else None

    @cached_property
    def cuts(self) -> list[Cut]:
        """Along θ in each plane of the scan: at all its frequencies, unless the planes are many."""
        if self.scan is None or len(np.unique(self.scan.grid.theta)) < 2:
            return []
        frequencies, grid, _ = self.scan
        if len(grid.phi) > _MOST_PLANES:
            frequencies = self.problem.frequencies[[self.centre]]
        theta = filled(grid.theta)
        is_cheap = len(frequencies) * len(grid.phi) * len(theta) * self._work < _CHEAP
        planes = dict.fromkeys(np.unique(grid.phi).tolist(), theta if is_cheap else grid.theta)
        return cuts_of(self.solves, np.unique(frequencies).tolist(), planes)

    def review(self, brief: bool = False) -> "CellOutcome":
        """Refuse a result that is not finite, and warn of concerns, each once.

        With `brief`, only the beams are solved.
        """
        solved = [(self.cases, self.beams)]
        for each in filter(None, [] if brief else [self.scan, self.embedded]):
            cases = cases_of(each.frequencies, np.transpose(each.grid.directions))
            solved += [(cases, each.values)] * (each.values is not solved[-1][1])
        concerns: dict[str, dict[str, str]] = {}
        for cases, values in solved:
            grazes = is_wood_anomaly(self.problem, cases.reshape(-1, 3)).reshape(cases.shape[:2])
            for index in np.ndindex(grazes.shape):
                place = worded_case(cases[index])
                for concern in _concerns(values, index, place, bool(grazes[index])):
                    concerns.setdefault(re.split(r"\d", concern)[0], {})[place] = concern
        for (place, concern), *others in map(dict.items, concerns.values()):
            more = f" (so too at {len(others)} more of the angles and frequencies)"
            warn(f"at {place}, {concern}" + more * bool(others))
        return self


#: Both have a `problem`, a `solver`, a `pattern`, a `centre`, `scattering` and `cell_currents`.
AnyOutcome = Outcome | CellOutcome


def outcome_of(
    problem: Problem, solver: Solver | None = None, pattern: Directions | None = None
) -> AnyOutcome:
    """Of a finite antenna, as `evaluate` gives it, or of a cell, which needs no `pattern`."""
    return evaluate_cell(problem, solver) if problem.cell else evaluate(problem, solver, pattern)


def evaluate_cell(
    problem: Problem, solver: Solver | None = None, brief: bool = False
) -> CellOutcome:
    """Solve, and warn of concerns. With `brief`, the scan is left until it is asked for."""
    require_cell_outputs(problem)
    return CellOutcome(problem, solver or problem.solver()).review(brief)


def _concerns(values: CellValues, index: tuple[int, ...], place: str, grazes: bool) -> list[str]:
    power = Power(*(part[index] for part in values.power))
    try:
        found = review_result(power, values.condition[index])
    except SolveError as error:
        raise SolveError(f"at {place}, {error}") from None
    if not grazes:
        return found
    return [
        "a Floquet mode runs along the array (a Wood anomaly): the results there are a limit, from "
        "which the least change of angle or frequency may take them far"
    ]
