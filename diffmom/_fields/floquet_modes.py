"""The plane waves that leave an infinite array."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._environment.periodic import grazing
from diffmom._environment.substrate import Substrate
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._fields.radiation import Radiator, plane_wave_reaction
from diffmom._support.constants import ETA_0
from diffmom._support.products import squared_magnitude
from diffmom._support.trigonometry import cos_sin, phasor
from diffmom._support.types import Tensor


class FloquetModes(NamedTuple):
    """The plane waves that leave an infinite array.

    The first is the main beam, or the specular reflection; any other that `propagates` upward is
    a grating lobe. In free space the second half are the same modes, going down.

    orders: [modes, 2], steps along the reciprocal lattice.
    theta, phi: where each goes, in degrees. One that does not propagate has θ = 90°.
    field: [modes, 2], its θ and φ parts in V/m at the origin; zero if it does not propagate.
    power: [modes], in watts for each cell.
    """

    orders: Int[Tensor, "modes 2"]
    theta: Float[Tensor, " modes"]
    phi: Float[Tensor, " modes"]
    propagates: Bool[Tensor, " modes"]
    field: Complex[Tensor, "modes 2 *k"]
    power: Float[Tensor, "modes *k"]


def _directions(medium: PeriodicMedium) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """θ, φ and cos θ of the upward modes, as the matrix takes them; and which propagate."""
    x, y = medium.waves[: medium.radiating].T / medium.wavenumber
    squared, least = x**2 + y**2, grazing() ** 2
    propagates, is_upright = 1 - squared > -least, squared == 0
    cosine = jnp.sqrt(jnp.maximum(1 - squared, least))
    sine = jnp.where(is_upright, 0, jnp.sqrt(jnp.where(is_upright, 1, squared)))
    phi = jnp.rad2deg(jnp.arctan2(y, jnp.where(is_upright, 1, x)))
    # The main beam keeps the scan's own angles, which have derivatives at broadside.
    sine = sine.at[0].set(cos_sin(jnp.deg2rad(medium.scan[0]))[1])
    theta = jnp.rad2deg(jnp.arctan2(sine, cosine))
    return theta, phi.at[0].set(medium.scan[1]), cosine, propagates


def _specular(medium: PeriodicMedium, cosine: Tensor) -> Complex[Tensor, " 2"]:
    """The bare ground's reflection of the tangential field at z = 0, for TM and TE waves."""
    ground, wavenumber = medium.ground, medium.wavenumber
    height = ground.thickness if isinstance(ground, Substrate) else 0.0
    waves = ground.plane_waves(wavenumber, cosine, 0 * cosine)
    total = sum(jnp.stack([w.tm_horizontal / cosine, w.te]) * phasor(w.kz * height) for w in waves)
    arriving = phasor(wavenumber * cosine * height)
    return (total - arriving) * arriving


def floquet_modes(
    radiators: Sequence[Radiator], medium: PeriodicMedium, incident: Complex[Tensor, " 2"] | None
) -> FloquetModes:
    """With a last axis of excitations. An `incident` wave's reflection and passage are included."""
    theta, phi, cosine, propagates = _directions(medium)
    orders, count = medium.orders[: medium.radiating].astype(int), medium.radiating
    if not medium.ground.has_ground:
        theta = jnp.concatenate([theta, 180 - theta])
        orders, phi, cosine, propagates = (
            jnp.concatenate([part, part]) for part in (orders, phi, cosine, propagates)
        )
    # Summed over the lattice, a cell's far field becomes a plane wave of 2π/(jkA cos θ) times it.
    scale = jnp.where(propagates, -ETA_0 / (2 * medium.area * cosine), 0)
    field = plane_wave_reaction(radiators, medium, theta, phi) * scale[:, None, None]
    if incident is not None and medium.ground.has_ground:
        field = field.at[0, :, 0].add(_specular(medium, cosine[0]) * incident)
    elif incident is not None:  # going down, θ̂ is the opposite of that towards the source
        field = field.at[count, :, 0].add(incident * np.array([-1, 1]))
    power = squared_magnitude(field).sum(axis=1) * (medium.area / (2 * ETA_0) * cosine[:, None])
    return FloquetModes(orders, jnp.where(propagates, theta, 90), phi, propagates, field, power)
