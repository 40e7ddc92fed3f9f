"""Planar assembly: between like copies in one plane, the coupling is a function of their offset.

Away from the element that function holds no wavenumber above the medium's, so a grid of a few
nodes to the wavelength carries it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int

from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Equations
from diffmom._assembly.lattice import GridAssembly, blocks_by_offset, is_negligible
from diffmom._assembly.macro.condensation import Condensed
from diffmom._assembly.macro.macro_model import MacroModel, Spacing
from diffmom._assembly.precorrected import BlockRows, Neighbourhoods, Precorrected, both_ways
from diffmom._assembly.stencils import (
    ERROR_PER_NODE,
    NODES_PER_WAVELENGTH,
    Groups,
    correlated,
    interpolate,
    stencil_weights,
)
from diffmom._assembly.toeplitz import reciprocal
from diffmom._fields.array_factor import Grid
from diffmom._fields.meshed_array import MeshedArray
from diffmom._geometry.clearance import near_boxes
from diffmom._operator.efie import PointSources, per_batch, react_alike
from diffmom._operator.green import Green
from diffmom._support.batches import map_batches
from diffmom._support.products import product
from diffmom._support.pytree import static
from diffmom._support.types import Scalar, Tensor

_GRID_SHARE = 0.3  # of the tolerance, for the relative error of a coupling
_WIDTHS = 6, 24  # of a stencil, in nodes
_NEAR = 0.8  # stencil widths; nearer metal would be interpolated from nodes at its singularity
_NEIGHBOURHOOD = 13  # copies; fewer take more iterations, and more take longer to invert
_PAIRS_PER_GROUP = 64


class Anchors(NamedTuple):
    """Where the copies' stencils are. Each keeps its own as it moves."""

    axes: Float[Tensor, "3 3"]  # two along the plane, and its normal
    step: Scalar  # between nodes, in metres
    start: Float[Tensor, " 2"]  # the middle of a stencil that begins at the first node
    nodes: Int[Tensor, "copies 2"]  # at which each stencil begins

    def offsets(self, positions: Float[Tensor, "copies 3"]) -> Float[Tensor, "copies 2"]:
        """From the middle of each stencil, in steps. Up to 1 is served."""
        return (product(positions, self.axes[:2].T) - self.start) / self.step - self.nodes


class Plane(NamedTuple):
    """A grid under concrete positions, with stencils of `width` nodes."""

    anchors: Anchors
    width: int

    @classmethod
    def of(cls, setup: Discretisation, tolerance: float) -> "Plane | None":
        """None if the first array's copies stand in no plane that the ground allows."""
        positions, axes = setup.arrays[0].positions, np.eye(3)
        flat = 1e-7 * setup.wavelength
        if np.ptp(positions[:, 2]) > flat and not setup.medium.ground.has_ground:
            centred = positions - positions.mean(axis=0)
            axes = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
        if np.ptp(positions @ axes[2]) > flat:
            return None
        step = setup.wavelength / float(setup.medium.ground.effective_index())
        step /= NODES_PER_WAVELENGTH
        width = np.ceil(np.log(_GRID_SHARE * tolerance) / np.log(ERROR_PER_NODE))
        places = positions @ axes[:2].T
        start = places.min(axis=0)
        nodes = np.round((places - start) / step).astype(np.int32)
        return cls(Anchors(axes, step, start, nodes), int(np.clip(width, *_WIDTHS)))

    @property
    def shape(self) -> tuple[int, int]:
        """Nodes along each axis."""
        rows, columns = (self.anchors.nodes.max(axis=0) + self.width).tolist()
        return rows, columns

    @property
    def step(self) -> float:
        return float(self.anchors.step)


class NearPairs(NamedTuple):
    """Pairs that the grid does not serve, each copy and itself among them, grouped by offset."""

    copies: Int[Tensor, "2 groups length"]
    corners: Int[Tensor, "groups 2"]  # of their windows, in a table of the shortest offsets
    neighbours: Int[Tensor, "copies most"]
    entries: Int[Tensor, "copies most"]  # where `both_ways` puts each neighbour's block
    neighbourhoods: Neighbourhoods


