"""Dense assembly of metal and dielectric bodies. docs/dielectrics.md gives the method."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._assembly.body_mesh import FLUSH, detail
from diffmom._assembly.body_plan import BodyPlan
from diffmom._assembly.dense import Dense, integrals_between
from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Assembly, Equations
from diffmom._assembly.validation import require_matrix
from diffmom._basis.boundary import BoundaryPairs, find_boundary_pairs
from diffmom._basis.quadrature import COARSE
from diffmom._basis.sampling import Cells, sample
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray, placed_cells
from diffmom._fields.polarised import Polarised
from diffmom._geometry.array import Array, placed
from diffmom._geometry.dielectric import Dielectric
from diffmom._operator import transverse
from diffmom._operator.electrostatic import boundary_integrals, coarse_potentials
from diffmom._operator.green import Green
from diffmom._operator.near import NearIntegrals
from diffmom._operator.polarisation import Material, StaticResponse, respond
from diffmom._operator.transverse import Kernel
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from diffmom._support.linear import add_diagonal
from diffmom._support.memo import Memo, without_memos
from diffmom._support.products import einsum
from diffmom._support.pytree import is_traced, static, unfolded
from diffmom._support.types import Scalar, Tensor


class WithDielectrics(Assembly):
    """Cells and unknowns are numbered with the metal's first, until the matrix is handed over."""

    metal: Dense | None
    near: BoundaryPairs
    widths: Float[Tensor, " n"]  # see `transverse.at_rest`
    signs: tuple[float, ...] = static()  # of the source and its image
    floor: float = static()
    response: Memo | None = None

    @classmethod
    def plan(
        cls, setup: Discretisation, method: str, quadrature: str, precision: str
    ) -> "WithDielectrics":
        if method not in ("auto", "dense"):
            raise InputError(f'finite dielectrics need method "dense", not "{method}"')
        if quadrature != "galerkin":
            raise InputError(f'finite dielectrics need quadrature "galerkin", not "{quadrature}"')
        remedy = "use fewer or smaller dielectrics, or a lower refinement"
        require_matrix(setup.unknowns, precision, remedy)
        cells, owners, tolerances = [[], []], [[], []], []  # type: ignore[var-annotated]
        for array, mesh in zip(setup.arrays, setup.meshes, strict=True):
            is_body = isinstance(array.element, Dielectric)
            for corners in placed(array, mesh.vertices[mesh.corners]):
                cells[is_body].append(corners)
                owners[is_body].append(np.full(len(corners), len(tolerances) if is_body else -1))
                if isinstance(array.element, Dielectric):
                    tolerances.append(FLUSH * detail(array.element, setup.resolution))
        corners, numbers = (np.concatenate(metal + bodies) for metal, bodies in (cells, owners))
        require_matrix(len(corners), precision, remedy)
        signs = (1.0, -1.0)[: 1 + setup.medium.ground.has_ground]
        near = find_boundary_pairs(corners, numbers, np.array(tolerances), signs)
        metal = None
        if setup.copies:
            plans = tuple(plan for plan in setup.elements if not isinstance(plan, BodyPlan))
            metal = Dense.plan(setup, "galerkin").replace(elements=plans)
        gap = setup.reaches.max(initial=setup.medium.floor)
        farthest = 2 * np.linalg.norm(corners, axis=-1).max()
        widths = transverse.gaussian_widths(min(tolerances) / FLUSH / 2, farthest)
        plan = cls(setup.elements, gap, metal, near, widths, signs, setup.medium.floor)
        memo = Memo(_response, without_memos(plan))
        return plan.replace(response=memo.at(*plan._statics(setup.arrays, setup.medium)))

    def _split(self, items: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """What belongs to each array: those of metal, and those of bodies."""
        kinds = [isinstance(plan, BodyPlan) for plan in self.elements]
        pairs = list(zip(items, kinds, strict=True))
        return [item for item, kind in pairs if not kind], [item for item, kind in pairs if kind]

    def _statics(self, arrays: Sequence[Array], medium: Medium) -> tuple[Any, ...]:
        """What the static response depends on."""
        metal, bodies = self._split(arrays)
        tangents = [array.element.loss_tangent for array in bodies]
        return (
            [array.replace(loads=None) for array in arrays],
            self.metal.own_terms(metal, medium) if self.metal else [],
            [tangent if is_traced(tangent) or tangent else None for tangent in tangents],
        )

    def own_terms(self, arrays: Sequence[Array], medium: Medium) -> Sequence[Any]:
        assert self.response is not None
        statics = self._statics(arrays, medium)
        return statics[1], self.response(*statics)

    def equations(
        self, green: Green, arrays: Sequence[MeshedArray], own: Sequence[Any]
    ) -> Equations:
        metal, bodies = self._split(arrays)
        (integrals, (response, resting)), wavenumber = own, green.wavenumber
        moving = self._transverse(partial(transverse.retarded, wavenumber), metal, bodies)
        across, among = resting[0] + moving[0], resting[1] + moving[1]
        start = 0
        for body in bodies:
            block = transverse.within(body.basis, body.volume.half, wavenumber)
            among = add_diagonal(among.astype(complex), start, body.shape[0], block[None])
            start += body.shape[0] * body.shape[1]
        matrix, across = among * green.scale, across * green.scale
        if self.metal is not None:
            alone = self.metal.equations(green, metal, integrals).matrix
            matrix = jnp.block([[alone, across], [across.T, matrix]])
        matrix += response.elastance * (ETA_0 / (1j * wavenumber))

        starts = np.cumsum([0] + [each.shape[0] * each.shape[1] for each in arrays])
        by_metal, by_bodies = self._split(list(map(np.arange, starts[:-1], starts[1:])))
        order = np.argsort(np.concatenate(by_metal + by_bodies))

        def ordered(values: Tensor) -> Tensor:
            return values if (np.diff(order) == 1).all() else values[order][:, order]

        forms = iter(response.absorption)
        arrays = [
            each.replace(absorption=ordered(form) * (ETA_0 / (2 * wavenumber)))
            if isinstance(each, Polarised) and (form := next(forms)) is not None
            else each
            for each in arrays
        ]
        return Equations(ordered(matrix), [each.circuit.ports() for each in arrays], arrays)

    def _transverse(
        self, kernel: Kernel, metal: Sequence[MeshedArray], bodies: Sequence[Polarised]
    ) -> tuple[Tensor, Tensor]:
        """Its integral from the polynomials to the metal, and among them, but within no copy."""
        grids: list[Any] = [body.volume for body in bodies]
        images = [[grid, grid.mirrored()][: len(self.signs)] for grid in grids]
        blocks: dict[tuple[int, int], Tensor] = {}
        for i, j in combinations_with_replacement(range(len(bodies)), 2):
            (copies, size, _), (others, other_size, _) = bodies[i].shape, bodies[j].shape
            block = jnp.zeros((copies, others, size, other_size))
            for sign, source in zip(self.signs, images[j], strict=True):
                wanted = np.ones((copies, others))
                if i == j:  # the transpose supplies the rest
                    wanted = np.triu(wanted, 1) + np.eye(copies) * (sign < 0) / 2
                if len(pairs := np.argwhere(wanted)):
                    found = transverse.between(kernel, grids[i], source, pairs)
                    found *= wanted[wanted > 0][:, None, None]
                    block = block.astype(found.dtype).at[tuple(pairs.T)].add(found)
            block = block.swapaxes(1, 2).reshape(copies * size, -1)
            blocks[i, j], blocks[j, i] = [block + block.T] * 2 if i == j else (block, block.T)
        among = jnp.block([[blocks[i, j] for j in range(len(grids))] for i in range(len(grids))])
        if self.metal is None:
            return jnp.zeros((0, len(among))), among
        samples, basis = sample(_cells(metal), COARSE), self.metal.basis
        tested = jnp.concatenate(
            [sum(transverse.on_cells(kernel, samples, grid) for grid in own) for own in images], 1
        )
        return einsum("fh,fhn->fn", basis.signs, tested[basis.halves]), among


def _cells(arrays: Sequence[MeshedArray]) -> Cells:
    every = [placed_cells(meshed.array, meshed.cells) for meshed in arrays]
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *every)


