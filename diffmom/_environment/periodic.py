"""An environment's kernels on a lattice, as a sum over near cells and one over few Floquet modes.

    Σ exp(−j kt·R) K(ρ − R) = Σ exp(−j kt·R) K_short(ρ − R) + (2π/A) Σ F_long(κ) exp(−jκ·ρ)

R runs over the lattice, and κ − kt over its reciprocal. Each image is split after Ewald. A slab's
remainder is split by a window in κ, which gives all its poles and its branch point to the modes.
The short part is then independent of the scan, and without loss it carries no power.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._environment import spectra
from diffmom._environment.base import Environment, Kernel, Remainder
from diffmom._environment.ewald import DECAY, long_spectrum
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._environment.slab_table import SHARES, depth_in_slab, slab_reader
from diffmom._environment.sommerfeld import (
    HEADROOM,
    NODES_PER_RADIAN,
    gauss_panels,
    hankel_rays,
    look_up,
    rounded_up,
)
from diffmom._environment.splines import Axis, fit
from diffmom._environment.substrate import Substrate
from diffmom._support.errors import InputError
from diffmom._support.products import einsum
from diffmom._support.pytree import is_traced
from diffmom._support.trigonometry import cos_sin, phasor
from diffmom._support.types import Scalar, Tensor

#: The short part's reach follows the lattice's size between these factors.
SCALES = 0.7, 1.3
# The window falls as the integral of Nuttall's, whose transform ends at 8π over its width.
_NUTTALL = np.array([-0.487396, 0.144232, -0.012604]) / 0.355768
_WIDTH = 8 * math.pi
_CLEAR = 1.1  # it begins to fall at this multiple of the slab's wavenumber


def require_repeatable(ground: Environment) -> None:
    """Refuse a ground that has no periodic kernel."""
    if type(ground) not in (FreeSpace, PerfectGround, Substrate) or not ground.is_uniform():
        name = type(ground).__name__ + " with a second medium" * isinstance(ground, PerfectGround)
        raise InputError(
            "an infinite array stands in free space, over a perfect ground or on a substrate; "
            f"a {name} is not supported"
        )


def grazing() -> float:
    """The least |cos θ| of a Floquet mode. At zero, a Wood anomaly, its term is infinite."""
    return float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps) ** (1 / 3)


def falling(t: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """A smooth step from exactly 1 at t ≤ 0 to 0 at t ≥ 1."""
    turns = 2 * np.pi * np.arange(1, 4)
    ripple = (cos_sin(t[..., None] * turns)[1] * (_NUTTALL / turns)).sum(axis=-1)
    return jnp.where(t <= 0, 1, jnp.where(t >= 1, 0, 1 - t - ripple))


class ShortTable(NamedTuple):
    """The distances of a slab's short remainder, and where its integral leaves the real axis."""

    distances: Axis
    turn: float
    end: float

    @classmethod
    def of(cls, ground: Environment, wavenumber: float, reach: float) -> "ShortTable | None":
        if not isinstance(ground, Substrate):
            return None
        start, thickness = _CLEAR * wavenumber * ground.effective_index(), float(ground.thickness)
        density = rounded_up(NODES_PER_RADIAN * (start + 0.6 * _WIDTH / reach))
        scale = rounded_up(min(thickness, reach))
        distances = Axis(0.0, rounded_up(SCALES[1] * reach), scale / 16, 6, density)
        turn = rounded_up(HEADROOM * start + _WIDTH / (SCALES[0] * reach))
        return cls(distances, turn, 2000 / scale)


@functools.lru_cache(maxsize=8)
def _quadrature(table: ShortTable) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import j0

    rho, span = table.distances.nodes()[:, None], table.distances.stop
    nodes, weights = gauss_panels(np.linspace(0, table.turn, math.ceil(table.turn * span / 4)), 8)
    pieces = [(nodes, weights * j0(nodes * rho))]
    pieces += hankel_rays(table.turn, 3 / span, table.end, rho)
    nodes, matrix = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
    return nodes, matrix * nodes


