"""The account of a cell's optimisation."""

from collections.abc import Iterator

import numpy as np

from diffmom._analysis.cell.blindness import cuts_of
from diffmom._analysis.cell.outcome import CellOutcome, evaluate_cell
from diffmom._analysis.problem import Problem
from diffmom._fields.matching import vswr_of
from diffmom._fields.metrics import decibels
from diffmom._optimize import checks
from diffmom._optimize.cell.between import between_angles, scan_planes
from diffmom._optimize.cell.evaluation import CellEvaluation
from diffmom._optimize.evaluation import problem_of
from diffmom._optimize.optimizer import Optimizer
from diffmom._optimize.run import Judged
from diffmom._report.charts import Chart
from diffmom._studies.findings import Findings
from diffmom._studies.showing import comparison, search_charts
from diffmom._studies.showing.cell.charts import before_and_after
from diffmom._studies.showing.cell.results import cell_result_of
from diffmom._studies.showing.describe import describe


def describe_optimized(given: Problem, optimizer: Optimizer, final: Judged) -> Findings:
    """Its results are for the `given` beams, though the search may have had a whole scan's."""
    start, design, objective = optimizer.start.design, final.design, optimizer.objective
    assert isinstance(start, CellEvaluation)
    assert isinstance(design, CellEvaluation)
    before, after = (
        problem_of(each.candidate._replace(weights=given.sources.weights), given)
        for each in (start, design)
    )
    if optimizer.geometry.changes.ground:
        after = after.replace(labels=None)
    findings = describe(evaluate_cell(after, design.outcome.solver))
    between: comparison.Between = {"between_frequencies": None, "between_angles": None}
    if not optimizer.journal.interrupted:
        judged = design, objective, final.verdict
        between = {
            "between_frequencies": checks.between_frequencies(*judged),
            "between_angles": between_angles(*judged),
        }
    initial = cell_result_of(CellOutcome(before, start.outcome.solver), with_scan=False)
    figures = _figures_of(start.outcome), _figures_of(design.outcome)
    comparison.add_comparison(findings, optimizer, final, between, {}, initial, figures)
    findings.data["optimization"]["scan_angles"] = design.pattern.mainlobes
    if given.outputs.scan is not None and any(given.sources.steer):
        findings.notes.append(
            "it is optimised in the directions of excitation.steer; without those, over [scan]"
        )
    convergence = list(search_charts.convergence_charts(optimizer))
    findings.charts.insert(0, lambda: [*_vswr_charts(start.outcome, design.outcome), *convergence])
    return findings


def _figures_of(outcome: CellOutcome) -> comparison.Figures:
    return {
        "Active VSWR": float(vswr_of(outcome.beams.worst_reflection.max())),
        "Realised gain (dBi)": float(decibels(outcome.beams.realized_gain.min())),
    }


def _vswr_charts(start: CellOutcome, final: CellOutcome) -> Iterator[Chart]:
    planes = scan_planes(final.pattern.mainlobes)
    if planes := {phi: theta for phi, theta in planes.items() if len(theta) > 1}:
        band = np.unique(final.problem.frequencies).tolist()
        stages = {"before": start, "after": final}
        cuts = {name: cuts_of(each.solves, band, planes) for name, each in stages.items()}
        yield before_and_after(cuts, final.problem.outputs.vswr_limit)
