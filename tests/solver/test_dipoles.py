"""Dipoles and monopoles against nec2c's values (51 segments a dipole) and conservation laws."""

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import diffmom as dm
from tests.solver.cases import DIPOLE, FREQUENCY, row


@pytest.mark.parametrize(
    ("antenna", "ground", "impedance", "gain_dbi"),
    [
        (DIPOLE, None, 83.3 + 47.5j, 2.18),
        (dm.Monopole(0.5, 1e-3), dm.PerfectGround(), 41.5 + 23.9j, 5.19),
        (
            dm.Array(dm.Dipole(1.0, 1e-3, axis="x"), [[0, 0, 0.5]]),
            dm.PerfectGround(),
            102.7 + 80j,
            7.51,
        ),
    ],
)
def test_impedance_gain_and_power_balance(antenna, ground, impedance, gain_dbi):
    currents = dm.solve(antenna, FREQUENCY, ground).drive()
    power, peak = jax.device_get(currents._survey())
    assert abs(currents.active_impedance()[0] - impedance) < 3
    assert 10 * np.log10(4 * np.pi * peak.intensity / power.input) == pytest.approx(
        gain_dbi, abs=0.1
    )
    assert abs(power.imbalance) < 1e-5


@pytest.mark.parametrize(
    ("spacing", "mutual"),
    [(0.2, 78.1 + 1.2j), (0.5, 42.3 - 37.3j), (1, -18.5 - 31.9j), (2, 7.2 + 19.5j)],
)
def test_mutual_impedance(spacing, mutual):
    solver = dm.Solver(row([1, 0, 0], 2), FREQUENCY, method="dense")
    assert abs(solver(row([spacing, 0, 0], 2), FREQUENCY).impedance()[1, 0] - mutual) < 3


def test_the_nine_point_rule_gives_the_value_of_an_independent_program():
    dipole = DIPOLE.replace(segments=100)
    solver = dm.Solver(dipole, FREQUENCY, quadrature="nine-point")
    assert solver.unknowns == 199
    assert abs(solver(dipole, FREQUENCY).impedance()[0, 0] - (84.07 + 45.59j)) < 0.01


@pytest.mark.slow
def test_the_impedance_settles_under_refinement_and_with_any_count_of_segments():
    def impedance(dipole, **options):
        return complex(dm.solve(dipole, FREQUENCY, **options).impedance()[0, 0])

    coarse, middle, fine = (impedance(DIPOLE, refinement=r) for r in (1, 2, 4))
    assert abs(fine - middle) < abs(middle - coarse) < 1
    # An odd count puts the gap on a diagonal.
    even, odd = (impedance(DIPOLE.replace(segments=count)) for count in (100, 101))
    assert abs(odd - even) < 1


def mixed(turn=None, shift=0.0, order=(0, 1)):
    turn = turn or Rotation.identity()
    positions = np.array([[0, 0, 0], [0.02, 0.3, 0.2], [0.6, 0.1, -0.4]])
    angles = (
        turn * Rotation.from_euler("xyz", [[0, 0, 0], [10, 5, 0], [0, 40, 20]], True)
    ).as_euler("xyz", True)
    positions = turn.apply(positions) + shift
    order = list(order)
    lossy = DIPOLE.replace(conductivity=1e5)
    return [
        dm.Array(
            lossy,
            positions[order],
            rotations=angles[order],
            loads=dm.Load(resistance=5.0, inductance=1e-8),
        ),
        dm.Array(dm.CrossedDipole(0.9, 2e-3), positions[2:], rotations=angles[2:]),
    ]


@pytest.fixture(scope="module")
def solution():
    return dm.solve(mixed(), FREQUENCY)


def test_a_lossy_mixed_array_is_reciprocal_passive_and_balanced(solution):
    scattering = np.asarray(solution.scattering())
    assert abs(scattering - scattering.T).max() < 1e-10
    assert np.linalg.norm(scattering, 2) < 1
    currents = solution.drive([1, 1j, -0.5, 2])
    power = jax.device_get(currents.power())
    assert abs(power.imbalance) < 1e-4
    assert 0.5 < power.efficiency < 0.99
    assert dm.diagnose(solution, currents) == []


def test_results_survive_rigid_motion_and_renumbering(solution):
    moved = mixed(Rotation.from_rotvec([0.3, -1.1, 0.7]), [5e3, -2e3, 40], order=(1, 0))
    order = np.ix_([1, 0, 2, 3], [1, 0, 2, 3])
    found = np.asarray(dm.solve(moved, FREQUENCY).scattering())[order]
    np.testing.assert_allclose(found, solution.scattering(), atol=1e-9)


def test_each_kind_of_drive_obeys_its_port_law(solution):
    weights = np.array([1, 1j, -0.5, 2])
    np.testing.assert_allclose(solution.drive(weights, "current").port_current, weights, atol=1e-12)
    currents = solution.drive(weights, "wave", 75.0)
    reflected = np.asarray(solution.scattering(75.0)) @ weights
    np.testing.assert_allclose(currents.active_reflection(), reflected / weights, atol=1e-12)
    size = abs(reflected / weights)
    np.testing.assert_allclose(currents.vswr(), np.where(size < 1, (1 + size) / (1 - size), np.inf))
    assert currents.available_power() == pytest.approx((abs(weights) ** 2).sum() / 2)


def test_reception_is_reciprocal_to_transmission(solution):
    received = solution.illuminate(70.0, 25.0, "phi", load=50.0)
    radiated = np.asarray(solution.embedded_patterns(70.0, 25.0, "wave"))[1]
    # I = (4π / −jkη) · (r E per volt of a source behind the same load)
    expected = 4 * np.pi / (-1j * np.pi * 376.730313668) * radiated / (2 * np.sqrt(50))
    np.testing.assert_allclose(received.port_current, expected, rtol=1e-8)
    assert abs(received.power().imbalance) < 1e-4


def test_a_parasitic_element_is_a_terminated_port():
    impedance = np.asarray(dm.solve(row([0.4, 0, 0], 2), FREQUENCY).impedance())
    parasite = dm.Array(
        DIPOLE, [[0.4, 0, 0]], loads=dm.Load(resistance=3.0, reactance=-40.0), driven=False
    )
    expected = impedance[0, 0] - impedance[0, 1] ** 2 / (impedance[1, 1] + 3 - 40j)
    assert dm.solve([DIPOLE, parasite], FREQUENCY).impedance()[0, 0] == pytest.approx(expected)


def test_a_wire_close_over_the_ground_is_half_of_a_pair_in_antiphase():
    wire = dm.Dipole(0.7, 1e-3, axis="x")
    over = dm.solve(dm.Array(wire, [[0, 0, 0.006]]), FREQUENCY, dm.PerfectGround()).impedance()
    pair = dm.solve(row([0, 0, 0.012], 2, wire), FREQUENCY).impedance()
    over, pair = np.asarray(over), np.asarray(pair)
    assert over[0, 0] == pytest.approx(pair[0, 0] - pair[0, 1], rel=1e-7)
    # Two open stubs of a two-wire line, which their ends make a little longer.
    stubs = -120 * np.arccosh(0.006 / 1e-3) / np.tan(np.pi * 0.35)
    assert over[0, 0].imag == pytest.approx(stubs, rel=0.1)
