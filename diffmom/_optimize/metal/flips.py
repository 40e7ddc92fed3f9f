"""Tabu search among solid bitmaps: each step weighs the flips that are allowed, and takes one."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from diffmom._analysis.problem import Problem
from diffmom._geometry.pixels import Bitmap
from diffmom._optimize.metal.models import ExtrapolatedModel, Filled, Pivoted, SolidModel
from diffmom._optimize.metal.rules import Bitmaps, Rules, perimeters
from diffmom._optimize.metal.tableau import Tableau
from diffmom._optimize.search.descent import Merit, score_of
from diffmom._optimize.search.stages import Report, SearchState
from diffmom._optimize.task import Task

BATCH = 64  # flips that are weighed in one step
_SHARPNESS = 4.0
_FINER_SHARE = 0.5  # of what the goal loses on the finer mesh
_OUTLINE_DB = 0.1  # for an outline as long as the rectangle's, so that idle detail goes
_TENURE = 0.02, 0.1  # a flipped pixel rests for this many steps, as a share of the choices
_PATIENCE = 60  # steps without a gain, after which the search goes back to its best
_PENALTIES, _PENALTY_RISE = (0.5, 100.0), 1.1
_DECIMALS = 6  # of a merit, so that rounding errors do not choose between mirror images


class SolidMesh(NamedTuple):
    """The equations on one mesh, and their tableau."""

    filled: Filled
    tableau: Tableau
    model: SolidModel

    @classmethod
    def of(cls, problem: Problem, filled: Filled, rules: Rules) -> "SolidMesh":
        most = int((~filled.active(~rules.brushes)).sum(axis=1).max())
        model = SolidModel(None, None, problem.sources.is_current, problem.sources.kind, most)  # type: ignore[arg-type]
        return cls(filled, Tableau(*filled.equations()), model)

    def known(self, bitmaps: Bitmaps) -> tuple[Any, Pivoted]:
        """What its model needs, with the last two parts for each bitmap."""
        active, tableau, cases = self.filled.active(bitmaps), self.tableau, self.filled.cases
        count, size = active.shape
        return self.filled.known, Pivoted(
            tableau.columns.reshape(*cases, size, size),
            np.tile(tableau.active, (*cases, 1)),
            np.tile(active, np.prod(cases)).reshape(count, *cases, size),
            tableau.currents(active).reshape(count, *cases, size, -1),
        )


class Judge:
    """The merit of bitmaps on the first of `meshes`, and on a finer mesh if there is a second.

    That one is the finer mesh, or else is coarser and shows what a finer one would make of them.
    The search then cannot live on the error of its mesh.
    """

    def __init__(self, task: Task, meshes: Sequence[SolidMesh]) -> None:
        self.task, self.meshes, self.objective = task, meshes, task.objective
        self._models: list[Any] = [meshes[0].model]
        if len(meshes) > 1:
            own, other = (each.filled.cells for each in meshes)
            reach = (1 / own - 1 / (2 * own)) / (1 / other - 1 / own)  # errors go as a cell's size
            self._models.append(ExtrapolatedModel(None, meshes[0].model, meshes[1].model, reach))
        goals = self.objective.goals
        self._outline_db = _OUTLINE_DB * min(g.weight / g.measure._stiffness**2 for g in goals)

    def move_to(self, bitmap: Bitmap) -> None:
        for mesh in self.meshes:
            mesh.tableau.move_to(mesh.filled.active(bitmap[None])[0])

    def __call__(self, bitmaps: Bitmaps, penalty: float) -> Merit:
        """For up to a batch of bitmaps that are one flip from the present one."""
        batch = np.resize(bitmaps, (BATCH, *bitmaps.shape[1:]))
        known = [mesh.known(batch) for mesh in self.meshes]
        merits = jax.device_get(_merits(self.task, self._models, known, penalty))
        own, finer = (Merit(*(part[: len(bitmaps)] for part in merits[n])) for n in (0, -1))
        outline = self._outline_db * perimeters(bitmaps) / (2 * sum(bitmaps.shape[1:]))
        loss, goal = (
            np.round((1 - _FINER_SHARE) * a + _FINER_SHARE * np.maximum(a, b) + outline, _DECIMALS)
            for a, b in ((own.loss, finer.loss), (own.goal, finer.goal))
        )
        violation = np.maximum(own.violation, finer.violation).round(_DECIMALS + 2)
        return Merit(loss, score_of(goal, violation), own.goal, violation)


@jax.jit
def _merits(task: Task, models: list[Any], known: list[Any], penalty: float) -> list[Merit]:
    def of_bitmap(known: list[Any]) -> list[Merit]:
        tasks = [
            task.replace(model=model.replace(known=own))
            for model, own in zip(models, (known[0], known), strict=False)
        ]
        return [each(jnp.zeros(0), _SHARPNESS, penalty) for each in tasks]

    with jax.default_matmul_precision("highest"):
        return jax.vmap(of_bitmap, ([(None, Pivoted(None, None, 0, 0))] * len(known),))(known)


class Flips(NamedTuple):
    """Serves a `Journal` as a `Schedule`. Points are bitmaps, and each start is a round."""

    rules: Rules
    steps: int
    seed: int
    penalty: float = 4.0
    stepper: None = None

    def run(self, judge: Judge, state: SearchState, report: Report) -> SearchState:
        count = len(state.running)
        for start in range(state.round, count):
            bitmap = state.walks.point[start].reshape(self.rules.free.shape) > 0.5
            histories = tuple(h[:0] if n == start else h for n, h in enumerate(state.histories))
            state, random = state._replace(histories=histories), [self.seed, start]
            for step, (best, merit) in enumerate(self._walk(judge, bitmap, random)):
                state = state.with_start(start, best=best.ravel(), best_merit=merit)
                state = state.with_step(start)
                if report(state, (start + step / self.steps) / count):
                    return state
            state = state._replace(round=start + 1)
        return state

    def _walk(self, judge: Judge, bitmap: Bitmap, seed: Any) -> Iterator[tuple[Bitmap, Merit]]:
        """The best bitmap after each step."""
        random, penalty = np.random.default_rng(seed), self.penalty
        judge.move_to(bitmap)
        best, best_merit = bitmap, _one(judge(bitmap[None], penalty), 0)
        rests_until, gained = np.zeros(bitmap.shape, int), 0
        choices = len(self.rules.brushes) / np.prod(self.rules.feature)
        yield best, best_merit
        for step in range(1, self.steps):
            if step - gained > _PATIENCE:
                judge.move_to(bitmap := best)
                gained = step
            flips = self.rules.flips(bitmap, BATCH, random)
            if not len(flips):
                return
            merits = judge(bitmap ^ flips, penalty)
            chosen = np.argmin(merits.score)
            if merits.score[chosen] < best_merit.score - 1e-9:
                best, best_merit, gained = bitmap ^ flips[chosen], _one(merits, chosen), step
            else:
                is_resting = (flips & (rests_until > step)).any(axis=(1, 2))
                chosen = np.lexsort((merits.loss, is_resting, ~np.isfinite(merits.loss)))[0]
            judge.move_to(bitmap := bitmap ^ flips[chosen])
            rests_until[flips[chosen]] = step + 3 + random.uniform(*_TENURE) * choices
            penalty *= _PENALTY_RISE ** (1 if merits.violation[chosen] else -1)
            penalty = float(np.clip(penalty, *_PENALTIES))
            yield best, best_merit


def _one(merits: Merit, number: Any) -> Merit:
    return Merit(*(part[number] for part in merits))
