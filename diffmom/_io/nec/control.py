"""The order of the cards: which sources, loads and ground are in force at each solve."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._io.nec import circuits
from diffmom._io.nec.cards import GEOMETRY, Card, Reader
from diffmom._io.nec.circuits import Part, PlaneWave, Source
from diffmom._io.nec.geometry import Geometry
from diffmom._io.nec.grounds import Ground, read_ground
from diffmom._io.nec.structure import Structure
from diffmom._support.errors import InputError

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
    parts: tuple[Part, ...]
    line: int
    patterns: list[tuple[Angles, Angles]]


class _Job:
    """The control cards of one structure. Counts against the limits are kept for the whole deck."""

    def __init__(self, structure: Structure, solves: list[Solve], totals: dict[str, int]) -> None:
        self.structure, self.solves, self.totals = structure, solves, totals
        self.frequencies = np.array([_DEFAULT_FREQUENCY])
        self.first_frequency: float | None = None
        self.ground = Ground()
        self.sources: dict[int, Source] = {}
        self.waves: tuple[PlaneWave, ...] = ()
        self.parts: dict[str, list[Part]] = {"LD": [], "TL and NT": []}
        self.loaded: dict[Hashable, set[int]] = {}  # the segments that have each kind and value
        self.patterns: list[tuple[Angles, Angles]] = []
        self.group = ""
        self.unsolved: dict[str, Card] = {}  # by group, the last card that no solve has used
        self.has_solved = False

    def read(self, card: Card) -> None:
        group = "TL and NT" if card.name in ("TL", "NT") else card.name
        if group in ("EX", *self.parts) and group != self.group:
            self._begin(card, group)
        if group not in _PASS_THROUGH:
            self.group = group
        if group in ("RP", "XQ") or (group in ("NE", "NH") and len(self.frequencies) == 1):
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
        if kind not in (0, 1, 2, 3, 5, 6):
            what = "an elementary current source" if kind == 4 else "no excitation"
            raise card.error(f"type {kind} is {what}; the types supported are 0, 1, 2, 3, 5 and 6")
        if self.waves or (self.sources and kind in (1, 2, 3)):
            card.warn("a plane wave combines with no other excitation, so only the last is used")
        if kind in (1, 2, 3):
            self.sources, self.waves = {}, circuits.read_waves(card, MAX_WAVES)
            self.count(card, "plane waves", len(self.waves), MAX_WAVES)
            return
        source, self.waves = circuits.read_source(card, self.structure), ()
        if (other := self.sources.setdefault(source.segment, source)) is not source:
            raise card.error(f"line {other.line} has a source on that segment too; remove one")

    def _part(self, card: Card, parts: list[Part]) -> None:
        is_load = card.name == "LD"
        if card.number(0 if is_load else 1, suffix="%") == -1:
            parts.clear()
            return
        if not parts and is_load:
            self.loaded.clear()
        part = (circuits.read_load if is_load else circuits.read_link)(card, self.structure)
        named = len(part.segments)
        part = self._on_every_section(card, part) if is_load else part
        self.count(card, "loaded segments", max(named, len(part.segments)), MAX_LOADED_SEGMENTS)
        if part.segments:
            parts.append(part)

    def _on_every_section(self, card: Card, load: Part) -> Part:
        structure, named = self.structure, np.array(load.segments)
        segments = structure.symmetry.repeated(named, len(structure.pieces)).tolist()
        loaded = self.loaded.setdefault((load.kind, load.terms), set())
        loaded.update(segments)
        if not loaded.issuperset(load.segments):
            card.warn(
                "after GX or GR every section has the loads of the first, and others are ignored, "
                "as in NEC; to load each on its own, put GW 0 0 0 0 0 0 0 0 1 before GE"
            )
        return load._replace(segments=tuple(segments))

    def _request(self, card: Card) -> None:
        if card.name == "RP" and card.whole(0) == 1:
            card.warn("the ground wave that RP 1 asks for is not computed")
        elif card.name == "RP" or (card.name == "XQ" and card.has_number(0)):
            self.count(card, "patterns", 1, MAX_PATTERNS)
            self.patterns.append(_pattern(card))
        if self.unsolved and (self.sources or self.waves):
            self._solve(card)
        if self.has_solved:
            self.solves[-1].patterns.extend(self.patterns)
            self.patterns = []

    def _solve(self, card: Card) -> None:
        self.count(card, "solves", 1, MAX_SOLVES)
        if self.first_frequency is None:
            card.reader.warn(
                card.line, "no FR card comes before the solve; NEC's 299.8 MHz is used"
            )
        tuning = self.first_frequency or _DEFAULT_FREQUENCY
        parts = tuple(circuits.tuned(p, card, tuning) for ps in self.parts.values() for p in ps)
        sources = tuple(self.sources.values())
        state = (self.structure, self.frequencies, self.ground, sources, self.waves, parts)
        self.solves.append(Solve(*state, card.line, self.patterns))
        # NEC does not repeat a sweep: it stays at the last frequency.
        self.frequencies, self.patterns = self.frequencies[-1:], []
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
    geometry, job, last = Geometry(), None, None

    def begin(card: Card) -> _Job:
        flag = card.whole(0) if card.name == "GE" else 0
        job = _Job(Structure(reader, geometry, flag), solves, totals)
        job.count(card, "structures", 1, MAX_STRUCTURES)
        return job

    for card in reader.cards():
        last = card
        if card.name == "NX":
            (job or begin(card)).finish(card)
            geometry, job, last = Geometry(), None, None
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
