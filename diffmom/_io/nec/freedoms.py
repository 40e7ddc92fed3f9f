"""The lengths and spacings that a deck's wires are free to change, and how its GW cards follow.

GM, GR, GX and GS are affine, so every point moves linearly with the ends of the GW cards. Each
thing that must stay, and each variable, is therefore one linear equation in those ends. They are
taken in order of importance, and one that follows from earlier ones is passed over.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg import null_space

from diffmom._io.nec import layout
from diffmom._io.nec.expressions import Symbols, replay
from diffmom._io.nec.layout import TOLERANCE, Body, Boom, Rod
from diffmom._io.nec.shapes import Curves, build
from diffmom._io.nec.structure import Structure

Row = Float[np.ndarray, " coordinates"]  # a change in metres, for a change of the cards' ends

# The parts of themselves by which the optimiser may change variables, unless it is given bounds.
_RANGES = {"length": 0.25, "spacing": 0.6}
_LEAST_LEFT = 0.2  # of any wire's length or height, within those ranges
_SHORTEST = 0.01  # wavelengths; a shorter rod is a feed or a spacer, and keeps its length


class DeckVariable(NamedTuple):
    """A length or a spacing, in the units of the first card that it is measured on."""

    kind: str
    segments: tuple[int, ...]  # one of the rod, or one of each station
    metres: float
    row: Row


class Freedoms(NamedTuple):
    """Spacings come last, in order along the boom."""

    variables: list[DeckVariable]
    values: Float[np.ndarray, " variables"]
    slopes: Float[np.ndarray, "cards 6 variables"]


class _Motion:
    """How the structure moves with the ends [cards, 6] of the GW cards on `lines`, in metres."""

    def __init__(
        self, structure: Structure, symbols: Symbols, lines: Int[np.ndarray, " cards"]
    ) -> None:
        evaluate = replay(symbols.tape, symbols.independent)

        def with_ends(*ends: float) -> np.ndarray:
            steps = tuple(
                step._replace(rows=tuple((*ends, *row[6:]) for row in step.rows))
                if isinstance(step, Curves) and step.shape in ("straight", "tapered")
                else step
                for step in structure.topology.steps
            )
            return build(steps, evaluate).ends

        origin = with_ends(*np.zeros(6))
        turns = np.stack([(with_ends(*e, *e) - origin)[:, 0] for e in np.eye(3)], axis=-1)
        self.structure, self.size = structure, 6 * len(lines)
        #: For each segment: whether a GW card drew it, which one, and that card's unit in metres.
        self.is_wire = np.isin(structure.geometry.lines, lines)
        self.cards = np.searchsorted(lines, structure.geometry.lines) * self.is_wire
        self.units = np.where(self.is_wire, np.linalg.norm(turns[:, 0], axis=1), 1)
        self.card_units = np.ones(len(lines))
        self.card_units[self.cards[self.is_wire][::-1]] = self.units[self.is_wire][::-1]
        self.turns = turns / self.card_units[self.cards, None, None]
        along = np.linalg.norm(with_ends(0, 0, 0, 1, 0, 0) - origin, axis=-1)
        self.fractions = along / self.units[:, None]
        self._first_ends = np.unique(structure.pieces, return_index=True)[1]

    def of_end(self, end: int) -> Float[np.ndarray, "3 coordinates"]:
        """Segment n has the ends 2n and 2n + 1."""
        rows, share = np.zeros((3, self.size)), self.fractions.flat[end]
        start = 6 * self.cards[end // 2]
        rows[:, start : start + 6] = np.kron([1 - share, share], self.turns[end // 2])
        return rows

    def of_points(self, points: Int[np.ndarray, " n"]) -> Float[np.ndarray, "3 coordinates"]:
        """Of their mean."""
        return np.mean([self.of_end(end) for end in self._first_ends[points]], axis=0)

    def of_length(self, rod: Rod) -> Row:
        start, end = self.structure.points[rod.ends]
        moved = self.of_points(rod.ends[1:]) - self.of_points(rod.ends[:1])
        return (end - start) / rod.length @ moved

    def continues(self) -> np.ndarray:
        """Whether each segment goes on with the same copy of a card as the one before it."""
        pieces = self.structure.pieces
        return np.append(False, pieces[1:, 0] == pieces[:-1, 1]) & (self.fractions[:, 0] > 1e-9)

    def joints(self) -> Iterator[Row]:
        """Ends that meet move together, and those on the ground stay on it."""
        pieces, inner = self.structure.pieces.ravel(), self.continues()
        for end, first in enumerate(self._first_ends[pieces]):
            is_same_copy = first == end - 1 and np.allclose(*self.turns[[end // 2, first // 2]])
            if end != first and not (end % 2 == 0 and inner[end // 2] and is_same_copy):
                yield from self.of_end(end) - self.of_end(first)
        for point in self.structure.topology.grounded:
            yield self.of_points(np.array([point]))[2]


class _Equations:
    """Rows that are independent of each other."""

    def __init__(self, size: int) -> None:
        self.rows: list[Row] = []
        self._basis = np.zeros((size, size))

    def add(self, row: Row, tolerance: float = TOLERANCE) -> bool:
        """Keep a row, unless it all but follows from the others."""
        size, basis, rest = np.linalg.norm(row), self._basis[: len(self.rows)], row
        if size < 1e-9:
            return False
        for _ in range(2):  # Gram-Schmidt needs a second pass
            rest = rest - (basis @ rest) @ basis
        if np.linalg.norm(rest) < tolerance * size:
            return False
        self._basis[len(self.rows)] = rest / np.linalg.norm(rest)
        self.rows.append(row)
        return True


def find_freedoms(
    structure: Structure,
    symbols: Symbols,
    lines: Int[np.ndarray, " cards"],
    ends: Float[np.ndarray, "cards 6"],
    fed: list[int],
    wavelength: float,
    has_ground: bool,
) -> Freedoms:
    """For the GW cards on `lines`, which have these `ends`. Sources are on the segments `fed`."""
    motion = _Motion(structure, symbols, lines)
    every = layout.find_bodies(structure, motion.continues())
    longest = max(body.length for body in every)
    bodies = [body for body in every if not layout.is_terminal(body, longest, wavelength)]
    boom = layout.find_boom(bodies, structure, wavelength, has_ground)
    rods = [rod for body in bodies for rod in body.rods if motion.is_wire[rod.segments].all()]
    shortest = min(_SHORTEST * wavelength, max((rod.length for rod in rods), default=0) / 10)
    vectors = (ends[:, 3:] - ends[:, :3]) * motion.card_units[:, None]
    stretches = _stretches(vectors)

    equations = _Equations(motion.size)
    for row in motion.joints():
        equations.add(row, 1e-7)
    for row in itertools.chain(
        _directions(vectors),
        _proportions(motion, stretches, rods, boom, fed),
        (motion.of_length(rod) for rod in rods if rod.length < shortest),
        _places(motion, boom, has_ground),
    ):
        equations.add(row)
    first = len(equations.rows)
    # Short rods first: a long one can follow from short ones as their sum, which cannot vanish.
    rods.sort(key=lambda rod: float(f"{rod.length:.3g}"))
    wanted = [DeckVariable("length", (r.segments[0],), r.length, motion.of_length(r)) for r in rods]
    variables = [each for each in (*wanted, *_spacings(motion, boom)) if equations.add(each.row)]
    equations.add(boom.direction @ motion.of_points(bodies[0].anchors))
    for row in np.eye(motion.size):  # all else stays
        equations.add(row, 1e-3 / motion.size)
    slopes = np.linalg.solve(equations.rows, np.eye(motion.size, len(variables), -first))

    parts = np.array([*stretches, *(_rises(motion, rods) if has_ground else ())])
    kept = _safe(np.abs(parts @ slopes) * [_RANGES[v.kind] * v.metres for v in variables])
    places = [each.segments[0] if each.kind == "length" else np.inf for each in variables]
    order = [n for n in np.argsort(places, kind="stable") if kept[n]]
    variables = [variables[n] for n in order]
    units = motion.units[[each.segments[0] for each in variables]]
    slopes = (
        slopes[:, order].reshape(len(lines), 6, len(order))
        * units
        / motion.card_units[:, None, None]
    )
    return Freedoms(variables, np.array([each.metres for each in variables]) / units, slopes)


def _safe(losses: Float[np.ndarray, "sizes variables"]) -> Bool[np.ndarray, " variables"]:
    """Variables that together take no size near zero, if each can take these parts of it."""
    kept = np.ones(losses.shape[1], bool)
    while (losses @ kept).max() > 1 - _LEAST_LEFT:
        kept[(losses[(losses @ kept).argmax()] * kept).argmax()] = False
    return kept


def _rises(motion: _Motion, rods: list[Rod]) -> Iterator[Row]:
    """The change of height of each rod's ends, as a part of that height."""
    structure = motion.structure
    for point in {end for rod in rods for end in rod.ends} - set(structure.topology.grounded):
        if (height := structure.points[point, 2]) > 0:
            yield motion.of_points(np.array([point]))[2] / height


