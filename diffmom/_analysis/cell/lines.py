"""Finding narrow resonances and the tops of peaks, along lines through frequency and angle."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

_MOST_ROUNDS = 10
_FLAT_DB = 0.005  # a peak whose neighbours are this near its level has been climbed


class Line(NamedTuple):
    """Points that differ from `through` in coordinate number `axis` alone."""

    through: Float[np.ndarray, " 3"]
    axis: int
    places: Float[np.ndarray, " n"]  # rising
    finest: float  # no gap below this is divided

    @property
    def points(self) -> Float[np.ndarray, "n 3"]:
        return np.where(np.arange(3) == self.axis, self.places[:, None], self.through)

    def with_places(self, more: Float[np.ndarray, " m"]) -> "Line":
        """With those that lie within its ends, and are not all but there already."""
        places = self.places
        for place in more[(more > places[0]) & (more < places[-1])]:
            if np.abs(places - place).min() > 1e-3 * self.finest:
                places = np.sort(np.append(places, place))
        return self._replace(places=places)


class Sampled(NamedTuple):
    """`signals` are of order 1, and smooth away from resonances. Higher `levels` are worse."""

    signals: Complex[np.ndarray, "n k"]
    levels: Float[np.ndarray, "n m"]  # dB


def refined(
    lines: Sequence[Line],
    sample: Callable[[Float[np.ndarray, "n 3"]], Sampled],
    floors: Callable[[np.ndarray], Float[np.ndarray, " m"]],
    tolerance: float,
) -> list[Line]:
    """The lines, with points until their signals are smooth and their peaks have been climbed.

    floors: from a line's levels to those below which its peaks do not matter.
    tolerance: by how much a signal may differ from what its neighbours predict. A resonance's tails
        fall as its width over the distance, so one that is this share of a gap wide is found.
    """
    lines, active = list(lines), list(range(len(lines)))
    for _ in range(_MOST_ROUNDS):
        if not active:
            break
        found = sample(np.concatenate([lines[number].points for number in active]))
        ends = np.cumsum([len(lines[number].places) for number in active])
        parts = zip(active, *(np.split(part, ends[:-1]) for part in found), strict=True)
        active = []
        for number, signals, levels in parts:
            line = lines[number]
            more = [_in_rough_gaps(line, signals, tolerance)]
            more += [_near_tops(line, *each) for each in zip(levels.T, floors(levels), strict=True)]
            lines[number] = line.with_places(np.concatenate(more))
            active += [number] * (len(lines[number].places) > len(line.places))
    return lines


def _in_rough_gaps(line: Line, signals: np.ndarray, tolerance: float) -> np.ndarray:
    """The middles of the gaps beside each point that a cubic through its neighbours misses."""
    x, count = line.places, len(line.places)
    if count < 3:
        return np.zeros(0)
    inner, width = np.arange(1, count - 1), min(count, 5)
    window = np.clip(inner - 2, 0, count - width)[:, None] + np.arange(width)
    others = window[window != inner[:, None]].reshape(len(inner), -1)
    nodes, same = x[others], np.eye(width - 1, dtype=bool)
    ratios = (x[inner, None, None] - nodes[:, None]) / (nodes[..., None] - nodes[:, None] + same)
    lagrange = np.where(same, 1, ratios).prod(axis=2)
    errors = np.abs((lagrange[..., None] * signals[others]).sum(axis=1) - signals[inner])
    # Uneven nodes magnify any error, so that a smooth stretch beside a resonance would seem rough.
    rough = inner[errors.max(axis=1) > tolerance * np.abs(lagrange).sum(axis=1) / (5 / 3)]
    gaps = np.union1d(rough - 1, rough)
    gaps = gaps[np.diff(x)[gaps] > line.finest]
    return (x[gaps] + x[gaps + 1]) / 2


def _near_tops(line: Line, levels: np.ndarray, floor: float) -> np.ndarray:
    """Points on each side of the peaks above `floor` whose tops may be higher still."""
    x, more = line.places, []
    if len(x) < 3:
        return np.zeros(0)
    padded = np.pad(levels, 1, constant_values=-np.inf)
    for top in np.flatnonzero((levels > padded[:-2]) & (levels >= padded[2:]) & (levels > floor)):
        middle = int(np.clip(top, 1, len(x) - 2))
        near, heights = x[middle - 1 : middle + 2] - x[top], levels[middle - 1 : middle + 2]
        if top == middle:
            is_open = (levels[top] - heights > _FLAT_DB) & (np.abs(near) > line.finest)
            more += list(x[top] + np.outer(near[is_open], [1 / 6, 1 / 2]).ravel())
            continue
        # At an end, the parabola through three points shows whether the top lies just inside.
        scale = np.abs(near).max()
        curvature, slope, _ = np.polyfit(near / scale, heights, 2)
        if curvature < 0 and -(slope**2) / (4 * curvature) > _FLAT_DB / 10:
            more.append(x[top] - scale * slope / (2 * curvature))
    return np.array(more)
