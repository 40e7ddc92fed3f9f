"""The method of moments one stage at a time: mesh, basis, impedance matrix, currents, far field.

    mesh = build_mesh(antenna, frequency)
    basis = build_basis(mesh, frequency)
    matrix = impedance_matrix(mesh, basis, frequency)
    currents = jnp.linalg.solve(matrix, basis.ports @ voltages)
    field = far_field(mesh, basis, currents, frequency, theta, phi)

They share the set-up, the assembly and the radiation integral of the dense `Solver`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

import jax
import numpy as np
from jaxtyping import Complex, Float

from diffmom._assembly import validation
from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.discretisation import mesh_arrays, resolution_for
from diffmom._assembly.element_plan import ElementPlan
from diffmom._assembly.joining import Joining
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace
from diffmom._fields.currents import Angle
from diffmom._fields.medium import Medium
from diffmom._fields.radiation import radiated_field
from diffmom._geometry.array import Antenna, Array, as_arrays, joined_mesh
from diffmom._geometry.clearance import Neighbours, list_copies
from diffmom._geometry.element import Element, Resolution
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.mesh import Mesh
from diffmom._solver.solver import Solver, mounted, require_structure
from diffmom._support.checks import require_positive
from diffmom._support.errors import InputError, warn
from diffmom._support.memo import without_memos
from diffmom._support.pytree import Pytree, as_array, is_traced, on_host
from diffmom._support.types import Scalar, Tensor


class _Metal(Element):
    """An element that is its mesh."""

    metal: Mesh

    def __post_init__(self) -> None:
        if not isinstance(self.metal, Mesh):
            raise InputError(f"a {type(self.metal).__name__} is not a Mesh; see `build_mesh`")

    def divide(self, resolution: Resolution) -> None:
        return None

    def mesh(self, division: None) -> Mesh:
        return self.metal


class MeshBasis(Pytree):
    """The basis functions of a mesh. Each carries 1 A across an edge, or through a wire's node.

    ports: [functions, ports]. `ports @ voltages` is the excitation, and `ports.T @ currents` the
        current at each port.
    """

    ports: Float[Tensor, "functions ports"]
    _solver: Solver


def build_mesh(
    antenna: Antenna,
    frequency: float,
    ground: Environment | None = None,
    *,
    refinement: float = 1.0,
    like: Antenna | None = None,
) -> Mesh:
    """All the metal of an antenna as one `Mesh`, which suits `frequency` in Hz.

    A mesh is a perfect conductor: loads, losses and feed lines need a `Solver`.

    refinement: 2 halves the size of every cell.
    like: a concrete antenna whose cells are kept, so that `antenna` may be traced.
    """
    require_positive("build_mesh", frequency=frequency, refinement=refinement)
    ground = FreeSpace() if ground is None else ground
    given = as_arrays(antenna), as_arrays(antenna if like is None else like)
    if is_traced((given[1], frequency, ground)):
        raise InputError(
            "build_mesh: cells are chosen from concrete values; trace the antenna alone, and give "
            "a concrete one as `like`"
        )
    if any(map(is_body, given[0])):
        raise InputError("build_mesh: a mesh is metal, so a Dielectric needs a Solver")
    if infinite_array_of(given[0]):
        raise InputError("build_mesh: a mesh has no lattice, so an InfiniteArray needs a Solver")
    require_structure((given[0], ground), (given[1], ground))
    arrays, concrete = (mounted(*on_host((each, ground))) for each in given)
    with jax.core.eval_context():
        divisions, meshes = mesh_arrays(concrete, np.max(frequency), ground, refinement)
        for array, division in zip(concrete, divisions, strict=True):
            if jax.tree.leaves((array.loads, array.element.circuit(division, np.max(frequency)))):
                name = type(array.element).__name__
                message = f"the mesh leaves out the loads, losses and lines of {name}; use a Solver"
                warn(message)
        resolution = resolution_for(np.max(frequency), ground, refinement)
        joining = Joining.of(concrete, divisions, meshes, resolution)
        solved, divisions, meshes = joining.meshed(concrete, divisions, meshes)
    neighbours, arrays = Neighbours(list_copies(solved, meshes)), joining(arrays)
    validation.require_apart(concrete, meshes, neighbours, partial(joining.first_copy, concrete))
    moved = [a.element.mesh(division) for a, division in zip(arrays, divisions, strict=True)]
    return joined_mesh(
        arrays, [new.replace(feeds=(), gaps=m.gaps) for new, m in zip(moved, meshes, strict=True)]
    )


def build_basis(
    mesh: Mesh,
    frequency: float | Sequence[float],
    ground: Environment | None = None,
    *,
    quadrature: Literal["galerkin", "nine-point"] = "galerkin",
    precision: Literal["double", "single"] = "double",
) -> MeshBasis:
    """The RWG and wire functions of a concrete mesh, planned for these frequencies in Hz.

    It serves any mesh that differs in its vertices and radii alone, within the limits of `Solver`.
    The result has `ports` [functions, ports], which takes port voltages to the excitation.
    `quadrature` and `precision` are as for `Solver`.
    """
    solver = Solver(
        _Metal(mesh), frequency, ground, method="dense", quadrature=quadrature, precision=precision
    )
    return MeshBasis(solver._assembly.elements[0].gaps[:, np.array(mesh.ports, int)], solver)


def impedance_matrix(
    mesh: Mesh, basis: MeshBasis, frequency: Scalar, ground: Environment | None = None
) -> Complex[Tensor, "functions functions"]:
    """The EFIE's Z [functions, functions] in Ω. The currents in A solve Z I = `basis.ports` V.

    The mesh, the frequency and the ground, by default that of the basis, may be traced.
    """
    solver = basis._solver
    return solver._call(_Metal(mesh), frequency, ground).equations().matrix


def far_field(
    mesh: Mesh,
    basis: MeshBasis,
    currents: Complex[Tensor, "functions *k"],
    frequency: Scalar,
    theta: Angle,
    phi: Angle,
    ground: Environment | None = None,
) -> Complex[Tensor, "*directions 2 #k"]:
    """r·E·exp(jkr) in volts, [*directions, 2], of `currents` [functions] or [functions, k] in A.

    Angles are in degrees, and the axis of 2 holds the θ and φ parts. All values may be traced.

    mesh, basis: from `build_mesh` and `build_basis`.
    """
    currents, solver, size = as_array(currents), basis._solver, len(basis.ports)
    if currents.ndim > 2 or currents.shape[:1] != (size,):
        raise InputError(f"{size} functions need currents of shape [{size}], not {currents.shape}")
    arrays, medium = solver._inputs(_Metal(mesh), frequency, ground)
    (array,) = solver._plan.centred(arrays)
    plan = without_memos(solver._assembly.elements[0])
    field = _radiate(
        plan, array, medium, currents.reshape(1, size, -1), as_array(theta), as_array(phi)
    )
    return field if currents.ndim == 2 else field[..., 0]


@jax.jit
def _radiate(
    plan: ElementPlan, array: Array, medium: Medium, currents: Tensor, theta: Angle, phi: Angle
) -> Tensor:
    return radiated_field(
        [plan.meshed(array, medium.frequency).radiator(currents)], medium, theta, phi
    )
