"""Networks, receivers and measured S in design files, through every command."""

import re
from pathlib import Path

import numpy as np
import pytest
import skrf

import diffmom as dm
from diffmom._io.touchstone import touchstone_files
from tests.circuits.test_receiving import ETA, RECEIVER, ROW, F, noise_covariance, row
from tests.commands.running import as_complex, diffmom, solved

PAIR = """
frequency = [290e6, 300e6, 310e6]
element = {type = "dipole", length = 0.47, radius = 0.002}
array = {type = "linear", count = 2, spacing = 0.3}
"""
DIVIDER = 'network = {file = "divider.s3p", inputs = 1}\n'
AMPLIFIER = "# MHz\n400 0 0 9 0 0 0 0 0\n200 0.4 0.2 30 0.1\n400 0.8 0.2 30 0.14\n"
BAND = np.array([280e6, 320e6])
TABLE = np.random.default_rng(0).normal(0, 0.02, (2, 3, 3, 2)) @ [1, 1j] + 0.6j * np.array(
    [[0, 1, 1j], [1, 0, 0], [1j, 0, 0]]
)


@pytest.fixture
def design(tmp_path):
    text = touchstone_files(BAND, TABLE, "S")["network.s3p"]
    files = {"divider.s3p": text, "cut.s3p": text[:-90], "lna.s2p": AMPLIFIER}
    for name, content in files.items():
        (tmp_path / name).write_text(content)

    def write(more, start=PAIR):
        (tmp_path / "design.toml").write_text(start + more)
        return tmp_path / "design.toml"

    return write


def test_a_file_gives_the_cascade_of_scikit_rf_and_a_deck_of_the_antenna(design, tmp_path):
    bare = dm.read_design(design("")).solve().to_skrf()
    results = solved(design(DIVIDER), tmp_path / "out")["results"]
    divider = skrf.Network(tmp_path / "divider.s3p").interpolate(bare.frequency)
    expected = skrf.network.connect(divider, 1, bare, 0, num=2).s
    found = [as_complex(each["scattering_matrix"]) for each in results]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    at, deck = results[0], (tmp_path / "out/model.nec").read_text()
    assert at["efficiency"] == pytest.approx(10 ** (-at["network"]["loss_db"] / 10), rel=1e-3)
    assert at["network"]["loss_db"] > 1 and abs(at["power"]["imbalance"]) < 1e-3
    sources = [line.split()[5:7] for line in deck.splitlines() if line.startswith("EX")][:2]
    np.testing.assert_allclose(np.array(sources, float), at["network"]["antenna_voltage_v"], 1e-5)


def test_the_receiving_figures_are_reported_and_a_measurement_is_laid_over(design, tmp_path):
    receiver = 'receiver = {file = "lna.s2p", sky_temperature = "20 K", ground_temperature = 250}'
    result = dm.read_design(design(receiver)).solve()
    at, network = result.as_dict()["results"][1], result.to_skrf()
    solution = dm.solve(dm.read_design(design("")).antenna, 300e6)
    optimum = 0.2 * np.exp(1j * np.pi / 6)
    own = RECEIVER.replace(optimum_impedance=50 * (1 + optimum) / (1 - optimum))
    beam = solution.drive()
    assert at["noise_temperature_k"] == pytest.approx(float(own.noise_temperature(beam)))
    expected = dm.decibels(own.g_over_t(beam, *at["mainlobe"].values()))
    assert at["g_over_t_db"] == pytest.approx(float(expected))
    assert at["total_active_reflection"] == pytest.approx(float(beam.total_active_reflection()))
    np.testing.assert_allclose(at["envelope_correlation"], solution.envelope_correlation(), 1e-8)

    measured = network.s[1:] + [[[0, 0], [0.01, 0]], [[0, 0], [0, 0.03j]]]
    text = touchstone_files(network.f[1:], measured, "S")["network.s2p"]
    (tmp_path / "vna.s2p").write_text(text)
    found = dm.read_design(design('output.compare = "vna.s2p"')).solve()
    comparison = found.as_dict()["comparison"]
    assert comparison == result.compare(tmp_path / "vna.s2p")
    assert (comparison["entry"], comparison["frequency_hz"]) == ([2, 2], 310e6)
    assert comparison["greatest_difference"] == pytest.approx(0.03)
    curves = [line.get_ydata() for line in found.plot_scattering().lines]
    np.testing.assert_allclose(curves[3], 20 * np.log10(np.abs(measured[:, 1, 1])))
    assert "covers 2 of the 3 frequencies" in repr(found)


