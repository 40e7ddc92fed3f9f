"""The geometry cards, read into steps, and the tags by which later cards name segments."""

import itertools
import math

import numpy as np
from jaxtyping import Bool, Int

from diffmom._io.nec.cards import Card
from diffmom._io.nec.expressions import Term
from diffmom._io.nec.patches import Patches
from diffmom._io.nec.shapes import Curves, Mirror, Move, Scale, Step
from diffmom._io.nec.symmetry import Symmetry

MAX_SEGMENTS = 20_000
MAX_COPIES = 10_000
MAX_STEPS = 1_000


def _is_nec4_helix(card: Card) -> bool:
    """Whether a GH card makes a helix only in NEC-4's order, which ends in 0 or 1."""
    count, first, length, *radii, last = (abs(card.number(index)) for index in range(1, 9))
    fits_nec4 = last in (0, 1) and 0 < max(radii[2:]) < max(radii[:2]) and 0 < 3 * first <= count
    # NEC-2's wire must be thinner than the helix and its spacing, with three segments to a turn.
    fits_nec2 = 0 < 2 * last < min(first, 2 * max(radii)) and 0 < 3 * length <= count * first
    if fits_nec4 and fits_nec2 and not card.reader.is_nec5:
        card.warn("it is read in NEC-2's order, but would fit NEC-4's, which begins with the turns")
        return False
    return fits_nec4


