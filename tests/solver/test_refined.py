"""Factors in single precision, against a solve in double."""

import jax
import numpy as np
import pytest

from diffmom._solver.refined import RefinedSystem
from diffmom._support.symmetric import factorise_symmetric, solve_by_blocks

RANDOM = np.random.default_rng(0)
AXES = np.linalg.qr(RANDOM.normal(size=(60, 60)))[0]
RIGHT = RANDOM.normal(size=(60, 30, 2)) @ [1, 1j] * np.logspace(-50, 50, 30)


@jax.jit
def solve(matrix, right):
    return RefinedSystem(matrix, (), 0.0, (), (), factorise_symmetric(matrix), None, 1e-8)._solve(
        right
    )


def matrix_of(condition):
    return AXES * (np.geomspace(1, 1 / condition, 60) * np.exp(1j * np.arange(60))) @ AXES.T


@pytest.mark.parametrize(
    ("condition", "columns", "residual"), [(100, 2, 1e-12), (100, 30, 2e-8), (1e10, 2, 1e-5)]
)
def test_columns_of_any_size_reach_their_residual(condition, columns, residual):
    matrix, right = matrix_of(condition), RIGHT[:, :columns]
    misfit = matrix @ np.asarray(solve(matrix, right)) - right
    assert (np.linalg.norm(misfit, axis=0) < residual * np.linalg.norm(right, axis=0)).all()


def test_the_gradient_is_that_of_the_solve():
    def loss(shift):
        return solve(matrix_of(100) + shift * np.eye(60), AXES[:, :2] + 0j).real.sum()

    expected = -(np.linalg.matrix_power(matrix_of(100), -2) @ AXES[:, :2]).real.sum()
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(0.0), expected, rtol=1e-9)


def test_blocks_that_do_not_fill_the_matrix_solve_it():
    random = np.random.default_rng(1)
    matrix = random.normal(size=(1201, 1201, 2)) @ [1, 1j] / 100 + np.eye(1201)
    matrix, right = matrix + matrix.T, random.normal(size=(1201, 3)) + 0j
    factors = factorise_symmetric(matrix)
    assert factors.shape == (3, 3, 2, 401, 401)
    np.testing.assert_allclose(matrix @ jax.jit(solve_by_blocks)(factors, right), right, atol=1e-4)


def test_a_singular_block_of_a_regular_matrix_is_solved_all_the_same():
    matrix, right = np.eye(600, dtype=complex)[::-1], np.arange(600.0)[:, None] + 0j
    np.testing.assert_allclose(solve(matrix, right), right[::-1], atol=1e-9)
