"""One solve of a deck as wiring, for any values of its variables."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from diffmom._geometry.distances import piece_lengths
from diffmom._geometry.loads import Load
from diffmom._geometry.wire_joins import first_twins, merged
from diffmom._geometry.wiring import Lines, Networks, Span, Wiring
from diffmom._io.nec.circuits import CircuitCard, LoadKind, Place, middles
from diffmom._io.nec.expressions import Tape, Term, replay
from diffmom._io.nec.shapes import build
from diffmom._io.nec.structure import Topology
from diffmom._io.nec.terminals import Shift
from diffmom._support.constants import MU_0
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor

# EX 5 is a narrow source at the first end of its segment. It takes this part of each neighbour.
_NARROW_GAP = 1 / 8


class DeckModel(NamedTuple):
    """Everything but the values of the variables."""

    tape: Tape
    topology: Topology
    sources: tuple[tuple[Place, bool], ...]  # and whether each is an EX 5
    parts: tuple[CircuitCard, ...]
    unused: tuple[int, ...] = ()  # segments that are left out
    shifts: tuple[Shift, ...] = ()

    def terms(self) -> list[Term]:
        """All that reach the wiring."""
        steps = (*self.topology.steps, *self.topology.patches)
        rows = [row for step in steps for row in step.rows]
        return [term for row in (*rows, *(part.terms for part in self.parts)) for term in row]

    def corners(self, variables: Mapping[str, Any]) -> Tensor:
        """Of the patches, [patches, 4, 3]."""
        return build(self.topology.patches, replay(self.tape, variables)).ends.reshape(-1, 4, 3)

    def wiring(self, variables: Mapping[str, Any]) -> Wiring:
        """Each segment is a piece, but for those that repeat another or are unused."""
        evaluate = replay(self.tape, variables)
        ends, radii = build(self.topology.steps, evaluate)
        joins = np.array(self.topology.joins)
        points = merged(ends.reshape(-1, 3), joins)
        if self.topology.grounded:
            is_free = np.ones(points.shape)
            is_free[list(self.topology.grounded), 2] = 0
            points = points * is_free
        misfits = (ends.reshape(-1, 3) - points[joins]).ravel()
        twins = first_twins(joins.reshape(-1, 2))
        kept = np.setdiff1d(twins, self.unused)
        used, pieces = np.unique(joins.reshape(-1, 2)[kept], return_inverse=True)
        points = points[used] if self.unused else points
        wiring = Wiring(points, pieces.reshape(-1, 2), radii[kept], segmented=True, misfits=misfits)

        groups = defaultdict(list)
        for part in self.parts:
            groups[part.kind].append(part)
        circuit = _Circuit(wiring, self.topology, np.searchsorted(kept, twins), evaluate)
        circuit.add_sources(self.sources, self.parts)
        for kind, parts in groups.items():
            if isinstance(kind, LoadKind):
                circuit.add_loads(kind, parts)
        circuit.add_links(groups["line"], groups["network"])
        circuit.add_materials(groups["metal"], groups["insulation"])
        # Last, since the length of a line may be the distance that the deck gave.
        offsets = np.zeros(points.shape)
        for own, shift in self.shifts:
            offsets[list(own)] = shift
        return circuit.wiring._replace(points=points + offsets, gaps=tuple(circuit.gaps))


class _Circuit:
    """Attaches the parts to `wiring`. All the cards of one kind are computed together."""

    def __init__(
        self, wiring: Wiring, topology: Topology, piece_of: np.ndarray, evaluate: Callable[..., Any]
    ) -> None:
        self.wiring, self.topology = wiring, topology
        self.piece_of, self.evaluate = piece_of, evaluate
        self.gaps: list[tuple[Span, ...]] = []
        self._gap_of: dict[Place, int] = {}

    def _add(self, **entries: Any) -> None:
        grown: Any = {name: (*getattr(self.wiring, name), entry) for name, entry in entries.items()}
        self.wiring = self.wiring._replace(**grown)

    def _gaps_at(self, places: Sequence[Place]) -> np.ndarray:
        """NEC-5's gap at an end is taken to reach to the middles of the segments there."""
        for place in places:
            if place not in self._gap_of:
                self._gap_of[place] = len(self.gaps)
                segment, end = place
                whole = (Span(int(self.piece_of[segment])),)
                self.gaps.append(self._round_end(segment, end - 1, 0.5, 0.5) if end else whole)
        return np.array([self._gap_of[place] for place in places], int)

    def _round_end(self, segment: int, side: int, each: float, alone: float) -> tuple[Span, ...]:
        """That part of `each` segment at a joint of two; elsewhere, of this one `alone`."""

        def span(segment: int, side: int, part: float) -> Span:
            return Span(int(self.piece_of[segment]), *((1 - part, 1.0) if side else (0.0, part)))

        other = self.topology.continued(segment, side)
        if other is None:
            return (span(segment, side, alone),)
        spans = span(other, 1 - side, each), span(segment, side, each)
        return spans[::-1] if side else spans

    def _spread(self, parts: list[CircuitCard]) -> tuple[np.ndarray, Tensor]:
        """Every piece that the cards name, and a row of values for each."""
        pieces = [np.unique(self.piece_of[list(part.segments)]) for part in parts]
        row = np.repeat(np.arange(len(parts)), [len(chosen) for chosen in pieces])
        return np.concatenate(pieces), self.evaluate([part.terms for part in parts])[row]

    def add_sources(
        self, sources: tuple[tuple[Place, bool], ...], parts: tuple[CircuitCard, ...]
    ) -> None:
        self._gaps_at([place for place, _ in sources])
        self.wiring = self.wiring._replace(ports=tuple(range(len(sources))))
        linked = {place for part in parts if part.is_link for place in part.places}
        for port, (place, is_narrow) in enumerate(sources):
            if is_narrow and place not in linked:
                self.gaps[port] = self._round_end(place[0], 0, _NARROW_GAP, 2 * _NARROW_GAP)
                del self._gap_of[place]  # a load on that segment stays in its middle

    def add_loads(self, kind: LoadKind, parts: list[CircuitCard]) -> None:
        pieces, values = self._spread(parts)
        fields = {name: values[:, column] for column, name in enumerate(kind.parts)}
        if not kind.per_metre:
            gaps = self._gaps_at([place for part in parts for place in sorted(part.places)])
            self._add(loads=(gaps, Load(**fields, parallel=kind.parallel)))
            return
        if "capacitance" in fields:
            # NEC multiplies C by the segment's length, as it does R and L.
            lengths = piece_lengths(self.wiring.points, self.wiring.pieces[pieces])
            fields["capacitance"] = fields["capacitance"] * lengths**2
        self._add(loads_per_metre=(pieces, Load(**fields, parallel=kind.parallel)))

    def add_links(self, lines: list[CircuitCard], networks: list[CircuitCard]) -> None:
        for parts in filter(None, (lines, networks)):
            pieces = self.piece_of[np.array([part.segments for part in parts])]
            gaps = self._gaps_at([place for part in parts for place in part.places]).reshape(-1, 2)
            values = self.evaluate([part.terms for part in parts])
            entries = values[:, 0::2] + 1j * values[:, 1::2]
            if parts is networks:
                self._add(links=Networks(gaps, entries))
                continue
            # A length of zero stands for the distance between the segments' centres.
            ends = np.array([part.ends for part in parts])
            centres = middles(self.wiring.points[self.wiring.pieces[pieces]], ends)
            xp, is_given = namespace(values, centres), values[:, 1] > 0
            apart = xp.where(is_given[:, None], 1.0, centres[:, 0] - centres[:, 1])
            length = xp.where(is_given, values[:, 1], xp.linalg.norm(apart, axis=1))
            self._add(links=Lines(gaps, values[:, 0], length, entries[:, 1:]))

    def add_materials(self, metals: list[CircuitCard], insulations: list[CircuitCard]) -> None:
        """A coat is a thicker wire, for its capacitance, with the inductance that this takes away.

        With p = (1 − 1/εr) ln(b/a), the radius is a exp(p) and the inductance μ0 p / 2π per metre.
        """
        swell, radii = np.ones(len(self.wiring.pieces)), self.wiring.radii
        if insulations:
            pieces, values = _last_of_each(*self._spread(insulations))
            xp = namespace(values, radii)
            power = (1 - 1 / values[:, 0]) * xp.log(values[:, 1] / radii[pieces])
            self._add(loads_per_metre=(pieces, Load(inductance=MU_0 / (2 * np.pi) * power)))
            swell = self._or_one(pieces, xp.exp(power))
            self.wiring = self.wiring._replace(radii=radii * swell)
        if metals:
            pieces, values = self._spread(metals)
            # This conductivity gives the thicker wire the loss of the real one.
            self._add(metals=(pieces, values[:, 0] / swell[pieces] ** 2))
            if any(part.terms[1] != 1 for part in metals):
                permeability = self._or_one(*_last_of_each(pieces, values[:, 1]))
                self.wiring = self.wiring._replace(permeability=permeability)

    def _or_one(self, pieces: np.ndarray, values: Tensor) -> Tensor:
        """Those values on those pieces, and 1 on the others."""
        place, xp = np.full(len(self.wiring.pieces), len(pieces)), namespace(values)
        place[pieces] = np.arange(len(pieces))
        return xp.concatenate([values, xp.ones(1)])[place]


def _last_of_each(pieces: np.ndarray, values: Tensor) -> tuple[np.ndarray, Tensor]:
    """Where cards name a piece twice, the last one holds."""
    distinct, last = np.unique(pieces[::-1], return_index=True)
    return distinct, values[::-1][last]
