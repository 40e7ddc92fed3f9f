"""What the searches of one optimisation share: the start, what is asked, and the best so far."""

import numpy as np

from diffmom._design.aims.controls import Controls, sources_of
from diffmom._design.aims.freedom import free_geometry, variable_names
from diffmom._design.aims.goals import Brief
from diffmom._studies.searching.journal import Journal
from diffmom._studies.searching.standing import Standing
from diffmom._studies.solving.evaluate import evaluate
from diffmom._synthesis.baselines import baselines
from diffmom._synthesis.measures import AmplitudeRange, OfLayout
from diffmom._synthesis.objective import Constraint, Objective


class Campaign:
    """`best` is never worse than `start`, unless the variables cannot express that."""

    def __init__(self, journal: Journal) -> None:
        self.journal, self.design = journal, journal.job.design
        problem = self.design.problems[0]
        self.table, self.weights = problem.tables.optimize, sources_of(problem).weights
        self.names = variable_names(problem)
        self.controls = Controls.of(problem, self.names, self.weights)
        solver = problem.solver()  # refuses an impossible start before anything is made of it
        self.freedom = free_geometry(problem, self.names)
        outcome = evaluate(problem, solver)
        self.brief = Brief(problem, outcome.pattern)
        self.variance = self.brief.variance() if self.table.robust else None
        self.start = Standing.of(
            self.design, outcome, self.brief, self.variance, self.controls.free
        )
        self.objective = self.brief.objective(self.start.trial)
        self.best = self.start
        #: Designs to compare with, by name.
        self.baselines: dict[str, Standing] = {}
        if self.controls.free and self.start.unit is not None:
            places = problem.ports.feeds - problem.origin
            found = baselines(self.start.unit, self.brief.probe, places, self.weights)
            self.baselines = {name: self.weighted(self.start, each) for name, each in found.items()}

    def score(self, standing: Standing) -> float:
        return self.objective.judge(standing.trial).score

    def keep(self, standing: Standing) -> Standing:
        """Remember a design if it is the best, and hand it on."""
        self.best = min(self.best, standing, key=self.score)
        return standing

    def weighted(self, standing: Standing, weights: np.ndarray) -> Standing:
        return standing.weighted(weights, self.brief, self.variance)

    def aimed(self, moves: bool) -> Objective:
        """The objective, less the constraints that a search cannot change or its bounds hold."""
        placed = moves and bool({"spacing", "positions"} & set(self.names))
        by_bounds = ("min_spacing", "max_spacing") if "spacing" in self.names else ("aperture",)

        def is_held(limit: Constraint) -> bool:
            if isinstance(limit.measure, AmplitudeRange):
                has_subarrays = self.controls.feed.controls < len(self.weights)
                return not (has_subarrays and self.controls.amplitudes)
            return isinstance(limit.measure, OfLayout) and (not placed or limit.key in by_bounds)

        constraints = [each for each in self.objective.constraints if not is_held(each)]
        if moves and self.freedom.room is not None:
            constraints.append(Constraint(self.freedom.room, 0.0, "room"))
        return self.objective.replace(constraints=tuple(constraints))
