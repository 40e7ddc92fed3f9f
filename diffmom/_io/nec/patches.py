"""The SP, SM and SC cards, read into steps that make the corners of each patch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from diffmom._io.nec.cards import Card
from diffmom._io.nec.expressions import Term
from diffmom._io.nec.shapes import DeckSegments, Mirror, Move, Scale, Step
from diffmom._support.pytree import namespace

MAX_PATCHES = 20_000
_ARBITRARY, _RECTANGLE, _TRIANGLE, _QUADRILATERAL = range(4)

#: Three points a, b and c, for the corner a + b − c: a rectangle's fourth is not on its cards.
_Corner = tuple[int, int, int]


class Corners(NamedTuple):
    """Patches as pairs of segments, which other steps then move. A triangle repeats a corner."""

    corners: tuple[_Corner, ...]
    rows: tuple[tuple[Term, ...], ...]

    def apply(self, segments: DeckSegments, evaluate: Callable[..., Any]) -> DeckSegments:
        a, b, c = (evaluate(self.rows)[np.array(each)] for each in zip(*self.corners, strict=True))
        ends = namespace(a, segments).concatenate([segments.ends, (a + (b - c)).reshape(-1, 2, 3)])
        return DeckSegments(ends, np.zeros(len(ends)))


class Patches:
    """The patches so far. Each has the line of its card, and its counts of parts if that is SM."""

    def __init__(self) -> None:
        self.lines: list[int] = []
        self.counts: list[tuple[int, int]] = []
        self._steps: list[Any] = []
        self._points: list[tuple[Term, ...]] = []  # these two are not yet among the steps
        self._corners: list[_Corner] = []
        self._awaiting: Card | None = None  # an SP or SM card, before its SC card
        self._side: tuple[int, int] | None = None  # from corner 3 to corner 4 of a patch to go on

    def read(self, card: Card) -> None:
        """Act on an SP, SM or SC card."""
        if card.name == "SC":
            return self._complete(card)
        self.close()
        if card.name == "SM" and min(card.whole(0), card.whole(1)) < 1:
            raise card.error("give the counts of patches along both sides, each 1 or more")
        if card.name == "SP" and card.whole(1) == _ARBITRARY:
            raise card.error(
                "a patch with only a centre, a normal and an area has no outline to mesh; give its "
                "corners, by shape 1, 2 or 3 and an SC card, or use a mesh in a design file"
            )
        if card.name == "SP" and card.whole(1) not in (_RECTANGLE, _TRIANGLE, _QUADRILATERAL):
            raise card.error("the shape is 1 for a rectangle, 2 a triangle or 3 a quadrilateral")
        card.note(
            "patches are solved as sheets of triangles, which need not close round a volume; a "
            "wire joins them wherever it ends on one"
        )
        self._awaiting = card
        return None

    def _point(self, card: Card, index: int) -> int:
        self._points.append(card.terms(index, index + 3))
        return len(self._points) - 1

    def _complete(self, card: Card) -> None:
        first, self._awaiting = self._awaiting, None
        is_grid = first is not None and first.name == "SM"
        if first is not None:
            shape, side = (
                _RECTANGLE if is_grid else first.whole(1),
                (
                    self._point(first, 2),
                    self._point(first, 5),
                ),
            )
            corners = [(point, 0, 0) for point in side]
        elif self._side is None:
            raise card.error(
                "it must follow an SP or SM card, or the SC card of an SP with four corners"
            )
        elif card.whole(1) not in (_RECTANGLE, _QUADRILATERAL):
            raise card.error("a further patch has shape 1, a rectangle, or 3, a quadrilateral")
        else:  # it goes on from corners 4 and 3 of the last
            shape, side, corners = card.whole(1), self._side, self._corners[:-3:-1]
        third = self._point(card, 2)
        if shape != _RECTANGLE:
            side = third if shape == _TRIANGLE else self._point(card, 5), third
        fourth = (third, *side) if shape == _RECTANGLE else (side[0], 0, 0)
        self._corners += [*corners, (third, 0, 0), fourth]
        self._side = None if is_grid or shape == _TRIANGLE else side
        self._add(
            card,
            [(first or card).line],
            [(first.whole(0), first.whole(1)) if first and is_grid else (1, 1)],
        )

    def _add(self, card: Card, lines: list[int], counts: list[tuple[int, int]]) -> None:
        if len(self.lines) + len(lines) > MAX_PATCHES:
            raise card.error(f"the limit is {MAX_PATCHES} patches; use fewer")
        self.lines, self.counts = self.lines + lines, self.counts + counts

    def close(self) -> None:
        """Note that a card of another kind has come."""
        if self._awaiting:
            raise self._awaiting.error("it must be followed by an SC card with its other corners")
        self._side = None

    def follow(self, card: Card, step: Step) -> None:
        """Move, copy or scale every patch, as a step does some wires."""
        self._steps, count = list(self.steps()), len(self.lines)
        if not count:
            return
        copies = step.copies if isinstance(step, Move) else int(isinstance(step, Mirror))
        self._add(
            card, self.lines * min(copies, MAX_PATCHES), self.counts * min(copies, MAX_PATCHES)
        )
        every = np.ones(2 * count, bool).tobytes()
        self._steps.append(step._replace(chosen=every) if isinstance(step, Move | Scale) else step)

    def steps(self) -> tuple[Any, ...]:
        """Everything that was read."""
        self.close()
        if self._corners:
            self._steps.append(Corners(tuple(self._corners), tuple(self._points)))
            self._corners, self._points = [], []
        return tuple(self._steps)
