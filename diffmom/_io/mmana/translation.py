"""An MMANA model as the cards of a deck."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from diffmom._io.mmana.model import MmanaModel, PulseLoad, Remarks, parse_model
from diffmom._io.mmana.pulses import build_rods, locate
from diffmom._io.mmana.segments import cut_rods
from diffmom._io.nec.control import MAX_BYTES
from diffmom._io.text import PathLike, decode, read_bytes
from diffmom._support.constants import REFERENCE_IMPEDANCE, SPEED_OF_LIGHT
from diffmom._support.errors import warn

if TYPE_CHECKING:
    from diffmom._io.nec.deck import Deck

# MMANA's own values, in S/m, for its materials 1 to 6: wire, then tube, of each. Iron's relative
# permeability of 150 thins the skin as a conductivity that much lower would.
_METALS = (("copper", 1 / 1.8e-8), ("aluminium", 1 / 2.8e-8), ("iron", 1 / 9.4e-8 / 150))
_SOIL = (13, 0.005)

#: The line of the model that a card comes from, its name, and its fields.
_Card = tuple[int, str, tuple[float, ...]]


def read_mmana(path: PathLike) -> Deck:
    """Read an MMANA or MMANA-GAL model (.maa), as `read_nec` reads a deck.

    The result's `text` is the model as a NEC deck, in which each wire's number is its tag. Messages
    name the lines of the model.
    """
    from diffmom._io.nec.deck import parse_nec

    text, origins, remarks = translated(path)
    deck = parse_nec(text, str(path), origins=origins)
    doubts = (*dict.fromkeys(remarks.warnings), *deck.warnings)
    for message in doubts:
        warn(message)
    return dataclasses.replace(deck, warnings=doubts, notes=(*remarks.notes, *deck.notes))


def translated(path: PathLike) -> tuple[str, list[int], Remarks]:
    """The model as a deck, and the line behind each of its own. This needs no JAX."""
    remarks = Remarks(str(path))
    model = parse_model(decode(read_bytes(path, MAX_BYTES), path, "cp1251"), remarks)
    cards = list(_cards(model, remarks))
    lines = [f"CM {model.title[:77]}".strip(), "CE"]
    for _, name, fields in cards:
        lines.append(" ".join([name, *(f"{field + 0:.9g}" for field in fields)]))
    origins = [1, 1, *(line for line, _, _ in cards), 1]
    return "\n".join([*lines, ""]), origins, remarks


def _cards(model: MmanaModel, remarks: Remarks) -> Iterator[_Card]:
    stack, setting = model.stack, model.setting
    wavelength = SPEED_OF_LIGHT / (1e6 * model.megahertz)
    rods = build_rods(model, _shift(model, remarks), wavelength, remarks)
    fed = [locate(source.pulse, rods, remarks) for source in model.sources]
    loaded = [locate(load.pulse, rods, remarks) for load in model.loads]
    runs, segments = cut_rods(rods, fed + loaded, wavelength)
    for run in runs:
        rod = rods[run.rod]
        ends = run.ends.ravel().round(12).tolist()
        yield rod.wire.line, "GW", (rod.number, run.segments, *ends, run.radius)
    tags = len(model.wires)
    if stack.columns > 1:
        yield stack.line, "GM", (tags, stack.columns - 1, 0, 0, 0, 0, stack.across, 0, 0)
    if stack.rows > 1:
        yield stack.line, "GM", (tags * stack.columns, stack.rows - 1, 0, 0, 0, 0, 0, stack.up, 0)
    yield setting.line, "GE", (min(setting.ground, 1),)
    yield from _ground(model, remarks)

    copies = stack.columns * stack.rows
    for load, place in zip(model.loads, loaded, strict=True):
        kind, *values = _load(load, 2e6 * math.pi * model.megahertz, remarks)
        for tag in range(rods[place.rod].number, tags * copies + 1, tags):
            yield load.pulse.line, "LD", (kind, tag, segments[place], segments[place], *values)
    yield from _metal(model, remarks)
    for copy in range(copies):
        for source, place in zip(model.sources, fed, strict=True):
            # In a deck 0 V would mean 1 V.
            volts = cmath.rect(source.volts / copies or 1e-15, math.radians(source.degrees))
            parts = np.round(np.array([volts.real, volts.imag]) / abs(volts), 12) * abs(volts)
            tag = rods[place.rod].number + copy * tags
            yield source.pulse.line, "EX", (0, tag, segments[place], 0, *parts.tolist())
    yield from _reference(model, remarks)
    yield model.frequency_line, "FR", (0, 1, 0, 0, model.megahertz, 0)
    yield model.frequency_line, "XQ", ()
    yield model.frequency_line, "EN", ()


def _shift(model: MmanaModel, remarks: Remarks) -> np.ndarray:
    """From the file's coordinates to those of the first antenna of the stack."""
    stack, setting = model.stack, model.setting
    if setting.height and not setting.ground:
        remarks.note(
            setting.line,
            f"in free space the height of {setting.height:g} m is not added; over a ground of "
            "your own, give it as array.offset",
        )
    if stack.columns * stack.rows > 1:
        remarks.note(
            stack.line,
            f"this is a stack, {stack.columns} wide (y) and {stack.rows} high (z), whose antennas "
            "share the voltage and are fed in phase",
        )
    below = (stack.rows - 1) * stack.up * (0.5, 0, 1)[stack.reference]
    height = setting.height if setting.ground else 0
    return np.array([0, -(stack.columns - 1) * stack.across / 2, height - below])


