"""Searches for the weights of a geometry that is already solved."""

from typing import Any

import numpy as np

from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.measures.levels import Mask, Sidelobes
from diffmom._optimize.model import FullWaveModel, LinearModel, Model
from diffmom._optimize.objective import Objective
from diffmom._optimize.run import Effort, Judged, Run, best_of
from diffmom._optimize.search import schedule
from diffmom._optimize.search.annealing import Annealing
from diffmom._optimize.search.journal import Found
from diffmom._optimize.task import Task, directions_of
from diffmom._optimize.variables.controls import ComplexWeights, Subarrays
from diffmom._optimize.variables.thinning import Swaps, Switches
from diffmom._optimize.variables.variable import Parameterization
from diffmom._optimize.variables.weights import Weights
from diffmom._support.errors import InputError

_MOST_FIELD_VALUES = 40_000_000  # of a linear model
_STARTS_IF_NOT_CONVEX = 4
_ANNEALING_WORK = 2e9  # multiplications for each start
_SWAPS_PER_PAIR = 12  # steps, for each way of exchanging two radiators
_STEPPED_MARGIN_DB = 0.02  # whole steps cannot be polished, so they keep clear of the limits


def _task(run: Run, design: Evaluation, part: Parameterization, **options: Any) -> Task:
    """With the cheapest model that serves the objective."""
    objective, problem = run.objective.searched(of_weights=True), design.problem
    theta, phi = directions_of(objective, design.pattern.mainlobes)
    values = 2 * len(theta) * len(problem.frequencies) * len(design.candidate.weights)
    is_sampled = all(measure.needs != "solution" for measure in objective.measures)
    model: Model
    if design.is_linear and is_sampled and values <= _MOST_FIELD_VALUES:
        model = LinearModel((design.unit(theta, phi), design.outcome.admittance, None))
    else:
        model = FullWaveModel.of(problem, design.outcome.solver, is_fixed=True)
    return Task.of(design, [part], model, objective, **options)


def thin(run: Run, current: Judged, switches: Switches) -> Judged:
    """Anneal which elements are on."""
    task, effort = _task(run, current.design, switches), run.effort
    if not isinstance(task.model, LinearModel):
        raise InputError("thinning takes built-in measures, in fewer directions or frequencies")
    task = task.replace(parts=switches.contributions(task.model.known[0]))
    starts = task.starts(effort.starts or switches.starts, effort.seed)
    pairs = switches.count * (starts.shape[1] - switches.count)
    steps = effort.steps or int(np.clip(_SWAPS_PER_PAIR * pairs, 2_000, 100_000))
    plan = schedule.for_annealing(Swaps(effort.seed), steps, sharpness=2.0)
    points = [each.point for each in run.journal.run("the thinning", task, plan, starts)]
    return best_of(
        [run.reweighted(current, task.candidate(p).weights) for p in points or starts[:1]]
    )


