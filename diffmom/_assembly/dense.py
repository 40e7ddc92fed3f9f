"""Dense assembly: every basis function of every element in one matrix."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Assembly, Equations
from diffmom._assembly.fill import fill
from diffmom._basis.near_pairs import NearPlan
from diffmom._basis.quadrature import CENTROID, COARSE, NINE_POINT
from diffmom._basis.rwg import Basis, join_bases
from diffmom._basis.sampling import Cells
from diffmom._basis.tiles import Tiles, cut_tiles
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray, placed_cells
from diffmom._geometry.array import Array
from diffmom._operator.green import Green
from diffmom._operator.near import NearIntegrals, add_near_pairs, near_integrals
from diffmom._support.errors import InputError
from diffmom._support.linear import add_diagonal
from diffmom._support.pytree import static
from diffmom._support.types import Tensor

#: The rules of the test and the source integral.
QUADRATURES = {"galerkin": (COARSE, COARSE), "nine-point": (CENTROID, NINE_POINT)}


def _all_cells(arrays: Sequence[MeshedArray]) -> tuple[Cells, Float[Tensor, "cells 3"]]:
    """The cells of every copy, each from its position, and those positions."""
    found = []
    for meshed in arrays:
        positions = meshed.array.positions
        unmoved = meshed.array.replace(positions=np.zeros(positions.shape))
        offsets = jnp.repeat(positions, len(meshed.cells.radii), axis=0)
        found.append((placed_cells(unmoved, meshed.cells), offsets))
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *found)


def integrals_between(green: Green, arrays: Sequence[MeshedArray], near: NearPlan) -> NearIntegrals:
    """The singular integrals of `Discretisation.near_between`."""
    cells, offsets = _all_cells(arrays)
    cells = cells._replace(corners=cells.corners + offsets[:, None])
    return near_integrals(cells, [image[:2] for image in green.images], green.floor, near)


class Dense(Assembly):
    """The tiles and near pairs of the whole antenna."""

    basis: Basis
    tiles: Tiles
    near: NearPlan | None
    quadrature: str = static()

    @classmethod
    def plan(cls, setup: Discretisation, quadrature: str) -> "Dense":
        if quadrature == "nine-point" and any(len(mesh.segments) for mesh in setup.meshes):
            raise InputError(
                'the "nine-point" rule is for triangles, and gives wrong results on round wires; '
                'use quadrature "galerkin", or a strip such as Dipole'
            )
        basis = join_bases([setup.elements[copy.pose[0]].basis for copy in setup.copies])
        near = setup.near_between if quadrature == "galerkin" else None
        return cls(setup.elements, setup.reaches.max(), basis, cut_tiles(basis), near, quadrature)

    def own_terms(self, arrays: Sequence[Array], medium: Medium) -> list[NearIntegrals | None]:
        pairs = zip(self.elements, arrays, strict=True)
        return [plan.own_integrals(a, medium.ground, medium.wavenumber) for plan, a in pairs]

    def equations(
        self, green: Green, arrays: Sequence[MeshedArray], own: Sequence[NearIntegrals | None]
    ) -> Equations:
        cells, offsets = _all_cells(arrays)
        matrix = fill(green, cells, self.tiles, QUADRATURES[self.quadrature], offsets)
        return self.completed(matrix, green, arrays, own)

    def completed(
        self,
        matrix: Tensor,
        green: Green,
        arrays: Sequence[MeshedArray],
        own: Sequence[NearIntegrals | None],
    ) -> Equations:
        """Add to a fill what the coarse rule lacks: near pairs, and the elements' circuits."""
        if self.near is not None:
            between = integrals_between(green, arrays, self.near)
            matrix = add_near_pairs(matrix, green, self.basis, self.near.pairs, between)
        start = 0
        for plan, meshed, integrals in zip(self.elements, arrays, own, strict=True):
            copies, size, _ = meshed.shape
            if size == len(matrix):  # a lone element, which may be large: spare a second matrix
                matrix = plan.complete(matrix, green, integrals, meshed.circuit)
            else:
                block = plan.complete(
                    jnp.zeros((size, size), complex), green, integrals, meshed.circuit
                )
                matrix = add_diagonal(matrix, start, copies, block[None])
            start += copies * size
        return Equations(matrix, [meshed.circuit.ports() for meshed in arrays], arrays)
