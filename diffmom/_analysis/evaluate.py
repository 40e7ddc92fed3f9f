"""Solving a problem at all its frequencies."""

import itertools
import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from diffmom._analysis.batches import Batch
from diffmom._analysis.columns import MAX_VALUES, Columns, columns_of, require_room
from diffmom._analysis.default_pattern import choose_pattern
from diffmom._analysis.outcome import Outcome, beam_shapes, intensity
from diffmom._analysis.pattern import Directions, pairings
from diffmom._analysis.problem import Problem
from diffmom._analysis.programs import PortValues, Solved
from diffmom._analysis.receiving import Receiving, receiving_figures
from diffmom._analysis.sweep import sweep
from diffmom._fields.matching import power_waves
from diffmom._solver.diagnostics import review_result
from diffmom._solver.solver import Solver
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import SolveError, warn
from diffmom._support.messages import blaming, hertz
from diffmom._support.progress import progress


class _Row(NamedTuple):
    """What is kept of a batch."""

    solved: Solved
    field: Complex[np.ndarray, "batch directions 2 columns"]
    at_mainlobes: Complex[np.ndarray, "batch beams 2 columns"]
    at_peaks: Complex[np.ndarray, "batch beams 2 columns"]
    near_fields: Complex[np.ndarray, "batch points 6"] | None
    grid_fields: tuple[Complex[np.ndarray, "batch directions 2"] | None, ...]
    receiving: Receiving


def evaluate(
    problem: Problem,
    solver: Solver | None = None,
    pattern: Directions | None = None,
    *,
    keep: bool = False,
    brief: bool = False,
    known: Outcome | None = None,
) -> Outcome:
    """Solve, and warn of concerns. `pattern` overrides the problem's own.

    With `keep`, the currents at every frequency stay at hand for more far fields. With `brief`,
    what only files need is left out: embedded patterns, near fields and a deck's grids. A `known`
    outcome, kept for the same problem but for its weights and outputs, spares the solves if it can.
    """
    whole = problem
    if brief:
        problem = problem.replace(outputs=problem.outputs._replace(near_points=None, grids=()))
    frequencies = problem.frequencies
    columns, scan = columns_of(problem)
    points = problem.outputs.near_points
    require_room(0 if points is None else 6 * len(frequencies) * len(points), "near_field")
    solver = solver or problem.solver()
    concerns: dict[str, list[str]] = {}
    with progress("Solving", len(np.unique(frequencies))) as advance:
        # The centre comes first, since its beam settles the directions that the design leaves open.
        found = _reused(known, problem, columns) or sweep(problem, solver, columns, advance)
        batches = (_checked(each, concerns, problem) for each in found)
        centre = next(batches)
        pattern = pattern or _pattern_of(problem, centre, columns)
        values = len(frequencies) * len(pattern.theta) * len(pattern.phi)
        require_room(values * columns.beams, "pattern")
        fits = values * columns.radiating <= MAX_VALUES and not brief
        kept = columns.radiating if fits else columns.beams
        rows, held, order, is_interpolated, shapes = [], {}, [], [], []
        for batch in itertools.chain([centre], batches):
            rows.append(_row(batch, problem, pattern, columns, kept, brief))
            for place, frequency in enumerate(batch.frequencies.tolist()):
                order.append(frequency)
                is_interpolated.append(batch.is_interpolated)
                if not keep and columns.arrivals is None:
                    shapes.append(beam_shapes(batch, place, problem, pattern, columns))
                if keep or batch is centre:
                    held[frequency] = batch, place
    for first, *others in concerns.values():
        more = f" (so too at {len(others)} more of the frequencies)" if others else ""
        warn(first + more)

    back = np.argsort(order)[np.searchsorted(np.sort(order), frequencies)]
    solved, field, at_mainlobes, at_peaks, near, grid_fields, receiving = jax.tree.map(
        lambda *p: np.concatenate(p)[back], *rows
    )
    admittance, scattering = (
        _network(solved.ports, columns) if columns.has_embedded else (None, None)
    )
    is_embedded = kept > columns.beams
    return Outcome(
        problem=whole,
        solver=solver,
        pattern=pattern,
        beams=solved.beams,
        found_shapes=[shapes[n] for n in back] if shapes else None,
        field=field[..., : columns.beams],
        mainlobe_field=at_mainlobes.diagonal(axis1=1, axis2=3),
        peak_field=at_peaks.diagonal(axis1=1, axis2=3),
        admittance=admittance,
        scattering=scattering,
        embedded=field[..., columns.units] if is_embedded else None,
        columns=columns,
        port_values=solved.ports,
        scan=scan,
        scan_reflection=None if scan is None else _worst_reflection(solved.ports, columns),
        near_fields=near,
        grid_fields=grid_fields,
        centre=int(np.argmax(frequencies == order[0])),
        cell_currents=tuple(part[0] for part in centre.solved.cell_currents),
        batches={n: held[f] for n, f in enumerate(frequencies.tolist()) if f in held},
        receiving=receiving,
        is_interpolated=np.array(is_interpolated)[back],
    )


