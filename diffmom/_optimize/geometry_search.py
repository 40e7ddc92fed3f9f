"""The search that changes the geometry or the sources, and so solves at every step."""

import warnings

import numpy as np

from diffmom._analysis.problem import Problem
from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.planar import Planar
from diffmom._optimize.baselines import aligned
from diffmom._optimize.evaluation import Evaluation, problem_of
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.measures.anchored import Anchored
from diffmom._optimize.measures.measure import Measure, Samples
from diffmom._optimize.measures.sliding import Sliding
from diffmom._optimize.model import FullWaveModel, LoadedModel
from diffmom._optimize.objective import Objective, Term
from diffmom._optimize.run import Judged, Run
from diffmom._optimize.search import schedule
from diffmom._optimize.search.descent import Merit
from diffmom._optimize.search.journal import Found
from diffmom._optimize.task import Task
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.controls import Steering, Subarrays
from diffmom._optimize.weight_search import WeightSearch
from diffmom._solver.solver import Solver
from diffmom._support.errors import AccuracyWarning, InputError, SolveError

_MOST_SQP_VARIABLES, _MOST_SQP_ENTRIES = 40, 1e8  # the latter of the matrix's derivatives
_AS_PROMISED_DB = 0.2
_MOST_LOADS = 1_024  # ports, beyond which a matrix between them all is no quicker than a solve
# A tolerance holds for the worst neighbour at the least gap, which a layout seldom has. So
# many unknowns are searched on a looser model, for as long as the true one bears its results out.
_LOOSE_FROM, _LOOSENING, _LOOSEST, _BORNE_OUT_DB = 800, 100, 1e-2, 0.05
# Joints slide in stretches, each on a mesh of its own. A few steps show whether one is over.
_MOST_STRETCHES, _STEPS_OF_A_STRETCH, _WORTH_A_STRETCH_DB = 10, 10, 0.1
_USUAL_STEPS, _CALLS_PER_STEP = 600, 3  # the latter is what a solve with its gradient costs


