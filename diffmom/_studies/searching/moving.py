"""Searches that change the geometry, and so solve it at every step."""

import dataclasses
import warnings

import numpy as np

from diffmom._design.aims.controls import sources_of
from diffmom._design.revise import revise
from diffmom._geometry.array import Array
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.journal import Found
from diffmom._studies.searching.standing import Standing
from diffmom._studies.searching.weighing import weigh, weights_variable
from diffmom._studies.solving.evaluate import evaluate
from diffmom._support.errors import AccuracyWarning, InputError, SolveError
from diffmom._support.types import Scalar
from diffmom._synthesis import schedule
from diffmom._synthesis.baselines import aligned
from diffmom._synthesis.response import Candidate, Constant, Rig
from diffmom._synthesis.task import Task

_ATTEMPTS = 4
_AS_PROMISED_DB = 0.2
_MARGIN_DB, _MOST_MARGIN_RISE_DB = 0.005, 1.0  # kept from each limit, for the next mesh
_USUAL_STEPS = 600
_CALLS_PER_STEP = 3  # what a solve with its gradient costs


def move(campaign: Campaign, current: Standing) -> None:
    """Search, and solve the result afresh, on a mesh of its own.

    If the goal is then higher than it seemed, search again on that mesh. If only a limit is missed,
    go on with the old one, which is compiled already, and aim further inside the limits.
    """
    journal, is_adam = campaign.journal, campaign.table.optimizer == "adam"
    if journal.interrupted:
        return
    task = _task(campaign, current, campaign.freedom.antenna, _MARGIN_DB)
    plan = _schedule(campaign, task)
    starts = task.starts(plan.starts, campaign.table.seed, varied=len(campaign.freedom.variables))
    for _ in range(_ATTEMPTS):
        solved = _first_solved(campaign, journal.run("the geometry", task, plan, starts))
        if solved is None:
            return
        current, found = campaign.keep(solved[0]), solved[1]
        if is_adam or journal.interrupted:
            return
        if campaign.controls.free:
            current = campaign.keep(weigh(campaign, current, campaign.controls, explore=False))
        verdict, margin = campaign.objective.judge(current.trial), task.objective.margin
        if verdict.goal > found.merit.goal + _AS_PROMISED_DB:
            task = _task(campaign, current, found.candidate.antenna, margin)
            starts = task.starts(1, campaign.table.seed)
        elif any(verdict.excesses) and not found.merit.violation:
            margin += min(1.5 * max(verdict.excesses) + _MARGIN_DB, _MOST_MARGIN_RISE_DB)
            task = task.replace(objective=task.objective.replace(margin=margin))
            starts = np.tile(found.point, (plan.starts, 1))  # as many as it was compiled for
        else:
            return
        plan = schedule.for_polish(len(starts), campaign.table.steps)


def _task(
    campaign: Campaign, standing: Standing, antenna: tuple[Array, ...], margin: Scalar
) -> Task:
    freedom, controls, variables = campaign.freedom, campaign.controls, campaign.freedom.variables
    problem = dataclasses.replace(campaign.start.outcome.problem, antenna=antenna)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the design's own solve has given them
        table = campaign.table
        steps = (table.steps or _USUAL_STEPS) * (table.starts or 1)
        calls = _CALLS_PER_STEP * steps * len(problem.frequencies)
        solver = problem.solver(clearance=freedom.clearance, calls=calls)
    if controls.free:
        variables += (weights_variable(campaign, standing, controls, moves=True),)
    return Task(
        Constant(antenna),
        standing.candidate.weights,
        variables,
        Rig(solver, campaign.brief.probe, Constant(problem.ground)),
        campaign.aimed(moves=True).replace(margin=margin),
        campaign.variance,
        controls.following(problem, campaign.brief.pattern),
        freedom.room,
    )


def _schedule(campaign: Campaign, task: Task) -> schedule.Schedule:
    table, problem = campaign.table, campaign.brief.problem
    if table.optimizer == "adam":
        return schedule.for_adam(table.starts or 1, table.steps)
    assert isinstance(task.physics, Rig)
    usual = max(each.starts for each in campaign.freedom.variables)
    size = len(problem.positions), len(problem.frequencies)
    count = table.starts or schedule.affordable(usual, task.physics.solver, *size)
    return schedule.for_geometry(count, table.steps)


def _first_solved(campaign: Campaign, results: list[Found]) -> tuple[Standing, Found] | None:
    if not (results or campaign.journal.interrupted):
        raise SolveError(
            "no start of the search could be solved with its gradient; see that the bounds hold "
            "the design, and leave room between its elements"
        )
    for found in results[:4]:
        try:
            return _solved(campaign, found.candidate), found
        except (InputError, SolveError) as error:
            campaign.journal.notes.append(f"a design that was found is left out: {error}")
    return None


def _solved(campaign: Campaign, candidate: Candidate) -> Standing:
    """A candidate as its design file gives it, solved as `diffmom solve` would."""
    free, brief = campaign.controls.free, campaign.brief
    weights = (
        aligned(candidate.weights, campaign.weights, turn=False) if free else candidate.weights
    )
    is_tapered = sources_of(brief.problem).taper is not None and not free
    design = revise(
        campaign.design, brief.pattern, candidate.antenna, None if is_tapered else weights
    )
    return Standing.of(design, evaluate(design.problems[0]), brief, campaign.variance, free)
