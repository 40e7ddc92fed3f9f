"""`diffmom sensitivity`: gradients, and what tolerances do, for the first beam at one frequency."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from diffmom._design.aims.controls import sources_of
from diffmom._design.aims.freedom import least_gap
from diffmom._design.aims.goals import Brief
from diffmom._design.aims.tolerances import WEIGHT_ERRORS, deviations_of, numbers, stated, worded
from diffmom._fields.metrics import decibels, outside_beam, outside_main_lobe
from diffmom._report.page import Table
from diffmom._studies.budget import add_budget
from diffmom._studies.findings import Findings
from diffmom._studies.job import Job
from diffmom._studies.progress import progress
from diffmom._studies.searching.doubts import warn_if_fragile
from diffmom._studies.searching.standing import Standing
from diffmom._studies.showing.describe import describe
from diffmom._studies.solving.evaluate import evaluate
from diffmom._studies.solving.outcome import Outcome
from diffmom._studies.wording import hertz
from diffmom._synthesis.response import Constant, Response, Rig
from diffmom._synthesis.sensitivity import Errors, Study, gradients

_MOST_PORTS = 16  # beyond this, the impedance's gradient is given for the worst port alone
_TIE_DB = 0.1


def run(job: Job) -> Findings:
    problem = job.design.problems[0]
    sources_of(problem)
    deviations = deviations_of(problem)
    outcome = evaluate(problem)
    findings, results = describe(outcome, job.plots), outcome.result["results"]
    levels = [-np.inf if each["sidelobe_db"] is None else each["sidelobe_db"] for each in results]
    index = int(np.argmax(levels)) if np.isfinite(max(levels)) else outcome.centre
    result, brief = results[index], Brief(problem, outcome.pattern)
    standing = None
    if outcome.embedded is not None:
        standing = Standing.of(job.design, outcome, brief, None, needs_unit=False)
        warn_if_fragile(standing, brief)

    study = _study(outcome, brief, index)
    free = _free(outcome, deviations)
    deviations = jax.tree.map(np.multiply, deviations, free)
    ports = np.arange(len(study.weights))
    if len(ports) > _MOST_PORTS:
        ports = np.argmax(np.abs(result["active_reflection"]), keepdims=True)
    with progress("Differentiating", 1):
        found = gradients(study, jax.tree.map(np.zeros_like, deviations), ports)
    sidelobe, gain, impedance = (jax.tree.map(np.multiply, each, free) for each in found)
    has_sidelobe = result["sidelobe_db"] is not None
    ties = _tied_lobes(outcome, study, index) if has_sidelobe else 0
    findings.result |= {
        "gradient": sidelobe if has_sidelobe else dict.fromkeys(sidelobe),
        "gain_gradient": gain,
        "impedance_gradient": {"ports": ports + 1, **impedance},
        "sensitivity": {"frequency_hz": result["frequency_hz"], "tied_sidelobes": ties},
    }
    slopes = {"sidelobe_db": sidelobe, "gain_dbi": gain} if has_sidelobe else {"gain_dbi": gain}
    findings.tables.append(_table(slopes, impedance, result["frequency_hz"]))
    findings.notes += _notes(job, outcome, ties)

    deviations = stated(deviations)
    if set(deviations) == set(WEIGHT_ERRORS) and standing is not None and standing.unit is not None:
        study = study.replace(physics=Response(*(part[index, None] for part in standing.unit)))
    if set(deviations) == set(WEIGHT_ERRORS) and len(study.weights) == 1:
        findings.notes.append("[tolerance] states no error that matters to a single port")
    else:
        add_budget(findings, problem.tables.tolerance, study, deviations, slopes, result)
    return findings


def _study(outcome: Outcome, brief: Brief, index: int) -> Study:
    problem, pattern, drive = outcome.problem, outcome.pattern, sources_of(outcome.problem)
    gap, errors = least_gap(problem), problem.tables.tolerance
    solver = problem.solver(
        clearance=max(0.7 * gap - 6 * max(errors.position_xyz), gap / 10), calls=100
    )
    probe = brief.probe.replace(frequencies=problem.frequencies[index, None])
    outside = None
    if pattern.halfwidth is not None:
        outside = outside_beam(*pattern.directions, tuple(pattern.mainlobes[0]), pattern.halfwidth)
    elif not pattern.is_cut:
        gain = outcome.level(outcome.field)[index, :, 0]
        outside = outside_main_lobe(gain.reshape(pattern.shape), pattern.closed).ravel()
    return Study(
        Constant(problem.antenna),
        drive.weights[:, :1],
        Rig(solver, probe, Constant(problem.ground)),
        drive.source_impedance,
        outside,
        brief.span,
        pattern.closed,
        from_peak=pattern.halfwidth is None,
    )


def _free(outcome: Outcome, deviations: Errors) -> Errors:
    """1 for each variable, but 0 for the heights and tilts of elements that a ground holds."""
    free, pinned = jax.tree.map(np.ones_like, deviations), outcome.solver._pinned
    counts = [len(array.positions) for array in outcome.problem.antenna]
    free["positions_m"][np.repeat(pinned, counts), 2] = 0
    if pinned[0] and "rotations_deg" in free:
        free["rotations_deg"][:, :2] = 0
    return free


def _tied_lobes(outcome: Outcome, study: Study, index: int) -> int:
    """How many sidelobes are nearly as high as the highest."""
    from scipy.ndimage import label

    pattern, gain = outcome.pattern, outcome.level(outcome.field)[index, :, 0]
    outside = outside_main_lobe(gain, pattern.closed) if study.outside is None else study.outside
    level = np.where(outside, decibels(gain), -np.inf).reshape(pattern.shape)
    return int(label(level >= level.max() - _TIE_DB, np.ones((3,) * level.ndim))[1])


def _table(slopes: dict[str, Errors], impedance: Errors, frequency: float) -> Table:
    """For each kind of variable, the one that matters most."""
    columns = [numbers(each) for each in slopes.values()]
    columns.append(numbers(jax.tree.map(lambda part: np.abs(part).max(axis=0), impedance)))
    steepest: dict[str, list[Any]] = {}
    for number, (kind, name, unit) in enumerate(worded(slopes["gain_dbi"])):
        values = [column[number] for column in columns]
        if kind not in steepest or abs(values[0]) > abs(steepest[kind][2]) * (1 + 1e-6):
            steepest[kind] = [name, unit or "its unit", *values]
    header = [
        "Variable",
        "Per",
        *["Sidelobe (dB)"] * (len(slopes) > 1),
        "Gain (dB)",
        "Impedance (Ω)",
    ]
    rows = [[*row[:2], *(f"{value + 0.0:.3g}" for value in row[2:])] for row in steepest.values()]
    return Table(f"Steepest gradient of each kind, at {hertz(frequency)}", header, rows)


def _notes(job: Job, outcome: Outcome, ties: int) -> Iterator[str]:
    if len(job.design.problems) > 1:
        yield "only the deck's first solve is studied; element.solve chooses another"
    if not ties:
        yield "the pattern has no sidelobe, so the sidelobe level has no gradient"
    if ties > 1:
        yield (
            f"{ties} sidelobes are within {_TIE_DB:g} dB of the highest. The gradient is that of "
            "the highest, or the mean of those that tie exactly, and holds only until another "
            "overtakes it. Errors of either sign raise the level, which the linear budget misses "
            "and the Monte Carlo run shows"
        )
    if any(outcome.solver._pinned):
        yield "elements that are joined to the ground cannot rise or tilt, so those gradients are 0"
