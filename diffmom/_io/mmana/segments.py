"""NEC segments for MMANA's wires.

MMANA feeds and loads the joint between two segments, and NEC a segment. So each such joint gets a
segment of its own, the gap, which is as long as MMANA's pulse. Those beside it grow gradually.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._geometry.wire_joins import JOINING_DISTANCE
from diffmom._io.mmana.pulses import Place, Rod

_USUAL = 1 / 40  # wavelengths
_AT_A_CORNER = 1 / 400  # the longest gap that lies beside its pulse, and not around it
_LEAST_RADII = 2


class EqualSegments(NamedTuple):
    """Equal segments in a row: a GW card."""

    rod: int
    ends: Float[np.ndarray, "2 3"]
    segments: int
    radius: float


class _Span(NamedTuple):
    start: float
    stop: float
    segments: int = 0  # if it holds a gap, which is the middle one

    @property
    def step(self) -> float:
        return (self.stop - self.start) / self.segments


def cut_rods(
    rods: list[Rod], places: Sequence[Place], wavelength: float
) -> tuple[list[EqualSegments], dict[Place, int]]:
    """The runs, and for each place its segment, counted from 1 along its rod."""
    ends_at: dict[int, list[tuple[int, int]]] = {}
    for index, rod in enumerate(rods):
        for side, node in enumerate(rod.nodes.tolist()):
            ends_at.setdefault(node, []).append((index, side))
    limits = [[0.0, rod.joints[-1]] for rod in rods]
    gaps: list[dict[Place, _Span]] = [{} for _ in rods]
    for place in sorted(set(places)):
        rod = rods[place.rod]
        is_free = [len(ends_at[node]) == 1 for node in rod.nodes.tolist()] & ~rod.is_grounded
        is_alone = sum(other.rod == place.rod for other in set(places)) == 1
        gap = _gap(rod, place.joint, is_free, is_alone, wavelength)
        side = int(place.joint > 0)
        if place.joint in (0, len(rod.joints) - 1):
            gap = _centred(gap, (place.rod, side), ends_at[rod.nodes[side]], rods, places, limits)
        gaps[place.rod][place] = gap

    finest = dict.fromkeys(ends_at, math.inf)  # the shortest gap at each node
    for index, rod in enumerate(rods):
        for gap, side in itertools.product(gaps[index].values(), (0, 1)):
            if gap[side] == limits[index][side]:
                finest[rod.nodes[side]] = min(finest[rod.nodes[side]], gap.step)
    tips = np.concatenate([rod.ends for rod in rods])
    runs, numbers = [], {}
    for index, rod in enumerate(rods):
        before = 0
        sizes = [finest[node] for node in rod.nodes.tolist()]
        for span, pulse in _spans(rod, limits[index], gaps[index], sizes, wavelength):
            fractions = np.array(span[:2])[:, None] / rod.joints[-1]
            ends = (1 - fractions) * rod.ends[0] + fractions * rod.ends[1]
            count = _clear_of(tips, ends, span.segments)
            runs.append(
                EqualSegments(index, ends, count, _radius(rod, (span.start + span.stop) / 2))
            )
            if pulse:
                numbers[pulse] = before + (count + 1) // 2
            before += count
    return runs, numbers


def _radius(rod: Rod, at: float) -> float:
    return rod.radii[int(np.searchsorted(rod.steps[1:-1], at))]


def _gap(rod: Rod, joint: int, is_free: np.ndarray, is_alone: bool, wavelength: float) -> _Span:
    at, length = rod.joints[joint], rod.joints[-1]
    least = _LEAST_RADII * _radius(rod, at)
    width = min(np.diff(rod.joints[max(joint - 1, 0) : joint + 2]).mean(), _USUAL * wavelength)
    if joint in (0, len(rod.joints) - 1):
        width /= 1 + rod.is_grounded[int(joint > 0)]  # half of that pulse is in the image
        width = min(max(min(width, _AT_A_CORNER * wavelength), least), length / 3)
        return _Span(0, width, 1) if joint == 0 else _Span(length - width, length, 1)
    width = max(width, least)
    tube = int(np.searchsorted(rod.steps[1:-1], at))
    start, stop = rod.steps[tube : tube + 2]
    if is_alone and math.isclose(2 * at, start + stop):  # the whole tube is one card
        count = 2 * round(((stop - start) / width - 1) / 2) + 1
        count -= 2 * (count * least > stop - start)
        return _Span(start, stop, max(count, 1))
    width = min(width, length / 3)
    # A sliver between the gap and a junction joins the gap; at a free end it has to stay.
    if not is_free[0] and at < 1.25 * width:
        return _Span(0, width, 1)
    if not is_free[1] and length - at < 1.25 * width:
        return _Span(length - width, length, 1)
    at = min(max(at, width), length - width)
    return _Span(at - width / 2, at + width / 2, 1)


def _centred(
    gap: _Span,
    end: tuple[int, int],
    meeting: list[tuple[int, int]],
    rods: list[Rod],
    places: Sequence[Place],
    limits: list[list[float]],
) -> _Span:
    """Where one other wire goes straight on, half of the gap takes the place of its end."""
    if len(meeting) != 2:
        return gap
    (index, side), (other, other_side) = end, meeting[meeting[0] == end]
    own, theirs = (
        (rods[n].ends[1 - k] - rods[n].ends[k]) / rods[n].joints[-1]
        for n, k in (end, (other, other_side))
    )
    joints = rods[other].joints
    is_crowded = any(
        abs(joints[place.joint] - joints[-other_side]) < 2 * gap.step
        for place in places
        if place.rod == other
    )
    if own @ theirs > -1 + 1e-9 or is_crowded or joints[-1] < 3 * gap.step:
        return gap
    shift = gap.step / 2 * (1 if side else -1)
    moved = _Span(gap.start + shift, gap.stop + shift, 1)
    limits[index][side] = moved[side]
    limits[other][other_side] += gap.step / 2 * (-1 if other_side else 1)
    return moved


def _spans(
    rod: Rod, limits: list[float], gaps: dict[Place, _Span], sizes: list[float], wavelength: float
) -> Iterator[tuple[_Span, Place | None]]:
    """Along a rod: its gaps, and the tubes between them. `sizes` are those of gaps at its ends."""
    at, size = limits[0], sizes[0]
    for place, gap in [*gaps.items(), (None, _Span(limits[1], limits[1] + sizes[1], 1))]:
        start = gap.start if place is None else max(gap.start, at)
        least = min(size, gap.step, _USUAL * wavelength) / 4
        if start - at > least or (place is None and not math.isclose(start, at)):
            steps = rod.steps[(at + least < rod.steps) & (rod.steps < start - least)]
            steps = steps[np.isin(steps, rod.steps[1:-1])]
            for low, high in itertools.pairwise([at, *steps, start]):
                near = (size + (low - at), gap.step + (start - high))
                usual = max(_USUAL * wavelength, _LEAST_RADII * _radius(rod, (low + high) / 2))
                yield from ((span, None) for span in _growing(low, high, *near, usual))
            at = start
        if place is not None:
            gap = gap._replace(start=at, stop=min(max(gap.stop, at + gap.step / 2), limits[1]))
            yield gap, place
            at, size = gap.stop, gap.step


def _growing(start: float, stop: float, first: float, last: float, usual: float) -> list[_Span]:
    """Segments that double in length from `first` and from `last`, until they are `usual`."""
    head: list[_Span] = []
    tail: list[_Span] = []
    while min(first, last) < usual / 1.5 and stop - start > 3 * min(first, last):
        if first <= last:
            head.append(_Span(start, start + first, 1))
            start, first = start + first, 2 * first
        else:
            tail.append(_Span(stop - last, stop, 1))
            stop, last = stop - last, 2 * last
    count = math.ceil((stop - start) / min(usual, 1.5 * first, 1.5 * last) - 1e-6)
    return [*head, _Span(start, stop, max(count, 1)), *tail[::-1]]


def _clear_of(tips: np.ndarray, ends: np.ndarray, count: int) -> int:
    """A number of segments with no joint on another wire's end: NEC joins there, but MMANA not."""
    along = ends[1] - ends[0]
    fractions = (tips - ends[0]) @ along / (along @ along)
    apart = np.linalg.norm(tips - ends[0] - fractions[:, None] * along, axis=1)
    near = 2 * JOINING_DISTANCE
    is_on = apart < near * np.linalg.norm(along) / count
    fractions = fractions[is_on & (np.abs(fractions - 0.5) < 0.5 - near)]
    if not len(fractions):
        return count
    odd = range(count | 1, count + 40, 2)
    return next((n for n in odd if np.abs((n * fractions + 0.5) % 1 - 0.5).min() > near), count)