def _metal_potentials(
    plan: WithDielectrics, metal: Sequence[MeshedArray], own: Sequence[NearIntegrals | None]
) -> Float[Tensor, "cells cells"]:
    """The mean of 1/R between cells, exactly as the metal's own matrix holds it."""
    assert plan.metal is not None
    cells, start, near = _cells(metal), 0, list[Any]()
    found: Tensor = sum(sign * coarse_potentials(cells, sign, plan.floor) for sign in plan.signs)
    if plan.metal.near is not None:
        green = Green.of(PerfectGround() if plan.signs[1:] else FreeSpace(), None, 1.0, plan.floor)
        near.append((plan.metal.near.pairs, integrals_between(green, metal, plan.metal.near), 0))
    for element, meshed, integrals in zip(plan.metal.elements, metal, own, strict=True):
        copies, count = meshed.shape[0], len(meshed.cells.radii)
        if element.near is not None and integrals is not None:
            near.append((element.near.pairs, integrals, start + count * np.arange(copies)[:, None]))
        start += copies * count
    for pairs, integrals, first in near:
        charge = integrals.charge * jnp.where(pairs.image == 0, 1, -1)
        test, source = pairs.test + first, pairs.source + first
        found = found.at[test, source].add(charge).at[source, test].add(charge)
    return found


@jax.jit
def _response(
    plan: WithDielectrics,
    arrays: Sequence[Array],
    own: Sequence[NearIntegrals | None],
    tangents: Sequence[Scalar | None],
) -> tuple[StaticResponse, tuple[Tensor, Tensor]]:
    """All that does not depend on frequency: the response, and the transverse field at rest."""
    plan, own = unfolded((plan, own))
    metal, bodies = plan._split(
        [element.meshed(array, 1.0) for element, array in zip(plan.elements, arrays, strict=True)]
    )
    materials = []
    for body, tangent in zip(bodies, tangents, strict=True):
        each, half = jnp.eye(body.shape[0]), body.volume.half
        mass = einsum("c,cmn->mn", half**2, body.basis.mass) / half.prod()
        matrices = jnp.kron(each, body.basis.fluxes), jnp.kron(each, mass)
        materials.append(Material(body.array.element.permittivity, tangent, *matrices))
    divergence = on_metal = jnp.zeros((0, 0))
    if plan.metal is not None:
        basis, on_metal = plan.metal.basis, _metal_potentials(plan, metal, own)
        divergence = jnp.zeros((len(on_metal), basis.size))
        divergence = divergence.at[basis.halves // 3, np.arange(basis.size)[:, None]].add(
            basis.signs
        )
    integrals = boundary_integrals(
        _cells(metal + bodies), _cells(bodies), plan.near, plan.signs, plan.floor
    )
    resting = plan._transverse(partial(transverse.at_rest, plan.widths), metal, bodies)
    return respond(materials, divergence, on_metal, integrals), resting
