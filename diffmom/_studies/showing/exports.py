"""The data files of a solved design."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffmom._analysis.columns import MAX_VALUES
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import pairings
from diffmom._analysis.problem import Problem
from diffmom._fields.metrics import decibels
from diffmom._fields.polarisation import axial_ratio, co_cross, nearest_polarisation
from diffmom._geometry.pixels import Pixels
from diffmom._io.dxf import outlines_dxf
from diffmom._io.meshes import triangles_stl
from diffmom._io.nec import format_nec, is_wire_design
from diffmom._io.patterns import embedded_csv, embedded_npz, pattern_csv, pattern_npz
from diffmom._io.touchstone import touchstone_files
from diffmom._io.vtk import currents_vtk
from diffmom._studies.showing.metal import metal_of
from diffmom._studies.showing.pattern_files import pattern_files
from diffmom._support.errors import InputError

_Files = Iterator[tuple[str, str | bytes]]
_MOST_ROWS = 200_000  # of a CSV file; the NPZ file is written in any case
_MOST_DECK_ROWS = 500_000  # of an RP card's CSV file
_MOST_ENTRIES = 1_000_000  # of Z and Y matrices
_MOST_CELLS = 1_000_000
_MOST_WIRE_UNKNOWNS = 100_000


def files_of(outcome: Outcome, notes: list[str]) -> _Files:
    """Names and contents. `notes` is told of those that are left out."""
    problem = outcome.problem
    if outcome.scattering is not None:
        kinds = "SZY" if outcome.scattering.size <= _MOST_ENTRIES else "S"
        yield from touchstone_files(problem.frequencies, outcome.scattering, kinds).items()
    elif len(problem.ports.elements) and problem.outputs.network is None:
        notes.append(
            f"with {len(problem.ports.elements):,} ports, the network and embedded patterns "
            "are left out; output.network = true asks for them"
        )
    yield from _patterns(outcome, notes)
    if problem.outputs.patterns:
        yield from pattern_files(
            outcome, problem.outputs.patterns, problem.outputs.pattern_step, notes
        )
    is_small = 0 < sum(map(len, outcome.cell_currents)) <= _MOST_CELLS
    if is_small and len((metal := metal_of(outcome)).currents):
        yield "currents.vtk", currents_vtk(*metal)
    if outcome.near_fields is not None:
        yield "near-field.csv", _near_field_csv(outcome, outcome.near_fields)
    yield from _deck(outcome, notes)
    yield from pixel_files(outcome.problem)


def pixel_files(problem: Problem) -> _Files:
    """The mesh and the outline of each element of solid pixels, in its own frame."""
    pairs = zip(problem.antenna, problem.meshes, strict=True)
    found = [(a.element, mesh) for a, (_, mesh) in pairs if isinstance(a.element, Pixels)]
    for number, (element, mesh) in enumerate(found, 1):
        if element.density is None:
            name = "pixels" if number == 1 else f"pixels-{number}"
            yield f"{name}.stl", triangles_stl(np.asarray(mesh.vertices)[mesh.triangles])
            yield f"{name}.dxf", outlines_dxf(element._outlines())


def _patterns(outcome: Outcome, notes: list[str]) -> _Files:
    axes = (outcome.problem.frequencies, *outcome.pattern.directions)
    level = decibels(outcome.level(outcome.field))
    for beam in range(1 if outcome.is_lit else level.shape[-1]):
        name = "pattern" if beam == 0 else f"pattern-beam{beam + 1}"
        field = outcome.field[..., beam]
        levels = _levels(outcome, beam, field, level[..., beam])
        yield f"{name}.npz", pattern_npz(*axes, field, levels)
        if field.size // 2 <= _MOST_ROWS:
            yield f"{name}.csv", pattern_csv(*axes, field, levels)
        elif beam == 0:
            notes.append(f"the pattern has over {_MOST_ROWS:,} rows, so it is written as NPZ alone")
    yield from _deck_patterns(outcome, notes)
    if outcome.embedded is not None and outcome.embedded.shape[-1] > 1:
        yield "embedded.npz", embedded_npz(*axes, outcome.embedded, _conventions(outcome))
        if outcome.embedded.size // 2 <= _MOST_ROWS:
            yield "embedded.csv", embedded_csv(*axes, outcome.embedded)


def _conventions(outcome: Outcome) -> dict[str, Any]:
    """What reading the embedded patterns back as a measured array needs to know."""
    drive, ports = outcome.problem.sources, outcome.problem.ports
    _, first, counts = np.unique(ports.radiators, return_index=True, return_counts=True)
    return {
        "drive": drive.kind if drive.is_current is None else "mixed",
        "source_impedance_ohm": drive.source_impedance,
        "positions_m": ports.centres if np.ptp(counts) else ports.centres[first],
    }


def _deck_patterns(outcome: Outcome, notes: list[str]) -> _Files:
    """The directions of each RP card as they are written, at every frequency."""
    problem, column = outcome.problem, "rcs_dbsm" if outcome.is_lit else "gain_dbi"
    pairs = zip(problem.outputs.grids, outcome.grid_fields, strict=True)
    for number, (grid, field) in enumerate(pairs, 1):
        name = f"pattern-rp{number}"
        if field is None:
            notes.append(f"{name} is not written: the RP cards pass {MAX_VALUES:,} values in all")
            continue
        levels = {column: decibels(outcome.level(field[..., None])[..., 0])}
        parts = (problem.frequencies, *pairings(*grid), field, levels)
        if field.size // 2 <= _MOST_DECK_ROWS:
            yield f"{name}.csv", pattern_csv(*parts)
        else:
            notes.append(f"{name} has over {_MOST_DECK_ROWS:,} rows, so it is written as NPZ")
            yield f"{name}.npz", pattern_npz(*parts)


def _levels(
    outcome: Outcome, beam: int, field: np.ndarray, level: np.ndarray
) -> dict[str, np.ndarray]:
    if outcome.is_lit:
        return {"rcs_dbsm": level}
    power, available = outcome.beams.power, outcome.beams.available_power
    peak = (angles[outcome.centre, beam] for angles in outcome.beams.peak[:2])
    reference = nearest_polarisation(outcome.peak_field[outcome.centre, :, beam], *peak)
    co, cross = co_cross(field, outcome.pattern.directions[1], reference)
    total = decibels((np.abs(field) ** 2).sum(axis=-1))
    levels = {
        "gain_dbi": level,
        "directivity_dbi": level + decibels(power.input / power.radiated)[:, beam, None],
        "realized_gain_dbi": level + decibels(power.input / available)[:, beam, None],
        "co_gain_dbi": level + decibels(np.abs(co) ** 2) - total,
        "cross_gain_dbi": level + decibels(np.abs(cross) ** 2) - total,
        "axial_ratio_db": np.minimum(2 * decibels(axial_ratio(field)), 300),
    }
    if not outcome.problem.knows_all_directions:
        del levels["directivity_dbi"]
    return levels


def _near_field_csv(outcome: Outcome, field: np.ndarray) -> str:
    points, frequencies = outcome.problem.outputs.near_points, outcome.problem.frequencies
    assert points is not None
    parts = np.stack([field.real, field.imag], axis=-1).reshape(-1, 12)
    rows = np.column_stack(
        [frequencies.repeat(len(points)), np.tile(points, (len(field), 1)), parts]
    )
    names = [
        f"{kind}_{axis}_{part}_{unit}_per_m"
        for kind, unit in ("ev", "ha")
        for axis in "xyz"
        for part in ("real", "imag")
    ]
    text = io.StringIO()
    header = ",".join(["frequency_hz,x_m,y_m,z_m", *names])
    np.savetxt(text, rows, fmt="%.12g", delimiter=",", header=header, comments="")
    return text.getvalue()


def _deck(outcome: Outcome, notes: list[str]) -> _Files:
    problem = outcome.problem
    if not is_wire_design(problem.antenna, problem.ground):
        return
    if outcome.is_lit or outcome.solver.unknowns > _MOST_WIRE_UNKNOWNS:
        notes.append(
            f"no NEC deck is written for a plane wave, or over {_MOST_WIRE_UNKNOWNS:,} unknowns"
        )
        return
    directions: dict[str, Any] = {"theta": outcome.pattern.theta, "phi": outcome.pattern.phi}
    even = all(np.allclose(np.diff(angles, 2), 0, atol=1e-9) for angles in directions.values())
    decks: dict[str, Any] = {"model.nec": {"voltages": outcome.beams.voltage[:, 0]}}
    if outcome.beams.at_antenna is not None:
        comment = "The sources are the voltages that a network, left out here, gives the ports."
        decks["model.nec"] = {"voltages": outcome.beams.at_antenna[0][:, 0], "comment": comment}
        notes.append("model.nec is the antenna alone, with the voltages that the network gives it")
    elif (drive := problem.sources).kind == "wave":
        emf = 2 * np.sqrt(drive.source_impedance.real) * drive.weights[:, 0]
        decks["model-generators.nec"] = {
            "voltages": emf,
            "source_impedance": drive.source_impedance,
        }
    for name, sources in decks.items():
        try:
            text = format_nec(
                problem.placed_antenna,
                problem.frequencies,
                problem.ground,
                **sources,
                **directions if even else {},
            )
        except InputError as error:
            notes.append(f"no NEC deck is written: {error}")
            return
        yield name, text
