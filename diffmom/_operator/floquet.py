"""The long-range part of the periodic EFIE, as a sum over Floquet modes of matrices of low rank.

That part is smooth in the two heights, so it is interpolated between a few. A function then enters
only by its transform T for each mode, height and component, and Z = jkη/2A Σ Tᴴ F T.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._basis.quadrature import COARSE
from diffmom._basis.rwg import Basis
from diffmom._basis.sampling import Cells, sample
from diffmom._environment.periodic import Split, falling, grazing
from diffmom._support.constants import ETA_0
from diffmom._support.products import einsum, matmul
from diffmom._support.trigonometry import cos_sin
from diffmom._support.types import Scalar, Tensor


def heights_needed(split: Split, rise: Scalar) -> Scalar:
    """How many heights serve metal that spans `rise` metres, to about 1e-5."""
    spread = (split.screening + split.slowest / 4) * rise
    return 1.8 + 3.2 * spread + 2.7 * spread**0.5


def _lobatto(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes on [−1, 1], the factors of their Lagrange polynomials, and those's slopes there."""
    nodes = -np.cos(np.linspace(0, math.pi, count))
    apart = 2 * (nodes[:, None] - nodes) + np.eye(count)
    factors = 1 / apart.prod(axis=1)
    slopes = 2 * factors / (factors[:, None] * apart) * (1 - np.eye(count))
    return nodes, factors, slopes - np.diag(slopes.sum(axis=1))


class LayeredSources(NamedTuple):
    """Each function's points, with their (Jx, Jy, Jz, q) shared out among the heights."""

    points: Float[Tensor, "2 functions points"]  # x and y
    sources: Float[Tensor, "functions points 4 heights"]
    heights: Float[Tensor, " heights"]

    @classmethod
    def of(cls, split: Split, cells: Cells, basis: Basis, count: int) -> "LayeredSources":
        samples, (nodes, factors, _) = sample(cells, COARSE), _lobatto(count)
        # Flat metal gets two heights all the same, which carry the gradient of a tilt.
        top = cells.corners[..., 2].max()
        rise = jnp.maximum(top - cells.corners[..., 2].min(), grazing() * split.reach)
        place = (samples.points[..., 2, None, None] - top) * (2 / rise) + 1
        shares = jnp.where(np.eye(count, dtype=bool), 1, 2 * (place - nodes)).prod(-1) * factors
        halves = samples.sources(split.wavenumber)[..., None] * shares[:, None, :, None]
        sources = halves.reshape(-1, *halves.shape[2:])[basis.halves]
        sources *= basis.signs[..., None, None, None]
        points = samples.points[basis.halves // 3][..., :2].reshape(basis.size, -1, 2)
        return cls(
            points.transpose(2, 0, 1),
            sources.reshape(basis.size, -1, 4, count),
            top + rise * (nodes - 1) / 2,
        )

    def transforms(
        self, split: Split, waves: Float[Tensor, "modes 2"], is_grounded: bool
    ) -> Complex[Tensor, "functions modes 4 heights"]:
        """∫ (J, q) exp(+jκ·ρ) dS. It is right only for sums of functions that conserve charge."""
        size, points, _, count = self.sources.shape
        x, y = self.points[:, :, None]
        phases = jnp.stack(cos_sin(waves[:, :1] * x + waves[:, 1:] * y), axis=1)
        parts = matmul(phases.reshape(size, -1, points), self.sources.reshape(size, points, -1))
        parts = parts.reshape(size, 2, len(waves), 4, count)
        found = jax.lax.complex(parts[:, 0], parts[:, 1])

        # Near grazing a mode's current and charge terms are large and cancel, which a quadrature's
        # error would spoil. So for the modes that may travel, charge follows from current by parts.
        slopes = _lobatto(count)[2] * (2 / (self.heights[-1] - self.heights[0]))
        along = found[:, :, 0] * waves[:, :1] + found[:, :, 1] * waves[:, 1:]
        by_parts = -(1j * along + matmul(found[:, :, 2], slopes)) / split.wavenumber
        squared = (waves**2).sum(axis=1) / (split.wavenumber * split.ground.effective_index()) ** 2
        # At the ground that would leave a charge behind; but no wave has a potential there.
        share = falling((squared - 1.1) / 3)[:, None] * (np.arange(count) >= is_grounded)
        charge = found[:, :, 3] + share * (by_parts - found[:, :, 3])
        return jnp.concatenate([found[:, :, :3], charge[:, :, None]], axis=2)


def long_matrix(
    split: Split,
    sources: LayeredSources,
    waves: Float[Tensor, "modes 2"],
    area: Scalar,
    is_grounded: bool,
) -> Complex[Tensor, "functions functions"]:
    """The impedances in Ω through the modes whose horizontal wave vectors are `waves`."""
    found = sources.transforms(split, waves, is_grounded)
    kernel = split.long_kernel((waves**2).sum(axis=1), sources.heights)
    own = jnp.stack([kernel.horizontal, kernel.horizontal, kernel.vertical, -kernel.charge], 1)
    fields = einsum("mcab,nmcb->nmca", own, found)
    if kernel.vertical_charge is not None and kernel.charge_vertical is not None:
        mixed = jnp.stack([kernel.vertical_charge, kernel.charge_vertical], axis=1)
        fields = fields.at[:, :, 2:].add(einsum("mcab,nmcb->nmca", mixed, found[:, :, :1:-1]))
    matrix = matmul(found.conj().reshape(len(found), -1), fields.reshape(len(found), -1).T)
    return (0.5j * ETA_0) * (split.wavenumber / area) * matrix
