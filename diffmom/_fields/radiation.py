"""The Fourier transform of point currents, from which every far-field quantity follows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Complex, Float, Shaped

from diffmom._environment.base import Environment
from diffmom._environment.simple import incident_wave
from diffmom._environment.terrain import reflected_wave
from diffmom._fields.array_factor import Grid, WaveVectors, phased_sum, phases, weighted_sum
from diffmom._fields.medium import Medium
from diffmom._support.batches import map_batches
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from diffmom._support.products import einsum
from diffmom._support.trigonometry import cos_sin, phasor
from diffmom._support.types import Scalar, Tensor

_PHASES_PER_BATCH = 250_000
_MANY_COLUMNS = 256  # functions times excitations, beside whose products the phases matter little
_MANY_WAVES, _MANY_COPIES = 20_000, 1000  # from which an FFT is worth compiling
_MOST_NODES = 4_000_000  # times the columns, which bounds its memory

#: kx, ky and kz, the last for the incident wave and then for those that the ground sends back.
_Waves = tuple[Float[Tensor, " waves"], Float[Tensor, " waves"], Shaped[Tensor, "waves images"]]


class Radiator(NamedTuple):
    """Point currents in A·m for each excitation, or for each function of copies of one element.

    Over a ground, a `grid` is level.
    """

    points: Float[Tensor, "points 3"]
    moments: Complex[Tensor, "points 3 functions"]
    positions: Float[Tensor, "copies 3"] | None = None
    amplitudes: Complex[Tensor, "copies functions k"] | None = None
    grid: Grid | None = None
    spectrum: Tensor | None = None  # of the amplitudes on the grid


def _each_image(waves: _Waves) -> WaveVectors:
    kx, ky, kz = (part.ravel() for part in jnp.broadcast_arrays(*(k.T for k in waves)))
    return kx, ky, kz


def _radiate_anywhere(radiator: Radiator, waves: _Waves) -> Complex[Tensor, "waves images 3 k"]:
    vectors, (points, moments, positions, amplitudes, *_) = _each_image(waves), radiator
    found = phased_sum(vectors, points, moments)
    if amplitudes is not None and amplitudes[0].size > _MANY_COLUMNS:
        found = weighted_sum(vectors, positions, amplitudes, found)
    elif amplitudes is not None:
        found = (found[..., None] * phased_sum(vectors, positions, amplitudes)[:, None]).sum(axis=2)
    return found.reshape(*waves[2].T.shape, *found.shape[1:]).swapaxes(0, 1)


def _radiate_level(radiator: Radiator, waves: _Waves) -> Complex[Tensor, "waves images 3 k"]:
    """Copies at one height have one array factor for all images, but for a phase."""
    points, moments, positions, amplitudes, grid, spectrum = radiator
    assert positions is not None
    assert amplitudes is not None
    (kx, ky, kz), height = waves, positions[0, 2]
    vectors = kx, ky, kz[:, 0].real
    pattern = _radiate_anywhere(Radiator(points, moments), waves)
    pattern *= phasor((kz - kz[:, :1].real) * height)[..., None, None]
    pattern = pattern.reshape(len(kx), -1, pattern.shape[-1])
    if grid is None:
        found = weighted_sum(vectors, positions, amplitudes, pattern)
    else:
        if spectrum is None:
            factor = grid.sum(vectors, amplitudes.reshape(len(amplitudes), -1))
        else:
            factor = grid.interpolate(vectors, spectrum)
        found = (pattern[..., None] * factor.reshape(-1, 1, *amplitudes.shape[1:])).sum(axis=2)
    return found.reshape(*kz.shape, 3, -1)


@jax.custom_jvp
def _radiate_quickly(radiator: Radiator, waves: _Waves) -> Tensor:
    if radiator.grid is not None:
        return _radiate_level(radiator, waves)
    is_level = jnp.ptp(jnp.asarray(radiator.positions)[:, 2]) == 0
    return jax.lax.cond(is_level, _radiate_level, _radiate_anywhere, radiator, waves)


@_radiate_quickly.defjvp
def _radiate_quickly_jvp(primals: Any, tangents: Any) -> tuple[Tensor, Tensor]:
    # A tangent may move one copy off the grid, or off the level.
    return jax.jvp(_radiate_anywhere, primals, tangents)


def _radiate(radiator: Radiator, waves: _Waves) -> Complex[Tensor, "waves images 3 k"]:
    if radiator.amplitudes is None:
        return _radiate_anywhere(radiator, waves)
    if radiator.amplitudes[0].size > _MANY_COLUMNS:
        radiator, has_shortcut = radiator._replace(grid=None), waves[2].shape[1] > 1
    else:
        grid = radiator.grid
        has_shortcut = grid is not None and (grid.weights is None or radiator.spectrum is not None)
    return (_radiate_quickly if has_shortcut else _radiate_anywhere)(radiator, waves)


def _with_spectrum(radiator: Radiator) -> Radiator:
    """Ready for many waves that are no shorter than the medium's."""
    grid, amplitudes = jax.lax.stop_gradient((radiator.grid, radiator.amplitudes))
    if grid is None or amplitudes is None or len(amplitudes) < _MANY_COPIES:
        return radiator
    if len(grid.rows) * len(grid.columns) * amplitudes[0].size > _MOST_NODES:
        return radiator
    return radiator._replace(spectrum=grid.spectrum(amplitudes.reshape(len(amplitudes), -1)))


