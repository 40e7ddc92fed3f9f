"""`diffmom sensitivity`: gradients, and what tolerances do, for the first beam at one frequency."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome, evaluate_cell
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.lobes import find_sidelobes, separation
from diffmom._analysis.outcome import Outcome
from diffmom._analysis.problem import Problem
from diffmom._analysis.region import Peaks
from diffmom._assembly.body_contacts import face_openings
from diffmom._assembly.body_mesh import is_body
from diffmom._optimize.checks import warn_if_fragile
from diffmom._optimize.evaluation import Evaluation, candidate_of
from diffmom._optimize.measures.clearance import first_gap
from diffmom._optimize.measures.levels import Sidelobes
from diffmom._optimize.measures.measure import Worst
from diffmom._optimize.model import FullWaveModel, LinearModel
from diffmom._optimize.robustness import Tolerances
from diffmom._optimize.variables.joints import border_misfits
from diffmom._report.page import Table
from diffmom._solver.solver import mounted
from diffmom._studies.budget import MonteCarlo, add_budget
from diffmom._studies.findings import Findings
from diffmom._studies.perturbation import (
    WEIGHT_ERRORS,
    Errors,
    Perturbed,
    PerturbedCell,
    erring,
    gradients,
    numbers,
    stated,
    worded,
)
from diffmom._studies.showing.describe import describe
from diffmom._support.errors import InputError
from diffmom._support.hashing import Constant
from diffmom._support.messages import hertz
from diffmom._support.progress import progress
from diffmom._support.units import customary

_MOST_PORTS = 16  # beyond this, the impedance's gradient is given for the worst port alone
_TIE_DB = 0.1


def sensitivity(
    problem: Problem, deviations: Errors, errors: Tolerances | None, draws: MonteCarlo
) -> Findings:
    """`errors` are those of the `deviations` whose effect has a closed form, if any is stated."""
    if problem.cell:
        return _of_cell(problem, deviations)
    if problem.options["method"] == "lattice" and "positions_m" in stated(deviations):
        raise InputError(
            "tolerance.position: the lattice solver keeps elements on their sites; use method "
            '"planar" or "auto"'
        )
    design = Evaluation(candidate_of(problem), outcome := evaluate(problem, keep=True))
    findings = describe(outcome)
    results = findings.data["results"]
    levels = [-np.inf if each["sidelobe_db"] is None else each["sidelobe_db"] for each in results]
    index = int(np.argmax(levels)) if np.isfinite(max(levels)) else outcome.centre
    result = results[index]
    warn_if_fragile(design, errors)
    study, peaks = _perturbed(design, index, errors or Tolerances())
    free = _free(outcome, deviations)
    deviations = jax.tree.map(np.multiply, deviations, free)
    ports = np.arange(len(problem.ports.feeds))
    if len(ports) > _MOST_PORTS:
        ports = np.nanargmax(np.abs(result["active_reflection"]), keepdims=True)
    with progress("Differentiating", 1):
        found = gradients(study, jax.tree.map(np.zeros_like, deviations), ports)
    sidelobe, gain, impedance = (jax.tree.map(np.multiply, each, free) for each in found)
    has_sidelobe = result["sidelobe_db"] is not None
    ties = _tied_lobes(peaks, problem.lobe) if has_sidelobe else 0
    findings.data |= {
        "gradient": sidelobe if has_sidelobe else dict.fromkeys(sidelobe),
        "gain_gradient": gain,
        "impedance_gradient": {"ports": ports + 1, **impedance},
        "sensitivity": {"frequency_hz": result["frequency_hz"], "tied_sidelobes": ties},
    }
    slopes = {"sidelobe_db": sidelobe, "gain_dbi": gain} if has_sidelobe else {"gain_dbi": gain}
    is_deck = hasattr(problem.antenna[0].element, "variables")
    findings.tables.append(_table(slopes, impedance, result["frequency_hz"], is_deck))
    findings.notes += _notes(outcome, ties)

    deviations = stated(deviations)
    if set(deviations) == set(WEIGHT_ERRORS) and design.is_linear:
        unit = jax.tree.map(lambda part: part[index], design.unit(study.theta, study.phi))
        study = study.replace(model=LinearModel(None), known=(unit, None, None))  # type: ignore[arg-type]
    if set(deviations) == set(WEIGHT_ERRORS) and len(problem.ports.feeds) == 1:
        findings.notes.append("[tolerance] states no error that matters to a single port")
    else:
        add_budget(findings, draws, study, deviations, slopes, result)
    return findings


def _of_cell(problem: Problem, deviations: Errors) -> Findings:
    """The gradients alone, at the centre frequency."""
    start, outcome = candidate_of(problem), evaluate_cell(problem)
    findings, frequency = describe(outcome), float(problem.frequencies[outcome.centre])
    model = FullWaveModel.of(problem, outcome.solver, is_fixed=False)
    fixed, scan = Constant(start._replace(weights=start.weights[:, :1])), problem.scan_angles[:1].T
    study = PerturbedCell(fixed, frequency, model, None, None, *scan, None, False)  # type: ignore[arg-type, call-arg]
    free, ports = _free(outcome, deviations), np.arange(len(problem.ports.feeds))[:_MOST_PORTS]
    with progress("Differentiating", 1):
        found = gradients(study, jax.tree.map(np.zeros_like, deviations), ports)
    _, gain, impedance = (jax.tree.map(np.multiply, each, free) for each in found)
    findings.data |= {
        "gradient": dict.fromkeys(gain),
        "gain_gradient": gain,
        "impedance_gradient": {"ports": ports + 1, **impedance},
        "sensitivity": {"frequency_hz": frequency, "tied_sidelobes": 0},
    }
    is_deck = hasattr(problem.antenna[0].element, "variables")
    findings.tables.append(_table({"gain_dbi": gain}, impedance, frequency, is_deck))
    findings.notes += ["each gradient is for the same change in every cell", *_held_notes(outcome)]
    return findings


def _perturbed(design: Evaluation, index: int, errors: Tolerances) -> tuple[Perturbed, Peaks]:
    """The first beam at one frequency, looked at on its true sidelobes, and those."""
    problem, pattern, at = design.problem, design.pattern, design.trials(index, 0)
    peaks, top = find_sidelobes(lambda *a: at(*a)._response.levels(), pattern, 0, problem.lobe)
    measure = Sidelobes()._prepared(design)
    theta, phi, counted = measure._with_peaks(
        measure._samples(design), Worst(0, {(index, 0): peaks})
    )
    centre = pattern.mainlobes[0]
    gap = first_gap(problem)
    solver = problem.solver(
        clearance=max(0.7 * gap - 6 * max(errors.position), gap / 10), calls=100
    )
    return Perturbed(
        Constant(design.candidate._replace(weights=design.candidate.weights[:, :1])),
        float(problem.frequencies[index]),
        FullWaveModel.of(problem, solver, is_fixed=False),
        None,
        measure,
        np.r_[centre[0], theta, top[0]],
        np.r_[centre[1], phi, top[1]],
        np.append(counted[index, 0], False),
        pattern.halfwidth is None,
    ), peaks


def _free(outcome: AnyOutcome, deviations: Errors) -> Errors:
    """1 for each variable, but 0 for what a ground or a joint holds."""
    free, pinned = jax.tree.map(np.ones_like, deviations), outcome.solver._plan.pinned
    if _has_joints(outcome) or any(map(is_body, outcome.problem.antenna)):
        _hold_joints(outcome, free)
    if not any(pinned):
        return free
    counts = [len(array.positions) for array in outcome.problem.antenna]
    free["positions_m"][np.repeat(pinned, counts), 2] = 0
    if pinned[0] and "rotations_deg" in free:
        free["rotations_deg"][:, :2] = 0
    return free


def _has_joints(outcome: AnyOutcome) -> bool:
    across_border = border_misfits(outcome.problem)(outcome.problem.antenna, outcome.problem.ground)
    return bool(outcome.solver._plan.joining.members or len(across_border))


def _hold_joints(outcome: AnyOutcome, free: Errors) -> None:
    """Put a 0 for each variable that would open a joint, or lift metal off a body, by itself."""
    problem, joining = outcome.problem, outcome.solver._plan.joining
    on_faces = face_openings(problem.antenna, [division for division, _ in problem.meshes])
    names = "positions_m", "rotations_deg", "dimensions", "dielectric", "spacing_m"
    across_border = border_misfits(problem)
    shapes = {name: free[name] for name in names if name in free}
    errors = jax.tree.map(np.zeros_like, shapes)
    step = 1e-6 * min(np.ptp(mesh.vertices, axis=0).max() for _, mesh in problem.meshes)

    def openings() -> np.ndarray:
        arrays = mounted(erring(problem.antenna, errors), problem.ground)
        parts = joining.openings(arrays), on_faces(arrays), across_border(arrays, problem.ground)
        return np.concatenate(parts, axis=None)

    still = openings()
    for flags, error in zip(*map(jax.tree.leaves, (shapes, errors)), strict=True):
        size = 1e-3 if error is errors.get("rotations_deg") else step
        for index in np.ndindex(error.shape):
            error[index] = size
            flags[index], error[index] = np.abs(openings() - still).max(initial=0) < step / 100, 0


def _tied_lobes(peaks: Peaks, lobe: float) -> int:
    """How many sidelobes are nearly as high as the highest. One may have been found twice."""
    theta, phi, _ = (part[peaks.level >= peaks.highest - _TIE_DB] for part in peaks)
    return sum(
        separation((theta[:n], phi[:n]), (theta[n], phi[n])).min(initial=np.inf) > lobe / 20
        for n in range(len(theta))
    )


def _table(slopes: dict[str, Errors], impedance: Errors, frequency: float, is_deck: bool) -> Table:
    """For each kind of variable, the one that matters most."""
    columns = [numbers(each) for each in slopes.values()]
    columns.append(numbers(jax.tree.map(lambda part: np.abs(part).max(axis=0), impedance)))
    steepest: dict[str, list[Any]] = {}
    for number, (kind, name, unit) in enumerate(worded(slopes["gain_dbi"], is_deck)):
        per, size = customary(unit or "1")
        per = "1, as in the deck" if unit is None and is_deck else per
        values = [size * column[number] for column in columns]
        if kind not in steepest or abs(values[0]) > abs(steepest[kind][2]) * (1 + 1e-6):
            steepest[kind] = [name, per, *values]
    header = [
        "Variable",
        "Per",
        *["Sidelobe (dB)"] * (len(slopes) > 1),
        "Gain (dB)",
        "Impedance (Ω)",
    ]
    rows = [[*row[:2], *(f"{value + 0.0:.3g}" for value in row[2:])] for row in steepest.values()]
    return Table(f"Steepest gradient of each kind, at {hertz(frequency)}", header, rows)


def _notes(outcome: Outcome, ties: int) -> Iterator[str]:
    if not ties:
        yield "the pattern has no sidelobe, so the sidelobe level has no gradient"
    if ties > 1:
        yield (
            f"{ties} sidelobes are within {_TIE_DB:g} dB of the highest. The gradient is that of "
            "the highest, or the mean of those that tie exactly, and holds only until another "
            "overtakes it. Errors of either sign raise the level, which the linear budget misses "
            "and the Monte Carlo run shows"
        )
    yield from _held_notes(outcome)


def _held_notes(outcome: AnyOutcome) -> Iterator[str]:
    if _has_joints(outcome):
        yield "a joint may slide but not open, so gradients for what would open one are 0"
    if any(map(is_body, outcome.problem.antenna)):
        yield "what lies on a dielectric cannot leave it, so gradients for what would lift it are 0"
    if any(outcome.solver._plan.pinned):
        yield "elements that are joined to the ground cannot rise or tilt, so those gradients are 0"
