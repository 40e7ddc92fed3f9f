"""The figures of a cell: over its scan, over frequency, and of its metal."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from diffmom._analysis.cell.blindness import Cut
from diffmom._analysis.cell.outcome import CellOutcome, Map
from diffmom._analysis.cell.solves import CellValues
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._report import charts
from diffmom._studies.showing.charts import geometry_chart
from diffmom._studies.showing.results import by_beam
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.messages import hertz

_MOST_PLANES = 4  # that are drawn as curves; more are drawn from above
_SHOWN_PLANES = np.array([0, 45, 90])  # of those, the nearest to these φ are curves too
_MOST_WAVES = 6
_GAIN, _REFLECTION = "Realised gain (dBi)", "Active reflection |Γ|"
_GAIN_SPAN = 35  # dB


class _Plane(NamedTuple):
    """Values along one angle, at one frequency."""

    angles: np.ndarray
    values: CellValues
    blind: np.ndarray


def cell_charts(outcome: CellOutcome, results: list[dict[str, Any]]) -> Iterator[charts.Chart]:
    if outcome.is_lit:
        yield from _wave_charts(outcome, results)
    if outcome.scan is not None and len(outcome.scan.grid.angles) > 1:
        yield from _scan_charts(outcome, outcome.scan)
    if outcome.embedded is not None and len(outcome.embedded.grid.angles) > 1:
        yield from _pattern_charts(outcome, outcome.embedded)
    yield dataclasses.replace(geometry_chart(outcome), title="One cell, and its currents")
    if len(outcome.problem.frequencies) > 1 and not outcome.is_lit:
        yield _sweep(outcome)


def _centre(outcome: CellOutcome) -> float:
    return float(outcome.problem.frequencies[outcome.centre])


def _is_conical(found: Map) -> bool:
    return len(found.grid.theta) == 1


def _planes(outcome: CellOutcome, found: Map, frequency: float) -> dict[str, _Plane]:
    """By their names in a legend. The cuts of a scan have more angles where it changes fast."""
    grid, values, none = found.grid, found.at(frequency), np.zeros(0)
    assert values is not None
    if _is_conical(found):
        return {f"θ = {grid.theta[0]:g}°": _Plane(grid.phi, values, none)}
    cuts = {cut.phi: cut for cut in outcome.cuts if cut.frequency == frequency}
    planes = {}
    nearest = np.abs((grid.phi - _SHOWN_PLANES[:, None] + 180) % 360 - 180).argmin(axis=1)
    for number in np.unique(nearest) if len(grid.phi) > _MOST_PLANES else range(len(grid.phi)):
        plane = _Plane(grid.theta, values.at(slice(number, None, len(grid.phi))), none)
        if cut := cuts.get(phi := grid.phi[number]):
            plane = _Plane(cut.theta, cut.values, cut.blind) if found is outcome.scan else plane
        planes[f"φ = {phi:g}°"] = plane
    return planes


def _over_angle(
    found: Map,
    planes: Mapping[str, _Plane],
    panels: Mapping[str, Callable[[CellValues], np.ndarray]],
    **options: Any,
) -> charts.ScanChart:
    curves = {
        name: charts.ScanCurve(
            plane.angles,
            {label: of(plane.values) for label, of in panels.items()},
            plane.values.is_grating_lobe.any(axis=-1),
            plane.blind,
        )
        for name, plane in planes.items()
    }
    label = f"Scan angle {'φ' if _is_conical(found) else 'θ'} (°)"
    return charts.ScanChart(curves=curves, angle_label=label, **options)


def _scan_charts(outcome: CellOutcome, scan: Map) -> Iterator[charts.Chart]:
    frequency = _centre(outcome)
    port = int(np.argmax(np.isfinite(outcome.beams.reflection[outcome.centre, 0])))
    panels: dict[str, Callable[[CellValues], np.ndarray]] = {
        "Resistance (Ω)": lambda values: values.impedance[:, port].real,
        "Reactance (Ω)": lambda values: values.impedance[:, port].imag,
        _REFLECTION: lambda values: values.worst_reflection,
    }
    ports = f" The impedance is of port {port + 1}, and |Γ| of the worst port."
    limit = outcome.problem.outputs.vswr_limit
    yield _over_angle(
        scan,
        _planes(outcome, scan, frequency),
        panels,
        title="Scan impedance and active reflection",
        caption=f"At {hertz(frequency)}." + ports * (len(outcome.problem.ports.feeds) > 1),
        ranges={_REFLECTION: (0, 1.03)},
        limits={_REFLECTION: (limit - 1) / (limit + 1)} if limit else {},
    )
    if len(scan.frequencies) > 1:
        yield _map(outcome, scan)
    if _is_seen_from_above(scan):
        shown = {"name": "scan-uv", "title": "Active reflection over the scan", "span": 25.0}
        yield _from_above(outcome, scan, lambda v: v.worst_reflection**2, "|Γ| (dB)", **shown)


def _map(outcome: CellOutcome, scan: Map) -> charts.Chart:
    by_frequency = [_planes(outcome, scan, each) for each in scan.frequencies.tolist()]
    drawn = [
        _over_angle(scan, planes, {_REFLECTION: lambda values: values.worst_reflection})
        for planes in by_frequency
    ]
    return charts.ScanMapChart(
        frequencies=scan.frequencies,
        planes={name: [each.curves[name] for each in drawn] for name in drawn[0].curves},
        angle_label=drawn[0].angle_label,
        caption=f"For sources of {outcome.problem.sources.source_impedance:g} Ω.",
    )


def _is_seen_from_above(found: Map) -> bool:
    return len(found.grid.phi) > _MOST_PLANES and not _is_conical(found)


def _from_above(
    outcome: CellOutcome, found: Map, power: Callable[[CellValues], Any], label: str, **shown: Any
) -> charts.Chart:
    grid, frequency = found.grid, _centre(outcome)
    cuts = [cut for cut in outcome.cuts if cut.frequency == frequency]
    onsets = [(cut.grating_lobe, cut.phi) for cut in cuts if cut.grating_lobe is not None]
    return charts.UvChart(
        theta=grid.theta,
        phi=grid.phi,
        levels=decibels(power(found.at(frequency))).reshape(grid.shape),  # type: ignore[arg-type]
        label=label,
        caption=f"At {hertz(frequency)}.",
        grating_lobes=np.reshape(onsets, (-1, 2)),
        blind=np.reshape([(theta, cut.phi) for cut in cuts for theta in cut.blind], (-1, 2)),
        **shown,
    )


def _pattern_charts(outcome: CellOutcome, embedded: Map) -> Iterator[charts.Chart]:
    frequency, title = _centre(outcome), "Embedded element pattern"
    planes = _planes(outcome, embedded, frequency)
    angles = np.unique(np.concatenate([plane.angles for plane in planes.values()]))
    theta = np.full(len(angles), embedded.grid.theta[0]) if _is_conical(embedded) else angles
    broadside = 4 * np.pi * outcome.cell.area * (frequency / SPEED_OF_LIGHT) ** 2
    ideal = decibels(broadside * np.cos(np.deg2rad(theta)))
    least = min(decibels(plane.values.realized_gain.min()) for plane in planes.values())
    highest = max(decibels(plane.values.realized_gain.max()) for plane in planes.values())
    floor = max(min(least, ideal.min()) - 1, highest - _GAIN_SPAN)
    yield _over_angle(
        embedded,
        planes,
        {_GAIN: lambda values: decibels(values.realized_gain)},
        name="pattern",
        title=title,
        caption=f"At {hertz(frequency)}. The ideal is 4π A cos θ / λ², for a cell of area A.",
        reference=("ideal", charts.ScanCurve(angles, {_GAIN: ideal})),
        ranges={_GAIN: (floor, max(ideal.max(), highest) + 1)},
    )
    if _is_seen_from_above(embedded):
        yield _from_above(outcome, embedded, lambda v: v.realized_gain, _GAIN, title=title)


def _sweep(outcome: CellOutcome) -> charts.Chart:
    values, (theta, phi) = outcome.beams.at((slice(None), 0)), outcome.pattern.mainlobes[0]
    panels = {
        "Scan impedance (Ω)": {
            "reactance": values.impedance.imag,
            "resistance": values.impedance.real,
        },
        "Active reflection (dB)": {"worst port": 2 * decibels(values.worst_reflection)},
        _GAIN: {"realised": decibels(values.realized_gain)},
    }
    caption = f"Scanned to θ = {theta:g}° and φ = {phi:g}°."
    return charts.SweepChart(
        frequencies=outcome.problem.frequencies, panels=panels, caption=caption
    )


def _wave_charts(outcome: CellOutcome, results: list[dict[str, Any]]) -> Iterator[charts.Chart]:
    waves, (theta, phi) = [wave for _, wave in by_beam(results)], outcome.pattern.mainlobes.T

    def each(figure: Callable[[dict[str, Any]], float]) -> np.ndarray:
        return np.reshape([figure(wave) for wave in waves], (len(results), -1))

    def level(key: str) -> np.ndarray:
        return np.maximum(decibels(each(lambda wave: wave["power_shares"][key])), -80)

    # The phase of the polarisation that is reflected most.
    part = ("theta", "phi")[np.abs(outcome.beams.field).sum(axis=(0, 1)).argmax()]
    panels = {
        "Reflection (dB)": level("reflected"),
        "Phase of the reflection (°)": each(lambda w: np.angle(w["reflection"][part], deg=True)),
    }
    if not outcome.problem.ground.has_ground:
        panels["Transmission (dB)"] = level("transmitted")
    title = "Reflection and transmission"
    if len(results) > 1:
        chosen = np.unique(np.linspace(0, len(theta) - 1, _MOST_WAVES).round().astype(int))
        yield charts.SweepChart(
            title=title,
            frequencies=outcome.problem.frequencies,
            panels={
                label: {f"{theta[n]:g}°, {phi[n]:g}°": values[:, n] for n in chosen}
                for label, values in panels.items()
            },
            caption="For waves that arrive from θ, φ." * (len(chosen) > 1),
        )
    if len(theta) > 1:
        name, angles, held = ("θ", theta, phi) if np.ptp(theta) else ("φ", phi, theta)
        has_lobes = outcome.beams.is_grating_lobe[outcome.centre].any(axis=-1)
        curves = {
            f"{'φ' if name == 'θ' else 'θ'} = {plane:g}°": charts.ScanCurve(
                angles[own],
                {label: values[outcome.centre, own] for label, values in panels.items()},
                has_lobes[own],
            )
            for plane in np.unique(held)[:_MOST_WAVES]
            for own in [held == plane]
        }
        shown = {"title": f"{title} against angle", "caption": f"At {hertz(_centre(outcome))}."}
        yield charts.ScanChart(curves=curves, angle_label=f"Arrival {name} (°)", **shown)  # type: ignore[arg-type]


def before_and_after(stages: Mapping[str, list[Cut]], limit: float | None) -> charts.Chart:
    """From the cuts of a start and of a result, at the same frequencies and in the same planes."""
    label, curves = "Active VSWR", {}
    for number, (stage, cuts) in enumerate(stages.items()):
        for colour, phi in enumerate(sorted({cut.phi for cut in cuts})[:_MOST_PLANES]):
            own = [cut for cut in cuts if cut.phi == phi]
            theta = np.unique(np.concatenate([cut.theta for cut in own]))
            worst = np.max([np.interp(theta, c.theta, c.values.worst_reflection) for c in own], 0)
            curves[f"φ = {phi:g}°, {stage}"] = charts.ScanCurve(
                theta, {label: np.minimum(vswr_of(worst), 1e3)}, colour=colour, is_dashed=not number
            )
    tops = [curve.panels[label].max() for curve in curves.values()]
    top = 1.1 * max(min(max(tops), 10), *tops[len(tops) // 2 :], limit or 1)
    return charts.ScanChart(
        name="vswr",
        title="Active VSWR before and after",
        caption="The worst over the frequencies and ports.",
        curves=curves,
        ranges={label: (1, top)},
        limits={label: limit} if limit else {},
    )
