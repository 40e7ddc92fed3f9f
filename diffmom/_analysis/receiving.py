"""The figures of a solved problem that are integrals of its patterns: noise and correlation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._analysis.batches import Batch
from diffmom._analysis.columns import Columns
from diffmom._analysis.problem import Problem
from diffmom._circuits.correlation import envelope_correlation
from diffmom._circuits.receiver import Noise
from diffmom._fields.hemispheres import Hemispheres
from diffmom._fields.matching import accepted_power, power_waves
from diffmom._support.types import Tensor

# Correlation is given up to so many ports: without a receiver, and with one.
_MOST_PORTS = (16, 64)
_MOST_DEGREE = 100  # of an antenna without a receiver


class Receiving(NamedTuple):
    noise: Noise | None  # in K; each part is [frequencies, beams]
    correlation: Float[np.ndarray, "frequencies ports ports"] | None


def receiving_figures(batch: Batch, problem: Problem, columns: Columns, brief: bool) -> Receiving:
    """With `brief` there is no correlation."""
    receiver, ports, beams = problem.receiver, batch.solved.ports, columns.beams
    medium = batch.excited.sources._medium
    if ports is None or columns.arrivals is not None or not problem.knows_all_directions:
        return Receiving(None, None)
    correlates = columns.has_embedded and 1 < len(columns.weights) <= _MOST_PORTS[bool(receiver)]
    correlates = correlates and not brief and (bool(receiver) or medium.degree <= _MOST_DEGREE)
    if not (receiver or correlates):
        return Receiving(None, None)
    grid, noise, correlation = Hemispheres.of(medium, split=bool(receiver)), None, None
    fields = batch.far_field(grid.theta, grid.phi, columns.radiating if correlates else beams)
    if receiver:
        rows = []
        for frequency, *phasors in zip(batch.frequencies, fields, *ports[:2], strict=True):
            field, voltage, current = (part[..., :beams] for part in phasors)
            parts = receiver._noise(frequency, grid, field, voltage, current)
            rows.append(np.array(parts) / accepted_power(voltage, current))
        noise = Noise._make(np.swapaxes(rows, 0, 1))
    if correlates:
        field, voltage, current = (part[..., columns.units] for part in (fields, *ports[:2]))
        correlation = correlation_of(grid, field, voltage, current, columns.impedance)
    return Receiving(noise, correlation)


def correlation_of(
    grid: Hemispheres, field: Tensor, voltage: Tensor, current: Tensor, source: complex
) -> Float[np.ndarray, "frequencies ports ports"]:
    """From unit phasors of any drive, with the frequency first, for ports that end in `source`."""
    incident = power_waves(voltage, current, np.asarray(source))[0]
    return np.array(
        [envelope_correlation(grid, e) for e in field @ np.linalg.inv(incident)[:, None]]
    )
