"""Block LDLᵀ of a large complex symmetric matrix, in single precision: 3/8 of an LU's arithmetic.

Rows are exchanged only within a block, so a solution needs checking by its residual.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Complex, Float

from diffmom._support.products import matmul
from diffmom._support.types import Tensor

_BLOCK = 560  # rows at most

#: Real and imaginary parts. L is below the diagonal, D⁻¹ on it, and D Lᵀ above it.
Factors = Float[Tensor, "blocks blocks 2 b b"]


def _parts(values: Complex[Tensor, "*n rows columns"]) -> Float[Tensor, "*n 2 rows columns"]:
    return jnp.stack([values.real, values.imag], axis=-3).astype(jnp.float32)


def _product(a: Float[Tensor, "2 m n"], b: Float[Tensor, "2 n k"]) -> Float[Tensor, "2 m k"]:
    """A complex product from three real ones."""
    real, imaginary = matmul(a[0], b[0]), matmul(a[1], b[1])
    return jnp.stack([real - imaginary, matmul(a[0] + a[1], b[0] + b[1]) - real - imaginary])


def _less_products(
    block: Tensor, first: Tensor | int, stop: Tensor | int, pair: Callable[[Tensor], tuple]
) -> Tensor:
    return jax.lax.fori_loop(first, stop, lambda k, rest: rest - _product(*pair(k)), block)


@jax.jit
def factorise_symmetric(matrix: Complex[Tensor, "n n"]) -> Factors:
    matrix, count = jax.lax.stop_gradient(matrix), -(-len(matrix) // _BLOCK)
    size = -(-len(matrix) // count)

    def entries(i: Tensor, j: Tensor) -> Tensor:
        """Beyond its edge the matrix goes on as the identity."""
        rows, columns = i * size + jnp.arange(size)[:, None], j * size + jnp.arange(size)
        is_inside = (rows < len(matrix)) & (columns < len(matrix))
        found = jax.lax.dynamic_slice(matrix, (i * size, j * size), (size, size))
        overhangs = jnp.minimum(len(matrix) - (jnp.stack([i, j]) + 1) * size, 0)
        return _parts(jnp.where(is_inside, jnp.roll(found, overhangs, (0, 1)), rows == columns))

    def eliminated(factors: Factors, i: Tensor, j: Tensor) -> Tensor:
        return _less_products(entries(i, j), 0, j, lambda k: (factors[i, k], factors[k, j]))

    def column(j: Tensor, factors: Factors) -> Factors:
        inverse = _parts(jnp.linalg.inv(jax.lax.complex(*eliminated(factors, j, j))))

        def below(i: Tensor, factors: Factors) -> Factors:
            block = eliminated(factors, i, j)
            return factors.at[i, j].set(_product(block, inverse)).at[j, i].set(block.mT)

        return jax.lax.fori_loop(j + 1, count, below, factors.at[j, j].set(inverse))

    return jax.lax.fori_loop(0, count, column, jnp.zeros((count, count, 2, size, size), "float32"))


def solve_by_blocks(factors: Factors, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
    """Substitute forwards and back."""
    count, size = len(factors), factors.shape[-1]
    padded = jnp.pad(right, ((0, count * size - len(right)), (0, 0)))

    def forwards(i: Tensor, known: Tensor) -> Tensor:
        return known.at[i].set(_less_products(known[i], 0, i, lambda k: (factors[i, k], known[k])))

    def back(step: Tensor, known: Tensor) -> Tensor:
        i = count - 1 - step
        rest = _less_products(known[i], i + 1, count, lambda k: (factors[i, k], known[k]))
        return known.at[i].set(_product(factors[i, i], rest))

    known = jax.lax.fori_loop(1, count, forwards, _parts(padded.reshape(count, size, -1)))
    known = jax.lax.fori_loop(0, count, back, known)
    solved = jax.lax.complex(known[:, 0], known[:, 1])
    return solved.reshape(padded.shape)[: len(right)].astype(right.dtype)
