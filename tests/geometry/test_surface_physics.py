"""Surfaces and sheets through the solver, at a wavelength of 1 m."""

import jax
import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

from diffmom import (
    Array,
    Bowtie,
    InputError,
    Monopole,
    PerfectGround,
    Plate,
    Solver,
    Surface,
    solve,
)
from tests.geometry.shapes import grid, icosphere, monopole_on_plate, shuffled, strip, tube

FREQUENCY = 299_792_458.0


def mie_backscatter(ka):
    """σ / πa² of a conducting sphere."""
    n = np.arange(1, 25)
    hankel, slope = (spherical_jn(n, ka, d) - 1j * spherical_yn(n, ka, d) for d in (False, True))
    terms = (-1.0) ** n * (2 * n + 1) / (ka * hankel * (hankel + ka * slope))
    return abs(terms.sum()) ** 2 / ka**2


def backscatter(element, theta=20.0, **options):
    currents = solve(element, FREQUENCY, method="dense", **options).illuminate(theta, 0.0, "theta")
    return float(currents.rcs(theta, 0.0))


def decibels(ratio):
    return 10 * np.log10(ratio)


def test_the_series_gives_the_published_values():
    values = [mie_backscatter(ka) for ka in (0.5, 1, 2, 3, 5)]
    assert values == pytest.approx([0.5296, 3.6376, 1.0081, 0.5208, 1.1688], abs=1e-4)


@pytest.mark.parametrize(
    ("ka", "parts"), [(1, (2, 4)), pytest.param(2.1, (4, 6), marks=pytest.mark.slow)]
)
def test_a_sphere_approaches_the_mie_series_as_the_square_of_the_cell(ka, parts):
    radius = ka / (2 * np.pi)
    errors = []
    for vertices, triangles in map(icosphere, parts):
        rcs = backscatter(Surface(radius * vertices, triangles))
        errors.append(abs(decibels(rcs / (np.pi * radius**2 * mie_backscatter(ka)))))
    assert 1.7 < np.log(errors[0] / errors[1]) / np.log(parts[1] / parts[0]) < 2.5
    assert errors[1] < 0.2 * ka


def monopole(seed=None):
    vertices, triangles = (
        monopole_on_plate() if seed is None else shuffled(monopole_on_plate(), seed)
    )
    # One port at the junction, and one across the strip.
    return Surface(0.5 * vertices, triangles, feeds=[[0, 0, 0], [0, 0, 0.15]])


def test_surfaces_and_sheets_are_reciprocal_passive_and_conserve_power():
    antenna = [
        Array(monopole(), [[0.6, 0, 0]], rotations=[10, 20, 30]),
        Array(Bowtie(0.35, 0.3, conductivity=1e4), [[0, 0, 0.2]]),
        Plate(0.5, 0.5),
    ]
    solution = solve(antenna, FREQUENCY, method="dense")
    scattering = np.asarray(solution.scattering())
    np.testing.assert_allclose(scattering, scattering.T, atol=1e-8)
    assert np.linalg.norm(scattering, 2) < 1
    power = solution.drive(np.eye(3)).power()
    np.testing.assert_allclose(power.radiated + power.dissipated, power.input, rtol=5e-3)
    assert power.dissipated[2] > 0.01 * power.input[2]


def test_numbering_and_winding_change_nothing():
    first, second = (
        solve(monopole(seed), FREQUENCY, method="dense").scattering() for seed in (None, 1)
    )
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_a_feed_on_the_ground_needs_a_ground():
    upright = Surface(
        *grid(np.array([[-0.01], [0.01]]), 0, np.linspace(0, 0.25, 5)), feeds=[[0, 0, 0]]
    )
    with pytest.raises(InputError, match="ground"):
        Solver(upright, FREQUENCY)


@pytest.mark.slow
def test_a_meshed_tube_on_the_ground_is_a_monopole():
    heights = 0.24 * np.append(np.linspace(0, 0.95, 12), [0.985, 1])
    meshed = Surface(*tube(heights, 0.001), feeds=[[0.001, 0, 0]])
    # An octagon has the capacitance of a circle of 0.96 times its radius.
    impedances = [
        complex(solve(element, FREQUENCY, PerfectGround()).impedance()[0, 0])
        for element in (meshed, Monopole(0.24, 0.00096))
    ]
    assert abs(impedances[0] - impedances[1]) < 2


@pytest.mark.slow
def test_a_gap_through_triangles_is_like_one_along_edges():
    impedances = [
        complex(
            solve(Surface(*strip(0.47, 0.004, rows, 2), feeds=[[0, 0, 0]]), FREQUENCY).impedance()[
                0, 0
            ]
        )
        for rows in (30, 31)
    ]
    assert abs(impedances[0] - impedances[1]) < 2


@pytest.mark.slow
def test_default_meshes_are_converged():
    coarse, fine = (solve(Bowtie(0.3, 0.3), FREQUENCY, refinement=r).drive() for r in (1, 1.5))
    assert abs(coarse.active_impedance() - fine.active_impedance())[0] < 1.5
    assert abs(decibels(coarse.gain(0.0, 0.0) / fine.gain(0.0, 0.0))) < 0.02
    coarse, fine = (backscatter(Plate(1, 0.7), refinement=r) for r in (1, 1.5))
    assert abs(decibels(coarse / fine)) < 0.1


@pytest.mark.slow
def test_gradients_of_dimensions_and_vertices_match_finite_differences():
    vertices, triangles = strip(0.2, 0.04, 4, 2)
    printed = Surface(vertices, triangles, feeds=[[-0.1, 0, 0]], height=0.05)
    antenna = [
        printed,
        Array(Bowtie(0.35, 0.3, feed_width=0.02), [[0.4, 0, 0.3]]),
        Array(Plate(0.4, 0.3), [[0.4, 0, 0.15]]),
    ]
    solver = Solver(antenna, FREQUENCY, PerfectGround(), method="dense", refinement=0.5)

    @jax.jit
    @jax.value_and_grad
    def loss(elements, solver):
        parts = [
            elements[0],
            *(a.replace(element=e) for a, e in zip(antenna[1:], elements[1:], strict=True)),
        ]
        scattering = solver(parts, FREQUENCY, PerfectGround()).scattering()
        return scattering.real.sum() + 10 * scattering[0, 1].imag

    leaves, tree = jax.tree.flatten([printed, antenna[1].element, antenna[2].element])
    leaves = [np.asarray(leaf) for leaf in leaves]
    gradients = jax.tree.leaves(loss(tree.unflatten(leaves), solver)[1])
    assert len(gradients) == 7
    for number, gradient in enumerate(gradients):
        step = 1e-6 * np.random.default_rng(0).normal(1, 1, gradient.shape)
        moved = (
            [leaf + sign * step if n == number else leaf for n, leaf in enumerate(leaves)]
            for sign in (1, -1)
        )
        after, before = (
            loss(tree.unflatten([np.asarray(x) for x in each]), solver)[0] for each in moved
        )
        assert np.sum(gradient * step) == pytest.approx(float(after - before) / 2, rel=1e-5)
