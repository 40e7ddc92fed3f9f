"""An optimisation's before and after: as a part of result.json, as tables and as notes."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from diffmom._analysis.lobes import find_sidelobes
from diffmom._optimize.losses import IGNORED_DB
from diffmom._optimize.measures.lengths import Shrinkage
from diffmom._optimize.measures.levels import Sidelobes
from diffmom._optimize.objective import Term
from diffmom._optimize.optimizer import Optimizer
from diffmom._optimize.run import Judged
from diffmom._report.charts import TradeOffChart
from diffmom._report.page import Table
from diffmom._studies.findings import Findings
from diffmom._studies.showing.results import by_beam
from diffmom._studies.showing.summary import worst_vswr
from diffmom._support.messages import fixed
from diffmom._support.units import customary

Entry = dict[str, Any]
Figures = dict[str, float | None]
#: By its key in the summary, each term's worst value between the samples, if that was sought.
Between = Mapping[str, list[Any] | None]

_BASELINES = {"inverse": "inverted coupling matrix", "least-squares": "least-squares fit"}


def add_comparison(
    findings: Findings,
    optimizer: Optimizer,
    final: Judged,
    between: Between,
    extra: Entry,
    initial: Entry,
    figures: tuple[Figures, Figures],
) -> None:
    """`extra` is more of the summary, `initial` the start's data, `figures` before and after."""
    summary = _summary(optimizer, final, between) | extra
    findings.data["initial"] = {key: initial[key] for key in ("positions_m", "results")}
    findings.data["optimization"] = summary
    findings.tables[:0] = _tables(summary, *figures, len(list(final.design.cases())) > 1)
    findings.notes += [*optimizer.notes, *_notes(optimizer, final)]
    findings.failure = _failure(summary, "optimize." * bool(optimizer.start.design.problem.labels))


def _shown(term: Term, value: float | None) -> float | None:
    return None if value is None or value <= IGNORED_DB else term.measure._shown(value)


def _summary(optimizer: Optimizer, final: Judged, between: Between) -> Entry:
    """The object "optimization". Values are the worst over all frequencies and beams."""
    objective, journal, verdict = optimizer.objective, optimizer.journal, final.verdict
    goals, constraints, nothing = [], [], [None] * len(objective.terms)
    columns: list[Any] = [optimizer.start.verdict.values, verdict.values, verdict.finer or nothing]
    columns += (each or nothing for each in between.values())
    for term, excess, *values in zip(objective.terms, verdict.excesses, *columns, strict=True):
        shown = (_shown(term, value) for value in values)
        entry: Entry = {"name": term.measure.name, "unit": term.measure.unit}
        entry |= zip(("initial", "final", "finer_mesh", *between), shown, strict=True)
        if term.limit is None:
            goals.append({"goal": term.key} | entry)
            continue
        limit, worst = (
            term.measure._shown(term.limit),
            _shown(term, max(values[1], values[2] or values[1])),
        )
        margin = None if worst is None else abs(limit - worst) * (-1 if excess else 1)
        limits = {"limit": float(f"{limit:.12g}"), "margin": margin, "met": not excess}
        constraints.append({"key": term.key} | entry | limits)
    finer = final.finer
    return {
        "variables": [type(each).__name__ for each in optimizer.variables],
        "optimizer": optimizer.engine,
        "robust": final.design.errors is not None,
        "searches": [
            {
                "of": title,
                "starts": sum(map(bool, map(len, each.histories))),
                "steps": sum(map(len, each.histories)),
            }
            for title, each in zip(journal.titles, journal.searches, strict=True)
        ],
        "interrupted": journal.interrupted,
        "goals": goals,
        "constraints": constraints,
        "finer_mesh": finer and {"unknowns": finer.outcome.solver.unknowns},
        "changes": list(_changes(optimizer, final)),
        "baselines": [
            {
                "name": name,
                "goals": list(map(_shown, objective.goals, each.verdict.values)),
                "meets_constraints": not any(each.verdict.excesses),
            }
            for name, each in optimizer.baselines.items()
        ],
    }