def _between_ends(card: int, vector: Float[np.ndarray, " 3"], cards: int) -> Row:
    return np.kron(np.eye(1, cards, card)[0], np.append(-vector, vector))


def _stretches(vectors: Float[np.ndarray, "cards 3"]) -> Float[np.ndarray, "cards coordinates"]:
    """Each card's change of length, as a part of that length."""
    return np.array([_between_ends(n, v / (v @ v), len(vectors)) for n, v in enumerate(vectors)])


def _directions(vectors: Float[np.ndarray, "cards 3"]) -> Iterator[Row]:
    for card, vector in enumerate(vectors):
        yield from (_between_ends(card, v, len(vectors)) for v in null_space(vector[None]).T)


def _proportions(
    motion: _Motion, stretches: np.ndarray, rods: list[Rod], boom: Boom, fed: list[int]
) -> Iterator[Row]:
    """The tubes of a rod stretch alike, and so do like rods that are abreast or are all driven."""
    for rod in rods:
        first, *others = np.unique(motion.cards[rod.segments])
        yield from (rod.length * (stretches[card] - stretches[first]) for card in others)
    driven = [b for station in boom.stations for b in station if np.isin(b.segments, fed).any()]
    for group in filter(None, (driven, *boom.stations)):
        for one, other in layout.alike_rods(group, motion.structure):
            yield motion.of_length(one) - motion.of_length(other) * one.length / other.length


