"""Divergence-free polynomial currents in a body, as point sources on a Gauss grid of its box.

Everything is in the box from −1 to 1. Stretching the box keeps a function's flux through each
surface (the Piola map), so these tables serve a body of any size. A grid point's source is the
function's integral, over the body, with that point's Lagrange polynomial. Points outside the body
therefore carry a little too, and a smooth kernel is integrated exactly over any polyhedron.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from diffmom._basis.quadrature import SMOOTH, gauss
from diffmom._geometry.polyhedra import Triangles
from diffmom._support.types import Tensor

_INDEPENDENT = 1e-7  # a function with less of its square in the body, against the box, is dropped


class AxisRule(NamedTuple):
    """A rule for ∬ Li(x) Lj(x') K(|x − x'|) along one axis, over the grid's weights there."""

    distances: Float[Tensor, " d"]
    weights: Float[Tensor, "d n n"]


class Polynomials(NamedTuple):
    """The functions of one body."""

    axes: tuple[AxisRule, AxisRule, AxisRule]
    sources: Float[Tensor, "points 4 functions"]  # moments over the half sides, and ∫ ∇·w
    mass: Float[Tensor, "3 functions functions"]  # ∫ w w', by component
    fluxes: Float[Tensor, "triangles functions"]  # outward

    @property
    def size(self) -> int:
        return self.sources.shape[-1]


def legendre_values(x: np.ndarray, count: int) -> Float[np.ndarray, "*n count"]:
    """Orthonormal on [−1, 1]."""
    return legendre.legvander(x, count - 1) * np.sqrt(np.arange(count) + 0.5)


def _slopes(count: int) -> Float[np.ndarray, "count count"]:
    """Column n holds the coefficients of the derivative of polynomial n."""
    row, column = np.indices((count, count))
    return np.sqrt((2 * row + 1) * (2 * column + 1)) * ((column > row) & ((column - row) % 2 == 1))


def _cardinal(count: int) -> Float[np.ndarray, "nodes count"]:
    """The coefficients of each Gauss node's Lagrange polynomial."""
    nodes, weights = legendre.leggauss(count)
    return weights[:, None] * legendre_values(nodes, count)


def _axis(count: int) -> AxisRule:
    nodes, weights = legendre.leggauss(count)
    steps, step_weights = gauss(2 * count + 8)
    distances = 2 * steps**2  # crowded toward the singularity of the kernel
    length = 1 - distances[:, None] / 2
    here, there = (
        legendre_values(length * nodes + side * distances[:, None] / 2, count)
        @ legendre_values(nodes, count).T
        for side in (1, -1)
    )
    shares = length * weights * (4 * steps * step_weights)[:, None]
    rule = np.einsum("dp,dpi,dpj->dij", shares, here, there)
    return AxisRule(distances, rule + rule.swapaxes(1, 2))


def _solenoidal(degrees: np.ndarray) -> Float[np.ndarray, "3 x y z functions"]:
    """Legendre coefficients of an orthonormal basis, up to `degrees` and their greatest in all."""
    from scipy.linalg import null_space

    orders = np.indices(degrees + 1)
    component, *order = np.nonzero(np.broadcast_to(orders.sum(0) <= degrees.max(), orders.shape))
    divergence = np.zeros((*(degrees + 1), len(component)))
    for axis, count in enumerate(degrees + 1):
        (own,) = np.nonzero(component == axis)
        place = [each[own] for each in order]
        place[axis] = np.arange(count)[:, None]
        divergence[(*place, own)] = _slopes(count)[:, order[axis][own]]
    rows = divergence.reshape(-1, len(component))
    free = null_space(rows[rows.any(axis=1)])
    coefficients = np.zeros((*orders.shape, free.shape[1]))
    coefficients[(component, *order)] = free
    return coefficients


def _along_axes(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a matrix to each of the first three axes."""
    for axis, matrix in enumerate(matrices):
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


def polynomials(
    boundary: Triangles,
    base: Triangles,
    half: Float[np.ndarray, " 3"],
    degrees: np.ndarray,
    counts: np.ndarray,
) -> Polynomials:
    """Functions of these `degrees` in a polyhedron, on a grid of `counts` points along each axis.

    They are orthonormal over the body when its box has these `half` sides. The `base`
    closes the `boundary`, and has no `fluxes`.
    """
    corners = np.concatenate([boundary, base])
    points = np.einsum("pc,tcx->xtp", SMOOTH.triangle.points, corners)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2

    # A rule for the body on a finer grid, from the divergence theorem.
    fine = counts + degrees
    x, y, z = (legendre_values(along, n) for along, n in zip(points, fine, strict=True))
    integrals = legendre.legint(np.diag(np.sqrt(np.arange(fine[2]) + 0.5)))
    z = legendre.legvander(points[2], fine[2]) @ integrals
    z *= (normals[:, 2:] * SMOOTH.triangle.weights)[..., None]
    x, y, z = (each.reshape(-1, each.shape[-1]) for each in (x, y, z))
    moments = np.stack([(x * column[:, None]).T @ y for column in z.T], axis=-1)
    weights = _along_axes([_cardinal(n) for n in fine], moments)[..., None]
    nodes = [legendre.leggauss(n)[0] for n in fine]

    coefficients = _solenoidal(degrees)
    size = coefficients.shape[-1]
    on_grid = [legendre_values(at, n + 1) for at, n in zip(nodes, degrees, strict=True)]
    cardinal = [
        _cardinal(n) @ legendre_values(at, n).T for at, n in zip(nodes, counts, strict=True)
    ]
    slopes = [
        _cardinal(n) @ (legendre_values(at, n) @ _slopes(n)).T
        for at, n in zip(nodes, counts, strict=True)
    ]
    x, y, z = (legendre_values(along, n + 1) for along, n in zip(points, degrees, strict=True))
    means = np.einsum("tpa,tpb,tpc->tabc", x * SMOOTH.triangle.weights[:, None], y, z)
    mass, sources, fluxes = [], np.zeros((counts.prod(), 4, size)), np.zeros((len(corners), size))
    for axis, component in enumerate(coefficients):
        values = _along_axes(on_grid, component)
        weighted = weights * values
        mass.append(values.reshape(-1, size).T @ weighted.reshape(-1, size))
        sources[:, axis] = _along_axes(cardinal, weighted).reshape(-1, size)
        gradient = [*cardinal[:axis], slopes[axis], *cardinal[axis + 1 :]]
        sources[:, 3] -= _along_axes(gradient, weighted).reshape(-1, size)
        fluxes += normals[:, axis, None] * np.tensordot(means, component, 3)

    shares, mixes = np.linalg.eigh(sum(mass))
    mixes = mixes[:, shares > _INDEPENDENT] / np.sqrt(shares[shares > _INDEPENDENT])
    squares, turns = np.linalg.eigh(mixes.T @ np.tensordot(half**2, mass, 1) @ mixes)
    mixes = mixes @ turns * np.sqrt(half.max() ** 2 / squares)
    axes = _axis(counts[0]), _axis(counts[1]), _axis(counts[2])
    fluxes = fluxes[: len(boundary)] @ mixes
    return Polynomials(axes, sources @ mixes, mixes.T @ np.array(mass) @ mixes, fluxes)
