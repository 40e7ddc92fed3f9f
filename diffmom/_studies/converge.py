"""`diffmom converge`: the same design on finer meshes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome, outcome_of
from diffmom._analysis.problem import Problem
from diffmom._fields.metrics import decibels
from diffmom._report.charts import RefinementChart
from diffmom._report.page import Table
from diffmom._solver.measured import refuse
from diffmom._solver.solver import Solver
from diffmom._studies.findings import Findings
from diffmom._studies.showing.describe import data_of, describe
from diffmom._studies.showing.results import series
from diffmom._studies.solve import joined
from diffmom._support.errors import InputError, warn
from diffmom._support.messages import fixed, hertz, ohms

_Results = list[dict[str, Any]]  # by frequency


class _Figure(NamedTuple):
    """A result that is followed, and the greatest change at which it counts as settled."""

    name: str
    unit: str
    values: Callable[[_Results], Any]
    allowed: Callable[[Any], Any]


def _series(key: str) -> Callable[[_Results], np.ndarray]:
    return lambda results: series(results, key)


_FIGURES = {
    "active_impedance_ohm": _Figure(
        "Impedance", "Ω", _series("active_impedance_ohm"), lambda z: 0.05 * (np.abs(z) + 10)
    ),
    "peak_gain_db": _Figure("Peak gain", "dB", _series("peak_gain_dbi"), lambda _: 0.15),
    "realized_gain_db": _Figure(
        "Realised gain", "dB", _series("mainlobe_realized_gain_dbi"), lambda _: 0.15
    ),
    "reflection": _Figure(
        "Reflection",
        "linear",
        lambda each: np.array([list(r.get("reflection", {0: np.nan}).values()) for r in each]),
        lambda _: 0.01,
    ),
    "sidelobe_db": _Figure("Sidelobe", "dB", _series("sidelobe_db"), lambda _: 0.5),
    "backscatter_rcs_db": _Figure(
        "Backscatter",
        "dB",
        lambda each: decibels(_series("backscatter_rcs_m2")(each)),
        lambda _: 0.2,
    ),
    "scattering_matrix": _Figure("S", "linear", _series("scattering_matrix"), lambda _: np.inf),
}


def converge(problems: Sequence[Problem], refinements: Sequence[float]) -> Findings:
    if problems[0].measured:
        refuse("converge refines a mesh, so it")
    solves = [_converge(problem, refinements) for problem in problems]
    findings = joined(solves)
    if len(solves) > 1:
        findings.data["convergence_by_solve"] = [each.data["convergence"] for each in solves]
    return findings


def _solvers(
    problem: Problem, refinements: Sequence[float], notes: list[str]
) -> dict[float, Solver]:
    """A solver for each refinement that adds unknowns and fits the machine."""
    solvers: dict[float, Solver] = {}
    for factor in refinements:
        refinement = factor * problem.options["refinement"]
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


def _converge(problem: Problem, refinements: Sequence[float]) -> Findings:
    notes: list[str] = []
    solvers = _solvers(problem, refinements, notes)
    outcomes: list[AnyOutcome] = []
    for solver in solvers.values():
        outcomes.append(outcome_of(problem, solver, outcomes[0].pattern if outcomes else None))
    results = [data_of(outcome)["results"] for outcome in outcomes]
    finest = results[-1]
    figures = {key: f for key, f in _FIGURES.items() if np.isfinite(f.values(finest)).any()}
    levels = [
        {
            "refinement": refinement,
            "unknowns": solver.unknowns,
            "change": {key: _change(figure, own, finest)[0] for key, figure in figures.items()},
            "results": own,
        }
        for (refinement, solver), own in zip(solvers.items(), results, strict=True)
    ]
    unsettled = [f.name.lower() for f in figures.values() if _change(f, results[0], finest)[1]]
    if unsettled:
        warn(f"a finer mesh moves the {' and the '.join(unsettled)}; raise solver.refinement")
    findings = describe(outcomes[-1])
    findings.data["solver"] = {**findings.data["solver"], "refinement": max(solvers)}
    findings.data["convergence"] = {
        "converged": not unsettled,
        "change": levels[0]["change"],
        "levels": levels,
    }
    findings.tables += [_values_table(levels, outcomes[-1]), _changes_table(levels, figures)]
    findings.notes += notes
    findings.charts.insert(0, lambda: [_chart(levels, outcomes[-1].centre, figures)])
    return findings


def _change(figure: _Figure, results: _Results, finest: _Results) -> tuple[float, bool]:
    """The greatest difference at any frequency and port, and whether any is too great."""
    best = figure.values(finest)
    moves = np.abs(figure.values(results) - best)
    known = moves[np.isfinite(moves)]
    return float(known.max()) if known.size else np.nan, bool((moves > figure.allowed(best)).any())


def _values_table(levels: list[dict[str, Any]], finest: AnyOutcome) -> Table:
    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        "Port 1 (Ω)": lambda result: ohms(result["active_impedance_ohm"][0]),
        "Gain (dBi)": lambda result: fixed(result["peak_gain_dbi"], 3),
        "Sidelobe (dB)": lambda result: fixed(result["sidelobe_db"]),
    }
    if finest.problem.cell and finest.is_lit:
        columns = {"|Reflection|": lambda r: fixed(r["power_shares"]["reflected"] ** 0.5, 4)}
    elif finest.problem.cell:
        gain = {"Realised gain (dBi)": lambda r: fixed(r["mainlobe_realized_gain_dbi"], 3)}
        columns = {"Port 1 (Ω)": columns["Port 1 (Ω)"], **gain}
    elif finest.is_lit:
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


def _chart(
    levels: list[dict[str, Any]], centre: int, figures: dict[str, _Figure]
) -> RefinementChart:
    panels = {}
    for figure in figures.values():
        values = np.array([np.ravel(figure.values(each["results"])[centre])[0] for each in levels])
        if figure.unit == "Ω":
            panels["Resistance of port 1 (Ω)"] = {"resistance": values.real}
            panels["Reactance of port 1 (Ω)"] = {"reactance": values.imag}
        elif figure is _FIGURES["reflection"]:
            parts = [figure.values(each["results"])[centre] for each in levels]
            panels["|Reflection|"] = {"reflection": np.linalg.norm(parts, axis=1)}
        elif figure.unit == "dB":
            panels[f"{figure.name} (dB)"] = {figure.name.lower(): values}
    return RefinementChart(unknowns=np.array([each["unknowns"] for each in levels]), panels=panels)
