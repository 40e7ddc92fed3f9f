"""Short wires that a deck adds only so that sources, lines and networks have somewhere to be.

They take almost no part in the radiation, but they are far away, and a pattern's cost grows with
the size of the whole model.
"""

from typing import TYPE_CHECKING

import numpy as np

from diffmom._geometry.distances import piece_lengths
from diffmom._io.nec.cards import Reader
from diffmom._io.nec.circuits import CircuitCard, Source
from diffmom._io.nec.structure import Structure

if TYPE_CHECKING:
    from diffmom._geometry.wiring import Wiring
# In wavelengths. A terminal is shorter than one of these lengths, and beyond that one's distance.
_DISTANCES = {0.1: 10, 0.3: 100}
_NEAR = 2

#: The points of a terminal, and how far to move them in metres.
Shift = tuple[tuple[int, ...], tuple[float, ...]]


def _groups(count: int, pairs: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def shifts_of_terminals(wiring: "Wiring", wavelength: float) -> tuple[Shift, ...]:
    """How to put them in a row, two wavelengths from the antenna that they are linked to."""
    points = wiring.points / wavelength
    if not wiring.links or np.ptp(points, axis=0).max() < min(_DISTANCES.values()):
        return ()
    wire = _groups(len(points), wiring.pieces)
    lengths = np.bincount(wire[wiring.pieces[:, 0]], piece_lengths(points, wiring.pieces))
    is_antenna = lengths >= max(_DISTANCES)
    if not is_antenna.any():  # a small antenna, which is taken to be the wire nearest the origin
        is_antenna[wire[np.linalg.norm(points, axis=1).argmin()]] = True
    wire_of_gap = wire[wiring.pieces[[gap[0].piece for gap in wiring.gaps], 0]]
    linked = wire_of_gap[np.concatenate([links.gaps for links in wiring.links])]
    network = _groups(len(lengths), linked)

    def distances() -> np.ndarray:
        """From each wire to the box round the antenna."""
        metal, places = points[is_antenna[wire]], points[np.unique(wire, return_index=True)[1]]
        return np.linalg.norm(places - places.clip(metal.min(axis=0), metal.max(axis=0)), axis=1)

    least = np.select([lengths < most for most in _DISTANCES], list(_DISTANCES.values()), np.inf)
    is_antenna |= (lengths >= min(_DISTANCES)) & (distances() <= least)
    is_terminal = (distances() > least) & np.isin(network, network[distances() <= least])
    low, high = points[is_antenna[wire]].min(axis=0), points[is_antenna[wire]].max(axis=0)

    shifts: list[Shift] = []
    for terminal in np.flatnonzero(is_terminal):
        own = np.flatnonzero(wire == terminal)
        place = points[own[0]]
        # Heights are kept where they can be, for the sake of a ground.
        height = np.clip(place[2], low[2] - _NEAR, high[2] + _NEAR)
        target = np.array([high[0] + _NEAR + len(shifts) / 2, high[1], height])
        shift = np.round(4 * (target - place)) / 4 * wavelength
        shifts.append((tuple(own.tolist()), tuple(shift.tolist())))
    return tuple(shifts)


def without_gyrators(
    sources: tuple[Source, ...],
    parts: tuple[CircuitCard, ...],
    structure: Structure,
    wavelength: float,
    reader: Reader,
) -> tuple[tuple[Source, ...], tuple[CircuitCard, ...], tuple[int, ...]]:
    """Sources and parts with current sources as such, and the segments that are then of no use.

    NEC-2 has none, so EZNEC and 4nec2 put a voltage V on a short wire of its own, and join that to
    the feed by a network with Y11 = Y22 = 0 and Y12 = ±j S. It drives −Y12·V into the feed.
    """
    links = [part for part in parts if part.is_link]
    transfers = {part: _gyration(part, reader) for part in links if part.kind == "network"}
    if not any(transfers.values()):
        return sources, parts, ()
    wire = _groups(len(structure.points), structure.pieces)[structure.pieces[:, 0]]
    is_short = np.bincount(wire, structure.lengths)[wire] < max(_DISTANCES) * wavelength
    found, vacated = list(sources), set()
    for index, source in enumerate(sources):
        attached = [link for link in links if source.place in link.places]
        if source.is_current or not any(map(transfers.get, attached)):
            continue
        gyrator = attached[0]
        feed = gyrator.places[1 - gyrator.places.index(source.place)]
        if attached[1:] or not is_short[source.segment] or feed in [s.place for s in found]:
            reader.warn(
                source.line,
                "EX: it drives an NT card that acts as a current source, but not alone or not from "
                "a short wire of its own; its impedance is that before the network",
            )
            continue
        found[index] = Source(*feed, 6, -transfers[gyrator] * source.value, source.line)
        links.remove(gyrator)
        vacated.add(wire[source.segment])
        reader.note(
            source.line,
            "EX: a voltage on a wire of its own, with an NT card of Y12 = j S, is read as a "
            "current source at the network's other end; the results are for that place",
        )
    held = [source.segment for source in found] + [s for link in links for s in link.segments]
    is_unused = np.isin(wire, list(vacated - set(wire[held])))
    loads = [
        part._replace(segments=kept)
        for part in parts
        if not part.is_link and (kept := tuple(s for s in part.segments if not is_unused[s]))
    ]
    return tuple(found), (*loads, *links), tuple(np.flatnonzero(is_unused).tolist())


def _gyration(network: CircuitCard, reader: Reader) -> complex:
    """Y12 if the network is such a source's, or else zero. A real transformer is never of 1 Ω."""
    own, transfer, other = np.array(list(map(reader.symbols.value, network.terms))).view(complex)
    return complex(transfer) if own == other == 0 and transfer in (1j, -1j) else 0j
