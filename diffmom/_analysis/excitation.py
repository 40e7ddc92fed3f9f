"""What drives an antenna: sources at its ports, or plane waves."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from diffmom._analysis.ports import PortLayout
from diffmom._analysis.tapers import steering
from diffmom._fields.currents import Currents
from diffmom._solver.solution import Solution
from diffmom._support.checks import require_choice, require_finite
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, warn
from diffmom._support.types import Tensor


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Excitation:
    """The sources at the ports: by default 1 V at each.

    taper: [ports] amplitudes, to which `steer` adds phases at the centre frequency.
    weights: in place of a taper, the final source values: [ports], or [ports, beams].
    steer: the beam's (θ, φ) in degrees, or one such pair for each of several beams.
    drive: the weights are "voltage" in V, "current" in A, or "wave" in √W.
    source_impedance: in Ω, as for `Solution.drive`, but one for all ports.
    """

    taper: Any = None
    weights: Any = None
    steer: Any = None
    drive: str = "voltage"
    source_impedance: complex = REFERENCE_IMPEDANCE

    def __post_init__(self) -> None:
        require_choice("drive", self.drive, ("voltage", "current", "wave"))
        require_finite("Excitation", **{k: v for k, v in vars(self).items() if k != "drive"})
        if np.ndim(self.source_impedance) or not self.source_impedance.real > 0:
            raise InputError("Excitation: source_impedance is one value, of positive real part")
        if self.taper is not None and self.weights is not None:
            raise InputError("Excitation: weights are the final source values; give no taper too")
        if self.steer is not None and np.array(self.steer, ndmin=2).shape[1:] != (2,):
            raise InputError("Excitation: steer must be (theta, phi), or one for each beam")


class Sources(NamedTuple):
    """An excitation on its ports, with one column of weights for each beam."""

    kind: str
    source_impedance: complex | float
    weights: Complex[np.ndarray, "ports beams"]
    taper: Complex[np.ndarray, " ports"] | None  # the weights before steering, unless given
    steer: tuple[tuple[float, float] | None, ...]
    # Where a deck mixes kinds: the ports whose weights are currents. `kind` is "voltage" then.
    is_current: Bool[np.ndarray, " ports"] | None = None


class Illumination(NamedTuple):
    """Plane waves, one at a time."""

    arrivals: Float[np.ndarray, "waves 2"]  # θ and φ in degrees
    fields: Complex[np.ndarray, "waves 2"]  # along θ and φ, V/m
    load: complex | float = REFERENCE_IMPEDANCE


def sources_on(ports: PortLayout, excitation: Excitation, frequency: float) -> Sources:
    """The weights of an excitation, which is steered at `frequency`."""
    count, given, taper = len(ports.feeds), excitation.weights, None
    if not count:  # which only characteristic modes allow
        return Sources("voltage", REFERENCE_IMPEDANCE, np.zeros((0, 1), complex), None, (None,))
    steer: tuple[Any, ...] = (None,)
    phases = np.ones((count, 1), complex)
    if excitation.steer is not None:
        steer = tuple(map(tuple, np.array(excitation.steer, float, ndmin=2).tolist()))
        phases = np.stack([steering(ports.centres, frequency, *beam) for beam in steer], axis=1)
    if given is None:
        taper = np.ones(count) if excitation.taper is None else np.asarray(excitation.taper)
        if taper.shape != (count,):
            raise InputError(f"a taper of shape {taper.shape} does not suit {count} ports")
        weights = taper[:, None] * phases
    else:
        if np.shape(given) not in (phases.shape, *[(count,)] * (len(steer) == 1)):
            raise InputError(
                f"weights of shape {np.shape(given)} do not suit {count} ports and {len(steer)} "
                "beams; `steer` lists the beams"
            )
        weights = np.array(given, complex).reshape(phases.shape)
        is_real = not weights.imag.any() and (weights.real >= 0).all()
        if is_real and np.abs(phases - phases[0]).max() > 0.1:
            warn(
                "excitation.weights are used as they are, so steer adds no phase to them; "
                "give amplitudes as taper = [...] to have them steered"
            )
    if not weights.any(axis=0).all():
        raise InputError("every weight is zero, so nothing is driven")
    return Sources(excitation.drive, plain(excitation.source_impedance), weights, taper, steer)


def plain(impedance: Any) -> complex | float:
    """A Python number, which is real if it can be."""
    impedance = complex(impedance)
    return impedance if impedance.imag else impedance.real


def drive_mixed(
    solution: Solution, weights: Tensor, kind: Any, impedance: Any, is_current: Tensor | None
) -> Currents:
    """`Solution.drive`, in which the ports that `is_current` marks are given currents."""
    if is_current is not None:
        given = jnp.where(is_current[:, None], solution.admittance(), jnp.eye(len(weights)))
        weights = jnp.linalg.solve(given, weights)
    return solution.drive(weights, kind, impedance)
