"""A measured array from its files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from diffmom._io.far_fields import read_far_fields
from diffmom._io.far_fields.samples import FarFields, require_room
from diffmom._io.text import PathLike
from diffmom._io.touchstone import load_touchstone
from diffmom._solver.measured_array import MeasuredArray, from_own_positions
from diffmom._support.checks import require_choice, require_sizes
from diffmom._support.errors import InputError, warn
from diffmom._support.interpolation import require_covered
from diffmom._support.messages import hertz, ohms

_UNIT_WAVE = 0.5  # the watts of 1 √W


def read_measured(
    patterns: PathLike | Sequence[PathLike],
    network: PathLike,
    *,
    drive: Literal["wave", "voltage", "current"] | None = None,
    source_impedance: complex | None = None,
    incident_power: float | None = None,
    rms: bool = False,
    phase_origin: Literal["common", "element"] = "common",
    positions: Any = None,
    frequency: float | None = None,
) -> MeasuredArray:
    """An array from its embedded patterns and the Touchstone file `network`.

    patterns: an .npz, .ffe, .ffs or .ffd file or a table; or a list of them, in the ports' order.
    drive, source_impedance, positions: as for `MeasuredArray`; by default as the file states them.
    incident_power: of a wave in W; by default as the file states it, or else 0.5 W (1 √W peak).
    rms: whether the fields are rms values.
    phase_origin: "element" if the phase of each pattern is measured from its own position.
    frequency: in Hz, of patterns whose files state none.
    """
    conventions = drive, source_impedance, incident_power, rms, phase_origin
    return load_measured(patterns, network, *conventions, positions, frequency)[0]


def load_measured(
    patterns: PathLike | Sequence[PathLike],
    network: PathLike,
    drive: Any,
    source_impedance: complex | None,
    incident_power: float | None,
    rms: bool,
    phase_origin: str,
    positions: Any,
    wanted: Any,
) -> tuple[MeasuredArray, list[str]]:
    """With notes of how the files were taken. They must cover the `wanted` frequencies, if any."""
    require_choice("phase_origin", phase_origin, ("common", "element"))
    require_sizes("read_measured", incident_power=incident_power)
    paths = [patterns] if isinstance(patterns, str | os.PathLike) else list(patterns)
    touchstone, files = load_touchstone(network), _read_alike(paths)
    first, ports = files[0], sum(file.field.shape[-1] for file in files)
    if ports != touchstone.port_count:
        raise InputError(
            f"{network} has {touchstone.port_count} ports, but there are patterns for {ports}; "
            "give one for each port"
        )
    frequencies = first.frequencies
    if frequencies is None:
        frequencies = np.unique(touchstone.frequencies if wanted is None else wanted)
        if len(frequencies) > 1:
            raise InputError(f"{paths[0]}: it states no frequency, so it can serve only one")
    if wanted is not None:
        require_covered(str(paths[0]), frequencies, wanted)
        require_covered(str(network), touchstone.frequencies, wanted)
    if first.drive and drive not in (None, first.drive):
        message = f'{paths[0]} is for drive = "{first.drive}", but is taken as "{drive}"'
        warn(f"{message}; leave drive out")
    drive = drive or first.drive or "wave"
    if source_impedance is None and drive == first.drive == "wave":
        source_impedance = first.source_impedance
    if incident_power is not None and drive != "wave":
        raise InputError(f'incident_power is for drive = "wave", not "{drive}"')
    powers = [_incident(file, incident_power if drive == "wave" else _UNIT_WAVE) for file in files]
    scales = (np.sqrt((1 + rms) * _UNIT_WAVE / power).reshape(-1, 1, 1, 1, 1) for power in powers)
    field = np.concatenate([f.field * s for f, s in zip(files, scales, strict=True)], axis=-1)
    if positions is None and len(files) == 1:
        positions = first.positions
    if phase_origin == "element":
        if positions is None:
            raise InputError('phase_origin = "element" needs the positions of the elements')
        field = from_own_positions(frequencies, first.theta, first.phi, field, positions)
    else:  # only from their own positions can two elements have one pattern
        _warn_of_repeats(paths, files)
    array = MeasuredArray(
        frequencies,
        first.theta,
        first.phi,
        field,
        touchstone.scattering,
        drive=drive,
        source_impedance=source_impedance,
        positions=positions,
        scattering_frequency=touchstone.frequencies,
    )
    notes = [*first.notes, _worded(drive, source_impedance, np.concatenate(powers), rms)]
    if positions is None:
        notes.append(
            "the elements' positions, which tapers and steering follow, are estimated from the "
            "phases of their patterns; [array] gives the true ones"
        )
    return array, notes


def _incident(file: FarFields, given: float | None) -> np.ndarray:
    if given is None and file.incident_power is not None:
        return file.incident_power
    return np.array([given or _UNIT_WAVE])


def _worded(drive: str, impedance: complex | None, powers: np.ndarray, rms: bool) -> str:
    if drive == "wave":
        watts = " to ".join(dict.fromkeys(f"{each:.4g}" for each in (powers.min(), powers.max())))
        source, impedance = f"an incident wave of {watts} W", impedance or 50
    else:
        source = "1 V peak" if drive == "voltage" else "1 A peak"
    others = "shorted" if drive == "voltage" else "open"
    if impedance:
        others = f"ended in {ohms(impedance) if impedance.imag else f'{impedance.real:g}'} Ω"
        source += " from the same impedance"
    kind = "an rms" if rms else "a peak"
    return f"each pattern is taken as {kind} field, with the other ports {others}, for {source}"


def _read_alike(paths: list[PathLike]) -> list[FarFields]:
    """Files that share their grid, their frequencies and their drive."""
    if not paths:
        raise InputError("patterns: give at least one file")
    files = [read_far_fields(paths[0])]
    first = files[0]
    require_room(paths[0], first.field.size // 2 * len(paths))
    for path in paths[1:]:
        file = read_far_fields(path)
        for name, own, other, slack in (
            ("θ", file.theta, first.theta, {"atol": 1e-3, "rtol": 0}),
            ("φ", file.phi, first.phi, {"atol": 1e-3, "rtol": 0}),
            ("frequencies", file.frequencies, first.frequencies, {"rtol": 1e-6}),
        ):
            is_alike = getattr(own, "shape", None) == getattr(other, "shape", None)
            if not is_alike or not (own is None or np.allclose(own, other, **slack)):  # type: ignore[arg-type]
                raise InputError(
                    f"{path}: its {name} ({_listed(name, own)}) differ from those of {paths[0]} "
                    f"({_listed(name, other)}); all ports need the same grid and frequencies"
                )
        if file.drive != first.drive:
            raise InputError(f"{path} and {paths[0]} do not state the same drive")
        files.append(file)
        require_room(path, sum(each.field.size for each in files) // 2)
    return files


def _warn_of_repeats(paths: list[PathLike], files: list[FarFields]) -> None:
    firsts: dict[int, int] = {}
    for number, file in enumerate(files):
        if (first := firsts.setdefault(hash(file.field.tobytes()), number)) != number:
            message = f"{paths[number]} holds the same pattern as {paths[first]}; check the list"
            warn(message)


def _listed(name: str, values: np.ndarray | None) -> str:
    if values is None:
        return "none stated"
    ends = [hertz(v) if name == "frequencies" else f"{v:g}°" for v in values[[0, -1]]]
    return f"{len(values)} from {ends[0]} to {ends[1]}" if len(values) > 1 else ends[0]
