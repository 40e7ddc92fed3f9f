"""The summary of a solve, as tables of text."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import Directions
from diffmom._analysis.problem import Problem
from diffmom._fields.metrics import decibels
from diffmom._report.page import Table
from diffmom._studies.showing.results import by_beam, labels_of
from diffmom._support.messages import fixed, hertz, ohms

_CIRCULAR_DB = 20.0  # below this axial ratio in the main lobe, it is shown
_OFF_AIM = 0.5  # degrees


def _polar(value: complex) -> str:
    return f"{abs(value):.4g} at {fixed(np.angle(value, deg=True), 1)}°"


def towards(direction: dict[str, float]) -> str:
    phi = 0 if round(direction["phi"], 1) == 360 else direction["phi"]
    return f"{fixed(direction['theta'], 1)}, {fixed(phi, 1)}"


def span(pattern: Directions) -> str:
    def words(name: str, angles: np.ndarray) -> str:
        link = " and " if len(angles) == 2 and not pattern.is_cut else " to "
        return f"{name} = {angles[0]:g}°" + (f"{link}{angles[-1]:g}°" if len(angles) > 1 else "")

    width = f", main lobe ±{pattern.halfwidth:g}°" if pattern.halfwidth else ""
    return f"{words('θ', pattern.theta)}, {words('φ', pattern.phi)}{width}"


def worst_vswr(beam: dict[str, Any]) -> float:
    """That of the worst port that is sent any power."""
    return np.max(beam["active_vswr"], where=~np.isnan(beam["active_reflection"]), initial=1.0)


def pointing_notes(results: list[dict[str, Any]]) -> Iterator[str]:
    """A note of the beam that is furthest off its steering direction, if that is noticeable."""
    frequency, beam = max(by_beam(results), key=lambda each: each[1].get("pointing_error_deg") or 0)
    error = beam.get("pointing_error_deg") or 0
    if error > min(_OFF_AIM, (beam.get("beamwidth_deg") or np.inf) / 10):
        yield (
            f"at {hertz(frequency)} the beam steered to θ, φ = {towards(beam['mainlobe'])} "
            f"peaks {error:.2g}° away; optimize.max_pointing_error limits that"
        )


def mismatch_notes(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> Iterator[str]:
    """A note if a search has left a port returning more than it is sent, where none did."""
    start, end = (max(worst_vswr(beam) for _, beam in by_beam(each)) for each in (before, after))
    if np.isfinite(start) and np.isinf(end):
        yield (
            "a port now returns more power than it is sent, so the active VSWR has gone from "
            f"{fixed(start)} to ∞; optimize.max_vswr limits that"
        )


def problem_rows(problem: Problem) -> list[list[str]]:
    frequencies, labels = problem.frequencies, labels_of(problem)
    band = hertz(frequencies.min())
    if len(frequencies) > 1:
        band += f" to {hertz(frequencies.max())} ({len(frequencies)} points)"
    groups = zip(labels.elements, problem.antenna, strict=True)
    elements = ", ".join(f"{len(array.positions)} × {name}" for name, array in groups)
    ports = len(problem.antenna_ports.elements)
    return [
        ["Frequency", band],
        ["Ground", labels.ground],
        ["Elements", f"{elements}; {ports} {'port' if ports == 1 else 'ports'}"],
    ]


def design_table(outcome: AnyOutcome, directions: list[list[str]] | None = None) -> Table:
    """`directions` are rows to take the place of the pattern's."""
    problem, solver, options = outcome.problem, outcome.solver, outcome.problem.options
    rows = [
        *problem_rows(problem),
        ["Drive", getattr(problem.drive, "kind", "plane wave")],
        *(directions or [["Pattern", span(outcome.pattern)]]),
        [
            "Solver",
            f"{solver.method}, {options['quadrature']}, {options['precision']} precision; "
            f"{solver.unknowns:,} unknowns",
        ],
    ]
    if problem.measured:
        rows[-1][1] = f"measured patterns and S, {options['precision']} precision"
    if problem.network is not None:
        inputs = len(problem.ports.elements)
        rows.insert(3, ["Network", f"{inputs} input{'s' * (inputs > 1)}, where ports are reported"])
    if isinstance(outcome, Outcome) and outcome.is_interpolated.any():
        solved = np.count_nonzero(~outcome.is_interpolated)
        rows.append(["Sweep", f"{solved} frequencies are solved, and the rest interpolated"])
    return Table("Design", ["", ""], rows)


