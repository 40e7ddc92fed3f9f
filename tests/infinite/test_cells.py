"""Cells in free space and over a perfect ground."""

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._support.constants import ETA_0
from tests.environment.slopes import assert_gradient
from tests.infinite.cases import (
    FREQUENCY,
    PEC,
    PHI,
    RAISED,
    RAISED_OHMS,
    THETA,
    central_impedance,
    misfit,
)

WIDE = RAISED.replace(spacing=0.625)  # a grating lobe begins at sin θ = 0.6


@pytest.fixture(scope="module")
def solver():
    return dm.Solver(RAISED, FREQUENCY, PEC)


@pytest.fixture(scope="module")
def solution(solver):
    return solver(RAISED, FREQUENCY)


def test_scan_impedances_are_those_of_a_spectral_sum(solver, solution):
    found = np.asarray(solution.scan_impedance(THETA, PHI))
    assert misfit(found[:, 0], RAISED_OHMS) < 0.02
    reflection = solution.scan_reflection(THETA, PHI, source_impedance=100.0)
    np.testing.assert_allclose(reflection, (found - 100) / (found + 100))
    steered = solver(RAISED.replace(scan=(60, 90)), FREQUENCY)
    np.testing.assert_allclose(steered.impedance()[0], found[-1])


def test_the_embedded_gain_is_that_of_the_cells_area_less_the_mismatch(solution):
    patterns = np.asarray(solution.embedded_patterns(THETA, PHI, "wave"))[..., 0]
    gain = 4 * np.pi * (abs(patterns) ** 2).sum(axis=1) / ETA_0
    accepted = 1 - abs(np.asarray(solution.scan_reflection(THETA, PHI))[:, 0]) ** 2
    np.testing.assert_allclose(gain, np.pi * np.cos(np.deg2rad(THETA)) * accepted, rtol=1e-6)


def test_the_floquet_modes_carry_the_input_power(solver):
    currents = solver(WIDE, FREQUENCY).scanned(60.0, 0.0).drive()
    modes = jax.device_get(currents.floquet_modes())
    assert modes.orders[modes.propagates].tolist() == [[0, 0], [-1, 0]]
    lobe = np.rad2deg(np.arcsin(1.6 - np.sqrt(0.75)))
    np.testing.assert_allclose(modes.theta[modes.propagates], [60, lobe])
    assert modes.power[modes.propagates].min() > 0.1 * modes.power.sum()
    np.testing.assert_allclose(modes.power.sum(), currents.input_power(), rtol=1e-6)


def test_a_load_receives_what_the_transmitting_cell_would_send(solution):
    """By reciprocity, in the plane in which the dipole has one polarisation."""
    lit = solution.illuminate(60.0, 90.0, "phi", load=50.0)
    mismatch = abs(complex(solution.scan_reflection(THETA, PHI)[-1, 0]))
    assert abs(complex(lit.reflection()[1])) == pytest.approx(mismatch, rel=1e-6)
    received = abs(complex(lit.port_current[0])) ** 2 * 50 / 2
    assert received == pytest.approx((1 - mismatch**2) * 0.25 * 0.5 / (2 * ETA_0), rel=1e-6)
    assert not np.any(lit.transmission())


def test_a_wave_that_misses_the_metal_is_reflected_by_the_ground(solution):
    np.testing.assert_allclose(
        solution.illuminate(40.0, 0.0, "phi").reflection(), [0, -1], atol=1e-2
    )


def test_a_wood_anomaly_gives_a_warning_and_the_limit(solver):
    solution, onset = solver(WIDE, FREQUENCY), np.rad2deg(np.arcsin(0.6))
    with pytest.warns(dm.AccuracyWarning, match="Wood anomaly"):
        currents = solution.scanned(onset, 90.0).drive()
    assert np.isfinite(currents.power()).all()
    theta = np.array([onset, onset - 1e-5, onset + 1e-5, 90, -90])
    found = np.asarray(solution.scan_impedance(theta, np.full(5, 90.0)))[:, 0]
    assert np.isfinite(found).all()
    assert misfit(found[1:3], found[0]) < 0.01


