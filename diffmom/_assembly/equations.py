"""The equations of a whole antenna, and what a way of assembling them provides."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
from jaxtyping import Complex, Int

from diffmom._assembly.element_plan import ElementPlan
from diffmom._assembly.toeplitz import BlockToeplitz
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray
from diffmom._geometry.array import Array
from diffmom._operator.circuit import PortMatrices
from diffmom._operator.green import Green
from diffmom._support.linear import add_diagonal
from diffmom._support.pytree import Pytree, static, unfolded
from diffmom._support.types import Scalar, Tensor


class Bordered(Pytree):
    """A symmetric matrix in which one block, from row and column `start` on, comes factorised."""

    block: Complex[Tensor, "n n"]
    factors: Complex[Tensor, "n n"]
    order: Int[Tensor, " n"]
    border: Complex[Tensor, "others n"]
    rest: Complex[Tensor, "others others"]
    start: int = static()

    def with_diagonal(self, start: int, copies: int, blocks: Tensor) -> "Bordered":
        """As `add_diagonal`. The factorised block has its own already."""
        if start == self.start:
            return self
        start -= len(self.block) * (start > self.start)
        return self.replace(rest=add_diagonal(self.rest, start, copies, blocks))


class Equations(NamedTuple):
    """A x = B V and I = Bᵀx + D V. The unknowns x run through the arrays, then their copies."""

    matrix: Tensor | BlockToeplitz | Bordered  # A, in Ω
    ports: Sequence[PortMatrices]  # B and D of each array
    arrays: Sequence[MeshedArray]
    condition: Scalar = 0.0  # of the equations that have already been eliminated


class Assembly(Pytree):
    """A way to lay out the matrix, planned once from a concrete `Discretisation`."""

    elements: tuple[ElementPlan, ...]
    served_gap: float  # any two elements may come this near, in metres
    #: As `Solver.method` gives it.
    method: ClassVar[str] = "dense"
    #: The factor by which an element's size may change.
    stretch: ClassVar[float] = math.inf

    def error(self) -> float:
        """An estimate of what its approximations add to S, and to patterns over their peak."""
        return 0.0

    def own_terms(self, arrays: Sequence[Array], medium: Medium) -> Sequence[Any]:
        """What each element contributes alone. Called outside `jit`, where memos can serve."""
        raise NotImplementedError

    def equations(
        self, green: Green, arrays: Sequence[MeshedArray], own: Sequence[Any]
    ) -> Equations:
        """The equations without the arrays' loads. Everything may be traced."""
        raise NotImplementedError


@jax.jit
def assemble(
    assembly: Assembly, own: Sequence[Any], arrays: Sequence[Array], medium: Medium
) -> Equations:
    """The equations of arrays that are measured from the medium's origin."""
    assembly, own = unfolded((assembly, own))
    meshed = [
        plan.meshed(a, medium.frequency) for plan, a in zip(assembly.elements, arrays, strict=True)
    ]
    return with_loads(assembly.equations(medium.green(), meshed, own))


def with_loads(equations: Equations) -> Equations:
    """Put each array's loads in series with its ports."""
    matrix, ports, start = equations.matrix, list(equations.ports), 0
    for number, meshed in enumerate(equations.arrays):
        copies, size, _ = meshed.shape
        if meshed.loads is not None:
            added, ports[number] = ports[number].with_loads(meshed.loads)
            if isinstance(matrix, BlockToeplitz):
                matrix = matrix.replace(own=matrix.own + added)
            elif isinstance(matrix, Bordered):
                matrix = matrix.with_diagonal(start, copies, added)
            else:
                matrix = add_diagonal(matrix, start, copies, added)
        start += copies * size
    return equations._replace(matrix=matrix, ports=ports)
