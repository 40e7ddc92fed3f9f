"""`diffmom optimize`."""

from collections.abc import Iterator

import numpy as np

from diffmom._design.aims.controls import sources_of
from diffmom._design.revise import revise
from diffmom._io.weights import weights_csv
from diffmom._studies.findings import Findings
from diffmom._studies.job import Job
from diffmom._studies.searching import comparison
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.changes import bound_notes, changes_table
from diffmom._studies.searching.charts import charts_of
from diffmom._studies.searching.doubts import recheck, warn_if_detuned, warn_if_fragile
from diffmom._studies.searching.journal import Journal
from diffmom._studies.searching.moving import move
from diffmom._studies.searching.standing import Standing
from diffmom._studies.searching.weighing import first_weights, step, weigh
from diffmom._studies.showing.describe import describe
from diffmom._studies.solving.evaluate import evaluate
from diffmom._synthesis.losses import IGNORED_DB


def run(job: Job) -> Findings:
    journal = Journal(job)
    campaign = Campaign(journal)
    with journal.catching_ctrl_c():
        _improve(campaign)
        final = _settled(campaign)
        findings = describe(final.outcome, job.plots)
        summary = comparison.summary(campaign, final)
        if final.outcome.solver.method != "dense" and not journal.interrupted:
            summary["recheck"] = recheck(final, campaign.brief, campaign.objective)
    warn_if_fragile(final, campaign.brief)
    warn_if_detuned(campaign, final)

    initial = campaign.start.outcome.result
    findings.result["initial"] = {key: initial[key] for key in ("positions_m", "results")}
    findings.result["optimization"] = summary
    geometry = changes_table(campaign, final.outcome.problem)
    findings.tables[:0] = [*comparison.tables(campaign, final, summary), *geometry]
    if job.plots:
        charts = list(charts_of(campaign, final))
        names = {chart.name for chart in charts}
        findings.charts = charts + [chart for chart in findings.charts if chart.name not in names]
    findings.files.update(_files(job, final))
    findings.notes += [*journal.notes, *_notes(job, campaign, final)]
    findings.failure = comparison.failure(summary)
    findings.interrupted = journal.interrupted
    return findings


def _improve(campaign: Campaign) -> None:
    """Weights, then geometry, then the settings that come in steps. Adam gets one search."""
    current, controls, moves = campaign.start, campaign.controls, campaign.freedom.variables
    if controls.free:
        current = first_weights(campaign)
    if controls.free and not (moves and campaign.table.optimizer == "adam"):
        current = campaign.keep(weigh(campaign, current, controls))
    if moves:
        move(campaign, current)
    if controls.stepped:
        campaign.best = step(campaign, campaign.best)


def _settled(campaign: Campaign) -> Standing:
    """The best design, with the design file and the outcome of its last weights."""
    best = campaign.best
    outcome, weights = best.outcome, best.candidate.weights
    if np.array_equal(weights, sources_of(outcome.problem).weights):
        return best._replace(design=revise(best.design, outcome.pattern))
    design = revise(best.design, outcome.pattern, weights=weights)
    return best._replace(design=design, outcome=evaluate(design.problems[0], outcome.solver))


def _files(job: Job, final: Standing) -> Iterator[tuple[str, str]]:
    yield "optimized.toml", final.design.toml(job.folder_path)
    for beam, weights in enumerate(final.candidate.weights.T, 1):
        yield "weights.csv" if beam == 1 else f"weights-beam{beam}.csv", weights_csv(weights)
    deck = final.outcome.problem.deck
    if deck is not None and deck.tunable:
        yield "optimized.nec", deck.text


def _notes(job: Job, campaign: Campaign, final: Standing) -> Iterator[str]:
    if len(job.design.problems) > 1:
        yield "only the deck's first solve is optimised; element.solve chooses another"
    if IGNORED_DB in campaign.objective.judge(campaign.start.trial).goals:
        yield (
            "the starting pattern has no sidelobe to lower; pattern.mainlobe_halfwidth says which "
            "directions count as sidelobes"
        )
    elif campaign.best is campaign.start:
        yield "no design better than the start was found, so the start is the result"
    yield from bound_notes(campaign, final.outcome.problem)
    brief = campaign.brief
    if brief.pattern.halfwidth is not None and brief.pattern.is_cut:
        trial = final.trial._replace(doubt=None)
        counted = brief.sidelobes(trial)
        highest = counted.replace(found=True).worst(trial)
        if highest > counted.worst(trial) + 1 > IGNORED_DB + 1:
            yield (
                f"a lobe of {highest:.1f} dB lies within pattern.mainlobe_halfwidth, so it does "
                "not count as a sidelobe; a narrower half-width holds it down"
            )
    if campaign.controls.stepped:
        yield "the start is shown as it is given, without the steps of shifters and attenuators"
