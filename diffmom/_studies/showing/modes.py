"""Everything that is said, drawn and written about a design's characteristic modes."""

import csv
import io
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from diffmom._analysis.modal import Listed, ModalOutcome
from diffmom._analysis.outcome import intensity
from diffmom._analysis.pattern import Degrees, pairings
from diffmom._fields.metrics import decibels
from diffmom._io.patterns import embedded_npz
from diffmom._io.vtk import currents_vtk
from diffmom._report import charts
from diffmom._report.page import Table
from diffmom._solver.modes import angle_of, significance_of
from diffmom._studies.findings import Findings
from diffmom._studies.showing.metal import MetalCells, dielectrics_of, metal_carrying
from diffmom._studies.showing.results import FORMAT, labels_of
from diffmom._studies.showing.summary import problem_rows
from diffmom._support.errors import warn
from diffmom._support.messages import fixed, hertz

_DRAWN = 6  # the first modes, and as many of those that take most of the power
_NAMED = 8  # curves, and columns of the sweep's table
_NOTABLE_SHARE = 0.1
_MOST_VALUES = 5_000_000  # of the patterns' file
_LOSSY, _EXCESS = 0.9, 1.01  # efficiencies


def describe_modes(outcome: ModalOutcome, count: int) -> Findings:
    problem, solver = outcome.problem, outcome.solver
    data = {
        "format": FORMAT,
        "unknowns": int(solver.unknowns),
        "solver": {**problem.options, "method": solver.method},
        "ground": labels_of(problem).ground_keys,
        "positions_m": problem.positions,
        "resonances": [{"mode": mode, "frequency_hz": at} for mode, at in outcome.resonances],
        "results": list(map(_at_frequency, problem.frequencies.tolist(), outcome.listed)),
    }
    precision = problem.options["precision"]
    rows = [
        *problem_rows(problem),
        ["Solver", f"{precision} precision; {solver.unknowns:,} unknowns"],
    ]
    tables = [Table("Design", ["", ""], rows), _modes_table(outcome)]
    if len(problem.frequencies) > 1:
        tables.append(_sweep_table(outcome))
    if outcome.resonances:
        rows = [[str(mode), hertz(float(f"{at:.5g}"))] for mode, at in outcome.resonances]
        tables.append(Table("Resonances", ["Mode", "Frequency"], rows))
    _warn_of_unresolved_power(outcome, count)
    _warn_of_excess_power(outcome)
    patterns = cache(partial(_patterns, outcome))
    return Findings(
        None,
        data,
        tables,
        notes=list(_notes(outcome, count)),
        charts=[lambda: _charts(outcome, *patterns())],
        files=[lambda notes, folder: _files(outcome, *patterns())],
    )


def _at_frequency(frequency: float, listed: Listed) -> dict[str, Any]:
    return {
        "frequency_hz": frequency,
        "mode_numbers": listed.numbers,
        "characteristic_values": listed.values,
        "modal_significance": significance_of(listed.values),
        "characteristic_angles_deg": angle_of(listed.values),
        "modal_efficiencies": listed.efficiencies,
        "modal_weights": listed.weights,
        "power_shares": listed.shares,
    }


def _notes(outcome: ModalOutcome, count: int) -> Iterator[str]:
    if (method := outcome.problem.options["method"]) not in ("auto", "dense"):
        yield f'modes come from the full matrix, so method "{method}" is not used'
    if (least := min(len(each.values) for each in outcome.listed)) < min(count, _DRAWN):
        yield f"the matrix resolves as few as {least} of the modes; the rest take too little power"
    if outcome.listed[outcome.centre].efficiencies[:_DRAWN].min() < _LOSSY:
        yield (
            "λ compares a mode's reactive power with all that it takes, losses included; one of "
            "low efficiency is significant by its loss"
        )


