"""One call of a solver, as values alone: its compiled program serves any other of its shape."""

import math
from collections.abc import Sequence
from typing import Any

from diffmom._assembly.equations import Assembly, Bordered, Equations, assemble
from diffmom._assembly.lattice import GridAssembly
from diffmom._assembly.reduced import Reduced
from diffmom._fields.medium import Medium
from diffmom._geometry.array import Array
from diffmom._solver.body_status import BodyEnvelope
from diffmom._solver.direct import BorderedSystem, DirectSystem
from diffmom._solver.iterative import IterativeSystem
from diffmom._solver.refined import RefinedSystem
from diffmom._solver.solution import Solution
from diffmom._solver.status import Envelope
from diffmom._solver.system import System
from diffmom._support.linear import factorise
from diffmom._support.pytree import Pytree, static

_RESIDUAL = 0.03  # of an iterative solve, as a share of the tolerance
# A residual is of all ports together, so those at a taper's edge need a smaller one.
_WEAK_PORTS = 10
_REFINED_FROM = 4000  # reduced unknowns at which factors in single precision repay their compiling


class Call(Pytree):
    """The arrays are measured from the medium's origin, and `own` are their `own_terms` in it."""

    assembly: Assembly  # without its memos
    envelope: Envelope | BodyEnvelope
    arrays: Sequence[Array]
    medium: Medium
    own: Sequence[Any]
    tolerance: float = static()

    def equations(self) -> Equations:
        return assemble(self.assembly, self.own, self.arrays, self.medium)

    def _system(self, equations: Equations) -> System:
        if isinstance(equations.matrix, Bordered):
            return BorderedSystem.factorised(equations)
        residual = _RESIDUAL * self.tolerance
        if not isinstance(self.assembly, GridAssembly):
            matrix: Any = equations.matrix
            is_large = len(matrix) >= _REFINED_FROM and matrix.dtype.itemsize == 16
            if is_large and isinstance(self.assembly, Reduced):
                return RefinedSystem.factorised(equations, residual)
            return DirectSystem.of(equations, *factorise(matrix))
        most = self.assembly.most_excitations
        in_full = self.replace(assembly=self.assembly.in_full()) if most < math.inf else None
        return IterativeSystem.of(equations, in_full, most, residual / _WEAK_PORTS)

    def system(self) -> System:
        return self._system(self.equations())

    def solve(self) -> Solution:
        equations = self.equations()
        system = self._system(equations)
        poses = [(array.positions, array.rotations) for array in self.arrays]
        return Solution(system, tuple(equations.arrays), self.medium, self.envelope, poses)