class DeckGeometry:
    """The cards so far. Each segment has a tag, and the line of the card that drew it."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._curves: list[tuple[str, int, tuple[Term, ...]]] = []  # not yet among the steps
        self._awaiting_taper: tuple[Card, tuple[Term, ...]] | None = None
        self._moves = 0
        self.tags = np.zeros(0, int)
        self.lines = np.zeros(0, int)
        self.patches = Patches()
        self.is_scaled = False
        self.symmetry = Symmetry()

    def read(self, card: Card) -> None:
        """Act on any geometry card but GE."""
        if card.name != "GC":
            self._require_taper()
        if card.name in ("SP", "SM", "SC"):
            self.symmetry = Symmetry()
            self.patches.read(card)
            return card.ignore_from(9)
        self.patches.close()
        shapes = {"GW": self._wire, "GC": self._taper, "GA": self._arc, "GH": self._helix}
        moves = {"GM": self._move, "GR": self._rotate, "GX": self._mirror, "GS": self._scale}
        if card.name in moves:
            self._flush()
            self._moves += 1
            if self._moves > MAX_STEPS:
                raise card.error(f"the limit is {MAX_STEPS} GM, GR, GX and GS cards")
            if not (len(self.tags) or self.patches.lines):
                return card.warn("there is no wire before it, so it does nothing")
        (shapes | moves)[card.name](card)
        return card.ignore_from(12 if card.name == "GM" else 9)

    def steps(self) -> tuple[Step, ...]:
        """Everything that was read."""
        self._require_taper()
        self._flush()
        return tuple(self._steps)

    def _require_taper(self) -> None:
        if self._awaiting_taper:
            raise self._awaiting_taper[0].error(
                "the wire has no radius; give nine fields (tag, segments, two ends and radius), "
                "or follow it with a GC card"
            )

    def _flush(self) -> None:
        for shape, group in itertools.groupby(self._curves, key=lambda curve: curve[0]):
            curves = list(group)
            for batch in [[curve] for curve in curves] if shape == "tapered" else [curves]:
                _, counts, rows = zip(*batch, strict=True)
                self._steps.append(Curves(shape, counts, rows))
        self._curves = []

    def _step(self, card: Card, step: Step, of_patches: bool = True) -> None:
        if len(self.tags):
            self._steps.append(step)
        if of_patches:
            self.patches.follow(card, step)

    def _make_room(self, card: Card, count: int) -> None:
        if len(self.tags) + count > MAX_SEGMENTS:
            raise card.error(
                f"this makes {len(self.tags) + count} segments, and the limit is {MAX_SEGMENTS}; "
                "use fewer, or make the repeated part the element of an array"
            )

    def _number(self, card: Card) -> int:
        """Give tags to a card's segments, and return how many it has."""
        tag, count = card.whole(0), card.whole(1)
        if count < 1:
            raise card.error(f"a wire needs at least one segment, not {count}")
        self._make_room(card, count)
        self.symmetry = Symmetry()
        self.tags = np.append(self.tags, np.full(count, tag))
        self.lines = np.append(self.lines, np.full(count, card.line))
        return count

    def _wire(self, card: Card) -> None:
        if card.number(8) == 0:
            self._awaiting_taper = card, card.terms(2, 8)
        elif card.whole(1) == 0:  # NEC's way to cancel the symmetry
            self.symmetry = Symmetry()
            if any(card.number(index) != card.number(index + 3) for index in (2, 3, 4)):
                card.warn("a wire with no segments is left out, as in NEC")
        else:
            self._curves.append(("straight", self._number(card), card.terms(2, 9)))

    def _taper(self, card: Card) -> None:
        if not self._awaiting_taper:
            raise card.error("it must follow a GW card whose radius is zero")
        if card.whole(0):
            raise card.error("NEC-4's forms are not supported; give 0 0 and the ratio of lengths")
        if min(card.number(index) for index in (2, 3, 4)) <= 0:
            raise card.error("give 0 0, then a ratio of lengths and two radii, all above zero")
        (wire, ends), self._awaiting_taper = self._awaiting_taper, None
        self._curves.append(("tapered", self._number(wire), (*ends, 0.0, *card.terms(2, 5))))

    def _arc(self, card: Card) -> None:
        if abs(card.number(4) - card.number(3)) > 360.00001:
            raise card.error("an arc cannot span more than 360 degrees")
        self._curves.append(("arc", self._number(card), card.terms(2, 6)))

    def _helix(self, card: Card) -> None:
        if _is_nec4_helix(card):
            return self._spiral(card)
        if card.number(2) == 0 or card.number(3) == 0:
            raise card.error(
                "the spacing of turns and the length cannot be zero; use GA for a loop"
            )
        spacing, length, x0, y0, x1, y1, radius = card.terms(2, 9)
        if card.number(4) == card.number(6):  # NEC then ignores the y radius at the far end
            y0 = y0 if card.number(5) else x0
            y1 = y1 if card.number(7) == card.number(5) != 0 else y0
        elif card.number(7) == 0:
            y1 = x1
        row = (spacing, length, x0, y0, x1, y1, radius)
        return self._curves.append(("helix", self._number(card), row))

    def _spiral(self, card: Card) -> None:
        card.note(
            "its fields are read in NEC-4's order: turns, length, the helix's two radii, the "
            "wire's two radii, and 0 for a logarithmic or 1 for an Archimedean spiral"
        )
        turns, length, first, last, thin, thick = card.terms(2, 8)
        last, thick = last if card.number(5) else first, thick if card.number(7) else thin
        if card.number(8) == 0 and card.number(4) <= 0:
            raise card.error("a logarithmic spiral cannot start on the axis; end the card with 1")
        row = (turns, length, first, last, thin, thick, card.number(8))
        self._curves.append(("spiral", self._number(card), row))

    def _copy(self, card: Card, chosen: np.ndarray, copies: int, increment: int) -> None:
        if not 0 <= copies <= MAX_COPIES:
            raise card.error(f"the number of copies must be from 0 to the limit of {MAX_COPIES}")
        self._make_room(card, copies * int(chosen.sum()))
        tags = self.tags[chosen]
        if not copies:
            self.tags[chosen] += increment * (tags != 0)
        added = tags + increment * np.arange(1, copies + 1)[:, None] * (tags != 0)
        self.tags = np.append(self.tags, added)
        self.lines = np.append(self.lines, np.tile(self.lines[chosen], copies))

    def _tag_range(self, card: Card, first: int, last: int) -> Bool[np.ndarray, " segments"]:
        chosen = (first <= self.tags) & (self.tags <= last)
        if not chosen.any():
            raise card.error(f"no wire before it has a tag from {first} to {last}")
        return chosen

    def _run(self, card: Card, tag: int) -> Bool[np.ndarray, " segments"]:
        """From a tag's first segment to the end, unless NEC-4's three further fields narrow it."""
        start, stop = self.tagged(card, tag)[0], len(self.tags) - 1
        if any(map(card.has_number, (9, 10, 11))):
            card.note(
                "its last four fields are read as in NEC-4: a first and a last tag and segment"
            )
            start = self.segment(card, 8) if card.whole(9) else start
            stop = (
                self.segment(card, 10) if card.whole(11) else self.tagged(card, card.whole(10))[-1]
            )
            if stop < start:
                raise card.error("its last segment comes before its first")
        return np.isin(np.arange(len(self.tags)), np.arange(start, stop + 1))

    def _move(self, card: Card) -> None:
        if abs(card.number(8)) > 1e9:
            raise card.error("its last field must be a tag")
        first, last = divmod(round(1000 * card.number(8)), 1000)
        if last:  # 2.005 stands for tags 2 to 5
            card.warn("a last field with decimals is read as a range of tags: 2.005 is 2 to 5")
            chosen = self._tag_range(card, first, last)
        else:
            chosen = self._run(card, first) if len(self.tags) else np.zeros(0, bool)
        if card.whole(1) or not chosen.all():
            self.symmetry = Symmetry()
        elif card.number(2) or card.number(3):
            self.symmetry = self.symmetry._replace(is_tilted=True)
        self._copy(card, chosen, card.whole(1), card.whole(0))
        if self.patches.lines and not chosen.all():
            card.note("as in NEC-2, it acts on every patch, whichever wires it names")
        self._step(card, Move(chosen.tobytes(), card.whole(1), (card.terms(2, 8),)))

    def _rotate(self, card: Card) -> None:
        total, chosen = card.whole(1), np.ones(len(self.tags), bool)
        if total < 1:
            raise card.error("the structure must occur at least once")
        self.symmetry = Symmetry(len(self.tags))
        if total > 1:
            self._copy(card, chosen, total - 1, card.whole(0))
            turn = (0.0, 0.0, 360 / total, 0.0, 0.0, 0.0)
            self._step(card, Move(chosen.tobytes(), total - 1, (turn,)))

    def _mirror(self, card: Card) -> None:
        increment, planes = card.whole(0), card.whole(1)
        if not 0 <= planes <= 999 or card.has_number(2):
            raise card.error("give the planes as one number of three digits, such as 011")
        self.symmetry = Symmetry(len(self.tags), is_mirrored_in_z=planes % 10 != 0)
        for axis in (2, 1, 0):
            if f"{planes:03}"[axis] != "0":
                self._copy(card, np.ones(len(self.tags), bool), 1, increment)
                self._step(card, Mirror(axis))
                increment *= 2

    def _scale(self, card: Card) -> None:
        if card.number(2) <= 0:
            raise card.error("the factor must be above zero and in the third field: GS 0 0 0.3048")
        first, last = card.whole(0), card.whole(1)
        everything = np.ones(len(self.tags), bool)
        chosen = self._tag_range(card, first, last) if 0 < first <= last else everything
        if not chosen.all():
            card.warn(f"only tags {first} to {last} are scaled, as in xnec2c; GS 0 0 scales all")
            self.symmetry = Symmetry()
        self._step(card, Scale(chosen.tobytes(), ((card.term(2),),)), bool(chosen.all()))
        self.is_scaled |= card.number(2) != 1

    def tagged(self, card: Card, tag: int) -> Int[np.ndarray, " n"]:
        """The segments with a tag, through every wire that has it. Tag 0 stands for all."""
        segments = np.flatnonzero((self.tags == tag) | (tag == 0))
        if not len(segments):
            raise card.error(f"no wire before it has tag {tag}")
        return segments

    def position(self, card: Card, index: int, count: int, signed: bool = False) -> int:
        """A field that counts from 1 among `count` segments, or gives a percentage of them."""
        if card.text(index).endswith("%"):
            percentage = card.number(index, suffix="%")
            if not 0 <= percentage <= 100:
                raise card.error(f"{percentage:g}% is not on the wire; give 0% to 100%")
            return max(math.ceil(count * percentage / 100 - 1e-9), 1)
        position = abs(card.whole(index)) if signed else card.whole(index)
        if not 0 <= position <= count:
            raise card.error(f"there is no segment {position}; that tag has {count}")
        return position

    def segment(self, card: Card, index: int, signed: bool = False) -> int:
        """The segment that a tag and the field after it name. That field may be `signed`."""
        segments = self.tagged(card, card.whole(index))
        position = self.position(card, index + 1, len(segments), signed)
        if not position:
            raise card.error("segments are counted from 1, not from 0")
        return int(segments[position - 1])
