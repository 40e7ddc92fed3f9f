"""What a network and a receiver add to the results: fields of result.json, and tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._fields.matching import accepted_power, power_waves, total_active_reflection
from diffmom._fields.metrics import decibels
from diffmom._report.page import Table
from diffmom._support.messages import fixed, hertz, ohms

_Beams = list[tuple[float, dict[str, Any]]]


def system_fields(outcome: AnyOutcome, index: int, number: int, gain: float) -> dict[str, Any]:
    """Those of one beam, which has this `gain` at its main lobe's centre."""
    beams, at = outcome.beams, (index, number)
    source = np.asarray(outcome.problem.sources.source_impedance)
    waves = power_waves(beams.voltage[at], beams.current[at], source)
    fields: dict[str, Any] = {"total_active_reflection": float(total_active_reflection(*waves))}
    if beams.at_antenna is not None:
        voltage, current = (part[at] for part in beams.at_antenna)
        passed, accepted = accepted_power(voltage, current), beams.power.input[at]
        with np.errstate(all="ignore"):
            fields["network"] = {
                "loss_db": float(-decibels(passed / accepted)),
                "dissipated_w": float(accepted - passed),
                "antenna_voltage_v": voltage,
                "antenna_current_a": current,
                "antenna_impedance_ohm": voltage / current,
            }
    if (noise := outcome.receiving.noise) is not None:
        parts = {f"{name}_k": float(part[at]) for name, part in noise._asdict().items()}
        total = sum(parts.values())
        fields["noise_temperature_k"], fields["noise"] = total, parts
        fields["g_over_t_db"] = float(decibels(gain / total)) if total > 0 else None
    return fields


def system_tables(
    outcome: AnyOutcome, results: list[dict[str, Any]], beams: _Beams
) -> Iterator[Table]:
    """`beams` are the results by beam, each with its frequency."""
    if outcome.is_lit:
        return
    columns = {"TARC (dB)": [fixed(2 * decibels(b["total_active_reflection"])) for _, b in beams]}
    if (correlation := outcome.receiving.correlation) is not None:
        worst = np.triu(correlation, 1).max(axis=(1, 2)).repeat(len(beams) // len(results))
        columns["Correlation"] = [fixed(value, 4) for value in worst]
    if outcome.problem.network is not None:
        columns["Network's loss (dB)"] = [fixed(b["network"]["loss_db"]) for _, b in beams]
    if outcome.receiving.noise is not None:
        columns["Noise (K)"] = [fixed(b["noise_temperature_k"], 1) for _, b in beams]
        columns["of amplifiers"] = [fixed(b["noise"]["amplifiers_k"], 1) for _, b in beams]
        columns["G/T (dB/K)"] = [fixed(b["g_over_t_db"]) for _, b in beams]
    if len(columns) > 1:
        rows = [[hertz(f), *row] for (f, _), *row in zip(beams, *columns.values(), strict=True)]
        yield Table("System", ["Frequency", *columns], rows)
    if network := (centre := results[outcome.centre]).get("network"):
        currents, impedances = network["antenna_current_a"], network["antenna_impedance_ohm"]
        rows = [
            [str(n), f"{abs(current):.4g}", fixed(np.angle(current, deg=True), 1), ohms(impedance)]
            for n, (current, impedance) in enumerate(zip(currents, impedances, strict=True), 1)
        ]
        header = ["Port", "Current (A)", "Phase (°)", "Active impedance (Ω)"]
        yield Table(f"Behind the network at {hertz(centre['frequency_hz'])}", header, rows)
