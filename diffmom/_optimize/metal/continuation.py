"""The search of densities by their gradients, under a projection that steepens."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Float

from diffmom._fields.metrics import decibels
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.measures.measure import Measure, Samples
from diffmom._optimize.objective import Objective, Term
from diffmom._optimize.search.descent import Merit, Optax
from diffmom._optimize.search.schedule import Schedule
from diffmom._optimize.search.stages import Round
from diffmom._optimize.task import Task
from diffmom._optimize.trial import Trial
from diffmom._optimize.variables.metal import Densities
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Scalar, Tensor

_RATE, _SHARPNESS, _STEEPEST = 0.25, 30.0, 32.0
_SHEET_LOSS_WEIGHT = 2.0  # at the end; at first a tenth of it, so that grey paths can form


class _SheetLoss(Measure):
    """The dB that the pixels turn into heat. Grey pixels are resistors, which match anything."""

    group: int = static()

    def values(self, trial: Trial) -> Tensor:
        meshed, state = trial.currents._arrays[self.group], trial.currents._states[self.group]
        sheet = meshed.circuit.replace(loads=None).dissipation(meshed.basis, *state[:2]).sum()
        return -decibels(jnp.maximum(1 - sheet / trial.currents.input_power(), 0) + 1e-6)


class WithSheetLoss(Objective):
    """Its first term is the pixels' heat, which adds to the loss and is no part of the goal."""

    @classmethod
    def of(cls, objective: Objective, start: Evaluation, group: int) -> "WithSheetLoss":
        heat = Term((_SheetLoss(group),), (Samples.everywhere(start),), "", _SHEET_LOSS_WEIGHT)
        return cls((heat, *objective.terms))

    @property
    def plain(self) -> Objective:
        return Objective(self.terms[1:])

    def merit(
        self, values: Sequence[Tensor], sharpness: Scalar, penalty: Scalar, separate: bool
    ) -> Merit:
        merit = self.plain.merit(values[1:], sharpness, penalty, separate)
        return merit._replace(loss=merit.loss + self.terms[0].weight * values[0].mean())


class Continuation(Pytree):
    """A task on densities, whose projection steepens as the sharpness rises."""

    task: Task

    @property
    def objective(self) -> Objective:
        return self.task.objective.plain  # type: ignore[attr-defined]

    def densities(self, sharpness: Scalar = _SHARPNESS) -> Densities:
        steepness = _STEEPEST * (sharpness / _SHARPNESS) ** 0.75
        return self.task.parameterizations[0].replace(steepness=steepness)  # type: ignore[return-value]

    def __call__(self, point: Float[Tensor, " n"], sharpness: Scalar, penalty: Scalar) -> Merit:
        heat, *terms = self.task.objective.terms
        heat = heat.replace(weight=heat.weight * (sharpness / _SHARPNESS) ** 0.5)
        task = self.task.replace(
            parameterizations=(self.densities(sharpness),), objective=WithSheetLoss((heat, *terms))
        )
        merit = task(point, jnp.minimum(sharpness, 4.0), penalty)
        # A design that is nearer to solid metal outranks any earlier one.
        return merit._replace(score=merit.loss - 1e4 * jnp.log(sharpness))


@functools.cache
def _adam() -> Any:
    import optax

    return optax.adam(_RATE, b1=0.8, b2=0.95, eps=1e-6)


def schedule(optimizer: Any, steps: int) -> Schedule:
    """By Adam, unless `optimizer` is one of optax."""
    chosen = optimizer if hasattr(optimizer, "update") else _adam()
    return Schedule(Optax(chosen), (Round(_SHARPNESS, steps),))
