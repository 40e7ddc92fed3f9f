"""Where scanning fails: grating lobes, Wood anomalies and blind angles."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from diffmom._analysis.cell.lines import Line, Sampled, refined
from diffmom._analysis.cell.solves import Cases, CellSolves, CellValues
from diffmom._analysis.problem import Problem
from diffmom._fields.metrics import decibels
from diffmom._fields.scan_limits import blind_angles, grating_lobe_angle
from diffmom._geometry.infinite import lattice_points, reciprocal
from diffmom._support.constants import WAVENUMBER_PER_HZ

FINEST_DEGREES = 0.02
_BLIND_DB = 10.0  # the depth of a dip in the main beam's power that counts as blindness
_WIDEST_GAP = 5.0  # degrees
_ROUGH = 0.1
_GRAZING = 1e-4  # |kt/k − 1| of a Floquet mode at a Wood anomaly
_ROUND_A_POLE = np.array([-1, -0.15, 0, 0.15, 1])  # degrees


class Cut(NamedTuple):
    """A scan along θ, in one plane at one frequency, with more angles wherever it changes fast."""

    frequency: float
    phi: float
    theta: Float[np.ndarray, " n"]
    values: CellValues
    grating_lobe: float | None  # the |θ| from which there is one
    blind: Float[np.ndarray, " blind"]  # where the main beam loses its power
    surface_waves: Float[np.ndarray, " waves"]  # the θ at which the bare substrate's are met


def _theta_line(problem: Problem, frequency: float, theta: np.ndarray, phi: float) -> Line:
    """With the angles at which a Floquet mode meets a surface wave, or starts to radiate."""
    cell = problem.cell
    assert cell is not None
    poles = np.add.outer(blind_angles(cell, frequency, phi, problem.ground), _ROUND_A_POLE)
    onset = float(grating_lobe_angle(cell, frequency, phi))
    more = np.append(poles, [onset] * (0 < onset < 90))
    line = Line(np.array([frequency, 0, phi]), 1, np.unique(theta), FINEST_DEGREES)
    return line.with_places(np.append(more, -more))


def filled(theta: Float[np.ndarray, " n"], least: int = 1) -> Float[np.ndarray, " more"]:
    """With angles that divide each gap into steps of 5° or less, and into `least` at the least."""
    theta = np.unique(theta)
    steps = np.maximum(np.ceil(np.diff(theta) / _WIDEST_GAP - 1e-9), least).astype(int)
    parts = map(np.linspace, theta[:-1], theta[1:], steps + 1)
    return np.unique(np.concatenate([theta, *parts]))


def main_beam_share(values: CellValues) -> Float[np.ndarray, "*cases"]:
    """Of the available power. The embedded realised gain is this times 4π·area·cos θ / λ²."""
    return values.mode_power[..., 0] / values.available_power


def cuts_of(
    solves: CellSolves, frequencies: Sequence[float], planes: Mapping[float, np.ndarray]
) -> list[Cut]:
    """One for each frequency and plane. `planes` holds the θ to start from, by φ."""
    problem, cell = solves.problem, solves.problem.cell
    assert cell is not None

    def loss_db(values: CellValues) -> np.ndarray:
        return -decibels(np.maximum(main_beam_share(values), 1e-12))

    def sample(points: Cases) -> Sampled:
        values = solves(points)
        signals = np.column_stack([np.nan_to_num(values.reflection), main_beam_share(values)])
        return Sampled(signals, loss_db(values)[:, None])

    lines = [
        _theta_line(problem, f, theta, phi) for f in frequencies for phi, theta in planes.items()
    ]
    cuts = []
    for line in refined(lines, sample, lambda levels: levels.min(axis=0) + 1, _ROUGH):
        (frequency, _, plane), values = line.through.tolist(), solves(line.points)
        onset = float(grating_lobe_angle(cell, frequency, plane))
        waves = blind_angles(cell, frequency, plane, problem.ground)
        blind = _blind(line.places, loss_db(values))
        cuts.append(
            Cut(frequency, plane, line.places, values, onset if onset < 90 else None, blind, waves)
        )
    return cuts


def _blind(theta: np.ndarray, loss_db: np.ndarray) -> np.ndarray:
    """Peaks of the loss that stand out from both sides, and far above the least of the cut."""
    found = []
    for top in 1 + np.flatnonzero((loss_db[1:-1] > loss_db[:-2]) & (loss_db[1:-1] >= loss_db[2:])):
        sides = loss_db[top::-1], loss_db[top:]
        depths = [
            loss_db[top] - side[np.maximum.accumulate(side) <= loss_db[top]].min() for side in sides
        ]
        if max(depths) > _BLIND_DB and min(depths) > _BLIND_DB / 3:
            found.append(theta[top])
    return np.array(found)


def is_wood_anomaly(problem: Problem, cases: Float[np.ndarray, "n 3"]) -> Bool[np.ndarray, " n"]:
    """Whether a Floquet mode, the main beam included, runs along the array's plane."""
    assert problem.cell is not None
    k, (theta, phi) = WAVENUMBER_PER_HZ * cases[:, :1], np.deg2rad(cases[:, 1:]).T
    steps = reciprocal(problem.cell.vectors)
    shifts = lattice_points(steps, 2.001 * k.max()) @ steps @ [1, 1j]
    sines = np.abs((np.sin(theta) * np.exp(1j * phi))[:, None] + shifts / k)
    return (np.abs(sines - 1) < _GRAZING).any(axis=1)
