"""Figures of merit of a sampled pattern.

Patterns are linear power in any unit, such as gain. A cut is `closed` if it is a full turn, with or
without its first direction repeated. Concrete values are worked on in NumPy, so nothing compiles.
"""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._support.errors import InputError
from diffmom._support.pytree import is_traced, namespace
from diffmom._support.types import Scalar, Tensor

RIPPLE_DB = 0.01  # a smaller rise is not a turn upward
TIE_DB = 1e-6  # levels this close share the gradient of their maximum
HALF_POWER_DB = 10 * float(np.log10(2))


def decibels(power: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """10 log10 of a `power` of any shape; never below -300 dB, so a null has a finite gradient."""
    xp = namespace(power)
    if xp.iscomplexobj(power := xp.asarray(power)):
        raise InputError("a power is real; for a field or a reflection, give abs(values) ** 2")
    return 10 * xp.log10(xp.maximum(power, 1e-30))


def unit_vectors(theta: Float[Tensor, "*n"], phi: Float[Tensor, "*n"]) -> Float[Tensor, "*n 3"]:
    """The directions at angles in degrees, which broadcast."""
    xp = namespace(theta, phi)
    theta, phi = xp.broadcast_arrays(xp.deg2rad(xp.asarray(theta)), xp.deg2rad(xp.asarray(phi)))
    return xp.stack([xp.sin(theta) * xp.cos(phi), xp.sin(theta) * xp.sin(phi), xp.cos(theta)], -1)


def outside_beam(
    theta: Float[Tensor, "*n"],
    phi: Float[Tensor, "*n"],
    beam: tuple[Scalar, Scalar],
    halfwidth: Scalar,
) -> Bool[Tensor, "*n"]:
    """A mask of the directions that are at least `halfwidth` from `beam` = (θ, φ).

    All are in degrees. `theta` and `phi` broadcast together to the mask's shape.
    """
    xp = namespace(theta, phi, beam, halfwidth)
    chord = ((unit_vectors(theta, phi) - unit_vectors(*beam)) ** 2).sum(-1) ** 0.5
    return chord >= 2 * xp.sin(xp.deg2rad(halfwidth) / 2) - 16 * xp.finfo(chord.dtype).eps


def outside_main_lobe(power: Float[Tensor, "*n"], closed: bool = False) -> Bool[Tensor, "*n"]:
    """Which samples of a cut [angles] or a grid [θ, φ] lie beyond the peak's first minimum.

    On a grid, `closed` is about φ, and these are the samples that no path from the peak reaches
    without turning upward.
    """
    level = held(_relative_db(power))
    if level.ndim == 2:
        return _outside_on_grid(level, closed)
    if level.ndim != 1:
        raise InputError(f"a pattern is a cut [angles] or a grid [theta, phi], not {level.shape}")
    xp, count = namespace(level), len(level)
    walks = level[_walks(level, closed)]
    turns = _first(walks > _running_minimum(walks) + RIPPLE_DB)
    ahead = xp.arange(count) - xp.argmax(level)
    if closed:
        return (ahead % count >= turns[0]) & (-ahead % count >= turns[1])
    return (ahead >= turns[0]) | (-ahead >= turns[1])


def sidelobe_level(
    power: Float[Tensor, "*n"],
    outside: Bool[Tensor, "*n"] | None = None,
    reference: Scalar | None = None,
    *,
    closed: bool = False,
) -> Scalar:
    """The highest sidelobe of a cut [angles] or a grid [θ, φ], in dB; -inf if there is none.

    power: linear, in any unit.
    outside: the samples that count; by default those beyond the first minimum on each side of the
        peak. For a main lobe of a given half-width, pass `outside_beam(...)`.
    reference: the power that is 0 dB; by default the peak's.
    closed: whether the last axis is a full turn.

    Where lobes tie, the gradient is the mean of theirs.
    """
    xp = namespace(power, outside, reference)
    level = _levels(xp.asarray(power))
    outside = outside_main_lobe(power, closed) if outside is None else xp.asarray(outside)
    if outside.shape != level.shape or outside.dtype != bool:
        raise InputError(
            f"outside must be true or false for each of the pattern's {level.shape} samples, "
            f"not {outside.dtype} of shape {outside.shape}"
        )
    top = highest(level) if reference is None else decibels(reference)
    return xp.where(outside.any(), highest(xp.where(outside, level, -1e3)) - top, -xp.inf)[()]


def highest(level: Float[Tensor, "*n"]) -> Scalar:
    """The true maximum of levels in dB. Its gradient is the mean over those that tie with it."""
    fixed = held(level)
    tied = fixed >= fixed.max() - TIE_DB
    return fixed.max() + ((level - fixed) * tied).sum() / tied.sum().astype(level.dtype)


def beamwidth(
    power: Float[Tensor, " n"], angles: Float[Tensor, " n"], *, closed: bool = False
) -> Scalar:
    """The half-power width of a cut in degrees; inf if it does not fall that far on both sides.

    power: [n], linear, at `angles` [n] in degrees. closed: whether the cut is a full turn.
    """
    xp = namespace(power, angles)
    level = xp.asarray(_cut_db(power, angles))
    order = _walks(held(level), closed)
    walks, moves = level[order], xp.abs(_wrapped(xp.diff(xp.asarray(angles)[order], axis=1)))
    # The share of each step that is still above half power, until the first that ends below it.
    steps = _first(walks[:, 1:] < -HALF_POWER_DB)[:, None]
    crosses = xp.arange(len(level) - 1) == steps
    fall = xp.where(crosses, walks[:, :-1] - walks[:, 1:], 1.0)
    share = xp.where(crosses, (walks[:, :-1] + HALF_POWER_DB) / fall, 0.0)
    width = (moves * (share + (xp.arange(len(level) - 1) < steps))).sum()
    return xp.where(crosses.any(axis=1).all(), width, xp.inf)[()]


def beam_direction(
    power: Float[Tensor, " n"], angles: Float[Tensor, " n"], *, closed: bool = False
) -> Scalar:
    """The angle of a cut's peak in degrees, from a parabola through it and its neighbours.

    power: [n], linear, at `angles` [n] in degrees. closed: whether the cut is a full turn.
    """
    xp = namespace(power, angles)
    level, angles = xp.asarray(_cut_db(power, angles)), xp.asarray(angles)
    order = _walks(held(level), closed)
    peak = order[0, 0]
    moves = _wrapped(angles[order] - angles[peak])
    sides, distinct = xp.arange(2), xp.argmax(xp.abs(moves) > 1e-9, axis=1)
    move, fall = moves[sides, distinct], level[peak] - level[order[sides, distinct]]
    bend = fall[0] * move[1] - fall[1] * move[0]
    curved = (distinct > 0).all() & (xp.abs(bend) > 1e-12)
    shift = (fall[0] * move[1] ** 2 - fall[1] * move[0] ** 2) / (2 * xp.where(curved, bend, 1.0))
    return angles[peak] + xp.where(curved, shift, 0.0)


def nulls(power: Float[Tensor, " n"], *, closed: bool = False) -> Bool[Tensor, " n"]:
    """A mask [n] of the minima of a cut, so that `angles[nulls(power)]` gives their angles.

    power: [n], linear. closed: whether the cut is a full turn.
    """
    level = held(_cut_db(power, power))
    xp = namespace(level)
    # A repeated first direction would hide a null that lies on it.
    padded = xp.pad(level, 1, mode="wrap" if closed else "edge")
    repeated = closed & (xp.abs(level[0] - level[-1]) < TIE_DB)
    place = xp.arange(len(level))
    before = xp.where(repeated & (place == 0), padded[-3], padded[:-2])
    lowest = (level < before) & (level <= padded[2:]) & ~(repeated & (place == len(level) - 1))
    sides = -_running_minimum(-xp.stack([level, level[::-1]]))
    rim = 0.0 if closed else xp.minimum(sides[0], sides[1, ::-1])
    return lowest & (level < rim - RIPPLE_DB)


def held(values: Tensor) -> Tensor:
    """The same values, without a gradient."""
    return jax.lax.stop_gradient(values) if is_traced(values) else np.asarray(values)


def _levels(power: Tensor) -> Tensor:
    """`decibels` of a pattern. One that is in dB already would pass for a pattern without lobes."""
    if not is_traced(power) and np.isrealobj(power) and np.any(np.asarray(power) < 0):
        raise InputError("a pattern is linear power, which is never negative; do not give it in dB")
    return decibels(power)


def _relative_db(power: Tensor) -> Tensor:
    """Levels below the peak, with rounding noise flattened."""
    level = _levels(power)
    xp = namespace(level)
    return xp.maximum(level - highest(level), 20 * float(np.log10(30 * np.finfo(level.dtype).eps)))


def _cut_db(power: Tensor, angles: Tensor) -> Tensor:
    if np.ndim(power) != 1 or np.shape(power) != np.shape(angles):
        raise InputError(
            f"a cut needs one power for each angle, not shapes {np.shape(power)} and "
            f"{np.shape(angles)}"
        )
    return _relative_db(power)


def _walks(level: Float[Tensor, " n"], closed: bool) -> Int[Tensor, "2 n"]:
    """Sample numbers from the peak onward, and from it backward. They rest at an open end."""
    xp, count = namespace(level), len(level)
    order = xp.argmax(level) + xp.arange(count) * np.array([[1], [-1]])
    return order % count if closed else xp.clip(order, 0, count - 1)


def _first(found: Bool[Tensor, "rows n"]) -> Int[Tensor, " rows"]:
    """Where each row is first true; n if nowhere."""
    xp, count = namespace(found), found.shape[1]
    return xp.where(found, xp.arange(count), count).min(axis=1, initial=count)


def _running_minimum(rows: Float[Tensor, "rows n"]) -> Float[Tensor, "rows n"]:
    return jax.lax.cummin(rows, axis=1) if is_traced(rows) else np.minimum.accumulate(rows, axis=1)


def _wrapped(degrees: Tensor) -> Tensor:
    return (degrees + 180) % 360 - 180


def _outside_on_grid(level: Float[Tensor, "t p"], closed: bool) -> Bool[Tensor, "t p"]:
    xp = namespace(level)

    def bordered(values: Tensor) -> Tensor:
        values = xp.pad(values, ((1, 1), (0, 0)), mode="edge")
        return xp.pad(values, ((0, 0), (1, 1)), mode="wrap" if closed else "edge")

    def flood(state: Any) -> Any:
        # Converges to the lowest level on the best path from the peak to each sample.
        around = bordered(state[0])
        rows = xp.maximum(xp.maximum(around[:-2], around[2:]), around[1:-1])
        reached = xp.minimum(
            level, xp.maximum(xp.maximum(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])
        )
        return reached, (reached != state[0]).any() & xp.isfinite(reached).all()

    is_peak = xp.arange(level.size).reshape(level.shape) == xp.argmax(level)
    state = xp.where(is_peak, level, level.min()), True
    if is_traced(level):
        state = jax.lax.while_loop(lambda state: state[1], flood, state)
    else:
        while state[1]:
            state = flood(state)
    # A ridge that runs between samples seems to ripple, by an eighth of the second difference.
    around = bordered(level)
    sides = xp.minimum(around[:-2, 1:-1] + around[2:, 1:-1], around[1:-1, :-2] + around[1:-1, 2:])
    return level > state[0] + RIPPLE_DB + xp.clip((2 * level - sides) / 4, 0, HALF_POWER_DB)
