"""The fields of a cell's result.json."""

from typing import Any

import numpy as np

from diffmom._analysis.cell.blindness import Cut
from diffmom._analysis.cell.outcome import CellOutcome, Map
from diffmom._analysis.cell.solves import CellValues
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._studies.showing.results import (
    MOST_PORTS_IN_MATRIX,
    direction_fields,
    polarisation_fields,
    power_fields,
    problem_fields,
)
from diffmom._studies.showing.system import system_fields
from diffmom._support.products import squared_magnitude

Fields = dict[str, Any]


def cell_result_of(outcome: CellOutcome, with_scan: bool = True) -> Fields:
    cell, count = outcome.cell, len(outcome.problem.frequencies)
    scan = outcome.scan if with_scan else None
    return {
        **problem_fields(outcome.problem, outcome.solver),
        "lattice": {"type": cell.lattice, "vectors_m": cell.vectors, "area_m2": cell.area},
        "results": [_at_frequency(outcome, index, scan) for index in range(count)],
    }


def _at_frequency(outcome: CellOutcome, index: int, scan: Map | None) -> Fields:
    fields_of = _wave_fields if outcome.is_lit else _beam_fields
    beams = [fields_of(outcome, index, beam) for beam in range(len(outcome.pattern.mainlobes))]
    frequency = float(outcome.problem.frequencies[index])
    fields = {"frequency_hz": frequency, **beams[0]}
    if len(beams) > 1:
        fields["waves" if outcome.is_lit else "beams"] = beams
    if outcome.scattering is not None and outcome.scattering.shape[1] <= MOST_PORTS_IN_MATRIX:
        fields["scattering_matrix"] = outcome.scattering[index]
    if scan is not None and (values := scan.at(frequency)) is not None:
        theta, phi = scan.grid.directions
        worst = values.worst_reflection
        fields["scan"] = {
            "theta": theta,
            "phi": phi,
            "worst_active_reflection": worst,
            "worst_active_vswr": vswr_of(worst),
            "active_impedance_ohm": values.impedance,
            "active_reflection": values.reflection,
            "realized_gain_dbi": decibels(values.realized_gain),
            "grating_lobes": values.is_grating_lobe.sum(axis=-1),
        }
        if cuts := [cut for cut in outcome.cuts if cut.frequency == frequency]:
            fields["scan"]["planes"] = [_plane_fields(cut) for cut in cuts]
    return fields


def _plane_fields(cut: Cut) -> Fields:
    return {
        "phi": cut.phi,
        "grating_lobe_from_deg": cut.grating_lobe,
        "blind_deg": cut.blind,
        "surface_wave_deg": cut.surface_waves,
    }


def _lobes(values: CellValues, whole: float) -> list[Fields]:
    """The grating lobes, each with its share of the `whole` watts."""
    return [
        direction_fields(*values.mode_angles[n]) | {"power_share": values.mode_power[n] / whole}
        for n in np.flatnonzero(values.is_grating_lobe)
    ]


def _beam_fields(outcome: CellOutcome, index: int, number: int) -> Fields:
    values = outcome.beams.at((index, number))
    polarisation = polarisation_fields(values.field)
    with np.errstate(divide="ignore", invalid="ignore"):  # a blind array accepts no power
        return {
            "port_voltage_v": values.voltage,
            "port_current_a": values.current,
            "active_impedance_ohm": values.impedance,
            "active_reflection": values.reflection,
            "active_vswr": np.where(
                np.isnan(values.reflection), np.nan, vswr_of(values.reflection)
            ),
            "sidelobe_db": None,
            "peak_gain_dbi": None,
            "mainlobe": direction_fields(*outcome.pattern.mainlobes[number]),
            "mainlobe_gain_dbi": float(decibels(values.gain)),
            "mainlobe_realized_gain_dbi": float(decibels(values.realized_gain)),
            **{f"mainlobe_{key}": value for key, value in polarisation.items()},
            "grating_lobes": _lobes(values, values.power.input),
            "efficiency": float(values.power.efficiency),
            "power": power_fields(values.power, values.available_power),
            **system_fields(outcome, index, number, float(values.gain)),
        }


def _wave_fields(outcome: CellOutcome, index: int, number: int) -> Fields:
    values, incident = outcome.beams.at((index, number)), outcome.incident_power[number]
    assert values.transmission is not None
    lobes = _lobes(values, incident)
    shares = {
        "reflected": squared_magnitude(values.field).sum(),
        "transmitted": squared_magnitude(values.transmission).sum(),
        "grating_lobes": sum((lobe["power_share"] for lobe in lobes), 0.0),
        "absorbed": (values.power.dissipated + values.power.absorbed + values.received_power)
        / incident,
    }
    return {
        "arrival": direction_fields(*outcome.pattern.mainlobes[number]),
        "reflection": dict(zip(("theta", "phi"), values.field, strict=True)),
        "transmission": dict(zip(("theta", "phi"), values.transmission, strict=True)),
        "power_shares": shares,
        "grating_lobes": lobes,
        "received_voltage_v": values.voltage,
        "received_current_a": -values.current,  # through the load
        "sidelobe_db": None,
        "peak_gain_dbi": None,
    }
