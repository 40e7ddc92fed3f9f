"""The figures of an optimisation."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from diffmom._analysis.outcome import Outcome
from diffmom._fields.metrics import decibels
from diffmom._optimize.losses import IGNORED_DB
from diffmom._optimize.measures.levels import Mask, Null
from diffmom._optimize.measures.measure import Measure
from diffmom._optimize.optimizer import Optimizer
from diffmom._report import charts
from diffmom._studies.showing.charts import geometry_chart, pattern_chart, sidelobe_of
from diffmom._studies.showing.comparison import titled

_MOST_BEAMS = 9


def charts_of(optimizer: Optimizer, outcome: Outcome) -> Callable[[], Iterator[charts.Chart]]:
    """These take the place of a solve's figures of the same names."""
    start, measures = optimizer.start.design.outcome, optimizer.objective.measures
    convergence = list(convergence_charts(optimizer))
    reweighted = bool(optimizer.weights or optimizer.switches)

    def make() -> Iterator[charts.Chart]:
        if optimizer.metal:
            yield geometry_chart(outcome)
        if len(outcome.pattern.angles) > 1:
            compensates = bool(optimizer.weights) and not optimizer.geometry.parameterizations
            yield from _patterns(start, outcome, measures, compensates)
        yield from convergence
        before, after = (each.problem.sources.weights[:, 0] for each in (start, outcome))
        if reweighted:
            yield charts.WeightsChart(weights={"before": before, "after": after})
        if optimizer.geometry.changes.positions:
            old, new = start.problem.positions, outcome.problem.positions
            shades = after if len(after) == len(new) else None
            yield charts.LayoutChart(positions=new, before=old, weights=shades)

    return make


def _with_limits(
    chart: charts.CutChart, outcome: Outcome, measures: list[Measure], beam: int
) -> charts.CutChart:
    """The chart with a beam's masks and nulls, which are set against its level in its direction."""
    pattern, centre = outcome.pattern, outcome.centre
    upper, lower = np.outer([np.inf, -np.inf], np.ones(len(chart.angles)))
    for each in measures:
        if isinstance(each, Mask):
            inside = each._covers(pattern, beam, *pattern.directions)
            limits = each._limits(*pattern.directions)
            upper = np.where(inside, np.minimum(upper, limits[0]), upper)
            lower = np.where(inside, np.maximum(lower, limits[1]), lower)
        elif isinstance(each, Null) and each.beam in (None, beam):
            offsets = chart.angles - (each.theta if len(pattern.phi) == 1 else each.phi)
            reach = max(each.width / 2, np.abs(np.diff(chart.angles)).max())
            near = np.abs((offsets + 180) % 360 - 180) <= reach
            upper[near] = np.minimum(upper[near], each.depth_db)
    if np.isinf(upper).all() and np.isinf(lower).all():
        return chart
    fields = outcome.field[centre], outcome.mainlobe_field[centre, None]
    peak, own = (decibels(outcome.level(field, centre)[:, beam].max()) for field in fields)
    return dataclasses.replace(chart, upper=upper + own - peak, lower=lower + own - peak)


def _patterns(
    start: Outcome, final: Outcome, measures: list[Measure], compensates: bool
) -> Iterator[charts.Chart]:
    names = ("coupled", "compensated") if compensates else ("before", "after")
    outcomes = dict(zip(names, (start, final), strict=True))
    chart = pattern_chart(outcomes, compensates)
    if not isinstance(chart, charts.CutChart):
        yield dataclasses.replace(chart, title="Pattern after")
        before = pattern_chart({"before": start})
        yield dataclasses.replace(before, name="pattern-before", title="Pattern before")
        return
    yield _with_limits(chart, final, measures, 0)
    for beam in range(1, min(len(final.pattern.mainlobes), _MOST_BEAMS)):
        powers = {n: o.level(o.field)[o.centre, :, beam] for n, o in outcomes.items()}
        own = dataclasses.replace(
            chart,
            name=f"pattern-beam{beam + 1}",
            title=f"{chart.title}, beam {beam + 1}",
            curves={name: decibels(power / power.max()) for name, power in powers.items()},
            sidelobes={name: sidelobe_of(each, beam) for name, each in outcomes.items()},
        )
        yield _with_limits(own, final, measures, beam)


def convergence_charts(optimizer: Optimizer) -> Iterator[charts.Chart]:
    """The first search of each kind."""
    objective, initial = optimizer.objective, optimizer.start.verdict.goal
    goal, *others = objective.goals
    label = titled({"name": goal.measure.name, "unit": goal.measure.unit})
    shown = np.vectorize(objective.shown, otypes=[float])
    seen: list[str] = []
    for title, search in zip(optimizer.journal.titles, optimizer.journal.searches, strict=True):
        if title not in seen and search.ranking() and initial > IGNORED_DB / 2:
            yield charts.ConvergenceChart(
                name=f"convergence-{title.split()[-1]}" if seen else "convergence",
                title=f"Convergence of the search for {title}",
                histories=[shown(history) for history in search.histories],
                best=search.ranking()[0],
                label="Sum of the goals (dB)" if others else label,
                initial=float(shown(initial)),
            )
            seen.append(title)
