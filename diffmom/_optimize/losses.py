"""Small pure functions from which goals and constraints are made."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from diffmom._fields.metrics import held
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor

IGNORED_DB = -1e4  # the level of a sample that does not count


def smooth_maximum(
    levels: Float[Tensor, "*n"],
    sharpness: Scalar = 2.0,
    *,
    where: Bool[Tensor, "*n"] | None = None,
    axis: int | None = None,
) -> Tensor:
    """A smooth stand-in for the greatest of `levels` in dB, for an optimiser to follow.

    It is the log-sum-exp, at most ln(n) / `sharpness` dB too high. Raise `sharpness` in stages,
    from about 0.5 to 30 per dB. Only the levels that `where` marks count.
    With `axis`, the maximum is along that axis alone.
    """
    xp = namespace(levels, sharpness, where)
    levels = xp.asarray(levels) if where is None else xp.where(where, levels, IGNORED_DB)
    top = held(levels).max(axis=axis, keepdims=True)
    total = xp.exp(xp.maximum(sharpness * (levels - top), -80)).sum(axis=axis)
    return top.reshape(total.shape) + xp.log(total) / sharpness


def mask_excess(
    levels: Float[Tensor, "*n"],
    upper: Float[Tensor, "*n"] | float = np.inf,
    lower: Float[Tensor, "*n"] | float = -np.inf,
) -> Float[Tensor, "*n"]:
    """By how many dB each of `levels` lies outside its mask; negative inside.

    upper, lower: in dB, of any shape that broadcasts with the levels. inf is no limit.
    """
    xp = namespace(levels, upper, lower)
    return xp.maximum(xp.maximum(levels - upper, lower - levels), IGNORED_DB)


def cosecant_squared(elevation: Float[Tensor, "*n"], start: Scalar) -> Float[Tensor, "*n"]:
    """dB levels of a cosecant-squared beam that is 0 dB at the elevation `start`, in degrees."""
    xp = namespace(elevation, start)
    return 20 * xp.log10(xp.abs(xp.sin(xp.deg2rad(start)) / xp.sin(xp.deg2rad(elevation))))


def bounded(free: Float[Tensor, "*n"], low: Tensor, high: Tensor) -> Float[Tensor, "*n"]:
    """Values that stay within `low` and `high`, whatever an optimiser does to `free`.

    0 gives the middle and ±π/2 the bounds. Unlike a sigmoid it reaches them, and comes back.
    """
    xp = namespace(free, low, high)
    return xp.clip((low + high) / 2 + (high - low) / 2 * xp.sin(free), low, high)


def plane_spacings(
    positions: Float[Tensor, "elements 3"], pairs: tuple[Tensor, Tensor] | None = None
) -> Float[Tensor, " pairs"]:
    """Distances [pairs] in the xy plane between `positions` [elements, 3], in metres.

    pairs: two lists of element numbers; by default all pairs.
    """
    xp = namespace(positions, pairs)
    first, second = np.triu_indices(len(positions), 1) if pairs is None else pairs
    plane = xp.asarray(positions)[:, :2]
    return xp.sqrt(((plane[first] - plane[second]) ** 2).sum(axis=1) + 1e-30)
