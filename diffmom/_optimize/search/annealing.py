"""Simulated annealing, for the whole-number settings of phase shifters and attenuators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from diffmom._optimize.search.descent import Assess, Merit, Stage, Step
from diffmom._optimize.search.stages import Round, begin, search
from diffmom._support.types import Scalar, Tensor

_MOST_MOVES = 3  # settings changed at once: a deep null survives only changes that cancel


@dataclass(frozen=True)
class Annealing:
    """Changes a few settings by one level at a time.

    The temperature follows a falling share of accepted moves, so the loss may have any scale.
    """

    seed: int = 0
    first_share: float = 0.15
    last_share: float = 0.003

    def remember(self, assess: Any, point: Tensor) -> Any:
        return jnp.zeros((), point.dtype), jnp.zeros((), point.dtype)

    def step(
        self, assess: Assess, stage: Stage, point: Tensor, memory: Any, taken: Any, start: Any
    ) -> Step:
        draws = self.draws(start, taken, (3, _MOST_MOVES), point.dtype)
        places, signs = jnp.floor(draws[0] * len(point)), jnp.sign(draws[1] - 0.5)
        used = (jnp.arange(_MOST_MOVES) <= draws[2, 0] * _MOST_MOVES) & (taken > 0)
        tried = point + ((jnp.arange(len(point))[:, None] == places) * signs * used).sum(axis=1)
        merit = assess(tried, stage.sharpness, stage.penalty)
        moved, memory = self.accepts(merit.loss, memory, draws[2, 1], stage, taken)
        return Step(jnp.where(moved, tried, point), memory, tried, merit, moved, False)

    def draws(self, start: Any, taken: Any, shape: tuple[int, ...], dtype: Any) -> Tensor:
        """Uniform numbers for each seed, start and step, without the cost of folding keys."""
        words = jnp.stack([jnp.uint32(self.seed), jnp.uint32(start) << 20 | jnp.uint32(taken)])
        return jax.random.uniform(
            jax.random.wrap_key_data(words, impl="threefry2x32"), shape, dtype
        )

    def accepts(
        self, loss: Scalar, memory: Any, draw: Scalar, stage: Stage, taken: Any
    ) -> tuple[Any, Any]:
        """Metropolis's rule, and the present loss and temperature after it."""
        present, log_temperature = memory
        moved = (taken == 0) | (loss < present - jnp.exp(log_temperature) * jnp.log(draw))
        elapsed = (taken / stage.steps).astype(present.dtype)
        share = self.first_share * (self.last_share / self.first_share) ** elapsed
        # It begins cold, so as not to melt a good start. Moves that change nothing do not count.
        warming = jnp.where(loss == present, 0, 0.1 * (share - moved))
        log_temperature = jnp.where(taken == 0, -3.0, log_temperature + warming)
        return moved, (jnp.where(moved, loss, present), log_temperature)


def anneal(
    loss: Callable[[Float[Tensor, " n"]], Scalar],
    settings: Float[Tensor, " n"],
    *,
    steps: int = 20_000,
    starts: int = 4,
    seed: int = 0,
) -> Int[np.ndarray, " n"]:
    """The whole numbers of least `loss` that annealing finds, from the rounded `settings` [n].

    Use it for phase shifters and attenuators. `loss` is traced, and gets the numbers as floats;
    nothing bounds them. The result is never worse than the rounded settings.

    steps, starts: the evaluations of each start, and how many starts.
    """

    def assess(point: Tensor, *_: Scalar) -> Merit:
        value = jnp.asarray(loss(point), point.dtype)
        return Merit(value, value, value, jnp.zeros_like(value))

    stepper, task = Annealing(seed), jax.tree_util.Partial(assess)
    fresh = begin(stepper, np.tile(np.round(np.asarray(settings)), (starts, 1)), penalty=1.0)
    last = search(task, stepper, [Round(1.0, steps)], fresh, lambda *_: False)
    return last.walks.best[np.argmin(last.walks.best_merit.score)].astype(int)
