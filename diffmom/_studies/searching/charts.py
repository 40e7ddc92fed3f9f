"""The figures of an optimisation."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from diffmom._fields.metrics import decibels
from diffmom._report import charts as figures
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.comparison import titled
from diffmom._studies.searching.standing import Standing
from diffmom._studies.showing.charts import pattern_chart
from diffmom._synthesis.losses import IGNORED_DB

_MOST_BEAMS = 9


def _cut(
    campaign: Campaign, final: Standing, chart: figures.CutChart, beam: int
) -> figures.CutChart:
    """The chart with a beam's masks and nulls, which are set against its level in its direction."""
    brief, centre = campaign.brief, final.outcome.centre
    upper, lower = brief.upper[:, beam].copy(), brief.lower[:, beam]
    along = brief.probe.theta if len(brief.pattern.phi) == 1 else brief.probe.phi
    for angle, depth in zip(along[brief.span[1] :], brief.depths[:, beam], strict=True):
        near = (
            np.abs((chart.angles - angle + 180) % 360 - 180) <= np.abs(np.diff(chart.angles)).max()
        )
        upper[near] = np.minimum(upper[near], depth)
    if np.isinf(upper).all() and np.isinf(lower).all():
        return chart
    peak = final.trial.levels(brief.span, errors=0)[centre, :, beam].max()
    return dataclasses.replace(chart, upper=upper - peak, lower=lower - peak)


def _patterns(campaign: Campaign, final: Standing) -> Iterator[figures.Chart]:
    start, pattern = campaign.start, campaign.brief.pattern
    compensates = campaign.controls.free and not campaign.freedom.variables
    names = ("coupled", "compensated") if compensates else ("before", "after")
    chart = pattern_chart(
        dict(zip(names, (start.outcome, final.outcome), strict=True)), compensates
    )
    if not isinstance(chart, figures.CutChart):
        yield dataclasses.replace(chart, title="Pattern after")
        before = pattern_chart({"before": start.outcome})
        yield dataclasses.replace(before, name="pattern-before", title="Pattern before")
        return
    yield _cut(campaign, final, chart, 0)
    for beam in range(1, min(len(pattern.mainlobes), _MOST_BEAMS)):
        curves, levels = {}, {}
        for name, outcome in zip(names, (start.outcome, final.outcome), strict=True):
            power = outcome.level(outcome.field)[outcome.centre, :, beam]
            curves[name] = decibels(power / power.max())
            levels[name] = outcome.result["results"][outcome.centre]["beams"][beam]["sidelobe_db"]
        title = f"{chart.title}, beam {beam + 1}"
        own = dataclasses.replace(
            chart, name=f"pattern-beam{beam + 1}", title=title, curves=curves, sidelobes=levels
        )
        yield _cut(campaign, final, own, beam)


def _convergence(campaign: Campaign) -> Iterator[figures.Chart]:
    """The first search of each kind."""
    goal, *others = campaign.objective.goals
    initial = campaign.objective.judge(campaign.start.trial).goal
    label = titled({"name": goal.measure.name, "unit": goal.measure.unit})
    shown = np.vectorize(campaign.objective.shown, otypes=[float])
    seen: list[str] = []
    for title, search in zip(campaign.journal.titles, campaign.journal.searches, strict=True):
        if title not in seen and search.ranking() and initial > IGNORED_DB / 2:
            yield figures.ConvergenceChart(
                name=f"convergence-{title.split()[-1]}" if seen else "convergence",
                title=f"Convergence of the search for {title}",
                histories=[shown(history) for history in search.histories],
                best=search.ranking()[0],
                label="Sum of the goals (dB)" if others else label,
                initial=float(shown(initial)),
            )
            seen.append(title)


def charts_of(campaign: Campaign, final: Standing) -> Iterator[figures.Chart]:
    """These take the place of a solve's figures of the same names."""
    start = campaign.start
    if len(campaign.brief.pattern.angles) > 1:
        yield from _patterns(campaign, final)
    yield from _convergence(campaign)
    weights = {"before": start.candidate.weights[:, 0], "after": final.candidate.weights[:, 0]}
    if campaign.controls.free:
        yield figures.WeightsChart(weights=weights)
    if {"spacing", "positions"} & set(campaign.names):
        old, new = start.outcome.problem.positions, final.outcome.problem.positions
        shades = weights["after"] if len(weights["after"]) == len(new) else None
        yield figures.LayoutChart(positions=new, before=old, weights=shades)