def _near_pairs(setup: Discretisation, plane: Plane) -> tuple[NearPairs, int]:
    """With them comes the longest offset between their nodes, in steps."""
    positions, (axes, _, _, nodes) = setup.arrays[0].positions, plane.anchors
    count, metal = len(positions), setup.copies[0].corners.reshape(-1, 3) @ axes.T
    places = positions @ axes.T * [1, 1, 0]
    low, high = (places + bound * [1, 1, 0] for bound in (metal.min(axis=0), metal.max(axis=0)))
    apart = near_boxes(low, high, _NEAR * plane.width * plane.step)
    pairs = np.concatenate([apart, [np.arange(count)] * 2], axis=1)
    # One of each two opposite offsets will do, which fills the groups better.
    across, along = (nodes[pairs[0]] - nodes[pairs[1]]).T
    pairs = np.where(np.where(across == 0, along, across) < 0, pairs[::-1], pairs)
    offsets = nodes[pairs[0]] - nodes[pairs[1]]
    longest = int(abs(offsets).max())
    members, corners = Groups.of(offsets + longest, _PAIRS_PER_GROUP)
    copies = np.pad(pairs, ((0, 0), (0, 1))).astype(np.int32)[:, members]

    # Rows of blocks, nearest first. Fillers stand for the copy itself, with a block of zeros.
    is_used = np.tile(members.ravel() < pairs.shape[1], 2)
    rows, columns = np.concatenate([copies, copies[::-1]], axis=1).reshape(2, -1)
    is_used[members.size :] &= (rows != columns)[members.size :]
    (used,), zero = np.nonzero(is_used), 2 * members.size
    distances = np.linalg.norm(positions[rows[used]] - positions[columns[used]], axis=1)
    used = used[np.argsort(rows[used] + distances / (2 * distances.max() + plane.step))]
    rows, columns = rows[used], columns[used]
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    neighbours = np.arange(count, dtype=np.int32)[:, None].repeat(ranks.max() + 1, axis=1)
    entries = np.full(neighbours.shape, zero, np.int32)
    neighbours[rows, ranks], entries[rows, ranks] = columns, used
    nearest = neighbours[:, :_NEIGHBOURHOOD]
    among = _entries_among(nearest, rows, columns, used)
    is_there = entries[:, :_NEIGHBOURHOOD] < zero
    among = np.where(is_there[:, None] & is_there[..., None] & (among >= 0), among, zero)
    found = NearPairs(copies, corners, neighbours, entries, Neighbourhoods(nearest, among))
    return found, longest + plane.width - 1


def _entries_among(
    members: Int[np.ndarray, "copies few"], rows: np.ndarray, columns: np.ndarray, entries: Any
) -> Int[np.ndarray, "copies few few"]:
    """The entry of each two members in a sparse matrix, or −1."""
    from scipy.sparse import csr_array

    table = csr_array((entries.astype(np.int32) + 1, (rows, columns)))
    first, second = np.broadcast_arrays(members[..., None], members[:, None])
    return table[first.ravel(), second.ravel()].reshape(first.shape) - 1


@jax.custom_jvp
def _tangent_only(values: Tensor) -> Tensor:
    """A term that is negligible, and so is not computed, but whose derivative is not."""
    return jnp.zeros_like(values)


_tangent_only.defjvp(lambda primals, tangents: (_tangent_only(*primals), *tangents))


