"""The direct solve: one LU factorisation serves every excitation."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int

from diffmom._assembly.equations import Equations
from diffmom._fields.meshed_array import State
from diffmom._operator.circuit import PortMatrices
from diffmom._solver.system import System, Termination, stacked
from diffmom._support.linear import estimate_condition, factorise, solve_factorised
from diffmom._support.products import matmul
from diffmom._support.types import Tensor


class DirectSystem(System):
    """A full matrix, with what `factorise` makes of it."""

    factors: Complex[Tensor, "n n"]
    order: Int[Tensor, " n"]

    def with_matrix(self, matrix: Complex[Tensor, "n n"]) -> Self:
        """The same ports on another full matrix, which is factorised."""
        factors, order = factorise(matrix)
        return self.replace(matrix=matrix, factors=factors, order=order)

    def _solve(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        return solve_factorised(self.matrix, self.factors, self.order, right)

    def _by_array(self, rows: Complex[Tensor, "n k"]) -> list[Tensor]:
        parts = jnp.split(rows, np.cumsum([copies * size for copies, size, _ in self.shapes])[:-1])
        return [
            p.reshape(*shape[:2], p.shape[1]) for p, shape in zip(parts, self.shapes, strict=True)
        ]

    def _states(self, unknowns: Tensor, voltage: Tensor) -> tuple[State, ...]:
        each = zip(self.ports, self._by_array(unknowns), self.spread_out(voltage), strict=True)
        return tuple(State(x, volts, ports.current(x, volts)) for ports, x, volts in each)

    def apply(self, unknowns: Sequence[Tensor]) -> list[Tensor]:
        return self._by_array(matmul(self.matrix, stacked(unknowns)))

    def solve(
        self,
        source: Complex[Tensor, "ports k"],
        termination: Termination | None = None,
        incident: Sequence[Complex[Tensor, "copies functions k"]] | None = None,
    ) -> tuple[State, ...]:
        count = self.port_count
        voltage = source if termination is None else jnp.eye(count, dtype=complex)
        right = stacked(list(map(PortMatrices.excite, self.ports, self.spread_out(voltage))))
        if termination is None:
            right = right if incident is None else right + stacked(incident)
            return self._states(self._solve(right), voltage)

        # Solve for 1 V at each port and for the incident field; the port laws then mix these.
        if incident is not None:
            right = jnp.concatenate([right, stacked(incident)], axis=1)
            voltage = jnp.concatenate([voltage, 0 * source], axis=1)
        responses = self._solve(right)
        drawn = self.gathered([state.current for state in self._states(responses, voltage)])
        drawn = termination.current_factor[:, None] * drawn
        laws = jnp.diag(termination.voltage_factor) + drawn[:, :count]
        voltage = jnp.linalg.solve(laws, source if incident is None else source - drawn[:, count:])
        unknowns = matmul(responses[:, :count], voltage)
        return self._states(unknowns + (0 if incident is None else responses[:, count:]), voltage)

    def _condition(self) -> Float[Tensor, ""]:
        return estimate_condition(jnp.diagonal(self.matrix)[:, None], self._solve)


class BorderedSystem(DirectSystem):
    """A `Bordered` matrix [[P, Cᵀ], [C, R]]. The factors are those of R − C P⁻¹ Cᵀ."""

    eliminated: Complex[Tensor, "n others"]  # P⁻¹ Cᵀ
    complement: Complex[Tensor, "others others"]

    @classmethod
    def factorised(cls, equations: Equations) -> "BorderedSystem":
        matrix: Any = equations.matrix
        eliminated = solve_factorised(matrix.block, matrix.factors, matrix.order, matrix.border.T)
        complement = matrix.rest - matmul(matrix.border, eliminated)
        return cls.of(equations, *factorise(complement), eliminated, complement)

    def _split(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        start, stop = self.matrix.start, self.matrix.start + len(self.eliminated)
        return rows[start:stop], jnp.concatenate([rows[:start], rows[stop:]])

    def _joined(self, own: Tensor, others: Tensor) -> Tensor:
        return jnp.concatenate([others[: self.matrix.start], own, others[self.matrix.start :]])

    def _solve(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        matrix, (own, others) = self.matrix, self._split(right)
        own = solve_factorised(matrix.block, matrix.factors, matrix.order, own)
        others -= matmul(matrix.border, own)
        others = solve_factorised(self.complement, self.factors, self.order, others)
        return self._joined(own - matmul(self.eliminated, others), others)

    def apply(self, unknowns: Sequence[Tensor]) -> list[Tensor]:
        matrix, (own, others) = self.matrix, self._split(stacked(unknowns))
        first = matmul(matrix.block, own) + matmul(matrix.border.T, others)
        second = matmul(matrix.border, own) + matmul(matrix.rest, others)
        return self._by_array(self._joined(first, second))

    def _condition(self) -> Float[Tensor, ""]:
        diagonal = self._joined(jnp.diagonal(self.matrix.block), jnp.diagonal(self.matrix.rest))
        return estimate_condition(diagonal[:, None], self._solve)
