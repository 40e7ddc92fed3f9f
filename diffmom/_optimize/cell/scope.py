"""Over which angles a cell is optimised, and what it cannot be optimised for."""

from collections.abc import Sequence

import numpy as np

from diffmom._analysis.cell.checks import refuse_for_cell, require_cell_outputs
from diffmom._analysis.pattern import Directions, Pattern
from diffmom._analysis.problem import Problem
from diffmom._optimize.measures import figures, receiving
from diffmom._optimize.measures.energy import QFactor
from diffmom._optimize.measures.levels import CrossPolarization, Mask, Null, Sidelobes
from diffmom._optimize.objective import Constraint, Goal
from diffmom._optimize.robustness import Tolerances
from diffmom._optimize.variables.thinning import Thinning
from diffmom._optimize.variables.variable import Variable
from diffmom._optimize.variables.weights import Weights

_OF_FINITE_ARRAYS = (
    Sidelobes,
    Mask,
    Null,
    CrossPolarization,
    QFactor,
    figures.FrontToBack,
    figures.PointingError,
    receiving.EnvelopeCorrelation,
    receiving.NoiseTemperature,
    receiving.GOverT,
)


def with_pattern_as_scan(problem: Problem) -> Problem:
    """The public functions have no [scan], so a cell's `pattern` gives those directions."""
    theta, phi = problem.pattern.theta, problem.pattern.phi
    if not problem.cell or theta is None or any(problem.sources.steer):
        return problem
    require_cell_outputs(problem)
    scan = Directions(theta, np.array([0.0, 90.0]) if phi is None else phi)
    return problem.replace(pattern=Pattern(), outputs=problem.outputs._replace(scan=scan))


def over_scan(problem: Problem) -> Problem:
    """With a beam in each direction of its scan, unless it is steered already."""
    scan, sources = problem.outputs.scan, problem.sources
    if scan is None or any(sources.steer):
        return problem
    pairs = np.transpose(scan.directions).tolist()
    steer = tuple(dict.fromkeys((theta, phi if theta else scan.phi[0]) for theta, phi in pairs))
    weights = sources.weights.repeat(len(steer), axis=1)
    return problem.replace(drive=sources._replace(steer=steer, weights=weights))


def require_suited(
    variables: Sequence[Variable], wanted: Sequence[Goal | Constraint], errors: Tolerances | None
) -> None:
    alike = "all its cells are alike, so use a finite array"
    for variable in variables:
        if isinstance(variable, Weights | Thinning):
            raise refuse_for_cell(f"varying the {type(variable).__name__.lower()}", alike)
    if errors:
        raise refuse_for_cell("a robust design", alike)
    for each in wanted:
        for measure in each.measure if isinstance(each.measure, list | tuple) else [each.measure]:
            if isinstance(measure, _OF_FINITE_ARRAYS):
                remedy = "aim at its match, gain, axial ratio or coupling"
                raise refuse_for_cell(f"the {measure.name}", remedy)