def _transforms(radiators: Sequence[Radiator], waves: _Waves) -> Complex[Tensor, "waves n 3 k"]:
    width = sum(len(r.points) + (0 if r.positions is None else len(r.positions)) for r in radiators)
    return map_batches(
        lambda some: sum(_radiate(radiator, some) for radiator in radiators),
        waves,
        max(_PHASES_PER_BATCH // width, 256) // waves[2].shape[1],
    )


def transform(
    radiators: Sequence[Radiator], kx: Tensor, ky: Tensor, kz: Tensor
) -> Complex[Tensor, "waves 3 k"]:
    """∫ J exp(+j k·r) dS, a batch of wave vectors at a time."""
    kx, ky, kz = jnp.broadcast_arrays(kx, ky, kz)
    return _transforms(radiators, (kx, ky, kz[:, None]))[:, 0]


def plane_wave_reaction(
    radiators: Sequence[Radiator],
    medium: Medium,
    theta: Float[Tensor, " waves"],
    phi: Float[Tensor, " waves"],
) -> Complex[Tensor, "waves 2 k"]:
    """∫ J·E dS for waves of 1 V/m that arrive from (θ, φ) in degrees, polarised along θ and φ.

    The radiators' coordinates are measured from the medium's origin.
    """
    ground, wavenumber, origin = medium.ground, medium.wavenumber, medium.origin
    (cos_theta, sin_theta), (cos_phi, sin_phi) = (cos_sin(jnp.deg2rad(a)) for a in (theta, phi))
    # A negative θ looks past the zenith, where the unit vectors θ̂ and φ̂ have turned round.
    side = jnp.where(sin_theta < 0, -1.0, 1.0)
    sin_theta, cos_phi, sin_phi = side * sin_theta, side * cos_phi, side * sin_phi
    if ground.has_ground:
        side = jnp.where(cos_theta < -1e-6, 0.0, side)
        cos_theta = jnp.where(cos_theta < 0, -cos_theta, cos_theta)
    kx, ky = wavenumber * sin_theta * cos_phi, wavenumber * sin_theta * sin_phi
    if ground.is_uniform():
        waves = ground.plane_waves(wavenumber, cos_theta, sin_theta)
        if len(kx) >= _MANY_WAVES:
            radiators = list(map(_with_spectrum, radiators))
        stacked = _transforms(radiators, (kx, ky, jnp.stack([wave.kz for wave in waves], axis=1)))
        moments = [(moment, moment) for moment in stacked.swapaxes(0, 1)]
    else:
        direct = incident_wave(wavenumber, cos_theta, sin_theta)
        waves = direct, reflected_wave(direct, jnp.ones(2))
        directions = jnp.stack([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta], axis=1)
        reflected = _reflected_moments(radiators, ground, wavenumber, origin, directions)
        moments = [(transform(radiators, kx, ky, direct.kz),) * 2, reflected]
    along_theta = along_phi = 0.0
    for wave, (te, tm) in zip(waves, moments, strict=True):
        x, y, z = tm.transpose(1, 2, 0)
        along_theta += wave.tm_horizontal * (cos_phi * x + sin_phi * y) + wave.tm_vertical * z
        x, y, _ = te.transpose(1, 2, 0)
        along_phi += wave.te * (cos_phi * y - sin_phi * x)
    shift = phasor(kx * origin[0] + ky * origin[1] + wavenumber * cos_theta * origin[2])
    return (jnp.stack([along_theta, along_phi]) * (side * shift)).transpose(2, 0, 1)


def _reflected_moments(
    radiators: Sequence[Radiator],
    ground: Environment,
    wavenumber: Scalar,
    origin: Float[Tensor, " 3"],
    directions: Float[Tensor, "waves 3"],
) -> tuple[Complex[Tensor, "waves 3 k"], Complex[Tensor, "waves 3 k"]]:
    """The transform of plain point currents along the rays that the ground reflects.

    Each point is weighted by the TE, and then by the TM coefficient of the place that it lights.
    """
    points = jnp.concatenate([radiator.points for radiator in radiators])
    moments = jnp.concatenate([radiator.moments for radiator in radiators])

    def reflect(batch: Tensor) -> tuple[Tensor, Tensor]:
        kx, ky, kz = wavenumber * batch.T
        factors = ground.reflections(wavenumber, batch, points + origin)
        factors = factors * phasor(phases((kx, ky, -kz), points))
        te, tm = einsum("swp,pck->swck", factors, moments)
        return te, tm

    return map_batches(reflect, directions, max(_PHASES_PER_BATCH // (4 * len(points)), 16))


def broadcast_angles(theta: Tensor, phi: Tensor) -> tuple[Tensor, Tensor]:
    """Both with the shape [*directions]."""
    theta, phi = jnp.asarray(theta, float), jnp.asarray(phi, float)
    try:
        theta, phi = jnp.broadcast_arrays(theta, phi)
    except ValueError:
        raise InputError(
            f"theta {theta.shape} and phi {phi.shape} do not broadcast; for a grid of every "
            "pairing, give theta[:, None]"
        ) from None
    return theta, phi


def radiated_field(
    radiators: Sequence[Radiator], medium: Medium, theta: Tensor, phi: Tensor
) -> Complex[Tensor, "*directions 2 k"]:
    """r·E·exp(jkr) in volts. By reciprocity it is −jkη/4π times the reaction with a plane wave."""
    theta, phi = broadcast_angles(theta, phi)
    reaction = plane_wave_reaction(radiators, medium, theta.ravel(), phi.ravel())
    field = -1j * (medium.wavenumber * ETA_0 / (4 * jnp.pi)) * reaction
    return field.reshape(*theta.shape, *field.shape[1:])
