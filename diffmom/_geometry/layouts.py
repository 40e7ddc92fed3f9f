"""Positions of regular arrays, in the xy plane and centred on the origin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._support.checks import require_positive
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, namespace
from diffmom._support.types import Scalar, Tensor


def linear_layout(count: int, spacing: Scalar | Float[Tensor, " gaps"]) -> Float[Tensor, "count 3"]:
    """Positions [count, 3] along x, with the ends equally far from the origin.

    spacing: in metres, one for all gaps or [count - 1].
    """
    _check_counts("linear layout", count, ())
    gaps = _spacings("linear layout", spacing, count - 1)
    xp = namespace(gaps)
    x = xp.concatenate([xp.zeros(1), xp.cumsum(gaps)])
    # Measured from both ends, so that rounding leaves a symmetric array symmetric.
    back = xp.concatenate([xp.cumsum(gaps[::-1])[::-1], xp.zeros(1)])
    return _in_plane((x - back) / 2, 0 * x)


def rectangular_layout(
    count: Sequence[int], spacing: Scalar | Sequence[Scalar]
) -> Float[Tensor, "elements 3"]:
    """Positions [elements, 3] of a grid, row by row, so that x varies fastest.

    count: elements along x and along y.
    spacing: in metres, one for both directions or one for each.
    """
    column, row = _grid("rectangular layout", count)
    steps = _spacings("rectangular layout", spacing, 2)
    return _in_plane(column * steps[0], row * steps[1])


def triangular_layout(
    count: Sequence[int], spacing: Scalar | Sequence[Scalar]
) -> Float[Tensor, "elements 3"]:
    """Positions [elements, 3], row by row, with every second row moved half a step along +x.

    count: elements in a row, and rows.
    spacing: in metres, within a row and between rows. One number makes equilateral triangles.
    """
    column, row = _grid("triangular layout", count)
    steps = _spacings("triangular layout", spacing, 2)
    if as_array(spacing).ndim == 0:
        steps = steps * np.array([1, np.sqrt(3) / 2])
    if count[1] > 1:
        column = column + (row - row[0]) % 2 / 2 - 0.25
    return _in_plane(column * steps[0], row * steps[1])


def circular_layout(count: int, radius: Scalar) -> Float[Tensor, "count 3"]:
    """Positions [count, 3] on a circle of `radius` metres, anticlockwise from +x."""
    _check_counts("circular layout", count, ())
    require_positive("circular layout", radius=radius)
    angles = 2 * np.pi * np.arange(count) / count
    return _in_plane(radius * np.cos(angles), radius * np.sin(angles))


def _check_counts(owner: str, count: Any, shape: tuple[int, ...]) -> None:
    counts = np.asarray(count)
    if counts.shape != shape or counts.dtype.kind not in "iu" or (counts < 1).any():
        wanted = "two whole numbers" if shape else "a whole number"
        raise InputError(f"{owner}: count must be {wanted} of at least 1, not {count}")


def _spacings(owner: str, spacing: Any, count: int) -> Float[Tensor, " count"]:
    xp = namespace(spacing)
    values = xp.asarray(spacing, dtype=float)
    if values.shape not in ((), (count,)):
        raise InputError(f"{owner}: spacing must be one number or {count}, not {values.size}")
    require_positive(owner, spacing=values)
    return xp.broadcast_to(values, (count,))


def _grid(owner: str, count: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The column and the row of each element, counted from the centre."""
    _check_counts(owner, count, (2,))
    column, row = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in count))
    return column.ravel(), row.ravel()


def _in_plane(x: Float[Tensor, " n"], y: Float[Tensor, " n"]) -> Float[Tensor, "n 3"]:
    xp = namespace(x, y)
    return xp.stack([x, y, xp.zeros_like(x)], axis=-1)
