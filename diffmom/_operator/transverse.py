"""The transverse field of point sources: their whole field, less the static one of their charges.

Z = jkη/4π ∬ [ J·J' G − ∇·J ∇·J' (G − 1/R + jk)/k² ], with G = exp(−jkR)/R. The constant jk acts on
no net charge. At rest the two kernels are 1/R and R/2: `at_rest` integrates those over a body's
grid, and `retarded` samples what is left, which is smooth. Sources hold ∇·J itself, not over k.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int

from diffmom._basis.polynomials import Polynomials, legendre_values
from diffmom._basis.quadrature import gauss
from diffmom._basis.sampling import CellSamples
from diffmom._support.batches import map_batches
from diffmom._support.products import einsum, matmul
from diffmom._support.pytree import Pytree, static
from diffmom._support.trigonometry import cos_sin
from diffmom._support.types import Scalar, Tensor

_POINTS_PER_BATCH = 192
_STEP = 0.4  # between the logarithms of the Gaussians' widths; the error is exp(−π²/2 step)
_WINDOW = 4.0  # widths, beyond which a Gaussian is left out


class GridSources(Pytree):
    """The functions of the copies of a body, on the Gauss grid of the box round each."""

    centres: Float[Tensor, "copies 3"]
    axes: Float[Tensor, "#copies 3 3"]  # rows are unit vectors
    half: Float[Tensor, " 3"]
    sources: Float[Tensor, "#copies points 4 functions"]
    counts: tuple[int, ...] = static()

    def points(self, copy: Tensor) -> Float[Tensor, "points 3"]:
        nodes = np.meshgrid(*(2 * gauss(count)[0] - 1 for count in self.counts), indexing="ij")
        local = np.stack(nodes, axis=-1).reshape(-1, 3) * self.half
        return self.centres[copy] + matmul(local, self.axes[copy % len(self.axes)])

    def mirrored(self) -> "GridSources":
        """The image in a perfect ground at z = 0."""
        flip = np.array([1.0, 1.0, -1.0])
        sources = self.sources * np.r_[-flip, -1][:, None]
        return self.replace(centres=self.centres * flip, axes=self.axes * flip, sources=sources)


#: For currents and for charges: [parts, points, grid points]. Complex values have two parts.
_Values = tuple[Tensor, Tensor]
#: Between some points and one copy's grid.
Kernel = Callable[[Float[Tensor, "n 3"], GridSources, Tensor], _Values]


def _less_static(distance: Tensor, wavenumber: Scalar) -> _Values:
    cosine, sine = cos_sin(wavenumber * distance / 2)
    real, imaginary = -2 * sine**2 / distance, -2 * sine * cosine / distance
    charge = -real / wavenumber**2 - distance / 2, -(imaginary + wavenumber) / wavenumber**2
    return jnp.stack([real, imaginary]), jnp.stack(charge)


def retarded(wavenumber: Scalar, points: Tensor, grid: GridSources, copy: Tensor) -> _Values:
    """The kernels, less their values at rest."""
    there = grid.points(copy)
    squared: Tensor = sum((points[:, None, c] - there[:, c]) ** 2 for c in range(3))
    return _less_static(jnp.sqrt(squared + (1e-4 * grid.half.min()) ** 2), wavenumber)


def gaussian_widths(shortest: float, longest: float) -> Float[np.ndarray, " n"]:
    """Those that `at_rest` needs for distances and details between these lengths, widest first."""
    return 8 * longest * np.exp(-np.arange(0, np.log(64 * longest / shortest), _STEP))


def at_rest(
    widths: Float[Tensor, " n"], points: Tensor, grid: GridSources, copy: Tensor
) -> _Values:
    """The means of 1/R and R/2 with each grid point's Lagrange polynomial, up to a constant in R.

    As sums of Gaussians exp(−R²/width²), they are products of integrals along the three axes.
    """
    local = matmul(points - grid.centres[copy], grid.axes[copy % len(grid.axes)].T) / grid.half
    centre, width = local.T[:, :, None], widths / grid.half[:, None, None]
    low, high = (jnp.clip(centre + side * _WINDOW * width, -1, 1) for side in (-1, 1))
    steps, weights = (part[:, None, None, None] for part in gauss(max(grid.counts) // 2 + 14))
    x = low + (high - low) * steps
    first = (high - low) * weights * jnp.exp(-(((x - centre) / width) ** 2))

    def next_degree(last: tuple[Tensor, Tensor], n: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        following = ((2 * n + 1) * x * last[1] - n * last[0]) / (n + 1)
        return (last[1], following), last[1].sum(axis=0) * jnp.sqrt(n + 0.5)

    degrees = jnp.arange(max(grid.counts), dtype=x.dtype)
    moments = jax.lax.scan(next_degree, (0 * first, first), degrees)[1]
    along = [
        einsum("in,npt->pti", legendre_values(2 * gauss(n)[0] - 1, n), moments[:n, axis])
        for axis, n in enumerate(grid.counts)
    ]
    # The widest stands for all that are wider still.
    shares = _STEP / np.sqrt(np.pi) * np.r_[1 / (1 - np.exp(-_STEP)), np.ones(len(widths) - 1)]
    factors = shares * jnp.stack([2 / widths, -widths / 2])
    values = einsum("kt,pta,ptb,ptc->kpabc", factors, *along).reshape(2, 1, len(points), -1)
    return values[0], values[1]


def _apply(kernels: _Values, sources: Tensor) -> Float[Tensor, "parts n 4 functions"]:
    """What a unit of each of (Jx, Jy, Jz, ∇·J) at each point adds to the integral."""
    currents = matmul(kernels[0], sources[:, :3].reshape(len(sources), -1))
    charges = matmul(kernels[1], sources[:, 3])[:, :, None]
    return jnp.concatenate([currents.reshape(*charges.shape[:2], 3, -1), charges], axis=2)


def _potentials(kernel: Kernel, points: Tensor, grid: GridSources, copy: Tensor) -> Tensor:
    return _apply(kernel(points, grid, copy), grid.sources[copy % len(grid.sources)])


def _joined(parts: Tensor) -> Tensor:
    return parts[0] if len(parts) == 1 else jax.lax.complex(*parts)


def on_cells(
    kernel: Kernel, samples: CellSamples, grid: GridSources
) -> Complex[Tensor, "halves copies*functions"]:
    """The integral between the half functions of some cells and the copies of a body."""

    def rows(batch: CellSamples) -> Tensor:
        def column(copy: Tensor) -> Tensor:
            found = _potentials(kernel, batch.points.reshape(-1, 3), grid, copy)
            found = found.reshape(-1, *batch.weights.shape, *found.shape[2:])
            return _joined(einsum("chpx,scpxn->schn", batch.sources(1.0), found))

        return jnp.moveaxis(jax.lax.map(column, jnp.arange(len(grid.centres))), 0, 2)

    most = _POINTS_PER_BATCH // samples.weights.shape[1]
    return map_batches(rows, samples, most).reshape(3 * len(samples.weights), -1)


def between(
    kernel: Kernel, tests: GridSources, sources: GridSources, pairs: Int[Tensor, "pairs 2"]
) -> Complex[Tensor, "pairs functions source_functions"]:
    """The integral between listed pairs of copies."""

    def block(pair: Tensor) -> Tensor:
        def rows(points: Tensor) -> Tensor:
            return _potentials(kernel, points, sources, pair[1]).swapaxes(0, 1)

        found = map_batches(rows, tests.points(pair[0]), _POINTS_PER_BATCH)
        return _joined(einsum("pcm,pscn->smn", tests.sources[pair[0] % len(tests.sources)], found))

    return jax.lax.map(jax.checkpoint(block, prevent_cse=False), pairs)


def within(
    basis: Polynomials, half: Float[Tensor, " 3"], wavenumber: Scalar
) -> Complex[Tensor, "functions functions"]:
    """The whole integral of a body with itself. It is exact for the grid's Lagrange polynomials."""
    x, y, z = ((side * axis.distances) ** 2 for side, axis in zip(half, basis.axes, strict=True))
    distance = jnp.sqrt(x[:, None, None] + y[:, None] + z)
    current, charge = _less_static(distance, wavenumber)
    rules, count = [axis.weights for axis in basis.axes], len(basis.sources)
    current, charge = (
        einsum("suvw,uad,vbe,wcf->sabcdef", kernel, *rules).reshape(2, count, count)
        for kernel in (current.at[0].add(1 / distance), charge.at[0].add(distance / 2))
    )
    sources = basis.sources * jnp.append(half, 1)[:, None]
    return _joined(einsum("pcm,spcn->smn", sources, _apply((current, charge), sources)))
