"""Characteristic modes: the real currents I with X I = λ R I, where Z = R + jX.

R is nearly singular, and its errors make it slightly indefinite, so it is never inverted. With
R = S Sᵀ above those errors, Sᵀ (X − σR)⁻¹ S is symmetric, and its greatest eigenvalues
μ = 1/(λ − σ) belong to the modes that matter.
"""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._support.checks import require_finite
from diffmom._support.errors import InputError
from diffmom._support.linear import factorise, solve_factorised
from diffmom._support.products import matmul, squared_magnitude
from diffmom._support.pytree import Pytree, as_array, is_traced, namespace
from diffmom._support.types import Tensor

_SHIFTS = (0.0, 0.23, -0.41, 0.67)  # σ is the first that is not too near any λ
_NEAREST = 0.01
_RESOLVED = 10  # times the error of R: the least power of a mode whose λ is given
_ASYMMETRY = 1e-3


class Modes(Pytree):
    """What `characteristic_modes` gives, least |λ| first.

    values: λ [modes], negative if capacitive. It is infinite where a current takes less power than
        the matrix can resolve.
    currents: [functions, modes] in A, and real. Each takes 1 W, or 1 var if its λ is infinite.
    """

    values: Float[Tensor, " modes"]
    currents: Float[Tensor, "functions modes"]
    _matrix: Complex[Tensor, "functions functions"]

    @property
    def significance(self) -> Float[Tensor, " modes"]:
        """The modal significance 1/|1 + jλ| [modes]: 1 at resonance."""
        return significance_of(self.values)

    @property
    def angles(self) -> Float[Tensor, " modes"]:
        """The characteristic angle 180° − arctan λ [modes], in degrees."""
        return angle_of(self.values)

    def weights(self, excitation: Complex[Tensor, "functions *k"]) -> Complex[Tensor, "modes *k"]:
        """How much of each mode [modes] an `excitation` [functions] or [functions, k] in V drives.

        With all the modes, `currents @ weights` solves Z I = `excitation`.
        """
        return _weights(self, self._checked(excitation))

    def shares(self, excitation: Complex[Tensor, "functions *k"]) -> Float[Tensor, "modes *k"]:
        """Each mode's share [modes] of the power that an `excitation`, as for `weights`, gives."""
        return _shares(self, self._checked(excitation))

    def _checked(self, excitation: Tensor) -> Tensor:
        excitation, size = as_array(excitation), len(self.currents)
        if excitation.ndim > 2 or excitation.shape[:1] != (size,):
            raise InputError(
                f"{size} functions need an excitation of shape [{size}], such as "
                f"`basis.ports @ voltages`, not {excitation.shape}"
            )
        return excitation


