"""Ewald's split of exp(−jkR)/R into a part of short range and a part of few plane waves.

    exp(−jkR)/R = (2/√π) ∫ exp(−R²s² + k²/4s²) ds

Beyond s = E the integral is real, and dies as exp(−R²E²). The rest is smooth everywhere, so its
spectrum dies as exp(−κ²/4E²). E is called the screening, and is in 1/m.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from numpy.polynomial import Chebyshev, Polynomial

from diffmom._environment.spherical_wave import Parts
from diffmom._support.products import matmul
from diffmom._support.trigonometry import phasor
from diffmom._support.types import Scalar, Tensor

#: R·E at the reach of the short part, and κ/2E at that of the spectrum: erfc of it is 3e-6.
DECAY = 3.3
_LAST = 4.2  # R·E beyond which the short part is rounding
_POWERS, _DEGREE, _TERMS = 14, 20, 20


@functools.cache
def _short_series() -> Float[np.ndarray, "degree+1 powers"]:
    """R times the short part, as a power series in k²/4E² of polynomials in 2RE/_LAST − 1."""

    def term(t: np.ndarray, power: int) -> np.ndarray:
        x = (t + 1) * (_LAST / 2)
        value = np.array([math.erfc(each) for each in x])
        for n in range(1, power + 1):  # by parts
            value = (2 * x / math.sqrt(math.pi) * np.exp(-(x**2)) - 2 * x**2 * value) / (2 * n - 1)
        return value / math.factorial(power)

    nodes = np.cos(np.linspace(0, np.pi, _DEGREE + 1))  # with the ends, so that 1/R is exact
    fits = (Chebyshev.fit(nodes, term(nodes, n), _DEGREE) for n in range(_POWERS))
    return np.stack([fit.convert(kind=Polynomial).coef[::-1] for fit in fits], axis=1)


def _horner(coefficients: Tensor, x: Tensor) -> Tensor:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def short_wave(screening: Scalar, wavenumber: Scalar) -> Callable[[Tensor, Scalar], Parts]:
    """What stands for `spherical_wave` in the part of short range, at this wavenumber."""
    powers = (wavenumber / (2 * screening)) ** np.arange(0, 2 * _POWERS, 2.0)
    coefficients = jnp.unstack(matmul(_short_series().copy(), powers))

    def wave(squared: Tensor, _: Scalar) -> Parts:
        x = screening * jnp.sqrt(squared)
        real = screening * _horner(coefficients, jnp.minimum(x * (2 / _LAST) - 1, 1)) / x
        return real, jnp.zeros_like(real)

    return wave


def _weideman() -> tuple[float, list[float]]:
    """The scale and the coefficients of his rational series (SIAM J. Numer. Anal. 31, 1994)."""
    scale, count = math.sqrt(_TERMS / math.sqrt(2)), 2 * _TERMS
    angles = np.arange(1 - count, count) * (np.pi / count)
    t = scale * np.tan(angles / 2)
    values = np.exp(-(t**2)) * (scale**2 + t**2)
    return scale, (np.cos(np.arange(_TERMS, 0, -1)[:, None] * angles) @ values / count).tolist()


_SCALE, _COEFFICIENTS = _weideman()


@jax.custom_jvp
def scaled_erfc(z: Complex[Tensor, "*n"]) -> Complex[Tensor, "*n"]:
    """exp(z²) erfc(z) where Re z ≥ 0, to about 1e-9."""
    inverse = _over(_SCALE + z)
    series = _horner(_COEFFICIENTS, (_SCALE - z) * inverse)
    return (series * inverse + 1 / math.sqrt(math.pi)) * inverse


scaled_erfc.defjvps(lambda tangent, value, z: tangent * (2 * z * value - 2 / math.sqrt(math.pi)))


def _over(z: Tensor) -> Tensor:
    """1/z. XLA's own guards against overflow, and is slow to compile."""
    return z.conj() * (1 / (z.real**2 + z.imag**2))


def long_spectrum(
    squared: Float[Tensor, "*#n"], path: Float[Tensor, "*#n"], screening: Scalar, less: Tensor = 0.0
) -> Complex[Tensor, "*n"]:
    """What the short part leaves of exp(−u·path)/u, less that many times the whole of it.

    squared: u² = κ² − k², which is not zero.
    """
    size = jnp.sqrt(abs(squared))
    u = jax.lax.complex(jnp.where(squared > 0, size, 0), jnp.where(squared > 0, 0, size))
    half, scaled = u * (0.5 / screening), path * screening
    is_beyond = half.real <= scaled
    side = jnp.where(is_beyond, -1.0, 1.0)
    first, second = scaled_erfc(jnp.stack([half + scaled, side * (half - scaled)]))
    bell = jnp.exp(-squared * (0.5 / screening) ** 2 - scaled**2)
    whole = (is_beyond - less) * phasor(1j * u * path)
    return (bell / 2 * (first + side * second) + whole) * _over(u)
