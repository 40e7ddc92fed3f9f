"""Flat metal as outlines with feeds, probes and shorts, and the points that its mesh must have.

Which side each feed crosses, and which points lie on the rim, is chosen once, as a `DrawingPoints`.
The points then follow from the drawing, which may be traced.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.feeds import format_point
from diffmom._geometry.triangulation import TOLERANCE, region_of
from diffmom._support.errors import InputError
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor

_REACH = 0.02  # of a strip's width: an end this near to the rim lies on it
_GAP_SHARE = 0.5  # a feed's gap, over the width of the metal there
_LONGEST_GAP = 1 / 40  # wavelengths
_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])  # turns row vectors anticlockwise


class Drawing(NamedTuple):
    """Metal lies inside an odd number of the `loops`. All is in metres."""

    loops: tuple[Float[Tensor, "corners 2"], ...]
    feeds: Float[Tensor, "feeds 2"] = np.zeros((0, 2))
    probes: Float[Tensor, "probes 2"] = np.zeros((0, 2))
    probe_width: Scalar = 0.0
    shorts: Float[Tensor, "shorts 2 2"] = np.zeros((0, 2, 2))
    # The direction of each probe's strip, unless it is on the rim.
    probe_axes: Float[np.ndarray, "*probes 2"] = np.array([0.0, 1.0])

    @property
    def corners(self) -> Float[Tensor, "corners 2"]:
        return namespace(self).concatenate(self.loops)

    def numbered_loops(self) -> list[Int[np.ndarray, " corners"]]:
        counts = np.cumsum([len(loop) for loop in self.loops])
        return np.split(np.arange(counts[-1]), counts[:-1])

    def sides(self) -> Int[np.ndarray, "sides 2"]:
        """The corners of each side of a concrete drawing, but for those of no length."""
        loops, corners = self.numbered_loops(), self.corners
        sides = np.concatenate([np.stack([each, np.roll(each, -1)], axis=1) for each in loops])
        lengths = np.linalg.norm(corners[sides[:, 1]] - corners[sides[:, 0]], axis=1)
        return sides[lengths > TOLERANCE * np.ptp(corners, axis=0).max()]


class _Gaps(NamedTuple):
    """Each feed's gap is a band across the metal, between two lines."""

    axes: Float[np.ndarray, "feeds 2"]  # the direction of the current
    shares: Float[np.ndarray, " feeds"]  # the band's width over its length
    sides: Int[np.ndarray, "feeds 3 2 2"]  # those met by the rear, middle and front line


