"""Wires that follow paths, with bends and junctions."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._geometry.distances import cell_distance, piece_lengths
from diffmom._geometry.loads import Load
from diffmom._geometry.wire_element import WireElement
from diffmom._geometry.wire_joins import (
    JOINING_DISTANCE,
    first_twins,
    loose_ends,
    merged,
    points_on_pieces,
    weld,
)
from diffmom._geometry.wiring import (
    Span,
    Wiring,
    gap_fraction,
    span_around,
)
from diffmom._support.checks import require_finite, require_positive
from diffmom._support.errors import InputError, warn
from diffmom._support.products import product
from diffmom._support.pytree import as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

#: The number of a path, and how far along it, counted in points from 0.
Place = tuple[int, float]


class _Plan(NamedTuple):
    """The pieces, which are the legs of the paths cut at every junction."""

    joins: tuple[int, ...]  # the joined point that each point of the paths belongs to
    pieces: tuple[tuple[int, int], ...]
    path: tuple[int, ...]  # of each piece
    gaps: tuple[tuple[Span, ...], ...]
    # Points within a leg: each with the leg's ends, its fraction, and the axis that the leg is on.
    tees: tuple[tuple[int, int, int, float, int | None], ...]


class Wires(WireElement):
    """Round wires along paths of straight legs. They join where a point of one lies on another.

    paths: each is [points, 3] in metres. A path that returns to its first point is a loop.
    radius: in metres; one number, or one for each path.
    feeds: the place of each port, as (path, at). `at` counts the path's points from 0, so 0.5 is
        the middle of its first leg and 1 is its second point. Current is positive along the path.
    loads: {(path, at): Load}. A load at a feed is in series with it.
    conductivity: in S/m; None is a perfect conductor.
    """

    paths: Sequence[Float[Tensor, "points 3"]]
    radius: Float[Tensor, " paths"] | Scalar
    _: KW_ONLY
    feeds: Sequence[Place] = static(default=())
    loads: Mapping[Place, Load] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            paths = tuple(as_array(path, float) for path in self.paths)
        except (TypeError, ValueError):
            paths = ()
        if not paths or any(p.ndim != 2 or p.shape[1] != 3 or len(p) < 2 for p in paths):
            raise InputError(
                "Wires: paths must be a list of paths, each with two or more points [x, y, z], "
                "such as [[[0, 0, -0.5], [0, 0, 0.5]]]"
            )
        require_finite("Wires", **{f"path {number}": path for number, path in enumerate(paths)})
        self._set(paths=paths, radius=wire_radii("Wires", self.radius, len(paths), "path"))
        require_positive("Wires", conductivity=self.conductivity)
        self._set(
            feeds=tuple(self._place("feed", place) for place in self.feeds),
            loads={self._place("load", place): load for place, load in dict(self.loads).items()},
        )
        if len(set(self.feeds)) < len(self.feeds):
            raise InputError(f"Wires: two feeds are at one place in {self.feeds}; remove one")
        for place, load in self.loads.items():
            if not isinstance(load, Load) or any(np.ndim(v) for v in vars(load).values()):
                raise InputError(f"Wires: the load at {place} must be a Load of single numbers")

    def _place(self, kind: str, place: Any) -> Place:
        try:
            path, at = place
            if path in range(len(self.paths)) and 0 <= at <= len(self.paths[int(path)]) - 1:
                return int(path), float(at)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"Wires: the {kind} at {place!r} lies on no path; give (path, at), where path is from "
            f"0 to {len(self.paths) - 1} and at is from 0 to the number of that path's last point"
        )

    def _stands(self) -> bool:
        """Whether a feed is at an end that meets no other wire."""
        legs = np.concatenate([np.stack([p[:-1], p[1:], p[1:]], axis=1) for p in self.paths])
        for path, at in self.feeds:
            if at in (0, len(self.paths[path]) - 1):
                end = np.broadcast_to(self.paths[path][int(at)], legs.shape)
                if np.count_nonzero(cell_distance(end, legs) <= np.max(self.radius)) == 1:
                    return True
        return False

    def _places(self) -> list[Place]:
        """Where the gaps are: the feeds, then the other loads."""
        return [*self.feeds, *sorted(set(self.loads) - set(self.feeds))]

    def plan(self, wavelength: float) -> _Plan:
        corners = np.concatenate(self.paths)
        path = np.repeat(np.arange(len(self.paths)), [len(points) - 1 for points in self.paths])
        legs = (np.arange(len(path)) + path)[:, None] + np.arange(2)
        lengths = piece_lengths(corners, legs)
        radii = np.broadcast_to(self.radius, len(self.paths))[path]
        if lengths.min() <= 1e-9 * lengths.max():
            raise InputError(f"Wires: path {path[lengths.argmin()]} repeats a point; remove one")
        # No wider than the wire, or a long leg would swallow a deliberate gap.
        reach = np.minimum(JOINING_DISTANCE * lengths, radii)
        joins, leg, bounds, pieces = _cut_at_junctions(corners, legs, reach)
        points = merged(corners, joins)
        _review_joins(points, pieces, radii[leg], path[leg])

        sizes, longest = piece_lengths(points, pieces), np.bincount(path, lengths).max()
        gaps = []
        for number, at in self._places():
            own = np.flatnonzero(path[leg] == number)
            edges = (leg[own] - leg[own[0]])[:, None] + bounds[own]
            parts = [gap_fraction(sizes[p], longest, radii[leg[p]], wavelength) for p in own]
            gaps.append(_gap(at, own, edges, parts, sizes[own], pieces))
        pairs = tuple((first, second) for first, second in pieces.tolist())
        tees = []
        for piece in np.flatnonzero(bounds[:, 0] > 0):
            ends = joins[legs[leg[piece]]].tolist()
            (axes,) = np.nonzero(np.abs(points[ends[1]] - points[ends[0]]) > 1e-9 * longest)
            axis = int(axes[0]) if len(axes) == 1 else None
            tees.append((pairs[piece][0], ends[0], ends[1], float(bounds[piece, 0]), axis))
        return _Plan(
            tuple(joins.tolist()), pairs, tuple(path[leg].tolist()), tuple(gaps), tuple(tees)
        )

    def wiring(self, plan: _Plan) -> Wiring:
        places = self._places()
        xp, joins = namespace(self.paths), np.array(plan.joins)
        corners = xp.concatenate(self.paths)
        points = merged(corners, joins)
        misfits = [corners - points[joins]]
        for tee, first, second, fraction, axis in plan.tees:
            offsets = points[tee] - points[np.array([first, second])]
            # It may slide along a leg that keeps to an axis, and keeps its fraction of any other.
            slanted = product(np.array([[1 - fraction, fraction]]), offsets)
            misfits.append(slanted if axis is None else offsets * (np.arange(3) != axis))
        return Wiring(
            points=points,
            misfits=xp.concatenate(misfits).ravel(),
            pieces=np.array(plan.pieces),
            radii=(self.radius * np.ones(len(self.paths)))[np.array(plan.path)],
            gaps=plan.gaps,
            ports=tuple(range(len(self.feeds))),
            loads=tuple((np.array([places.index(at)]), load) for at, load in self.loads.items()),
        )


def _cut_at_junctions(
    corners: Float[np.ndarray, "corners 3"], legs: np.ndarray, reach: Float[np.ndarray, " legs"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each corner's joined point; then each piece's leg, its fractions of that, and its points."""
    corner_reach = np.full(len(corners), np.inf)
    np.minimum.at(corner_reach, legs, reach[:, None])
    joins = weld(corners, corner_reach)
    stops = [{first: 0.0, second: 1.0} for first, second in joins[legs].tolist()]
    for corner, leg, fraction in zip(*points_on_pieces(corners, corners[legs], reach), strict=True):
        stops[leg].setdefault(joins[corner], fraction)
    rows = [
        (leg, *pair)
        for leg, found in enumerate(stops)
        for pair in itertools.pairwise(sorted((at, point) for point, at in found.items()))
    ]
    ends = np.array([row[1:] for row in rows])
    return joins, np.array([row[0] for row in rows]), ends[..., 0], ends[..., 1].astype(int)


