"""Infinite arrays through design files and commands."""

import csv
import re

import numpy as np
import pytest

import diffmom as dm
from diffmom._analysis.cell.lines import Line, Sampled, refined
from diffmom._cli.examples import bundled
from diffmom._io.touchstone import load_touchstone
from tests.commands.running import as_complex, diffmom, solved

CELL = """\
frequency = "300 MHz"

[element]
type = "dipole"
length = "0.47 lambda"
radius = "0.0005 lambda"
axis = "x"

[array]
type = "infinite"
spacing = ["0.5 lambda", "0.5 lambda"]
offset = [0, 0, "0.25 lambda"]

[ground]
type = "pec"
"""
GRATING = """\
frequency = "300 MHz"

[element]
type = "plate"
length = "0.25 lambda"
width = "0.125 lambda"

[array]
type = "infinite"
spacing = ["0.5 lambda", "0.125 lambda"]

[excitation]
drive = "plane-wave"
arrival = {theta = [0, 40], phi = [0, 90]}
"""
WIDE = 'array.spacing=["0.5 lambda", "0.6666666666666666 lambda"]'  # a lobe from 30° at φ = 90°


@pytest.fixture
def cell(tmp_path):
    (path := tmp_path / "cell.toml").write_text(CELL, encoding="utf-8")
    return path


def assert_near(found, reference):
    """The references are spectral Galerkin sums, with a delta gap."""
    assert (np.abs(found - np.array(reference)) < 0.08 * (np.abs(reference) + 25)).all(), found


def test_the_scan_impedance_is_at_the_steering_direction(cell, tmp_path):
    beams = "{theta=0}, {theta=30}, {theta=60}, {theta=30, phi=90}, {theta=60, phi=90}"
    result = solved(cell, tmp_path, f"excitation.steer=[{beams}]")
    (at,) = result["results"]
    found = as_complex([beam["active_impedance_ohm"][0] for beam in at["beams"]])
    assert_near(found, [136 - 54j, 104 - 40j, 25 - 30j, 161 - 14j, 192 + 165j])
    assert result["warnings"] == []
    assert all(abs(beam["power"]["imbalance"]) < 1e-3 for beam in at["beams"])

    # Without loss or grating lobes, the realised gain is 4π A cos θ (1 − |Γ|²) / λ².
    scan = at["scan"]
    accepted = 1 - np.array(scan["worst_active_reflection"]) ** 2
    ideal = 10 * np.log10(np.pi * np.cos(np.deg2rad(scan["theta"])) * accepted)
    np.testing.assert_allclose(scan["realized_gain_dbi"], ideal, atol=0.01)
    assert [(p["grating_lobe_from_deg"], p["blind_deg"]) for p in scan["planes"]] == [
        (None, [])
    ] * 2

    with open(tmp_path / "scan.csv", encoding="utf-8") as file:
        rows = {(r["theta_deg"], r["phi_deg"]): r for r in csv.DictReader(file)}
    assert float(rows["60", "90"]["impedance_imag_ohm"]) == pytest.approx(found[-1].imag)
    with np.load(tmp_path / "pattern.npz") as pattern:
        np.testing.assert_allclose(pattern["realized_gain_dbi"][0], scan["realized_gain_dbi"])
    reflection = load_touchstone(tmp_path / "network.s1p").scattering[0, 0, 0]
    assert reflection == pytest.approx((found[0] - 50) / (found[0] + 50), abs=1e-6)


def test_python_gives_what_the_file_does_at_the_array_s_own_scan(cell):
    design = dm.read_design(cell, ["excitation.steer={theta=30, phi=90}", "scan.theta=30"])
    (array,) = design.antenna
    assert array.scan.tolist() == [30, 90]
    ours = dm.analyze(array, 300e6, design.ground, pattern=dm.Pattern(30, 0)).as_dict()
    theirs = design.solve().as_dict()
    for key in "active_impedance_ohm", "scan":
        assert ours["results"][0][key] == theirs["results"][0][key]


def test_grating_lobes_are_marked_and_a_wood_anomaly_warns(cell, tmp_path):
    settings = [WIDE, "scan={theta=[0, 20, 30, 50], phi=90}", "excitation.steer={theta=50, phi=90}"]
    run = diffmom("solve", cell, "-o", tmp_path, "--json", *(f"--set={s}" for s in settings))
    (at,) = run.result["results"]
    assert at["scan"]["planes"][0]["grating_lobe_from_deg"] == pytest.approx(30)
    assert at["scan"]["grating_lobes"][:2] + at["scan"]["grating_lobes"][3:] == [0, 0, 1]
    assert np.isfinite(as_complex(at["scan"]["active_impedance_ohm"])).all()
    (warning,) = run.result["warnings"]
    assert re.search("θ = 30° and φ = 90°, .*Wood anomaly", warning)

    (lobe,) = at["grating_lobes"]
    assert np.sin(np.deg2rad(lobe["theta"])) == pytest.approx(1.5 - np.sin(np.deg2rad(50)))
    ideal = 4 * np.pi / 3 * np.cos(np.deg2rad(50)) * (1 - lobe["power_share"])
    assert at["mainlobe_gain_dbi"] == pytest.approx(10 * np.log10(ideal), abs=0.01)
    assert "there is a grating lobe" in (tmp_path / "report.html").read_text("utf-8")
    assert {"scan.png", "pattern.png", "geometry.png"} <= {p.name for p in tmp_path.rglob("*.png")}


