"""The summary of a cell, as tables and notes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from diffmom._analysis.cell.blindness import Cut
from diffmom._analysis.cell.outcome import CellOutcome, worded_case
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._report.page import Table
from diffmom._studies.showing import summary
from diffmom._studies.showing.results import by_beam
from diffmom._studies.showing.system import system_tables
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.messages import fixed, hertz, ohms

_Results = list[dict[str, Any]]
_NULL_DBI = -40  # a deeper level tells only how near to a null the samples fell
_MOST_SCAN_ROWS = 24  # beyond this, the worst of the frequencies stands for them all


def cell_tables(outcome: CellOutcome, results: _Results) -> Iterator[Table]:
    yield _design_table(outcome)
    yield _waves_table(results) if outcome.is_lit else _beams_table(outcome, results)
    if outcome.cuts:
        yield _scan_table(outcome)
    if len(outcome.problem.ports.feeds) > (0 if outcome.is_lit else 1):
        yield summary.ports_table(outcome, results[outcome.centre])
    yield from system_tables(outcome, results, by_beam(results))


def _design_table(outcome: CellOutcome) -> Table:
    cell, problem = outcome.cell, outcome.problem
    steps = np.diag(cell.vectors)
    x, y = steps * problem.centre_frequency / SPEED_OF_LIGHT
    unit, size = ("mm", 1e-3) if steps.max() < 1 else ("m", 1.0)
    sides = f"{steps[0] / size:.5g} × {steps[1] / size:.5g} {unit}"
    lattice = f"infinite, {cell.lattice}; {sides}, or {x:.3f} × {y:.3f} λ"
    rows = [["Lattice", lattice]]
    if outcome.scan is not None:
        rows.append(["Scan", summary.span(outcome.scan.grid)])
    if outcome.embedded is not outcome.scan:
        rows.append(["Pattern", summary.span(outcome.pattern)])
    return summary.design_table(outcome, rows)


def _table(results: _Results, columns: dict[str, Callable[[Any], str]]) -> Table:
    rows = [
        [hertz(frequency), *(cell(beam) for cell in columns.values())]
        for frequency, beam in by_beam(results)
    ]
    return Table("Results, for each cell", ["Frequency", *columns], rows)


def _beams_table(outcome: CellOutcome, results: _Results) -> Table:
    columns: dict[str, Callable[[Any], str]] = {
        "Scan θ, φ (°)": lambda beam: summary.towards(beam["mainlobe"]),
        "Scan impedance (Ω)": lambda beam: ohms(beam["active_impedance_ohm"][0]),
        "VSWR": lambda beam: fixed(summary.worst_vswr(beam)),
        "Realised gain (dBi)": lambda beam: fixed(beam["mainlobe_realized_gain_dbi"]),
        "Efficiency": lambda beam: _percent(beam["efficiency"]),
        **summary.circular_columns(results),
    }
    if len(outcome.problem.ports.feeds) > 1:
        del columns["Scan impedance (Ω)"]
    if outcome.beams.is_grating_lobe.any():
        columns["Grating lobes"] = lambda beam: str(len(beam["grating_lobes"]))
    return _table(results, columns)


def _waves_table(results: _Results) -> Table:
    def size(key: str) -> Callable[[Any], str]:
        return lambda wave: fixed(wave["power_shares"][key] ** 0.5, 4)

    def phase(wave: dict[str, Any]) -> str:
        return fixed(np.angle(max(wave["reflection"].values(), key=abs), deg=True), 1)

    columns: dict[str, Callable[[Any], str]] = {
        "Arrival θ, φ (°)": lambda wave: summary.towards(wave["arrival"]),
        "|Reflection|": size("reflected"),
        "Phase (°)": phase,
        "|Transmission|": size("transmitted"),
        "Absorbed": lambda wave: _percent(wave["power_shares"]["absorbed"]),
    }
    if any(wave["grating_lobes"] for _, wave in by_beam(results)):
        columns["In grating lobes"] = lambda wave: _percent(wave["power_shares"]["grating_lobes"])
    return _table(results, columns)


def _percent(share: float) -> str:
    return fixed(100 * share, 1) + "%" * bool(np.isfinite(share))


def _scan_table(outcome: CellOutcome) -> Table:
    """A row for each plane and frequency, or for each plane."""
    by_plane = len(outcome.cuts) > _MOST_SCAN_ROWS
    groups: dict[tuple[float, float], list[Cut]] = {}
    for cut in outcome.cuts:
        groups.setdefault((cut.phi, 0 if by_plane else cut.frequency), []).append(cut)
    header = ["Frequency", "φ (°)", "Worst VSWR", "at θ (°)", "Least realised gain (dBi)"]
    header += ["Grating lobe from (°)", "Blind at (°)"]
    header += ["Surface wave at (°)"] * any(len(cut.surface_waves) for cut in outcome.cuts)
    rows = [_scan_row(groups[key])[: len(header)] for key in sorted(groups)]
    return Table("Over the scan", header, rows)


def _scan_row(cuts: list[Cut]) -> list[str]:
    low, high = (hertz(pick(cut.frequency for cut in cuts)) for pick in (min, max))
    reflection = np.concatenate([cut.values.worst_reflection for cut in cuts])
    theta = np.concatenate([cut.theta for cut in cuts])
    gain = decibels(min(cut.values.realized_gain.min() for cut in cuts))
    onsets = [cut.grating_lobe for cut in cuts if cut.grating_lobe is not None]
    return [
        low if low == high else f"{low} to {high}",
        f"{cuts[0].phi:g}",
        _vswr(reflection.max()),
        fixed(theta[reflection.argmax()], 1),
        fixed(gain) if gain > _NULL_DBI else f"< {_NULL_DBI}",
        fixed(min(onsets, default=None), 1),
        _angles([cut.blind for cut in cuts]),
        _angles([cut.surface_waves for cut in cuts]),
    ]


def _angles(by_frequency: list[np.ndarray]) -> str:
    angles = np.concatenate(by_frequency)
    if len(by_frequency) > 1 and len(angles) > 1:
        return f"{fixed(angles.min(), 1)} to {fixed(angles.max(), 1)}"
    return ", ".join(fixed(angle, 1) for angle in angles) or "none"


def _vswr(reflection: float) -> str:
    return fixed(vswr) if (vswr := float(vswr_of(np.asarray(reflection)))) < 1000 else "> 1000"


def cell_notes(outcome: CellOutcome) -> Iterator[str]:
    """Of the blind angle that is nearest to the centre, grating lobes, and a scan left out."""
    blind = [
        (
            abs(cut.frequency - outcome.problem.centre_frequency),
            abs(theta),
            (cut.frequency, theta, cut.phi),
        )
        for cut in outcome.cuts
        for theta in cut.blind
    ]
    if blind:
        more = f", and at {len(blind) - 1} more of the angles and frequencies" * (len(blind) > 1)
        yield f"the array is blind at {worded_case(min(blind)[-1])}{more}"
    for frequency, beam in np.argwhere(outcome.beams.is_grating_lobe.any(axis=-1))[:1]:
        case = outcome.problem.frequencies[frequency], *outcome.pattern.mainlobes[beam]
        yield f"at {worded_case(case)} there is a grating lobe; a closer spacing avoids it"
    if outcome.is_lit:
        return
    if outcome.scan is None:
        yield "a scan of this cell is slow, so it is left out; [scan] asks for one"
    elif len(outcome.scan.frequencies) < len(set(outcome.problem.frequencies)):
        yield "the scan is made at the centre frequency alone; [scan] asks for it at all of them"
