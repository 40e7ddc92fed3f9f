"""Characteristic modes of a matrix: closed forms, completeness and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffmom as dm
from tests.geometry.shapes import strip
from tests.solver.cases import assert_gradient

UNIT = 299_792_458 / (2 * np.pi)  # k is 1 rad/m
SIZE = 12


def staged(antenna, frequency, **options):
    mesh = dm.build_mesh(antenna, frequency)
    basis = dm.build_basis(mesh, frequency, **options)
    return np.asarray(dm.impedance_matrix(mesh, basis, frequency)), basis


def with_modes(values, seed=0, error=0.0):
    """A matrix with these finite λ, whose other currents take no power but for an `error` of R."""
    random = np.random.default_rng(seed)
    fields = np.linalg.qr(random.normal(size=(SIZE, SIZE)))[0] * random.uniform(1, 3, SIZE)
    rest = 1j * random.uniform(1, 50, SIZE - len(values)) * random.choice([-1, 1])
    noise = error * random.normal(size=(SIZE, SIZE))
    return fields * np.append(1 + 1j * np.array(values), rest) @ fields.T + noise + noise.T


# Among them are exact resonances, repeated values, and the shifts that the method tries.
VALUES = st.lists(
    st.sampled_from([0, 0.23, -0.41, 1e-9, 1, -1, 3, -40, 2e3]), min_size=1, max_size=9
)


@given(VALUES, st.integers(0, 99), st.sampled_from([0, 1e-11]))
def test_all_the_modes_are_found_and_rebuild_any_current(values, seed, error):
    matrix = with_modes(values, seed, error)
    modes, excitation = dm.characteristic_modes(matrix), np.cos(np.arange(SIZE))
    found, currents = np.asarray(modes.values), np.asarray(modes.currents)
    finite = abs(found) < 1e9  # an error of R that happens to be positive is a power like any other
    np.testing.assert_allclose(np.sort(found[finite]), np.sort(values), rtol=1e-6, atol=1e-9)
    assert (abs(found[1:]) >= abs(found[:-1])).all()
    powers = currents[:, finite].T @ matrix.real @ currents[:, finite] / 2
    np.testing.assert_allclose(powers, np.eye(len(values)), atol=1e-6)
    rebuilt = currents @ np.asarray(modes.weights(excitation))
    np.testing.assert_allclose(rebuilt, np.linalg.solve(matrix, excitation), atol=1e-7)
    assert float(modes.shares(excitation).sum()) == pytest.approx(1, abs=1e-4)


@given(VALUES, st.integers(0, 99))
def test_single_precision_finds_no_false_mode(values, seed):
    with jax.enable_x64(False):
        matrix = with_modes(values, seed, 1e-6).astype(np.complex64)
        found = np.asarray(dm.characteristic_modes(matrix).values)
    wanted = [each for each in values if abs(each) < 100]
    np.testing.assert_allclose(np.sort(found[abs(found) < 100]), np.sort(wanted), 1e-3, 1e-4)
    np.testing.assert_allclose(found[np.isfinite(found) & (abs(found) >= 100)], 2e3, rtol=0.01)


def test_derivatives_beside_degenerate_and_unresolved_modes():
    matrix, excitation = with_modes([0, 2, 2, 2, -3]), np.cos(np.arange(SIZE))

    def changed(steps):
        """R keeps its rank, and the triple splits."""
        turn = jnp.eye(SIZE) + steps[0] * np.sin(np.arange(SIZE**2) ** 2.0).reshape(SIZE, SIZE)
        reactance = steps[1] * np.outer(excitation, excitation)
        return dm.characteristic_modes(
            turn @ matrix @ turn.T + 1j * reactance + steps[2] * matrix.real, 7
        )

    @jax.jit
    def figures(steps):
        modes, distinct = changed(steps), np.array([0, 4])
        each = modes.values, modes.angles, modes.shares(excitation), modes.currents[3]
        return jnp.concatenate([*(part[distinct] for part in each), modes.values[1:4].sum()[None]])

    def differences(function):
        return np.stack([(function(h) - function(-h)) / 2e-6 for h in 1e-6 * np.eye(3)], axis=-1)

    slopes = jax.jit(jax.jacrev(figures))
    np.testing.assert_allclose(slopes(np.zeros(3)), differences(figures), rtol=1e-6, atol=1e-7)
    curvatures = jax.jit(jax.jacfwd(slopes))(np.zeros(3))
    assert np.isfinite(curvatures).all()
    np.testing.assert_allclose(curvatures[:8], differences(slopes)[:8], rtol=1e-5, atol=1e-5)


def test_bad_input():
    matrix = with_modes([1])
    for given_, message in [
        ((matrix.real,), "square, complex"),
        ((matrix[1:],), "square, complex"),
        ((matrix, 0), "count"),
        ((matrix, 2.5), "count"),
        ((matrix, SIZE + 1), "count"),
        ((np.triu(matrix),), "not symmetric"),
        ((matrix * np.nan,), "finite"),
    ]:
        with pytest.raises(dm.InputError, match=message):
            dm.characteristic_modes(*given_)
    with pytest.raises(dm.InputError, match="excitation of shape"):
        dm.characteristic_modes(matrix).weights(np.ones(1))


def test_modes_rebuild_a_dipole_s_admittance_and_none_is_false():
    dipole, frequency = dm.Dipole(1.0, 1e-3), 150e6
    matrix, basis = staged(dipole, frequency)
    modes, feed = dm.characteristic_modes(matrix), np.asarray(basis.ports)[:, 0]
    terms = feed @ np.asarray(modes.currents) * np.asarray(modes.weights(feed))
    admittance = complex(dm.solve(dipole, frequency).admittance()[0, 0])
    assert terms.sum() == pytest.approx(admittance, rel=1e-8)
    assert terms[:3].sum().real == pytest.approx(admittance.real, rel=1e-6)
    # A mode that came from an error of R would not radiate the watt that it takes.
    cosines, weights = np.polynomial.legendre.leggauss(12)
    theta, phi = np.meshgrid(np.rad2deg(np.arccos(cosines)), np.arange(0.0, 360, 45))
    mesh = dm.build_mesh(dipole, frequency)
    for current in np.asarray(modes.currents).T[:7]:
        field = np.asarray(dm.far_field(mesh, basis, current, frequency, theta, phi))
        power = (abs(field) ** 2).sum(axis=(0, 2)) @ weights * (np.pi / 4) / (2 * 376.730)
        assert power == pytest.approx(1, rel=0.01)


@pytest.mark.slow
def test_gradients_of_a_square_plate_whose_first_modes_are_degenerate():
    plate = dm.Surface(*strip(1.0, 1.0))
    basis = staged(plate, 2 * UNIT)[1]

    def figure(values):
        stretched = plate.replace(vertices=plate.vertices * (1 + (values[0] - 1) * np.eye(3)[0]))
        mesh = dm.build_mesh(stretched, 2 * UNIT, like=plate)
        modes = dm.characteristic_modes(dm.impedance_matrix(mesh, basis, values[1]), 4)
        field = dm.far_field(mesh, basis, modes.currents[:, 2], values[1], 70.0, 20.0)
        return modes.values[:3].sum() + modes.significance[2] + abs(field[1]) ** 2

    first, second, loop, _ = np.asarray(
        dm.characteristic_modes(staged(plate, 2 * UNIT)[0], 4).values
    )
    assert first == pytest.approx(second, rel=1e-9) and first < 0 < loop
    assert_gradient(figure, (1.0, 2 * UNIT))


@pytest.mark.slow
def test_a_small_disc_has_the_values_of_its_polarisabilities():
    """Electric 16a³/3 and magnetic −8a³/3, with λ = −6π / (k³ α)."""
    values = np.asarray(dm.characteristic_modes(staged(dm.Disc(0.1), UNIT)[0], 3).values)
    np.testing.assert_allclose(values * 0.05**3, np.pi * np.array([-9 / 8, -9 / 8, 9 / 4]), 0.03)


@pytest.mark.slow
def test_a_plate_in_both_precisions():
    plate = dm.Plate(4 / 5**0.5, 2 / 5**0.5)
    double = np.asarray(dm.characteristic_modes(staged(plate, UNIT)[0], 6).values)
    with jax.enable_x64(False):
        matrix = staged(plate, UNIT, precision="single")[0]
        np.testing.assert_allclose(dm.characteristic_modes(matrix, 6).values, double, rtol=1e-3)
    np.testing.assert_allclose(double[:2], [-3.07, -15.25], rtol=0.03)


def test_it_lowers_for_gpu_and_tpu_without_doubles():
    def figure(matrix):
        modes = dm.characteristic_modes(matrix, 3)
        return modes.values[0] + modes.shares(jnp.ones(SIZE))[1]

    with jax.enable_x64(False):
        export = jax.export.export(jax.jit(jax.grad(figure)), platforms=["cuda", "tpu"])
        text = export(with_modes([1, 2]).astype(np.complex64)).mlir_module()
    assert "f64" not in text and "callback" not in text
