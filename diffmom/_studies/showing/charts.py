"""The figures that suit a solved design. They show its first beam."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._analysis.cuts import Arrangement
from diffmom._analysis.excitation import Sources
from diffmom._analysis.lobes import find_sidelobes
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import pairings
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels, unit_vectors
from diffmom._report import charts
from diffmom._studies.showing.metal import dielectrics_of, metal_of
from diffmom._studies.showing.results import series
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.messages import hertz

IDEAL = "ideal (array factor)"
_MOST_CELLS = 200_000


def _label(outcome: Outcome) -> str:
    return "Radar cross-section (dBsm)" if outcome.is_lit else "Gain (dBi)"


def _when(outcome: AnyOutcome) -> str:
    return f"At {hertz(outcome.problem.frequencies[outcome.centre])}."


def _array_factor(outcome: Outcome, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The power pattern of isotropic radiators that do not couple."""
    problem, drive = outcome.problem, outcome.problem.drive
    assert isinstance(drive, Sources)
    first = np.unique(problem.ports.radiators, return_index=True)[1]
    points = WAVENUMBER_PER_HZ * problem.frequencies[outcome.centre] * problem.ports.centres[first]
    parts = np.array_split(unit_vectors(theta, phi), 1 + len(theta) * len(first) // 1_000_000)
    sums = [np.exp(1j * part @ points.T) @ drive.weights[first, 0] for part in parts]
    return np.abs(np.concatenate(sums)) ** 2


def sidelobe_of(outcome: Outcome, beam: int) -> float | None:
    """At the centre frequency."""
    level = np.nan if outcome.shapes is None else outcome.shapes.sidelobe[outcome.centre, beam]
    return float(level) if np.isfinite(level) else None


def pattern_chart(outcomes: Mapping[str, Outcome], ideal: bool = False) -> charts.Chart:
    """The pattern of each outcome, by its name in the legend; on a grid, of the last.

    Several curves are each relative to their own peak. `ideal` adds the first one's array factor.
    """
    first, *_ = outcomes.values()
    *_, last = outcomes.values()
    pattern = last.pattern
    levels = {
        name: each.level(each.field[each.centre], each.centre)[:, 0]
        for name, each in outcomes.items()
    }
    if not pattern.is_cut:
        grid = decibels(list(levels.values())[-1]).reshape(pattern.shape)
        upper = np.abs(pattern.theta).max() <= 90
        kind = charts.UvChart if upper else charts.SphereChart
        shown: Any = {"name": "pattern", "label": _label(last), "caption": _when(last)}
        return kind(theta=pattern.theta, phi=pattern.phi, levels=grid, **shown)
    sidelobes = {name: sidelobe_of(each, 0) for name, each in outcomes.items()}
    ideal = ideal and first.problem.network is None
    if ideal and not first.is_lit and len(set(first.problem.ports.elements)) > 1:
        levels = {IDEAL: _array_factor(first, *pattern.directions), **levels}
        found = find_sidelobes(
            lambda *angles: decibels(_array_factor(first, *angles)), pattern, 0, first.problem.lobe
        )
        sidelobes[IDEAL] = found.peaks.highest if len(found.peaks.level) else None
    is_relative = len(levels) > 1
    held = f"φ = {pattern.phi[0]:g}°" if pattern.angle_name == "θ" else f"θ = {pattern.theta[0]:g}°"
    return charts.CutChart(
        title=f"Pattern at {held}",
        caption=_when(last),
        angles=pattern.angles,
        angle_label=f"{pattern.angle_name} (°)",
        curves={n: decibels(v) - is_relative * decibels(v.max()) for n, v in levels.items()},
        label="Level (dB)" if is_relative else _label(last),
        sidelobes=sidelobes if is_relative else {},
    )


def charts_of(outcome: Outcome, results: list[dict[str, Any]]) -> Iterator[charts.Chart]:
    problem, pattern = outcome.problem, outcome.pattern
    if len(pattern.angles) > 1:
        is_array = len(set(problem.ports.elements)) > 1
        yield pattern_chart({"coupled" if is_array else "pattern": outcome}, ideal=True)
    if pattern.is_cut and problem.knows_all_directions:
        yield _overview(outcome)
    if 0 < sum(map(len, outcome.cell_currents)) <= _MOST_CELLS:
        yield geometry_chart(outcome)
    if len(problem.frequencies) > 1:
        yield _sweep(outcome, results)
    if isinstance(problem.drive, Sources) and len(problem.ports.elements) > 1:
        yield from _port_charts(outcome, problem.drive)


def _is_planar(outcome: Outcome) -> bool:
    points = outcome.problem.antenna_ports.centres[:, :2]
    return len(points) > 4 and np.linalg.matrix_rank(points - points[0], rtol=1e-3) == 2


def _overview(outcome: Outcome) -> charts.Chart:
    """All directions: from above for a planar array that looks upward, or else as a surface."""
    from_above = (
        _is_planar(outcome) and not outcome.is_lit and abs(outcome.pattern.mainlobes[0, 0]) < 75
    )
    highest = 90 if from_above or outcome.problem.ground.has_ground else 180
    # Two samples across a lobe, as far as the figure can show them.
    rings = int(np.clip(3.6 * Arrangement(outcome.problem).extent, 60, 180)) if from_above else 30
    theta = np.linspace(0, highest, rings * highest // 90 + 1)
    phi = np.linspace(0, 360, 4 * rings + 1)
    level = outcome.level(outcome.radiate(*pairings(theta, phi)), outcome.centre)[:, 0]
    kind = charts.UvChart if from_above else charts.SphereChart
    levels = decibels(level).reshape(len(theta), len(phi))
    return kind(theta=theta, phi=phi, levels=levels, label=_label(outcome), caption=_when(outcome))


def geometry_chart(outcome: AnyOutcome) -> charts.Chart:
    triangles, segments, currents = metal_of(outcome)
    sizes = np.linalg.norm(currents, axis=1)
    return charts.GeometryChart(
        triangles=triangles,
        segments=segments,
        triangle_currents=sizes[: len(triangles)],
        segment_currents=sizes[len(triangles) :],
        feeds=outcome.problem.antenna_ports.feeds,
        dielectrics=dielectrics_of(outcome.problem),
        ground=outcome.problem.ground.has_ground,
        cell=None if outcome.problem.cell is None else np.diag(outcome.problem.cell.vectors),
        caption=_when(outcome),
    )


def _sweep(outcome: Outcome, results: list[dict[str, Any]]) -> charts.Chart:
    order = np.argsort(outcome.problem.frequencies)

    def sweep(key: str) -> np.ndarray:
        return series(results, key)[order]

    if outcome.is_lit:
        panels = {"Backscatter (dBsm)": {"backscatter": decibels(sweep("backscatter_rcs_m2"))}}
    else:
        impedance = sweep("active_impedance_ohm")[:, :64]
        panels = {
            "Active impedance (Ω)": {"reactance": impedance.imag, "resistance": impedance.real},
            "Active reflection (dB)": {
                "worst port": 2 * decibels(np.nanmax(np.abs(sweep("active_reflection")), axis=1))
            },
            "Peak gain (dBi)": {
                "realised": sweep("peak_realized_gain_dbi"),
                "gain": sweep("peak_gain_dbi"),
            },
        }
        if np.isfinite(sweep("sidelobe_db")).any():
            panels["Sidelobe level (dB)"] = {"sidelobe level": sweep("sidelobe_db")}
    return charts.SweepChart(frequencies=outcome.problem.frequencies[order], panels=panels)


def _port_charts(outcome: Outcome, drive: Sources) -> Iterator[charts.Chart]:
    problem, weights = outcome.problem, drive.weights[:, 0]
    if _is_planar(outcome) and len(weights) == len(problem.positions):
        yield charts.LayoutChart(positions=problem.positions, weights=weights)
    elif np.ptp(weights):
        yield charts.WeightsChart(weights={drive.kind: weights})
    if outcome.scattering is not None:
        yield charts.CouplingChart(
            scattering=outcome.scattering[outcome.centre], caption=_when(outcome)
        )
    scan = outcome.scan
    if (
        scan is not None
        and outcome.scan_reflection is not None
        and scan.is_cut
        and len(scan.angles) > 1
    ):
        plane = f"φ = {scan.phi[0]:g}°" if len(scan.phi) == 1 else f"θ = {scan.theta[0]:g}°"
        yield charts.VswrChart(
            angles=scan.angles,
            frequencies=problem.frequencies,
            vswr=vswr_of(outcome.scan_reflection),
            limit=problem.outputs.vswr_limit,
            angle_label=f"Steering angle {scan.angle_name} (°), at {plane}",
        )