@pytest.mark.parametrize("beam", ["{theta=30, phi=180}", "{theta=-30, phi=0}"])
def test_the_default_scan_passes_through_the_beam(cell, tmp_path, beam):
    (at,) = solved(cell, tmp_path, f"excitation.steer={beam}")["results"]
    assert [plane["phi"] for plane in at["scan"]["planes"]] == [0, 90, 180]


def test_a_band_and_many_planes_are_drawn_as_maps(cell, tmp_path):
    scan = "scan={theta=[0, 25, 60], phi={start=0, stop=300, step=60}}"
    dm.read_design(cell, [WIDE, "frequency=[299e6, 300e6]", scan]).solve().save(tmp_path)
    assert {"scan-map.png", "scan-uv.png", "uv.png"} <= {p.name for p in tmp_path.glob("*.png")}


def test_a_note_says_that_a_deck_s_pattern_cards_are_not_used(tmp_path):
    cards = ["CE", "GW 1 5 -0.2 0 0 0.2 0 0 5e-4", "GE 0", "FR 0 1 0 0 300", "EX 1 1 1 0 30 0 0"]
    (deck := tmp_path / "wire.nec").write_text("\n".join([*cards, "RP 0 3 1 0 0 0 10 0", "EN"]))
    array = "--set=array={type='infinite', spacing=0.5}"
    run = diffmom("solve", deck, "-o", tmp_path, "--no-plots", array)
    assert run.status == 0, run.err
    assert "RP cards are not used" in " ".join((run.out + run.err).split())


def test_the_elements_of_a_cell_are_steered_at_each_frequency(cell, tmp_path):
    """Two dipoles in a cell twice as long are the same array."""
    common = ["frequency=[280e6, 320e6]", "excitation.steer={theta=40, phi=60}", "scan.theta=0"]
    double = ['array.spacing=["0.5 lambda", "1 lambda"]']
    double += ['array.positions=[[0, 0, 0], [0, "0.5 lambda", 0]]']
    one, two = (solved(cell, tmp_path, *common, *more)["results"] for more in ([], double))
    for single, pair in zip(one, two, strict=True):
        expected = as_complex(single["active_impedance_ohm"]).repeat(2)
        np.testing.assert_allclose(as_complex(pair["active_impedance_ohm"]), expected, rtol=3e-3)
        assert pair["mainlobe_gain_dbi"] == pytest.approx(
            single["mainlobe_gain_dbi"] + 3.01, abs=0.01
        )


def test_a_grating_reflects_as_weinstein_found(tmp_path):
    (path := tmp_path / "grating.toml").write_text(GRATING, encoding="utf-8")
    run = diffmom("solve", path, "-o", tmp_path, "--json")
    waves = run.result["results"][0]["waves"]
    across, along = (abs(as_complex(wave["reflection"]["theta"])) for wave in waves[:2])
    assert across == pytest.approx(0.3598, abs=0.01)
    assert along == pytest.approx((1 - 0.3598**2) ** 0.5, abs=0.01)
    for wave in waves:
        assert sum(wave["power_shares"].values()) == pytest.approx(1, abs=1e-3)
    rows = np.genfromtxt(tmp_path / "reflection.csv", delimiter=",", names=True)
    assert rows["reflected_share"][0] == pytest.approx(across**2)


@pytest.mark.slow
def test_the_printed_dipole_s_blindness_is_found_between_coarse_angles(tmp_path):
    design = bundled("configs") / "blind-dipole.toml"
    result = solved(design, tmp_path, "frequency=10e9", "scan.theta=[0, 30, 60]")
    scan = result["results"][0]["scan"]
    e_plane, h_plane = scan["planes"]
    # The bare slab's wave is met at 45.8°; the spectral sum has R = 0 at 45.26°.
    assert e_plane["surface_wave_deg"] == [pytest.approx(45.8, abs=0.1)]
    assert e_plane["blind_deg"] == [pytest.approx(45.26, abs=0.1)]
    assert h_plane["blind_deg"] == []
    assert any("blind at 10 GHz" in note for note in result["notes"])
    expected = [75.5 + 4j, 75.5 + 4j, 75 + 39j, 100 + 14j, 41 + 5j, 246 + 66j]
    assert_near(as_complex(scan["active_impedance_ohm"])[:, 0], expected)


