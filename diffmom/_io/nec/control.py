"""The order of the cards: which sources, loads and ground are in force at each solve."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._io.nec import circuits
from diffmom._io.nec.cards import CONTROL, GEOMETRY, NEAR_FIELDS, Card, Reader
from diffmom._io.nec.circuits import CircuitCard, Place, PlaneWave, Source
from diffmom._io.nec.geometry import DeckGeometry
from diffmom._io.nec.grounds import Ground, read_ground
from diffmom._io.nec.structure import Structure
from diffmom._io.nec.terminals import without_gyrators
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError

MAX_BYTES = 8_000_000
MAX_SOLVES = 200
MAX_STRUCTURES = 20
MAX_FREQUENCIES = 10_000
MAX_ANGLES = 100_000
MAX_PATTERNS = 200
MAX_WAVES = 20_000
MAX_LOADED_SEGMENTS = 500_000
_DEFAULT_FREQUENCY = 299.8e6
# These do not end a group of EX, LD or network cards, as every other card does.
_PASS_THROUGH = {"PT", "PQ", "PL", "GP", "PS", "ZO", "Z0"}

Angles = Float[np.ndarray, " n"]


class Solve(NamedTuple):
    """The state at a card that makes NEC compute."""

    structure: Structure
    frequencies: Float[np.ndarray, " n"]
    ground: Ground
    sources: tuple[Source, ...]
    waves: tuple[PlaneWave, ...]
    parts: tuple[CircuitCard, ...]
    unused: tuple[int, ...]  # segments that only stood for a current source
    line: int
    patterns: list[tuple[Angles, Angles]]
    reference_impedance: float | None = None


class _Job:
    """The control cards of one structure. Counts against the limits are kept for the whole deck."""

    def __init__(self, structure: Structure, solves: list[Solve], totals: dict[str, int]) -> None:
        self.structure, self.solves, self.totals = structure, solves, totals
        self.frequencies = np.array([_DEFAULT_FREQUENCY])
        self.first_frequency: float | None = None
        self.ground = Ground()
        self.sources: dict[Place, Source] = {}
        self.waves: tuple[PlaneWave, ...] = ()
        self.parts: dict[str, list[tuple[Card, CircuitCard]]] = {
            "LD": [],
            "IS": [],
            "TL and NT": [],
        }
        self.is_symmetric = True
        self.patterns: list[tuple[int, tuple[Angles, Angles]]] = []  # with their modes
        self.reference_impedance: float | None = None
        self.group = ""
        self.unsolved: dict[str, Card] = {}  # by group, the last card that no solve has used
        self.has_solved = False

    def read(self, card: Card) -> None:
        group = "TL and NT" if card.name in ("TL", "NT") else card.name
        if group in ("EX", *self.parts) and group != self.group:
            self._begin(card, group)
        if group not in _PASS_THROUGH:
            self.group = group
        if card.name in CONTROL:
            card.ignore_from(CONTROL[card.name].total)
        if group in NEAR_FIELDS:
            message = "near-field cards give no output; a design file's [near_field] table does"
            card.reader.note(card.line, message)
        if group in ("ZO", "Z0") and card.has_number(0):
            self._reference(card)
        if group in ("RP", "XQ") or (group in NEAR_FIELDS and len(self.frequencies) == 1):
            self._request(card)
            return
        if group == "FR":
            self._frequency(card)
        elif group in ("GN", "GD"):
            self.ground = read_ground(card, self.ground)
        elif group == "EX":
            self._excitation(card)
        elif group in self.parts:
            self._part(card, self.parts[group])
        else:
            return
        self.unsolved[group] = card

    def count(self, card: Card, what: str, amount: int, limit: int) -> None:
        self.totals[what] = self.totals.get(what, 0) + amount
        if self.totals[what] > limit:
            raise card.error(f"the deck passes the limit of {limit} {what}; split it")

    def _begin(self, card: Card, group: str) -> None:
        """As in NEC, a new group of cards replaces the last."""
        if group in self.unsolved and (group == "EX" or self.parts[group]):
            card.warn(
                f"it follows a card of another kind, so it replaces the {group} cards up to line "
                f"{self.unsolved[group].line}, as in NEC; put them together to use them all"
            )
        if group == "EX":
            self.sources, self.waves = {}, ()
        else:
            self.parts[group] = []

    def _reference(self, card: Card) -> None:
        if card.number(0) < 0:
            raise card.error("the reference impedance must be above zero")
        self.reference_impedance = card.number(0)
        card.note(f"the source impedance is {card.number(0):g} Ω, as for xnec2c's VSWR")

    def _frequency(self, card: Card) -> None:
        kind, count = card.whole(0), card.whole(1) or 1
        if kind not in (0, 1) or not 1 <= count <= MAX_FREQUENCIES:
            raise card.error(f"give type 0 or 1, and from 1 to {MAX_FREQUENCIES} frequencies")
        card.reader.settings.append(card.term(4))
        start, step, index = card.number(4), card.number(5) if count > 1 else 0.0, np.arange(count)
        with np.errstate(all="ignore"):
            frequencies = 1e6 * (start * step**index if kind else start + step * index)
        if not ((frequencies > 0) & (frequencies < 1e16)).all():
            raise card.error("frequencies must be above zero and in MHz: FR 0 1 0 0 14.2")
        self.frequencies = frequencies if frequencies[0] != frequencies[-1] else frequencies[:1]
        self.first_frequency = self.first_frequency or float(frequencies[0])

    def _excitation(self, card: Card) -> None:
        kind = card.whole(0)
        # NEC-2's type 4 has a moment in its last field. NEC-5's is a source on a wire.
        is_on_wire = card.reader.is_nec5 and not card.has_number(9)
        if kind not in (0, 1, 2, 3, 5, 6) and not (kind == 4 and is_on_wire):
            what = "an elementary current source" if kind == 4 else "no excitation"
            raise card.error(f"type {kind} is {what}; the types supported are 0, 1, 2, 3, 5 and 6")
        if self.waves or (self.sources and kind in (1, 2, 3)):
            card.warn("a plane wave combines with no other excitation, so only the last is used")
        if kind in (1, 2, 3):
            self.sources, self.waves = {}, circuits.read_waves(card, MAX_WAVES)
            self.count(card, "plane waves", len(self.waves), MAX_WAVES)
            return
        source, self.waves = circuits.read_source(card, self.structure), ()
        if (other := self.sources.setdefault(source.place, source)) is not source:
            line = card.reader.origin(other.line)
            raise card.error(f"line {line} has a source on that segment too; remove one")
        if kind == 6 and self.structure.symmetry.section:
            self.is_symmetric = False
            card.note("as in 4nec2, a current source ends the symmetry: no load is repeated")

    def _part(self, card: Card, parts: list[tuple[Card, CircuitCard]]) -> None:
        readers = {"LD": circuits.read_load, "IS": circuits.read_sheath}
        if card.number(0 if card.name in readers else 1, suffix="%") == -1 and (
            card.name in readers or not card.has_number(3)  # in NEC-5, −1 is also a place
        ):
            parts.clear()
            return
        part = readers.get(card.name, circuits.read_link)(card, self.structure)
        spread = len(part.segments if part.is_link else self._repeated(part))
        self.count(card, "loaded segments", max(len(part.segments), spread), MAX_LOADED_SEGMENTS)
        parts.append((card, part))

    def _repeated(self, load: CircuitCard) -> tuple[int, ...]:
        symmetry, total = self.structure.symmetry, len(self.structure.pieces)
        if not (self.is_symmetric and symmetry.section):
            return load.segments
        return tuple(symmetry.repeated(np.array(load.segments), total).tolist())

    def _parts_in_force(self) -> Iterator[CircuitCard]:
        """With traps tuned, and loads on every section."""
        loaded: dict[Hashable, set[int]] = {}  # the segments that have each kind and value
        for card, part in itertools.chain(*self.parts.values()):
            if not part.is_link:
                segments = self._repeated(part)
                alike = loaded.setdefault((part.kind, part.terms), set())
                alike.update(segments)
                if not alike.issuperset(part.segments):
                    card.warn(
                        "after GX or GR every section has the loads of the first, and others are "
                        "ignored, as in NEC; to load each on its own, put GW 0 0 0 0 0 0 0 0 1 "
                        "before GE"
                    )
                part = part._replace(segments=segments)
            if part.segments:
                yield circuits.tuned(part, card, self.first_frequency or _DEFAULT_FREQUENCY)

    def _request(self, card: Card) -> None:
        mode = card.whole(0) if card.name == "RP" else 0
        if mode not in range(7):
            card.warn(f"{mode} is no mode, and is read as 0; the modes are 0 to 6")
            mode = 0
        if mode == 1:
            card.warn("the ground wave that RP 1 asks for is not computed")
        elif card.name == "RP" or (card.name == "XQ" and card.has_number(0)):
            self.count(card, "patterns", 1, MAX_PATTERNS)
            self.patterns.append((mode, _pattern(card)))
        if self.unsolved and (self.sources or self.waves):
            self._solve(card)
        if self.has_solved:
            self._assign_patterns(card)

    def _assign_patterns(self, card: Card) -> None:
        """Give them to the last solve, or to a copy of it if their mode sees another ground."""
        for mode, pattern in self.patterns:
            last = self.solves[-1]
            ground = last.ground.for_pattern(mode)
            if last.patterns and ground != last.ground:
                self.count(card, "solves", 1, MAX_SOLVES)
                self.solves.append(last._replace(ground=ground, line=card.line, patterns=[pattern]))
            else:
                self.solves[-1] = last._replace(ground=ground, patterns=[*last.patterns, pattern])
        self.patterns = []

    def _solve(self, card: Card) -> None:
        self.count(card, "solves", 1, MAX_SOLVES)
        if self.first_frequency is None:
            card.reader.warn(
                card.line, "no FR card comes before the solve; NEC's 299.8 MHz is used"
            )
        sources, parts, unused = without_gyrators(
            tuple(self.sources.values()),
            tuple(self._parts_in_force()),
            self.structure,
            SPEED_OF_LIGHT / self.frequencies.min(),
            card.reader,
        )
        state = (self.structure, self.frequencies, self.ground, sources, self.waves, parts, unused)
        self.solves.append(Solve(*state, card.line, []))
        # NEC does not repeat a sweep: it stays at the last frequency.
        self.frequencies = self.frequencies[-1:]
        self.unsolved, self.has_solved = {}, True

    def finish(self, last: Card) -> None:
        """Solve what no XQ or RP card has asked for."""
        if self.has_solved and self.unsolved:
            card = next(iter(self.unsolved.values()))
            card.warn(
                "no XQ or RP card follows; NEC would ignore it, and here it makes a new solve"
            )
        if not self.has_solved or self.unsolved:
            self._solve(last)
            self._assign_patterns(last)
        self.solves[:] = [
            solve._replace(reference_impedance=self.reference_impedance)
            if solve.structure is self.structure
            else solve
            for solve in self.solves
        ]


def _pattern(card: Card) -> tuple[Angles, Angles]:
    if card.name == "XQ":
        return np.arange(91.0), np.array({1: [0.0], 2: [90.0]}.get(card.whole(0), [0.0, 90.0]))
    counts = [max(card.whole(index), 1) for index in (1, 2)]
    if max(counts) > MAX_ANGLES:
        raise card.error(f"the limit is {MAX_ANGLES} values of each angle; use larger steps")
    starts, steps = [card.number(4), card.number(5)], [card.number(6), card.number(7)]
    if max(map(abs, starts + steps)) > 1e6:
        raise card.error("its angles are far beyond a turn; check for a missing field")
    theta, phi = (
        start + step * np.arange(count if step else 1)
        for start, step, count in zip(starts, steps, counts, strict=True)
    )
    return theta, phi


def read_solves(reader: Reader) -> list[Solve]:
    """Every solve of a deck, in order. There is at least one."""
    solves: list[Solve] = []
    totals: dict[str, int] = {}
    geometry, job, last = DeckGeometry(), None, None

    def begin(card: Card) -> _Job:
        flag = card.whole(0) if card.name == "GE" else 0
        job = _Job(Structure(reader, geometry, flag), solves, totals)
        job.count(card, "structures", 1, MAX_STRUCTURES)
        return job

    for card in reader.cards():
        last = card
        if card.name == "NX":
            (job or begin(card)).finish(card)
            geometry, job, last = DeckGeometry(), None, None
        elif card.name in GEOMETRY and job:
            raise card.error("it comes after the end of the geometry; move it before the GE card")
        elif card.name in GEOMETRY and card.name != "GE":
            geometry.read(card)
        elif card.name != "GP":
            job = job or begin(card)
            job.read(card)
    if last:
        (job or begin(last)).finish(last)
    if not solves:
        raise InputError(f"{reader.name}: there are no cards; a deck begins with GW cards")
    return solves


def read_cards(
    text: str, name: str, variables: Mapping[str, Any], origins: Sequence[int] = ()
) -> tuple[Reader, list[Solve]]:
    """The solves of a deck, and its reader at the end. This needs no JAX."""
    values = {}
    for variable, value in variables.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not math.isfinite(value):
            raise InputError(
                f"{name}: the variable {variable} must be a finite number, not {value!r}"
            )
        values[variable.lower()] = float(value)
    reader = Reader(text, name, values, origins)
    solves = read_solves(reader)
    known = reader.symbols.independent
    for variable in values.keys() - known.keys():
        derived = variable in reader.symbols.names
        raise InputError(
            f"{name}: {variable} is {'computed from others' if derived else 'no SY variable'}; "
            f"those that can be set are: {', '.join(list(known)[:40]) or 'none'}"
        )
    return reader, solves
