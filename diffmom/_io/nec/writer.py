"""Any design of wires as a NEC-2 deck, so that another solver can check it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from diffmom._environment.base import Environment
from diffmom._environment.mininec import MininecGround
from diffmom._environment.real_ground import RealGround
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._geometry.array import Antenna, Array, as_arrays, placed
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.loads import Load
from diffmom._geometry.wiring import Lines
from diffmom._io.nec.formatting import card, comments, network_cards, wire_cards
from diffmom._io.nec.segmentation import Segmentation
from diffmom._support.checks import require_finite, require_positive
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.types import Tensor

# NEC reads a source of 0 V as 1 V.
_CLOSED_PORT = 1e-15
# A screen that is a perfect conductor under any antenna: count, length and radius.
_SOLID_SCREEN = (99_999, 1e9, 1.0)
_GENERATORS = (
    "Each source is a generator's EMF, in series with its impedance Zs. NEC's input impedance Zin "
    "includes Zs. The antenna's is Z = Zin - Zs, its reflection is G = 1 - 2 Re(Zs) / Zin, and "
    "VSWR = (1 + |G|) / (1 - |G|). NEC's gain counts the heat in Zs as a loss: the realised gain "
    "is NEC's gain times its input power over the sum of |EMF|^2 / (8 Re(Zs))."
)

#: The tag and number of a segment, and its share of a gap.
_Segment = tuple[int, int, float]


def is_wire_design(antenna: Antenna, ground: Environment | None = None) -> bool:
    """Whether `format_nec` can write the antenna, and the ground if one is given."""
    is_wire = all(array.element.as_wires() is not None for array in as_arrays(antenna))
    return is_wire and _ground_cards(ground or FreeSpace()) is not None


def format_nec(
    antenna: Antenna,
    frequency: float | Sequence[float] | Float[Tensor, " frequencies"],
    ground: Environment | None = None,
    *,
    voltages: Complex[Tensor, "*frequencies ports"] | complex = 1.0,
    theta: Float[Tensor, " n"] | float | None = None,
    phi: Float[Tensor, " m"] | float | None = None,
    comment: str = "",
    source_impedance: Complex[Tensor, " ports"] | complex | None = None,
) -> str:
    """The text of a deck with one solve for each `frequency` in Hz.

    voltages: complex peak volts across each port: one number, [ports] or [frequencies, ports].
        The EX cards are in port order.
    ground: free space by default; a substrate cannot be written.
    theta, phi: evenly spaced degrees for the RP card; by default every 5° in all directions.
    comment: text for the CM cards.
    source_impedance: in Ω, one number or [ports]. If it is given, it is put in series with each
        source, and `voltages` are the generators' EMFs: 2 √Re(Zs) times the incident waves.
    """
    if infinite_array_of(as_arrays(antenna)):
        raise InputError("a NEC deck cannot hold an infinite array; write a finite one")
    ground = ground or FreeSpace()
    ground_cards = _ground_cards(ground)
    if ground_cards is None or not is_wire_design(antenna):
        raise InputError(
            "a NEC deck holds only wires, in free space or over a ground; not surfaces"
        )
    frequencies = np.atleast_1d(np.asarray(frequency, float))
    require_positive("NEC deck", frequency=frequencies)
    require_finite("NEC deck", voltages=voltages, source_impedance=source_impedance)

    cards = _Cards(SPEED_OF_LIGHT / frequencies.max())
    for array in as_arrays(antenna):
        cards.add(jax.tree.map(np.asarray, array))
    try:
        voltages = np.broadcast_to(voltages, (len(frequencies), len(cards.ports)))
    except ValueError:
        raise InputError(
            f"NEC deck: give {len(cards.ports)} voltages, one for each port, or that many for "
            f"each frequency, not shape {np.shape(voltages)}"
        ) from None

    highest = 90 if ground.has_ground else 180
    theta = _steps("theta", np.arange(0, highest + 1, 5) if theta is None else theta)
    phi = _steps("phi", np.arange(0, 361, 5) if phi is None else phi)
    pattern = card(
        "RP", ground_cards.mode, theta[0], phi[0], 1000, theta[1], phi[1], theta[2], phi[2]
    )
    notes = [comment, "Written by diffmom. Lengths are in metres, and sources in port order."]
    notes.append(ground_cards.note)
    if source_impedance is not None:
        notes += cards.add_generators(source_impedance)
    if any(len(segments) > 1 for segments in cards.ports):
        notes.append("A port at a bend or a joint is two sources in series: add their impedances.")
    # GE 1 would join a very low wire to the ground all along its length.
    flag = 0 if not ground.has_ground else 1 if cards.is_grounded else -1
    lines = [*comments(notes), *cards.wires, card("GE", flag), *ground_cards.cards]
    lines += [*(["EK"] if cards.is_thick else []), *cards.links]
    lines += [] if cards.magnetic else cards.loads
    for hertz, row in zip(frequencies, voltages, strict=True):
        lines.append(card("FR", 0, 1, 0, 0, hertz / 1e6, 0))
        lines += cards.loads + cards.magnetic_loads(hertz) if cards.magnetic else []
        for segments, voltage in zip(cards.ports, row, strict=True):
            for tag, number, share in segments:
                value = complex(share * (voltage if abs(voltage) > _CLOSED_PORT else _CLOSED_PORT))
                lines.append(card("EX", 0, tag, number, 0, value.real, value.imag))
        lines.append(pattern)
    return "\n".join([*lines, "EN", ""])


class _GroundCards(NamedTuple):
    cards: list[str]
    mode: int = 0  # of the RP card
    note: str = ""


def _ground_cards(ground: Any) -> _GroundCards | None:
    """None for a ground that NEC does not have."""
    if type(ground) not in (PerfectGround, RealGround, MininecGround):
        return _GroundCards([]) if type(ground) is FreeSpace else None
    ground = jax.tree.map(float, ground)
    beyond, second, mode = ground.second_medium, [], 0
    if beyond is not None:
        fields = beyond.permittivity, beyond.conductivity, beyond.distance, beyond.depth
        second, mode = [card("GD", 0, 0, 0, 0, *fields)], 2 if beyond.shape == "linear" else 3
    if isinstance(ground, PerfectGround):
        return _GroundCards(["GN 1", *second], mode)
    soil = ground.permittivity, ground.conductivity
    if isinstance(ground, RealGround):
        return _GroundCards([card("GN", 2, 0, 0, 0, *soil), *second], mode)
    note = "The ground is MININEC's: perfect for the currents, and soil for the far field. "
    if ground.is_uniform():
        note += "Keep the RP card's mode of 3, or NEC gives a perfect ground's pattern."
        return _GroundCards(["GN 1", card("GD", 0, 0, 0, 0, *soil, 0, 0)], 3, note)
    if (screen := ground.radials) is None:
        count, *wires = _SOLID_SCREEN
        note += "A solid screen, which the RP card leaves out, makes it perfect for the currents."
    else:
        count, *wires = max(round(screen.count), 1), screen.length, screen.radius
        mode = {0: 4, 2: 5, 3: 6}[mode]
        note += "NEC's currents feel the screen, so they differ on wires away from its centre."
    return _GroundCards([card("GN", 0, count, 0, 0, *soil, *wires), *second], mode, note)


def _steps(name: str, angles: Any) -> tuple[int, float, float]:
    """The count, start and step of evenly spaced angles."""
    angles = np.atleast_1d(np.asarray(angles, float))
    step = (angles[-1] - angles[0]) / max(len(angles) - 1, 1)
    if angles.ndim != 1 or not np.allclose(np.diff(angles), step, atol=1e-6):
        raise InputError(f"NEC deck: {name} must be evenly spaced, or be left out")
    return len(angles), angles[0], step


class _Cards:
    """The cards of the elements so far. Every GW card has a tag of its own."""

    def __init__(self, wavelength: float) -> None:
        self.wavelength = wavelength
        self.wires: list[str] = []
        self.loads: list[str] = []
        self.links: list[str] = []
        self.ports: list[list[_Segment]] = []
        # NEC-2 has no permeability, so these get their metal's impedance at each frequency.
        self.magnetic: list[tuple[Segmentation, int]] = []
        self.is_thick = self.is_grounded = False
        self._tags = 0
        self._top = np.full(3, -np.inf)
        self._linked: set[tuple[int, int]] = set()

    def _add_wires(self, counts: np.ndarray, ends: np.ndarray, radii: np.ndarray) -> int:
        """Return the first one's tag."""
        first, self._tags = self._tags + 1, self._tags + len(counts)
        self.wires += wire_cards(first, counts, ends, radii)
        return first

    def add(self, array: Array) -> None:
        element: Any = array.element.as_wires()
        wiring = element.metal_wiring(element.plan(self.wavelength))
        model = Segmentation(wiring, self.wavelength)
        self.is_thick |= model.is_thick
        ends = placed(array, model.wire_ends)
        self.is_grounded |= bool((ends[..., 2] <= model.radii[:, None]).any())
        self._top = np.maximum(self._top, ends.max(axis=(0, 1, 2)))
        shape = (len(ends), len(wiring.ports))
        for copy, wires in enumerate(ends):
            first = self._add_wires(model.counts, wires, model.radii)
            self._add_circuit(model, first)
            for port, gap in enumerate(wiring.ports):
                if array.loads is not None:
                    own = _at_port(array.loads, shape, (copy, port))
                    self._add_lumped(own, model.gap(gap, first))
                if array.driven:
                    self.ports.append(model.gap(gap, first))
            if array.loads is not None and any(
                np.isin(links.gaps, wiring.ports).any() for links in wiring.links
            ):
                raise InputError(
                    "NEC deck: a load outside a port that has a line or network cannot be written; "
                    "put the load into the element's own deck"
                )

    def add_generators(self, source_impedance: Any) -> list[str]:
        """Put an impedance in series with each source. Return what the comments should say."""
        if np.shape(source_impedance) not in ((), (len(self.ports),)):
            raise InputError(f"NEC deck: source_impedance must be one value or [{len(self.ports)}]")
        require_positive("NEC deck", source_resistance=np.real(source_impedance))
        impedances = np.broadcast_to(source_impedance, len(self.ports)).astype(complex)
        for port, impedance in enumerate(impedances):
            if self.ports[port][0][:2] in self._linked:
                self.ports[port] = [self._behind(impedance, self.ports[port][0], port)]
                continue
            for tag, number, share in self.ports[port]:
                part = share * impedance
                self.loads.append(card("LD", 4, tag, number, number, part.real, part.imag))
        shown = impedances if np.ndim(source_impedance) else impedances[:1]
        return [_GENERATORS, f"Zs in ohms: {', '.join(f'{z.real:g}{z.imag:+g}j' for z in shown)}."]

    def _behind(self, impedance: complex, segment: _Segment, port: int) -> _Segment:
        """A new segment, open and out of the way, that a series impedance joins to a port.

        A load on the port's own segment would lie behind its line or network.
        """
        size = self.wavelength / 1000
        ends = self._top + self.wavelength * np.array([1 + port / 100, 1, 1]) + [[0], [size]]
        tag = self._add_wires(np.ones(1, int), ends[None], np.array([size / 100]))
        self.loads.append(card("LD", 4, tag, 1, 1, 1e9, 0))
        entries = np.array([1, -1, 1]) / impedance
        self.links += network_cards([tag, 1, *segment[:2]], entries.view(float))
        return tag, 1, 1.0

    def magnetic_loads(self, frequency: float) -> list[str]:
        """LD cards for the metal of elements that have a permeability."""
        cards = _Cards(self.wavelength)
        for model, first in self.magnetic:
            for pieces, impedances in model.wiring.metal_impedances(frequency):
                for piece, z in zip(pieces, np.asarray(impedances), strict=True):
                    for place, _ in model.piece(piece, first):
                        cards._add_load(2, place, [z.real, z.imag / (2 * np.pi * frequency), 0])
        return cards.loads

    def _add_circuit(self, model: Segmentation, first: int) -> None:
        wiring = model.wiring
        for gaps, load in wiring.loads:
            for index, gap in enumerate(gaps):
                self._add_lumped(_item(load, gaps, index), model.gap(gap, first))
        for pieces, load in wiring.loads_per_metre:
            rows = [_item(load, pieces, index) for index in range(len(pieces))]
            for piece, row in zip(pieces, rows, strict=True):
                for place, length in model.piece(piece, first):
                    capacitance = None if row.capacitance is None else row.capacitance / length**2
                    parts = (row.resistance, row.inductance, capacitance)
                    self._add_load(2 + row.parallel, place, [part or 0 for part in parts])
        if wiring.permeability is not None:
            self.magnetic.append((model, first))
        for pieces, conductivities in wiring.metals if wiring.permeability is None else ():
            for piece, conductivity in zip(pieces, conductivities, strict=True):
                for place, _ in model.piece(piece, first):
                    self._add_load(5, place, [conductivity])
        for links in wiring.links:
            for index, gaps in enumerate(links.gaps):
                ends = [field for gap in gaps for field in model.gap(gap, first)[0][:2]]
                self._linked |= {(ends[0], ends[1]), (ends[2], ends[3])}
                if isinstance(links, Lines):
                    values = links.impedance[index], links.length[index]
                    shunts = np.array(links.shunts[index], complex).view(float)
                    self.links.append(card("TL", *ends, *values, *shunts))
                else:
                    entries = np.array(links.entries[index], complex).view(float)
                    self.links += network_cards(ends, entries)

    def _add_lumped(self, load: Load, segments: list[_Segment]) -> None:
        if load.parallel and load.reactance is not None:
            if load.inductance is not None or load.capacitance is not None:
                raise InputError(
                    "NEC deck: no card puts a fixed reactance in parallel with an inductance or a "
                    "capacitance; give it as one of those"
                )
            conductance = 0 if load.resistance is None else 1 / load.resistance
            fixed = 1 / (conductance - 1j / load.reactance)
            load = Load(resistance=abs(fixed.real), reactance=fixed.imag)
        for tag, number, share in segments:
            place = (tag, number, number)
            resistance, inductance = (share * (v or 0) for v in (load.resistance, load.inductance))
            capacitance = (load.capacitance or 0) / share
            if resistance or inductance or capacitance:
                self._add_load(int(load.parallel), place, [resistance, inductance, capacitance])
            if load.reactance:
                self._add_load(4, place, [0, share * load.reactance])

    def _add_load(self, kind: int, place: tuple[int, int, int], values: list[Any]) -> None:
        """Add an LD card, or extend the last one if this continues it."""
        tag, start, stop = place
        if self.loads and start > 1:
            earlier = int(self.loads[-1].split()[3])
            if self.loads[-1] == card("LD", kind, tag, earlier, start - 1, *values):
                self.loads.pop()
                start = earlier
        self.loads.append(card("LD", kind, tag, start, stop, *values))


def _item(load: Load, places: np.ndarray, index: int) -> Load:
    return jax.tree.map(lambda values: np.broadcast_to(values, places.shape)[index], load)


def _at_port(loads: Load, shape: tuple[int, int], place: tuple[int, int]) -> Load:
    """One of an array's loads, whose values may be [copies] or [copies, ports]."""
    return jax.tree.map(
        lambda v: np.broadcast_to(v[:, None] if v.ndim == 1 else v, shape)[place], loads
    )
