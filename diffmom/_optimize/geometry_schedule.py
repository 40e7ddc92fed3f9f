"""The optimiser that suits a search of the geometry, and how many starts it can afford."""

from diffmom._analysis.problem import Problem
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.run import Effort
from diffmom._optimize.search import schedule
from diffmom._optimize.task import Task
from diffmom._solver.solver import Solver

_MOST_SQP_VARIABLES, _MOST_SQP_ENTRIES = 40, 1e8  # the latter of the matrix's derivatives
_CELL_FILLS = 5  # of a cell with itself and its neighbours
_LEAST_CELL_WORK = 0.05  # however few its unknowns, a cell sums its Floquet modes for each beam


def schedule_for(
    task: Task, geometry: Geometry, effort: Effort, solver: Solver, problem: Problem
) -> tuple[schedule.Schedule, int]:
    """The schedule of a task whose steps call this solver, and its count of starts."""
    parts, size = geometry.parameterizations, sum(task.sizes)
    if effort.is_optax:
        return schedule.for_optax(effort.optimizer, effort.steps), effort.starts or 1
    usual = max(each.starts for each in parts)
    solves = any(each.needs != "geometry" for each in task.objective.measures)
    unknowns = solver.unknowns * solves
    count = effort.starts or _affordable(usual, solver, problem, solves)
    is_small = size <= _MOST_SQP_VARIABLES and size * unknowns**2 <= _MOST_SQP_ENTRIES
    # Where a step needs no solve, SQP can afford the many starts that layouts need.
    suits_sqp = is_small and (not solves or all(each.smooth for each in parts))
    if effort.optimizer == "sqp" or (effort.optimizer == "auto" and suits_sqp):
        # A Jacobian costs about a solve for every second variable.
        first = effort.starts or _affordable(usual, solver, problem, solves * size / 2)
        return schedule.for_sqp(first, effort.steps), count
    return schedule.for_geometry(count, effort.steps), count


def _affordable(starts: int, solver: Solver, problem: Problem, solves: float = 1) -> int:
    """Fewer than the usual starts where the `solves` of a step are dear."""
    work, elements = (solver.unknowns / 300) ** 2, len(problem.positions)
    if problem.cell:
        work = max(work, _LEAST_CELL_WORK) * (_CELL_FILLS + len(problem.scan_angles))
    elif solver.method != "dense":
        work = work / elements**2 + (elements / 24) ** 2
    return max(round(starts / max(solves * len(problem.frequencies) * work, 1)), 1)
