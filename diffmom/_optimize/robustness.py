"""What random errors do to a design: in closed form, to first order, and by Monte Carlo."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float

from diffmom._fields.metrics import unit_vectors
from diffmom._optimize.trial import Phasors
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.devices import spread
from diffmom._support.errors import InputError
from diffmom._support.products import product, squared_magnitude
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor

NEPERS_PER_DB = float(np.log(10)) / 20
#: A field plus this many rms errors is near the 95th percentile of the highest of ten lobes.
_CONFIDENCE = 1.8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Standard deviations of independent errors in each port's weight and each element's place.

    amplitude_db: in dB. phase: in degrees. position: in metres, along x and y, or as (x, y, z).
    """

    amplitude_db: float = 0.1
    phase: float = 1.0
    position: Any = 0.0

    def __post_init__(self) -> None:
        along = np.array(self.position, float)
        values = np.append(along, [self.amplitude_db, self.phase])
        if along.shape not in ((), (3,)) or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("Tolerances: give deviations from 0 up, and one position or three")
        vars(self)["position"] = tuple((along if along.ndim else along * [1, 1, 0]).tolist())

    def _variance(self, frequency: Scalar, theta: Tensor, phi: Tensor) -> Float[Tensor, " n"]:
        """The relative variance of one element's field.

        A position error counts by the phase that it adds, not by the coupling that it changes.
        """
        path = ((unit_vectors(theta, phi) * np.array(self.position)) ** 2).sum(axis=-1)
        of_weights = (NEPERS_PER_DB * self.amplitude_db) ** 2 + np.deg2rad(self.phase) ** 2
        return of_weights + (WAVENUMBER_PER_HZ * frequency) ** 2 * path


def field_error(embedded: Tensor, weights: Tensor, variance: Tensor) -> Tensor:
    """How far a robust design allows errors to move its field, in V."""
    return _CONFIDENCE * pattern_noise(embedded, weights, variance)


def pattern_noise(
    embedded: Complex[Tensor, "*n 2 ports"],
    weights: Complex[Tensor, "ports *beams"],
    variance: Tensor | float,
) -> Float[Tensor, "..."]:
    """The rms error [*directions] of a far field in V, for independent errors of the weights.

    embedded: [*directions, 2, ports], from `Solution.embedded_patterns`.
    weights: [ports]; or [ports, beams], which adds a last axis to the result.
    variance: of the relative error: the amplitude's plus the phase's in rad².
    """
    xp = namespace(embedded, weights, variance)
    return xp.sqrt(
        variance * product(squared_magnitude(embedded).sum(axis=-2), squared_magnitude(weights))
        + 1e-30
    )


def cancellation(unit: Phasors, weights: Complex[np.ndarray, "ports beams"]) -> float:
    """The most by which the ports' powers, each driven alone, exceed their power together.

    A port is alone with its weight, or with its current. The ratio is near 1 for ordinary weights,
    and large for superdirective ones.
    """
    ports, currents = unit._replace(field=unit.voltage), unit.current  # no pattern is needed
    by_current = ports.driven(np.linalg.pinv(currents)).input_power[..., None]
    alone = np.maximum(
        ports.input_power @ squared_magnitude(weights),
        (by_current * squared_magnitude(currents @ weights)).sum(axis=1),
    )
    return float((alone / np.maximum(ports.driven(weights).input_power, 1e-300)).max())


def random_errors(deviations: Any, draws: int, seed: int = 0) -> Any:
    """Normal errors for a pytree of standard deviations, with a leading axis of `draws`."""
    random = np.random.default_rng(seed)
    return jax.tree.map(
        lambda each: each * random.standard_normal((draws, *np.shape(each))), deviations
    )


def monte_carlo(
    function: Callable[[Any], Any],
    deviations: Any,
    *,
    draws: int = 1000,
    seed: int = 0,
    chunk: int = 32,
) -> Any:
    """The results of `function(errors)` for normal errors, with a leading axis of `draws`.

    deviations: a pytree of standard deviations, which `errors` resembles.
    chunk: how many draws each device takes at once, under `vmap`.
    """
    return map_draws(jax.tree_util.Partial(function), random_errors(deviations, draws, seed), chunk)


@functools.partial(jax.jit, static_argnums=2)
def map_draws(function: Callable[[Any], Any], errors: Any, chunk: int | None) -> Any:
    """`function`, which is a pytree, of each draw."""
    with jax.default_matmul_precision("highest"):
        return spread(function, errors, chunk)


def error_budget(gradient: Any, deviations: Any) -> Scalar:
    """A result's standard deviation to first order: the root sum square of gradient × deviation.

    gradient, deviations: pytrees of one structure. Errors are taken to be independent.
    """
    terms = jax.tree.map(lambda slope, each: ((slope * each) ** 2).sum(), gradient, deviations)
    return sum(jax.tree.leaves(terms)) ** 0.5