class WeightSearch:
    """`subarrays` carry the variable's controls to the ports."""

    title, tolerance, attempts = "the weights", 0.02, 8

    def __init__(self, run: Run, variable: Weights, subarrays: Subarrays, effort: Effort) -> None:
        self.run, self.variable, self.subarrays, self.effort = run, variable, subarrays, effort

    def nearest_to_start(self, current: Judged) -> Judged:
        """The nearest weights to those that the variable's `start` names that it allows."""
        run, given = self.run, current.design.candidate.weights
        wanted = run.baselines.get(self.variable.start, current).design.candidate
        part = self.variable._continuous(self.subarrays, given)
        nearest = run.reweighted(current, part.apply(part.coordinates(wanted), wanted).weights)
        if not np.allclose(self.subarrays.weights(self.subarrays.nearest(given)), given):
            run.best = nearest  # subarrays cannot steer each of their ports to every beam
        return nearest if self.variable.start == "design" else run.keep(nearest)

    def parameterization(self, design: Evaluation, moves: bool = False) -> Parameterization:
        """Complex weights are whitened: fully where only one level counts, otherwise a little."""
        part = self.variable._continuous(self.subarrays, design.candidate.weights)
        objective = self.run.objective.searched(of_weights=True)
        quiet = [
            samples
            for each, samples in zip(objective.measures, objective.samples, strict=True)
            if isinstance(each, Sidelobes)
            or (isinstance(each, Mask) and (each.upper_db or 0) < -10)
        ]
        if not (isinstance(part, ComplexWeights) and design.is_linear and quiet):
            return part
        theta, phi, counted = (np.concatenate(p, axis=-1) for p in zip(*quiet, strict=True))
        alone = len(objective.terms) == 1 and not (design.errors or moves)
        least = 1e-7 if design.problem.options["precision"] == "single" else 1e-10
        directions = np.transpose(counted.any(axis=0))
        return part.whitened(design.unit(theta, phi).field, directions, least if alone else 1e-3)

    def continuous(self, current: Judged, explore: bool) -> Judged:
        """The best weights. Unless it is to `explore`, it starts from the present ones alone."""
        run, effort = self.run, self.effort
        self._current, self._part = current, self.parameterization(current.design)
        self._first: Task | None = _task(run, current.design, self._part, separate=True)
        is_convex = all(measure._convex for measure in self._first.objective.measures)
        usual = max(self._part.starts, 1 if is_convex else _STARTS_IF_NOT_CONVEX)
        count = (effort.starts or (1 if effort.is_optax else usual)) if explore else 1
        plan = schedule.for_weights(count, effort.steps)
        if effort.is_optax:
            plan = schedule.for_optax(effort.optimizer, effort.steps)
        given = [each.design.candidate for each in run.baselines.values()]
        starts = self._first.starts(count, effort.seed, given[-1:])
        return best_of(run.search_and_correct(self, plan, starts) or [current])

    def task(self) -> Task:
        first, self._first = self._first, None
        return first or _task(self.run, self._current.design, self._part, separate=True)

    def confirm(self, task: Task, found: list[Found]) -> tuple[Judged, Found, bool] | None:
        if not found:
            return None
        weights = task.candidate(found[0].point).weights
        return self.run.reweighted(self._current, weights, self.variable.phase), found[0], False

    def stepped(self, current: Judged) -> Judged:
        """Anneal the settings of shifters and attenuators, then adjust what is continuous."""
        run, variable, seed = self.run, self.variable, self.effort.seed
        part = variable._discrete(self.subarrays, current.design.candidate.weights)
        task = _task(run, current.design, part, separate=True)
        terms = (t.replace(margin=max(t.margin, _STEPPED_MARGIN_DB)) for t in task.objective.terms)
        task = task.replace(objective=Objective(tuple(terms)))
        starts = task.starts(run.effort.starts or part.starts, seed)
        work = (2 * sum(s.counted.size for s in task.objective.samples) + 1) * (
            len(task.weights) + 16
        )
        steps = int(np.clip(_ANNEALING_WORK / work, 200, 400 * starts.shape[1]))
        found = run.journal.run(
            "the settings", task, schedule.for_annealing(Annealing(seed), steps), starts
        )
        points = [starts[0], *(each.point for each in found[:4])]
        tried = [run.reweighted(current, task.candidate(point).weights) for point in points]
        run.baselines["rounded"], best = tried[0], best_of(tried)
        if rest := variable._unstepped():
            adjusted = WeightSearch(run, rest, self.subarrays, self.effort).continuous(best, False)
            best = best_of([best, adjusted])
        start = run.start.design.candidate
        plain = variable._discrete(self.subarrays, start.weights)
        rounded = run.reweighted(run.start, plain.apply(plain.coordinates(start), start).weights)
        # The start has every element on, which a thinned design may not.
        return best_of([best, rounded]) if self.subarrays.share.all() else best