@pytest.mark.slow
def test_converge_follows_the_scan_impedance(cell, tmp_path):
    settings = "converge.refinements=[1, 2]", "scan.theta=0"
    found = solved(cell, tmp_path, *settings, command="converge")["convergence"]
    coarse, fine = (as_complex(x["results"][0]["active_impedance_ohm"]) for x in found["levels"])
    assert found["change"]["active_impedance_ohm"] == pytest.approx(abs(coarse - fine)[0])
    assert found["converged"]


@pytest.mark.slow
def test_sensitivity_gives_the_gradients_by_spacing_and_scan(cell, tmp_path):
    def run(length=0.47, spacing=0.49, theta=40, **options):
        settings = [f"element.length={length}", f"array.spacing=[0.5, {spacing}]", "scan.theta=0"]
        settings += ["element.segments=12", f"excitation.steer={{theta={theta}, phi=30}}"]
        return solved(cell, tmp_path, *settings, **options)

    found = run(command="sensitivity")
    slopes = found["impedance_gradient"]
    for key, value, slope in (
        ("length", 0.47, slopes["dimensions"]["length"][0]),
        ("spacing", 0.49, slopes["spacing_m"][0][1]),
        ("theta", 40, slopes["theta_deg"][0]),
    ):
        ahead, behind = (run(**{key: value * (1 + e)})["results"][0] for e in (1e-3, -1e-3))
        change = np.subtract(*(as_complex(r["active_impedance_ohm"]) for r in (ahead, behind)))
        np.testing.assert_allclose(as_complex(slope), change / (2e-3 * value), rtol=2e-3)
    # The gain of a cell is 4π A cos θ / λ².
    slope = -10 / np.log(10) * np.tan(np.deg2rad(40)) * np.pi / 180
    assert found["gain_gradient"]["theta_deg"] == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize(
    ("command", "setting", "named"),
    [
        ("solve", "array.count=4", "array.count: unknown key"),
        ("solve", "array.spacing=[1, 1, 1]", "array.spacing: give one value, or two"),
        ("solve", 'array.spacing="0.4 lambda"', "overlap"),
        ("solve", "excitation.steer={theta=120}", "excitation.steer: .*-90 to 90"),
        ("solve", "excitation.taper=hann", "excitation.taper: a hann taper"),
        ("solve", "scan.phi=90", "scan.theta: missing"),
        ("solve", "pattern.theta=[0, 100]", "pattern.theta"),
        ("solve", "pattern.mainlobe_halfwidth=10", "mainlobe_halfwidth"),
        ("solve", "near_field.z=1", "near_field"),
        ("solve", "output.patterns=ffe", "output.patterns"),
        ("solve", "receiver.sky_temperature=10", "receiver"),
        ("solve", "solver.method=lattice", "lattice solver"),
        ("solve", "excitation={drive='plane-wave', arrival={theta=90}}", "excitation.arrival"),
        ("solve", "ground={type='real', permittivity=13, conductivity=0.005}", "infinite array"),
        ("sensitivity", "tolerance.phase=5", "tolerance: "),
        ("modes", "solver.refinement=1", "infinite array"),
        ("optimize", "optimize.goal=sidelobe", "sidelobe level is not defined"),
        ("optimize", "optimize.max_pointing_error=1", "pointing error is not defined"),
        ("optimize", "optimize.variables=phase", "varying the weights"),
        ("optimize", "optimize.robust=true", "a robust design"),
        ("optimize", "optimize={variables='spacing', aperture=1}", "aperture"),
    ],
)
def test_what_has_no_meaning_for_a_cell_is_refused_by_name(cell, tmp_path, command, setting, named):
    run = diffmom(command, cell, "-o", tmp_path / "out", "--set", setting)
    assert run.status == 2
    assert re.search(named, " ".join(run.err.split())), run.err


@pytest.mark.parametrize("seed", range(20))
def test_a_resonance_a_tenth_as_wide_as_the_gaps_is_climbed(seed):
    random = np.random.default_rng(seed)
    centre, width = random.uniform(5, 55), random.uniform(0.5, 2)

    def sample(points):
        response = width / (width + 1j * (points[:, 1:2] - centre))
        return Sampled(0.3 * np.cos(points[:, 1:2] / 40) + response, 20 * np.log10(abs(response)))

    start = Line(np.zeros(3), 1, np.arange(0, 61.0, 5), 0.02)
    (line,) = refined([start], sample, lambda levels: levels.min(axis=0) + 1, 0.1)
    assert np.abs(line.places - centre).min() < 0.05 * width
    assert len(line.places) < 60
