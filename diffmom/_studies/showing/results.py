"""The fields of result.json."""

from typing import Any

import jax
import numpy as np

from diffmom._analysis.beam import BeamShape
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.pattern import Directions
from diffmom._analysis.problem import Labels, Problem
from diffmom._fields import metrics
from diffmom._fields.currents import Power
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._fields.polarisation import axial_ratio
from diffmom._solver.solver import Solver
from diffmom._studies.showing.system import system_fields
from diffmom._support.errors import SolveError, warn

FORMAT = 1
MOST_PORTS_IN_MATRIX = 64
_MOST_NEAR_POINTS = 1_000
_TIE = 1e-4
_DARK = 1e-12  # of the peak; what lies below is rounding
_LINEAR_ABOVE_DB = 40.0  # an axial ratio


def result_of(outcome: Outcome) -> dict[str, Any]:
    results = [_at_frequency(outcome, n) for n in range(len(outcome.problem.frequencies))]
    return problem_fields(outcome.problem, outcome.solver) | {"results": results}


def problem_fields(problem: Problem, solver: Solver) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "unknowns": int(solver.unknowns),
        "solver": {**problem.options, "method": solver.method},
        "ground": labels_of(problem).ground_keys,
        "positions_m": problem.positions,
    }


def labels_of(problem: Problem) -> Labels:
    """Those of its design file, or else the names of its classes."""
    if problem.labels is not None:
        return problem.labels
    ground, name = problem.ground, type(problem.ground).__name__
    keys = {key: value for key, value in vars(ground).items() if not key.startswith("_")}
    words = ", ".join(
        f"{key} {value:g}" for key, value in keys.items() if isinstance(value, float | int)
    )
    elements = tuple(type(array.element).__name__ for array in problem.antenna)
    return Labels(elements, f"{name} {words}".strip(), {"type": name, **keys})


def series(results: list[dict[str, Any]], key: str) -> np.ndarray:
    """A field of the results at every frequency; NaN where it has no value."""
    return np.array([np.nan if each.get(key) is None else each[key] for each in results])


def by_beam(results: list[dict[str, Any]]) -> list[tuple[float, dict[str, Any]]]:
    """The frequency and the results of every beam or wave."""
    return [
        (result["frequency_hz"], beam)
        for result in results
        for beam in result.get("beams", result.get("waves", [result]))
    ]


def _at_frequency(outcome: Outcome, index: int) -> dict[str, Any]:
    fields_of = _wave_fields if outcome.is_lit else _beam_fields
    beams = [fields_of(outcome, index, beam) for beam in range(outcome.field.shape[-1])]
    fields = {"frequency_hz": float(outcome.problem.frequencies[index]), **beams[0]}
    if outcome.is_interpolated.any():
        fields["interpolated"] = bool(outcome.is_interpolated[index])
    if len(beams) > 1:
        fields["waves" if outcome.is_lit else "beams"] = beams
    scattering = None if outcome.is_lit else outcome.scattering
    if scattering is not None and scattering.shape[1] <= MOST_PORTS_IN_MATRIX:
        fields["scattering_matrix"] = scattering[index]
    if outcome.receiving.correlation is not None:
        fields["envelope_correlation"] = outcome.receiving.correlation[index]
    if outcome.scan is not None and outcome.scan_reflection is not None:
        theta, phi = outcome.scan.directions
        worst = outcome.scan_reflection[index]
        fields["scan"] = {
            "theta": theta,
            "phi": phi,
            "worst_active_reflection": worst,
            "worst_active_vswr": vswr_of(worst),
        }
    if outcome.near_fields is not None and outcome.near_fields.shape[1] <= _MOST_NEAR_POINTS:
        electric, magnetic = np.hsplit(outcome.near_fields[index], 2)
        fields["near_field"] = {"e_v_per_m": electric, "h_a_per_m": magnetic}
    return fields


def direction_fields(theta: float, phi: float) -> dict[str, float]:
    return {"theta": float(theta), "phi": float(phi)}


