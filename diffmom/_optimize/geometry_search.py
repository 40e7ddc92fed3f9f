"""The search that changes the geometry or the sources, and so solves at every step."""

import numpy as np

from diffmom._optimize.baselines import aligned
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.geometry_model import is_misjudged, may_be_loose, model_for, range_of
from diffmom._optimize.geometry_schedule import schedule_for
from diffmom._optimize.measures.anchored import Anchored
from diffmom._optimize.measures.measure import Measure, Samples
from diffmom._optimize.measures.sliding import Sliding
from diffmom._optimize.model import FullWaveModel
from diffmom._optimize.objective import Objective, Term
from diffmom._optimize.run import Judged, Run
from diffmom._optimize.search import schedule
from diffmom._optimize.search.descent import Merit
from diffmom._optimize.search.journal import Found
from diffmom._optimize.task import Task
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.controls import Steering, Subarrays
from diffmom._optimize.weight_search import WeightSearch
from diffmom._support.errors import InputError, SolveError

# Joints slide in stretches, each on a mesh of its own. A few steps show whether one is over.
_MOST_STRETCHES, _STEPS_OF_A_STRETCH, _WORTH_A_STRETCH_DB = 10, 10, 0.1


class GeometrySearch:
    """It keeps its compiled task and its last point, so that a trade-off can go on from there."""

    title, tolerance, attempts = "the geometry", 0.1, 5

    def __init__(
        self, run: Run, geometry: Geometry, weights: WeightSearch | None, start: Evaluation
    ) -> None:
        self.run, self.geometry, self.weights = run, geometry, weights
        parts, problem = geometry.parameterizations, start.problem
        steering = None
        is_steered = any(problem.sources.steer) or (weights and weights.variable.phase)
        if is_steered and not problem.cell:  # whose solve steers it
            given = start.candidate.weights[:, 0]
            subarrays = weights.subarrays if weights else Subarrays.of(np.arange(len(given)), given)
            steering = Steering.of(subarrays, problem, start.pattern.mainlobes)
        free = [weights.parameterization(start, moves=True)] if weights else []
        self._range: Sliding | Anchored | None = None  # if the task's solver limits moves
        self._is_loose = may_be_loose(start, geometry, run.effort)
        model = self._model(start.candidate)
        guards = len(self._guards())
        self._task = Task.of(
            start, [*parts, *free], model, self._objective(), steering=steering, guards=guards
        )
        self.plan, count = schedule_for(self._task, geometry, run.effort, model.solver, problem)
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
        objective = self.run.objective.searched(of_weights=False)
        is_loose = self._is_loose and self._task.model.solver.method != "dense"  # type: ignore[attr-defined]
        return is_misjudged(design, merit, objective, self.geometry, is_loose)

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
        run = self.run
        model = model_for(candidate, run.start.design, self.geometry, run.effort, self._is_loose)
        self._range = range_of(model.solver, self.geometry) or self._range
        return model
