import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffmom as dm
from tests.solver.cases import DIPOLE, FREQUENCY, assert_gradient, row


def measure(solution, weights=1.0, kind="voltage"):
    currents = solution.drive(weights, kind)
    return jnp.log(currents.gain(65.0, 30.0)) + currents.active_impedance()[0].imag / 100


def test_every_leaf_of_a_tilted_loaded_array_over_ground():
    array = dm.Array(
        DIPOLE.replace(conductivity=1e5),
        [[0, 0, 0.7], [0.4, 0.1, 0.8]],
        rotations=[[5, 10, 0], [0, 40, 20]],
        loads=dm.Load(resistance=np.array([5.0, 9.0]), inductance=2e-8, capacitance=4e-11),
    )
    solver = dm.Solver(array, FREQUENCY, dm.PerfectGround(), method="dense")

    def loss(values):
        array, frequency, weights = values
        return measure(solver(array, frequency), weights[0] + 1j * weights[1], "wave")

    assert_gradient(loss, (array, FREQUENCY, np.array([[1, 0.4], [0.2, -0.7]])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "ground", "options"),
    [
        (row([0.7, 0.1, 0], 2, DIPOLE.replace(segments=20)), None, {"quadrature": "nine-point"}),
        (row([0.03, 0.01, 0.1], 2), None, {"method": "dense"}),
        (row([0.03, 0.01, 0.1], 2), None, {"method": "reduced"}),
        (
            row([0.7, 0.1, 0], 2, dm.CrossedDipole(0.9, 1e-3, separation=0.01)),
            None,
            {"method": "reduced"},
        ),
    ],
)
def test_dimensions_positions_and_frequency(array, ground, options):
    solver = dm.Solver(array, FREQUENCY, ground, **options)
    assert_gradient(lambda values: measure(solver(*values)), (array, FREQUENCY))


@pytest.mark.slow
def test_the_length_and_place_of_monopoles():
    array = row([0.7, 0.1, 0], 2, dm.Monopole(0.5, 1e-3))
    solver = dm.Solver(array, FREQUENCY, dm.PerfectGround(), method="reduced")

    def loss(values):
        element, places = values
        return measure(solver(dm.Array(element, jnp.pad(places, ((0, 0), (0, 1)))), FREQUENCY))

    assert_gradient(loss, (array.element, array.positions[:, :2]))


@pytest.mark.parametrize("method", ["reduced", pytest.param("dense", marks=pytest.mark.slow)])
def test_forward_mode_vmap_and_hessian_at_a_symmetric_point_and_a_null(method):
    array = row([1, 0, 0], 2)
    solver = dm.Solver(array, FREQUENCY, method=method, clearance=0.8)

    def loss(spacing):
        moved = array.replace(positions=array.positions * spacing)
        # Along the axis, at broadside in antiphase, and off both: two nulls and a lobe.
        return (
            solver(moved, FREQUENCY)
            .drive([1, -1])
            .gain(np.array([0, 90, 90]), np.array([0, 90, 30]))
            .sum()
        )

    def derivatives(spacing):
        value, forward = jax.jvp(loss, (spacing,), (1.0,))
        return value, forward, jax.grad(loss)(spacing), jax.hessian(loss)(spacing)

    step = 1e-4
    values, forward, reverse, second = jax.jit(jax.vmap(derivatives))(
        1 + step * np.array([-1, 0, 1])
    )
    values, forward, second = jax.device_get((values, forward, second))
    assert forward[1] == pytest.approx((values[2] - values[0]) / (2 * step), rel=1e-5)
    np.testing.assert_allclose(reverse, forward, rtol=1e-10)
    assert second[1] == pytest.approx((forward[2] - forward[0]) / (2 * step), rel=1e-5)
