"""The public plots show the numbers that they are given."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import diffmom as dm

THETA = np.linspace(0, 180, 37)


@pytest.fixture(scope="module")
def solution():
    return dm.solve(dm.Dipole(1.0, 1e-3), 145e6)


def test_a_dipoles_cut_is_that_of_the_textbooks(solution):
    axes = dm.plot_pattern(solution.drive(np.ones(1)), THETA[::-1], 0)
    assert axes.figure is pyplot.gcf()
    pyplot.close()
    theta, gain = axes.lines[0].get_xydata()[3:-3].T
    field = np.cos(np.pi / 2 * np.cos(np.deg2rad(theta))) / np.sin(np.deg2rad(theta))
    np.testing.assert_allclose(gain, dm.decibels(1.64 * field**2), atol=0.1)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("θ (°)", "Gain (dBi)")
    assert axes.get_legend() is None


def test_each_excitation_has_a_curve(solution):
    axes = dm.plot_pattern(solution.drive(np.ones((1, 2))), THETA, 0, Figure().subplots())
    assert [line.get_label() for line in axes.lines] == ["excitation 1", "excitation 2"]


def test_two_ranges_are_a_grid(solution):
    currents, axes = solution.drive(np.ones(1)), Figure().subplots()
    dm.plot_pattern(currents, THETA[:19, None], np.arange(0, 360, 30), axes)
    assert axes.collections[0].get_clim()[1] == pytest.approx(2.15, abs=0.05)


@pytest.mark.parametrize("angles", [(90, 0), ([], THETA), np.meshgrid(THETA, THETA)])
def test_angles_that_are_no_range_are_refused(solution, angles):
    with pytest.raises(dm.InputError, match="give a range"):
        dm.plot_pattern(solution.drive(np.ones(1)), *angles)


def test_scattering_is_a_sweep_or_a_map():
    matrix = np.array([[0.1, 0.01], [1, 0.1]])
    axes = dm.plot_scattering([1e9, 2e9], [matrix, matrix], Figure().subplots())
    shown = {line.get_label(): line.get_ydata()[0] for line in axes.lines}
    assert shown == pytest.approx({"S11": -20, "S21": 0, "S12": -40, "S22": -20})
    (image,) = dm.plot_scattering(1e9, matrix, Figure().subplots()).images
    np.testing.assert_allclose(image.get_array(), [[-20, -40], [0, -20]])
    with pytest.raises(dm.InputError, match="for each frequency"):
        dm.plot_scattering([1e9, 2e9], matrix)


def test_geometry_shows_every_feed_even_where_elements_overlap():
    array = dm.Array(dm.Monopole(0.5, 1e-3), [[0, 0, 0], [0, 0, 0], [1, 0, 0]])
    axes = dm.plot_geometry(array, 150e6, dm.PerfectGround(), Figure().subplots())
    (feeds,) = (line for line in axes.lines if line.get_label() == "feed")
    assert len(np.unique(feeds.get_xydata(), axis=0)) == 2
    yagi = dm.Yagi([1, 0.94, 0.88], [0.4, 0.3], 3e-3, axis="y")
    axes = dm.plot_geometry(yagi, 150e6, ax=Figure().subplots())
    np.testing.assert_allclose(axes.dataLim.extents, [-0.4, -0.5, 0.3, 0.5], atol=1e-9)


@pytest.mark.parametrize("ports", [1, 2, 5])
def test_sweeps_on_the_same_axes_differ_in_colour(ports):
    axes = Figure().subplots()
    for level in 0.1, 0.2:
        dm.plot_scattering([1e9, 2e9], np.full((2, ports, ports), level), axes)
    assert len({line.get_color() for line in axes.lines}) == len(axes.lines)
