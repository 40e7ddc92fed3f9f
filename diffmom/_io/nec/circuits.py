"""The cards that attach sources, loads, lines and networks to segments."""

import math
from typing import NamedTuple

import numpy as np

from diffmom._io.nec.cards import Card
from diffmom._io.nec.expressions import Term
from diffmom._io.nec.geometry import Geometry
from diffmom._io.nec.structure import Structure

_DEFAULT_TRAP_Q = 100.0


class Source(NamedTuple):
    """An EX card of type 0, 5 or 6."""

    segment: int
    kind: int
    value: complex
    line: int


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


class Part(NamedTuple):
    """One LD, TL or NT card. A link's segments are its two ends."""

    kind: LoadKind | str  # "metal", "insulation", "trap", "line" or "network"
    segments: tuple[int, ...]
    terms: tuple[Term, ...]


def _require_single(card: Card, structure: Structure, segments: tuple[int, ...]) -> None:
    if structure.has_twin[list(segments)].any():
        raise card.error("another wire lies exactly on its segment and shorts it; remove that wire")


def read_source(card: Card, structure: Structure) -> Source:
    """A voltage or a current, as real and imaginary parts."""
    kind, segment = card.whole(0), structure.geometry.segment(card, 1)
    _require_single(card, structure, (segment,))
    value = complex(card.number(4), card.number(5))
    if kind != 6 and abs(value.real) + abs(value.imag) < 1e-20:
        card.warn("a source of 0 V is taken as 1 V, as in NEC; write 1e-10 for a closed port")
        value = 1.0
    return Source(segment, kind, value, card.line)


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


def _loaded_segments(card: Card, geometry: Geometry) -> tuple[int, ...]:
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


def read_load(card: Card, structure: Structure) -> Part:
    """An LD card of type 0 to 7, on the segments that it names."""
    kind, segments = card.whole(0), _loaded_segments(card, structure.geometry)
    if kind not in range(8):
        raise card.error(f"type {kind} is not a load; the types are -1 to 7")
    if kind in (0, 1, 4, 6):
        _require_single(card, structure, segments)
    if kind == 5:
        if card.number(4) <= 0:
            raise card.error("the conductivity must be above zero; remove the card for no loss")
        return Part("metal", segments, (card.term(4),))
    if kind == 7:
        return _insulation(card, structure, segments)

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
        return Part("trap", segments, tuple(({"resistance": _DEFAULT_TRAP_Q} | terms).values()))
    if not terms:
        raise card.error("a parallel load needs at least one of R, L and C")
    return Part(LoadKind(tuple(terms), parallel, kind in (2, 3)), segments, tuple(terms.values()))


def _insulation(card: Card, structure: Structure, segments: tuple[int, ...]) -> Part:
    radius = structure.radii[list(segments)].max()
    if card.number(4) < 1 or card.number(5) < radius:
        raise card.error(
            "insulation needs a permittivity of 1 or more, then an outer radius in metres "
            f"of at least the wire's, {radius:g}"
        )
    if structure.geometry.is_scaled:
        card.warn("the radius of insulation is read in metres, whatever the GS card says")
    return Part("insulation", segments, card.terms(4, 6))


def tuned(part: Part, card: Card, frequency: float) -> Part:
    """A trap as 4nec2 runs it: the parallel equivalent, at `frequency`, of a coil with that Q."""
    if part.kind != "trap":
        return part
    apply = card.reader.symbols.apply
    quality, inductance, *capacitance = part.terms
    try:
        inductance = apply("*", inductance, apply("+", 1.0, apply("^", quality, -2.0)))
        resistance = apply("*", quality, apply("*", 2 * math.pi * frequency, inductance))
    except ValueError:
        raise card.error("a trap's Q or inductance is out of range; check its fields") from None
    names = ("resistance", "inductance", "capacitance")[: len(part.terms)]
    return Part(LoadKind(names, True), part.segments, (resistance, inductance, *capacitance))


def read_link(card: Card, structure: Structure) -> Part:
    """A TL or NT card."""
    segments = (structure.geometry.segment(card, 0), structure.geometry.segment(card, 2))
    _require_single(card, structure, segments)
    terms = card.terms(4, 10)
    if card.name == "NT":
        return Part("network", segments, terms)
    if card.number(4) == 0:
        raise card.error("the line's impedance cannot be zero")
    if card.number(5) <= 0:
        centres = structure.points[structure.pieces[list(segments)]].mean(axis=1)
        if np.linalg.norm(centres[0] - centres[1]) < 1e-6 * structure.lengths[segments[0]]:
            raise card.error("the line's two ends are at one place; give its length")
    return Part("line", segments, terms)
