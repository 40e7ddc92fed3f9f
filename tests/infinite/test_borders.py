"""Current that crosses the border of its cell."""

import numpy as np
import pytest

import diffmom as dm
from tests.environment.slopes import assert_gradient
from tests.infinite.cases import (
    FREQUENCY,
    GRATING,
    PEC,
    PHI,
    SQUARE,
    THETA,
    WEINSTEIN,
    grating_reflections,
    misfit,
)


@pytest.fixture(scope="module")
def grating():
    return dm.Solver(GRATING, [0.2 * FREQUENCY, 0.8 * FREQUENCY])


@pytest.mark.parametrize(("ratio", "across"), WEINSTEIN.items())
def test_a_grating_of_strips_reflects_as_weinstein_found(grating, ratio, across):
    expected = across, np.sqrt(1 - across**2)
    np.testing.assert_allclose(grating_reflections(grating, ratio), expected, atol=0.01)


def test_a_grating_conserves_power_among_its_orders(grating):
    lit = grating(GRATING, 0.8 * FREQUENCY).illuminate(50.0, 70.0, "phi")
    assert np.count_nonzero(np.asarray(lit.floquet_modes().power) > 1e-6) == 4
    assert abs(float(lit.power().imbalance)) < 1e-8


def test_metal_that_was_joined_must_stay_so(grating):
    with pytest.raises(dm.InputError, match="no longer meets"):
        grating(GRATING.replace(spacing=1.05), 0.5 * FREQUENCY)


@pytest.mark.slow
def test_a_whole_sheet_is_a_mirror():
    sheet = dm.InfiniteArray(
        dm.Polygon(0.3 * SQUARE), [[0.7, 0.2, 0.1]], spacing=[0.3, 0.3], lattice="triangular"
    )
    field = np.array([0.6, 0.8j])
    lit = dm.solve(sheet, FREQUENCY).illuminate(60.0, 25.0, tuple(field))
    np.testing.assert_allclose(lit.reflection(), -field * np.exp(0.2j * np.pi), atol=3e-3)
    np.testing.assert_allclose(lit.transmission(), 0, atol=3e-3)


@pytest.mark.slow
def test_a_fine_mesh_of_wires_is_an_inductance():
    """X = η (d/λ) ln(d/2πa), after Macfarlane. Three wires' ends meet at each corner."""
    corner = dm.Wires([[[0.1, 0, 0], [0, 0, 0], [0, 0.1, 0]]], 5e-4)
    lit = dm.solve(dm.InfiniteArray(corner, spacing=0.1), FREQUENCY).illuminate(0.0, 30.0)
    reactance = 0.1 * np.log(0.1 / (2 * np.pi * 5e-4))
    np.testing.assert_allclose(lit.reflection(), [-1 / (1 + 2j * reactance), 0], atol=0.01)


@pytest.mark.slow
def test_connected_dipoles_do_not_depend_on_where_their_cell_is_cut():
    strip = dm.Dipole(0.4, 2e-3, axis="x", segments=16)
    one = dm.InfiniteArray(strip, [[0, 0, 0.2]], spacing=0.4)
    two = one.replace(positions=[[0, 0, 0.2], [0, 0.4, 0.2]], spacing=[0.4, 0.8])
    x = np.repeat(np.linspace(-0.1, 0.3, 17), 2)
    mesh = dm.Solver(strip, FREQUENCY).meshes(strip)[0]
    vertices = np.c_[x, np.asarray(mesh.vertices)[:, 1:]]
    shifted = two.replace(element=dm.Surface(vertices, mesh.triangles, feeds=[[0, 0, 0]]))
    first, second = (dm.solve(c, FREQUENCY, PEC).scan_impedance(THETA, PHI) for c in (one, shifted))
    assert misfit(second, np.asarray(first)) < 1e-3


@pytest.mark.slow
def test_gradients_of_a_joined_cell():
    def cell(length, radius, across):
        strip = dm.Dipole(length, radius, axis="x", segments=6)
        return dm.InfiniteArray(strip, spacing=[length, across])

    solver = dm.Solver(cell(0.4, 5e-3, 0.3), FREQUENCY)

    def loss(sizes, theta):
        return abs(solver(cell(*sizes), FREQUENCY).scan_reflection(theta, 20.0, 1.0, 200.0)[0])

    assert_gradient(loss, np.array([0.4, 5e-3, 0.3]), 35.0)