class DrawingPoints(NamedTuple):
    """The points are the corners, then four for a feed, three for a probe and two for a short."""

    gaps: _Gaps
    probe_sides: Int[np.ndarray, "probes 2"]  # the side on which each stands, or -1
    end_sides: Int[np.ndarray, "ends 2"]  # the same for the points of probes and shorts
    kept: Int[np.ndarray, " distinct"]  # of points that coincide, the first
    numbers: Int[np.ndarray, " points"]  # of each point among the kept ones
    slack: Float[np.ndarray, " points"]  # how far each may be from where it is drawn

    @classmethod
    def of(cls, drawing: Drawing, wavelength: float, name: str) -> "DrawingPoints":
        """For a concrete drawing. `name` is that of its element, for messages."""
        import shapely
        from scipy.spatial import KDTree

        corners, sides = drawing.corners, drawing.sides()
        region, extent = region_of(corners, drawing.numbered_loops()), np.ptp(corners, axis=0).max()
        tree = shapely.STRtree(shapely.linestrings(corners[sides]))

        def side_under(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
            nearest = tree.nearest(shapely.points(places))
            is_on = shapely.distance(tree.geometries[nearest], shapely.points(places)) <= reach
            return np.where(is_on[:, None], sides[nearest], -1)

        for feed in drawing.feeds:
            if not region.contains(shapely.Point(feed).buffer(TOLERANCE * extent)):
                raise InputError(
                    f"{name}: the feed at {format_point(feed)} is not inside the metal. It cuts "
                    "its own gap, so draw a bridge of metal where the source is to be"
                )
        found = [_gap_at(feed, corners, sides, wavelength) for feed in drawing.feeds]
        shapes = (-1, 2), (-1,), (-1, 3, 2, 2)
        gaps = _Gaps(*(np.reshape([f[n] for f in found], shape) for n, shape in enumerate(shapes)))
        gaps = gaps._replace(sides=gaps.sides.astype(int))

        shorts = np.linalg.norm(drawing.shorts[:, 1] - drawing.shorts[:, 0], axis=1)
        widths = np.append(np.full(3 * len(drawing.probes), drawing.probe_width), shorts.repeat(2))
        reach = np.minimum(_REACH * widths, 1e-3 * extent)
        probe_sides = side_under(drawing.probes, reach[: len(drawing.probes)])
        end_sides = side_under(_strip_points(drawing, probe_sides), reach)
        slack = np.append(np.full(len(corners) + 4 * len(found), 2 * TOLERANCE * extent), reach)
        every = np.arange(len(slack))
        points = cls(gaps, probe_sides, end_sides, every, every, slack).points(drawing)[0]
        first = np.array([min(near) for near in KDTree(points).query_ball_point(points, slack)])
        kept, numbers = np.unique(first[first], return_inverse=True)
        layout = cls(gaps, probe_sides, end_sides, kept, numbers, 2 * slack)
        layout._check_strips(points[kept], region.buffer(2 * TOLERANCE * extent), name)
        return layout

    def points(self, drawing: Drawing) -> tuple[Float[Tensor, "distinct 2"], Float[Tensor, "n 2"]]:
        """The distinct points, and how far each of all is from where it is drawn."""
        xp, corners = namespace(drawing), drawing.corners
        axes, shares, sides = self.gaps
        across, feeds = (axes @ _TURN)[:, None], drawing.feeds[:, None]
        chords = _meeting(feeds, across, corners[sides[:, 1]])
        halves = shares * ((chords[:, 1] - chords[:, 0]) * across[:, 0]).sum(axis=1) / 2
        middles = feeds + halves[:, None, None] * (axes[:, None] * [[-1], [1]])
        gaps = _meeting(middles[:, :, None], across[:, None], corners[sides[:, ::2]]).reshape(-1, 2)

        drawn = _strip_points(drawing, self.probe_sides)
        is_on, along = _directions(corners, self.end_sides)
        offsets = drawn - corners[self.end_sides[:, 0]]
        ends = drawn + is_on * (along * (offsets * along).sum(axis=1, keepdims=True) - offsets)
        points = xp.concatenate([corners, gaps, ends])[self.kept]
        return points, points[self.numbers] - xp.concatenate([corners, gaps, drawn])

    def lines(self) -> tuple[Int[np.ndarray, "n 2"], ...]:
        """The numbers of the ends of the feeds' lines, of the probes and of the shorts."""
        feeds, probes, ends = (
            4 * len(self.gaps.axes),
            3 * len(self.probe_sides),
            len(self.end_sides),
        )
        parts = np.split(self.numbers[len(self.numbers) - feeds - ends :], [feeds, feeds + probes])
        return parts[0].reshape(-1, 2), parts[1].reshape(-1, 3)[:, ::2], parts[2].reshape(-1, 2)

    def _check_strips(self, points: np.ndarray, region: object, name: str) -> None:
        import shapely

        _, probes, shorts = self.lines()
        ends = points[np.concatenate([probes, shorts])]
        strips = shapely.linestrings(ends)
        for number, strip in enumerate(strips):
            is_probe = number < len(probes)
            what = f"{name}: the {'probe' if is_probe else 'short'} at "
            what += format_point(ends[number].mean(axis=0))
            if not strip.length:
                raise InputError(f"{what} has no width")
            if not strip.within(region):
                raise InputError(f"{what}, {strip.length:.6g} m wide, is not all under the metal")
            shared = shapely.intersection(strip.buffer(1e-4 * strip.length), strips[number + 1 :])
            if (shapely.length(shared) > (0 if is_probe else 0.01 * strip.length)).any():
                raise InputError(f"{what} runs into another probe or short; move them apart")


def _cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _meeting(start: Tensor, direction: np.ndarray, side: Float[Tensor, "... 2 2"]) -> Tensor:
    """Where a line meets that of a side."""
    span = side[..., 1, :] - side[..., 0, :]
    distance = _cross(side[..., 0, :] - start, span) / _cross(direction, span)
    return start + distance[..., None] * direction


def _directions(corners: Tensor, sides: np.ndarray) -> tuple[np.ndarray, Float[Tensor, "n 2"]]:
    """Which are sides, and not -1; and unit vectors along those."""
    is_side = sides[:, :1] >= 0
    spans = corners[sides[:, 1]] - corners[sides[:, 0]] + ~is_side
    return is_side, spans / (spans**2).sum(axis=1, keepdims=True) ** 0.5


def _strip_points(drawing: Drawing, probe_sides: np.ndarray) -> Float[Tensor, "ends 2"]:
    xp = namespace(drawing)
    is_on, along = _directions(drawing.corners, probe_sides)
    halves = xp.where(is_on, along, drawing.probe_axes) * drawing.probe_width / 2
    probes = drawing.probes[:, None] + halves[:, None] * np.array([[-1.0], [0.0], [1.0]])
    return xp.concatenate([probes.reshape(-1, 2), drawing.shorts.reshape(-1, 2)])


def _gap_at(
    feed: np.ndarray, corners: np.ndarray, sides: np.ndarray, wavelength: float
) -> tuple[np.ndarray, float, np.ndarray]:
    """One row of `_Gaps`: a band along the shortest line across the metal."""
    spans = corners[sides[:, 1]] - corners[sides[:, 0]]

    def chord(start: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far it runs each way, square to the axis, and the sides that it ends on."""
        across, offsets = axis @ _TURN, corners[sides[:, 0]] - start
        with np.errstate(divide="ignore", invalid="ignore"):
            distances, shares = (
                _cross(offsets, v) / _cross(across, spans) for v in (spans, across)
            )
        ways = np.outer([-1, 1], distances)
        ways = np.where((np.abs(shares - 0.5) <= 0.5 + 1e-9) & (ways > 0), ways, np.inf)
        return ways.min(axis=1), sides[ways.argmin(axis=1)]

    # Current counts along +x or +y, whichever is nearer. Those two win a tie.
    angles = np.deg2rad([0, 90, *range(-44, 136)])
    axes = np.stack([np.cos(angles), np.sin(angles)], axis=1).round(15)
    lengths = np.array([chord(feed, axis)[0].sum() for axis in axes])
    axis = axes[np.argmax(lengths <= 1.0001 * lengths.min())]
    length, room = chord(feed, axis)[0].sum(), chord(feed, axis @ _TURN)[0].min()
    share = min(_GAP_SHARE, _LONGEST_GAP * wavelength / length, 1.6 * room / length)
    for _ in range(40):  # narrow it until it stays within its neck, and clear of corners
        starts = feed + np.outer([-0.5, 0, 0.5], share * length * axis)
        chords, met = map(np.array, zip(*(chord(start, axis) for start in starts), strict=True))
        if (np.abs(np.log(chords.sum(axis=1) / length)) < 0.9).all():
            ends = _meeting(starts[::2, None], axis @ _TURN, corners[met[::2]])
            if np.linalg.norm(corners[met[::2]] - ends[..., None, :], axis=-1).min() > (
                0.1 * share * length
            ):
                return axis, share, met
        share *= 0.8
    raise InputError(f"there is no room for a gap at {format_point(feed)}; move the feed")
