"""Antennas over real ground, against nec2c's Sommerfeld solution."""

import numpy as np
import pytest

from diffmom import (
    Array,
    Dipole,
    InputError,
    Monopole,
    PerfectGround,
    RealGround,
    Solver,
    Wires,
    solve,
)
from diffmom._io.nec import format_nec
from tests import nec2c
from tests.environment.slopes import assert_gradient

SOIL = RealGround(13, 0.005)
# Sloping, so that its current is both vertical and horizontal.
VEE = Wires([[(-4.4, 0, 0.4), (0, 0, 3), (4.4, 0.5, 0.4)]], 1e-3, feeds=[(0, 1)])


@pytest.mark.parametrize(
    ("length", "height", "ground", "frequency", "impedance", "gain"),
    [  # from nec2c 1.3, with 21 segments
        (10.1, 10, SOIL, 14.1e6, 67.1 - 41.5j, 7.06),
        pytest.param(
            10.6, 0.43, RealGround(10, 0.002), 14e6, 100 + 65.9j, -4.46, marks=pytest.mark.slow
        ),
    ],
)
def test_dipoles_agree_with_nec2c(length, height, ground, frequency, impedance, gain):
    dipole = Array(Dipole(length, 1e-3, axis="x"), [[0, 0, height]])
    currents = solve(dipole, frequency, ground).drive()
    power, peak = currents._survey()
    assert abs(currents.active_impedance()[0] - impedance) < 3
    assert 10 * np.log10(4 * np.pi * peak.intensity / power.input) == pytest.approx(gain, abs=0.1)
    assert abs(power.imbalance) < 1e-3


@pytest.mark.slow
@nec2c.needs_nec2c
def test_a_low_inverted_vee_agrees_with_nec2c_on_any_ground():
    vee = Wires(
        [[(-4.4, 0, 0.4), (-0.2, 0, 3), (0.2, 0, 3), (4.4, 0.5, 0.4)]], 1e-3, feeds=[(0, 1.5)]
    )
    solver = Solver(vee, 14e6, SOIL)
    angles = {"theta": np.arange(0, 81, 20), "phi": np.array([0, 45])}
    for ground in SOIL, RealGround(4, 0.001), RealGround(80, 5):
        (theirs,) = nec2c.run(format_nec(vee, 14e6, voltages=np.ones(1), ground=ground, **angles))
        currents = solver(vee, 14e6, ground).drive()
        gains = 10 * np.log10(currents.gain(theirs.theta, theirs.phi))
        assert nec2c.impedances_agree(currents.active_impedance(), theirs.impedances)
        np.testing.assert_allclose(gains, theirs.gain_dbi, atol=0.3)


@pytest.mark.slow
def test_near_fields_agree_with_nec2c():
    points, theirs = nec2c.near_field(
        "CE\nGW 1 41 -4 0 1 4 0 6 0.001\nGE -1\nGN 2 0 0 0 13 0.005\nEX 0 1 21 0 1 0\n"
        "FR 0 1 0 0 15 0\nNE 0 3 1 2 -6 2 0.5 7 0 3\nEN\n"
    )
    sloper = Wires([[(-4, 0, 1), (4, 0, 6)]], 1e-3, feeds=[(0, 0.5)])
    ours = np.asarray(solve(sloper, 15e6, SOIL).drive().electric_field(points))
    assert len(points) == 6
    assert (np.linalg.norm(ours - theirs, axis=1) < 0.03 * np.linalg.norm(theirs, axis=1)).all()


@pytest.mark.slow
def test_a_ground_of_metal_is_a_perfect_ground():
    # The wire is far lower than its segments are long.
    wire = Wires([[(-5, 0, 0.05), (0, 0, 0.05), (3, 0, 2)]], 1e-3, feeds=[(0, 0.5)])
    perfect, metal = (solve(wire, 14e6, g).drive() for g in (PerfectGround(), RealGround(1, 1e9)))
    np.testing.assert_allclose(metal.active_impedance(), perfect.active_impedance(), rtol=1e-4)
    np.testing.assert_allclose(metal.far_field(50, 20), perfect.far_field(50, 20), rtol=1e-3)


@pytest.mark.slow
def test_the_reduced_solver_agrees_with_the_dense_one():
    array = Array(VEE, [[0, 0, 0], [1, 7, 0.5], [12, 3, 2]])
    dense, reduced = (solve(array, 14e6, SOIL, method=m).scattering() for m in ("dense", "reduced"))
    np.testing.assert_allclose(reduced, dense, atol=1e-4)


@pytest.mark.slow
def test_gradients_reach_the_positions_the_soil_and_the_frequency():
    positions = np.array([[0.3, 0.2, 0.1], [1, 7, 0.5]])
    solver = Solver(Array(VEE, positions), 14e6, SOIL, method="dense")

    def loss(positions, frequency, ground):
        currents = solver(Array(VEE, positions), frequency, ground).drive()
        return currents.active_impedance()[0].real + 10 * currents.gain(60, 20)

    assert_gradient(loss, positions, 14e6, SOIL)


def test_a_wire_that_touches_real_ground_is_refused():
    with pytest.raises(InputError, match="touches the real ground"):
        Solver(Monopole(5, 1e-3), 14e6, SOIL)
