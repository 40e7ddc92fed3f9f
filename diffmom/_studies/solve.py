"""`diffmom solve`."""

import dataclasses
from collections.abc import Sequence
from pathlib import PurePath

from diffmom._studies.findings import Findings
from diffmom._studies.job import Job
from diffmom._studies.showing.describe import describe
from diffmom._studies.solving.evaluate import evaluate

_MOST_DRAWN = 6  # solves of one deck


def run(job: Job) -> Findings:
    # A deck's later solves are set up, and so checked, before any time is spent on the first.
    solvers = [None, *(problem.solver() for problem in job.design.problems[1:])]
    outcomes = map(evaluate, job.design.problems, solvers)
    return joined([describe(o, job.plots and n < _MOST_DRAWN) for n, o in enumerate(outcomes)])


def joined(solves: Sequence[Findings]) -> Findings:
    """The findings of a deck's solves as one. Those after the first have numbered names."""
    if len(solves) == 1:
        return solves[0]
    whole = Findings({**solves[0].result, "results": []})
    for number, part in enumerate(solves, 1):
        suffix, label = f"-solve{number}" if number > 1 else "", f", solve {number}"
        own = {"solve": number, "ground": part.result["ground"]}
        whole.result["results"] += [result | own for result in part.result["results"]]
        whole.tables += [table._replace(title=table.title + label) for table in part.tables]
        whole.charts += [
            dataclasses.replace(chart, name=chart.name + suffix, title=chart.title + label)
            for chart in part.charts
        ]
        for name, content in part.files.items():
            whole.files[PurePath(name).stem + suffix + PurePath(name).suffix] = content
        whole.notes += [note for note in part.notes if note not in whole.notes]
    return whole
