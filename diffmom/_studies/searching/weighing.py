"""Searches for the weights of a geometry that is already solved."""

from collections.abc import Sequence

import numpy as np

from diffmom._design.aims.controls import Controls
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.standing import Standing, rig_of
from diffmom._synthesis import schedule
from diffmom._synthesis.baselines import aligned
from diffmom._synthesis.response import Candidate, Constant
from diffmom._synthesis.task import Task
from diffmom._synthesis.variables import Variable
from diffmom._synthesis.weights import ComplexWeights

_STARTS_IF_NOT_CONVEX = 4
_ANNEALING_WORK = 2e9  # multiplications for each start


def first_weights(campaign: Campaign) -> Standing:
    """The start, with the nearest weights to those that `start` names that the variables allow."""
    given, feed = campaign.weights, campaign.controls.feed
    wanted = campaign.baselines.get(campaign.table.start, campaign.start).candidate
    variable = campaign.controls.continuous(given)
    weights = variable.apply(variable.coordinates(wanted), wanted).weights
    nearest = campaign.weighted(campaign.start, aligned(weights, given, turn=False))
    if not np.allclose(feed.weights(feed.nearest(given)), given):
        campaign.best = nearest  # subarrays cannot steer each of their ports to every beam
    return nearest if wanted is campaign.start.candidate else campaign.keep(nearest)


def weights_variable(
    campaign: Campaign, standing: Standing, controls: Controls, moves: bool = False
) -> Variable:
    """Complex weights are whitened: fully where only one level counts, and otherwise a little."""
    variable = controls.continuous(standing.candidate.weights)
    quiet, aimed = campaign.brief.quiet(campaign.objective), campaign.aimed(moves=False)
    if not isinstance(variable, ComplexWeights) or standing.unit is None or not quiet.any():
        return variable
    alone = len(aimed.goals) == 1 and not (aimed.constraints or campaign.table.robust or moves)
    is_single = standing.outcome.problem.tables.solver.precision == "single"
    return variable.whitened(
        standing.unit, quiet, (1e-7 if is_single else 1e-10) if alone else 1e-3
    )


def _task(campaign: Campaign, standing: Standing, variable: Variable) -> Task:
    antenna, weights = standing.candidate
    physics = standing.unit or rig_of(standing.outcome, campaign.brief)
    # A unit response needs no antenna, so one compiled search serves every geometry.
    antenna, objective = () if standing.unit else antenna, campaign.aimed(moves=False)
    return Task(Constant(antenna), weights, (variable,), physics, objective, campaign.variance)


def _best(
    campaign: Campaign, standing: Standing, found: Sequence[Candidate], turn: bool
) -> Standing:
    tidied = (aligned(each.weights, campaign.weights, turn) for each in found)
    standings = (campaign.weighted(standing, weights) for weights in tidied)
    return min(standings, key=campaign.score, default=standing)


def weigh(
    campaign: Campaign, standing: Standing, controls: Controls, explore: bool = True
) -> Standing:
    """The best continuous weights. Unless it is to `explore`, it starts only from the present."""
    table, variable = campaign.table, weights_variable(campaign, standing, controls)
    task = _task(campaign, standing, variable)
    # Where the geometry varies too, the table's starts and steps are for that search.
    count, steps = (None, None) if campaign.freedom.variables else (table.starts, table.steps)
    if table.optimizer == "adam":
        plan = schedule.for_adam(count or 1, table.steps)
    else:
        usual = max(variable.starts, 1 if task.objective.convex else _STARTS_IF_NOT_CONVEX)
        plan = schedule.for_weights((count or usual) if explore else 1, steps)
    given = [each.candidate for each in campaign.baselines.values()]
    starts = task.starts(plan.starts, table.seed, given[-1:])
    found = campaign.journal.run("the weights", task, plan, starts)
    return _best(campaign, standing, [each.candidate for each in found[:4]], controls.phases)


def step(campaign: Campaign, standing: Standing) -> Standing:
    """Anneal the settings of shifters and attenuators, then adjust what is continuous."""
    table, controls = campaign.table, campaign.controls
    variable = controls.discrete(standing.candidate.weights)
    task = _task(campaign, standing, variable)
    starts = task.starts(table.starts or variable.starts, table.seed)
    campaign.baselines["rounded"] = _best(campaign, standing, [task.candidate(starts[0])], False)
    work = standing.trial.response.field.size * (len(campaign.weights) + 16)
    steps = int(np.clip(_ANNEALING_WORK / work, 200, 400 * starts.shape[1]))
    plan = schedule.for_settings(len(starts), steps, table.seed)
    found = campaign.journal.run("the settings", task, plan, starts)
    best = _best(
        campaign, standing, [task.candidate(starts[0]), *(f.candidate for f in found[:2])], False
    )
    if controls.unstepped().free:
        best = min(best, weigh(campaign, best, controls.unstepped(), False), key=campaign.score)
    start, plain = campaign.start.candidate, controls.discrete(campaign.weights)
    rounded = _best(campaign, campaign.start, [plain.apply(plain.coordinates(start), start)], False)
    return min(best, rounded, key=campaign.score)