def _changes(optimizer: Optimizer, final: Judged) -> Iterator[Entry]:
    """The numbers that differ from the start's, for the engineer who is to build it."""
    for part in optimizer.geometry.parameterizations:
        before, after = (
            part.numbers(d.candidate._replace(antenna=d.problem.placed_antenna))
            for d in (optimizer.start.design, final.design)
        )
        for (name, old, unit), (_, new, _) in zip(before, after, strict=True):
            if abs(new - old) > 1e-12 * abs(old):
                yield {"name": name, "unit": unit, "initial": float(old), "final": float(new)}


def by_key(entries: Sequence[Entry], key: str, field: str, missing: float) -> dict[str, float]:
    """A field of each entry, by its key. One that repeats is numbered."""
    found: dict[str, float] = {}
    for number, entry in enumerate(entries):
        name = f"{entry[key]}[{number}]" if entry[key] in found else entry[key]
        found[name] = missing if entry[field] is None else float(entry[field])
    return found


def _number(value: float | None, unit: str) -> str:
    is_small = value is not None and 0 < abs(value) < 0.1 and not unit.startswith("dB")
    return f"{value:.5g}" if value is not None and (unit == "m" or is_small) else fixed(value)


def titled(entry: Entry) -> str:
    name = entry["name"][0].upper() + entry["name"][1:]
    return f"{name} ({entry['unit']})" if entry["unit"] else name


def _failure(summary: Entry, table: str) -> str | None:
    """Which constraints are not met, if any. In a design file their keys are in a `table`."""
    missed = []
    for each in summary["constraints"]:
        own, finer = (_number(each[key], each["unit"]) for key in ("final", "finer_mesh"))
        value = own + f", or {finer} on a finer mesh" * (each["finer_mesh"] is not None)
        limit = f"{each['limit']:g} {each['unit']}".rstrip()
        if not each["met"]:
            missed.append(
                f"{table}{each['key']} (the {each['name']} is {value}, and its limit {limit})"
            )
    remedy = "The best design found is written; relax a limit, or free more variables"
    return f"no design was found that meets {' and '.join(missed)}. {remedy}" if missed else None


def figures_of(results: list[Entry]) -> Figures:
    """The worst over all frequencies and beams."""
    beams = [beam for _, beam in by_beam(results)]

    def worst(pick: Any, key: str) -> float | None:
        return pick((beam[key] for beam in beams if beam[key] is not None), default=None)

    return {
        "Sidelobe level (dB)": worst(max, "sidelobe_db"),
        "Peak gain (dBi)": worst(min, "peak_gain_dbi"),
        "Peak realised gain (dBi)": worst(min, "peak_realized_gain_dbi"),
        "Beamwidth (°)": worst(max, "beamwidth_deg"),
        "Active VSWR": max(map(worst_vswr, beams)),
    }


def _tables(summary: Entry, before: Figures, after: Figures, several: bool) -> Iterator[Table]:
    goals, limits, errors = (
        summary["goals"],
        summary["constraints"],
        ", with errors" * summary["robust"],
    )
    keys = {"initial": "Before", "final": "After"}
    if summary["finer_mesh"]:
        keys["finer_mesh"] = "Finer mesh"
    if any(each.get("between_angles") is not None for each in (*goals, *limits)):
        keys["between_angles"] = "Between samples"
    header = ["", *keys.values()]

    def cells(entry: Entry, *more: str) -> list[str]:
        return [_number(entry[key], entry["unit"]) for key in (*keys, *more)]

    rows = {titled(each) + errors: cells(each) for each in goals}
    for name in before:
        rows.setdefault(name, [fixed(before[name]), fixed(after[name]), "", ""][: len(keys)])
    title = "Before and after" + ", worst case" * several
    yield Table(title, header, [[name, *row] for name, row in rows.items()])
    if limits:
        lines = [
            [titled(e), *cells(e, "limit", "margin"), "yes" if e["met"] else "NO"] for e in limits
        ]
        yield Table("Constraints" + errors, [*header, "Limit", "Margin", "Met"], lines)
    if summary["baselines"]:
        lines = [
            [_BASELINES.get(each["name"], "optimum, rounded"), *map(fixed, each["goals"])]
            + ["yes" if each["meets_constraints"] else "no"] * bool(limits)
            for each in summary["baselines"]
        ]
        titles = ["Weights", *map(titled, goals), *["Meets constraints"] * bool(limits)]
        yield Table("For comparison" + errors, titles, lines)
    if summary["changes"]:
        yield Table("What has changed", header[:3], list(map(_change_row, summary["changes"])))