def _warn_of_unresolved_power(outcome: ModalOutcome, count: int) -> None:
    """If the list has room for more modes, then those in it should take all the power."""
    for frequency, listed in zip(outcome.problem.frequencies, outcome.listed, strict=True):
        if listed.shares is not None and len(listed.shares) < count and listed.shares.sum() < 0.98:
            return warn(
                f"at {hertz(frequency)} the modes that the matrix resolves take only "
                f"{listed.shares.sum():.0%} of the power; in single precision, use double"
            )
    return None


def _warn_of_excess_power(outcome: ModalOutcome) -> None:
    ground = outcome.problem.ground
    greatest = max(listed.efficiencies[:_DRAWN].max() for listed in outcome.listed)
    if greatest > _EXCESS and type(ground.under_currents()) is not type(ground):
        warn(
            f"a mode's far field holds {greatest - 1:.0%} more power than it takes, since it is "
            "reflected by another ground than the currents were solved over; for low horizontal "
            'metal, use a "real" ground'
        )


def _value(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.4g}" if abs(value) >= 1 else fixed(value, 4)


def _when(outcome: ModalOutcome) -> str:
    return hertz(outcome.problem.frequencies[outcome.centre])


def _modes_table(outcome: ModalOutcome) -> Table:
    listed = outcome.listed[outcome.centre]
    columns = {
        "Mode": map(str, listed.numbers),
        "Characteristic value": map(_value, listed.values),
        "Significance": (fixed(each, 4) for each in significance_of(listed.values)),
        "Angle (°)": map(fixed, angle_of(listed.values)),
        "Efficiency": (f"{each:.1%}" for each in listed.efficiencies),
    }
    if listed.shares is not None:
        columns["Share of power"] = (f"{each:.2%}" for each in listed.shares)
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    if listed.shares is not None and (rest := 1 - listed.shares.sum()) >= 1e-3:
        rows.append(["others", *[""] * (len(columns) - 2), f"{rest:.2%}"])
    return Table(f"Modes at {_when(outcome)}", list(columns), rows)


def _tracks(outcome: ModalOutcome, field: str) -> np.ndarray:
    """A field of `Listed` as [frequencies, modes], by number; NaN where a mode is not listed."""
    every = np.full((len(outcome.listed), max(e.numbers.max() for e in outcome.listed)), np.nan)
    for row, listed in zip(every, outcome.listed, strict=True):
        if getattr(listed, field) is not None:
            row[listed.numbers - 1] = getattr(listed, field)
    return every


def _foremost(outcome: ModalOutcome) -> np.ndarray:
    """The places in `_tracks` of the modes that are ever most significant, or take much power."""
    significance = significance_of(_tracks(outcome, "values")).max(axis=0)
    is_driven = (_tracks(outcome, "shares") > _NOTABLE_SHARE).any(axis=0)
    return np.sort(np.argsort(-significance.round(6) - is_driven, kind="stable")[:_NAMED])


def _sweep_table(outcome: ModalOutcome) -> Table:
    places = _foremost(outcome)
    pairs = zip(outcome.problem.frequencies, _tracks(outcome, "values")[:, places], strict=True)
    rows = [[hertz(frequency), *map(_value, values)] for frequency, values in pairs]
    return Table("Characteristic values", ["Frequency", *(f"Mode {n + 1}" for n in places)], rows)