@pytest.mark.slow
def test_the_status_tells_when_the_lattice_is_no_longer_served(solver):
    @jax.jit
    def status(spacing):
        return solver(RAISED.replace(spacing=spacing), FREQUENCY).status

    def raised(*spacing):
        return {name for name, flag in status(np.array(spacing))._asdict().items() if flag}

    assert raised(0.5, 0.5) == raised(0.6, 0.45) == set()
    assert "overlap" in raised(0.46, 0.5)
    assert raised(0.475, 0.5) == {"too_close"}
    assert raised(1.5, 0.5) == raised(0.5, 0.1) == {"reshaped"}
    with pytest.raises(dm.InputError, match="overlap"):
        solver(RAISED.replace(spacing=0.46), FREQUENCY)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.drive().gain(20.0, 0.0), "only in the direction of its scan"),
        (lambda s: s.drive().peak(), "a search of all directions"),
        (lambda s: s.drive().electric_field([0, 0, 1.0]), "near field"),
        (lambda s: s.drive().reflection(), "is for `illuminate`"),
        (lambda s: dm.Receiver(sky_temperature=10.0).noise_temperature(s.drive()), "noise"),
        (lambda s: s.envelope_correlation(), "envelope correlation"),
        (lambda s: s.illuminate(120.0, 0.0), "from above"),
        (lambda s: s.scan_impedance([0, 100], 0), "beyond ±90°"),
        (lambda s: s.scanned([0, 10], 0), "one theta"),
    ],
)
def test_what_a_cell_has_not_is_refused(solution, ask, message):
    with pytest.raises(dm.InputError, match=message):
        ask(solution)


@pytest.mark.slow
def test_a_network_follows_the_scan(solution):
    network = dm.Network([dm.TransmissionLine(("in", 1), 0.25, impedance=80.0)], ["in"])
    bare = np.asarray(solution.scan_impedance(THETA, PHI))
    found = solution.with_network(network).scan_impedance(THETA, PHI)
    np.testing.assert_allclose(found, 80**2 / bare, rtol=1e-8)


@pytest.mark.slow
def test_a_triangular_lattice_is_a_rectangular_one_of_two_elements():
    """Their splits, neighbours and modes all differ. The tilt gives the current a vertical part."""
    tilted = RAISED.replace(rotations=[[0, 30, 20]], spacing=[0.6, 0.45], lattice="triangular")
    both = [[1, 2, 0.25], [1.3, 2.45, 0.25]]
    pair = dm.InfiniteArray(RAISED.element, both, rotations=[[0, 30, 20]] * 2, spacing=[0.6, 0.9])
    one, two = (
        dm.solve(cell, FREQUENCY).scan_impedance(THETA, PHI + 10) for cell in (tilted, pair)
    )
    assert misfit(two, np.asarray(one)) < 1e-4


@pytest.mark.slow
def test_the_middle_of_a_growing_lattice_tends_to_the_cell(solution):
    infinite = np.asarray(solution.scan_impedance(THETA, PHI))[[0, 1, 3], 0]
    small, large = (
        misfit(central_impedance(count, THETA[[0, 1, 3]], PHI[[0, 1, 3]]), infinite)
        for count in (5, 41)
    )
    assert large < min(0.01, small / 5)


@pytest.mark.slow
def test_gradients_in_dimensions_spacing_scan_and_frequency(solver):
    def loss(cell, frequency):
        solution = solver(cell, frequency)
        currents = solution.drive(1.0, "wave")
        gain = currents.realized_gain(*cell.scan)
        return (
            gain + currents.active_reflection()[0].imag + currents.floquet_modes().power[1:].sum()
        )

    assert_gradient(loss, RAISED.replace(spacing=[0.62, 0.55], scan=(50, 10)), FREQUENCY)


@pytest.mark.slow
def test_single_precision():
    theta = np.array([0, 60, np.rad2deg(np.arcsin(0.6)), 85, 90])
    expected = dm.solve(WIDE, FREQUENCY, PEC).scan_impedance(theta, PHI)
    with jax.enable_x64(False):
        found = dm.solve(WIDE, FREQUENCY, PEC, precision="single").scan_impedance(theta, PHI)
    assert found.dtype == np.complex64
    assert misfit(found, np.asarray(expected)) < 0.01
