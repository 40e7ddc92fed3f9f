"""Correlation and noise, against S matrices, thermodynamics and the receiving problem itself."""

import functools

import jax
import numpy as np
import pytest
import skrf

import diffmom as dm

F = 299_792_458.0
ETA = 376.730313667
ROW = dm.Array(dm.Dipole(0.47, 0.001), [[0, 0, 0], [0.22, 0, 0.1], [0.5, 0.1, 0]])
AMPLIFIER = {"min_noise_figure_db": 0.6, "optimum_impedance": 60 + 15j, "noise_resistance": 6.0}
RECEIVER = dm.Receiver(sky_temperature=20, ground_temperature=250, **AMPLIFIER)


@functools.cache
def row():
    return dm.solve(ROW, F, method="dense")


def noise_covariance(solution, sky, ground):
    """Of the open-circuit voltages, over 4 k B: the amplifiers' sources, and a fine grid's sum."""
    impedance = np.asarray(solution.impedance())
    cosines, widths = np.polynomial.legendre.leggauss(24)
    outside = 0
    for side, temperature in (1, sky), (-1, ground):
        theta = np.rad2deg(np.arccos(side * (cosines + 1) / 2))
        fields = solution.embedded_patterns(theta[:, None], np.arange(0, 360, 10.0), "current")
        overlaps = np.einsum("t,tpci,tpcj->ij", widths * np.pi / 36, fields, np.conj(fields))
        outside = outside + temperature * overlaps / ETA
    # Hillbrand and Russer's chain correlation matrix of the series voltage and the shunt current.
    least, rn, optimum = 10**0.06 - 1, 6.0, 1 / (60 + 15j)
    cross = least / 2 - rn * np.conj(optimum)
    chain = np.array([[rn, cross], [np.conj(cross), rn * abs(optimum) ** 2]])
    mix = np.hstack([np.eye(len(impedance)), impedance])
    return outside + 290 * mix @ np.kron(chain, np.eye(len(impedance))) @ mix.conj().T


@pytest.mark.parametrize("source", [50, 30 - 20j])
def test_correlation_from_fields_equals_that_from_s_without_loss(source):
    scattering = np.asarray(row().scattering(source))
    radiated = np.eye(3) - scattering.conj().T @ scattering
    expected = np.abs(radiated) ** 2 / np.outer(*[radiated.diagonal().real] * 2)
    np.testing.assert_allclose(row().envelope_correlation(source), expected, atol=1e-7)
    assert expected[0, 1] > 0.01


def test_total_active_reflection_is_that_of_s():
    weights = np.array([1, -0.5j, 0.3])
    expected = np.linalg.norm(row().scattering() @ weights) / np.linalg.norm(weights)
    found = row().drive(weights, "wave").total_active_reflection()
    assert float(found) == pytest.approx(expected, rel=1e-9)


def test_in_thermal_equilibrium_every_beam_has_the_one_temperature():
    lossy = row().with_network(dm.Network([dm.Lumped(1, resistance=200)], copies=3))
    receiver = dm.Receiver(sky_temperature=77, physical_temperature=77)
    beams = lossy.drive(np.array([[1, 1], [1, -1j], [1, 0]]))
    np.testing.assert_allclose(receiver.noise_temperature(beams), 77, rtol=1e-9)


def test_one_port_has_the_noise_figure_that_scikit_rf_gives():
    solution = dm.solve(dm.Dipole(0.5, 0.001), F)
    amplifier = skrf.Network(f=[F, 2 * F], f_unit="Hz", s=[[[0, 0], [9, 0]]] * 2)
    amplifier.set_noise_a(amplifier.frequency, 0.6, (10 + 15j) / (110 + 15j), 6.0)
    figure = amplifier.nf(complex(solution.impedance()[0, 0]))[0]
    found = RECEIVER.noise_temperature(solution.drive())
    assert float(found) == pytest.approx(135 + 290 * (figure - 1), rel=1e-4)


def test_a_beam_has_the_noise_of_the_covariance_matrix():
    currents = np.array([1, -0.7 + 0.2j, 0.4j])
    noise = currents @ noise_covariance(row(), 20, 250) @ currents.conj()
    accepted = currents.conj() @ np.real(row().impedance()) @ currents
    found = RECEIVER.noise_temperature(row().drive(currents, "current"))
    assert float(found) == pytest.approx(float((noise / accepted).real), rel=1e-4)


@pytest.mark.slow
def test_gradients_match_finite_differences():
    solver = dm.Solver(ROW, F, method="dense")

    @jax.jit
    def figures(shift):
        solution = solver(ROW.replace(positions=ROW.positions * (1 + shift)), F)
        beam = solution.drive(np.array([1, 1j, 0.5]), "wave")
        return (
            RECEIVER.g_over_t(beam, 90, 0) * 100
            + beam.total_active_reflection()
            + solution.envelope_correlation()[0, 1]
        )

    difference = (figures(1e-5) - figures(-1e-5)) / 2e-5
    assert float(jax.grad(figures)(0.0)) == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sky_temperature": -1}, "must not be negative"),
        ({"sky_temperature": [1, 2]}, "one for each of `frequencies`"),
        ({"sky_temperature": 3, "min_noise_figure_db": 1}, "noise_resistance is at least 3.24"),
        ({"sky_temperature": [1, 2], "frequencies": [1e9, 2e9]}, "outside its frequencies"),
    ],
)
def test_faults_are_named(keys, cause):
    with pytest.raises(dm.InputError, match=cause):
        dm.Receiver(**keys).noise_temperature(row().drive())
