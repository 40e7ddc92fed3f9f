"""What the searches of one optimisation share: the objective, the best design, and their loop.

A search minimises a model: sampled directions, on the mesh of the start. What it finds is then
solved afresh and judged by its true peaks, and what the model missed goes into another search.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from diffmom._optimize.baselines import aligned
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.geometry import Changes, differs
from diffmom._optimize.objective import Objective, Verdict
from diffmom._optimize.search.journal import Found, Journal
from diffmom._optimize.search.schedule import Schedule
from diffmom._optimize.task import Task
from diffmom._support.errors import InputError, warn

_UNREACHABLE_DB = 0.01  # a search that misses a limit by more is not helped by a correction


class Effort(NamedTuple):
    """`optimizer` is "auto", "lbfgs", "sqp", "adam" or one of optax."""

    optimizer: Any = "auto"
    steps: int | None = None
    starts: int | None = None
    seed: int = 0

    @property
    def is_optax(self) -> bool:
        return self.optimizer not in ("auto", "lbfgs", "sqp")


class Judged(NamedTuple):
    """A design, the same on a finer mesh if its shape has changed, and the verdict on both."""

    design: Evaluation
    finer: Evaluation | None
    verdict: Verdict


def best_of(designs: Sequence[Judged]) -> Judged:
    return min(designs, key=lambda each: each.verdict.score)


class Search(Protocol):
    title: str
    tolerance: float  # dB by which its goal may be above what the samples show
    attempts: int

    def task(self) -> Task:
        """What to minimise, under the run's present objective."""

    def confirm(self, task: Task, found: list[Found]) -> tuple[Judged, Found, bool] | None:
        """The best that was found, judged; and whether the task's model must be made anew."""


class Run:
    """`best` is never worse than `start`, unless the variables cannot express that."""

    def __init__(
        self, objective: Objective, start: Evaluation, effort: Effort, journal: Journal
    ) -> None:
        self.objective, self.effort, self.journal = objective, effort, journal
        self.start = self.best = self.judged(start)
        #: Designs to compare with, by name.
        self.baselines: dict[str, Judged] = {}
        self.notes: list[str] = []

    def judged(self, design: Evaluation, finer: Evaluation | None = None) -> Judged:
        return Judged(design, finer, self.objective.judge(design, finer))

    def reweighted(self, judged: Judged, weights: np.ndarray, turn: bool = False) -> Judged:
        """With other weights, scaled as the start's are; and with `turn`, of their mean phase."""
        weights = aligned(weights, self.start.design.candidate.weights, turn)
        finer = judged.finer and judged.finer.with_weights(weights)
        return self.judged(judged.design.with_weights(weights), finer)

    def on_finer_mesh(self, design: Evaluation, embedded: bool = False) -> Evaluation | None:
        """The same on a finer mesh, if its shape, joints, loads or network have changed."""
        changes = Changes.between(self.start.design.candidate, design.candidate)
        is_tuned = differs(self.start.design.candidate.network, design.candidate.network)
        has_slid = design.outcome.solver._plan.joining.members and any(changes)
        is_packed = design.problem.cell and any(changes)  # its neighbours tune it
        if design.problem.measured or not (
            changes.elements or changes.loads or is_tuned or has_slid or is_packed
        ):
            return None
        is_surface = any(len(mesh.triangles) > 200 for _, mesh in design.problem.meshes)
        refinement = (1.5 if is_surface else 2.0) * design.problem.options["refinement"]
        try:
            return design.checked(embedded or self.objective.needs_embedded, refinement=refinement)
        except InputError as error:
            message = f"the result could not be checked on a finer mesh, since {error}"
            warn(message)
            return None

    def keep(self, judged: Judged) -> Judged:
        """Remember a design if it is the best, and hand it on."""
        self.best = best_of([self.best, judged])
        return judged

    def search_and_correct(
        self, search: Search, plan: Schedule, starts: np.ndarray
    ) -> list[Judged]:
        """Search, judge what is found, correct the objective, and go on from there."""
        results, count = [], len(starts)
        for _ in range(search.attempts):
            task = search.task()
            confirmed = search.confirm(task, self.journal.run(search.title, task, plan, starts))
            if confirmed is None:
                break
            judged, found, is_stale = confirmed
            results.append(judged)
            corrected = self.objective.corrected(judged.design, judged.verdict, search.tolerance)
            is_final = not plan.polish or self.journal.interrupted or not (corrected or is_stale)
            if is_final or found.merit.violation > _UNREACHABLE_DB:
                break
            self.objective = corrected or self.objective
            if len(results) == 1:
                plan = plan._replace(penalty=self.journal.searches[-1].penalty)
            plan, starts = plan.resumed(plan.polish, found.point, count)
        return results
