"""Written decks read back, and nec2c finds in them what is found here."""

import numpy as np
import pytest

import diffmom as dm
from diffmom._environment.real_ground import RealGround
from diffmom._environment.substrate import Substrate
from diffmom._io.nec import parse_nec
from tests import nec2c
from tests.io.decks import deck, wiring
from tests.io.test_nec_solves import CASES, END, PAIR

FREQUENCY = 150e6
DIPOLE = dm.Dipole(0.96, 1e-3, conductivity=1e6)
VEE = dm.Wires(
    [[[-0.4, 0, -0.3], [0, 0, 0], [0.4, 0, -0.3]]],
    1e-3,
    feeds=[(0, 1)],
    loads={(0, 1): dm.Load(resistance=20.0)},
)
DESIGNS = {
    "turned, loaded and parasitic": (
        [
            dm.Array(
                DIPOLE,
                [[0, 0, 1], [0.9, 0, 1.2]],
                rotations=[[0, 30, 0], [80, 0, 40]],
                loads=dm.Load(resistance=[5.0, 30.0], inductance=2e-8, reactance=-10.0),
            ),
            dm.Array(
                DIPOLE,
                [[0, 0.5, 1]],
                loads=dm.Load(resistance=300.0, reactance=-80.0, parallel=True),
                driven=False,
            ),
            dm.Array(dm.Monopole(0.48, 1e-3), [[-1, 0, 0]]),
        ],
        dm.PerfectGround(),
        [1, 0.5j, -1 + 1j],
    ),
    "crossed dipoles": (
        dm.Array(dm.CrossedDipole(0.96, 1e-3, separation=0.02), [[0, 0, 0], [1.2, 0.3, 0]]),
        None,
        [1, 1j, 0.5, -1j],
    ),
    "wire antennas": (
        [
            dm.Yagi([1.0, 0.95, 0.9], [0.4, 0.3], 3e-3),
            dm.Array(dm.Loop(2.1, 1e-3), [[0, 2, 0]]),
            dm.Array(dm.FoldedDipole(0.92, 0.03, 1e-3), [[0, -2, 0]]),
        ],
        None,
        [1, 2j, -3],
    ),
    "over real ground": (
        dm.Array(dm.Dipole(0.96, 1e-3, axis="x"), [[0, 0, 0.4]]),
        RealGround(13.0, 0.005),
        [1],
    ),
    "decks as elements": (
        dm.Array(
            parse_nec(deck("GW 1 21 0 0 -.48 0 0 .48 .001\nGM 1 1 0 0 0 .4", "EX 0 1 11 0 1",
                           control="TL 1 11 2 11 -300 0")).element,
            [[0, 0, 0], [0, 1.1, 0]],
            rotations=[0, 20, 0],
        ),
        None,
        [1, 1j],
    ),
}  # fmt: skip


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow if i else ()) for i, n in enumerate(DESIGNS)]
)
def test_nec2c_agrees_with_the_written_deck(name):
    antenna, ground, voltages = DESIGNS[name]
    angles = {"theta": [20, 50, 80], "phi": np.arange(0, 360, 45)}
    (theirs,) = nec2c.run(
        dm.format_nec(antenna, FREQUENCY, voltages=voltages, ground=ground, **angles)
    )
    currents = dm.solve(antenna, FREQUENCY, ground).drive(np.array(voltages))
    assert nec2c.impedances_agree(currents.active_impedance(), theirs.impedances)
    expected = np.stack([theirs.e_theta, theirs.e_phi], axis=1)
    field = currents.far_field(theirs.theta, theirs.phi)
    np.testing.assert_allclose(field, expected, atol=0.05 * np.abs(expected).max())


@pytest.mark.parametrize("name", [name for name in CASES if len(CASES[name]) == 1])
def test_a_deck_written_again_is_the_same_to_nec2c(name):
    text = f"CE\n{PAIR}\n{CASES[name][0]}\n{END}"
    (run,) = parse_nec(text).runs
    written = dm.format_nec(run.element, run.frequencies, voltages=run.sources, theta=90, phi=0)
    assert written.count("\nGW") == 2 and "EK" not in written
    np.testing.assert_allclose(
        nec2c.run(written)[0].impedances, nec2c.run(text)[0].impedances, rtol=1e-4
    )


def test_each_frequency_has_its_voltages_and_a_closed_port_stays_closed():
    pair = dm.Array(DIPOLE, [[0, 0, 0], [1, 0, 0]])
    voltages = np.array([[1, 0], [2j, -1]])
    text = dm.format_nec(pair, [140e6, 160e6], voltages=voltages, theta=90, phi=0)
    results, read = nec2c.run(text), parse_nec(text)
    assert [result.frequency for result in results] == [140e6, 160e6]
    np.testing.assert_allclose([result.voltages for result in results], voltages, atol=1e-12)
    np.testing.assert_allclose([run.sources for run in read.runs], voltages, atol=1e-12)
    assert not read.warnings and read.runs[0].element is read.runs[1].element


def test_a_port_at_a_bend_shares_its_voltage_and_its_load():
    text = dm.format_nec(VEE, FREQUENCY, voltages=2.0)
    assert list(parse_nec(text).runs[0].sources) == [1, 1]
    assert list(wiring(text).loads[0][1].resistance) == [10, 10]


def test_comments_cannot_become_cards_and_lines_fit_nec2c():
    far = dm.Array(DIPOLE, [[-1234.56789012345e-7] * 3], rotations=[-17, 23, 31])
    text = dm.format_nec(far, FREQUENCY, comment="Größe\nGW 9 9 0 0 0 1 1 1 1\rEN " + "x" * 300)
    assert text.isascii() and max(map(len, text.split("\n"))) <= 132
    assert text.count("\nGW") == dm.format_nec(far, FREQUENCY).count("\nGW")


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("only wires", {"antenna": dm.Plate(1.0, 1.0)}),
        ("only wires", {"ground": Substrate(2.2, 1e-3)}),
        ("give 1 voltages", {"voltages": [1, 2]}),
        ("frequency must be greater", {"frequency": -1.0}),
    ],
)
def test_refusals(message, arguments):
    with pytest.raises(dm.InputError, match=message):
        dm.format_nec(**{"antenna": DIPOLE, "frequency": FREQUENCY, **arguments})
