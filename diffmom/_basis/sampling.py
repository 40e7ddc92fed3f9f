"""Cells as weighted point currents and point charges."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from diffmom._basis.quadrature import CellRule
from diffmom._basis.rwg import Basis
from diffmom._geometry.mesh import Mesh
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor


class Cells(NamedTuple):
    """The geometry of cells. A segment repeats its second end."""

    corners: Float[Tensor, "*cells 3 3"]
    radii: Float[Tensor, "*cells"]  # zero for a triangle
    is_segment: Bool[Tensor, "*cells"]


class CellSamples(NamedTuple):
    """Half function i is f = (r − corner i) / (d · measure) in d dimensions; ∇·f = 1 / measure.

    So a point of weight w carries the current moment w (r − corner i) / d and the divergence w.
    """

    points: Float[Tensor, "*cells points 3"]
    weights: Float[Tensor, "*cells points"]
    moments: Float[Tensor, "*cells halves points 3"]

    def sources(self, wavenumber: Scalar) -> Float[Tensor, "*cells halves points 4"]:
        """Jx, Jy, Jz and q = ∇·J / k."""
        xp = namespace(self, wavenumber)
        charge = self.weights[..., None, :, None] / wavenumber
        return xp.concatenate(
            [self.moments, xp.broadcast_to(charge, (*self.moments.shape[:-1], 1))], axis=-1
        )


def mesh_cells(mesh: Mesh) -> Cells:
    """The cells of a mesh, in its own frame."""
    xp, flat = namespace(mesh.vertices, mesh.radii), np.zeros(len(mesh.triangles))
    return Cells(
        corners=xp.asarray(mesh.vertices)[mesh.corners],
        radii=xp.concatenate([flat, mesh.radii]),
        is_segment=xp.arange(len(mesh.corners)) >= len(flat),
    )


def sample(cells: Cells, rule: CellRule) -> CellSamples:
    """Put a quadrature rule on every cell."""
    xp, is_segment = namespace(cells), cells.is_segment[..., None]
    # JAX ties a NumPy array to the precision in which it first saw it; a copy is free of that.
    rule = jax.tree.map(np.copy, rule)
    weights = xp.where(is_segment, rule.segment.weights, rule.triangle.weights)
    shares = xp.where(is_segment[..., None], rule.segment.points, rule.triangle.points)
    # From the first corner, so that a cell far from the origin keeps its digits.
    arms = cells.corners - cells.corners[..., :1, :]
    offsets = shares[..., 1:2] * arms[..., None, 1, :] + shares[..., 2:] * arms[..., None, 2, :]
    scale = weights * xp.where(is_segment, 1.0, 0.5)
    moments = (offsets[..., None, :, :] - arms[..., None, :]) * scale[..., None, :, None]
    return CellSamples(cells.corners[..., :1, :] + offsets, weights, moments)


def measures(cells: Cells) -> Float[Tensor, "*cells"]:
    """The area of each triangle and the length of each segment."""
    first, second = (cells.corners[..., n, :] - cells.corners[..., 0, :] for n in (1, 2))
    vector = jnp.where(cells.is_segment[..., None], first, jnp.cross(first, second) / 2)
    return jnp.linalg.norm(vector, axis=-1)


def point_sources(
    cells: Cells, basis: Basis, rule: CellRule, wavenumber: Scalar, functions: Tensor
) -> tuple[Float[Tensor, "points 3"], Float[Tensor, " points"], Tensor]:
    """Points, their wire radii, and (Jx, Jy, Jz, q) there for [..., full, n] combinations."""
    samples = sample(cells, rule)
    halves, sources = basis.half_currents(functions), samples.sources(wavenumber)
    total: Tensor = sum(halves[..., n, None, None, :] * sources[:, n, ..., None] for n in range(3))
    radii = cells.radii.repeat(samples.weights.shape[-1])
    return (
        samples.points.reshape(-1, 3),
        radii,
        total.reshape(*total.shape[:-4], -1, *total.shape[-2:]),
    )
