"""Loads on an antenna that is solved already: algebra on its ports, with no fill and no LU."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._fields.meshed_array import State
from diffmom._solver.system import System, Termination, stacked
from diffmom._support.products import matmul
from diffmom._support.types import Tensor


class LoadedSystem(System):
    """`bare` has no loads, and drives every port. `responses` are for 1 V at each port in turn."""

    bare: System
    responses: tuple[State, ...]
    loads: Sequence[Complex[Tensor, "copies ports"]]

    @classmethod
    def around(cls, unloaded: System) -> Self:
        bare = unloaded.replace(driven=(True,) * len(unloaded.driven))
        responses = bare.solve(jnp.eye(bare.port_count, dtype=complex))
        loads = [jnp.zeros((copies, ports), complex) for copies, _, ports in bare.shapes]
        known = bare.matrix, bare.ports, bare.eliminated_condition, bare.shapes, unloaded.driven
        return cls(*known, bare, responses, loads)

    def with_loads(self, loads: Sequence[Tensor | None]) -> Self:
        """For each array, the impedances [copies, ports] in series with its ports."""
        loads = [old if new is None else new for old, new in zip(self.loads, loads, strict=True)]
        ports = [each.with_loads(z)[1] for each, z in zip(self.bare.ports, loads, strict=True)]
        return self.replace(loads=loads, ports=ports)

    def solve(
        self,
        source: Complex[Tensor, "ports k"],
        termination: Termination | None = None,
        incident: Sequence[Tensor] | None = None,
    ) -> tuple[State, ...]:
        def at_all_ports(values: Tensor) -> Tensor:
            return stacked(self.spread_out(values))

        # Each law a V + b I = s, with V = v + Z I, is one for the gap voltages v. A short is V = 0.
        a, b = termination or (np.ones(len(source)), np.zeros(len(source)))
        a, b = 1 + at_all_ports(a[:, None] - 1), at_all_ports(b[:, None])
        b += a * stacked([z[..., None] for z in self.loads])
        source = at_all_ports(source)
        lit: Sequence[State] = [State(0, 0, 0)] * len(self.shapes)
        if incident is not None:
            lit = self.bare.solve(0 * source, None, incident)
            source -= b * stacked([state.current for state in lit])
        admittance = stacked([state.current for state in self.responses])
        gaps = jnp.linalg.solve(jnp.diag(a[:, 0]) + b * admittance, source)
        states = []
        for unit, extra, z in zip(self.responses, lit, self.loads, strict=True):
            x = matmul(unit.unknowns, gaps) + extra.unknowns
            v = matmul(unit.voltage, gaps) + extra.voltage
            i = matmul(unit.current, gaps) + extra.current
            states.append(State(x, v + z[..., None] * i, i))
        return tuple(states)

    def apply(self, unknowns: Sequence[Tensor]) -> list[Tensor]:
        parts = zip(self.bare.apply(unknowns), self.bare.ports, self.loads, unknowns, strict=True)
        return [product + matmul(ports.with_loads(z)[0], x) for product, ports, z, x in parts]

    def _condition(self) -> Float[Tensor, ""]:
        return self.bare._condition()
