"""The search for metal: densities by their gradients, then flips of solid pixels, then a check."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from diffmom._analysis.problem import Problem
from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.discretisation import resolution_for
from diffmom._geometry.pixels import Bitmap, Pixels
from diffmom._optimize.evaluation import problem_of
from diffmom._optimize.measures.energy import QFactor
from diffmom._optimize.metal import continuation
from diffmom._optimize.metal.flips import Flips, Judge, SolidMesh
from diffmom._optimize.metal.models import Filled, SheetModel
from diffmom._optimize.objective import Objective
from diffmom._optimize.run import Judged, Run, best_of
from diffmom._optimize.task import Task
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.metal import Densities, Metal
from diffmom._solver.solver import Solver
from diffmom._support.errors import AccuracyWarning, InputError, warn

# Entries of the matrices of all cases: on the design's own mesh, and on a finer one.
_MOST_ENTRIES, _MOST_FINER_ENTRIES = 1.6e8, 8e7
_MOST_UNKNOWNS_TWICE_AS_FINE = 12_000
_ATTEMPTS, _TOLERANCE_DB = 3, 0.1
_BORNE_OUT_DB = 0.5  # that the goal may lose on the finer mesh
_LEAST_STEPS = 40


class _Stage(NamedTuple):
    """`steps` are for 128 free pixels. A large problem is cut down to about `seconds` of a core."""

    title: str
    starts: int
    steps: int
    seconds: float


_DENSITIES = _Stage("the densities", 4, 100, 40)
_SCATTERED = _Stage("the coarse metal", 64, 60, 35)
_DEEPER = _Stage("the coarse metal", 12, 100, 25)
_CHOSEN = _Stage("the pixels", 10, 50, 35)
_LAST = _Stage("the pixels", 3, 250, 45)


def _flip_seconds(meshes: Sequence[SolidMesh]) -> float:
    """Of one step. It is a fixed estimate, so that results do not depend on the machine."""
    seconds = 0.004
    for filled, tableau, _ in meshes:
        size, passes = len(tableau.active), 1 + (filled.known.slope is not None)
        seconds += math.prod(filled.cases) * size * (4e-6 + 4e-9 * passes * size)
    return seconds


class MetalSearch:
    """It keeps its matrices and its last bitmap, so that a trade-off can go on from there."""

    def __init__(self, run: Run, variable: Metal) -> None:
        self.run, problem, optimizer = run, run.start.design.problem, run.effort.optimizer
        self.group, self.rules = variable._group(problem), variable._rules(problem)
        self.element: Pixels = problem.antenna[self.group].element  # type: ignore[assignment]
        if any(map(is_body, problem.antenna)):
            raise InputError(
                'the variable "metal" does not work with a Dielectric; use a Substrate'
            )
        if optimizer in ("lbfgs", "sqp"):
            raise InputError(f'the variable "metal" is not searched by "{optimizer}"; use "auto"')
        self._meshes: list[SolidMesh] = []  # the design's own, and perhaps one to compare with
        self._last: list[Bitmap] = []

    def search(self) -> None:
        """Set the run's best design."""
        run = self.run
        self._fill()
        starts = self._last or self._explored()
        is_allowed = self.element.density is None and self.rules.allows(self.element._bitmap())
        results = [run.best] if self._last or is_allowed else []
        for _ in range(_ATTEMPTS):
            starts, is_feasible = self._flipped(_LAST, self._meshes, starts)
            results.append(judged := self._chosen(starts))
            corrected = run.objective.corrected(judged.design, judged.verdict, _TOLERANCE_DB)
            if not (corrected and is_feasible) or run.journal.interrupted:
                break
            run.objective, starts = corrected, starts[:1]
        run.best, self._last = best_of(results), starts
        if run.best.design is run.start.design and not run.journal.interrupted:
            run.best = run.judged(run.start.design, self._on_finer_mesh(run.start.design))

    def _candidate(self, bitmap: Bitmap) -> Candidate:
        element = self.element.replace(metal=bitmap, density=None)
        return self.run.start.design.candidate.with_array(self.group, element=element)

    def _fill(self) -> None:
        """On the design's own mesh, and on one half as fine or else twice as fine."""
        start, measures = self.run.start.design, self.run.objective.measures
        for each in (each for each in measures if each.needs == "geometry"):
            raise InputError(
                f'the {each.name} cannot follow the variable "metal"; bound it with keep_empty'
            )
        with_slope = any(isinstance(each, QFactor) for each in measures)
        if self._meshes and (self._meshes[0].filled.known.slope is not None or not with_slope):
            return
        problem = problem_of(self._candidate(~self.rules.empty), start.problem)
        beams, refinement = start.pattern.mainlobes, problem.options["refinement"]

        def mesh(solver: Solver, with_slope: bool = with_slope) -> SolidMesh:
            filled = Filled.of(problem, solver, self.group, beams, with_slope)
            return SolidMesh.of(problem, filled, self.rules)

        solver = _dense_solver(problem, refinement)
        cases = len(problem.frequencies) * (len(beams) if problem.cell else 1)
        if (entries := cases * solver.unknowns**2) > _MOST_ENTRIES:
            raise InputError(
                f'the variable "metal" would keep {cases:,} × {solver.unknowns:,}² matrix entries, '
                f"beyond the limit of {_MOST_ENTRIES:,.0f}; use fewer pixels, cells, frequencies "
                "or beams"
            )
        self._meshes = [mesh(solver)]
        if self._meshes[0].filled.cells > 1:
            self._meshes.append(mesh(_dense_solver(problem, refinement / 2)))
        elif self._has_phasors and 16 * entries < _MOST_FINER_ENTRIES:
            finer = _dense_solver(problem, 2 * refinement)
            if finer._assembly.elements[self.group].division.cells > 1:
                self._meshes.append(mesh(finer, with_slope=False))

    @property
    def _has_phasors(self) -> bool:
        """Whether a measure reads ports or far fields, which can be foreseen on a finer mesh."""
        return any(each.needs == "response" for each in self.run.objective.measures)

    def _task(self, parts: Any, model: Any, objective: Objective) -> Task:
        whole = self._candidate(~self.rules.empty)
        start = dataclasses.replace(self.run.start.design, candidate=whole)
        return Task.of(start, parts, model, objective)

    def _effort(self, stage: _Stage, step_seconds: float, scale: float = 1) -> tuple[int, int]:
        """Starts and steps. The user's `starts` are those of the widest stage, and `steps` those
        of the longest; the other stages keep their proportions."""
        effort, affordable = self.run.effort, stage.seconds / step_seconds
        steps = round(min(stage.steps * scale, max(affordable, _LEAST_STEPS)))
        starts = min(stage.starts, max(int(affordable / steps), 1))
        if effort.steps:
            steps = max(round(effort.steps * stage.steps / _LAST.steps), 2)
        if effort.starts:
            starts = math.ceil(effort.starts * stage.starts / _SCATTERED.starts)
        return starts, steps

    def _explored(self) -> list[Bitmap]:
        """Bitmaps for the last stage, best first. Each stage keeps the best of the one before."""
        coarse = [min(self._meshes, key=lambda mesh: mesh.filled.cells)]
        given = [] if self.element.metal is None else [self.rules.nearest(self.element.metal * 1.0)]
        starts = self._from_densities(coarse[0].filled) + given
        # Densities lead to few kinds of shape. Random metal has loops and stubs too.
        random, densities = np.random.default_rng(self.run.effort.seed), self._densities
        count = self._effort(_SCATTERED, _flip_seconds(coarse), self._scale)[0] - len(starts)
        for mean in random.uniform(0.5, 3.5, max(count, 0)) / math.prod(self.rules.feature) ** 0.5:
            density = densities.density(random.normal(mean, 4, densities.size))
            starts.append(self.rules.nearest(np.asarray(density)))
        starts = self._flipped(_SCATTERED, coarse, starts, len(starts))[0]
        starts = self._flipped(_DEEPER, coarse, starts)[0]
        return self._flipped(_CHOSEN, self._meshes, given + starts)[0]

    @property
    def _densities(self) -> Densities:
        return Densities.of(self.rules, self.group)

    @property
    def _scale(self) -> float:
        """Of the number of flips that a search needs."""
        return max(self._densities.size / math.prod(self.rules.feature) ** 0.5 / 128, 0.5)

    def _from_densities(self, filled: Filled) -> list[Bitmap]:
        """Each start's densities at their end, made solid."""
        run, start, densities = self.run, self.run.start.design, self._densities
        objective = continuation.WithSheetLoss.of(run.objective.searched(False), start, self.group)
        model = SheetModel.around(start.problem, filled)
        task = continuation.Continuation(self._task([densities], model, objective))
        size = len(filled.function_pixels)
        seconds = math.prod(filled.cases) * (0.004 + size**2 * (4e-8 + 4e-11 * size))
        count, steps = self._effort(_DENSITIES, seconds)
        noise = np.random.default_rng(run.effort.seed).normal(size=(count, densities.size))
        starts = 0.3 + np.linspace(0.1, 2, count)[:, None] * noise
        plan = continuation.schedule(run.effort.optimizer, steps)
        points = [each.point for each in run.journal.run(_DENSITIES.title, task, plan, starts)]
        density = task.densities().density
        return [self.rules.nearest(np.asarray(density(each))) for each in points or starts[:1]]

    def _flipped(
        self, stage: _Stage, meshes: list[SolidMesh], starts: list[Bitmap], least: int = 1
    ) -> tuple[list[Bitmap], bool]:
        """The best bitmap from each start, best first, and whether the first keeps every limit.

        After Ctrl-C they are the starts.
        """
        run, meshes = self.run, meshes if self._has_phasors else meshes[:1]
        scale = 1 if stage is _CHOSEN else self._scale  # it only repairs the change of mesh
        count, steps = self._effort(stage, _flip_seconds(meshes), scale)
        points = np.array(list({each.tobytes(): each.ravel() for each in starts}.values()))
        judge = Judge(self._task([], None, run.objective.searched(False)), meshes)
        plan: Any = Flips(self.rules, steps, run.effort.seed + len(run.journal.titles))
        found = run.journal.run(stage.title, judge, plan, points[: max(count, least)])
        bitmaps = [each.point.reshape(self.element.count) > 0.5 for each in found]
        return bitmaps or starts, bool(found) and not found[0].merit.violation

    def _chosen(self, bitmaps: list[Bitmap]) -> Judged:
        """The first that the finer mesh bears out, or else the best on the worse of its meshes."""
        tried: list[tuple[float, Judged]] = []
        for bitmap in bitmaps:
            _, _, verdict = judged = self._confirmed(bitmap)
            goals = zip(self.run.objective.goals, verdict.values, verdict.finer or (), strict=False)
            lost = sum(term.weight * max(finer - own, 0) for term, own, finer in goals)
            tried.append((verdict.score + lost, judged))
            if lost <= _BORNE_OUT_DB:
                break
        return min(tried, key=lambda each: each[0])[1]

    def _confirmed(self, bitmap: Bitmap) -> Judged:
        """Solved afresh, on a mesh of the metal alone and on a finer one."""
        run, design = self.run, self.run.start.design.solved(self._candidate(bitmap))
        if run.journal.interrupted:
            run.notes.append("the run was stopped before the check on a finer mesh")
            return run.judged(design)
        return run.judged(design, self._on_finer_mesh(design))

    def _on_finer_mesh(self, design: Any) -> Any:
        """Twice as fine, unless that is too large."""
        is_small = 4 * design.outcome.solver.unknowns <= _MOST_UNKNOWNS_TWICE_AS_FINE
        try:
            refinement = _finer_refinement(design.problem, self.group, 2.0 if is_small else 1.5)
            return design.checked(self.run.objective.needs_embedded, refinement=refinement)
        except InputError as error:
            warn(f"the result could not be checked on a finer mesh, since {error}")
            return None


def _finer_refinement(problem: Problem, group: int, factor: float) -> float:
    """The problem's times `factor`, as often as it takes to give a pixel more cells."""
    pixels, frequency = (
        problem.ground.mount(problem.antenna[group].element),
        problem.frequencies.max(),
    )

    def cells(refinement: float) -> int:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # its solve warns
            return int(pixels.divide(resolution_for(frequency, problem.ground, refinement)).cells)

    own = cells(refinement := float(problem.options["refinement"]))
    while cells(refinement) == own:
        refinement *= factor
    return refinement


def _dense_solver(problem: Problem, refinement: float) -> Solver:
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the result warns
        solver = problem.solver(method="dense", refinement=refinement)
    if solver._plan.joining.members:
        raise InputError('the variable "metal" does not work with groups that touch; part them')
    return solver