class Split(NamedTuple):
    """An environment at one frequency, whose short part ends at `reach` metres."""

    ground: Environment
    wavenumber: Scalar
    reach: Scalar

    @property
    def screening(self) -> Scalar:
        return DECAY / self.reach

    @property
    def slowest(self) -> Scalar:
        """No wave that travels has a greater κ. The split is arbitrary, so this has no slope."""
        value = self.wavenumber * self.ground.effective_index()
        return jax.lax.stop_gradient(value) if is_traced(value) else value

    @property
    def bandwidth(self) -> Scalar:
        """The κ at which the long part ends."""
        if isinstance(self.ground, Substrate):
            return _CLEAR * self.slowest + _WIDTH / self.reach
        return ((2 * DECAY * self.screening) ** 2 + self.slowest**2) ** 0.5

    def _window(self, radial: Tensor) -> Tensor:
        return falling((radial - _CLEAR * self.slowest) * (self.reach / _WIDTH))

    def short_remainder(self, table: ShortTable | None) -> Remainder | None:
        """What the short parts of the images leave of the short kernel."""
        ground, wavenumber = self.ground, self.wavenumber
        if table is None or not isinstance(ground, Substrate):
            return None
        nodes, matrix = map(np.copy, _quadrature(table))
        share = 1 - self._window(nodes.real)
        parts = spectra.slab(
            jnp.where(share > 0, nodes, table.turn),
            wavenumber,
            ground._complex_permittivity,
            ground.thickness,
            ground.images(wavenumber),
            SHARES.nodes(),
        )
        share *= jnp.where(self.bandwidth <= table.turn, 1, jnp.nan)
        read = slab_reader(fit(einsum("rn,spcn->srcp", matrix * share, parts)), table.distances)

        def remainder(squared: Tensor, z: Tensor, source_z: Tensor) -> Kernel:
            depths = (depth_in_slab(height / ground.thickness) for height in (z, source_z))
            last = table.distances.stop**2
            within = jnp.where(squared < last, 1.0, 0.0)
            return Kernel(*look_up(read, within, jnp.minimum(squared, last), *depths))

        return remainder

    def long_kernel(
        self, squared: Float[Tensor, " modes"], heights: Float[Tensor, " heights"]
    ) -> Kernel:
        """F_long [modes, test heights, source heights] at κ², for heights in rising order."""
        ground, wavenumber, count = self.ground, self.wavenumber, len(heights)
        upper, lower = np.tril_indices(count)
        sums, rises = heights[upper] + heights[lower], heights[upper] - heights[lower]
        pair = np.zeros((count, count), np.int32)
        pair[upper, lower] = pair[lower, upper] = np.arange(len(upper))

        least = (grazing() * wavenumber) ** 2
        decays = squared - wavenumber**2
        grazes = abs(decays) < least
        decays = jnp.where(grazes, -least, decays)
        images = ground.images(wavenumber)
        # All but the source and its image in the ground lie above a slab.
        paths = jnp.stack([rises, sums, *(i.offset - sums for i in images[2:])][: len(images)])
        weights = jnp.array([(i.horizontal, i.vertical, i.charge) for i in images])
        window: Tensor = 0.0
        if isinstance(ground, Substrate):
            radial = jnp.sqrt(jnp.where(grazes, wavenumber**2 - least, squared) + 1e-3 * least)
            window = self._window(radial)[:, None]
        waves = long_spectrum(decays[:, None], paths[:, None], self.screening, window)
        even = (weights[..., None, None] * waves[:, None]).sum(axis=0)
        if not isinstance(ground, Substrate):
            return Kernel(*even[..., pair])
        by_sum, by_rise = window * _slab(ground, radial, wavenumber, sums, rises)
        even = (even + by_sum[:3] + by_rise[:3])[..., pair]
        mixed = by_sum[3][:, pair] + by_rise[3][:, pair] * (np.tri(count, k=-1) * 2 - 1)
        return Kernel(*even)._replace(vertical_charge=mixed, charge_vertical=mixed.mT)


def _step_off_poles(ground: Substrate, radial: Tensor, wavenumber: Scalar) -> Tensor:
    """A small change of each κ that lies on a surface wave's, where its term is infinite."""
    ground, radial, wavenumber = jax.lax.stop_gradient((ground, radial, wavenumber))
    permittivity, decays = ground._complex_permittivity, radial**2 - wavenumber**2
    air, u = map(spectra.complex_root, (decays + 0j, radial**2 - permittivity * wavenumber**2))
    trips = spectra.reflections(u, air, permittivity) * phasor(2j * ground.thickness * u)
    least = grazing() / 100  # of the phase of a round trip, from its resonance
    is_pole = (abs(trips - np.array([[-1], [1]])) < least) & (decays > 0)
    a, b, ratio = abs(air), abs(u), jnp.stack([1, permittivity.real])[:, None]
    depth = ground.thickness + ratio * (a**2 + b**2) / (a * (b**2 + (ratio * a) ** 2))
    return jnp.where(is_pole, least * b / (radial * depth), 0).max(axis=0)  # turns it by 2 · least


def _slab(
    ground: Substrate, radial: Tensor, wavenumber: Scalar, sums: Tensor, rises: Tensor
) -> Complex[Tensor, "2 4 modes pairs"]:
    """The whole of `spectra.slab`, with no image taken out."""
    permittivity, thickness = ground._complex_permittivity, ground.thickness
    # Each term is infinite where a mode grazes the inside of the slab, though their sum is not.
    inside, gap = wavenumber * ground.effective_index(), grazing() ** 0.8
    beside = jnp.where(radial < inside, 1 - gap, 1 + gap) * inside
    is_near = abs(radial**2 - permittivity * wavenumber**2) < 2 * gap * inside**2
    radial += jax.lax.stop_gradient(jnp.where(is_near, beside - radial, 0))
    radial += jax.lax.stop_gradient(_step_off_poles(ground, radial, wavenumber))
    none = [i._replace(horizontal=0.0, vertical=0.0, charge=0.0) for i in ground.images(wavenumber)]
    shares = jnp.concatenate([1 - sums / (2 * thickness), rises / thickness])
    parts = spectra.slab(radial, wavenumber, permittivity, thickness, tuple(none[:2]), shares)
    return jnp.stack([parts[0, :, : len(sums)], parts[1, :, len(sums) :]]).mT
