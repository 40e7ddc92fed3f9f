"""The summary of a solve, as tables of text."""

import numpy as np

from diffmom._design.patterns import Pattern
from diffmom._fields.metrics import decibels
from diffmom._report.page import Table
from diffmom._studies.solving.outcome import Outcome
from diffmom._studies.wording import fixed, hertz, ohms


def _polar(value: complex) -> str:
    return f"{abs(value):.4g} at {fixed(np.angle(value, deg=True), 1)}°"


def _towards(direction: dict[str, float]) -> str:
    return f"{fixed(direction['theta'], 1)}, {fixed(direction['phi'], 1)}"


def _span(pattern: Pattern) -> str:
    def words(name: str, angles: np.ndarray) -> str:
        return f"{name} = {angles[0]:g}°" + (f" to {angles[-1]:g}°" if len(angles) > 1 else "")

    width = f", main lobe ±{pattern.halfwidth:g}°" if pattern.halfwidth else ""
    return f"{words('θ', pattern.theta)}, {words('φ', pattern.phi)}{width}"


def design_table(outcome: Outcome) -> Table:
    problem, solver = outcome.problem, outcome.solver
    frequencies, settings = problem.frequencies, problem.tables.solver
    band = hertz(frequencies.min())
    if len(frequencies) > 1:
        band += f" to {hertz(frequencies.max())} ({len(frequencies)} points)"
    groups = zip(problem.tables.groups().values(), problem.antenna, strict=True)
    elements = ", ".join(
        f"{len(array.positions)} × {group.element.type}" for group, array in groups
    )
    ports = len(problem.port_elements)
    rows = [
        ["Frequency", band],
        ["Ground", problem.tables.ground.worded()],
        ["Elements", f"{elements}; {ports} {'port' if ports == 1 else 'ports'}"],
        ["Drive", getattr(problem.drive, "kind", "plane wave")],
        ["Pattern", _span(outcome.pattern)],
        [
            "Solver",
            f"{solver.method}, {settings.quadrature}, {settings.precision} precision; "
            f"{solver.unknowns:,} unknowns",
        ],
    ]
    return Table("Design", ["", ""], rows)


def results_table(outcome: Outcome) -> Table:
    if outcome.is_lit:
        header = ["Frequency", "Arrival θ, φ (°)", "Backscatter (m²)", "(dBsm)"]
        rows = [
            [hertz(frequency), _towards(wave["arrival"]), f"{rcs:.5g}", fixed(decibels(rcs))]
            for frequency, wave in outcome.by_beam()
            for rcs in [wave["backscatter_rcs_m2"]]
        ]
        return Table("Results", header, rows)
    columns = {
        "Peak gain (dBi)": lambda beam: fixed(beam["peak_gain_dbi"]),
        "at θ, φ (°)": lambda beam: _towards(beam["peak_direction"]),
        "Sidelobe (dB)": lambda beam: fixed(beam["sidelobe_db"]),
        "Width (°)": lambda beam: fixed(beam["beamwidth_deg"], 1),
        "Efficiency": lambda beam: f"{beam['efficiency']:.1%}",
        "VSWR": lambda beam: fixed(beam["active_vswr"].max()),
    }
    if len(outcome.problem.port_elements) == 1 and len(outcome.problem.frequencies) > 1:
        columns["Impedance (Ω)"] = lambda beam: ohms(beam["active_impedance_ohm"][0])
    rows = [
        [hertz(frequency), *(cell(beam) for cell in columns.values())]
        for frequency, beam in outcome.by_beam()
    ]
    return Table("Results", ["Frequency", *columns], rows)


def ports_table(outcome: Outcome) -> Table:
    result = outcome.result["results"][outcome.centre]
    prefix = "received" if outcome.is_lit else "port"
    columns = {
        "Voltage (V)": map(_polar, result[f"{prefix}_voltage_v"]),
        "Current (A)": map(_polar, result[f"{prefix}_current_a"]),
    }
    if not outcome.is_lit:
        columns["Active impedance (Ω)"] = map(ohms, result["active_impedance_ohm"])
        columns["VSWR"] = map(fixed, result["active_vswr"])
    rows = [[str(n), *row] for n, row in enumerate(zip(*columns.values(), strict=True), 1)]
    return Table(f"Ports at {hertz(result['frequency_hz'])}", ["Port", *columns], rows)
