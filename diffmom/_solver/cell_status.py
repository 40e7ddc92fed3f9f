"""Whether the lattice of a call, and the metal's place in it, are still those that were planned."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from diffmom._assembly.periodic import Periodic, shifts_of
from diffmom._basis.border import MEETING, Border
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._geometry.approach import Placement, nearest_approach
from diffmom._geometry.distances import bounding_spheres
from diffmom._geometry.infinite import box_gaps, reciprocal
from diffmom._operator.floquet import heights_needed
from diffmom._solver.status import SLACK, Status
from diffmom._support.products import product
from diffmom._support.pytree import Pytree, is_traced, namespace, on_host, unfolded
from diffmom._support.types import Scalar, Tensor

# Cells and modes that are left out may come this far into the short part and the long one.
_INTO_REACH, _INTO_BANDWIDTH = 0.75, 0.85
_LONGEST_REACH = 10.0  # radians
_TRIM = 0.2  # of the way from a joined corner to its cell's centre


def metal_of(placements: Sequence[Placement], border: Border | None) -> tuple[Tensor, Tensor]:
    """The corners and radii of all cells. Copies that join a neighbour may come within theirs."""
    xp, corners, radii, start = namespace(placements, border), [], [], 0
    for each in placements:
        own = each.turned(each.corners) + each.positions[:, None, None]
        count, is_free = own.size // 9, np.ones((len(own), 1))
        if border is not None:
            joined = border.is_joined[start : start + count].reshape(len(own), -1)
            is_free = ~joined.any(axis=1, keepdims=True)
        corners.append(own.reshape(-1, 3, 3))
        radii.append((each.radii * is_free).ravel())
        start += count
    return xp.concatenate(corners), xp.concatenate(radii)


def trimmed(corners: Float[Tensor, "cells 3 3"], border: Border | None) -> Tensor:
    """Cells drawn back from where they join a neighbour, so that any other contact shows."""
    if border is None:
        return corners
    inward = bounding_spheres(corners)[0][:, None] - corners
    return corners + _TRIM * border.is_joined[..., None] * inward


def _fringe(points: np.ndarray) -> Float[np.ndarray, "n 2"]:
    """The whole numbers that are next to these and their opposites, but not among them."""
    listed = {(x, y) for x, y in np.concatenate([points, -points]).tolist()}
    around = {(x + i, y + j) for x, y in listed for i in (-1, 0, 1) for j in (-1, 0, 1)}
    return np.array(sorted(around - listed))


def _on_lattice(metal: tuple[Tensor, Tensor], border: Border | None, shifts: Tensor) -> Placement:
    return Placement(trimmed(metal[0], border), metal[1], np.zeros((0, 3)), 0.0, shifts, None)


class LatticeEnvelope(Pytree):
    """The cell of the set-up among its neighbours, and what is nearest of all that is left out."""

    planned: Placement
    mirrors: Float[Tensor, "images 2"]
    gap: Scalar
    border: Border | None
    steps: Float[Tensor, "steps 2"]
    other_steps: Float[Tensor, "n 2"]
    other_orders: Float[Tensor, "n 2"]
    bound_orders: Float[Tensor, "n 2"]  # these must not radiate

    @classmethod
    def of(
        cls, periodic: Periodic, placements: Sequence[Placement], medium: PeriodicMedium
    ) -> "LatticeEnvelope":
        border, steps = periodic.border, periodic.steps
        return cls(
            _on_lattice(metal_of(placements, border), border, shifts_of(steps, medium.vectors)),
            np.array(medium.ground.mirrors(medium.wavenumber), float),
            periodic.dense.served_gap,
            border,
            steps,
            _fringe(steps),
            _fringe(medium.orders),
            _fringe(medium.orders[: medium.radiating]),
        )

    def has_modes_for(self, medium: PeriodicMedium) -> Bool[Tensor, ""]:
        """Whether the modes that are listed serve its lattice and frequency, at any scan."""
        xp, split, k = namespace(self, medium), medium.split, medium.wavenumber
        other, bound = (
            xp.linalg.norm(product(orders, reciprocal(medium.vectors)), axis=1).min() - k
            for orders in (self.other_orders, self.bound_orders)
        )
        is_covered = other > _INTO_BANDWIDTH * split.bandwidth
        return is_covered & (bound > k) & (k * split.reach < _LONGEST_REACH)

    def has_parted(self, corners: Tensor, medium: PeriodicMedium) -> Bool[Tensor, ""] | bool:
        """Whether sides that were joined across the border no longer meet."""
        if self.border is None:
            return False
        xp, points = namespace(self, corners), corners.reshape(-1, 3)
        own, first = xp.asarray(points)[self.border.ends]
        misfits = own - first - shifts_of(self.border.steps, medium.vectors)[:, None]
        return ~(abs(misfits).max() <= 2 * MEETING * xp.ptp(points, axis=0).max())

    def check(self, placements: Sequence[Placement], medium: PeriodicMedium) -> Status:
        values = self, placements, medium
        if is_traced(values):
            return _check(*unfolded(jax.lax.stop_gradient(jax.tree.map(jnp.asarray, values))))
        with jax.core.eval_context():
            return _check(*on_host(values))


def _check(
    plan: LatticeEnvelope, placements: Sequence[Placement], medium: PeriodicMedium
) -> Status:
    xp, metal, split = namespace(plan), metal_of(placements, plan.border), medium.split
    now = _on_lattice(metal, plan.border, shifts_of(plan.steps, medium.vectors))
    mirrors = plan.mirrors, xp.array(medium.ground.mirrors(medium.wavenumber))
    near = nearest_approach([plan.planned], [now], mirrors, plan.gap, plan.gap, np.zeros(1, int))
    size = xp.ptp(metal[0].reshape(-1, 3), axis=0)
    left_out = box_gaps(product(plan.other_steps, medium.vectors), size[:2]).min()
    is_served = (
        plan.has_modes_for(medium)
        & (left_out > xp.maximum(_INTO_REACH * split.reach, plan.gap))
        & (heights_needed(split, size[2]) < medium.heights + 1)
    )
    # The least gap of joined cells is only that of their trimming.
    too_close = xp.asarray(near.share < SLACK) & (plan.border is None)
    return Status(
        overlap=xp.asarray(near.share <= 1e-4),
        too_close=too_close,
        reshaped=~is_served | plan.has_parted(metal[0], medium) | (near.crowded & ~too_close),
    )
