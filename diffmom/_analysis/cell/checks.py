"""What has no meaning for a cell of an infinite array, refused by name."""

from typing import Any

import numpy as np

from diffmom._analysis.excitation import Illumination
from diffmom._analysis.problem import Problem
from diffmom._support.errors import InputError

_MOST_DIRECTIONS, _MOST_SOLVES = 20_000, 200_000


def refuse_for_cell(what: str, remedy: str) -> InputError:
    return InputError(f"{what} is not defined for one cell of an infinite array; {remedy}")


def require_cell_outputs(problem: Problem) -> None:
    """Refuse what a problem with a cell asks for, and cannot have."""
    outputs, pattern = problem.outputs, problem.pattern
    finite = "solve a finite array for that"
    for is_given, what, remedy in (
        (problem.receiver, "receiver: the noise of a beam", finite),
        (outputs.near_points is not None, "near_field: the near field", finite),
        (outputs.patterns, "output.patterns: a pattern over the sphere", "see pattern.csv"),
        (pattern.mainlobe is not None, "pattern.mainlobe: a main lobe", "set excitation.steer"),
        (pattern.mainlobe_halfwidth, "pattern.mainlobe_halfwidth: a main lobe", "remove the key"),
    ):
        if is_given:
            raise refuse_for_cell(what, remedy)
    grids = {"scan": outputs.scan, "pattern": pattern}
    for key, grid in grids.items():
        if grid is None or (grid.theta is None and grid.phi is None):
            continue
        if isinstance(problem.drive, Illumination):
            raise InputError(
                f"{key}: an infinite array sends a plane wave into single directions; give the "
                "angles to solve as excitation.arrival"
            )
        require_above(f"{key}.theta", 0 if grid.theta is None else grid.theta)
        count = np.size(grid.theta) * np.size(grid.phi)
        if count > _MOST_DIRECTIONS or count * len(problem.frequencies) > _MOST_SOLVES:
            raise InputError(
                f"{key}: each direction of an infinite array is a solve at each frequency, so they "
                f"are limited to {_MOST_DIRECTIONS:,}, and the solves to {_MOST_SOLVES:,}"
            )
    if not isinstance(problem.drive, Illumination):
        require_above("excitation.steer", problem.scan_angles[:, 0])
    else:
        for theta in problem.drive.arrivals[np.abs(problem.drive.arrivals[:, 0]) >= 90, 0]:
            raise InputError(
                f"excitation.arrival: a wave meets an infinite array from above, so theta must be "
                f"below 90, not {theta:g}"
            )


def require_above(key: str, theta: Any) -> None:
    worst = max(np.ravel(theta), key=abs)
    if abs(worst) > 90:
        raise InputError(f"{key}: an infinite array is scanned from -90 to 90, not to {worst:g}")
