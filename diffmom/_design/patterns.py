"""The directions that a design reports. Those that it leaves open follow its main beam."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._design.cuts import Arrangement, Cut, Cuts, Degrees, Probe
from diffmom._design.problem import Problem
from diffmom._design.tables.directions import pairings
from diffmom._design.tables.excitation import Illumination
from diffmom._design.tables.quantities import as_tuple
from diffmom._fields.metrics import outside_beam, sidelobe_level, unit_vectors
from diffmom._support.errors import InputError

# An RP card serves as the pattern if it can show lobes and is not too large to keep.
_LEAST_DECK_ANGLES, _MOST_DECK_VALUES = 10, 1_000_000


class Pattern(NamedTuple):
    """A grid of directions in degrees, and the main lobe of each beam."""

    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    halfwidth: float | None = None
    mainlobes: Float[np.ndarray, "beams 2"] = np.zeros((0, 2))

    @property
    def directions(self) -> tuple[Degrees, Degrees]:
        return pairings(self.theta, self.phi)

    @property
    def is_cut(self) -> bool:
        return len(self.theta) == 1 or len(self.phi) == 1

    @property
    def angles(self) -> Degrees:
        """The angle that varies along a cut; φ on a grid."""
        return self.theta if len(self.phi) == 1 else self.phi

    @property
    def angle_name(self) -> str:
        return "θ" if len(self.phi) == 1 else "φ"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.angles),) if self.is_cut else (len(self.theta), len(self.phi))

    @property
    def closed(self) -> bool:
        """Whether `angles` go once round."""
        steps = np.abs(np.diff(self.angles))
        return len(steps) > 2 and bool(-1e-6 < 360 - steps.sum() < steps.max() + 1e-6)

    def sidelobe_db(self, power: Degrees, beam: int, at_mainlobe: float) -> float:
        """The sidelobe level of one beam, from its power in each direction; -inf if it has none."""
        if self.halfwidth is None:
            return float(sidelobe_level(power.reshape(self.shape), closed=self.closed))
        outside = outside_beam(*self.directions, tuple(self.mainlobes[beam]), self.halfwidth)
        return float(sidelobe_level(power, outside, at_mainlobe))


def choose_pattern(problem: Problem, peak: tuple[float, float], probe: Probe) -> Pattern:
    """The pattern of a problem, whose first beam is strongest towards `peak` = (θ, φ)."""
    aims = _aims(problem)
    theta, phi = _angles(problem, Cuts(problem, aims[0] or peak), None if aims[0] else probe)
    pattern = Pattern(theta, phi, problem.tables.pattern.mainlobe_halfwidth)
    if None in aims:  # only a single beam can be without a direction
        aims = [_broadside_or_peak(problem, pattern, probe(*pattern.directions)[:, 0])]
    return pattern._replace(mainlobes=np.array(aims, float))


def _angles(problem: Problem, cuts: Cuts, probe: Probe | None) -> Cut:
    theta, phi = problem.tables.pattern.theta, problem.tables.pattern.phi
    if theta is not None:
        return cuts.at_theta(theta) if phi is None else (np.array(theta), np.array(phi))
    if phi is not None:
        return cuts.at_phi(phi)
    for grid in problem.grids if len(problem.positions) == 1 else ():
        sizes = [len(angles) for angles in _once_over(*grid) if len(angles) > 1]
        values = math.prod(sizes) * len(problem.frequencies)
        if sizes and min(sizes) >= _LEAST_DECK_ANGLES and values <= _MOST_DECK_VALUES:
            return _once_over(*grid)
    if isinstance(problem.drive, Illumination):
        is_line = cuts.is_line and not cuts.is_upright
        return cuts.steered() if is_line else cuts.elevation(cuts.phi, reach=180)
    return cuts.steered() if probe is None else cuts.probed(probe)


def _once_over(theta: Degrees, phi: Degrees) -> Cut:
    """A deck's grid with θ from 0 to 180°. Beyond that it may show the main lobe twice."""
    theta, phi = np.asarray(theta, float), np.asarray(phi, float)
    signed = 180 - (180 - theta) % 360
    if min(len(theta), len(phi)) == 1 or (signed >= 0).all():
        return theta, phi
    sides = [phi + turn for turn, used in ((0, signed > 0), (180, signed < 0)) if used.any()]
    return np.unique(np.abs(signed).round(9)), np.unique(np.concatenate(sides).round(9) % 360)


def scan_directions(problem: Problem) -> Pattern | None:
    """Where to steer for the active reflection: by default ±60° from an array's broadside."""
    if problem.tables.scan is not None:
        return Pattern(np.array(problem.tables.scan.theta), np.array(problem.tables.scan.phi))
    shape, sweep = Arrangement(problem), np.arange(-60.0, 61, 5)
    if shape.is_point or len(problem.positions) == 1:
        return None
    beams = getattr(problem.drive, "steer", ())
    level = problem.tables.pattern.theta == (90,) or any(b and b[0] == 90 for b in beams)
    if shape.is_line and level and not shape.is_upright:  # the same phases, by the design's angles
        return Pattern(np.array([90.0]), shape.bearing + 90 + sweep)
    return Pattern(90 * shape.is_upright + sweep, np.array([shape.bearing]))


def _aims(problem: Problem) -> list[tuple[float, float] | None]:
    """The direction of each beam, where the design names it."""
    if isinstance(problem.drive, Illumination):
        return [(theta, phi) for theta, phi in problem.drive.arrivals.tolist()]
    named = problem.tables.pattern.mainlobe
    if named is None:
        return list(problem.drive.steer)
    if len(as_tuple(named)) != len(problem.drive.steer):
        raise InputError(f"pattern.mainlobe: give {len(problem.drive.steer)}, one for each beam")
    return [(each.theta, each.phi) for each in as_tuple(named)]


def _broadside_or_peak(problem: Problem, pattern: Pattern, power: Degrees) -> tuple[float, float]:
    """Broadside for a regular array that is fed in phase and radiates there; else the peak."""
    theta, phi = pattern.directions
    layout, tables = problem.antenna[0].positions, problem.tables
    is_regular = tables.array.type != "listed" and len(layout) > 1
    is_phased = getattr(tables.excitation, "weights", None) is not None and np.any(
        getattr(problem.drive, "weights", 0).imag
    )
    best = _first_highest(power)
    if is_regular and not is_phased:
        along, vectors = np.ptp(layout, axis=0) > 0, unit_vectors(theta, phi)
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
