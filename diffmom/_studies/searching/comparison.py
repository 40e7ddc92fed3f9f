"""An optimisation's before and after: as a part of result.json, and as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from diffmom._report.page import Table
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.standing import Standing
from diffmom._studies.solving.outcome import Outcome
from diffmom._studies.wording import fixed
from diffmom._synthesis.losses import IGNORED_DB
from diffmom._synthesis.measures import Measure
from diffmom._synthesis.objective import Constraint

Summary = dict[str, Any]
_BASELINES = {"inverse": "inverted coupling matrix", "least-squares": "least-squares fit"}


def _shown(measure: Measure, value: float) -> float | None:
    return None if value <= IGNORED_DB else measure.shown(value)


def _constraint(each: Constraint, before: float, after: float, excess: float) -> Summary:
    measure = each.measure
    limit, value = measure.shown(float(each.limit)), _shown(measure, after)
    return {
        "key": each.key,
        "name": measure.name,
        "unit": measure.unit,
        "limit": float(f"{limit:.12g}"),
        "initial": _shown(measure, before),
        "final": value,
        "margin": None if value is None else abs(limit - value) * (-1 if excess else 1),
        "met": not excess,
    }


def summary(campaign: Campaign, final: Standing) -> Summary:
    """The object "optimization". Values are the worst over all frequencies and beams."""
    objective, journal, start = campaign.objective, campaign.journal, campaign.start
    before, after = objective.judge(start.trial), objective.judge(final.trial)
    goals = zip(
        campaign.brief.goal_weights(), objective.goals, before.goals, after.goals, strict=True
    )
    limits = zip(
        objective.constraints, before.constraints, after.constraints, after.excesses, strict=True
    )
    searches = [
        {"of": title, "starts": len(each.histories), "steps": sum(map(len, each.histories))}
        for title, each in zip(journal.titles, journal.searches, strict=True)
    ]
    return {
        "variables": campaign.names,
        "optimizer": campaign.table.optimizer,
        "robust": campaign.table.robust,
        "searches": searches,
        "interrupted": journal.interrupted,
        "goals": [
            {"goal": key, "name": each.measure.name, "unit": each.measure.unit}
            | {"initial": _shown(each.measure, old), "final": _shown(each.measure, new)}
            for key, each, old, new in goals
        ],
        "constraints": [_constraint(*row) for row in limits],
        "baselines": [
            {
                "name": name,
                "goals": [
                    _shown(g.measure, v)
                    for g, v in zip(objective.goals, verdict.goals, strict=True)
                ],
                "meets_constraints": not any(verdict.excesses),
            }
            for name, standing in campaign.baselines.items()
            for verdict in [objective.judge(standing.trial)]
        ],
    }


def _number(value: float | None, unit: str) -> str:
    return f"{value:.5g}" if unit == "m" and value is not None else fixed(value)


def titled(entry: Summary) -> str:
    name = entry["name"][0].upper() + entry["name"][1:]
    return f"{name} ({entry['unit']})" if entry["unit"] else name


def failure(summary: Summary) -> str | None:
    """Which constraints are not met, if any."""
    missed = [
        f"optimize.{each['key']} (the {each['name']} is {_number(each['final'], each['unit'])}, "
        f"and its limit {each['limit']:g}{' ' * bool(each['unit'])}{each['unit']})"
        for each in summary["constraints"]
        if not each["met"]
    ]
    remedy = "The best design found is written; relax a limit, or free more variables"
    return f"no design was found that meets {' and '.join(missed)}. {remedy}" if missed else None


def _figures_of(outcome: Outcome) -> dict[str, float | None]:
    """The worst over all frequencies and beams."""
    beams = outcome.by_beam()

    def worst(pick: Any, key: str) -> float | None:
        values = [np.max(beam[key]) for _, beam in beams if beam[key] is not None]
        return pick(values, default=None)

    return {
        "Sidelobe level (dB)": worst(max, "sidelobe_db"),
        "Peak gain (dBi)": worst(min, "peak_gain_dbi"),
        "Peak realised gain (dBi)": worst(min, "peak_realized_gain_dbi"),
        "Beamwidth (°)": worst(max, "beamwidth_deg"),
        "Active VSWR": worst(max, "active_vswr"),
    }


def tables(campaign: Campaign, final: Standing, summary: Summary) -> Iterator[Table]:
    goals, errors = summary["goals"], ", with errors" * summary["robust"]
    before, after = _figures_of(campaign.start.outcome), _figures_of(final.outcome)
    values = {titled(each) + errors: (each["initial"], each["final"]) for each in goals}
    values |= {name: (before[name], after[name]) for name in before}
    rows = [[name, *map(fixed, pair)] for name, pair in values.items()]
    several = final.trial.beam().size > 1
    yield Table("Before and after" + ", worst case" * several, ["", "Before", "After"], rows)
    if summary["constraints"]:
        rows = [
            [
                titled(each),
                *(_number(each[k], each["unit"]) for k in ("initial", "final", "limit", "margin")),
            ]
            + ["yes" if each["met"] else "NO"]
            for each in summary["constraints"]
        ]
        yield Table("Constraints" + errors, ["", "Before", "After", "Limit", "Margin", "Met"], rows)
    if summary["baselines"]:
        rows = [
            [_BASELINES.get(each["name"], "optimum, rounded"), *map(fixed, each["goals"])]
            + ["yes" if each["meets_constraints"] else "no"] * bool(summary["constraints"])
            for each in summary["baselines"]
        ]
        header = [
            "Weights",
            *map(titled, goals),
            *["Meets constraints"] * bool(summary["constraints"]),
        ]
        yield Table("For comparison" + errors, header, rows)