def _beam_fields(outcome: Outcome, index: int, number: int) -> dict[str, Any]:
    beam = jax.tree.map(lambda part: part[index, number], outcome.beams)
    shape = jax.tree.map(lambda part: part[index, number], outcome.shapes)
    pattern, power = outcome.pattern, beam.power
    if not power.input > 0:
        raise SolveError(
            "the power that the ports accept is lost in the solver's own error, so there is no "
            "gain; look for weights that cancel or a very low frequency, and use double precision"
        )
    gain = outcome.level(outcome.field[index], index)[:, number]
    mainlobe_gain = outcome.level(outcome.mainlobe_field[index, None], index)[0, number]
    peak_gain = max(4 * np.pi * beam.peak.intensity / power.input, mainlobe_gain, gain.max())
    at_mainlobe = polarisation_fields(outcome.mainlobe_field[index, :, number])
    sources = outcome.problem.sources  # a port that is sent no wave has no reflection
    is_off = (sources.weights[:, number] == 0) & (sources.kind == "wave")
    isotropic = peak_gain * power.input  # W
    peak, peak_field = beam.peak[:2], outcome.peak_field
    if mainlobe_gain > peak_gain * (1 - _TIE):  # so that rounding does not choose among equals
        peak, peak_field = pattern.mainlobes[number], outcome.mainlobe_field
    if gain.max() < _DARK * peak_gain:
        warn(
            "the antenna does not radiate in the directions of [pattern], so they have no sidelobe "
            "level or beamwidth; choose others, or leave theta and phi out"
        )
        gain = np.zeros_like(gain)
    return {
        "port_voltage_v": beam.voltage,
        "port_current_a": beam.current,
        "active_impedance_ohm": beam.impedance,
        "active_reflection": np.where(is_off, np.nan, beam.reflection),
        "active_vswr": np.where(is_off, np.nan, vswr_of(beam.reflection)),
        "sidelobe_db": _finite(shape.sidelobe) if gain.any() else None,
        "front_to_back_db": _finite(shape.front_to_back) if gain.any() else None,
        "pointing_error_deg": _finite(shape.pointing_error),
        "mainlobe": direction_fields(*pattern.mainlobes[number]),
        "mainlobe_gain_dbi": float(decibels(mainlobe_gain)),
        **_width_fields(pattern, gain, shape),
        "peak_gain_dbi": float(decibels(peak_gain)),
        "peak_directivity_dbi": float(decibels(isotropic / power.radiated)),
        "peak_realized_gain_dbi": float(decibels(isotropic / beam.available_power)),
        "peak_direction": direction_fields(*peak),
        **polarisation_fields(peak_field[index, :, number]),
        **{f"mainlobe_{key}": value for key, value in at_mainlobe.items()},
        "efficiency": float(power.efficiency),
        "power": power_fields(power, beam.available_power),
        **system_fields(outcome, index, number, mainlobe_gain),
    }


def power_fields(power: Power, available: Any) -> dict[str, float]:
    return {
        "available_w": float(available),
        "input_w": float(power.input),
        "radiated_w": float(power.radiated),
        "dissipated_w": float(power.dissipated),
        "surface_wave_w": float(power.surface_wave),
        "absorbed_w": float(power.absorbed),
        "imbalance": float(power.imbalance),
    }


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _width_fields(pattern: Directions, gain: np.ndarray, shape: BeamShape) -> dict[str, Any]:
    without: dict[str, Any] = {"beamwidth_deg": None, "beam_direction_deg": None, "nulls_deg": []}
    if len(gain) < 3 or not gain.any():
        return without
    if not pattern.is_cut:
        widths = {"theta": _finite(shape.width_theta), "phi": _finite(shape.width_phi)}
        wider = max(filter(None, widths.values()), default=None)
        return without | {"beamwidth_deg": wider, "beamwidths_deg": widths}
    angles, closed = pattern.angles, pattern.closed
    return {
        "beamwidth_deg": _finite(metrics.beamwidth(gain, angles, closed=closed)),
        "beam_direction_deg": float(metrics.beam_direction(gain, angles, closed=closed)),
        "nulls_deg": angles[metrics.nulls(gain, closed=closed)],
    }


def polarisation_fields(field: np.ndarray) -> dict[str, Any]:
    ratio_db = float(2 * decibels(axial_ratio(field)))
    if not ratio_db < _LINEAR_ABOVE_DB:
        return {"polarization": "linear", "axial_ratio_db": None}
    # With exp(+jωt), a wave whose φ part lags its θ part turns clockwise as it leaves.
    is_right = (field[0] * field[1].conjugate()).imag > 0
    return {"polarization": "right-hand" if is_right else "left-hand", "axial_ratio_db": ratio_db}


def _wave_fields(outcome: Outcome, index: int, number: int) -> dict[str, Any]:
    return {
        "arrival": direction_fields(*outcome.pattern.mainlobes[number]),
        "backscatter_rcs_m2": float(outcome.level(outcome.mainlobe_field[index, None])[0, number]),
        "received_voltage_v": outcome.beams.voltage[index, number],
        "received_current_a": -outcome.beams.current[index, number],  # through the load
        "sidelobe_db": None,
        "peak_gain_dbi": None,
    }
