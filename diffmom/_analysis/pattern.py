"""The directions in which a design is reported and judged."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from diffmom._fields.metrics import outside_beam
from diffmom._support.checks import require_finite, require_sizes
from diffmom._support.errors import InputError

Degrees = Float[np.ndarray, " n"]


def pairings(theta: Any, phi: Any) -> tuple[Degrees, Degrees]:
    """θ and φ of every direction of a grid, with φ varying fastest."""
    return np.repeat(theta, len(phi)), np.tile(phi, len(theta))


def goes_round(angles: Degrees) -> bool:
    """Whether the angles make a full turn, with or without the first one repeated."""
    steps = np.abs(np.diff(angles))
    return len(steps) > 2 and bool(-1e-6 < 360 - steps.sum() < steps.max() + 1e-6)


@dataclasses.dataclass(frozen=True, eq=False)
class Pattern:
    """Every pairing of `theta` and `phi`, in degrees. What is left out follows the main beam.

    mainlobe: the (θ, φ) of the main lobe's centre, or one such pair for each beam.
    mainlobe_halfwidth: sidelobes lie beyond this angle from that centre; by default beyond the
        first minima.
    listed: "theta", "phi" or both, if only those very angles count. Otherwise they sample a range,
        and levels are the highest anywhere in it.
    """

    theta: Any = None
    phi: Any = None
    _: dataclasses.KW_ONLY
    mainlobe: Any = None
    mainlobe_halfwidth: float | None = None
    listed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_finite("Pattern", theta=self.theta, phi=self.phi, mainlobe=self.mainlobe)
        require_sizes("Pattern", mainlobe_halfwidth=self.mainlobe_halfwidth)
        for name in ("theta", "phi"):
            if (angles := getattr(self, name)) is not None:
                if np.ndim(angles) > 1 or not np.size(angles):
                    raise InputError(f"Pattern: {name} must be one angle or a list of them")
                vars(self)[name] = np.array(angles, float, ndmin=1)
        if self.mainlobe is not None:
            vars(self)["mainlobe"] = np.array(self.mainlobe, float, ndmin=2)
            if self.mainlobe.shape[1:] != (2,):
                raise InputError("Pattern: mainlobe must be (theta, phi), or one for each beam")
        vars(self)["listed"] = tuple(np.atleast_1d(self.listed).tolist())
        if not set(self.listed) <= {"theta", "phi"}:
            raise InputError(f'Pattern: listed may name "theta" and "phi", not {self.listed}')


@dataclasses.dataclass(frozen=True, eq=False)
class Directions:
    """A `Pattern` in which nothing is left open."""

    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    halfwidth: float | None = None
    mainlobes: Float[np.ndarray, "beams 2"] = dataclasses.field(
        default_factory=lambda: np.zeros((0, 2))
    )
    listed: tuple[str, ...] = ()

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
        return goes_round(self.angles)

    def outside_cone(self, beam: int, theta: Degrees, phi: Degrees) -> Bool[np.ndarray, " n"]:
        """Which directions are at least `halfwidth` from the centre of a beam's main lobe."""
        return outside_beam(theta, phi, tuple(self.mainlobes[beam]), self.halfwidth or 0.0)
