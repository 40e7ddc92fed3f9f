"""One optimisation: thinning, weights, geometry and discrete settings, each searched in turn."""

from collections.abc import Sequence
from typing import Any

from diffmom._analysis.cell.outcome import evaluate_cell
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.problem import Problem
from diffmom._optimize.baselines import baselines
from diffmom._optimize.cell.evaluation import CellEvaluation
from diffmom._optimize.cell.scope import over_scan, require_suited
from diffmom._optimize.evaluation import Evaluation, candidate_of
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.geometry_search import GeometrySearch
from diffmom._optimize.measures.energy import QFactor
from diffmom._optimize.metal.search import MetalSearch
from diffmom._optimize.objective import Constraint, Goal, Objective, Term
from diffmom._optimize.robustness import Tolerances
from diffmom._optimize.run import Effort, Judged, Run
from diffmom._optimize.search.journal import Journal
from diffmom._optimize.variables.dimensions import Parameters
from diffmom._optimize.variables.metal import Metal
from diffmom._optimize.variables.thinning import Thinning
from diffmom._optimize.variables.variable import Variable
from diffmom._optimize.variables.weights import Weights
from diffmom._optimize.weight_search import WeightSearch, thin
from diffmom._solver.measured import refuse
from diffmom._solver.solver import Solver
from diffmom._support.errors import InputError

_MOST_PORTS = 2_048  # whose embedded patterns are kept
# Unknowns up to which a step gains little from BLAS's threads. A flip of metal needs no solve.
_SERIAL_UNKNOWNS, _SERIAL_UNKNOWNS_OF_METAL = 500, 2_000
_MARGIN_DB = 0.005  # kept from each limit, for the next mesh


