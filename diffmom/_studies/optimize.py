"""Improving a design: `optimize`, and `diffmom optimize`."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Complex

from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.excitation import Excitation
from diffmom._analysis.pattern import Pattern
from diffmom._analysis.problem import Problem
from diffmom._circuits.network import Network
from diffmom._circuits.receiver import Receiver
from diffmom._environment.base import Environment
from diffmom._geometry.array import Antenna
from diffmom._io.weights import weights_csv
from diffmom._optimize import checks
from diffmom._optimize.cell.scope import with_pattern_as_scan
from diffmom._optimize.evaluation import problem_of
from diffmom._optimize.geometry import Changes
from diffmom._optimize.measures.figures import VSWR
from diffmom._optimize.objective import Constraint, Goal
from diffmom._optimize.optimizer import Optimizer
from diffmom._optimize.robustness import Tolerances
from diffmom._optimize.run import Effort, Judged
from diffmom._optimize.search.checkpoint import Checkpoint
from diffmom._optimize.search.journal import Journal
from diffmom._optimize.variables.variable import Variable
from diffmom._studies.findings import Findings
from diffmom._studies.result import Result, recording
from diffmom._studies.showing import comparison, search_charts
from diffmom._studies.showing.cell.optimization import describe_optimized
from diffmom._studies.showing.describe import describe
from diffmom._studies.showing.results import result_of
from diffmom._studies.showing.summary import mismatch_notes
from diffmom._support.checks import require_choice
from diffmom._support.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OptimizationResult(Result):
    """The best design that was found, solved afresh.

    antenna, ground, network, source_impedance: as they were given, with their new values.
        A list comes back as one of `Array`s, so a size is `antenna[0].element.length`.
    weights: [ports], or [ports, beams]. parameters: the values of `Parameters`, by name.
    goals: the value of each goal in its own unit, by name.
    margins: by how much each constraint is kept, in its own unit; negative if it is missed.
    met: whether every constraint holds, on a finer mesh too if the shape has changed.
    history: the goal after each step of each search's best start.
    trade_off: the result at each limit of a trade-off.
    """

    antenna: Any
    ground: Environment
    network: Network | None
    weights: Complex[np.ndarray, "ports *beams"]
    source_impedance: complex | float
    parameters: dict[str, float]
    goals: dict[str, float]
    margins: dict[str, float]
    met: bool
    history: np.ndarray
    trade_off: tuple[OptimizationResult, ...]

    def __init__(self, findings: Findings, optimizer: Optimizer, final: Judged) -> None:
        super().__init__(findings)
        problem, summary = findings.outcome.problem, findings.data["optimization"]
        self.antenna, self.ground = problem.as_given(problem.placed_antenna), problem.ground
        self.network = problem.network
        weights, self.source_impedance = problem.sources.weights, problem.sources.source_impedance
        self.weights = weights[:, 0] if weights.shape[1] == 1 else weights
        self.parameters = {k: float(v) for k, v in final.design.candidate.parameters.items()}
        self.goals = comparison.by_key(summary["goals"], "goal", "final", -np.inf)
        self.margins = comparison.by_key(summary["constraints"], "key", "margin", np.inf)
        self.met, self.trade_off = not any(final.verdict.excesses), ()
        searches = [each for each in optimizer.journal.searches if each.ranking()]
        steps = [goal for each in searches for goal in each.histories[each.ranking()[0]]]
        self.history = np.array([optimizer.objective.shown(goal) for goal in steps])

    def plot_trade_off(self, ax: Axes | None = None) -> Axes:
        """The first goal against the stepped limit."""
        return self._plot(ax, "trade-off")


def optimize(
    antenna: Antenna,
    frequency: Any,
    ground: Environment | None = None,
    *,
    variables: Variable | Sequence[Variable],
    goals: Any,
    constraints: Constraint | Sequence[Constraint] = (),
    excitation: Excitation | None = None,
    pattern: Pattern | None = None,
    trade_off: Sequence[Constraint] = (),
    robust: Tolerances | None = None,
    optimizer: Any = "auto",
    steps: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    network: Network | None = None,
    receiver: Receiver | None = None,
    **options: Any,
) -> OptimizationResult:
    """Change `variables` to improve `goals` under `constraints`, in the worst case over a band.

    frequency: in Hz; one or many.
    goals: a `Measure`, a function of a `Trial` or a `Goal`; or a list of them, to be summed.
    trade_off: constraints to impose one after another, each search starting from the last result.
    robust: errors for which levels and gains allow.
    optimizer: "auto", "lbfgs", "sqp", "adam", or any optax optimiser.
    steps, starts: the most evaluations of a start, and how many starts. seed: of random starts.
    network: between the sources and the antenna. receiver: for noise and G/T.
    options: `method`, `quadrature`, `precision`, `tolerance` and `refinement`, as for `Solver`.
    """
    with recording(kept := list[str]()):
        given = antenna, frequency, ground, excitation, pattern, options, network, receiver
        problem = with_pattern_as_scan(Problem.of(*given))
        effort = Effort(optimizer, steps, starts, seed)
        result = optimize_problem(problem, variables, goals, constraints, trade_off, robust, effort)
    for each in (result, *result.trade_off):
        each._findings.warnings = kept
    return result


def optimize_problem(
    problem: Problem,
    variables: Any,
    goals: Any,
    constraints: Any,
    trade_off: Sequence[Constraint],
    robust: Tolerances | None,
    effort: Effort,
    likely: Tolerances | None = None,
    checkpoint: Checkpoint | None = None,
) -> OptimizationResult:
    """`optimize`. A design that is not robust gets a warning if the `likely` errors spoil it."""
    variables = _listed("variables", variables, Variable, "Weights()")
    goals = [each if isinstance(each, Goal) else Goal(each) for each in _listed("goals", goals)]
    constraints, trade_off = (
        _listed("constraints", each, Constraint, "Constraint(VSWR(), at_most=2)")
        for each in (constraints, trade_off)
    )
    if not (variables and goals):
        raise InputError("optimize: give at least one variable and one goal")
    if not hasattr(effort.optimizer, "update"):
        require_choice("optimizer", effort.optimizer, ("auto", "lbfgs", "sqp", "adam"))
    for name, count in ("steps", effort.steps), ("starts", effort.starts):
        if count is not None and not (isinstance(count, int | np.integer) and count > 0):
            raise InputError(f"optimize: {name} must be a whole number above zero, not {count!r}")
    journal, wanted = Journal(checkpoint), [*goals, *constraints]
    optimizer = Optimizer(problem, variables, wanted, effort, robust, journal, trade_off)
    points: list[OptimizationResult] = []
    with journal.catching_ctrl_c():
        for constraint in trade_off or [None]:
            if constraint is not None:
                optimizer.impose(constraint, replacing=bool(points))
            final = optimizer.optimize(explore=not points)
            with _warnings_under(f"point {len(points) + 1}: " * bool(trade_off)):
                points.append(_result(problem, optimizer, final, likely))
            if journal.interrupted:
                break
    if not trade_off:
        return points[0]
    # The result is the last point that keeps its limits, and holds them all.
    chosen = next((each for each in reversed(points) if each.met), points[-1])
    chosen.trade_off = tuple(points)
    comparison.add_trade_off(chosen._findings, [each._findings for each in points])
    return chosen


@contextlib.contextmanager
def _warnings_under(heading: str) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        yield
    for each in caught:
        warn(f"{heading}{each.message}", each.category)


def _listed(name: str, given: Any, kind: type = object, example: str = "") -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    for each in items:
        if not isinstance(each, kind):
            raise InputError(f"optimize: {name} are such as {example}, not {each!r}")
    return items


def _result(
    given: Problem, optimizer: Optimizer, final: Judged, likely: Tolerances | None
) -> OptimizationResult:
    """Check a design, and give the account of it."""
    design, objective, start = final.design, optimizer.objective, optimizer.start.design
    if given.cell:
        findings = describe_optimized(given, optimizer, final)
    else:
        findings = _describe_finite(given, optimizer, final, likely)
    checks.warn_if_mesh_matters(objective, final.verdict)
    changes = Changes.between(start.candidate, design.candidate)
    if changes.elements or changes.loads:
        checks.warn_if_detuned(start, design, objective)
    findings.interrupted = optimizer.journal.interrupted
    return OptimizationResult(findings, optimizer, final)


def _describe_finite(
    given: Problem, optimizer: Optimizer, final: Judged, likely: Tolerances | None
) -> Findings:
    design, objective, start = final.design, optimizer.objective, optimizer.start.design
    changes, outcome = Changes.between(start.candidate, design.candidate), design.outcome
    problem = problem_of(design.candidate, design.problem).replace(outputs=given.outputs)
    if changes.ground:
        problem = problem.replace(labels=None)
    outcome = evaluate(problem, outcome.solver, design.pattern, known=outcome)
    findings, between, extra = describe(outcome), None, {}
    if not optimizer.journal.interrupted:
        between = checks.between_frequencies(design, objective, final.verdict)
        if outcome.solver.method not in ("dense", "measured"):
            extra["recheck"] = checks.recheck(design, objective, final.verdict)
    checks.warn_of_shoulder(design, objective.measures)
    worst = itertools.chain(*final.verdict.worst)
    checks.warn_if_fragile(design, likely, list(zip(objective.measures, worst, strict=True)))
    initial, more = result_of(start.outcome), {"between_frequencies": between}
    before, after = (comparison.figures_of(each["results"]) for each in (initial, findings.data))
    comparison.add_comparison(findings, optimizer, final, more, extra, initial, (before, after))
    if not any(isinstance(each, VSWR) for each in objective.measures):
        findings.notes += mismatch_notes(initial["results"], findings.data["results"])
    findings.charts.insert(0, search_charts.charts_of(optimizer, outcome))
    findings.files.append(partial(_weights_files, design.candidate.weights))
    return findings


def _weights_files(
    weights: np.ndarray, notes: list[str], folder: Path
) -> Iterator[tuple[str, str]]:
    for beam, column in enumerate(weights.T, 1):
        yield "weights.csv" if beam == 1 else f"weights-beam{beam}.csv", weights_csv(column)
