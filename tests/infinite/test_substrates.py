"""Printed dipoles and probe-fed patches."""

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._fields import periodic_medium
from tests.environment.slopes import assert_gradient
from tests.infinite.cases import (
    FREQUENCY,
    PHI,
    PRINTED,
    PRINTED_OHMS,
    SLAB,
    THETA,
    misfit,
    printed_by_spectral_sum,
)

BOARD = dm.Substrate(2.2, 0.0126, loss_tangent=0.02)
PATCHES = dm.InfiniteArray(dm.Patch(0.32, 0.384, feed=[-0.056, 0], probe_width=0.008), spacing=0.5)


@pytest.fixture(scope="module")
def printed():
    return dm.solve(PRINTED, FREQUENCY, SLAB)


def e_plane(solution, theta):
    rows = np.reshape(theta, (-1, 5))  # of one shape, so that one program serves
    return np.ravel([solution.scan_impedance(row, np.zeros(5)) for row in rows])


def test_scan_impedances_are_those_of_a_spectral_sum(printed):
    assert misfit(printed.scan_impedance(THETA, PHI)[:, 0], PRINTED_OHMS) < 0.04


def test_blindness_is_where_a_spectral_sum_has_it(printed):
    """The strips load the surface wave, so the null lies 0.6° before that of the bare slab."""
    theta = np.linspace(45, 46, 25)
    found, expected = e_plane(printed, theta), np.array(list(map(printed_by_spectral_sum, theta)))
    assert abs(theta[found.real.argmin()] - theta[expected.real.argmin()]) < 0.05
    assert found.real.min() < 0.5
    (matched,) = dm.blind_angles(PRINTED, FREQUENCY, 0.0, SLAB)
    assert abs((found - 50) / (found + 50))[theta < matched].min() > 0.99


def test_results_are_finite_and_smooth_where_a_modes_term_is_infinite(printed):
    """On the surface wave's pole, and where a mode grazes the inside of the slab."""
    (pole,) = dm.blind_angles(PRINTED, FREQUENCY, 0.0, SLAB)
    for theta in pole, np.rad2deg(np.arcsin(2 - np.sqrt(SLAB.permittivity))):
        found = e_plane(printed, theta + np.array([0, -1e-9, 1e-6, -1e-4, 1e-4]))
        assert misfit(found, found[-2:].mean()) < 1e-3


@pytest.mark.slow
def test_single_precision(printed):
    (pole,) = dm.blind_angles(PRINTED, FREQUENCY, 0.0, SLAB)
    theta = np.array([0, np.rad2deg(np.arcsin(2 - np.sqrt(SLAB.permittivity))), pole, 60, 85])
    expected = e_plane(printed, theta)
    with jax.enable_x64(False):
        found = e_plane(dm.solve(PRINTED, FREQUENCY, SLAB, precision="single"), theta)
    assert misfit(found, expected) < 0.02


@pytest.mark.slow
def test_patches_conserve_power_and_do_not_depend_on_the_split(monkeypatch):
    lossless = dm.solve(PATCHES.replace(scan=(50, 20)), FREQUENCY, BOARD.replace(loss_tangent=0.0))
    for currents in lossless.drive(), lossless.illuminate(50.0, 20.0, (1.0, 1j)):
        assert abs(float(currents.power().imbalance)) < 1e-6
    monkeypatch.setattr(periodic_medium, "_REACH", 0.55)
    other = dm.solve(PATCHES.replace(scan=(50, 20)), FREQUENCY, BOARD.replace(loss_tangent=0.0))
    assert misfit(other.impedance(), np.asarray(lossless.impedance())) < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the mesh of Patch is coarse")
def test_the_mean_matrix_over_all_phases_is_a_lone_patchs():
    """That one comes from Sommerfeld's integrals. The mean leaves only cells 24 steps apart."""
    cell = dm.solve(PATCHES.replace(spacing=0.72), FREQUENCY, BOARD, refinement=0.5)
    sines = (np.arange(24) - 11.5) / (24 * 0.72)
    half = (sines[:, None] + 1j * sines[12:]).ravel()  # the opposite scan has the transpose
    angles = np.rad2deg([np.arcsin(abs(half)), np.angle(half)]).T
    mean = sum(np.asarray(cell.scanned(*each)._system.matrix) for each in angles) / len(half)
    found = cell.replace(_system=cell._system.with_matrix((mean + mean.T) / 2)).impedance()
    lone = dm.solve(PATCHES.element, FREQUENCY, BOARD, refinement=0.5).impedance()
    assert misfit(found, np.asarray(lone)) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the mesh of Patch is coarse")
def test_gradients_of_patches_on_a_substrate():
    cell = PATCHES.replace(spacing=[0.5, 0.55], scan=(35, 20))
    solver = dm.Solver(cell, FREQUENCY, BOARD, refinement=0.5)

    def loss(size, spacing, scan, frequency, material):
        patch, board = (
            cell.element.replace(length=0.32 * size),
            jax.tree.map(lambda x: x * material, BOARD),
        )
        moved = cell.replace(element=patch, spacing=cell.spacing * spacing, scan=cell.scan * scan)
        return abs(solver(moved, frequency, board).scattering()[0, 0])

    assert_gradient(loss, 1.0, 1.0, 1.0, FREQUENCY, 1.0, tolerance=1e-4)