def _ground(model: MmanaModel, remarks: Remarks) -> Iterator[_Card]:
    setting = model.setting
    if setting.ground:
        yield setting.line, "GN", (1,)
    if setting.ground == 2:
        yield setting.line, "GD", (0, 0, 0, 0, *_SOIL, 0, 0)
        remarks.warn(
            setting.line,
            f"the file does not hold its soil, so a permittivity of {_SOIL[0]} and {_SOIL[1]} S/m "
            "are assumed; ground.permittivity and ground.conductivity set others",
        )


def _metal(model: MmanaModel, remarks: Remarks) -> Iterator[_Card]:
    setting = model.setting
    if setting.material > 2 * len(_METALS):
        remarks.warn(
            setting.line,
            "the file does not hold its own material, so the wires have no loss; give them "
            "element.conductivity",
        )
    elif setting.material:
        name, conductivity = _METALS[(setting.material - 1) // 2]
        remarks.note(setting.line, f"the wires are of {name}, as {conductivity:.3g} S/m")
        yield setting.line, "LD", (5, 0, 0, 0, conductivity)


def _reference(model: MmanaModel, remarks: Remarks) -> Iterator[_Card]:
    """The impedance that the standing-wave ratio is taken against."""
    setting = model.setting
    if setting.reference.imag or setting.reference.real <= 0:
        remarks.warn(
            setting.line,
            f"of the reference impedance, {setting.reference:g} Ω, only a resistance above zero is "
            "used; excitation.source_impedance sets another",
        )
    if 0 < setting.reference.real != REFERENCE_IMPEDANCE:
        yield setting.line, "ZO", (setting.reference.real,)


def _load(load: PulseLoad, omega: float, remarks: Remarks) -> tuple[float, ...]:
    """The type and the values of an LD card, which is exact at the model's frequency."""
    line = load.pulse.line
    if load.kind == 1:
        return 4, *load.values
    if load.kind == 2:
        with np.errstate(all="ignore"):
            above, below = (np.polyval(load.values[n::2][::-1], 1j * omega) for n in (0, 1))
            impedance = complex(above / below)
        if not cmath.isfinite(impedance):
            raise remarks.error(line, "the load is infinite at this frequency; check its B0, B1, …")
        remarks.warn(line, f"the load is fixed at {impedance:.4g} Ω, its value at this frequency")
        return 4, impedance.real, impedance.imag
    if min(load.values) < 0 or not any(load.values[:2]):
        raise remarks.error(line, "the load needs an L or a C, and none of its values below zero")
    inductance, capacitance, quality = np.multiply([*load.values, 0][:3], [1e-6, 1e-12, 1]).tolist()
    if not (inductance and capacitance):
        reactance = omega * inductance or 1 / (omega * capacitance)
        return 0, reactance / quality if quality else 0, inductance, capacitance
    # A trap. Its coil, with the resistance ωL/Q in series, becomes the parallel equivalent.
    inductance *= 1 + (quality and 1 / quality / quality)
    return 1, quality * omega * inductance, inductance, capacitance
