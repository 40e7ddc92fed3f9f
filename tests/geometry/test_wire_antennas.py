"""Wire antennas against nec2c, on decks written by hand, and their gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffmom as dm
from tests import nec2c

FREQUENCY = 149.896229e6
LENGTHS, STATIONS = [1.0, 0.95, 0.9, 0.88], [-0.4, 0, 0.3, 0.75]
TOP, TIP = [0, 0, 0.3], [0.25, 0, 0.3]

# The element, its ground, and the same antenna as NEC cards.
CASES = {
    "yagi": (
        dm.Yagi(LENGTHS, np.diff(STATIONS), 3e-3, conductivity=3.5e7),
        None,
        "".join(
            f"GW {tag} 31 {x} 0 {-size / 2} {x} 0 {size / 2} 0.003\n"
            for tag, (x, size) in enumerate(zip(STATIONS, LENGTHS, strict=True), start=1)
        )
        + "GE 0\nLD 5 0 0 0 3.5e7\nEX 0 2 16 0 1",
    ),
    "loop": (
        dm.Loop(2.1, 1e-3, axis="y"),
        None,
        f"GA 1 72 {2.1 / 2 / np.pi} -2.5 357.5 0.001\nGE 0\nEX 0 1 1 0 1",
    ),
    "quad": (
        dm.Loop(2.16, 1e-3, sides=4),
        None,
        "GW 1 15 0.27 -0.27 0 0.27 0.27 0 0.001\nGR 1 4\nGE 0\nEX 0 1 8 0 1",
    ),
    "folded dipole": (
        dm.FoldedDipole(0.92, 0.03, 1e-3),
        None,
        "GW 1 31 -.015 0 -.46 -.015 0 .46 .001\nGW 2 1 -.015 0 .46 .015 0 .46 .001\n"
        "GM 2 1 0 180 0\nGE 0\nEX 0 1 16 0 1",
    ),
    "vee fed at its bend": (
        dm.Wires([[[-0.4, 0, -0.3], [0, 0, 0], [0.4, 0, -0.3]]], 1e-3, feeds=[(0, 1)]),
        None,
        "GW 1 21 0 0 0 .4 0 -.3 .001\nGR 1 2\nGE 0\nEX 0 1 1 0 .5\nEX 0 2 1 0 -.5",
    ),
    "loaded tee on the ground": (
        dm.Wires(
            [[[0, 0, 0], TOP], [[-0.25, 0, 0.3], TIP]],
            5e-4,
            feeds=[(0, 0)],
            loads={(0, 0.5): dm.Load(resistance=10.0, capacitance=10e-12)},
        ),
        dm.PerfectGround(),
        "GW 1 15 0 0 0 0 0 .3 .0005\nGW 2 26 -.25 0 .3 .25 0 .3 .0005\nGE 1\nGN 1\n"
        "LD 0 1 8 8 10 0 10e-12\nEX 0 1 1 0 1",
    ),
}
QUICK = ("yagi", "loop", "folded dipole", "loaded tee on the ground")


def cases(quick, names=CASES):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


@jax.jit
def figures(solver, element):
    currents = solver(element, FREQUENCY).drive()
    gain = currents.gain(np.array([90.0, 60.0]), np.array([0.0, 90.0]))
    return currents.active_impedance()[0], gain, currents.power().imbalance


@pytest.mark.parametrize("name", cases(QUICK))
def test_agrees_with_nec2c_and_balances_power(name):
    element, ground, cards = CASES[name]
    (theirs,) = nec2c.run(
        f"CE\n{cards}\nFR 0 1 0 0 {FREQUENCY / 1e6}\nRP 0 2 2 1000 90 0 -30 90\nEN\n"
    )
    impedance, gain, imbalance = figures(dm.Solver(element, FREQUENCY, ground), element)
    assert nec2c.impedances_agree(impedance, theirs.impedances.sum())
    expected = 10 ** (theirs.gain_dbi[[0, 3]] / 10)
    np.testing.assert_allclose(gain, expected, atol=0.03 * expected.max())
    assert abs(imbalance) < 0.005


@pytest.mark.parametrize("name", cases(QUICK[-1:], QUICK))
def test_gradients_match_finite_differences(name):
    element, ground, _ = CASES[name]
    solver = dm.Solver(element, FREQUENCY, ground)
    leaves, structure = jax.tree.flatten(element)

    def loss(logs):
        scaled = [leaf * jnp.exp(log) for leaf, log in zip(leaves, logs, strict=True)]
        impedance = solver(structure.unflatten(scaled), FREQUENCY).drive().active_impedance()[0]
        return impedance.real + 0.3 * impedance.imag

    both = jax.jit(jax.value_and_grad(loss))
    zeros = [np.zeros(np.shape(leaf)) for leaf in leaves]
    gradient, random = both(zeros)[1], np.random.default_rng(0)
    for index, zero in enumerate(zeros):
        step = 1e-5 * random.uniform(0.5, 1, zero.shape)
        up, down = (both([*zeros[:index], s, *zeros[index + 1 :]])[0] for s in (step, -step))
        np.testing.assert_allclose(np.sum(gradient[index] * step), (up - down) / 2, 1e-5, 1e-11)


@pytest.mark.slow
def test_a_small_loop_has_its_closed_form_impedance():
    size, wire = 0.004, 1e-5
    impedance = complex(dm.solve(dm.Loop(2 * np.pi * size, wire), FREQUENCY).impedance()[0, 0])
    electrical = np.pi * size  # ka
    assert impedance.real == pytest.approx(376.73 * np.pi / 6 * electrical**4, rel=0.01)
    assert impedance.imag == pytest.approx(
        376.73 * electrical * (np.log(8 * size / wire) - 2), rel=0.01
    )


@pytest.mark.slow
def test_the_default_mesh_is_converged():
    element = CASES["yagi"][0]
    default, fine = (
        dm.solve(element, FREQUENCY, refinement=level).impedance()[0, 0] for level in (1, 3)
    )
    assert abs(default - fine) < 1
