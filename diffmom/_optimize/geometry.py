"""The variables that need a new solve at each step, and the guards that keep it meaningful."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from diffmom._analysis.problem import Problem
from diffmom._optimize.evaluation import candidate_of
from diffmom._optimize.measures.clearance import Clearance, bounding_boxes, gaps_to_keep
from diffmom._optimize.measures.lengths import Shrinkage
from diffmom._optimize.measures.measure import Measure
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables.joints import joining_of, misfits_of
from diffmom._optimize.variables.variable import Parameterization
from diffmom._solver.solver import mounted
from diffmom._support.errors import AccuracyWarning, InputError


class Changes(NamedTuple):
    """What differs between two designs. `elements` are the numbers of the arrays.

    The spacing of an infinite array counts among its `positions`.
    """

    elements: list[int]
    rotations: bool
    positions: bool
    loads: bool
    ground: bool

    @classmethod
    def between(cls, old: Candidate, new: Candidate) -> "Changes":
        def differing(name: str) -> list[int]:
            pairs = enumerate(zip(old.antenna, new.antenna, strict=True))
            return [n for n, both in pairs if differs(*(getattr(a, name, None) for a in both))]

        return cls(
            differing("element"),
            bool(differing("rotations")),
            bool(differing("positions") or differing("spacing")),
            bool(differing("loads")),
            differs(old.ground, new.ground),
        )


def differs(old: Any, new: Any) -> bool:
    before, after = jax.tree.leaves(old), jax.tree.leaves(new)
    return len(before) != len(after) or not all(map(np.array_equal, before, after))


class Geometry:
    """`clearance` is the least gap that the solver must serve, if any metal moves."""

    def __init__(self, problem: Problem, parameterizations: Sequence[Parameterization]) -> None:
        self.problem, self.parameterizations = problem, tuple(parameterizations)
        self.start = moved = candidate_of(problem)
        reach, gaps, random = 0.0, list[float | None](), np.random.default_rng(0)
        for each in parameterizations:
            limits = np.broadcast_to(each.limits(), len(each.coordinates(self.start)))
            ends = np.minimum(limits, 1e3) * np.pi / 2
            moved = each.apply(ends * random.uniform(-0.5, 0.5, len(ends)), moved)
            if (travel := each.travel()) is None:
                shifts = [
                    each.apply(e, self.start).positions - self.start.positions
                    for e in (ends, -ends)
                ]
                travel = 2 * np.abs(shifts).max(), None
            reach, gaps = reach + travel[0], gaps + [travel[1]] * bool(travel[0])
        self.changes = changes = Changes.between(self.start, moved)
        self.guards: list[Measure] = [Shrinkage.of(n, *problem.meshes[n]) for n in changes.elements]
        self.clearance = None
        bends = bool(changes.elements) or changes.rotations
        if bends or changes.positions:
            if place := joining_of(problem).opened_at(mounted(moved.antenna, moved.ground)):
                raise InputError(
                    f"the variables would open the joint at {place}; vary only what keeps its "
                    "parts in touch, or write those in the same variables"
                )
            boxes, usual = bounding_boxes(problem, changes.elements), gaps_to_keep(problem)[1]
            gap = min((each or usual for each in gaps), default=usual)
            gap = min(gap, usual) if bends or len(problem.antenna) > 1 else gap
            reach += bends * max(float(np.linalg.norm(box.high - box.low)) for box in boxes)
            reach += 0 if problem.cell is None else problem.cell.vectors.max()
            rises = bends or differs(self.start.positions[:, 2], moved.positions[:, 2])
            apart = Clearance.between(
                mounted(problem.antenna, problem.ground),
                boxes,
                reach,
                0.8 * gap,
                rises and problem.ground.has_ground,
            )
            self.clearance = float(apart.solvable)
            self.guards += [apart] * bool(len(apart.pairs[0]) or apart.above.any())

    def allows(self, candidate: Candidate) -> bool:
        return all(each.allows(candidate) for each in self.parameterizations)

    def checked(self, candidate: Candidate) -> Candidate:
        """A concrete candidate as a user would build it, with every joint still joined."""
        if not self.changes.elements:
            return candidate
        misfits = misfits_of(self.problem)
        size = max(np.ptp(mesh.vertices, axis=0).max() for _, mesh in self.problem.meshes)
        if np.abs(misfits(candidate) - misfits(self.start)).max(initial=0) > 1e-6 * size:
            raise InputError("a joint has opened; write the parts that meet in the same variables")
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # its solve warns
            antenna = [each.replace(element=each.element.replace()) for each in candidate.antenna]
        return candidate._replace(antenna=tuple(antenna))