def _reused(known: Outcome | None, problem: Problem, columns: Columns) -> Iterator[Batch] | None:
    """The batches for `columns`, with the centre first, if they follow from those `known`."""
    if known is None:
        return None
    own = known.columns
    batches = dict.fromkeys(known.batches[n][0] for n in (known.centre, *known.batches))
    if own.radiating == columns.radiating and np.array_equal(own.weights, columns.weights):
        return iter(batches)
    return (
        (each.reweighted(problem, own, columns) for each in batches) if own.has_embedded else None
    )


def _checked(batch: Batch, concerns: dict[str, list[str]], problem: Problem) -> Batch:
    """Refuse a result that is not finite, and gather the concerns about it by their kind."""
    rounding = np.float32 if problem.options["precision"] == "single" else np.float64
    for index, frequency in enumerate(batch.frequencies):
        power = jax.tree.map(operator.itemgetter(index), batch.solved.beams.power)
        try:
            found = review_result(power, rounding(batch.solved.condition[index]))
        except SolveError as error:
            raise SolveError(f"at {hertz(frequency)}, {error}") from None
        for concern in found:
            concerns.setdefault(re.split(r"\d", concern)[0], []).append(
                f"at {hertz(frequency)}, {concern}"
            )
    return batch


def _pattern_of(problem: Problem, centre: Batch, columns: Columns) -> Directions:
    peak = centre.solved.beams.peak
    return choose_pattern(
        problem,
        (float(peak.theta[0, 0]), float(peak.phi[0, 0])),
        lambda theta, phi: intensity(centre.far_field(theta, phi, columns.beams)[0]),
    )


def _row(
    batch: Batch, problem: Problem, pattern: Directions, columns: Columns, kept: int, brief: bool
) -> _Row:
    # One call serves the pattern, the main lobes and the peaks of every frequency in the batch.
    peaks, count = batch.solved.beams.peak, len(batch.frequencies)
    parts = (pattern.directions, pattern.mainlobes.T, np.reshape(peaks[:2], (2, -1)))
    ends = np.cumsum([len(part[0]) for part in parts])
    theta, phi = np.concatenate(parts, axis=1)
    far = batch.far_field(theta, phi, kept)
    field, at_mainlobes, at_peaks = np.split(far, ends[:2], axis=1)
    at_peaks = at_peaks.reshape(count, count, -1, 2, kept)[range(count), range(count)]
    points = problem.outputs.near_points
    with blaming("near_field"):
        near = None if points is None else batch.near_fields(points)
    solved, grids = batch.solved._replace(cell_currents=()), tuple(_grid_fields(batch, problem))
    receiving = receiving_figures(batch, problem, columns, brief)
    return _Row(solved, field, at_mainlobes, at_peaks, near, grids, receiving)


def _grid_fields(batch: Batch, problem: Problem) -> Iterator[np.ndarray | None]:
    room = MAX_VALUES // len(problem.frequencies)
    for theta, phi in problem.outputs.grids:
        if len(theta) * len(phi) > room:
            yield None
        else:
            room -= len(theta) * len(phi)
            yield batch.far_field(*pairings(theta, phi), 1)[..., 0].copy()


def _network(ports: PortValues, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Y and S, from the voltages and currents for a unit weight on each port."""
    voltage, current = (values[..., columns.units].mT for values in (ports.voltage, ports.current))
    incident, reflected = power_waves(voltage, current, np.array(REFERENCE_IMPEDANCE))
    return np.linalg.solve(voltage, current).mT, np.linalg.solve(incident, reflected).mT


def _worst_reflection(ports: PortValues, columns: Columns) -> np.ndarray:
    return np.fmax.reduce(np.abs(ports.reflection[..., columns.units.stop :]), axis=1)
