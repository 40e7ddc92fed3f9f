"""Solving a design at all its frequencies: `analyze`, and `diffmom solve`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from diffmom._analysis.cell.outcome import outcome_of
from diffmom._analysis.excitation import Excitation
from diffmom._analysis.pattern import Pattern
from diffmom._analysis.problem import Problem
from diffmom._circuits.network import Network
from diffmom._circuits.receiver import Receiver
from diffmom._environment.base import Environment
from diffmom._geometry.array import Antenna
from diffmom._report.charts import Chart
from diffmom._studies.findings import Findings
from diffmom._studies.result import Result, recording
from diffmom._studies.showing.describe import describe

_MOST_DRAWN = 6  # solves of one deck


def analyze(
    antenna: Antenna,
    frequency: Any,
    ground: Environment | None = None,
    *,
    excitation: Excitation | None = None,
    pattern: Pattern | None = None,
    network: Network | None = None,
    receiver: Receiver | None = None,
    **options: Any,
) -> Result:
    """Solve a concrete antenna at one `frequency` in Hz or many, as `diffmom solve` does.

    network: between the sources and the antenna. receiver: for noise and G/T.
    options: `method`, `quadrature`, `precision`, `tolerance` and `refinement`, as for `Solver`.
    """
    with recording(warnings := list[str]()):
        given = antenna, frequency, ground, excitation, pattern, options, network, receiver
        findings = solve_all([Problem.of(*given)])
    findings.warnings = warnings
    return Result(findings)


def solve_all(problems: Sequence[Problem]) -> Findings:
    # A deck's later solves are set up, and so checked, before any time is spent on the first.
    solvers = [None, *(problem.solver() for problem in problems[1:])]
    return joined([describe(outcome) for outcome in map(outcome_of, problems, solvers)])


def joined(solves: Sequence[Findings]) -> Findings:
    """The findings of a deck's solves as one. Those after the first have numbered names."""
    if len(solves) == 1:
        return solves[0]
    whole = Findings(solves[0].solved, {**solves[0].data, "results": []}, [])
    for number, part in enumerate(solves, 1):
        suffix, label = f"-solve{number}" if number > 1 else "", f", solve {number}"
        own = {"solve": number, "ground": part.data["ground"]}
        whole.data["results"] += [result | own for result in part.data["results"]]
        whole.tables += [table._replace(title=table.title + label) for table in part.tables]
        whole.charts += [partial(_charts, part, suffix, label)] * (number <= _MOST_DRAWN)
        whole.files.append(partial(renamed_files, part, suffix))
        whole.notes += [note for note in part.notes if note not in whole.notes]
    return whole


def _charts(part: Findings, suffix: str, label: str) -> Iterator[Chart]:
    for chart in part.all_charts():
        yield dataclasses.replace(chart, name=chart.name + suffix, title=chart.title + label)


def renamed_files(
    part: Findings, suffix: str, notes: list[str], folder: Path
) -> Iterator[tuple[str, str | bytes]]:
    for make in part.files:
        for name, content in make(notes, folder):
            yield PurePath(name).stem + suffix + PurePath(name).suffix, content