def test_inputs_are_steered_from_amid_the_ports_that_they_feed(design):
    halves = _part('type = "line", nodes = [["a", 1], ["a", 2]], length = 0.25')
    halves += 'network.inputs = ["a"]\nnetwork.copies = 2\n'
    steer = "excitation.steer = {theta = 90, phi = 70}"
    weights = dm.read_design(design(halves + steer), ["array.count=4"])._file.problems[0].drive
    expected = dm.steering(np.array([[-0.3, 0, 0], [0.3, 0, 0]]), 300e6, 90, 70)
    np.testing.assert_allclose(weights.weights[:, 0], expected)


def _part(keys):
    return f"network.parts = [{{{keys}}}]\n"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (DIVIDER.replace("divider", "cut"), "cut.s3p: line"),
        (DIVIDER.replace("divider", "absent"), "absent.s3p: there is no such file"),
        (DIVIDER.replace("= 1", "= 2"), "divider.s3p: beside its 2 inputs it has 1 port"),
        (DIVIDER.replace("= 1", "= 3"), "it has 3 ports, so 3 of them cannot be inputs"),
        (DIVIDER.replace(", inputs = 1", ""), "network.inputs: give the number"),
        ('network = {file = "lna.s2p", inputs = 1, copies = 2}', "290 MHz is outside"),
        (DIVIDER + "receiver.sky_temperature = 3", "divider.s3p: it is not reciprocal"),
        (DIVIDER + "optimize.variables = 'network'", "no value to vary"),
        (
            _part('type = "line", nodes = [1], length = 1'),
            "parts[0]: TransmissionLine: give 2 nodes",
        ),
        (_part('type = "stub", nodes = [2], length = 1, vary = ["lenght"]'), 'mean "length"'),
        ('output.compare = "divider.s3p"', "it has 3 ports, but the design has 2"),
        ('output.compare = "lna.s2p"', "290 MHz is outside"),
        ('receiver = {file = "divider.s3p", sky_temperature = 3}', "no noise data"),
        ('receiver.sky_temperature = 3\nexcitation.drive = "plane-wave"', "not of a plane wave"),
        ("optimize.variables = 'network'", "needs a [network]"),
    ],
)
def test_faults_exit_2_and_are_named(design, tmp_path, more, cause):
    run = diffmom("optimize", design(more), "-o", tmp_path / "out")
    assert run.status == 2 and cause in " ".join(run.err.split())


@pytest.mark.slow
def test_the_weights_for_greatest_g_over_t_are_those_of_the_closed_form():
    """They are the currents R⁻¹ e*, and G/T is the matched filter's signal-to-noise ratio."""
    signal = np.asarray(row().embedded_patterns(90.0, 30.0, "current"))[0]
    best = np.linalg.solve(noise_covariance(row(), 20, 250), signal).conj()
    result = dm.optimize(
        ROW,
        F,
        variables=dm.Weights(),
        goals=dm.GOverT(),
        excitation=dm.Excitation(steer=(90, 30), drive="wave"),
        receiver=RECEIVER,
    )
    expected = dm.decibels(4 * np.pi / ETA * (best @ signal).real)
    assert result.goals["g-over-t"] == pytest.approx(expected, abs=1e-3)
    assert result.as_dict()["results"][0]["g_over_t_db"] == pytest.approx(expected, abs=1e-3)
    currents = np.asarray(row().drive(result.weights, "wave").port_current)
    np.testing.assert_allclose(currents / currents[0], best / best[0], atol=1e-5)


