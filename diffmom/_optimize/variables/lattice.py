"""The spacing of an infinite array, as a variable."""

import numpy as np

from diffmom._analysis.problem import Problem
from diffmom._geometry.infinite import InfiniteArray
from diffmom._optimize.variables import leaves
from diffmom._optimize.variables.dimensions import Numbers, of_leaves
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError, warn

_LEAST_SHARE = 0.75  # of the start's spacing
_SHORT_OF_A_LOBE = 0.98  # since the impedance changes fast just before one enters


def lattice_spacing(problem: Problem, least: float | None, most: float | None) -> Numbers:
    """From `least` to `most` metres, where those are given."""
    group, cell = next(
        (n, a) for n, a in enumerate(problem.antenna) if isinstance(a, InfiniteArray)
    )
    start, sine = (
        np.ravel(cell.spacing),
        np.sin(np.deg2rad(np.abs(problem.scan_angles[:, 0]).max())),
    )
    # Rows of elements that are closer than λ / (1 + sin θ) have no grating lobe in any plane.
    widest = _SHORT_OF_A_LOBE * SPEED_OF_LIGHT / problem.frequencies.max() / (1 + sine)
    along_a_row = 2 / np.sqrt(3) if cell.lattice == "triangular" else 1
    high = np.maximum(
        widest * np.array([along_a_row, 1])[: len(start)], np.maximum(start, least or 0)
    )
    high = high if most is None else np.full(len(start), most)
    low = _LEAST_SHARE * np.minimum(start, high) if least is None else np.full(len(start), least)
    if (low >= high).all():
        raise InputError(
            f"min_spacing leaves the spacing no room below {high.max():.4g} m; give a greater "
            "max_spacing, which by default keeps grating lobes out of the scan"
        )
    found = of_leaves(problem, group, leaves.places_at(cell, "spacing"), np.stack([low, high], 1))
    for axis in np.setdiff1d(np.flatnonzero((start < low) | (start > high)), found.leading):
        warn(
            f"the spacing along {'xy'[axis]} is held at {start[axis]:.4g} m by metal that joins "
            "the next cell, so it does not keep to min_spacing and max_spacing"
        )
    return found