def significance_of(values: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    xp = namespace(values)
    is_finite = xp.isfinite(values)
    return is_finite / xp.hypot(1, xp.where(is_finite, values, 0))


def angle_of(values: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    xp = namespace(values)
    return 180 - xp.rad2deg(xp.arctan(values))


def _forms(matrix: Tensor, currents: Tensor) -> Tensor:
    """Iᵀ A I of each column."""
    return (currents * matmul(matrix, currents)).sum(axis=0)


@jax.jit
def _weights(modes: Modes, excitation: Tensor) -> Tensor:
    return (matmul(excitation.T, modes.currents) / _forms(modes._matrix, modes.currents)).T


@jax.jit
def _shares(modes: Modes, excitation: Tensor) -> Tensor:
    matrix = modes._matrix
    factors, order = factorise(matrix)
    driven = solve_factorised(matrix, factors, order, excitation.astype(matrix.dtype))
    power = (_forms(matrix.real, driven.real) + _forms(matrix.real, driven.imag)) / 2
    return (squared_magnitude(_weights(modes, excitation)).T * jnp.isfinite(modes.values)).T / power


def characteristic_modes(
    matrix: Complex[Tensor, "functions functions"], count: int | None = None
) -> Modes:
    """The `count` most significant modes of an `impedance_matrix` in Ω; by default all.

    The matrix may be traced. Values and currents have derivatives where λ is finite and distinct.
    """
    matrix = as_array(matrix)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.iscomplexobj(matrix):
        raise InputError(
            f"characteristic_modes: give a square, complex matrix, not {matrix.dtype} of shape "
            f"{matrix.shape}; see `impedance_matrix`"
        )
    count = len(matrix) if count is None else count
    if not isinstance(count, Integral) or not 1 <= count <= len(matrix):
        raise InputError(f"characteristic_modes: count must be a whole number, 1 to {len(matrix)}")
    if not is_traced(matrix):
        require_finite("characteristic_modes", matrix=matrix)
        if np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
            raise InputError(
                'characteristic_modes: the matrix is not symmetric; use quadrature "galerkin"'
            )
    return _modes(matrix, int(count))


class _Spectrum(NamedTuple):
    """The modes that are asked for, with Iᵀ R I = 1, and what their derivatives need."""

    values: Float[Tensor, " modes"]  # zero where they are not resolved
    currents: Float[Tensor, "n modes"]
    is_resolved: Bool[Tensor, " modes"]
    numbers: Int[Tensor, " modes"]  # their places among all
    shift: Float[Tensor, ""]  # σ
    inverse: Float[Tensor, "n n"]  # of X − σR
    eigenvalues: Float[Tensor, " n"]  # μ
    scaled: Float[Tensor, "n n"]  # μ I of every mode, which stays small as μ tends to zero


@partial(jax.jit, static_argnames="count")
def _modes(matrix: Tensor, count: int) -> Modes:
    matrix = (matrix + matrix.T) / 2
    fixed = jax.lax.stop_gradient(matrix)
    spectrum = _decompose(fixed.real, fixed.imag, count)
    values, currents = _differentiable(matrix, spectrum)
    is_resolved = spectrum.is_resolved
    rest = jax.lax.cond(
        is_resolved.all(), lambda: spectrum.currents, lambda: _completion(fixed, spectrum)
    )
    infinite = jnp.copysign(jnp.inf, _forms(fixed.imag, rest))
    currents = np.sqrt(2).item() * jnp.where(is_resolved, currents, rest)
    # A sign that no symmetry leaves to rounding.
    signs = jnp.where(matmul(jnp.cos(jnp.arange(len(matrix)) ** 0.5), currents) < 0, -1, 1)
    values = jnp.where(is_resolved, values, infinite)
    return Modes(jnp.where(jnp.isfinite(fixed).all(), values, jnp.nan), currents * signs, matrix)


def _decompose(resistance: Tensor, reactance: Tensor, count: int) -> _Spectrum:
    rounding = jnp.finfo(resistance.dtype).eps
    powers, patterns = jnp.linalg.eigh(resistance)
    error = jnp.maximum(-powers[0], rounding * powers[-1])  # a passive R has none below zero
    root = patterns * jnp.sqrt(jnp.where(powers > error, powers, 0))

    def attempt(state: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        inverse = jnp.linalg.inv(reactance - jnp.asarray(_SHIFTS)[state[0]] * resistance)
        solved = matmul(inverse, root)
        return state[0] + 1, inverse, solved, matmul(root.T, solved)

    def is_too_near(state: tuple[Tensor, ...]) -> Tensor:
        return (state[0] < len(_SHIFTS)) & ~(jnp.linalg.norm(state[3]) < 1 / _NEAREST)

    start = 0, root, root, jnp.full_like(root, jnp.nan)
    tries, inverse, solved, reduced = jax.lax.while_loop(is_too_near, attempt, start)
    eigenvalues, vectors = jnp.linalg.eigh(reduced)
    scaled = matmul(solved, vectors)

    units = scaled / jnp.maximum(jnp.linalg.norm(scaled, axis=0), jnp.finfo(root.dtype).tiny)
    power = _forms(resistance, units)
    is_resolved = power > _RESOLVED * error
    is_resolved &= abs(eigenvalues) > 10 * _RESOLVED * rounding * abs(eigenvalues).max()
    power = jnp.where(is_resolved, power, jnp.inf)
    # Rayleigh's quotient, to which what was left out of R matters in the second order only.
    values = _forms(reactance, units) / power
    numbers = jnp.argsort(jnp.where(is_resolved, abs(values), jnp.inf))[:count]
    chosen = (part[..., numbers] for part in (values, units / jnp.sqrt(power), is_resolved))
    shift = jnp.asarray(_SHIFTS)[tries - 1]
    return _Spectrum(*chosen, numbers, shift, inverse, eigenvalues, scaled)  # type: ignore[call-arg]


def _completion(matrix: Tensor, spectrum: _Spectrum) -> Float[Tensor, "n modes"]:
    """After the resolved modes, currents that are orthogonal to those and to each other in X."""
    size, count = spectrum.currents.shape
    fields = matmul(matrix.imag - spectrum.shift * matrix.real, spectrum.currents)
    basis = jnp.linalg.qr(fields, mode="complete")[0]
    is_free = jnp.arange(size) >= spectrum.is_resolved.sum()
    basis *= is_free
    reactances, vectors = jnp.linalg.eigh(matmul(basis.T, matmul(matrix.imag, basis)))
    order = jnp.argsort(abs(reactances))[:count]  # the columns that are not free give zeros
    sizes = jnp.where(spectrum.is_resolved, 1, abs(reactances[order]))
    return matmul(basis, vectors[:, order]) / jnp.sqrt(sizes)


@jax.custom_jvp
def _differentiable(matrix: Tensor, spectrum: _Spectrum) -> tuple[Tensor, Tensor]:
    """The values and currents, as functions of the matrix that they were found from."""
    return spectrum.values, spectrum.currents


@_differentiable.defjvp
def _derivatives(
    primals: tuple[Tensor, _Spectrum], tangents: tuple[Tensor, _Spectrum]
) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """Each mode has its own equation, so a degenerate pair cannot spoil the others."""
    (matrix, spectrum), change = primals, tangents[0]
    values, currents = _differentiable(matrix, spectrum)
    fields = matmul(matrix.real, currents)
    by_resistance = matmul(change.real, currents)
    residual = matmul(change.imag, currents) - values * by_resistance
    slopes = (currents * residual).sum(axis=0)

    # X − λR is singular along I. This term fills that place, and keeps Iᵀ R I at 1.
    pinned = fields * (values - spectrum.shift)
    right = fields * slopes - residual - pinned * (currents * by_resistance).sum(axis=0) / 2

    def apply(columns: Tensor) -> Tensor:
        pencil = matmul(matrix.imag, columns) - values * matmul(matrix.real, columns)
        return pencil + pinned * (fields * columns).sum(axis=0)

    # (X − λR)⁻¹ = (X − σR)⁻¹ + Σ μ'² I' I'ᵀ / (μ − μ'), over the other modes.
    every = spectrum.eigenvalues
    gaps = every[spectrum.numbers] - every[:, None]
    is_apart = abs(gaps) > 10 * jnp.finfo(gaps.dtype).eps * abs(every).max()
    factors = is_apart * spectrum.is_resolved / jnp.where(is_apart, gaps, 1)

    def solve(_: object, columns: Tensor) -> Tensor:
        others = matmul(spectrum.scaled, factors * matmul(spectrum.scaled.T, columns))
        return matmul(spectrum.inverse, columns) + others

    moves = jax.lax.custom_linear_solve(apply, right, solve, symmetric=True)
    return (values, currents), (slopes, moves)