def _patterns(outcome: ModalOutcome) -> tuple[Degrees, Degrees, np.ndarray]:
    """θ, φ and the fields [directions, 2, modes], with a few samples across every lobe."""
    problem, count = outcome.problem, len(outcome.listed[outcome.centre].values)
    most = np.sqrt(_MOST_VALUES / (16 * count))
    rings = 30 * int(np.clip(np.ceil(9 / problem.lobe), 1, max(most // 30, 1)))  # in 90°
    highest = 90 if problem.ground.has_ground else 180
    theta = np.linspace(0, highest, rings * highest // 90 + 1)
    phi = np.linspace(0, 360, 4 * rings + 1)
    return theta, phi, outcome.far_field(*pairings(theta, phi))


def _metals(outcome: ModalOutcome) -> list[MetalCells]:
    """With the current of each mode at the centre frequency; none if there is no metal."""
    cells = outcome.currents.cell_currents()
    metal = metal_carrying(outcome.problem, outcome.solver, [np.asarray(each) for each in cells])
    count = len(outcome.listed[outcome.centre].values) if len(metal.currents) else 0
    return [metal._replace(currents=metal.currents[..., n].real) for n in range(count)]


def _charts(
    outcome: ModalOutcome, theta: Degrees, phi: Degrees, fields: np.ndarray
) -> Iterator[charts.Chart]:
    problem, listed = outcome.problem, outcome.listed[outcome.centre]
    values, shares = _tracks(outcome, "values"), _tracks(outcome, "shares")
    yield charts.ModesChart(
        frequencies=problem.frequencies,
        significance=np.where(np.isnan(values), np.nan, significance_of(values)),
        angles=angle_of(values),
        shares=shares if np.isfinite(shares).any() else None,
        named=_foremost(outcome),
        resonances=[at for _, at in outcome.resonances],
    )
    metals, levels = _metals(outcome), 4 * np.pi * intensity(fields)
    driven = np.flatnonzero(shares[outcome.centre] > _NOTABLE_SHARE)[:_DRAWN]
    for place in sorted({*range(min(_DRAWN, len(listed.values))), *driven}):
        name, title = f"mode{place + 1}", f"Mode {place + 1}"
        caption = f"At {_when(outcome)}, λ = {_value(listed.values[place])}."
        if metals:
            triangles, segments, currents = metals[place]
            sizes = np.linalg.norm(currents, axis=1)
            yield charts.GeometryChart(
                name=f"{name}-current",
                title=f"{title}: current for 1 W",
                caption=caption,
                triangles=triangles,
                segments=segments,
                triangle_currents=sizes[: len(triangles)],
                segment_currents=sizes[len(triangles) :],
                arrows=currents,
                feeds=problem.antenna_ports.feeds,
                dielectrics=dielectrics_of(problem),
                ground=problem.ground.has_ground,
            )
        if (radiated := listed.efficiencies[place]) > 0:
            peak = decibels(4 * np.pi * outcome.peak(place).intensity / radiated)
            yield charts.SphereChart(
                name=f"{name}-pattern",
                title=f"{title}: pattern",
                caption=f"{caption} The peak is {fixed(peak)} dBi.",
                theta=theta,
                phi=phi,
                levels=decibels(levels[:, place] / radiated).reshape(len(theta), len(phi)),
                label="Directivity (dBi)",
            )


def _files(
    outcome: ModalOutcome, theta: Degrees, phi: Degrees, fields: np.ndarray
) -> Iterator[tuple[str, str | bytes]]:
    yield "modes.csv", _csv(outcome)
    centre = outcome.problem.frequencies[[outcome.centre]]
    yield "mode-patterns.npz", embedded_npz(centre, *pairings(theta, phi), fields[None])
    for number, metal in enumerate(_metals(outcome), 1):
        yield f"mode{number}.vtk", currents_vtk(*metal)


def _csv(outcome: ModalOutcome) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = "characteristic_value", "modal_significance", "characteristic_angle_deg"
    writer.writerow(["frequency_hz", "mode", *names, "efficiency", "power_share"])
    for frequency, listed in zip(outcome.problem.frequencies, outcome.listed, strict=True):
        columns = [listed.values, significance_of(listed.values), angle_of(listed.values)]
        columns += [listed.efficiencies, *([] if listed.shares is None else [listed.shares])]
        for number, *row in zip(listed.numbers, *columns, strict=True):
            cells = [f"{each:.9g}" for each in row] + [""] * (listed.shares is None)
            writer.writerow([f"{frequency:.12g}", number, *cells])
    return text.getvalue()
