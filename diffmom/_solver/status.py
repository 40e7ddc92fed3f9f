"""Whether the values of a call are still those that its solver was built to serve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Assembly
from diffmom._assembly.lattice import Lattice
from diffmom._assembly.lattice_sites import distinct_sites
from diffmom._assembly.validation import CONTACT, LONGEST_CELL
from diffmom._fields.medium import Medium
from diffmom._geometry.approach import Approach, Placement, crowded, nearest_approach
from diffmom._geometry.distances import longest_sides
from diffmom._support.pytree import Pytree, is_traced, namespace, on_host, static, unfolded
from diffmom._support.types import Scalar, Tensor

#: A gap may shrink to this share of what was planned for.
SLACK = 0.85
_GROWTH = 1.5  # cells may grow by this factor, in wavelengths
_FINE = 1 / 20  # wavelengths; shorter cells are never too coarse
_REBUILD = "build a new Solver"
_MESSAGES = {
    "overlap": "elements overlap or touch; move them apart",
    "too_close": f"elements, or one and its image, are nearer than planned; {_REBUILD}, or give "
    "it a `clearance`",
    "ground_contact": "an element has left or reached the ground, or its copies are no longer "
    f"level; {_REBUILD}",
    "coarse_mesh": f"the mesh has become coarse for these dimensions and frequency; {_REBUILD}",
    "reshaped": f"shapes, joints or places have changed more than the plan allows; {_REBUILD}",
    "out_of_band": "the frequency is outside the band that this solver was built for",
    "off_lattice": f"elements have left the lattice, or their places on a plane; {_REBUILD}, or "
    'use method "reduced"',
    "beyond_tables": f"the antenna or the ground has outgrown the ground's tables; {_REBUILD}",
}
_Flag = Bool[Tensor, ""] | bool


class Status(NamedTuple):
    """What is wrong with a solve. Each flag is a boolean, which may be traced.

    overlap: the metal of two elements touches.
    too_close: two elements, or one and its image, are nearer than was planned. Give `clearance`.
    ground_contact: an element has left or reached the ground, or copies on it are no longer level.
    coarse_mesh: cells have grown by half, in wavelengths, and are over λ/20.
    reshaped: cells have come too near for their quadrature, joints have parted or slid too far, a
        feed has left its cell, metal has left a substrate's face, or the size of a reduced element
        has changed by 30%; or an infinite array's lattice has changed by about as much.
    out_of_band: the frequency is over 5% outside the band.
    off_lattice: elements have left the lattice, or their places on the planar solver's grid.
    beyond_tables: the antenna has left the range of a layered ground's tables.
    """

    overlap: _Flag = False
    too_close: _Flag = False
    ground_contact: _Flag = False
    coarse_mesh: _Flag = False
    reshaped: _Flag = False
    out_of_band: _Flag = False
    off_lattice: _Flag = False
    beyond_tables: _Flag = False

    @property
    def ok(self) -> _Flag:
        """True if no flag is."""
        return ~namespace(self).stack(self).any(axis=0)

    def messages(self) -> list[str]:
        """The cause and the remedy for each flag of a concrete status that is set."""
        return [_MESSAGES[name] for name, flag in self._asdict().items() if np.any(flag)]


class Envelope(Pytree):
    """The antenna of the set-up, and how far a call may depart from it."""

    placements: Sequence[Placement]
    mirrors: Float[Tensor, "images 2"]
    band: Float[Tensor, " 2"]
    wavelength: Scalar  # the shortest that the mesh was made for
    gap: Scalar  # any two elements may come this near
    reach: Scalar  # nearer elements may need singular integrals
    watched: Int[Tensor, " n"]  # the copies whose neighbours stand for those of all
    stretch: Scalar  # the factor by which an element's size may change
    pinned: tuple[bool, ...] = static()

    @classmethod
    def of(cls, setup: Discretisation, assembly: Assembly) -> "Envelope":
        medium, is_lattice = setup.medium, isinstance(assembly, Lattice)
        return cls(
            list(map(Placement.of, setup.arrays, setup.meshes)),
            np.array(medium.ground.mirrors(medium.wavenumber), float),
            np.array([setup.frequencies.min(), setup.frequencies.max()]),
            setup.wavelength / float(medium.ground.effective_index()),
            assembly.served_gap,
            max(setup.reaches.max(), assembly.served_gap),
            distinct_sites(assembly.sites) if is_lattice else np.arange(len(setup.copies)),  # type: ignore[attr-defined]
            assembly.stretch,
            tuple(plan.pinned for plan in setup.elements),
        )

    def check(self, placements: Sequence[Placement], medium: Medium) -> tuple[Status, Approach]:
        """The flags that follow from geometry and frequency, and the pair that is nearest."""
        values = self, placements, medium
        if is_traced(values):
            return _check(*unfolded(jax.lax.stop_gradient(jax.tree.map(jnp.asarray, values))))
        with jax.core.eval_context():  # in NumPy, which needs no compilation
            return _check(*on_host(values))


def is_in_band(frequency: Scalar, band: Any) -> _Flag:
    """Whether a solver for this band serves the frequency."""
    return (0.95 * band[0] < frequency) & (frequency < 1.05 * band[1])


def _check(
    plan: Envelope, placements: Sequence[Placement], medium: Medium
) -> tuple[Status, Approach]:
    xp, ground = namespace(plan), medium.ground
    mirrors = plan.mirrors, xp.array(ground.mirrors(medium.wavenumber))
    wavelength = 2 * np.pi / (medium.wavenumber * ground.effective_index())
    between = nearest_approach(
        plan.placements, placements, mirrors, plan.gap, plan.reach, plan.watched
    )
    approaches, coarse, reshaped, contact, first = [between], [], [between.crowded], [False], 0
    for before, now, pinned in zip(plan.placements, placements, plan.pinned, strict=True):
        planned = longest_sides(before.corners).max() / plan.wavelength
        longest = xp.clip(_GROWTH * planned, _FINE, xp.maximum(LONGEST_CELL, 1.1 * planned))
        coarse.append(longest_sides(now.corners).max() > longest * wavelength)
        cells = [each.cells(0) if pinned else each.corners for each in (before, now)]
        images = [each if pinned else each[:1] for each in mirrors]
        reshaped += [
            crowded(cells, cells, images),
            _images_have_parted(cells, images),
            ((before.feed_distances() < 1.05) & (now.feed_distances() > 2)).any(),
            xp.any(abs(now.misfits) > abs(before.misfits) + now.radii.min()),
            ~_keeps_its_proportions(before, now, plan.stretch, medium.floor),
        ]
        if ground.has_ground:
            heights = before.heights(), now.heights()
            contact.append(_contact_has_changed(*heights, now.size(), pinned))
            if not pinned:  # then its image is a neighbour
                gaps = [2 * z.min(axis=1) for z in heights]
                shares = gaps[1] / xp.minimum(gaps[0], plan.gap)
                n = shares.argmin()
                approaches.append(Approach(shares[n], gaps[1][n], first + n, first + n, False))
        first += len(now.positions)
    every = Approach(*map(xp.array, zip(*approaches, strict=True)))
    nearest = jax.tree.map(lambda values: values[xp.argmin(every.share)], every)
    too_close, has_moved = nearest.share < SLACK, xp.array(contact).any()
    status = Status(
        overlap=between.share <= 1e-4,
        too_close=too_close,
        ground_contact=has_moved,
        coarse_mesh=xp.array(coarse).any(),
        reshaped=xp.array(reshaped).any() & ~too_close & ~has_moved,
        out_of_band=xp.logical_not(is_in_band(medium.frequency, plan.band)),
    )
    return jax.tree.map(xp.asarray, status), nearest


def _keeps_its_proportions(
    before: Placement, now: Placement, stretch: Scalar, floor: float
) -> Tensor:
    """Whether its size, its smallest cell and its wires' thickness are served. False for NaN."""
    ratio, sizes = now.size() / before.size(), longest_sides(now.corners)
    thickness = (now.radii / sizes).max(), (before.radii / longest_sides(before.corners)).max()
    is_thin = (thickness[0] < 1) | (thickness[0] < 2 * thickness[1])
    return (ratio < stretch) & (ratio * stretch > 1) & (sizes.min() > 4 * floor) & is_thin


def _tolerance(size: Scalar) -> Scalar:
    return max(CONTACT, 30 * float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)) * size


def _contact_has_changed(
    before: Float[Tensor, "copies n"], now: Float[Tensor, "copies n"], size: Scalar, pinned: bool
) -> _Flag:
    """From heights: whether other points touch the ground, or pinned copies differ."""
    tolerance = _tolerance(size)
    changed = ((before <= tolerance) != (now <= tolerance)) | (now < -tolerance)
    return (changed | (abs(now - now[0]) > tolerance) & pinned).any()


def _images_have_parted(cells: Sequence[Tensor], mirrors: Sequence[Tensor]) -> _Flag:
    """On a slab's face images coincide in twos, and share their singular integrals."""
    together = []
    for corners, images in zip(cells, mirrors, strict=True):
        heights = images[:, 1:] + images[:, :1] * corners[..., 2].ravel()
        together.append(abs(heights - heights[:, None]) <= _tolerance(abs(heights).max()))
    return (together[0] & ~together[1]).any()