class Optimizer(Run):
    """Making one solves the start, and fits the variables, goals and constraints to it.

    `later` are the constraints that are to be imposed one after another.
    """

    def __init__(
        self,
        problem: Problem,
        variables: Sequence[Variable],
        wanted: Sequence[Goal | Constraint],
        effort: Effort,
        errors: Tolerances | None,
        journal: Journal,
        later: Sequence[Constraint] = (),
    ) -> None:
        self.variables = variables
        if problem.cell:
            require_suited(variables, [*wanted, *later], errors)
            problem = over_scan(problem)
        self.weights, thinning = _one(variables, Weights), _one(variables, Thinning)
        if (metal := _one(variables, Metal)) and len(variables) > 1:
            raise InputError(
                'the variable "metal" is searched alone; optimise it, and then the rest from its '
                "result"
            )
        if metal:
            metal._rules(problem)  # refuses what it can before anything is solved
        needs_matrix = any(isinstance(each.measure, QFactor) for each in (*wanted, *later))
        if needs_matrix and problem.options["method"] == "auto":
            problem = problem.replace(options={**problem.options, "method": "dense"})
        for variable in variables:
            if problem.measured and variable._needs_geometry:
                refuse(f'varying "{type(variable).__name__.lower()}"')
            problem = variable._with_leaves(problem)
        if thinning and self.weights and self.weights.start != "design":
            raise InputError(f'start = "{self.weights.start}" has no effect with thinning')
        given = problem.sources.weights
        self._subarrays = self.weights and self.weights._subarrays(given)
        if (self.weights or thinning or errors) and len(given) <= _MOST_PORTS:
            problem = problem.replace(outputs=problem.outputs._replace(network=True))
        elif thinning or errors:
            raise InputError(f"thinning and robust designs are limited to {_MOST_PORTS:,} ports")
        solver = problem.solver()  # refuses an impossible start before anything is made of it
        most = _SERIAL_UNKNOWNS_OF_METAL if metal else _SERIAL_UNKNOWNS
        journal.is_serial = solver.unknowns <= most
        self.switches = thinning and thinning._parameterized(problem)
        others = [each for each in variables if not isinstance(each, Weights | Thinning | Metal)]
        others.sort(key=lambda each: not isinstance(each, Parameters))  # the rest build on those
        self.geometry = Geometry(problem, [each._parameterized(problem) for each in others])
        self._moving: GeometrySearch | None = None

        start = _evaluated(problem, solver, errors)
        terms = [Term.of(each, start) for each in wanted]
        limits = [limit for each in others for limit in each._constraints(problem)]
        if self.weights:
            limits += self.weights._constraints(problem, thinned=bool(thinning))
        terms += [Term.of(limit, start, held) for limit, held in limits]
        terms = [term.replace(margin=_MARGIN_DB) if others else term for term in terms]
        super().__init__(Objective(tuple(terms)), start, effort, journal)
        self.metal = metal and MetalSearch(self, metal)
        if self.weights and start.is_linear and not thinning:
            for name, weights in baselines(start).items():
                self.baselines[name] = self.reweighted(self.start, weights)

    def optimize(self, explore: bool = True) -> Judged:
        """The best design. Unless it is to `explore`, it goes on from the last one alone."""
        if self.metal:
            self.metal.search()
            return self.best
        current, moves = self.best, bool(self.geometry.parameterizations)
        if self.switches and (explore or not (self.weights or moves)):
            current = self.best = thin(self, self.start, self.switches)
            if self.weights:
                on = current.design.candidate.weights.any(axis=1)
                self._subarrays = self.weights._subarrays(self.start.design.candidate.weights, on)
        weights = None
        if self.weights:
            # Where something else is searched too, the steps and starts are for that.
            own = self.effort._replace(steps=None, starts=None) if moves or self.switches else None
            weights = WeightSearch(self, self.weights, self._subarrays, own or self.effort)
            current = weights.nearest_to_start(current) if explore else current
            if not (moves and self.effort.is_optax):
                current = self.keep(weights.continuous(current, explore))
        if moves and not self.journal.interrupted:
            self._moving = self._moving or GeometrySearch(
                self, self.geometry, weights, current.design
            )
            self._moving.search()
        if weights and (self.weights.phase_bits or self.weights.attenuator_bits):
            self.best = weights.stepped(self.best)
        if moves and self.best.finer is None and not self.journal.interrupted:
            if finer := self.on_finer_mesh(self.best.design):
                self.best = self.judged(self.best.design, finer)
        elif self.geometry.changes.elements and self.best.finer is None:
            self.notes.append("the run was stopped before the check on a finer mesh")
        if not self.geometry.allows(self.best.design.candidate):
            self.notes.append("this is the start, which lies outside the variables' ranges")
        return self.best

    def impose(self, constraint: Constraint, replacing: bool) -> None:
        """Add a constraint, or put it in the place of the one that was imposed last."""
        terms = self.objective.terms[: len(self.objective.terms) - replacing]
        term = Term.of(constraint, self.start.design).replace(margin=_MARGIN_DB)
        self.objective = Objective((*terms, term))
        self.start, self.best = (self.judged(*each[:2]) for each in (self.start, self.best))
        self.baselines = {name: self.judged(*each[:2]) for name, each in self.baselines.items()}

    @property
    def engine(self) -> str:
        """The name of the optimiser that did the main search."""
        if self.effort.is_optax:
            return "adam" if isinstance(self.effort.optimizer, str) else "optax"
        if self.metal:
            return "tabu"
        if self._moving is not None:
            return "lbfgs" if self._moving.plan.stepper else "sqp"
        return "lbfgs" if self.weights else "annealing"


def _evaluated(problem: Problem, solver: Solver, errors: Tolerances | None) -> Evaluation:
    candidate = candidate_of(problem)
    if problem.cell:
        return CellEvaluation(candidate, evaluate_cell(problem, solver, brief=True))
    return Evaluation(candidate, evaluate(problem, solver, keep=True, brief=True), errors)


def _one(variables: Sequence[Variable], kind: type) -> Any:
    found = [each for each in variables if isinstance(each, kind)]
    if len(found) > 1:
        raise InputError(f"variables: give {kind.__name__} once")
    return found[0] if found else None
