"""What an optimisation has changed in the geometry, for the engineer who is to build it."""

from collections.abc import Iterator

import numpy as np

from diffmom._design.aims.dimensions import dimension_labels
from diffmom._design.problem import Problem
from diffmom._report.page import Table
from diffmom._studies.searching.campaign import Campaign
from diffmom._synthesis.tuning import Dimensions, flattened

_AT_BOUND = 2e-3  # of the range


def _numbers(problem: Problem, names: tuple[str, ...]) -> Iterator[tuple[str, float]]:
    """Every number that these variables could change, with its name."""
    first = problem.antenna[0]
    if "dimensions" in names:
        yield from zip(dimension_labels(first.element), flattened(first.element), strict=True)
    if "spacing" in names:
        for number, step in enumerate(np.diff(first.positions, axis=0), 1):
            yield f"gap from element {number} to {number + 1} (m)", float(np.linalg.norm(step))
    if "positions" in names:
        for (row, axis), value in np.ndenumerate((first.positions + problem.origin)[:, :2]):
            yield f"{'xy'[axis]} of element {row + 1} (m)", value
    if "rotations" in names and first.rotations is not None:
        angles = np.broadcast_to(first.rotations, first.positions.shape)
        for (row, axis), value in np.ndenumerate(angles):
            yield f"rotation about {'xyz'[axis]} of element {row + 1} (°)", value
    before = 0
    for array in problem.antenna if "loads" in names else ():
        if array.loads is not None and array.loads.reactance is not None:
            values = np.atleast_2d(np.transpose(array.loads.reactance))
            values = np.broadcast_to(values, (len(values), len(array.positions))).T
            for (row, port), value in np.ndenumerate(values):
                where = f"port {port + 1} of " * bool(port) + f"element {before + row + 1}"
                yield f"reactance on {where} (Ω)", value
        before += len(array.positions)


def changes_table(campaign: Campaign, final: Problem) -> Iterator[Table]:
    """The numbers that differ from the start's; no table if none does."""
    start = dict(_numbers(campaign.start.outcome.problem, campaign.names))
    rows = [
        [name, *(f"{round(value, 15) + 0.0:.6g}" for value in (start.get(name, 0.0), new))]
        for name, new in _numbers(final, campaign.names)
        if new != start.get(name, 0.0)
    ]
    if rows:
        yield Table("Geometry", ["", "Before", "After"], rows)


def bound_notes(campaign: Campaign, final: Problem) -> Iterator[str]:
    """A note of the dimensions that have ended on a bound."""
    element = final.antenna[0].element
    for variable in campaign.freedom.variables:
        if isinstance(variable, Dimensions):
            low, high = variable.bounds.low, variable.bounds.high
            values = flattened(element)[variable.places]
            room = np.minimum(values - low, high - values)
            stopped = variable.places[room < _AT_BOUND * (high - low)]
            labels = dimension_labels(element)
            if names := ", ".join(labels[place] for place in stopped):
                yield f"{names} ended on a bound; a wider range in optimize.bounds may do better"
