"""The directions that a problem leaves open, chosen to follow its main beam."""

import dataclasses
import math

import numpy as np

from diffmom._analysis.cuts import Arrangement, Cut, Cuts, Intensity
from diffmom._analysis.excitation import Illumination
from diffmom._analysis.pattern import Degrees, Directions
from diffmom._analysis.problem import Problem
from diffmom._analysis.region import Region
from diffmom._fields.metrics import unit_vectors
from diffmom._support.errors import InputError
from diffmom._support.messages import blaming

# An RP card serves as the pattern if it can show lobes and is not too large to keep.
_LEAST_DECK_ANGLES, _MOST_DECK_VALUES = 10, 1_000_000


def choose_pattern(problem: Problem, peak: tuple[float, float], intensity: Intensity) -> Directions:
    """The pattern of a problem, whose first beam is strongest towards `peak` = (θ, φ)."""
    aims = _aims(problem)
    if problem.knows_all_directions:
        cut = _angles(problem, Cuts(problem, aims[0] or peak), None if aims[0] else intensity)
        pattern = Directions(
            *cut, problem.pattern.mainlobe_halfwidth, listed=problem.pattern.listed
        )
    else:
        pattern = _within_data(problem, [aim for aim in aims if aim])
    if None in aims:  # only a single beam can be without a direction
        aims = [_broadside_or_peak(problem, pattern, intensity(*pattern.directions)[:, 0])]
    return dataclasses.replace(pattern, mainlobes=np.array(aims, float))


def _within_data(problem: Problem, aims: list[tuple[float, float]]) -> Directions:
    """Angles that are left open are those of the measured patterns; others must lie among them."""
    assert problem.measured is not None
    given, known = problem.pattern, problem.measured.data.patterns
    axes, listed = [], given.listed
    for name in ("theta", "phi"):
        angles, own = getattr(given, name), getattr(known, name)
        axes.append(own.angles if angles is None else angles)
        listed += (name,) * (angles is None and not own.joined[:-1].all())
    pattern = Directions(axes[0], axes[1], given.mainlobe_halfwidth, listed=listed)
    region = Region.of(pattern).resolving(problem.lobe)
    with blaming("pattern"):
        problem.require_directions(*pattern.directions)
        problem.require_directions(*region.angles(region.grid))
    with blaming("the main lobe"):
        problem.require_directions(*np.reshape(aims, (-1, 2)).T)
    return pattern


def _angles(problem: Problem, cuts: Cuts, intensity: Intensity | None) -> Cut:
    theta, phi = problem.pattern.theta, problem.pattern.phi
    if theta is not None:
        return cuts.at_theta(theta) if phi is None else (np.array(theta), np.array(phi))
    if phi is not None:
        return cuts.at_phi(phi)
    for grid in problem.outputs.grids if len(problem.positions) == 1 else ():
        sizes = [len(angles) for angles in _once_over(*grid) if len(angles) > 1]
        values = math.prod(sizes) * len(problem.frequencies)
        if sizes and min(sizes) >= _LEAST_DECK_ANGLES and values <= _MOST_DECK_VALUES:
            return _once_over(*grid)
    if isinstance(problem.drive, Illumination):
        is_line = cuts.is_line and not cuts.is_upright
        return cuts.steered() if is_line else cuts.elevation(cuts.phi, reach=180)
    return cuts.steered() if intensity is None else cuts.through_peak(intensity)


def _once_over(theta: Degrees, phi: Degrees) -> Cut:
    """A deck's grid with θ from 0 to 180°. Beyond that it may show the main lobe twice."""
    theta, phi = np.asarray(theta, float), np.asarray(phi, float)
    signed = 180 - (180 - theta) % 360
    if min(len(theta), len(phi)) == 1 or (signed >= 0).all():
        return theta, phi
    sides = [phi + turn for turn, used in ((0, signed > 0), (180, signed < 0)) if used.any()]
    return np.unique(np.abs(signed).round(9)), np.unique(np.concatenate(sides).round(9) % 360)


def scan_directions(problem: Problem) -> Directions | None:
    """Where to steer for the active reflection: by default ±60° from an array's broadside."""
    if problem.outputs.scan is not None:
        return problem.outputs.scan
    shape, sweep = Arrangement(problem), np.arange(-60.0, 61, 5)
    if shape.is_point or len(problem.positions) == 1 or len(problem.ports.feeds) == 1:
        return None
    beams = getattr(problem.drive, "steer", ())
    level = np.array_equal(problem.pattern.theta, [90]) or any(b and b[0] == 90 for b in beams)
    if shape.is_line and level and not shape.is_upright:  # the same phases, by the design's angles
        return Directions(np.array([90.0]), shape.bearing + 90 + sweep)
    return Directions(90 * shape.is_upright + sweep, np.array([shape.bearing]))


def _aims(problem: Problem) -> list[tuple[float, float] | None]:
    """The direction of each beam, where the design names it."""
    if isinstance(problem.drive, Illumination):
        return [(theta, phi) for theta, phi in problem.drive.arrivals.tolist()]
    named = problem.pattern.mainlobe
    if named is None:
        return list(problem.drive.steer)
    if len(named) != len(problem.drive.steer):
        raise InputError(f"pattern.mainlobe: give {len(problem.drive.steer)}, one for each beam")
    return [(theta, phi) for theta, phi in named.tolist()]


def _broadside_or_peak(
    problem: Problem, pattern: Directions, power: Degrees
) -> tuple[float, float]:
    """Broadside for a regular array that is fed in phase and radiates there; else the peak."""
    theta, phi = pattern.directions
    best = _first_highest(power)
    if problem.broadside:
        along, vectors = np.ptp(problem.antenna[0].positions, axis=0) > 0, unit_vectors(theta, phi)
        off = np.linalg.norm(vectors * along, axis=1)
        nearest = np.where(off <= min(off.min() + 1e-9, 0.1), power, 0)
        if nearest.max() > power.max() / 100:
            best = _first_highest(nearest)
            if off[best] > 1e-9:
                x, y, z = vectors[best] * ~along
                return math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(y, x))
    return float(theta[best]), float(phi[best])


def _first_highest(power: Degrees) -> int:
    """Among equal lobes the first, so that rounding does not choose."""
    return int(np.argmax(power >= power.max() * (1 - 1e-6)))
