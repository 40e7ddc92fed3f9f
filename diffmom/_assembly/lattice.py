"""Lattice assembly: couplings depend on the offset between sites alone, so each is found once."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Equations
from diffmom._assembly.macro.condensation import Condensed
from diffmom._assembly.macro.macro_model import MacroAssembly, MacroModel, Spacing, sources_of
from diffmom._assembly.reduced import Reduced
from diffmom._assembly.toeplitz import BlockToeplitz
from diffmom._fields.array_factor import Grid
from diffmom._fields.meshed_array import MeshedArray
from diffmom._geometry.array import Array
from diffmom._operator.efie import PointSources, per_batch, react_alike
from diffmom._operator.green import Green
from diffmom._support.batches import map_batches
from diffmom._support.errors import InputError
from diffmom._support.products import matmul
from diffmom._support.pytree import static
from diffmom._support.types import Scalar, Tensor


class GridAssembly(MacroAssembly):
    """One array whose matrix is applied by FFT, and never formed."""

    shape: tuple[int, int] = static()
    # With more excitations at once than this, it is quicker to factorise `in_full`.
    most_excitations: float = static()

    def in_full(self) -> Reduced:
        """The assembly that forms the same matrix."""
        return Reduced(self.elements, self.served_gap, self.models, {}, None)

    def _copy_at(self, place: Float[Tensor, " 3"], array: Array, own: Condensed) -> PointSources:
        """The one copy that stands for all."""
        if array.rotations is not None and array.rotations.ndim > 1:
            raise InputError(
                f"the {self.method} solver gives all elements one rotation, so it cannot turn them "
                'singly, or find their gradients; use method "reduced"'
            )
        return sources_of(array.replace(positions=place[None]), *own.skeleton[:3])


def padded_shape(shape: Sequence[int]) -> list[int]:
    """The size of the FFTs that convolve a grid."""
    from scipy.fft import next_fast_len

    return [next_fast_len(2 * n - 1, real=True) for n in shape]


def blocks_by_offset(
    green: Green,
    group: PointSources,
    steps: Sequence[Tensor],
    shape: tuple[int, int],
    pinned: bool,
    shift: Float[Tensor, " 3"],
) -> Complex[Tensor, "m n rows columns"]:
    """From a source (i, j) steps behind a test element that is moved by `shift`.

    Negative offsets are at the end of each axis, as the FFT wants them. No two sites have the
    offsets in the middle, whose blocks are zero. At no offset, only a copy's images act.
    """
    origin = group.positions
    i, j = (np.fft.fftfreq(n, 1 / n).round() for n in padded_shape(shape))

    def some_lines(i: Tensor) -> Tensor:
        used = (abs(i[:, None]) < shape[0]) & (abs(j) < shape[1])
        behind = origin - used[..., None] * (i[:, None, None] * steps[0] + j[:, None] * steps[1])
        apart = used & ((i[:, None] != 0) | (j != 0))
        found = react_alike(green, group, group, origin + shift, behind, apart)
        return jnp.where((apart if pinned else used)[:, None, :, None], found, 0)

    lines = map_batches(some_lines, jnp.asarray(i), per_batch(group, group, len(j)))
    return lines.transpose(1, 3, 0, 2)


def is_negligible(shifts: Tensor, positions: Tensor, wavenumber: Scalar) -> Bool[Tensor, ""]:
    """Whether copies are shifted by no more than a trace of phase, or than their rounding."""
    rounding = abs(positions).max() * jnp.finfo(positions.dtype).eps
    return abs(shifts).max() * wavenumber < 1e-5 + 30 * rounding * wavenumber


class Lattice(GridAssembly):
    """One array on the sites of a lattice, not all of which need be occupied."""

    sites: Int[Tensor, "2 copies"]
    fit: Float[Tensor, "3 copies"]  # from positions to the origin and the two steps
    method = "lattice"

    @classmethod
    def plan(
        cls, setup: Discretisation, model: MacroModel, spacing: Spacing, sites: np.ndarray
    ) -> "Lattice":
        fit = np.linalg.pinv(np.column_stack([np.ones(sites.shape[1]), *sites]))
        rows, columns = (sites.max(axis=1) + 1).tolist()
        return cls(setup.elements, spacing.skeleton, (model,), (rows, columns), np.inf, sites, fit)

    def equations(
        self, green: Green, arrays: Sequence[MeshedArray], own: Sequence[Condensed]
    ) -> Equations:
        (plan,), (meshed,), (element,) = self.elements, arrays, own
        positions = meshed.array.positions
        origin, *steps = matmul(self.fit, positions)
        if len(green.images) > 1:  # a tilted lattice over a ground is not periodic
            origin = origin.at[2].set(positions[:, 2].mean())
            steps = [step.at[2].set(0) for step in steps]
        rows, columns = (np.arange(n)[:, None] * s for n, s in zip(self.shape, steps, strict=True))
        grid = Grid(origin + rows, columns, self.sites)
        shifts = positions - grid.rows[self.sites[0]] - grid.columns[self.sites[1]]
        meshed = meshed.replace(skeleton=element.skeleton, grid=grid)

        group = self._copy_at(origin, meshed.array, element)
        blocks = partial(blocks_by_offset, green, group, steps, self.shape, plan.pinned)
        slopes, couplings = jax.jacfwd(lambda shift: (blocks(shift),) * 2, has_aux=True)(
            jnp.zeros(3)
        )
        on_lattice = is_negligible(shifts, positions, green.wavenumber)
        slopes = jnp.moveaxis(slopes, -1, 0)
        matrix = BlockToeplitz(
            element.matrix[None], couplings, slopes, shifts, on_lattice, self.sites, self.shape
        )
        return Equations(matrix, [element.ports], [meshed], element.condition)