class GeometrySearch:
    """It keeps its compiled task and its last point, so that a trade-off can go on from there."""

    title, tolerance, attempts = "the geometry", 0.1, 5

    def __init__(
        self, run: Run, geometry: Geometry, weights: WeightSearch | None, start: Evaluation
    ) -> None:
        self.run, self.geometry, self.weights = run, geometry, weights
        parts, problem = geometry.parameterizations, start.problem
        steering = None
        if any(problem.sources.steer) or (weights and weights.variable.phase):
            given = start.candidate.weights[:, 0]
            subarrays = weights.subarrays if weights else Subarrays.of(np.arange(len(given)), given)
            steering = Steering.of(subarrays, problem, start.pattern.mainlobes)
        free = [weights.parameterization(start, moves=True)] if weights else []
        self._range: Sliding | Anchored | None = None  # if the task's solver limits moves
        is_large = start.outcome.solver.unknowns >= _LOOSE_FROM
        self._is_loose = is_large and not (geometry.changes.elements or run.effort.is_optax)
        model = self._model(start.candidate)
        guards = len(self._guards())
        self._task = Task.of(
            start, [*parts, *free], model, self._objective(), steering=steering, guards=guards
        )
        self.plan, count = self._schedule(model.solver, problem)
        self._starts = self._task.starts(count, run.effort.seed, varied=len(parts))
        self._last: np.ndarray | None = None
        self._misjudged: Candidate | None = None  # by the model of the task

    def search(self) -> None:
        """What it finds goes to the run's `best`."""
        plan, starts = self.plan, self._starts
        if self._last is not None:
            plan, starts = plan.resumed(plan.rounds, self._last, len(starts))
        if self._range is None:
            self.run.search_and_correct(self, plan, starts)
        else:
            self._search_in_stretches(plan, starts)

    def _search_in_stretches(self, plan: schedule.Schedule, starts: np.ndarray) -> None:
        """Search, and plan again wherever a platform's mesh or a plane's grid holds it back."""
        run, reached = self.run, np.inf
        point: np.ndarray | None

        def is_held(point: np.ndarray, score: float) -> bool:
            candidate = self._task.candidate(point)
            assert self._range is not None
            is_worthwhile = score < reached - _WORTH_A_STRETCH_DB
            return is_worthwhile and self._range.holds_back(candidate.antenna, candidate.ground)

        for left in reversed(range(_MOST_STRETCHES)):
            found, first = [], plan.rounds[0]
            if left and plan.polish:
                brief = (first._replace(steps=min(first.steps, _STEPS_OF_A_STRETCH)),)
                found = run.journal.run(
                    self.title, self.task(), plan._replace(rounds=brief), starts
                )
            if run.journal.interrupted:
                self.confirm(self._task, found)
                return
            if found and is_held(found[0].point, score := found[0].merit.score):
                point = found[0].point
            else:
                run.search_and_correct(self, plan, starts)
                point, score = self._last, run.best.verdict.score
                if point is None or not is_held(point, score):
                    return
                if not (left and plan.polish) or run.journal.interrupted:
                    run.notes.append("metal was still moving at the end; optimise the result")
                    return
            self._misjudged, starts, reached = self._task.candidate(point), point[None], score

    def task(self) -> Task:
        if self._misjudged is not None:
            self._is_loose = False
            model = self._model(self._misjudged)
            self._task = self._task.replace(model=model, guards=len(self._guards()))
            self._misjudged = None
        return self._task.replace(objective=self._objective())

    def confirm(self, task: Task, found: list[Found]) -> tuple[Judged, Found, bool] | None:
        run = self.run
        if not (found or run.journal.interrupted):
            raise SolveError(
                "no start of the search could be solved with its gradient; see that the bounds "
                "hold the design, and leave room between its elements"
            )
        for each in found[:4]:
            try:
                judged = run.keep(self._solved(task.candidate(each.point)))
            except (InputError, SolveError) as error:
                run.notes.append(f"a design that was found is left out: {error}")
                continue
            self._last = each.point
            if not self.geometry.allows(run.best.design.candidate):
                run.best = judged  # a start outside the bounds is no answer, however good
            self._misjudged = (
                judged.design.candidate if self._is_misjudged(judged.design, each.merit) else None
            )
            if self.weights and self.plan.polish and not run.journal.interrupted:
                judged = run.keep(self.weights.continuous(judged, explore=False))
            return judged, each, self._misjudged is not None
        return None

    def _is_misjudged(self, design: Evaluation, merit: Merit) -> bool:
        """Whether the task's mesh, or its loose model, made a design seem better than it is."""
        objective = self.run.objective.searched(of_weights=False)
        is_loose = self._is_loose and self._task.model.solver.method != "dense"  # type: ignore[attr-defined]
        has_bodies = any(map(is_body, design.problem.antenna))  # meshed to suit the metal's place
        if not (is_loose or has_bodies or self.geometry.changes.elements):
            return False
        error = sum(term.weight * term.sampled(design) for term in objective.goals) - merit.goal
        if not is_loose:
            return error > _AS_PROMISED_DB
        missed = sum(max(term.sampled(design) - term.limit, 0) for term in objective.constraints)
        return max(error, missed - merit.violation) > _BORNE_OUT_DB

    def _solved(self, candidate: Candidate) -> Judged:
        """A candidate on a mesh and a solver of its own; on a finer mesh too if it has limits."""
        run, start = self.run, self.run.start.design
        if self.weights:
            weights = aligned(candidate.weights, start.candidate.weights, turn=False)
            candidate = candidate._replace(weights=weights)
        solver = None if any(self.geometry.changes) else start.outcome.solver
        design = start.solved(self.geometry.checked(candidate), solver)
        if all(term.measure.needs == "geometry" for term in run.objective.constraints):
            return run.judged(design)
        return run.judged(design, run.on_finer_mesh(design, embedded=bool(self.weights)))

    def _guards(self) -> list[Measure]:
        return [*self.geometry.guards, *filter(None, [self._range])]

    def _objective(self) -> Objective:
        nowhere = (Samples.everywhere(self.run.start.design),)
        guards = [Term((each,), nowhere, each.name, limit=0.0) for each in self._guards()]
        return Objective((*self.run.objective.searched(of_weights=False).terms, *guards))

    def _model(self, candidate: Candidate) -> FullWaveModel:
        """With a solver that is planned for this candidate, and for what lies round it."""
        start, effort = self.run.start.design, self.run.effort
        problem = problem_of(candidate, start.problem)
        if not any(self.geometry.changes):  # only the sources vary
            return FullWaveModel.of(problem, start.outcome.solver, is_fixed=True)
        changes, solver = self.geometry.changes, start.outcome.solver
        ports = sum(
            len(a.positions) * len(mesh.ports)
            for a, (_, mesh) in zip(problem.antenna, problem.meshes, strict=True)
        )
        # The loads of joined metal are part of its circuit.
        if not (
            any(changes._replace(loads=False))
            or solver._plan.joining.members
            or ports > _MOST_LOADS
        ):
            return LoadedModel.of(problem, solver, is_fixed=True)
        steps = (effort.steps or _USUAL_STEPS) * (effort.starts or 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the design's own solve gives them
            calls = _CALLS_PER_STEP * steps * len(problem.frequencies)
            tolerance = problem.options["tolerance"]
            if self._is_loose:
                tolerance = max(tolerance, min(_LOOSENING * tolerance, _LOOSEST))
            solver = problem.solver(
                clearance=self.geometry.clearance, calls=calls, tolerance=tolerance
            )
        if solver._plan.joining.members and self.geometry.clearance is not None:
            self._range = Sliding(solver._plan.joining)
        elif solver.method == "planar" and self.geometry.clearance is not None:
            assert isinstance(solver._assembly, Planar)
            self._range = Anchored(solver._assembly.anchors, solver._plan.medium.value.origin)
        return FullWaveModel.of(problem, solver, is_fixed=False)

    def _schedule(self, solver: Solver, problem: Problem) -> tuple[schedule.Schedule, int]:
        """The optimiser that suits the variables, and how many starts it gets."""
        effort, parts, size = (
            self.run.effort,
            self.geometry.parameterizations,
            sum(self._task.sizes),
        )
        if effort.is_optax:
            return schedule.for_optax(effort.optimizer, effort.steps), effort.starts or 1
        usual = max(each.starts for each in parts)
        solves = any(each.needs != "geometry" for each in self._task.objective.measures)
        unknowns = solver.unknowns * solves
        count = effort.starts or _affordable(usual, solver, problem, solves)
        is_small = size <= _MOST_SQP_VARIABLES and size * unknowns**2 <= _MOST_SQP_ENTRIES
        # Where a step needs no solve, SQP can afford the many starts that layouts need.
        suits_sqp = is_small and (not solves or all(each.smooth for each in parts))
        if effort.optimizer == "sqp" or (effort.optimizer == "auto" and suits_sqp):
            # A Jacobian costs about a solve for every second variable.
            first = effort.starts or _affordable(usual, solver, problem, solves * size / 2)
            return schedule.for_sqp(first, effort.steps), count
        return schedule.for_geometry(count, effort.steps), count


def _affordable(starts: int, solver: Solver, problem: Problem, solves: float = 1) -> int:
    """Fewer than the usual starts where the `solves` of a step are dear."""
    work, elements = (solver.unknowns / 300) ** 2, len(problem.positions)
    if solver.method != "dense":
        work = work / elements**2 + (elements / 24) ** 2
    return max(round(starts / max(solves * len(problem.frequencies) * work, 1)), 1)
