"""A cell between the scan angles that it was optimised for, where it may be blind."""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._analysis.cell.blindness import Cut, cuts_of, filled
from diffmom._analysis.cell.outcome import worded_case
from diffmom._optimize.cell.evaluation import CellEvaluation
from diffmom._optimize.checks import frequencies_between, warn_if_worse
from diffmom._optimize.measures.figures import GainLoss
from diffmom._optimize.objective import Objective, Verdict


def scan_planes(beams: Float[np.ndarray, "beams 2"]) -> dict[float, Float[np.ndarray, " n"]]:
    """By φ, angles θ that span the beams of each plane. Broadside lies in every plane."""
    theta = beams[:, 0] * np.where(beams[:, 1] % 360 < 180, 1, -1)
    phi, planes = (beams[:, 1] % 180).round(9), {}
    for plane in np.unique(phi[theta != 0]).tolist():
        planes[plane] = filled(theta[(phi == plane) | (theta == 0)], least=2)
    return planes


def _with_planes_between(planes: dict[float, np.ndarray]) -> dict[float, np.ndarray]:
    """Two planes are the principal ones; three or more stand for a sector."""
    more = {}
    for (first, theta), (second, other) in itertools.pairwise(planes.items()):
        if len(planes) > 2 and len(shared := theta[(theta >= other[0]) & (theta <= other[-1])]):
            more[(first + second) / 2] = shared
    return planes | more


def cuts_between(design: CellEvaluation, planes: dict[float, np.ndarray]) -> list[Cut]:
    """At the design's frequencies, and between them."""
    band = design.problem.frequencies
    band = np.union1d(band, frequencies_between(band)).tolist()
    return cuts_of(design.outcome.solves, band, planes)


def between_angles(design: CellEvaluation, objective: Objective, verdict: Verdict) -> list[Any]:
    """Each term's worst value over the range of the beams, with a warning of any miss."""
    planes, weights = scan_planes(design.pattern.mainlobes), design.candidate.weights
    planes, found = _with_planes_between(planes), list[Any]()
    is_range = len(weights.T) > 1 and (weights == weights[:, :1]).all()
    cuts = cuts_between(design, planes) if is_range else []
    solved = [
        (np.array([cut.frequency, theta, cut.phi]), cut.values.at(number))
        for cut in cuts
        for number, theta in enumerate(cut.theta)
    ]
    for term, own in zip(objective.terms, verdict.values, strict=True):
        # A loss of gain is known only in the directions of the start's beams.
        if not solved or term.measure.needs == "geometry" or isinstance(term.measure, GainLoss):
            found.append(None)
            continue
        solve = any(each.needs == "solution" for each in term.measures)
        trials = (design.trial_at(*each, 0, solve) for each in solved)
        values = [max(np.max(each.values(trial)) for each in term.measures) for trial in trials]
        found.append(float(np.max(values)))
        place = f"between the samples, at {worded_case(solved[int(np.argmax(values))][0])}"
        warn_if_worse(term, own, found[-1], place, "add that frequency and direction")
    return found
