"""`diffmom converge`: the same design on finer meshes."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from diffmom._design.problem import Problem
from diffmom._fields.metrics import decibels
from diffmom._report.charts import RefinementChart
from diffmom._report.page import Table
from diffmom._solver.solver import Solver
from diffmom._studies.findings import Findings
from diffmom._studies.job import Job
from diffmom._studies.showing.describe import describe
from diffmom._studies.solve import joined
from diffmom._studies.solving.evaluate import evaluate
from diffmom._studies.solving.outcome import Outcome
from diffmom._studies.wording import fixed, hertz, ohms
from diffmom._support.errors import AccuracyWarning, InputError


class _Figure(NamedTuple):
    """A result that is followed, and the greatest change at which it counts as settled."""

    name: str
    unit: str
    values: Callable[[Outcome], Any]
    allowed: Callable[[Any], Any]


def _series(key: str) -> Callable[[Outcome], np.ndarray]:
    return lambda outcome: outcome.series(key)


_FIGURES = {
    "active_impedance_ohm": _Figure(
        "Impedance", "Ω", _series("active_impedance_ohm"), lambda z: 0.05 * (np.abs(z) + 10)
    ),
    "peak_gain_db": _Figure("Peak gain", "dB", _series("peak_gain_dbi"), lambda _: 0.15),
    "sidelobe_db": _Figure("Sidelobe", "dB", _series("sidelobe_db"), lambda _: 0.5),
    "backscatter_rcs_db": _Figure(
        "Backscatter",
        "dB",
        lambda each: decibels(_series("backscatter_rcs_m2")(each)),
        lambda _: 0.2,
    ),
    "scattering_matrix": _Figure("S", "linear", _series("scattering_matrix"), lambda _: np.inf),
}


def run(job: Job) -> Findings:
    solves = [_converge(problem, job.plots) for problem in job.design.problems]
    findings = joined(solves)
    if len(solves) > 1:
        findings.result["convergence_by_solve"] = [each.result["convergence"] for each in solves]
    return findings


def _solvers(problem: Problem, notes: list[str]) -> dict[float, Solver]:
    """A solver for each refinement that adds unknowns and fits the machine."""
    solvers: dict[float, Solver] = {}
    for factor in problem.tables.converge.refinements:
        refinement = factor * problem.tables.solver.refinement
        try:
            solver = problem.solver(refinement=refinement)
        except InputError as error:
            if not solvers:
                raise
            message = f"the mesh cannot be refined by {refinement:g}: {error}"
            if len(solvers) == 1:
                raise InputError(f"converge.refinements: {message}") from None
            notes.append(message)
            break
        if all(solver.unknowns > each.unknowns for each in solvers.values()):
            solvers[refinement] = solver
    if len(solvers) == 1:
        raise InputError("converge.refinements: they all give one mesh; spread them, as in [1, 2]")
    return solvers


def _converge(problem: Problem, plots: bool) -> Findings:
    notes: list[str] = []
    solvers = _solvers(problem, notes)
    outcomes: list[Outcome] = []
    for solver in solvers.values():
        outcomes.append(evaluate(problem, solver, outcomes[0].pattern if outcomes else None))
    finest = outcomes[-1]
    figures = {key: f for key, f in _FIGURES.items() if np.isfinite(f.values(finest)).any()}
    levels = [
        {
            "refinement": refinement,
            "unknowns": outcome.result["unknowns"],
            "change": {key: _change(figure, outcome, finest)[0] for key, figure in figures.items()},
            "results": outcome.result["results"],
        }
        for refinement, outcome in zip(solvers, outcomes, strict=True)
    ]
    unsettled = [f.name.lower() for f in figures.values() if _change(f, outcomes[0], finest)[1]]
    if unsettled:
        warnings.warn(
            f"a finer mesh moves the {' and the '.join(unsettled)}; raise solver.refinement",
            AccuracyWarning,
            stacklevel=2,
        )
    findings = describe(finest, plots)
    findings.result["solver"] = {**findings.result["solver"], "refinement": max(solvers)}
    findings.result["convergence"] = {
        "converged": not unsettled,
        "change": levels[0]["change"],
        "levels": levels,
    }
    findings.tables += [_values_table(levels, finest), _changes_table(levels, figures)]
    findings.notes += notes
    if plots:
        findings.charts.insert(0, _chart(outcomes, figures))
    return findings


def _change(figure: _Figure, outcome: Outcome, finest: Outcome) -> tuple[float, bool]:
    """The greatest difference at any frequency and port, and whether any is too great."""
    best = figure.values(finest)
    moves = np.abs(figure.values(outcome) - best)
    known = moves[np.isfinite(moves)]
    return float(known.max()) if known.size else np.nan, bool((moves > figure.allowed(best)).any())


def _values_table(levels: list[dict[str, Any]], finest: Outcome) -> Table:
    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        "Port 1 (Ω)": lambda result: ohms(result["active_impedance_ohm"][0]),
        "Gain (dBi)": lambda result: fixed(result["peak_gain_dbi"], 3),
        "Sidelobe (dB)": lambda result: fixed(result["sidelobe_db"]),
    }
    if finest.is_lit:
        columns = {"Backscatter (m²)": lambda result: f"{result['backscatter_rcs_m2']:.5g}"}
    rows = [
        [*_mesh(level), *(cell(level["results"][finest.centre]) for cell in columns.values())]
        for level in levels
    ]
    title = f"Each mesh at {hertz(finest.problem.frequencies[finest.centre])}"
    return Table(title, ["Refinement", "Unknowns", *columns], rows)


def _changes_table(levels: list[dict[str, Any]], figures: dict[str, _Figure]) -> Table:
    header = ["Refinement", "Unknowns", *(f"{f.name} ({f.unit})" for f in figures.values())]
    rows = [[*_mesh(level), *(fixed(v, 3) for v in level["change"].values())] for level in levels]
    return Table("Greatest difference from the finest mesh", header, rows[:-1])


def _mesh(level: dict[str, Any]) -> list[str]:
    return [f"{level['refinement']:g}", f"{level['unknowns']:,}"]


def _chart(outcomes: list[Outcome], figures: dict[str, _Figure]) -> RefinementChart:
    panels = {}
    for figure in figures.values():
        values = np.array([np.ravel(figure.values(each)[each.centre])[0] for each in outcomes])
        if figure.unit == "Ω":
            panels["Resistance of port 1 (Ω)"] = {"resistance": values.real}
            panels["Reactance of port 1 (Ω)"] = {"reactance": values.imag}
        elif figure.unit == "dB":
            panels[f"{figure.name} (dB)"] = {figure.name.lower(): values}
    return RefinementChart(unknowns=np.array([o.solver.unknowns for o in outcomes]), panels=panels)
