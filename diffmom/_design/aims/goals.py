"""What [optimize] asks of a design.

A goal that needs the directions of the design is an entry of `_FITTED`; a limit, of `_LIMITS`.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from diffmom._design.aims.controls import sources_of
from diffmom._design.aims.freedom import neighbours, variable_names
from diffmom._design.aims.masks import mask_limits, null_limits
from diffmom._design.patterns import Pattern
from diffmom._design.problem import Problem
from diffmom._fields.metrics import outside_beam, outside_main_lobe
from diffmom._fields.polarisation import nearest_polarisation
from diffmom._support.errors import InputError
from diffmom._synthesis import measures
from diffmom._synthesis.measures import Measure, Span, Trial
from diffmom._synthesis.objective import Constraint, Goal, Objective
from diffmom._synthesis.response import Probe
from diffmom._synthesis.robustness import error_variance


class Brief:
    """The directions in which a design is judged: its beams', its pattern's, then its nulls'."""

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self.problem, self.pattern, self.table = problem, pattern, problem.tables.optimize
        nulls, self.depths = null_limits(self.table.nulls, pattern)
        self.upper, self.lower = mask_limits(self.table.masks, pattern)
        theta, phi = np.concatenate([pattern.mainlobes, np.transpose(pattern.directions), nulls]).T
        self.span: Span = len(pattern.mainlobes), len(theta) - len(nulls)
        drive = sources_of(problem)
        self.probe = Probe(
            theta, phi, drive.source_impedance, drive.is_current, problem.frequencies, drive.kind
        )

    def variance(self) -> Float[np.ndarray, "frequencies directions"]:
        """The relative variance of an element's field under the errors of [tolerance]."""
        errors = self.problem.tables.tolerance
        return error_variance(self.probe, errors.amplitude_db, errors.phase, errors.position_xyz)

    def sidelobes(self, start: Trial) -> measures.Sidelobes:
        """Without a half-width, main lobes may not grow beyond those of the start."""
        pattern = self.pattern
        if pattern.halfwidth is None:
            patterns = start.power(self.span).mT
            flat = patterns.reshape(-1, *pattern.shape)
            outside = np.reshape(
                [outside_main_lobe(p, pattern.closed) for p in flat], patterns.shape
            )
        else:
            lobes = (tuple(lobe) for lobe in pattern.mainlobes)
            outside = np.array(
                [[outside_beam(*pattern.directions, b, pattern.halfwidth) for b in lobes]]
            )
        found = pattern.halfwidth is None
        return measures.Sidelobes(outside.mT, self.span, pattern.shape, found, pattern.closed)

    def mask(self, start: Trial) -> Measure:
        lower = self.lower if np.isfinite(self.lower).any() else None
        return measures.Mask(self.upper, lower, self.span)

    def nulls(self, start: Trial) -> Measure:
        return measures.Nulls(self.depths, None, (self.span[1], len(self.probe.phi)))

    def cross_polarisation(self, start: Trial) -> Measure:
        """By default against the polarisation that the first beam starts nearest to."""
        field, phi = start.response.field[0, 0, :, 0], self.probe.phi
        nearest = nearest_polarisation(field, self.probe.theta[0], phi[0])
        return measures.CrossPolarisation(phi, self.span, self.table.polarization or nearest)

    def _measure(self, key: str, start: Trial) -> Measure:
        kind = Measure.goals()[key]
        return _FITTED[kind](self, start) if kind in _FITTED else kind()

    def goal_weights(self) -> dict[str, float]:
        """By default the masks, else the sidelobes of several ports, else the realised gain."""
        several = len(self.problem.ports.feeds) > 1
        usual = "mask" if self.table.masks else "sidelobe" if several else "realized-gain"
        return self.table.goal or {usual: 1}

    def objective(self, start: Trial) -> Objective:
        """The goals and constraints, for a design that starts as `start`."""
        table, weights = self.table, self.goal_weights()
        goals = tuple(Goal(self._measure(name, start), weight) for name, weight in weights.items())
        constraints = [
            Constraint(self._measure(name, start), 0.0, key)
            for name, key in (("mask", "masks"), ("nulls", "nulls"))
            if getattr(table, key) and name not in weights
        ]
        for key, build in _LIMITS.items():
            if (limits := getattr(table, key)) is not None:
                found = build(self, start)
                for measure, limit in zip(found, np.broadcast_to(limits, len(found)), strict=True):
                    constraints.append(Constraint(measure, measure.value(float(limit)), key))
        return Objective(goals, tuple(constraints))

    def quiet(self, objective: Objective) -> Bool[np.ndarray, "directions beams"]:
        """The probe's directions in which the field is to be low."""
        quiet = np.zeros((len(self.probe.phi), self.span[0]), bool)
        quiet[slice(*self.span)] = self.upper < -10
        for measure in objective.measures:
            if isinstance(measure, measures.Sidelobes):
                quiet[slice(*self.span)] |= measure.outside.any(axis=0)
        return quiet


def _pairs(brief: Brief, key: str, every: bool) -> tuple[np.ndarray, np.ndarray]:
    count = len(brief.problem.antenna[0].positions)
    if count < 2:
        raise InputError(f"optimize.{key} needs an [array] of several elements; remove it")
    if every and "positions" in variable_names(brief.problem):
        return np.triu_indices(count, 1)
    return neighbours(brief.problem)


_FITTED: dict[type[Measure], Callable[[Brief, Trial], Measure]] = {
    measures.Sidelobes: Brief.sidelobes,
    measures.Mask: Brief.mask,
    measures.Nulls: Brief.nulls,
    measures.CrossPolarisation: Brief.cross_polarisation,
}

_LIMITS: dict[str, Callable[[Brief, Trial], list[Measure]]] = {
    "max_sidelobe_db": lambda brief, start: [brief.sidelobes(start)],
    "min_gain_dbi": lambda *_: [measures.Gain()],
    "max_gain_loss_db": lambda _, start: [measures.GainLoss(measures.RealisedGain().values(start))],
    "max_vswr": lambda *_: [measures.Mismatch()],
    "max_cross_polarization_db": lambda brief, start: [brief.cross_polarisation(start)],
    "amplitude_range_db": lambda *_: [measures.AmplitudeRange()],
    "min_spacing": lambda brief, _: [measures.LeastSpacing(_pairs(brief, "min_spacing", True))],
    "max_spacing": lambda brief, _: [measures.GreatestSpacing(_pairs(brief, "max_spacing", False))],
    "aperture": lambda *_: [measures.Aperture(0), measures.Aperture(1)],
}
