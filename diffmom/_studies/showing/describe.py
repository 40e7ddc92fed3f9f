"""Everything that is said, drawn and written about a solved design."""

from functools import partial
from typing import Any

from diffmom._analysis.cell.outcome import AnyOutcome, CellOutcome
from diffmom._analysis.outcome import Outcome
from diffmom._studies.findings import Findings
from diffmom._studies.showing import summary
from diffmom._studies.showing.cell.charts import cell_charts
from diffmom._studies.showing.cell.exports import cell_files
from diffmom._studies.showing.cell.results import cell_result_of
from diffmom._studies.showing.cell.summary import cell_notes, cell_tables
from diffmom._studies.showing.charts import charts_of
from diffmom._studies.showing.exports import files_of
from diffmom._studies.showing.overlay import add_overlay
from diffmom._studies.showing.results import by_beam, result_of
from diffmom._studies.showing.system import system_tables


def data_of(outcome: AnyOutcome) -> dict[str, Any]:
    """What result.json holds."""
    return cell_result_of(outcome) if isinstance(outcome, CellOutcome) else result_of(outcome)


def describe(outcome: AnyOutcome) -> Findings:
    findings = _of_cell(outcome) if isinstance(outcome, CellOutcome) else _of_finite(outcome)
    if (file := outcome.problem.outputs.compare) is not None:
        add_overlay(findings, file)
    return findings


def _of_finite(outcome: Outcome) -> Findings:
    data = result_of(outcome)
    results = data["results"]
    tables = [summary.design_table(outcome), summary.results_table(outcome, results)]
    if len(outcome.problem.ports.feeds):
        tables.append(summary.ports_table(outcome, results[outcome.centre]))
    tables += system_tables(outcome, results, by_beam(results))
    return Findings(
        outcome,
        data,
        tables,
        notes=list(summary.pointing_notes(results)),
        charts=[partial(charts_of, outcome, results)],
        files=[lambda notes, folder: files_of(outcome, notes)],
    )


def _of_cell(outcome: CellOutcome) -> Findings:
    data = cell_result_of(outcome)
    results = data["results"]
    return Findings(
        outcome,
        data,
        list(cell_tables(outcome, results)),
        notes=list(cell_notes(outcome)),
        charts=[partial(cell_charts, outcome, results)],
        files=[lambda notes, folder: cell_files(outcome, results, notes)],
    )
