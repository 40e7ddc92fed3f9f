"""The cards that attach sources, loads, lines and networks to segments."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._io.nec.cards import Card
from diffmom._io.nec.expressions import Term
from diffmom._io.nec.geometry import DeckGeometry
from diffmom._io.nec.structure import Structure
from diffmom._support.types import Tensor

_DEFAULT_TRAP_Q = 100.0
_LOAD_FIELDS = (7, 7, 7, 7, 6, 6, 8, 6)  # of each type

#: A segment, and 0 for the whole of it, or 1 or 2 for one of its ends, as NEC-5 has them.
Place = tuple[int, int]


class Source(NamedTuple):
    """An EX card of type 0, 5 or 6."""

    segment: int
    end: int
    kind: int
    value: complex
    line: int

    @property
    def place(self) -> Place:
        return self.segment, self.end

    @property
    def is_current(self) -> bool:
        return self.kind == 6


class PlaneWave(NamedTuple):
    """A wave that arrives from θ and φ in degrees, with these parts in V/m at the origin."""

    theta: float
    phi: float
    e_theta: complex
    e_phi: complex


class LoadKind(NamedTuple):
    """Loads of one kind are computed together."""

    parts: tuple[str, ...]  # fields of `Load`
    parallel: bool = False
    per_metre: bool = False


class CircuitCard(NamedTuple):
    """One LD, IS, TL or NT card. A link's segments are its two ends."""

    kind: LoadKind | str  # "metal", "insulation", "trap", "line" or "network"
    segments: tuple[int, ...]
    terms: tuple[Term, ...]
    ends: tuple[int, ...] = (0,)  # as in `Place`: one for all the segments, or one for each

    @property
    def is_link(self) -> bool:
        return self.kind in ("line", "network")

    @property
    def places(self) -> tuple[Place, ...]:
        return tuple(zip(self.segments, itertools.cycle(self.ends), strict=False))


def middles(
    segments: Float[Tensor, "*n 2 3"], ends: Int[np.ndarray, "*n"]
) -> Float[Tensor, "*n 3"]:
    """The middle of each place, from the two points of its segment."""
    return (segments * np.array([[0.5, 0.5], [1, 0], [0, 1]])[ends][..., None]).sum(axis=-2)


def _require_single(card: Card, structure: Structure, segments: tuple[int, ...]) -> None:
    if structure.has_twin[list(segments)].any():
        raise card.error("another wire lies exactly on its segment and shorts it; remove that wire")


def _place(card: Card, index: int, structure: Structure, names_end: bool = False) -> Place:
    """Where a tag and the field after it put something.

    In NEC-5 that is the segment's second end, or its first if its number is negative, unless the
    next field `names_end`.
    """
    if not card.reader.is_nec5 or card.text(index + 1).endswith("%"):
        return structure.geometry.segment(card, index), 0
    segment = structure.geometry.segment(card, index, signed=True)
    end = (card.whole(index + 2) if names_end else 0) or (1 if card.whole(index + 1) < 0 else 2)
    if end not in (1, 2):
        raise card.error(f"in a NEC-5 deck, field {index + 3} is an end of the segment: 1 or 2")
    before = structure.topology.continued(segment, 0) if end == 1 else None
    return (segment, end) if before is None else (before, 2)


def read_source(card: Card, structure: Structure) -> Source:
    """A voltage or a current, as real and imaginary parts."""
    kind = 6 if card.whole(0) == 4 else card.whole(0)
    segment, end = _place(card, 1, structure, names_end=True)
    _require_single(card, structure, (segment,))
    value = complex(card.number(4), card.number(5))
    if kind != 6 and abs(value.real) + abs(value.imag) < 1e-20:
        card.warn("a source of 0 V is taken as 1 V, as in NEC; write 1e-10 for a closed port")
        value = 1.0
    return Source(segment, end, kind, value, card.line)


def read_waves(card: Card, limit: int) -> tuple[PlaneWave, ...]:
    """Linear, right-hand or left-hand waves from a grid of directions; θ varies fastest."""
    rows, columns = max(card.whole(1), 1), max(card.whole(2), 1)
    if rows * columns > limit:
        raise card.error(f"the limit is {limit} directions of arrival; use larger steps")
    theta, phi, tilt, theta_step, phi_step = (card.number(index) for index in range(4, 9))
    minor = {1: 0, 2: 1j, 3: -1j}[card.whole(0)] * card.number(9)
    cosine, sine = math.cos(math.radians(tilt)), math.sin(math.radians(tilt))
    field = (cosine - minor * sine, sine + minor * cosine)
    return tuple(
        PlaneWave(theta + row * theta_step, phi + column * phi_step, *field)
        for column in range(columns)
        for row in range(rows)
    )


def _loaded_segments(card: Card, geometry: DeckGeometry) -> tuple[int, ...]:
    tagged = geometry.tagged(card, card.whole(1))
    first = geometry.position(card, 2, len(tagged))
    overshoots = not card.text(3).endswith("%") and card.whole(3) > len(tagged)
    last = len(tagged) if overshoots else geometry.position(card, 3, len(tagged)) or first
    if last < first:
        raise card.error(f"its last segment, {last}, comes before its first, {first}")
    # With a tag, a first segment of 0 stands for the whole wire, whatever the last is.
    whole = not first and (card.whole(1) != 0 or not last)
    if not first and not whole:
        raise card.error("segments are counted from 1; give 0 0 0 to load the whole structure")
    return tuple((tagged if whole else tagged[first - 1 : last]).tolist())


