"""A faster direct solve: factors in single precision, refined in double."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex

from diffmom._assembly.equations import Equations
from diffmom._solver.direct import DirectSystem
from diffmom._support.products import matmul
from diffmom._support.pytree import static
from diffmom._support.symmetric import Factors, factorise_symmetric, solve_by_blocks
from diffmom._support.types import Tensor

_FEW_COLUMNS = 16  # are cheap to refine, and so are taken to this residual:
_ROUNDING = 1e-12
_MOST_STEPS = 8


class RefinedSystem(DirectSystem):
    """For a symmetric matrix. `tolerance` is the relative residual of many excitations at once."""

    factors: Factors
    order: None  # type: ignore[assignment]  # rows are exchanged only within the blocks
    tolerance: float = static()

    @classmethod
    def factorised(cls, equations: Equations, tolerance: float) -> "RefinedSystem":
        return cls.of(equations, factorise_symmetric(equations.matrix), None, tolerance)

    def _solve(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        return jax.lax.custom_linear_solve(
            lambda x: matmul(self.matrix, x), right, lambda _, b: self._refine(b), symmetric=True
        )

    def _refine(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        sizes, count = jnp.linalg.norm(right, axis=0), right.shape[1]
        unit = right / jnp.where(sizes > 0, sizes, 1)
        # The residual of many columns costs more than their solve. A few mixtures tell its size.
        mixtures, tolerance = np.eye(count), _ROUNDING
        if count > _FEW_COLUMNS:
            mixtures = np.random.default_rng(0).choice([-1.0, 1.0], (count, _FEW_COLUMNS // 4))
            tolerance = max(self.tolerance, _ROUNDING)
        mixed = matmul(unit, mixtures)

        def is_solved(solved: Tensor) -> Tensor:
            residual = mixed - matmul(self.matrix, matmul(solved, mixtures))
            return jnp.linalg.norm(residual) <= tolerance * jnp.linalg.norm(mixed)

        def step(state: tuple[Tensor, Tensor, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
            solved, steps, _ = state
            rest = jax.lax.cond(steps > 0, lambda: unit - matmul(self.matrix, solved), lambda: unit)
            solved += solve_by_blocks(self.factors, rest)
            return solved, steps + 1, is_solved(solved)

        solved, _, is_done = jax.lax.while_loop(
            lambda state: ~state[2] & (state[1] < _MOST_STEPS),
            step,
            (jnp.zeros_like(unit), jnp.array(0), jnp.array(False)),
        )
        # A matrix that is too ill conditioned for this is factorised again, in double precision.
        solved = jax.lax.cond(is_done, lambda: solved, lambda: jnp.linalg.solve(self.matrix, unit))
        return solved * sizes
