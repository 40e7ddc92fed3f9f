"""The true sidelobes, peak and widths of one beam, from its level in any direction. NumPy."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from diffmom._analysis.pattern import Directions, goes_round
from diffmom._analysis.region import Level, Peaks, Region, around
from diffmom._fields.metrics import beamwidth, outside_main_lobe, unit_vectors

_FLAT = 0.1  # of the steepest fall before it, at which a slope makes a shoulder


class SidelobePeaks(NamedTuple):
    """The highest sidelobes, in dB above the level in the direction `reference`."""

    peaks: Peaks
    reference: tuple[float, float]


def beyond_first_minima(
    region: Region, levels: Float[np.ndarray, "first second"]
) -> Bool[np.ndarray, "first second"]:
    """Which of a region's samples lie outside the highest lobe."""
    power = 10 ** ((levels - levels.max()) / 10)
    closed = goes_round(region.axes[len(region.axes[1]) > 1])
    return outside_main_lobe(np.atleast_1d(power.squeeze()), closed).reshape(levels.shape)


def find_sidelobes(level: Level, pattern: Directions, beam: int, lobe: float) -> SidelobePeaks:
    """Beyond a half-width they are set against the main lobe's centre, or else against the peak."""
    region = Region.of(pattern).resolving(lobe)
    if pattern.halfwidth is not None:
        peaks = region.peaks(level, partial(pattern.outside_cone, beam))
        theta, phi = pattern.mainlobes[beam, :, None]
        top = Peaks(theta, phi, level(theta, phi))
    else:
        grid = region.grid
        levels = level(*region.angles(grid)).reshape(grid.shape[:2])
        outside, tops = beyond_first_minima(region, levels), region.local_maxima(levels)
        top, peaks = (
            region.climb(level, grid[tops & part], levels[tops & part])
            for part in (~outside, outside)
        )
        if len(peaks.level) and len(top.level):
            # A ridge that runs between samples shows false tops, which climb to the true one.
            apart = separation(peaks[:2], (top.theta[0], top.phi[0])) > lobe / 50
            peaks = Peaks(*(part[apart] for part in peaks))
        top = max(top, peaks, key=lambda each: each.highest)  # a grating lobe may be the higher
    return SidelobePeaks(
        peaks._replace(level=peaks.level - top.highest), (top.theta[0], top.phi[0])
    )


def highest_shoulder(
    level: Level, pattern: Directions, peak: tuple[float, float], lobe: float
) -> float:
    """Where the main lobe on a cut all but stops falling, in dB above its peak; -inf if nowhere."""
    axis, found = int(len(pattern.phi) > 1), -np.inf
    for side in -1, 1:
        walk = peak + np.outer(np.linspace(0, side * min(4 * lobe, 180), 200), np.eye(2)[axis])
        if not pattern.closed:
            walk = walk[walk[:, axis] == walk[:, axis].clip(*np.sort(pattern.angles)[[0, -1]])]
        if len(walk) > 2:
            levels = level(*walk.T)
            falls = -np.diff(levels)
            is_flat = falls < _FLAT * np.maximum.accumulate(falls)
            is_within = levels[1:] < levels[0] - 3  # a flat top is no shoulder
            is_within &= np.cumsum(outside_main_lobe(10 ** (levels / 10))[1:]) == 0
            found = max(found, levels[1:][is_flat & is_within].max(initial=-np.inf) - levels[0])
    return found


def separation(first: Any, second: Any) -> Any:
    """The angles in degrees between directions (θ, φ), whose parts broadcast."""
    chord = np.linalg.norm(unit_vectors(*first) - unit_vectors(*second), axis=-1)
    return 2 * np.rad2deg(np.arcsin(np.minimum(chord / 2, 1)))


def main_lobe_peak(
    level: Level, pattern: Directions, beam: int, lobe: float
) -> tuple[float, float]:
    """The top of the lobe on which a beam's centre lies: along a cut, or else in any direction."""
    centre, reach = tuple(pattern.mainlobes[beam]), min(lobe / 2, 30)
    level = partial(_where_known, level)
    if pattern.is_cut and len(pattern.angles) > 1:
        along = np.outer(np.linspace(-reach, reach, 33), np.eye(2)[int(len(pattern.phi) > 1)])
    else:
        along = None
    for _ in range(8):  # each round may move by `reach`
        if along is None:
            region = Region(
                (np.linspace(0, reach, 9), np.arange(0, 361, 15.0)), (True,) * 2, centre
            )
        else:
            theta, phi = (np.unique(angles) for angles in (centre + along).T)
            region = Region((theta, phi), (len(theta) > 1, len(phi) > 1))
        grid = region.grid.reshape(-1, 2)
        levels = level(*region.angles(grid))
        best = [int(levels.argmax())]
        top = region.climb(level, grid[best], levels[best])
        if top.highest < level(*np.reshape(centre, (2, 1)))[0] + 1e-7:
            break
        moved, centre = separation(top[:2], centre)[0], (top.theta[0], top.phi[0])
        if moved < 0.9 * reach:
            break
    return float(centre[0]), float(centre[1])


def _where_known(level: Level, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """A level is NaN outside a measured array's patterns, where no top can be found."""
    return np.fmax(level(theta, phi), -np.inf)


def principal_widths(level: Level, peak: tuple[float, float], lobe: float) -> dict[str, float]:
    """Half-power widths in degrees along θ̂ and φ̂ through a peak; inf where there is none."""
    widths = {}
    for name, turn in ("theta", 0.0), ("phi", 90.0):
        for reach in min(4 * lobe, 180), 180:
            away = np.linspace(-reach, reach, 1001)
            levels = level(*around(peak, away, np.full(len(away), turn)))
            # Another lobe on this great circle may be higher; the width is of this one.
            power = 10 ** (np.fmin(levels - levels[500], 0) / 10) * (1 - 1e-9 * (away != 0))
            widths[name] = float(beamwidth(power, away))
            if np.isfinite(widths[name]):
                break
    return widths


def back_direction(direction: Any, has_ground: bool) -> tuple[Any, Any]:
    """The opposite direction; over a ground, the opposite bearing at the same elevation."""
    theta, phi = direction
    return theta if has_ground else 180 - theta, phi + 180