def read_load(card: Card, structure: Structure) -> CircuitCard:
    """An LD card of type 0 to 7, on the segments that it names."""
    kind = card.whole(0)
    if kind not in range(8):
        raise card.error(f"type {kind} is not a load; the types are -1 to 7")
    card.ignore_from(_LOAD_FIELDS[kind])
    is_lumped = kind in (0, 1, 4, 6)
    if is_lumped and card.reader.is_nec5 and card.has_number(2):
        segment, end = _place(card, 1, structure, names_end=True)
        segments: tuple[int, ...] = (segment,)
    else:
        segments, end = _loaded_segments(card, structure.geometry), 0
    if is_lumped:
        _require_single(card, structure, segments)
    if kind == 5:
        return _metal(card, segments)
    if kind == 7:
        return _insulation(card, structure, segments, radius_field=5)
    return _rlc(card, kind, segments)._replace(ends=(end,))


def read_sheath(card: Card, structure: Structure) -> CircuitCard:
    """NEC-4's IS card: permittivity, conductivity and outer radius."""
    if card.number(5):
        card.warn("the conductivity of insulation is taken as zero")
    card.ignore_from(7)
    return _insulation(card, structure, _loaded_segments(card, structure.geometry), radius_field=6)


def _metal(card: Card, segments: tuple[int, ...]) -> CircuitCard:
    if card.number(4) <= 0:
        raise card.error("the conductivity must be above zero; remove the card for no loss")
    if not card.has_number(5) or card.term(5) == 1:
        return CircuitCard("metal", segments, (card.term(4), 1.0))
    if card.number(5) < 0.99:
        card.warn(
            "the field after the conductivity is too small for a permeability, and is ignored"
        )
        return CircuitCard("metal", segments, (card.term(4), 1.0))
    card.note("the field after the conductivity is read as in NEC-4, as the relative permeability")
    return CircuitCard("metal", segments, card.terms(4, 6))


def _rlc(card: Card, kind: int, segments: tuple[int, ...]) -> CircuitCard:
    names = (
        ("resistance", "reactance") if kind == 4 else ("resistance", "inductance", "capacitance")
    )
    values = {name: card.number(4 + index) for index, name in enumerate(names)}
    terms = dict(zip(names, card.terms(4, 4 + len(names)), strict=True))
    if any(value < 0 for name, value in values.items() if name != "reactance"):
        raise card.error("R, L and C cannot be negative; give a reactance with LD 4")
    parallel = kind in (1, 3, 6)
    # Zero leaves a part out. In series that is its value too, but for a capacitor.
    terms = {n: t for n, t in terms.items() if values[n] or not (parallel or n == "capacitance")}
    if kind == 6:
        if not values["inductance"]:
            raise card.error("a trap needs Q, L and C, and its inductance cannot be zero")
        trap = CircuitCard(
            "trap", segments, tuple(({"resistance": _DEFAULT_TRAP_Q} | terms).values())
        )
        if not card.has_number(7):
            return trap
        if card.number(7) < 0:
            raise card.error("a trap's own frequency, in field 8, must be above zero and in MHz")
        return tuned(trap, card, card.reader.symbols.apply("*", 1e6, card.term(7)))
    if not terms:
        raise card.error("a parallel load needs at least one of R, L and C")
    return CircuitCard(
        LoadKind(tuple(terms), parallel, kind in (2, 3)), segments, tuple(terms.values())
    )


def _insulation(
    card: Card, structure: Structure, segments: tuple[int, ...], radius_field: int
) -> CircuitCard:
    named = np.array(segments)
    fits = structure.radii[named] <= card.number(radius_field)
    if card.number(4) < 1 or not fits.any():
        raise card.error(
            "insulation needs a permittivity of 1 or more, then an outer radius in metres "
            f"of at least the wire's, {structure.radii[named].min():g}"
        )
    for segment in named[~fits][:1]:
        card.warn(
            f"the wire of line {structure.geometry.lines[segment]} is thicker than the coat's "
            "outer radius, so it is left bare, as is any other such wire"
        )
    if structure.geometry.is_scaled:
        card.warn("the radius of insulation is read in metres, whatever the GS card says")
    return CircuitCard(
        "insulation", tuple(named[fits].tolist()), (card.term(4), card.term(radius_field))
    )


def tuned(part: CircuitCard, card: Card, frequency: Term) -> CircuitCard:
    """A trap as 4nec2 runs it: the parallel equivalent, at `frequency`, of a coil with that Q."""
    if part.kind != "trap":
        return part
    apply = card.reader.symbols.apply
    quality, inductance, *capacitance = part.terms
    try:
        inductance = apply("*", inductance, apply("+", 1.0, apply("^", quality, -2.0)))
        resistance = apply("*", quality, apply("*", apply("*", 2 * math.pi, frequency), inductance))
    except ValueError:
        raise card.error("a trap's Q or inductance is out of range; check its fields") from None
    names = ("resistance", "inductance", "capacitance")[: len(part.terms)]
    return part._replace(kind=LoadKind(names, True), terms=(resistance, inductance, *capacitance))


def read_link(card: Card, structure: Structure) -> CircuitCard:
    """A TL or NT card."""
    segments, ends = zip(_place(card, 0, structure), _place(card, 2, structure), strict=True)
    _require_single(card, structure, segments)
    terms = card.terms(4, 10)
    if card.name == "NT":
        return CircuitCard("network", segments, terms, ends)
    if card.number(4) == 0:
        raise card.error("the line's impedance cannot be zero")
    if card.number(5) <= 0:
        centres = middles(structure.points[structure.pieces[list(segments)]], np.array(ends))
        if np.linalg.norm(centres[0] - centres[1]) < 1e-6 * structure.lengths[segments[0]]:
            raise card.error("the line's two ends are at one place; give its length")
    return CircuitCard("line", segments, terms, ends)
