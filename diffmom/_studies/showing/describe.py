"""Everything that is said, drawn and written about a solved design."""

from diffmom._studies.findings import Findings
from diffmom._studies.showing.charts import charts_of
from diffmom._studies.showing.exports import files_of
from diffmom._studies.showing.summary import design_table, ports_table, results_table
from diffmom._studies.solving.outcome import Outcome


def describe(outcome: Outcome, plots: bool = True) -> Findings:
    findings = Findings(dict(outcome.result), [design_table(outcome), results_table(outcome)])
    if len(outcome.problem.port_elements):
        findings.tables.append(ports_table(outcome))
    findings.files.update(files_of(outcome, findings.notes))
    if plots:
        findings.charts.extend(charts_of(outcome))
    return findings