def wire_radii(owner: str, radius: Any, count: int, part: str) -> Tensor:
    """A checked radius: one number, or one for each of `count` parts."""
    radius = as_array(radius, float)
    if radius.shape not in ((), (count,)):
        raise InputError(f"{owner}: give one radius, or {count}: one for each {part}")
    require_positive(owner, radius=radius)
    return radius if is_traced(radius) or radius.ndim else float(radius)


def _gap(
    at: float,
    pieces: np.ndarray,
    edges: np.ndarray,
    parts: list[float],
    sizes: np.ndarray,
    joins: np.ndarray,
) -> tuple[Span, ...]:
    """The gap at a place on a path, whose pieces run between `edges` and give it `parts`."""
    index = int(np.searchsorted(edges[:, 0], at + 1e-9)) - 1
    centre = (at - edges[index, 0]) / (edges[index, 1] - edges[index, 0])
    if math.isclose(centre, 1) or math.isclose(centre, 0, abs_tol=1e-9):
        before, after = (index, 0) if centre > 0.5 else (index - 1, index)
        point = joins[pieces[after], 0]
        # At a plain bend the gap lies on both sides. At a junction it is on this path alone.
        if joins[pieces[before], 1] == point and np.count_nonzero(joins == point) == 2:
            half = min(parts[side] * sizes[side] for side in (before, after)) / 2
            first, second = (round(float(half / sizes[side]), 9) for side in (before, after))
            return Span(int(pieces[before]), 1 - first, 1.0), Span(int(pieces[after]), 0.0, second)
    return (span_around(int(pieces[index]), float(centre), parts[index]),)


def _review_joins(
    points: np.ndarray, pieces: np.ndarray, radii: np.ndarray, path: np.ndarray
) -> None:
    twins = first_twins(pieces)
    for piece in np.flatnonzero(twins != np.arange(len(twins))):
        raise InputError(
            f"Wires: path {path[piece]} runs along path {path[twins[piece]]}; "
            "give each stretch of wire once"
        )
    for loose, other in loose_ends(points, pieces, radii)[:1]:
        warn(
            f"Wires: an end of path {path[loose]} lies inside the metal of path {path[other]} but "
            "not on its centre line, so they are not joined; move it onto the line or clear of it"
        )
