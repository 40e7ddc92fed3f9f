"""An element's ports, loads, feed lines and ohmic loss, as terms of its equations.

With x the unknowns and V, I the port voltages and currents, the equations are

    A x = B V,    I = Bᵀ x + D V.

The last unknowns of an element with feed lines are the voltages at their free ends, over 50 Ω.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._basis.quadrature import COARSE
from diffmom._basis.rwg import Basis, line_gaps
from diffmom._basis.sampling import Cells, measures, sample
from diffmom._geometry.element import Circuit
from diffmom._geometry.mesh import Mesh
from diffmom._operator.near import add_cell_blocks
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.products import einsum, matmul, squared_magnitude
from diffmom._support.pytree import Pytree
from diffmom._support.types import Tensor


class PortMatrices(NamedTuple):
    """B and D, for each copy of an element or once for all."""

    feed: Complex[Tensor, "#copies functions ports"]
    through: Complex[Tensor, "#copies ports ports"]

    def excite(self, voltage: Complex[Tensor, "copies ports k"]) -> Tensor:
        """B V."""
        return matmul(self.feed, voltage)

    def current(self, unknowns: Tensor, voltage: Tensor) -> Complex[Tensor, "copies ports k"]:
        """Bᵀ x + D V."""
        return matmul(self.feed.mT, unknowns) + matmul(self.through, voltage)

    def with_loads(self, loads: Complex[Tensor, "copies ports"]) -> tuple[Tensor, "PortMatrices"]:
        """What series `loads` add to each copy's A, and the ports as seen through them."""
        divider = jnp.eye(loads.shape[1]) + self.through * loads[:, None, :]
        divider = 1 / divider if loads.shape[1] == 1 else jnp.linalg.inv(divider)
        feed = matmul(self.feed, divider.mT)
        added = matmul(self.feed * loads[:, None, :], feed.mT)
        return added, PortMatrices(feed, matmul(divider, self.through))


class ElementCircuit(Pytree):
    """A `Circuit` on a basis. Fields that the element does not need are None."""

    port_gaps: Float[Tensor, "functions ports"]
    gaps: Float[Tensor, "functions gaps"]
    loads: Complex[Tensor, " gaps"] | None
    line_gaps: Float[Tensor, "functions ends"] | None
    line_admittance: Complex[Tensor, "ends+ports ends+ports"] | None
    ohmic: Complex[Tensor, "cells 3 3"] | None  # ∫ Zs f·f' between half functions

    @classmethod
    def of(cls, mesh: Mesh, cells: Cells, gaps: Tensor, circuit: Circuit) -> "ElementCircuit":
        gaps, ends = jnp.asarray(gaps), line_gaps(mesh)
        lines = admittance = ohmic = None
        if mesh.links:
            terminals = [*ends, *mesh.ports]
            links = np.array([[terminals.index(gap) for gap in link] for link in mesh.links])
            admittance = jnp.zeros((len(terminals),) * 2, complex)
            admittance = admittance.at[links[:, :, None], links[:, None, :]].add(circuit.links)
            lines = gaps[:, np.array(ends, int)]
        if circuit.cells is not None:
            samples = sample(cells, COARSE)
            density = samples.moments / samples.weights[:, None, :, None]
            overlap = einsum("cipx,cjpx->cij", samples.moments, density)
            ohmic = overlap * (circuit.cells / measures(cells))[:, None, None]
        ports = gaps[:, np.array(mesh.ports, int)]
        return cls(ports, gaps, circuit.loads, lines, admittance, ohmic)

    def _ends(self) -> tuple[slice, slice, slice]:
        """The line voltages among the unknowns; the free ends and the ports among the terminals."""
        assert self.line_gaps is not None
        size, count = self.line_gaps.shape
        return slice(size - count, size), slice(0, count), slice(count, None)

    def add_to(self, matrix: Complex[Tensor, "functions functions"], basis: Basis) -> Tensor:
        """A, from the element's field matrix."""
        if self.ohmic is not None:
            cells = jnp.arange(len(self.ohmic))
            matrix = add_cell_blocks(matrix, basis, cells, cells, self.ohmic / 2)
        if self.loads is not None:
            matrix += matmul(self.gaps * self.loads, self.gaps.T)
        if self.line_gaps is not None and self.line_admittance is not None:
            # A line's voltage drives its gap, and the currents into gap and lines sum to zero.
            unknowns, ends, _ = self._ends()
            gaps = -REFERENCE_IMPEDANCE * self.line_gaps
            own = -(REFERENCE_IMPEDANCE**2) * self.line_admittance[ends, ends]
            matrix = matrix.at[:, unknowns].add(gaps).at[unknowns].add(gaps.T)
            matrix = matrix.at[unknowns, unknowns].add(own)
        return matrix

    def ports(self) -> PortMatrices:
        """B and D."""
        feed = self.port_gaps.astype(complex)
        if self.line_admittance is None:
            return PortMatrices(feed[None], jnp.zeros((1, feed.shape[1], feed.shape[1]), complex))
        unknowns, ends, ports = self._ends()
        feed = feed.at[unknowns].add(REFERENCE_IMPEDANCE * self.line_admittance[ends, ports])
        return PortMatrices(feed[None], self.line_admittance[None, ports, ports])

    def dissipation(
        self,
        basis: Basis,
        unknowns: Complex[Tensor, "copies functions k"],
        voltage: Complex[Tensor, "copies ports k"],
    ) -> Float[Tensor, " k"]:
        """Watts lost in the metal, loads and lines of all copies."""
        total = jnp.zeros(unknowns.shape[-1])
        if self.ohmic is not None:
            halves = basis.half_currents(unknowns)
            total += einsum("acik,cij,acjk->k", halves.conj(), self.ohmic.real, halves).real
        if self.loads is not None:
            squares = squared_magnitude(matmul(self.gaps.T, unknowns))
            total += einsum("g,agk->k", self.loads.real, squares)
        if self.line_admittance is not None:
            ends = REFERENCE_IMPEDANCE * unknowns[:, self._ends()[0]]
            terminals = jnp.concatenate([ends, voltage], axis=1)
            conductance = self.line_admittance.real
            total += einsum("aik,ij,ajk->k", terminals.conj(), conductance, terminals).real
        return total / 2
