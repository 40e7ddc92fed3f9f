"""Solving a problem at all its frequencies."""

import dataclasses
import itertools
import operator
import re
import warnings
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from diffmom._design.patterns import Pattern, choose_pattern
from diffmom._design.problem import Problem
from diffmom._design.tables.table import blaming
from diffmom._fields.matching import power_waves
from diffmom._solver.diagnostics import review_result
from diffmom._solver.solver import Solver
from diffmom._studies.progress import progress
from diffmom._studies.solving.batches import Batch, batches
from diffmom._studies.solving.orders import MAX_VALUES, Order, order_of, require_room
from diffmom._studies.solving.outcome import Outcome, intensity
from diffmom._studies.solving.programs import Ports, Solved
from diffmom._studies.solving.results import result_of
from diffmom._studies.wording import hertz
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import AccuracyWarning, SolveError


class _Row(NamedTuple):
    """What is kept of a batch."""

    solved: Solved
    field: Complex[np.ndarray, "batch directions 2 columns"]
    at_mainlobes: Complex[np.ndarray, "batch beams 2 columns"]
    at_peaks: Complex[np.ndarray, "batch beams 2 columns"]
    near_fields: Complex[np.ndarray, "batch points 6"] | None


def evaluate(
    problem: Problem, solver: Solver | None = None, pattern: Pattern | None = None
) -> Outcome:
    """Solve, and warn of doubts. `pattern` overrides the design's own."""
    frequencies = problem.frequencies
    order, scan = order_of(problem)
    points = None if problem.tables.near_field is None else problem.tables.near_field.build()
    require_room(0 if points is None else 6 * len(frequencies) * len(points), "near_field")
    solver = solver or problem.solver()
    # The centre comes first, since its beam settles the directions that the design leaves open.
    sequence = np.argsort(np.abs(frequencies - problem.centre_frequency), kind="stable")
    doubts: dict[str, list[str]] = {}
    with progress("Solving", len(sequence)) as advance:
        sweep = (
            _reviewed(each, doubts, problem)
            for each in batches(problem, solver, order, frequencies[sequence])
        )
        centre = next(sweep)
        pattern = pattern or _pattern_of(problem, centre, order)
        values = len(frequencies) * len(pattern.theta) * len(pattern.phi)
        require_room(values * order.beams, "pattern")
        columns = order.radiating if values * order.radiating <= MAX_VALUES else order.beams
        rows = []
        for batch in itertools.chain([centre], sweep):
            rows.append(_row(batch, pattern, columns, points))
            advance(len(batch.frequencies))
    for first, *others in doubts.values():
        more = f" (so too at {len(others)} more of the frequencies)" if others else ""
        warnings.warn(first + more, AccuracyWarning, stacklevel=2)

    back = np.argsort(sequence)
    solved, field, at_mainlobes, at_peaks, near = jax.tree.map(
        lambda *p: np.concatenate(p)[back], *rows
    )
    admittance, scattering = _network(solved.ports, order) if order.has_network else (None, None)
    is_embedded = columns > order.beams
    outcome = Outcome(
        problem=problem,
        solver=solver,
        pattern=pattern,
        beams=solved.beams,
        field=field[..., : order.beams],
        mainlobe_field=at_mainlobes.diagonal(axis1=1, axis2=3),
        peak_field=at_peaks.diagonal(axis1=1, axis2=3),
        admittance=admittance,
        scattering=scattering,
        embedded=field[..., order.units] if is_embedded else None,
        embedded_mainlobe=at_mainlobes[..., order.units] if is_embedded else None,
        scan=scan,
        scan_reflection=None if scan is None else _worst_reflection(solved.ports, order),
        near_fields=near,
        centre=int(sequence[0]),
        cell_currents=tuple(part[0] for part in centre.solved.cell_currents),
        radiate=lambda theta, phi: centre.far_field(theta, phi, order.beams)[0],
    )
    return dataclasses.replace(outcome, result=result_of(outcome))


def _reviewed(batch: Batch, doubts: dict[str, list[str]], problem: Problem) -> Batch:
    """Refuse a result that is not finite, and gather the doubts about it by their kind."""
    rounding = np.float32 if problem.tables.solver.precision == "single" else np.float64
    for index, frequency in enumerate(batch.frequencies):
        power = jax.tree.map(operator.itemgetter(index), batch.solved.beams.power)
        try:
            found = review_result(power, rounding(batch.solved.condition[index]))
        except SolveError as error:
            raise SolveError(f"at {hertz(frequency)}, {error}") from None
        for doubt in found:
            doubts.setdefault(re.split(r"\d", doubt)[0], []).append(
                f"at {hertz(frequency)}, {doubt}"
            )
    return batch


def _pattern_of(problem: Problem, centre: Batch, order: Order) -> Pattern:
    peak = centre.solved.beams.peak
    return choose_pattern(
        problem,
        (float(peak.theta[0, 0]), float(peak.phi[0, 0])),
        lambda theta, phi: intensity(centre.far_field(theta, phi, order.beams)[0]),
    )


def _row(batch: Batch, pattern: Pattern, columns: int, points: np.ndarray | None) -> _Row:
    # One call serves the pattern, the main lobes and the peaks of every frequency in the batch.
    peaks, count = batch.solved.beams.peak, len(batch.frequencies)
    parts = (pattern.directions, pattern.mainlobes.T, np.reshape(peaks[:2], (2, -1)))
    ends = np.cumsum([len(part[0]) for part in parts])
    theta, phi = np.concatenate(parts, axis=1)
    far = batch.far_field(theta, phi, columns)
    field, at_mainlobes, at_peaks = np.split(far, ends[:2], axis=1)
    at_peaks = at_peaks.reshape(count, count, -1, 2, columns)[range(count), range(count)]
    with blaming("near_field"):
        near = None if points is None else batch.near_fields(points)
    return _Row(batch.solved._replace(cell_currents=()), field, at_mainlobes, at_peaks, near)


def _network(ports: Ports, order: Order) -> tuple[np.ndarray, np.ndarray]:
    """Y and S, from the voltages and currents for a unit weight on each port."""
    voltage, current = (values[..., order.units].mT for values in (ports.voltage, ports.current))
    incident, reflected = power_waves(voltage, current, np.array(REFERENCE_IMPEDANCE))
    return np.linalg.solve(voltage, current).mT, np.linalg.solve(incident, reflected).mT


def _worst_reflection(ports: Ports, order: Order) -> np.ndarray:
    return np.fmax.reduce(np.abs(ports.reflection[..., order.units.stop :]), axis=1)