def results_table(outcome: Outcome, results: list[dict[str, Any]]) -> Table:
    if outcome.is_lit:
        header = ["Frequency", "Arrival θ, φ (°)", "Backscatter (m²)", "(dBsm)"]
        rows = [
            [hertz(frequency), towards(wave["arrival"]), f"{rcs:.5g}", fixed(decibels(rcs))]
            for frequency, wave in by_beam(results)
            for rcs in [wave["backscatter_rcs_m2"]]
        ]
        echoes = [wave["backscatter_rcs_m2"] for _, wave in by_beam(results)]
        return Table("Results", header, rows, [int(np.argmax(echoes))])
    columns = {
        "Peak gain (dBi)": lambda beam: fixed(beam["peak_gain_dbi"]),
        "at θ, φ (°)": lambda beam: towards(beam["peak_direction"]),
        "Sidelobe (dB)": lambda beam: fixed(beam["sidelobe_db"]),
        "Width (°)": lambda beam: fixed(beam["beamwidth_deg"], 1),
        "F/B (dB)": lambda beam: fixed(beam["front_to_back_db"], 1),
        "Efficiency": lambda beam: f"{beam['efficiency']:.1%}".replace("nan%", "none"),
        "VSWR": lambda beam: fixed(worst_vswr(beam)),
        **circular_columns(results),
    }
    if len(outcome.problem.ports.elements) == 1 and len(outcome.problem.frequencies) > 1:
        columns["Impedance (Ω)"] = lambda beam: ohms(beam["active_impedance_ohm"][0])
    rows = [
        [hertz(frequency), *(cell(beam) for cell in columns.values())]
        for frequency, beam in by_beam(results)
    ]
    matches = [worst_vswr(beam) for _, beam in by_beam(results)]
    return Table("Results", ["Frequency", *columns], rows, _least_and_greatest(matches))


def _least_and_greatest(values: Sequence[float]) -> list[int]:
    """Their places among values of which some may be NaN."""
    known = np.ma.masked_where(np.isnan(values), values)
    return [int(known.argmin()), int(known.argmax())]


def circular_columns(results: list[dict[str, Any]]) -> dict[str, Callable[[Any], str]]:
    """Columns for the beams, if any is far from linearly polarised."""
    ratios = (beam["mainlobe_axial_ratio_db"] for _, beam in by_beam(results))
    if not any(ratio is not None and ratio < _CIRCULAR_DB for ratio in ratios):
        return {}
    return {
        "Axial ratio (dB)": lambda beam: fixed(beam["mainlobe_axial_ratio_db"]),
        "Sense": lambda beam: beam["mainlobe_polarization"],
    }


def ports_table(outcome: AnyOutcome, result: dict[str, Any]) -> Table:
    prefix = "received" if outcome.is_lit else "port"
    columns = {
        "Voltage (V)": map(_polar, result[f"{prefix}_voltage_v"]),
        "Current (A)": map(_polar, result[f"{prefix}_current_a"]),
    }
    if not outcome.is_lit:
        columns["Active impedance (Ω)"] = map(ohms, result["active_impedance_ohm"])
        columns["VSWR"] = map(fixed, result["active_vswr"])
    rows = [[str(n), *row] for n, row in enumerate(zip(*columns.values(), strict=True), 1)]
    extremes = [] if outcome.is_lit else _least_and_greatest(abs(result["active_reflection"]))
    return Table(f"Ports at {hertz(result['frequency_hz'])}", ["Port", *columns], rows, extremes)
