"""What all copies of an element share: its basis, its near pairs and its action on itself."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._basis.near_pairs import Mirror, NearPlan, find_pairs, plan_near
from diffmom._basis.rwg import Basis, gap_vectors, rwg_basis
from diffmom._basis.sampling import Cells, mesh_cells
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray
from diffmom._geometry.array import Array, placed, port_loads
from diffmom._geometry.feeds import format_point
from diffmom._geometry.joints.joined import JoinedMetal
from diffmom._geometry.mesh import Mesh
from diffmom._operator.circuit import ElementCircuit
from diffmom._operator.green import Green
from diffmom._operator.near import NearIntegrals, add_near_pairs, near_integrals
from diffmom._support.errors import InputError
from diffmom._support.memo import Memo
from diffmom._support.pytree import Pytree, namespace, static, unfolded
from diffmom._support.types import Scalar, Tensor

_JOBS_WORTH_COMPILING = 150_000
_UP = np.array([0, 0, 1])


class ElementPlan(Pytree):
    """The topology of one array's element, found once.

    Copies that are joined to the ground or lie on a substrate are `pinned`: they have one height
    and tilt, so that an element's action on itself, images included, is the same for all. For the
    others it is the action in free space, and their images are treated like neighbours.
    """

    basis: Basis
    gaps: Float[Tensor, "functions gaps"]
    grounded: Int[Tensor, " n"]  # the vertices that are joined to the ground
    division: Any = static()
    pinned: bool = static()
    floor: float = static()  # see `Green`
    near: NearPlan | None = None
    integrals: Memo | None = None

    @classmethod
    def of(
        cls,
        array: Array,
        division: Any,
        mesh: Mesh,
        grounded: Bool[np.ndarray, " vertices"],
        medium: Medium,
        outlets: Iterable[int] = (),
    ) -> "ElementPlan":
        """Analyse a concrete element. Near pairs are corrected unless the medium has no floor."""
        basis = rwg_basis(mesh, grounded, outlets)
        gaps = gap_vectors(mesh, basis)
        for port, gap in enumerate(mesh.ports):
            if not gaps[:, gap].any():
                cell, corner = np.divmod(mesh.gaps[gap].halves, 3)
                sides = mesh.corners[cell[:, None], (corner[:, None] + [1, 2]) % 3]
                place = format_point(placed(array, mesh.vertices[sides.ravel()])[0].mean(axis=0))
                is_joined = isinstance(array.element, JoinedMetal)
                name = "the joined groups" if is_joined else type(array.element).__name__
                raise InputError(
                    f"feed {port + 1} of {name} is an open circuit near {place}, where it touches "
                    "nothing; stand it exactly on a perfect ground or a substrate, at z = 0, or on "
                    "another group's surface"
                )
        pinned = bool(medium.ground.pins_metal or grounded.any())
        plan = cls(basis, gaps, np.flatnonzero(grounded), division, pinned, medium.floor)
        alone, ground = plan.alone(array, medium.ground)
        corners, mirrors = plan.own_cells(alone).corners, ground.mirrors(medium.wavenumber)
        near = medium.floor and plan_near(
            find_pairs(corners, corners, dict(enumerate(mirrors))), corners
        )
        if not near:
            return plan
        plan = plan.replace(near=near)
        with jax.disable_jit(len(near.on_triangles.pair) <= _JOBS_WORTH_COMPILING):
            return plan.replace(integrals=Memo(_own_integrals, plan).at(alone, mirrors))

    def alone(self, array: Array, ground: Environment) -> tuple[Array, Environment]:
        """One copy on the z axis, and its ground: all that its action on itself depends on."""
        if not self.pinned:
            return Array(array.element), FreeSpace()
        return self._upright(array), ground

    def _upright(self, array: Array) -> Array:
        """The mean height and tilt, so that gradients act on all copies in common."""
        height = 0.0 if len(self.grounded) else array.positions[:, 2].mean()
        tilt = array.rotations
        tilt = None if tilt is None else tilt.reshape(-1, 3).mean(axis=0) * (1 - _UP)
        return Array(array.element, height * _UP[None], rotations=tilt)

    def _levelled(self, array: Array, mesh: Mesh) -> Array:
        """Pinned copies at their common height, which keeps a grounded one on the ground."""
        if not self.pinned:
            return array
        upright = self._upright(array)
        height = upright.positions[0, 2]
        if len(self.grounded):
            # A deck without variables has concrete vertices even where the plan is traced.
            heights = placed(upright, mesh.vertices)[0, :, 2]
            height = -namespace(heights, self.grounded).asarray(heights)[self.grounded].mean()
        rotations = None if array.rotations is None else array.rotations * _UP + upright.rotations
        return array.replace(
            positions=array.positions * (1 - _UP) + height * _UP, rotations=rotations
        )

    def own_cells(self, alone: Array) -> Cells:
        """The cells on which a copy that stands `alone` acts on itself."""
        mesh = alone.element.mesh(self.division)
        cells = mesh_cells(mesh)
        return unfolded(
            cells._replace(corners=placed(self._levelled(alone, mesh), cells.corners)[0])
        )

    def placed_cells(self, array: Array) -> Cells:
        """The cells of every copy, in one list; in NumPy if the array is concrete."""
        mesh, count = array.element.mesh(self.division), len(array.positions)
        corners, radii, is_segment = cells = mesh_cells(mesh)
        corners, xp = placed(self._levelled(array, mesh), corners), namespace(cells)
        return Cells(corners.reshape(-1, 3, 3), xp.tile(radii, count), xp.tile(is_segment, count))

    def own_integrals(
        self, array: Array, ground: Environment, wavenumber: Scalar
    ) -> NearIntegrals | None:
        """The singular integrals within a copy: those of the set-up, if they still hold."""
        alone, ground = self.alone(array, ground)
        return self.integrals(alone, ground.mirrors(wavenumber)) if self.integrals else None

    def meshed(self, array: Array, frequency: Scalar) -> MeshedArray:
        """The array at one frequency. Everything in it may be traced."""
        mesh = array.element.mesh(self.division)
        cells = unfolded(mesh_cells(mesh))
        circuit = ElementCircuit.of(
            mesh, cells, self.gaps, array.element.circuit(self.division, frequency)
        )
        loads, shape = port_loads(array, len(mesh.ports)), (len(array.positions), len(mesh.ports))
        impedances = loads and jax.numpy.broadcast_to(loads.impedance(frequency), shape)
        return MeshedArray(
            self._levelled(array, mesh),
            cells,
            self.basis,
            circuit,
            impedances,
            mesh.girth,
            mesh.feeds,
            mesh.misfits,
        )

    def complete(
        self,
        matrix: Complex[Tensor, "functions functions"],
        green: Green,
        integrals: NearIntegrals | None,
        circuit: ElementCircuit,
    ) -> Complex[Tensor, "functions functions"]:
        """Add to a copy's own block what the coarse rule lacks: near pairs and the circuit."""
        if self.near is not None and integrals is not None:
            green = green if self.pinned else green.direct
            matrix = add_near_pairs(matrix, green, self.basis, self.near.pairs, integrals)
        return circuit.add_to(matrix, self.basis)


@jax.jit
def _own_integrals(plan: ElementPlan, alone: Array, mirrors: Sequence[Mirror]) -> NearIntegrals:
    plan = unfolded(plan)
    return near_integrals(plan.own_cells(alone), mirrors, plan.floor, plan.near)