def _change_row(change: Entry) -> list[str]:
    unit, size = customary(change["unit"], change["final"])
    values = (f"{round(change[key] / size, 15) + 0.0:.6g}" for key in ("initial", "final"))
    return [change["name"] + f" ({unit})" * bool(unit), *values]


def _notes(optimizer: Optimizer, final: Judged) -> Iterator[str]:
    design, weights = final.design, optimizer.weights
    if IGNORED_DB in optimizer.start.verdict.values[: len(optimizer.objective.goals)]:
        yield (
            "the starting pattern has no sidelobe to lower; pattern.mainlobe_halfwidth says which "
            "directions count as sidelobes"
        )
    elif design is optimizer.start.design:
        yield "no design better than the start was found, so the start is the result"
    parts = optimizer.geometry.parameterizations
    if names := ", ".join(name for part in parts for name in part.on_bounds(design.candidate)):
        key = "a part's bounds" if "network.parts[" in names else "optimize.bounds"
        key = (
            "min_spacing, max_spacing or bounds"
            if design.problem.cell and "spacing" in names
            else key
        )
        yield f"{names} ended on a bound; a wider range in {key} may do better"
    for guard in optimizer.geometry.guards:
        if isinstance(guard, Shrinkage) and guard._worst(design).value > -0.1:
            yield "a part of the element has shrunk to a fifth of its size, which is the limit"
    pattern = design.pattern
    if pattern.halfwidth is not None and pattern.is_cut:
        counted, at = (
            Sidelobes()._peaks(design, design.outcome.centre, 0).highest,
            design.trials(design.outcome.centre, 0),
        )
        free = dataclasses.replace(pattern, halfwidth=None)
        level = lambda *angles: at(*angles)._response.levels(0)  # noqa: E731
        highest = find_sidelobes(level, free, 0, design.problem.lobe).peaks.highest
        if highest > counted + 1 > -np.inf:
            yield (
                f"a lobe of {highest:.1f} dB lies within pattern.mainlobe_halfwidth, so it does "
                "not count as a sidelobe; a narrower half-width holds it down"
            )
    if weights and (weights.phase_bits or weights.attenuator_bits):
        yield "the start is shown as it is given, without the steps of shifters and attenuators"
    if optimizer.switches:
        yield "the start is shown as it is given, before it is thinned"


def add_trade_off(findings: Findings, points: Sequence[Findings]) -> None:
    """The first goal against the last constraint of each point."""
    summaries = [each.data["optimization"] for each in points]
    goal, limit = summaries[0]["goals"][0], summaries[0]["constraints"][-1]
    rows = [
        {
            "limit": each["constraints"][-1]["limit"],
            "reached": each["constraints"][-1]["final"],
            "goal": each["goals"][0]["final"],
            "met": all(entry["met"] for entry in each["constraints"]),
        }
        for each in summaries
    ]
    findings.data["optimization"]["trade_off"] = {"key": limit["key"], "points": rows}
    lines = [
        [
            str(number),
            *(_number(row[k], limit["unit"]) for k in ("limit", "reached")),
            _number(row["goal"], goal["unit"]),
            "yes" if row["met"] else "NO",
        ]
        for number, row in enumerate(rows, 1)
    ]
    findings.tables.insert(
        0, Table("Trade-off", ["Point", "Limit", titled(limit), titled(goal), "Met"], lines)
    )
    findings.notes.append(
        f"the other tables and figures are of point {points.index(findings) + 1} of the trade-off"
    )
    chart = TradeOffChart(
        name="trade-off",
        limits=np.array([row["limit"] for row in rows]),
        goals=np.array([row["goal"] for row in rows], float),
        met=np.array([row["met"] for row in rows]),
        limit_label=f"Limit on the {limit['name']}" + f" ({limit['unit']})" * bool(limit["unit"]),
        goal_label=titled(goal),
    )
    findings.charts.insert(0, lambda: [chart])