@pytest.mark.slow
def test_a_match_and_a_length_are_tuned_together_and_written_back(design, tmp_path):
    start = """
    frequency = 300e6
    variables = {coil = "60 nH"}
    element = {type = "dipole", length = 0.35, radius = 0.002}
    network.inputs = ["a"]
    network.parts = [
        {type = "lumped", nodes = ["a", 1], inductance = "coil", resistance = 2},
        {type = "lumped", nodes = ["a"], capacitance = "5 pF"},
    ]
    tolerance = {network = 0.01, draws = 16}
    [optimize]
    variables = ["dimensions", "network"]
    bounds = {coil = ["20 nH", "200 nH"], length = [0.3, 0.4]}
    goal = "realized-gain"
    starts = 2
    """
    found = solved(design("", start), tmp_path / "out", command="optimize", optimised=True)
    (at,), saved = found["results"], tmp_path / "out/optimized.toml"
    changes = {each["name"]: each["final"] for each in found["optimization"]["changes"]}
    assert set(changes) == {"coil", "length", "network.parts[1].capacitance"}
    # The longest dipole loses least in the coil, and is then matched.
    assert changes["length"] == pytest.approx(0.4, abs=1e-3) and at["active_vswr"][0] < 1.05
    study = solved(saved, tmp_path / "again", command="sensitivity")
    np.testing.assert_allclose(
        study["results"][0]["active_impedance_ohm"], at["active_impedance_ohm"], atol=1e-6
    )
    # A shunt capacitance adds jωC to the admittance.
    slope = as_complex(study["impedance_gradient"]["network"]["parts[1].capacitance"])[0]
    impedance = as_complex(at["active_impedance_ohm"])[0]
    assert slope == pytest.approx(-2j * np.pi * 300e6 * impedance**2, rel=1e-6)
    assert study["sensitivity"]["gain_dbi"]["deviation"] > 0


@pytest.mark.slow
def test_the_bundled_pair_is_decoupled():
    design = dm.read_design(Path(__file__).parents[2] / "configs" / "decoupled-pair.toml")
    result = design.optimize()
    assert result.met and result.goals["match"] < 1.3
    # On a mesh that the search has not seen, through scikit-rf.
    for frequency in design.frequencies[[0, -1]]:
        antenna = dm.solve(design.antenna, frequency, refinement=1.5).scattering()
        both = [
            skrf.Network(f=[frequency], f_unit="Hz", s=np.asarray(s)[None])
            for s in (result.network.scattering(frequency), antenna)
        ]
        assert skrf.network.connect(both[0], 2, both[1], 0, num=2).s_db[0, 1, 0] < -20


def test_a_value_on_its_bound_names_the_key_that_widens_it(tmp_path):
    (path := tmp_path / "coil.toml").write_text(
        'frequency = "300 MHz"\nelement = {type = "dipole", length = 0.4, radius = 0.002}\n'
        '[network]\ninputs = ["in"]\n[[network.parts]]\ntype = "lumped"\nnodes = ["in", 1]\n'
        'inductance = "2 nH"\nbounds = {inductance = ["1 nH", "5 nH"]}\n'
    )
    result = dm.read_design(path).optimize()
    assert any("a wider range in a part's bounds" in note for note in result.as_dict()["notes"])
    (change,) = result.as_dict()["optimization"]["changes"]
    assert change["unit"] == "H" and change["final"] == pytest.approx(5e-9, rel=1e-2)
    assert re.search(r"inductance \(nH\)\W+2\W+(5|4.9)", str(result))


def test_a_variable_keeps_the_unit_that_it_is_written_in(tmp_path):
    (path := tmp_path / "coil.toml").write_text(
        'frequency = "300 MHz"\nelement = {type = "dipole", length = 0.4, radius = 0.002}\n'
        'variables = {Coil = "0.03 uH"}\n[network]\ninputs = ["in"]\n[[network.parts]]\n'
        'type = "lumped"\nnodes = ["in", 1]\ninductance = "coil"\n'
    )
    result = dm.read_design(path, "optimize.starts=1").optimize()
    assert re.search(r"coil \(nH\)\W+30\W+37\.", str(result))


@pytest.mark.slow
def test_the_table_of_gradients_names_each_unit(tmp_path):
    (path := tmp_path / "match.toml").write_text(
        'frequency = "300 MHz"\nelement = {type = "dipole", length = 0.4, radius = 0.002}\n'
        'network.parts = [{type = "lumped", nodes = [1], capacitance = "2 pF"}]\n'
    )
    result = dm.read_design(path).sensitivity()
    (table,) = (each for each in result._findings.tables if each.title.startswith("Steepest"))
    rows = {name: rest for name, *rest in table.rows}
    assert rows["length"][0] == rows["radius"][0] == "m"
    # A shunt capacitance adds jωC to the admittance.
    impedance = as_complex(result.as_dict()["results"][0]["active_impedance_ohm"])[0]
    per, *_, slope = rows["parts[0].capacitance"]
    assert per == "pF"
    assert float(slope) == pytest.approx(2 * np.pi * 300e6 * 1e-12 * abs(impedance) ** 2, rel=5e-3)
