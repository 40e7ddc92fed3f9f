"""Masks and nulls, from their tables to limits on directions."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from diffmom._design.patterns import Pattern
from diffmom._design.tables.optimize import MaskTable, NullTable
from diffmom._design.tables.table import blaming
from diffmom._fields.metrics import unit_vectors
from diffmom._support.errors import InputError
from diffmom._synthesis.losses import cosecant_squared

Limits = Float[np.ndarray, "directions beams"]
_NULL_STEP = 0.1  # degrees between the samples across a null, unless it is very wide
_MOST_ACROSS = 201


def mask_limits(masks: Sequence[MaskTable], pattern: Pattern) -> tuple[Limits, Limits]:
    """The upper and the lower limit in dB in the pattern's directions; infinite where none."""
    theta, phi = pattern.directions
    upper = np.full((len(theta), len(pattern.mainlobes)), np.inf)
    lower = -upper
    for number, mask in enumerate(masks):
        with blaming(f"optimize.masks[{number}]"):
            inside = _within(theta, mask.theta) & _within(phi, mask.phi)
            if not inside.any():
                raise InputError("none of the pattern's directions lies in it; widen either")
            shape = np.zeros((len(theta), 1))
            if mask.shape == "cosecant-squared":
                angles = phi if len(pattern.theta) == 1 else theta
                shape[inside, 0] = _cosecant(angles[inside] - mask.horizon)
            chosen = inside[:, None] & _beams(mask.beam, pattern)
        if mask.upper_db is not None:
            upper = np.where(chosen, np.minimum(upper, mask.upper_db + shape), upper)
        if mask.lower_db is not None:
            lower = np.where(chosen, np.maximum(lower, mask.lower_db + shape), lower)
    if (crossed := (lower > upper).any(axis=1)).any():
        raise InputError(
            f"optimize.masks: at theta = {theta[crossed][0]:g}, phi = {phi[crossed][0]:g} a lower "
            "limit is above an upper one; leave a gap between the masks"
        )
    return upper, lower


def null_limits(
    nulls: Sequence[NullTable], pattern: Pattern
) -> tuple[Float[np.ndarray, "directions 2"], Limits]:
    """Directions (θ, φ) that cover the nulls, and the upper limit in dB in each."""
    directions, limits = [np.zeros((0, 2))], [np.zeros((0, len(pattern.mainlobes)))]
    for number, null in enumerate(nulls):
        with blaming(f"optimize.nulls[{number}]"):
            directions.append(_covering(null, pattern))
            depths = np.where(_beams(null.beam, pattern), null.depth_db, np.inf)
        limits.append(np.tile(depths, (len(directions[-1]), 1)))
    return np.concatenate(directions), np.concatenate(limits)


def _within(angles: np.ndarray, sector: Sequence[float] | None) -> Bool[np.ndarray, " n"]:
    start, stop = sector or (0, 360)
    return (angles - start + 1e-9) % 360 <= stop - start + 2e-9


def _beams(beam: int | None, pattern: Pattern) -> Bool[np.ndarray, " beams"]:
    count = len(pattern.mainlobes)
    if (beam or 0) > count:
        raise InputError(f"there is no beam {beam}, since excitation.steer lists {count}")
    return np.ones(count, bool) if beam is None else np.arange(count) == beam - 1


def _cosecant(elevation: np.ndarray) -> np.ndarray:
    if elevation.min() <= 0 <= elevation.max():
        raise InputError("a cosecant is infinite at the horizon; keep the mask to one side of it")
    return cosecant_squared(elevation, np.abs(elevation).min())


def _covering(null: NullTable, pattern: Pattern) -> Float[np.ndarray, "n 2"]:
    """A run along the pattern's cut, or on a grid a disc."""
    if (null.theta is None and len(pattern.theta) > 1) or (
        null.phi is None and len(pattern.phi) > 1
    ):
        missing = "theta" if null.theta is None and len(pattern.theta) > 1 else "phi"
        raise InputError(f"give its {missing}")
    theta = pattern.theta[0] if null.theta is None else null.theta
    phi = pattern.phi[0] if null.phi is None else null.phi
    if pattern.is_cut or not null.width:
        count = min(int(np.ceil(null.width / _NULL_STEP)) + 1, _MOST_ACROSS)
        along = [1, 0] if len(pattern.phi) == 1 else [0, 1]
        return np.array([theta, phi]) + np.outer(np.linspace(-0.5, 0.5, count) * null.width, along)
    rings = np.repeat(np.arange(7), np.maximum(8 * np.arange(7), 1))
    turns = np.pi / 4 * np.arange(len(rings))[:, None] / np.maximum(rings, 1)[:, None]
    away = np.deg2rad(null.width / 2) * rings[:, None] / 6
    sideways = np.cos(turns) * unit_vectors(theta + 90, phi) + np.sin(turns) * unit_vectors(
        90, phi + 90
    )
    x, y, z = (np.cos(away) * unit_vectors(theta, phi) + np.sin(away) * sideways).T
    return np.rad2deg(np.stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)], axis=1))