class Planar(GridAssembly):
    """One array in a plane. Each copy may move half a step along the grid's axes, or more."""

    method = "planar"

    anchors: Anchors
    groups: Groups  # the copies by tile
    sites: Int[Tensor, "2 copies"]  # each copy's group, and its place in it
    windows: Int[Tensor, "2 groups length"]  # the first node of each stencil, in its window
    near: NearPairs
    width: int = static()
    reach: int = static()  # the longest offset between the nodes of a near pair

    @classmethod
    def plan(
        cls, setup: Discretisation, model: MacroModel, spacing: Spacing, plane: Plane
    ) -> "Planar":
        anchors, width = np.asarray(plane.anchors.nodes), plane.width
        shape = np.maximum(plane.shape, 2 * width - 1)
        corners = np.minimum(anchors // width * width, shape - (2 * width - 1))
        in_tile = np.unique(corners, axis=0, return_counts=True)[1]
        groups = Groups.of(corners, int(np.percentile(in_tile, 90)))
        order = np.argsort(groups.members.ravel())[: len(anchors)]
        # A filler's stencil lies outside the window.
        windows = np.concatenate([anchors - corners, [[2 * width] * 2]]).T[:, groups.members]
        near, reach = _near_pairs(setup, plane)
        return cls(
            setup.elements,
            spacing.skeleton,
            (model,),
            tuple(shape.tolist()),
            np.inf,
            plane.anchors,
            groups,
            np.array(np.divmod(order, groups.members.shape[1]), np.int32),
            windows.astype(np.int32),
            near,
            width,
            reach,
        )

    def error(self) -> float:
        return max(super().error(), 2 * ERROR_PER_NODE**self.width)

    def equations(
        self, green: Green, arrays: Sequence[MeshedArray], own: Sequence[Condensed]
    ) -> Equations:
        (plan,), (meshed,), (element,) = self.elements, arrays, own
        positions, (axes, step, start, nodes) = meshed.array.positions, self.anchors
        normal, within = axes[2], self.anchors.offsets(positions)
        heights = product(positions, normal[:, None])
        weights = stencil_weights(within.T, self.width)
        # The slopes carry every move along the normal, that of the whole plane too.
        level = jax.lax.stop_gradient(heights.mean())
        shifts = heights - level
        is_served = is_negligible(shifts, positions, green.wavenumber) & (abs(within).max() <= 1)

        group = self._copy_at(level * normal, meshed.array, element)
        # Where copies would overlap, any values serve. Small ones keep the corrections small.
        soft = green._replace(floor=step / 2)

        def blocks(shift: Tensor) -> Tensor:
            steps = step * axes[:2]
            return blocks_by_offset(soft, group, steps, self.shape, plan.pinned, shift * normal)

        couplings, slopes = jax.jvp(blocks, (0.0,), (1.0,))
        exact = self._exact(green, group, positions, plan.pinned)
        change = exact - self._interpolated(couplings, slopes, weights, shifts[:, 0])
        rows = both_ways(change)[self.near.entries].swapaxes(1, 2)
        matrix = Precorrected(
            element.matrix[None],
            couplings,
            slopes[None],
            shifts,
            is_served,
            self.sites,
            self.shape,
            self.groups,
            self._in_windows(weights),
            BlockRows(rows.reshape(*rows.shape[:2], -1), self.near.neighbours),
            exact,
            self.near.neighbourhoods,
        )
        across, along = (
            (first + step * (np.arange(count) - (self.width - 1) / 2))[:, None] * axis
            for first, count, axis in zip(start, self.shape, axes[:2], strict=True)
        )
        grid = Grid(across + level * normal, along, nodes.T, weights)
        meshed = meshed.replace(skeleton=element.skeleton, grid=grid)
        return Equations(matrix, [element.ports], [meshed], element.condition)

    def _in_windows(self, weights: Float[Tensor, "2 copies w"]) -> Tensor:
        """Each copy's weights, at their nodes in its tile's window."""
        nodes = np.arange(2 * self.width - 1) - self.windows[..., None]
        grouped = weights.at[:, self.groups.members].get(mode="clip")
        found = jnp.take_along_axis(grouped, nodes, axis=-1, mode="clip")
        return jnp.where((nodes >= 0) & (nodes < self.width), found, 0)

    def _exact(
        self, green: Green, group: PointSources, positions: Tensor, pinned: bool
    ) -> Complex[Tensor, "pairs m m"]:
        def some(batch: tuple[Tensor, Tensor, Tensor]) -> Tensor:
            here, there, apart = (part[:, None] for part in batch)
            found = react_alike(green, group, group, here, there, apart)[:, :, 0]
            return jnp.where(apart[..., None], found, 0) if pinned else found

        first, second = self.near.copies.reshape(2, -1)
        pairs = positions[first], positions[second], first != second
        return map_batches(some, pairs, per_batch(group, group))

    def _interpolated(
        self, couplings: Tensor, slopes: Tensor, weights: Tensor, shifts: Tensor
    ) -> Complex[Tensor, "pairs m m"]:
        """What the grid makes of the near pairs."""
        size, offsets = len(couplings), np.arange(-self.reach, self.reach + 1)

        def table(blocks: Tensor) -> Tensor:
            near = blocks[:, :, offsets[:, None], offsets]
            return near.reshape(size**2, *near.shape[2:]).transpose(1, 2, 0)

        values = table(couplings)
        both = jnp.concatenate([table(slopes), table(reciprocal(slopes))], axis=2)

        def some(batch: tuple[Tensor, Tensor, Tensor]) -> Tensor:
            first, second, corners = batch
            combined = correlated(weights[:, first], weights[:, second])
            by_test, by_source = jnp.split(
                interpolate(*jax.lax.stop_gradient((both, corners, combined))), 2, axis=2
            )
            moved = shifts[first, None] * by_test + shifts[second, None] * by_source
            return interpolate(values, corners, combined) + _tangent_only(moved)

        groups = (*self.near.copies, self.near.corners)
        return map_batches(some, groups, 2048 // _PAIRS_PER_GROUP).reshape(-1, size, size)
