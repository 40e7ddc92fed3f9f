"""The matrix of one cell of an infinite array: Z = Σ exp(−j kt·R) Z(R) + the Floquet modes' part.

Z(R) couples the cell with its neighbour at R through the kernel's short part. It is filled once for
all scan angles, and Z(−R) is its transpose.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._assembly import validation
from diffmom._assembly.dense import Dense
from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.element_plan import ElementPlan
from diffmom._assembly.equations import Equations, with_loads
from diffmom._assembly.fill import couple, tiled_sources
from diffmom._basis.border import Border
from diffmom._basis.near_pairs import Mirror, NearPlan, find_pairs, plan_near
from diffmom._basis.quadrature import COARSE
from diffmom._basis.rwg import Basis
from diffmom._basis.sampling import Cells
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._geometry.array import Array
from diffmom._geometry.infinite import steps_within
from diffmom._operator.floquet import LayeredSources, long_matrix
from diffmom._operator.green import Green
from diffmom._operator.near import NearIntegrals, near_blocks, near_integrals
from diffmom._support.memo import Memo
from diffmom._support.products import einsum, product
from diffmom._support.pytree import Pytree, namespace, static, unfolded
from diffmom._support.trigonometry import phasor
from diffmom._support.types import Tensor

_JOBS_WORTH_COMPILING = 150_000


def cells_of(elements: Sequence[ElementPlan], arrays: Sequence[Array]) -> Cells:
    """All the metal of one cell."""
    found = [plan.placed_cells(array) for plan, array in zip(elements, arrays, strict=True)]
    return jax.tree.map(lambda *columns: namespace(columns).concatenate(columns), *found)


def shifts_of(steps: Float[Tensor, "n 2"], vectors: Tensor) -> Float[Tensor, "n 3"]:
    """In metres."""
    return namespace(steps, vectors).pad(product(steps, vectors), ((0, 0), (0, 1)))


class _NearCells(NamedTuple):
    """Near pairs whose source cells are numbered on through copies of the cell at `steps`."""

    elements: Sequence[ElementPlan]
    steps: Float[Tensor, "n 2"]
    near: NearPlan


@jax.jit
def _integrals(
    plan: _NearCells, arrays: Sequence[Array], vectors: Tensor, mirrors: Sequence[Mirror]
) -> NearIntegrals:
    plan = unfolded(plan)
    corners, radii, is_segment = cells_of(plan.elements, arrays)
    xp, count = namespace(corners, vectors), len(plan.steps)
    corners = (corners + shifts_of(plan.steps, vectors)[:, None, None]).reshape(-1, 3, 3)
    cells = Cells(corners, xp.tile(radii, count), xp.tile(is_segment, count))
    return near_integrals(cells, mirrors, plan.elements[0].floor, plan.near)


def _geometry(arrays: Sequence[Array], medium: PeriodicMedium) -> tuple[Any, ...]:
    """All that the singular integrals between cells depend on."""
    bare = [array.replace(loads=None) for array in arrays]
    return bare, medium.vectors, medium.ground.mirrors(medium.wavenumber)


class Periodic(Pytree):
    """`steps` lead to the cell itself, and to one of each two opposite neighbours."""

    dense: Dense
    steps: Float[Tensor, "steps 2"]
    border: Border | None
    near: NearPlan | None  # its sources are at `steps`, and then at their opposites
    integrals: Memo | None

    @classmethod
    def plan(cls, setup: Discretisation, medium: PeriodicMedium, precision: str) -> "Periodic":
        corners = cells_of(setup.elements, setup.arrays).corners
        size = np.ptp(corners, axis=(0, 1))[:2]
        steps = steps_within(medium.vectors, size, max(medium.split.reach, 4 * setup.reaches.max()))
        steps = steps[(steps[:, 0] > 0) | (steps[:, 0] == 0) & (steps[:, 1] >= 0)].astype(float)
        # In memory, the neighbours' matrices and the transforms count as one larger matrix.
        columns = setup.unknowns * (1 + len(steps) / 3) + 4 * len(medium.orders) * medium.heights
        remedy = "an infinite array's cell is one matrix, so use a smaller cell or a coarser mesh"
        validation.require_matrix(int((setup.unknowns * columns) ** 0.5), precision, remedy)

        both = np.concatenate([steps, -steps])
        shifted = corners + shifts_of(both, medium.vectors)[:, None, None]
        mirrors = dict(enumerate(medium.ground.mirrors(medium.wavenumber)))
        found = [
            pairs._replace(source=pairs.source + number * len(corners))
            for number in np.flatnonzero(both.any(axis=1))
            for pairs in find_pairs(corners, shifted[number], mirrors)
        ]
        near, integrals = plan_near(found, shifted.reshape(-1, 3, 3)), None
        if near is not None:
            bare = [plan.replace(near=None, integrals=None) for plan in setup.elements]
            with jax.disable_jit(len(near.on_triangles.pair) <= _JOBS_WORTH_COMPILING):
                integrals = Memo(_integrals, _NearCells(bare, both, near))
                integrals = integrals.at(*_geometry(setup.arrays, medium))
        return cls(Dense.plan(setup, "galerkin"), steps, setup.border, near, integrals)

    def integrals_between(
        self, arrays: Sequence[Array], medium: PeriodicMedium
    ) -> NearIntegrals | None:
        """The singular integrals between cells: those of the set-up, if they still hold."""
        return self.integrals(*_geometry(arrays, medium)) if self.integrals else None

    def _short_matrices(
        self, green: Green, cells: Cells, vectors: Tensor, between: NearIntegrals | None
    ) -> Complex[Tensor, "steps functions functions"]:
        basis, groups = self.dense.basis, tiled_sources(green, cells, self.dense.tiles, COARSE)

        def coupled(shift: Tensor) -> Tensor:
            moved = groups._replace(points=groups.points + jnp.append(shift, 0)[:, None, None])
            return couple(green, groups, moved)[: basis.size, : basis.size]

        shifts = shifts_of(self.steps, vectors)
        matrices = jax.lax.map(jax.checkpoint(coupled, prevent_cse=False), shifts)
        if self.near is None or between is None:
            return matrices
        pairs, count = self.near.pairs, len(self.steps)
        slots, sources = jnp.divmod(pairs.source, len(cells.radii))
        down, across = np.s_[:, :, None, :, None], np.s_[:, None, :, None, :]
        rows, columns = basis.owners[pairs.test][down], basis.owners[sources][across]
        signs = basis.owner_signs[pairs.test][down] * basis.owner_signs[sources][across]
        slots = slots[:, None, None, None, None]
        is_opposite = slots >= count
        places = jnp.where(is_opposite, columns, rows), jnp.where(is_opposite, rows, columns)
        blocks = near_blocks(green, between, pairs)[..., None, None] * signs
        return matrices.at[slots % count, *places].add(blocks, mode="promise_in_bounds")


class CellEquations(Pytree):
    """What does not depend on the scan. `own` holds the cell's short-range action on itself."""

    own: Equations
    neighbours: Complex[Tensor, "steps functions functions"]
    steps: Float[Tensor, "steps 2"]
    sources: LayeredSources
    basis: Basis
    border: Border | None
    is_grounded: bool = static()

    def at(self, medium: PeriodicMedium) -> Equations:
        """The equations for the medium's scan, without the border's `laws`."""
        delays = phasor(-(self.steps * medium.phases).sum(axis=1))
        ahead, behind = einsum("ds,smn->dmn", jnp.stack([delays, delays.conj()]), self.neighbours)
        far = long_matrix(medium.split, self.sources, medium.waves, medium.area, self.is_grounded)
        return self.own._replace(matrix=self.own.matrix + ahead + behind.T + far)

    def laws(self, medium: PeriodicMedium) -> Complex[Tensor, "junctions functions"] | None:
        """See `Border.laws`."""
        return None if self.border is None else self.border.laws(self.basis, medium.phases)


@jax.jit
def assemble_cell(
    periodic: Periodic,
    own: Sequence[NearIntegrals | None],
    between: NearIntegrals | None,
    arrays: Sequence[Array],
    medium: PeriodicMedium,
) -> CellEquations:
    """For arrays that are measured from the medium's origin."""
    periodic, own, between, medium = unfolded((periodic, own, between, medium))
    dense, green = periodic.dense, medium.green()
    pairs = zip(dense.elements, arrays, strict=True)
    meshed = [plan.meshed(array, medium.frequency) for plan, array in pairs]
    cells = unfolded(cells_of(dense.elements, arrays))
    matrices = periodic._short_matrices(green, cells, medium.vectors, between)
    return CellEquations(
        with_loads(dense.completed(matrices[0], green, meshed, own)),
        matrices[1:],
        periodic.steps[1:],
        LayeredSources.of(medium.split, cells, dense.basis, medium.heights),
        dense.basis,
        periodic.border,
        any(len(plan.grounded) for plan in dense.elements),
    )
