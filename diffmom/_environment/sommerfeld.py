"""Sommerfeld integrals ∫ F(κ) J0(κρ) κ dκ on a fixed contour, tabulated over ρ.

The contour climbs from 0 at 45° and runs above the poles and branch points, which lie on or below
the real axis. Past them J0 splits into its two Hankel functions, and each leaves along a ray on
which it decays. Neither the contour nor the table's distances depend on a traced value, so the
Bessel functions are constants, and a table is one matrix product with F.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._environment.spherical_wave import complex_wave
from diffmom._environment.splines import Axis, fit
from diffmom._support.batches import map_batches
from diffmom._support.checks import require_finite
from diffmom._support.errors import InputError
from diffmom._support.products import einsum
from diffmom._support.pytree import is_traced
from diffmom._support.types import Scalar, Tensor

_VANISHED = 200.0  # nepers
#: A plan serves wavenumbers and material constants up to about this factor above its own.
HEADROOM = 1.5
#: Table nodes per radian of a wave that runs slower than light.
NODES_PER_RADIAN = 2.5
#: The largest Bessel matrix, in entries. It is a constant of the compiled program.
MOST_ENTRIES = 6_000_000
#: The least cos θ of a plane wave. At zero, a ground made of air would reflect 0/0.
GRAZING = 1e-9

_PAIRS_PER_BATCH = 1024  # so that the coefficients which they read stay in cache
# Shallower than the 45° on which a good conductor's branch point lies.
_RAY = np.exp(1j * np.deg2rad(25))


def require_passive(owner: str, permittivity: Scalar, **losses: Scalar) -> None:
    """Refuse a medium whose singularities could lie above the contour."""
    require_finite(owner, permittivity=permittivity, **losses)
    for name, value in {"permittivity": permittivity, **losses}.items():
        least = 0 if name in losses else 1
        if np.ndim(value) or np.iscomplexobj(value) or not (is_traced(value) or value >= least):
            raise InputError(f"{owner}: {name} must be one number, {least} or more, not {value}")


def rounded_up(value: float) -> float:
    """The next power of ⁴√2, so that like problems share a plan, and so a compiled program."""
    return float(2 ** (math.ceil(4 * math.log2(value)) / 4))


def gauss_panels(ends: Complex[np.ndarray, " ends"], order: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights of a Gauss rule on each piece of a path."""
    points, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


def geometric(first: float, last: float, ratio: float) -> Float[np.ndarray, " ends"]:
    """Zero, then ends from `first` to `last` that grow by no more than `ratio`."""
    count = max(math.ceil(math.log(last / first, ratio)), 1)
    return np.concatenate([[0], np.geomspace(first, last, count + 1)])


class Contour(NamedTuple):
    """A path of integration, in rad/m, and the distances ρ that it serves."""

    distances: Axis
    least: float  # the lowest wavenumber served
    turn: float  # where the rays begin
    end: float  # where the integrand has died away

    @property
    def _height(self) -> float:
        # J0 grows as exp(height · ρ).
        return min(3 / self.distances.stop, self.turn / 2)

    @property
    def _panels(self) -> int:
        return math.ceil((self.turn / self._height - 1) / 2)

    def serves(self, wavenumber: Scalar, singularity: Scalar) -> Tensor:
        """1, or NaN if the last singularity near the real axis is no longer under the contour."""
        inside = (wavenumber >= self.least) & (1.08 * singularity <= self.turn)
        return jnp.where(inside, 1.0, jnp.nan)

    def require_affordable(self, owner: str, wavenumber: float) -> None:
        """Refuse a table that would not fit in a program."""
        if 8 * self._panels * self.distances.size > MOST_ENTRIES:
            wavelengths = self.distances.stop * wavenumber / (2 * math.pi)
            raise InputError(
                f"{owner}: distances of up to {wavelengths:.0f} wavelengths need a table of more "
                f"than {MOST_ENTRIES:,} entries. Bring the parts closer, or solve them apart"
            )


def quadrature(
    contour: Contour,
) -> tuple[Complex[np.ndarray, " nodes"], Complex[np.ndarray, "distances nodes"]]:
    """The nodes κ, and the matrix that takes F(κ) to the integral at each distance."""
    # Copies, since JAX remembers the precision in which it first met an array.
    nodes, matrix = _quadrature(contour)
    return nodes.copy(), matrix.copy()


@functools.lru_cache(maxsize=8)
def _quadrature(contour: Contour) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import jv

    height, rho = contour._height, contour.distances.nodes()[:, None]
    climb = (1 + 1j) * geometric(min(contour.least, height / 2), height, 3)
    level = 1j * height + np.linspace(height, contour.turn, contour._panels + 1)
    nodes, weights = gauss_panels(np.concatenate([climb, level[1:]]), 8)
    pieces = [(nodes, weights * jv(0, nodes * rho))]
    pieces += hankel_rays(level[-1], height, contour.end, rho)
    nodes, matrix = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
    return nodes, matrix * nodes


def hankel_rays(
    start: complex, first: float, end: float, rho: Float[np.ndarray, "distances 1"]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Nodes and weighted Hankel functions on both rays, whose panels grow from `first` to `end`."""
    from scipy.special import hankel1, hankel2

    pieces, along = [], geometric(first, max(end, 2 * first), 2)
    for hankel, direction in (hankel1, _RAY), (hankel2, _RAY.conjugate()):
        nodes, weights = gauss_panels(start + direction * along, 8)
        # At ρ = 0 the two logarithms cancel. Near underflow SciPy may give NaN or infinity.
        values = np.where(abs((nodes * rho).imag) < _VANISHED, hankel(0, nodes * rho), 0)
        values = np.where(rho > 0, values, 1)
        pieces.append((nodes, weights * values / 2))
    return pieces


def tabulate(
    contour: Contour,
    spectra: Complex[Tensor, "sheets parts columns nodes"],
    wavenumber: Scalar,
    depths: Float[Tensor, " columns"] | Scalar,
) -> Float[Tensor, "sheets distances+2 columns+2 2*parts"]:
    """Splines of the integrals over a carrier, the spherical wave at R² = ρ² + depth²."""
    values = einsum("rn,spcn->srcp", quadrature(contour)[1], spectra)
    waves = complex_wave(contour.distances.nodes()[:, None] ** 2 + depths**2, wavenumber)
    return fit(values * (1 / waves)[..., None])


def look_up(
    read: Callable[..., Float[Tensor, "pairs 2*parts"]],
    wave: Complex[Tensor, "*n"],
    *places: Tensor,
) -> list[Complex[Tensor, "*n"]]:
    """The kernels that `read` takes from a table at `places`, times their carrier `wave`."""
    flat = [values.ravel() for values in jnp.broadcast_arrays(*places)]
    values = map_batches(lambda batch: read(*batch), flat, _PAIRS_PER_BATCH)
    values = values.reshape(*np.broadcast_shapes(*map(np.shape, places)), -1, 2)
    return [
        jax.lax.complex(part[..., 0], part[..., 1]) * wave for part in jnp.unstack(values, axis=-2)
    ]


def root(squared: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """A square root whose gradient at zero is zero."""
    positive = squared > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, squared, 1)), 0)
