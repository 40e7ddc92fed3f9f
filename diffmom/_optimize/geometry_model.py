"""The cheapest model on which a search of the geometry can run, and when it has misled that."""

import warnings

from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.planar import Planar
from diffmom._optimize.evaluation import Evaluation, problem_of
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.measures.anchored import Anchored
from diffmom._optimize.measures.sliding import Sliding
from diffmom._optimize.model import FullWaveModel, LoadedModel
from diffmom._optimize.objective import Objective
from diffmom._optimize.run import Effort
from diffmom._optimize.search.descent import Merit
from diffmom._optimize.trial import Candidate
from diffmom._solver.solver import Solver
from diffmom._support.errors import AccuracyWarning, InputError

_AS_PROMISED_DB = 0.2
_MOST_LOADS = 1_024  # ports, beyond which a matrix between them all is no quicker than a solve
# A tolerance holds for the worst neighbour at the least gap, which a layout seldom has. So
# many unknowns are searched on a looser model, for as long as the true one bears its results out.
_LOOSE_FROM, _LOOSENING, _LOOSEST, _BORNE_OUT_DB = 800, 100, 1e-2, 0.05
_USUAL_STEPS, _CALLS_PER_STEP = 600, 3  # the latter is what a solve with its gradient costs


def may_be_loose(start: Evaluation, geometry: Geometry, effort: Effort) -> bool:
    """Whether the first search may run at a looser tolerance than the design's."""
    is_large = start.outcome.solver.unknowns >= _LOOSE_FROM
    return is_large and not (geometry.changes.elements or effort.is_optax)


def model_for(
    candidate: Candidate, start: Evaluation, geometry: Geometry, effort: Effort, is_loose: bool
) -> FullWaveModel:
    """With a solver that is planned for this candidate, and for what lies round it."""
    problem = problem_of(candidate, start.problem)
    changes, solver = geometry.changes, start.outcome.solver
    if not any(changes):  # only the sources vary
        return FullWaveModel.of(problem, solver, is_fixed=True)
    ports = sum(
        len(a.positions) * len(mesh.ports)
        for a, (_, mesh) in zip(problem.antenna, problem.meshes, strict=True)
    )
    # The loads of joined metal are part of its circuit.
    only_loads = not (any(changes._replace(loads=False)) or solver._plan.joining.members)
    if only_loads and ports <= _MOST_LOADS and not problem.cell:
        return LoadedModel.of(problem, solver, is_fixed=True)
    if changes.positions and problem.options["method"] == "lattice":
        raise InputError(
            "the lattice solver keeps elements on their sites, so their positions cannot vary; "
            'use method "planar" or "auto"'
        )
    steps = (effort.steps or _USUAL_STEPS) * (effort.starts or 1)
    calls = _CALLS_PER_STEP * steps * len(problem.frequencies)
    tolerance = problem.options["tolerance"]
    if is_loose:
        tolerance = max(tolerance, min(_LOOSENING * tolerance, _LOOSEST))
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # its own solve warns
        solver = problem.solver(clearance=geometry.clearance, calls=calls, tolerance=tolerance)
    return FullWaveModel.of(problem, solver, is_fixed=False)


def range_of(solver: Solver, geometry: Geometry) -> Sliding | Anchored | None:
    """A guard that keeps metal where this solver serves it, if that limits its moves."""
    if geometry.clearance is None:
        return None
    if solver._plan.joining.members:
        return Sliding(solver._plan.joining)
    if solver.method == "planar":
        assert isinstance(solver._assembly, Planar)
        return Anchored(solver._assembly.anchors, solver._plan.medium.value.origin)
    return None


def is_misjudged(
    design: Evaluation, merit: Merit, objective: Objective, geometry: Geometry, is_loose: bool
) -> bool:
    """Whether a model's mesh, or its loose tolerance, made a design's `merit` seem too good."""
    has_bodies = any(map(is_body, design.problem.antenna))  # meshed to suit the metal's place
    has_moved = design.problem.cell and any(geometry.changes)  # among the neighbours of its plan
    if not (is_loose or has_bodies or has_moved or geometry.changes.elements):
        return False
    error = sum(term.weight * term.sampled(design) for term in objective.goals) - merit.goal
    if not is_loose:
        return error > _AS_PROMISED_DB
    missed = sum(max(term.sampled(design) - term.limit, 0) for term in objective.constraints)
    return max(error, missed - merit.violation) > _BORNE_OUT_DB
