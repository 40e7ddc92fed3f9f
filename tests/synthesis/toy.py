"""A closed-form model of coupled upright dipoles, which spares tests the solver."""

from pathlib import Path

import numpy as np

from diffmom._design.aims.goals import Brief
from diffmom._design.design import Design
from diffmom._design.patterns import Pattern
from diffmom._fields.metrics import unit_vectors
from diffmom._support.constants import ETA_0, SPEED_OF_LIGHT
from diffmom._support.pytree import Pytree, namespace
from diffmom._synthesis.measures import Trial
from diffmom._synthesis.response import Candidate, Probe, Response

RESISTANCE, REACTANCE = 80.0, 45.0


class Toy(Pytree):
    """Hertzian dipoles with a half-wave dipole's own impedance, at a wavelength of 1 m."""

    probe: Probe

    def respond(self, candidate):
        xp, places = namespace(self, candidate), candidate.positions
        own = np.eye(len(places))
        x = 2 * np.pi * xp.sqrt(((places[:, None] - places) ** 2).sum(axis=-1) + own)
        mutual = 1.5 * RESISTANCE * (1j / x + 1 / x**2 - 1j / x**3) * xp.exp(-1j * x)
        current = xp.linalg.solve(
            xp.where(own, RESISTANCE + 1j * REACTANCE, mutual), candidate.weights
        )
        theta = self.probe.theta
        phases = xp.exp(2j * np.pi * (unit_vectors(theta, self.probe.phi) @ places.T))
        size = np.sqrt(1.5 * RESISTANCE * ETA_0 / (4 * np.pi)) * xp.sin(xp.deg2rad(theta))
        field = (size[:, None] * (phases @ current))[:, None] * np.array([[1], [0]])
        return Response.of(field[None], candidate.weights[None], current[None], 50.0)


def line(
    count,
    spacing=0.5,
    halfwidth=None,
    steer=90.0,
    step=0.5,
    array=None,
    excitation=None,
    **optimize,
):
    """A line of dipoles: its problem, its brief, the toy, and the trial of its start."""
    document = {
        "frequency": SPEED_OF_LIGHT,
        "element": {"type": "dipole", "length": 0.5, "radius": 0.0005},
        "array": array or {"count": count, "spacing": spacing},
        "excitation": {"steer": {"phi": steer}, **(excitation or {})},
        "optimize": optimize,
    }
    problem = Design.build(Path("toy.toml"), document).problems[0]
    phi = np.arange(0, 180 + step / 2, step)
    brief = Brief(problem, Pattern(np.array([90.0]), phi, halfwidth, np.array([[90.0, steer]])))
    toy, start = Toy(brief.probe), Candidate(problem.antenna, problem.drive.weights)
    return problem, brief, toy, Trial(start, toy.respond(start))
