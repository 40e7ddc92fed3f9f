"""Pixels as an element, and Q from stored energy."""

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import diffmom as dm
from diffmom._geometry.pixels import picture
from diffmom._support.constants import SPEED_OF_LIGHT

BENT = dm.Pixels(0.06, 0.03, (6, 3), feeds=[[0, -0.01, 0]], metal="##...# #....# ######", cells=1)


def impedance_of(antenna, frequency):
    return complex(dm.Solver(antenna, frequency)(antenna, frequency).impedance()[0, 0])


def test_a_row_of_pixels_is_a_strip_dipole():
    """nec2c gives 83.3 + j47.5 Ω for 1 m by 1 mm of radius, which is a strip 4 mm wide."""
    strip = dm.Pixels(1.0, 0.004, (50, 1), feeds=[[0, 0, 0]], cells=3)
    assert abs(impedance_of(strip, SPEED_OF_LIGHT / 2) - (83.3 + 47.5j)) < 6


def test_a_density_of_zero_is_empty_space_and_one_is_metal():
    grey = BENT.replace(metal="###### ##..## ######", density=BENT.metal * 1.0)
    assert impedance_of(grey, 2e9) == pytest.approx(impedance_of(BENT, 2e9), rel=0.02)


def test_the_q_of_a_small_loop_is_its_reactance_over_its_resistance():
    radius, wire, wavenumber = 0.1, 1e-3, 0.3
    loop = dm.Loop(2 * np.pi * radius, wire)
    frequency = wavenumber * SPEED_OF_LIGHT / (2 * np.pi)
    expected = 6 * (np.log(8 * radius / wire) - 2) / (np.pi * (wavenumber * radius) ** 3)
    found = dm.q_factor(dm.Solver(loop, frequency), loop, frequency)
    assert float(found) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("frequency", [0.6e9, 1.3e9])
def test_q_is_that_of_the_impedance(frequency):
    """Yaghjian and Best's ω |Z′| / 2R, with the coil or capacitor that tunes the antenna."""
    solver = dm.Solver(BENT, [0.5e9, 1.4e9])
    low, own, high = (
        complex(solver(BENT, frequency * f).impedance()[0, 0]) for f in (0.999, 1, 1.001)
    )
    expected = abs((high - low) / 0.002 + 1j * abs(own.imag)) / (2 * own.real)
    assert float(dm.q_factor(solver, BENT, frequency)) == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_the_gradient_of_q():
    random = np.random.default_rng(0)
    grey = BENT.replace(density=random.uniform(0.5, 0.9, BENT.count))
    solver, direction = dm.Solver(grey, 1e9), random.normal(size=BENT.count)

    @jax.jit
    @jax.value_and_grad
    def q(step):
        moved = grey.replace(density=grey.density + step * direction, width=0.03 + step / 100)
        return dm.q_factor(solver, moved, 1e9)

    assert float(q(0.0)[1]) == pytest.approx(float(q(1e-5)[0] - q(-1e-5)[0]) / 2e-5, rel=1e-5)


@given(st.integers(0, 2**32 - 1))
def test_outlines_and_pictures_give_the_metal_back(seed):
    metal = np.random.default_rng(seed).random((7, 5)) < 0.6
    metal[0, 0] = True
    element = dm.Pixels(0.07, 0.1, (7, 5), metal=picture(metal))
    np.testing.assert_array_equal(element.metal, metal)
    x, y = np.meshgrid(np.arange(-3, 4) * 0.01, np.arange(-2, 3) * 0.02, indexing="ij")
    depth = sum(shapely.contains_xy(shapely.Polygon(ring), x, y) for ring in element._outlines())
    np.testing.assert_array_equal(depth % 2, metal)


def test_a_contact_at_a_corner_draws_a_warning():
    element = BENT.replace(metal=".#.... #..... ######")
    with pytest.warns(dm.AccuracyWarning, match=r"by their corners alone at \[-0.02, 0.005"):
        dm.Solver(element, 1e9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": (6, 0)}, "count is two whole numbers"),
        ({"count": (600, 300)}, "beyond the limit"),
        ({"feeds": [[0.005, -0.01, 0]]}, "on no side between two pixels"),
        ({"feeds": [[0, 0.01, 0]]}, "needs metal"),
        ({"feeds": [[0, -0.01, 0], [0, -0.011, 0]]}, "same gap"),
        ({"feeds": [0, -0.01, 0]}, "list of points"),
        ({"metal": "###### ######"}, "3 rows of 6 characters"),
        ({"metal": "...... ...... ......"}, "is empty"),
        ({"density": np.full((6, 3), 1.5)}, "from 0 to 1"),
    ],
)
def test_bad_pixels_are_refused(changes, message):
    with pytest.raises(dm.InputError, match=message):
        BENT.replace(**changes)
