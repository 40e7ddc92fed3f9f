"""Tapers by the places of elements, whatever their order."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.tapers import TAPERS_WITH_LEVEL, taper
from diffmom._support.errors import InputError, warn
from diffmom._support.types import Tensor

_TOLERANCE = 0.1  # of a step, by which an element may miss its row or column
_LEAST_FILL = 0.05
_NEIGHBOURS = 8


def planar_taper(
    name: str,
    positions: Float[Tensor, "elements 3"],
    sidelobe_db: float | None = None,
    *,
    nbar: int | None = None,
) -> Float[np.ndarray, " elements"]:
    """Amplitudes [elements] for a grid in any order: one `taper` along each side, multiplied.

    positions: [elements, 3], in any order. The grid may be turned, tilted, staggered or thinned,
        and its elements may be a little off their places. Any other layout is refused.
    name, sidelobe_db, nbar: as for `taper`.

    The grid is found once, so there is no gradient.
    """
    points = np.asarray(positions, float)
    if points.ndim != 2 or points.shape[1] != 3 or not points.size or not np.isfinite(points).all():
        raise InputError("planar_taper: positions must be finite, with the shape [elements, 3]")
    places, place_of = np.unique(points, axis=0, return_inverse=True)
    sites = _rows_and_columns(places)
    if sites is None:
        raise InputError(
            "a planar taper needs elements that stand in evenly spaced rows and columns, and these "
            "do not; give the amplitudes, or have `diffmom optimize` find weights for this layout"
        )
    shape = sites.max(axis=1) + 1
    amplitudes = taper(name, shape.tolist(), sidelobe_db, nbar=nbar)[sites[1] * shape[0] + sites[0]]
    if name in TAPERS_WITH_LEVEL and len(places) < shape.prod():
        warn(
            f"the elements fill {len(places)} of the {shape[0]} × {shape[1]} places of their grid, "
            f"so the {name} taper may miss its {sidelobe_db:g} dB"
        )
    return (amplitudes / amplitudes.max())[place_of.ravel()]


def runs_along_a_line(positions: Float[np.ndarray, "elements 3"]) -> bool:
    """Whether elements stand on one straight line, in their order."""
    steps = np.diff(positions, axis=0)
    along = positions[-1] - positions[0]
    ahead = steps @ along
    aside = np.linalg.norm(np.cross(steps, along), axis=1)
    return not steps.any() or bool(along.any() and (aside <= 0.5 * ahead).all())


def _rows_and_columns(points: Float[np.ndarray, "n 3"]) -> Int[np.ndarray, "2 n"] | None:
    """Each point's column and row, on the right-angled grid with the fewest places."""
    from scipy.spatial import KDTree

    if len(points) == 1:
        return np.zeros((2, 1), int)
    points = points - points.mean(axis=0)
    distances, near = KDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))
    closest = distances[:, 1].min()
    plane = np.linalg.eigh(points.T @ points)[1][:, 1:]
    flat = points @ plane
    if np.linalg.norm(points - flat @ plane.T, axis=1).max() > 0.5 * closest:
        return None
    # Steps to neighbours as complex numbers. A fourth power is the same along rows and columns.
    places = flat[:, 0] + 1j * flat[:, 1]
    steps = (places[near[:, 1:]] - places[:, None]).ravel()
    turns = np.exp(4j * np.angle(steps))
    grids = []
    for seed in turns[np.argsort(np.abs(steps))[:: max(len(steps) // 40, 1)]]:
        alike = np.abs(turns - seed) < 0.5
        turned = places * np.exp(-0.25j * np.angle(np.sum(turns[alike] * np.abs(steps[alike]))))
        columns, rows = _counted(turned.real, closest), _counted(turned.imag, closest)
        if columns is not None and rows is not None:
            grids.append(np.stack([columns, rows]))
    best = min(grids, key=lambda sites: np.prod(sites.max(axis=1) + 1.0), default=None)
    if best is None or len(points) < _LEAST_FILL * np.prod(best.max(axis=1) + 1.0):
        return None
    return best


def _counted(values: Float[np.ndarray, " n"], closest: float) -> Int[np.ndarray, " n"] | None:
    """Whole numbers from 0 that the values are a linear function of, or None."""
    order = np.argsort(values)
    group = np.append(0, np.cumsum(np.diff(values[order]) > 0.3 * closest))[np.argsort(order)]
    if not group.any():
        return group if np.ptp(values) < 2 * _TOLERANCE * closest else None
    gaps = np.diff(np.bincount(group, values) / np.bincount(group))
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    counts = np.append(0, np.cumsum(np.round(gaps / step))).astype(int)[group]
    step, start = np.polyfit(counts, values, 1)
    return counts if np.abs(values - start - step * counts).max() < _TOLERANCE * step else None