def _places(motion: _Motion, boom: Boom, has_ground: bool) -> Iterator[Row]:
    """Bodies move only along the boom, and those of a station move together."""
    points = motion.structure.points
    for station in boom.stations:
        for body in station:
            moved, heights = motion.of_points(body.anchors), points[body.points, 2]
            # One that could grow more than half way to the ground keeps its lowest point instead.
            depth = points[body.anchors, 2].mean() - heights.min()
            if has_ground and _RANGES["length"] * depth > heights.min() / 2:
                moved[2] = motion.of_points(body.points[[heights.argmin()]])[2]
            yield from null_space(boom.direction[None]).T @ moved
            yield boom.direction @ (moved - motion.of_points(station[0].anchors))


def _spacings(motion: _Motion, boom: Boom) -> Iterator[DeckVariable]:
    """The clear gaps between stations, so that none closes; between centres where they overlap."""
    structure = motion.structure
    along = structure.points @ boom.direction

    def points(station: list[Body]) -> np.ndarray:
        own = np.concatenate([body.points for body in station])
        return own[np.argsort(along[own], kind="stable")]

    for back, front in itertools.pairwise(boom.stations):
        segments = back[0].segments[0], front[0].segments[0]
        start, end = points(back)[-1:], points(front)[:1]
        if along[end] - along[start] < 2 * structure.radii[list(segments)].sum():
            start, end = back[0].anchors, front[0].anchors
        row = boom.direction @ (motion.of_points(end) - motion.of_points(start))
        yield DeckVariable("spacing", segments, along[end].mean() - along[start].mean(), row)
