"""The set-up of an infinite array's cell, and how it serves a call with other values."""

from collections.abc import Sequence
from typing import NoReturn

import jax
import numpy as np

from diffmom._assembly import validation
from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.discretisation import discretise
from diffmom._assembly.periodic import Periodic, shifts_of
from diffmom._basis.border import MEETING, Border
from diffmom._environment.base import Environment
from diffmom._environment.periodic import require_repeatable
from diffmom._fields.cell_currents import refuse
from diffmom._fields.medium import Medium
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._geometry.approach import Placement
from diffmom._geometry.array import Array
from diffmom._geometry.clearance import Copy, Neighbours
from diffmom._geometry.distances import longest_sides
from diffmom._geometry.infinite import infinite_array_of, one_cell, steps_within
from diffmom._geometry.slits import unresolved_share
from diffmom._solver.cell import CellCall
from diffmom._solver.cell_status import LatticeEnvelope, metal_of, trimmed
from diffmom._solver.choice import Options
from diffmom._solver.measured_plan import measurement_of
from diffmom._solver.plan import MeshedPlan
from diffmom._support.errors import InputError
from diffmom._support.hashing import Constant
from diffmom._support.memo import without_memos
from diffmom._support.pytree import fields_of, is_traced, namespace, static

_NOTABLE_RIM = 0.1  # a lesser share is a corner or the tip of a notch


def _refuse_overlap(where: str) -> NoReturn:
    raise InputError(
        f"infinite array: the metal of a cell and that of {where} overlap or touch. Widen the "
        "spacing; or, to connect them, end the metal exactly on its neighbour's, with mesh nodes "
        "that match along the joint, and build a new Solver"
    )


def _require_apart(
    placements: Sequence[Placement], border: Border | None, vectors: np.ndarray
) -> None:
    """Refuse cells that touch anywhere but at the border's junctions."""
    corners, radii = metal_of(placements, border)
    size = np.ptp(corners, axis=(0, 1))
    own, least = Copy(trimmed(corners, border), radii, np.zeros(3), (0, 0)), MEETING * size.max()
    for shift in shifts_of(steps_within(vectors, size[:2], least + 2 * radii.max())[1:], vectors):
        if len(Neighbours([own, Copy(corners, radii, shift, (1, 0))]).within(least / 10).first):
            _refuse_overlap(f"its neighbour at [{shift[0]:.6g}, {shift[1]:.6g}] m")


def _gap_warnings(placements: Sequence[Placement], vectors: np.ndarray) -> list[str]:
    """On a lattice, a narrow gap's capacitance may be all that sets the result."""
    corners = np.asarray(metal_of(placements, None)[0], float)
    steps = steps_within(vectors, np.ptp(corners, axis=(0, 1))[:2], longest_sides(corners).max())
    if unresolved_share(corners, shifts_of(steps, vectors)) < _NOTABLE_RIM:
        return []
    return [
        "infinite array: a gap in the metal is narrower than the mesh cells beside it, so its "
        "capacitance is too low; raise the refinement, and check with `diffmom converge`. Metal "
        "that is meant to be joined must end exactly on its neighbour's"
    ]


def _require_supported(arrays: Sequence[Array], ground: Environment, options: Options) -> None:
    require_repeatable(ground)
    if measurement_of(one_cell(arrays)):
        refuse("a measured element", "it needs the element's geometry")
    if any(map(is_body, arrays)):
        refuse("a Dielectric body", "use a Substrate, or a finite array")
    if options.method not in ("auto", "dense"):
        refuse(f"the {options.method} solver", 'use method "auto"')
    if options.quadrature != "galerkin":
        refuse(f'quadrature "{options.quadrature}"', 'use "galerkin"')


class CellPlan(MeshedPlan):
    """Its methods take arrays of which one is an `InfiniteArray`."""

    periodic: Periodic
    lattice: LatticeEnvelope
    port_counts: tuple[int, ...] = static()  # of one driven copy of each given array

    @classmethod
    def for_cell(
        cls, arrays: Sequence[Array], frequencies: np.ndarray, ground: Environment, options: Options
    ) -> tuple["CellPlan", list[str]]:
        """With the plan come its warnings."""
        infinite = infinite_array_of(arrays)
        assert infinite is not None
        _require_supported(arrays, ground, options)
        setup = discretise(
            one_cell(arrays),
            frequencies,
            ground,
            refinement=options.refinement,
            corrected=True,
            precision=options.precision,
            moving=False,
            lattice=infinite.vectors,
        )
        placements = list(map(Placement.of, setup.arrays, setup.meshes))
        _require_apart(placements, setup.border, infinite.vectors)
        validation.require_matrix(setup.unknowns, options.precision, "use a coarser mesh")
        medium = PeriodicMedium.of(setup.medium, infinite)
        periodic = jax.device_get(Periodic.plan(setup, medium, options.precision))
        plain = MeshedPlan.of(setup, periodic.dense, options.tolerance)
        pairs = zip(arrays, setup.joining.given_meshes(arrays, setup.meshes), strict=True)
        plan = cls(
            **fields_of(plain.replace(medium=Constant(medium))),
            periodic=periodic,
            lattice=LatticeEnvelope.of(periodic, placements, medium),
            port_counts=tuple(len(mesh.ports) * array.driven for array, mesh in pairs),
        )
        return plan, [*setup.warnings, *_gap_warnings(placements, infinite.vectors)]

    def _on_lattice(self, arrays: Sequence[Array], medium: Medium) -> PeriodicMedium:
        infinite = infinite_array_of(arrays)
        assert infinite is not None
        assert isinstance(medium, PeriodicMedium)
        return medium.replace(vectors=infinite.vectors, scan=infinite.scan)

    def call(self, arrays: Sequence[Array], medium: Medium) -> CellCall:
        medium, given = self._on_lattice(arrays, medium), one_cell(arrays)
        known = medium.replace(scan=None), self.lattice
        if not is_traced(known) and not self.lattice.has_modes_for(medium):
            raise InputError(
                "infinite array: the spacing, the frequency or the substrate has changed by more "
                "than this solver's Floquet modes can follow; build a new Solver"
            )
        xp, plain = namespace(given), super().call(given, medium)
        pairs = zip(given, self.port_counts, strict=True)
        return CellCall(
            plain.assembly,
            plain.envelope,
            plain.arrays,
            medium,
            plain.own,
            plain.tolerance,
            without_memos(self.periodic),
            self.periodic.integrals_between(plain.arrays, medium),
            self.lattice,
            xp.concatenate([array.positions[:, :2].repeat(n, axis=0) for array, n in pairs]),
        )

    def check(self, arrays: Sequence[Array], medium: Medium) -> list[str]:
        medium, given = self._on_lattice(arrays, medium), one_cell(arrays)
        messages = super().check(given, medium)
        placements = list(map(Placement.of, self.centred(given), self._meshed(given)[1]))
        if self.lattice.has_parted(metal_of(placements, None)[0], medium):
            raise InputError(
                "infinite array: metal that was joined to the next cell no longer meets it; "
                "change its size and the spacing together, or build a new Solver"
            )
        status = self.lattice.check(placements, medium)
        if status.overlap:
            _refuse_overlap("a neighbour")
        return list(dict.fromkeys(messages + status.messages()))
