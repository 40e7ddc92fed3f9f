"""Polygons, discs, boxes and helices against closed forms, nec2c and openEMS; their gradients."""

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._geometry.element import Resolution
from tests import nec2c

SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
GROUND = dm.PerfectGround()
PIFA = dm.PIFA(0.022, 0.014, feed=(-0.007, -0.002), short_width=0.006, height=0.006)
HELIX = dm.Helix(0.32, 0.22, 5.0, 0.002, feed_height=0.04)
HELIX_CARDS = (
    "GH 1 180 .22 1.1 .16 .16 .16 .16 .002\nGM 0 0 0 0 0 0 0 .04\n"
    "GW 2 1 .16 0 0 .16 0 .04 .002\nGE 1\nGN 1\nEX 0 2 1 0 1\n"
)
SMALL_HELIX = dm.Helix(0.04, 0.03, 1.3, 3e-4, feed_height=0.005)
slow = pytest.mark.slow


@jax.jit
def impedance(solver, element, frequency):
    return solver(element, frequency).impedance()[0, 0]


def resonance(element, near, ground, span=0.01):
    """The frequency of greatest resistance, and that resistance: 1 / R is a parabola round it."""
    offsets = span * np.array([-1, 0, 1])
    solver = dm.Solver(element, near * (1 + offsets), ground)
    values = [1 / float(impedance(solver, element, f).real) for f in near * (1 + offsets)]
    parabola = np.polyfit(offsets, values, 2)
    top = -parabola[1] / parabola[0] / 2
    return near * (1 + top), 1 / np.polyval(parabola, top)


def assert_gradient(loss, element):
    """Along one random direction for each leaf."""
    leaves, structure = jax.tree.flatten(element)
    both = jax.jit(jax.value_and_grad(lambda leaves: loss(structure.unflatten(leaves))))
    leaves = [np.asarray(leaf) for leaf in leaves]
    gradient, random = both(leaves)[1], np.random.default_rng(0)
    for n, leaf in enumerate(leaves):
        step = 1e-5 * np.abs(leaf).max() * random.uniform(0.3, 1, leaf.shape)
        up, down = (
            both([*leaves[:n], np.asarray(leaf + s), *leaves[n + 1 :]])[0] for s in (step, -step)
        )
        np.testing.assert_allclose(np.sum(gradient[n] * step), (up - down) / 2, rtol=1e-5)


def left_over_right(field):
    """|E_L / E_R| along +z, from (Eθ, Eφ) at φ = 0, which are (Ex, Ey)."""
    x, y = np.ravel(field)
    return abs((x - 1j * y) / (x + 1j * y))


@pytest.mark.parametrize(
    ("element", "ground", "frequency", "resistance"),
    [
        (PIFA, GROUND, 2.2170e9, 230.5),  # experiments/fdtd.py pifa, with 0.2 mm
        pytest.param(
            dm.Polygon(SQUARE * [0.04, 0.048], probes=[-0.007, 0]),
            dm.Substrate(2.2, 1.575e-3),
            2.405e9,
            59,
            marks=slow,
        ),
    ],
)
def test_resonances_agree_with_openems(element, ground, frequency, resistance):
    found = resonance(element, frequency, ground)
    assert found[0] == pytest.approx(frequency, rel=0.015)
    assert found[1] == pytest.approx(resistance, rel=0.15)


@slow
def test_a_polygon_strip_is_the_dipole_of_nec2c():
    strip = dm.Polygon(SQUARE * [0.004, 1], feeds=[0, 0])
    assert abs(complex(dm.solve(strip, 149.896e6).impedance()[0, 0]) - (83.3 + 47.5j)) < 3


@slow
@pytest.mark.parametrize(
    ("element", "polarisability"),
    # A disc of radius a has 16a³/3; a cube has 3.6443 V electric, and −1.638 V magnetic.
    [(dm.Disc(1.0), 2 / 3), (dm.Box(1.0, 1.0, 1.0), 3.6443 + 1.638)],
)
def test_small_bodies_scatter_as_their_polarisabilities_say(element, polarisability):
    wavenumber = 0.1
    currents = dm.solve(element, wavenumber * 299_792_458 / 2 / np.pi).illuminate(0.0, 0.0)
    expected = wavenumber**4 * polarisability**2 / (4 * np.pi)
    assert float(np.squeeze(currents.rcs(0.0, 0.0))) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("handedness", ["right", pytest.param("left", marks=slow)])
def test_the_helix_agrees_with_nec2c(handedness):
    (theirs,) = nec2c.run(f"CE\n{HELIX_CARDS}FR 0 1 0 0 300\nRP 0 3 1 1000 0 0 15 0\nEN\n")
    currents = dm.solve(HELIX.replace(handedness=handedness), 300e6, GROUND).drive()
    assert nec2c.impedances_agree(currents.active_impedance(), theirs.impedances)
    gain = 10 * np.log10(currents.gain(theirs.theta, 0.0))
    np.testing.assert_allclose(gain, theirs.gain_dbi, atol=0.3)
    cross = left_over_right(currents.far_field(0.0, 0.0)) ** (1 if handedness == "right" else -1)
    assert cross == pytest.approx(left_over_right([theirs.e_theta[0], theirs.e_phi[0]]), abs=0.02)
    assert cross < 0.2


@slow
@pytest.mark.parametrize(
    ("patch", "weights"),
    [
        (dm.CornerCutPatch(0.058, 0.058, 0.012, feed=(-0.014, 0), height=0.005), [1]),
        (dm.DualFedPatch(0.056, 0.056, feed=(-0.014, -0.014), height=0.005), [1, -1j]),
    ],
)
def test_patches_are_right_handed(patch, weights):
    currents = dm.solve(patch, 2.31e9, GROUND).drive(np.array(weights))
    assert left_over_right(currents.far_field(0.0, 0.0)) < 0.3
    assert abs(currents.power().imbalance) < 0.005


EVERYTHING = dm.Polygon(
    [[-0.02, -0.011], [0.021, -0.012], [0.02, 0.013], [-0.019, 0.01]],
    holes=[[[-0.01, -0.004], [0.01, -0.005], [0.002, 0.005]]],
    feeds=[0.001, -0.008],
    probes=[0.015, 0.002],
    shorts=[[-0.016, -0.004], [-0.015, 0.005]],
    height=0.005,
)


@pytest.mark.parametrize("element", [EVERYTHING, pytest.param(SMALL_HELIX, marks=slow)])
def test_gradients_match_finite_differences(element):
    solver = dm.Solver(element, 2.4e9, GROUND, refinement=0.5)

    def loss(element):
        total = solver(element, 2.4e9).impedance().sum()
        return total.real + 0.3 * total.imag

    assert_gradient(loss, element)


@pytest.mark.parametrize(
    "element",
    [
        PIFA,
        dm.CornerCutPatch(0.05, 0.051, 0.01, feed=(0.01, 0.001), height=0.005),
        dm.DualFedPatch(0.05, 0.051, feed=(0.01, 0.012), height=0.005),
        dm.Disc(0.06, inner_diameter=0.01, probes=[0.02, 0.001], height=0.005),
        dm.Box(0.04, 0.03, 0.02, open_face="top"),
    ],
)
def test_so_do_those_of_the_other_meshes(element):
    division = element.divide(Resolution(0.125))
    weights = np.random.default_rng(0).normal(size=element.mesh(division).vertices.shape)
    assert_gradient(lambda element: (weights * element.mesh(division).vertices).sum(), element)
