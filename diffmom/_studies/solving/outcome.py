"""A solved problem, in NumPy. Every array has the frequency first."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from diffmom._design.patterns import Pattern
from diffmom._design.problem import Problem
from diffmom._design.tables.excitation import Illumination
from diffmom._solver.solver import Solver
from diffmom._studies.solving.programs import Beam
from diffmom._support.constants import ETA_0

_Angles = Float[np.ndarray, " n"]


def intensity(field: Complex[np.ndarray, "*n 2 beams"]) -> Float[np.ndarray, "*n beams"]:
    """W/sr, from r·E in volts."""
    return (np.abs(field) ** 2).sum(axis=-2) / (2 * ETA_0)


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A beam is one set of weights, or one plane wave. Fields are r·E in V, as θ and φ parts."""

    problem: Problem
    solver: Solver
    pattern: Pattern
    beams: Beam  # each part is [frequencies, beams, ...]
    field: Complex[np.ndarray, "frequencies directions 2 beams"]
    mainlobe_field: Complex[np.ndarray, "frequencies 2 beams"]
    peak_field: Complex[np.ndarray, "frequencies 2 beams"]
    # Left out where there are too many ports. Embedded patterns are per unit weight of the drive.
    admittance: Complex[np.ndarray, "frequencies ports ports"] | None
    scattering: Complex[np.ndarray, "frequencies ports ports"] | None
    embedded: Complex[np.ndarray, "frequencies directions 2 ports"] | None
    embedded_mainlobe: Complex[np.ndarray, "frequencies beams 2 ports"] | None
    scan: Pattern | None
    scan_reflection: Float[np.ndarray, "frequencies scans"] | None  # of the worst port
    near_fields: Complex[np.ndarray, "frequencies points 6"] | None  # E and H of the first beam
    # The first beam at the frequency nearest to the centre: its number, currents and far field.
    centre: int
    cell_currents: tuple[Complex[np.ndarray, "cells 3"], ...]
    radiate: Callable[[_Angles, _Angles], Complex[np.ndarray, "n 2 beams"]]
    result: dict[str, Any] = dataclasses.field(default_factory=dict)  # what result.json holds

    @property
    def is_lit(self) -> bool:
        return isinstance(self.problem.drive, Illumination)

    def level(self, field: np.ndarray, frequency: Any = slice(None)) -> np.ndarray:
        """Gain, or radar cross-section in m² for plane waves: [*frequencies, n, beams]."""
        if isinstance(self.problem.drive, Illumination):
            incident = intensity(self.problem.drive.fields.T)  # W/m²
            return 4 * np.pi * intensity(field) / incident
        return 4 * np.pi * intensity(field) / self.beams.power.input[frequency][..., None, :]

    def series(self, key: str) -> np.ndarray:
        """A field of the results at every frequency; NaN where it has no value."""
        return np.array([np.nan if r.get(key) is None else r[key] for r in self.result["results"]])

    def by_beam(self) -> list[tuple[float, dict[str, Any]]]:
        """The frequency and the results of every beam or wave."""
        return [
            (result["frequency_hz"], beam)
            for result in self.result["results"]
            for beam in result.get("beams", result.get("waves", [result]))
        ]
