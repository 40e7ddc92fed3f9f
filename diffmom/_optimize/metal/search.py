"""The search for metal: densities by their gradients, then flips of solid pixels, then a check."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._assembly.body_mesh import is_body
from diffmom._fields.metrics import decibels
from diffmom._geometry.pixels import Bitmap, Pixels
from diffmom._optimize.evaluation import problem_of
from diffmom._optimize.measures.energy import QFactor
from diffmom._optimize.measures.measure import Measure, Samples
from diffmom._optimize.metal.flips import Flips, Judge, Mesh
from diffmom._optimize.metal.models import Filled, SheetModel
from diffmom._optimize.objective import Objective, Term
from diffmom._optimize.run import Run
from diffmom._optimize.search.descent import Merit, Optax
from diffmom._optimize.search.schedule import Schedule
from diffmom._optimize.search.stages import Round
from diffmom._optimize.task import Task
from diffmom._optimize.trial import Candidate, Trial
from diffmom._optimize.variables.metal import Densities, Metal
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Scalar, Tensor

_STARTS, _DENSITY_STEPS, _COARSE_STEPS, _STEPS = 6, 150, 150, 600
_RATE, _SHARPNESS, _STEEPEST = 0.2, 30.0, 32.0
_SHEET_LOSS_WEIGHT = 2.0
_ATTEMPTS, _BORNE_OUT_DB = 3, 2.0
_USUAL_UNKNOWNS = 1_500  # a larger problem gets fewer starts
_MOST_UNKNOWNS = 8_000
_TWICE_AS_FINE_UP_TO = 1_600  # unknowns


class _SheetLoss(Measure):
    """The dB that the pixels turn into heat. Grey pixels are resistors, which match anything."""

    group: int = static()

    def values(self, trial: Trial) -> Tensor:
        meshed, state = trial.currents._arrays[self.group], trial.currents._states[self.group]
        sheet = meshed.circuit.replace(loads=None).dissipation(meshed.basis, *state[:2]).sum()
        return -decibels(jnp.maximum(1 - sheet / trial.currents.input_power(), 0) + 1e-6)


class Continuation(Pytree):
    """A task on densities, whose projection steepens as the sharpness rises."""

    task: Task
    objective: Objective  # without the sheets' loss

    def densities(self, sharpness: Scalar) -> Densities:
        steepness = _STEEPEST * (sharpness / _SHARPNESS) ** 0.75
        return self.task.parameterizations[0].replace(steepness=steepness)  # type: ignore[return-value]

    def __call__(self, point: Float[Tensor, " n"], sharpness: Scalar, penalty: Scalar) -> Merit:
        task = self.task.replace(parameterizations=(self.densities(sharpness),))
        merit = task(point, jnp.minimum(sharpness, 4.0), penalty)
        # A design that is nearer to solid metal outranks any earlier one.
        return merit._replace(score=merit.goal + merit.violation - 1e4 * jnp.log(sharpness))


@functools.cache
def _adam() -> Any:
    import optax

    return optax.adam(_RATE, b1=0.8, b2=0.95, eps=1e-6)


class MetalSearch:
    """It keeps its matrices and its last bitmap, so that a trade-off can go on from there."""

    def __init__(self, run: Run, variable: Metal) -> None:
        self.run, start = run, run.start.design
        self.group = variable._group(start.problem)
        self.element: Pixels = start.candidate.antenna[self.group].element  # type: ignore[assignment]
        self.rules = variable._rules(self.element)
        self.rules.nearest(self.element._bitmap() * 1.0)  # refuses rules that nothing keeps
        if any(map(is_body, start.problem.antenna)):
            raise InputError(
                'the variable "metal" does not work with a Dielectric; use a Substrate'
            )
        if run.effort.optimizer in ("lbfgs", "sqp"):
            raise InputError(f'the variable "metal" is not searched by "{run.effort.optimizer}"')
        self._whole = self._candidate(~self.rules.empty)
        self._meshes: list[Mesh] = []
        self._last: Bitmap | None = None

    def _candidate(self, bitmap: Bitmap) -> Candidate:
        element = self.element.replace(metal=bitmap, density=None)
        return self.run.start.design.candidate.with_array(self.group, element=element)

    def _fill(self) -> None:
        """On the design's own mesh, and on one half as fine if there is one."""
        measures = self.run.objective.measures
        for each in (each for each in measures if each.needs == "geometry"):
            raise InputError(
                f'the {each.name} cannot follow the variable "metal"; bound it with keep_empty'
            )
        with_slope = any(isinstance(each, QFactor) for each in measures)
        if self._meshes and (self._meshes[0].filled.known.slope is not None or not with_slope):
            return
        problem = problem_of(self._whole, self.run.start.design.problem)
        refinement = problem.options["refinement"]
        filled = [Filled.of(problem, self.group, refinement, with_slope)]
        if filled[0].cells > 1:
            filled.append(Filled.of(problem, self.group, refinement / 2, with_slope))
        self._meshes = [Mesh.of(problem, each, self.rules) for each in filled]

    def _task(self, parts: Any, model: Any, *more: Term) -> Task:
        start = dataclasses.replace(self.run.start.design, candidate=self._whole)
        objective = Objective((*more, *self.run.objective.searched(of_weights=False).terms))
        return Task.of(start, parts, model, objective)

    def _steps(self, usual: int) -> int:
        return max(round(usual * (self.run.effort.steps or _STEPS) / _STEPS), 2)

    def _from_densities(self) -> list[Bitmap]:
        """Each start's densities at their end, made solid."""
        run, filled = self.run, self._meshes[-1].filled
        start, densities = run.start.design, Densities.of(self.rules, self.group)
        loss = Term(
            (_SheetLoss(self.group),), (Samples.everywhere(start),), "", weight=_SHEET_LOSS_WEIGHT
        )
        model = SheetModel.around(start.problem, filled)
        task = Continuation(self._task([densities], model, loss), run.objective)
        count, random = run.effort.starts or _STARTS, np.random.default_rng(run.effort.seed)
        starts = 1 + np.linspace(0.1, 2, count)[:, None] * random.normal(
            size=(count, densities.size)
        )
        optimizer = run.effort.optimizer if hasattr(run.effort.optimizer, "update") else _adam()
        plan = Schedule(Optax(optimizer), (Round(_SHARPNESS, self._steps(_DENSITY_STEPS)),))
        found = run.journal.run("the densities", task, plan, starts)
        density = task.densities(_SHARPNESS).density
        return [self.rules.nearest(np.asarray(density(each.point))) for each in found]

    def _flipped(self, title: str, meshes: list[Mesh], starts: list[Bitmap], steps: int) -> Any:
        """The best bitmap from each start, best first. After Ctrl-C, the starts."""
        run = self.run
        if all(each.needs != "response" for each in run.objective.measures):
            meshes = meshes[:1]
        judge = Judge(self._task([], None), meshes)
        plan: Any = Flips(self.rules, self._steps(steps), run.effort.seed + len(run.journal.titles))
        found = run.journal.run(title, judge, plan, np.reshape(starts, (len(starts), -1)))
        return [each.point.reshape(self.element.count) > 0.5 for each in found] or starts

    def search(self) -> None:
        run = self.run
        self._fill()
        starts = self._from_densities()
        starts = self._flipped("the coarse pixels", self._meshes[-1:], starts, _COARSE_STEPS)
        starts = self._flipped("the pixels", self._meshes, starts[:3], _STEPS // 3)
        starts = self._flipped("the pixels", self._meshes, starts[:1], _STEPS)
        design = run.start.design.solved(self._candidate(starts[0]))
        run.best = run.judged(design, design.checked(False, refinement=2.0))
