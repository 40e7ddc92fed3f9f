"""The data files of a cell."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffmom._analysis.cell.outcome import CellOutcome, Map
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._fields.polarisation import axial_ratio, co_cross, nearest_polarisation
from diffmom._io.nec import is_wire_design
from diffmom._io.patterns import pattern_csv, pattern_npz
from diffmom._io.touchstone import touchstone_files
from diffmom._io.vtk import currents_vtk
from diffmom._studies.showing.exports import pixel_files
from diffmom._studies.showing.metal import metal_of
from diffmom._studies.showing.results import by_beam
from diffmom._support.products import squared_magnitude

_Files = Iterator[tuple[str, str | bytes]]


def cell_files(outcome: CellOutcome, results: list[dict[str, Any]], notes: list[str]) -> _Files:
    """Names and contents. `notes` is told of those that are left out."""
    problem = outcome.problem
    if outcome.scattering is not None:
        yield from touchstone_files(problem.frequencies, outcome.scattering, "SZY").items()
    if outcome.is_lit:
        yield "reflection.csv", _waves_csv(results)
    if outcome.scan is not None:
        yield "scan.csv", _scan_csv(outcome.scan)
    if outcome.embedded is not None:
        yield from _patterns(outcome, outcome.embedded)
    if len((metal := metal_of(outcome)).currents):
        yield "currents.vtk", currents_vtk(*metal)
    yield from pixel_files(problem)
    if problem.outputs.grids:
        remedy = "reflection.csv holds its waves" if outcome.is_lit else "[pattern] sets its angles"
        notes.append(f"the deck's RP cards are not used for an infinite array; {remedy}")
    if is_wire_design(problem.antenna, problem.ground):
        notes.append("no NEC deck is written, since NEC has no infinite arrays")


def _csv(columns: dict[str, Any]) -> str:
    """Of columns that broadcast together. A complex one has {} in its name, and becomes two."""
    parts: dict[str, Any] = {}
    for name, values in columns.items():
        if "{}" in name:
            parts |= {name.format("real"): np.real(values), name.format("imag"): np.imag(values)}
        else:
            parts[name] = values
    rows = np.stack(np.broadcast_arrays(*parts.values()), axis=-1).reshape(-1, len(parts))
    text = io.StringIO()
    np.savetxt(text, rows, fmt="%.12g", delimiter=",", header=",".join(parts), comments="")
    return text.getvalue()


def _scan_csv(scan: Map) -> str:
    """A row for each frequency, direction and port."""
    (theta, phi), values = scan.grid.directions, scan.values
    reflection = values.reflection
    return _csv(
        {
            "frequency_hz": scan.frequencies[:, None, None],
            "theta_deg": theta[:, None],
            "phi_deg": phi[:, None],
            "port": 1 + np.arange(reflection.shape[-1]),
            "impedance_{}_ohm": values.impedance,
            "reflection_{}": reflection,
            "vswr": np.where(np.isnan(reflection), np.nan, vswr_of(reflection)),
            "realized_gain_dbi": decibels(values.realized_gain)[..., None],
            "grating_lobes": values.is_grating_lobe.sum(axis=-1, keepdims=True),
        }
    )


def _waves_csv(results: list[dict[str, Any]]) -> str:
    """A row for each frequency and wave."""
    frequencies, waves = zip(*by_beam(results), strict=True)
    headings = {
        "arrival": "{}_deg",
        "reflection": "reflection_{}_{{}}",
        "transmission": "transmission_{}_{{}}",
        "power_shares": "{}_share",
    }
    columns = {
        heading.format(part): [wave[key][part] for wave in waves]
        for key, heading in headings.items()
        for part in waves[0][key]
    }
    return _csv({"frequency_hz": frequencies, **columns})


def _patterns(outcome: CellOutcome, embedded: Map) -> _Files:
    values, (theta, phi) = embedded.values, embedded.grid.directions
    own = outcome.beams.field[outcome.centre, 0]
    co, cross = co_cross(
        values.field, phi, nearest_polarisation(own, *outcome.pattern.mainlobes[0])
    )
    gain, total = decibels(values.gain), decibels(squared_magnitude(values.field).sum(axis=-1))
    levels = {
        "gain_dbi": gain,
        "realized_gain_dbi": decibels(values.realized_gain),
        "co_gain_dbi": gain + decibels(squared_magnitude(co)) - total,
        "cross_gain_dbi": gain + decibels(squared_magnitude(cross)) - total,
        "axial_ratio_db": np.minimum(2 * decibels(axial_ratio(values.field)), 300),
    }
    parts = embedded.frequencies, theta, phi, values.field, levels
    yield "pattern.npz", pattern_npz(*parts)
    yield "pattern.csv", pattern_csv(*parts)
