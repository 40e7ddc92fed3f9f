"""What random errors do to a design: in closed form, to first order, and by Monte Carlo."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float

from diffmom._fields.metrics import unit_vectors
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.devices import spread
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor
from diffmom._synthesis.response import Probe, Response

NEPERS_PER_DB = float(np.log(10)) / 20
#: A field plus this many rms errors is near the 95th percentile of the highest of ten lobes.
CONFIDENCE = 1.8


def error_variance(
    probe: Probe, amplitude_db: float, phase: float, position: Sequence[float]
) -> Float[np.ndarray, "frequencies directions"]:
    """The relative variance of one element's field, from standard deviations in dB, ° and metres.

    A position error counts by the phase that it adds, not by the coupling that it changes.
    """
    path = ((unit_vectors(probe.theta, probe.phi) * position) ** 2).sum(axis=-1)
    of_weights = (NEPERS_PER_DB * amplitude_db) ** 2 + np.deg2rad(phase) ** 2
    return of_weights + np.outer((WAVENUMBER_PER_HZ * np.asarray(probe.frequencies)) ** 2, path)


def pattern_noise(
    embedded: Complex[Tensor, "*n 2 ports"],
    weights: Complex[Tensor, "ports *beams"],
    variance: Tensor | float,
) -> Float[Tensor, "..."]:
    """The rms error of a far field in V, when each weight has an independent relative error.

    embedded: [*directions, 2, ports], from `Solution.embedded_patterns`.
    variance: of the relative error: the amplitude's plus the phase's in rad².
    """
    xp = namespace(embedded, weights, variance)
    return xp.sqrt(
        variance * (squared_magnitude(embedded).sum(axis=-2) @ squared_magnitude(weights)) + 1e-30
    )


def cancellation(unit: Response, weights: Complex[np.ndarray, "ports beams"]) -> float:
    """The most by which the ports' powers, each driven alone, exceed their power together.

    A port is alone with its weight, or with its current. The ratio is near 1 for ordinary weights,
    and large for superdirective ones.
    """
    ports = unit._replace(field=unit.field[:, 0])  # no pattern is needed
    currents = ports.incident - ports.reflected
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

    Both arguments are pytrees of one structure. Errors are taken to be independent.
    """
    terms = jax.tree.map(lambda slope, each: ((slope * each) ** 2).sum(), gradient, deviations)
    return sum(jax.tree.leaves(terms)) ** 0.5
