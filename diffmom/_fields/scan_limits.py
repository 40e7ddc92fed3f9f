"""The scan angles at which a lattice fails, from its geometry alone."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from diffmom._environment.base import Environment
from diffmom._environment.substrate import Substrate
from diffmom._geometry.infinite import NEAREST_STEPS, InfiniteArray, lattice_points, reciprocal
from diffmom._support.checks import require_finite, require_positive
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, is_traced, namespace, on_host
from diffmom._support.types import Scalar, Tensor


def _steps(owner: str, array: InfiniteArray, frequency: Scalar, phi: Scalar) -> Tensor:
    """The reciprocal lattice's vectors, over the wavenumber."""
    if not isinstance(array, InfiniteArray):
        raise InputError(f"{owner}: give an InfiniteArray, not a {type(array).__name__}")
    if np.ndim(frequency) or np.ndim(phi):
        raise InputError(f"{owner}: give one frequency and one phi")
    require_positive(owner, frequency=frequency)
    require_finite(owner, phi=phi)
    return reciprocal(on_host(array).vectors) / (on_host(frequency) * WAVENUMBER_PER_HZ)


def _in_plane(orders: np.ndarray, steps: Tensor, phi: Scalar) -> tuple[Tensor, Tensor]:
    """The modes' offsets from the main beam, along the plane of the scan and across it."""
    xp, phi = namespace(steps, phi), as_array(phi, float) * (np.pi / 180)
    x, y = (orders[..., None] * steps).sum(axis=1).T
    return x * xp.cos(phi) + y * xp.sin(phi), y * xp.cos(phi) - x * xp.sin(phi)


def grating_lobe_angle(array: InfiniteArray, frequency: Scalar, phi: Scalar = 0.0) -> Scalar:
    """The θ in degrees from which a scan in the plane `phi` has a grating lobe; 90 if it has none.

    array: an `InfiniteArray`. Its spacing may be traced, as may `frequency` and `phi`.
    """
    steps = _steps("grating_lobe_angle", array, frequency, phi)
    along, across = _in_plane(NEAREST_STEPS, steps, phi)
    xp, enters = namespace(along), abs(across) < 1
    sines = abs(along) - xp.sqrt(xp.where(enters, 1 - across**2, 1))
    sine = xp.maximum(xp.where(enters, sines, 1).min(), 0)
    is_met = sine < 1 - 1e-12
    return xp.where(is_met, xp.rad2deg(xp.arcsin(xp.where(is_met, sine, 0))), 90.0)[()]


def surface_waves(ground: Environment | None, frequency: float) -> Float[np.ndarray, " waves"]:
    """β/k of TM0, TE1, TM1, … as far as they are above cut-off, without loss."""
    if not isinstance(ground, Substrate):
        return np.zeros(0)
    permittivity = float(ground.permittivity)
    number = frequency * WAVENUMBER_PER_HZ * float(ground.thickness) * (permittivity - 1) ** 0.5
    order = np.arange(math.ceil(number / (np.pi / 2)))
    contrast, angle = np.where(order % 2, 1, permittivity), np.full(len(order), np.pi / 4)
    for step in range(50):  # bisection for t, where kz·h = V cos t inside and α·h = V sin t
        reflection = np.arctan2(contrast * np.sin(angle), np.cos(angle))
        miss = number * np.cos(angle) - order * (np.pi / 2) - reflection
        angle += np.sign(miss) * (np.pi / 8) * 0.5**step
    return np.sqrt(1 + (permittivity - 1) * np.sin(angle) ** 2)


def blind_angles(
    array: InfiniteArray, frequency: float, phi: float = 0.0, ground: Environment | None = None
) -> Float[np.ndarray, " angles"]:
    """Each θ in degrees at which a Floquet mode matches a surface wave of the bare substrate.

    A scan in the plane `phi` may be blind near these, if the element couples to that wave. They
    rise from 0 to 90°, and there are none without a `Substrate`.

    array: an `InfiniteArray`. Nothing may be traced.
    """
    if is_traced((array, frequency, phi, ground)):
        raise InputError("blind_angles: their count depends on the values, which cannot be traced")
    steps = _steps("blind_angles", array, frequency, phi)
    waves = surface_waves(ground, float(frequency))
    along, across = _in_plane(lattice_points(steps, 1 + waves.max(initial=0)), steps, float(phi))
    squared = waves[:, None] ** 2 - across**2
    meets = squared >= 0
    sines = abs(np.sqrt(np.where(meets, squared, 0)) - along)[meets]
    sines = np.sort(sines[sines < 1])
    return np.rad2deg(np.arcsin(sines[np.diff(sines, prepend=-1) > 1e-9]))
