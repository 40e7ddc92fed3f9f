"""`diffmom modes` and `analyze_modes`, against closed forms and the driven solve."""

import csv
from functools import partial

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import spherical_jn, spherical_yn

import diffmom as dm
from diffmom._analysis.tracking import ModeSet, resonances, track
from tests.commands.running import as_complex, diffmom, solved
from tests.design.designs import ARRAY, DIPOLE
from tests.geometry.shapes import icosphere

UNIT = 299_792_458 / (2 * np.pi)  # k is 1 rad/m
WIRES = """\
GW 1 11 0 0 {low} 0 0 {high} 0.001
GW 2 11 0.4 0 {low} 0.4 0 {high} 0.001
GE 0
{cards}
FR 0 1 0 0 150
XQ
"""
FEED = "EX 0 1 6 0 1 0"


def deck(folder, *cards, low=0.2, high=1.15):
    (path := folder / "deck.nec").write_text(
        WIRES.format(low=low, high=high, cards="\n".join(cards))
    )
    return path


def riccati(function, n, x):
    return x * function(n, x), function(n, x) + x * function(n, x, derivative=True)


def of_a_sphere(n, x):
    """TE and TM."""
    return -np.divide(riccati(spherical_yn, n, x), riccati(spherical_jn, n, x))


def invented(frequency):
    """Modes that cross, resonate at 1.5 and 2.25, and pass through infinity at 2.6."""
    values = np.array([frequency**2 - 2.25, 4 * (2.25 - frequency), 3 / (frequency - 2.6)])
    order = np.argsort(abs(values))
    currents = np.sqrt(2) * np.eye(3)[:, order] * np.sign(np.sin(40 * frequency))
    return ModeSet(values[order], currents, currents, np.zeros(3, complex), 0.0)


def test_tracking_through_crossings_zeros_and_poles():
    frequencies = np.linspace(1.05, 2.95, 6)
    sweep, labels = track([invented(each) for each in frequencies])
    shapes = [modes.currents[:, np.argsort(own)] for modes, own in zip(sweep, labels, strict=True)]
    assert len({tuple(own) for own in labels}) > 2
    np.testing.assert_allclose(shapes, [shapes[0]] * 6)
    found = [at for _, at in resonances(frequencies, sweep, labels, invented)]
    assert found == pytest.approx([1.5, 2.25], rel=2e-4)


def test_a_design_that_nothing_drives_has_modes_and_no_solve(tmp_path):
    (path := tmp_path / "design.toml").write_text(DIPOLE + "[array]\ndriven = false\n")
    (at,) = solved(path, tmp_path / "out", "modes.count=2", command="modes")["results"]
    assert at["power_shares"] is None and at["mode_numbers"] == [1, 2]
    first, second = at["characteristic_values"]
    assert second < -50 and 0.5 < first < 0.7  # near X/R = 45/80 of a half-wave dipole
    for command in "solve", "optimize", "sensitivity", "converge":
        run = diffmom(command, path, "-o", tmp_path / "out")
        assert run.status == 2 and run.err.startswith(f"error: {path}: nothing is driven")
    with pytest.raises(dm.InputError, match="nothing is driven"):
        dm.analyze(dm.Plate(1.0, 1.0), 150e6)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("solver.quadrature=nine-point", "modes need a symmetric matrix"),
        ("modes.count=0", "modes.count"),
        ("array.count=5000", "modes need the full matrix"),
    ],
)
def test_refusals(tmp_path, setting, message):
    (path := tmp_path / "design.toml").write_text(ARRAY)
    run = diffmom("modes", path, "-o", tmp_path / "out", "--set", setting)
    assert run.status == 2 and message in run.err


def test_an_infinite_array_is_refused():
    with pytest.raises(dm.InputError, match="infinite array"):
        dm.analyze_modes(dm.InfiniteArray(dm.Dipole(0.8, 1e-3), spacing=1.0), 150e6)


@pytest.mark.slow
def test_a_sphere_from_a_mesh_file(tmp_path):
    vertices, triangles = icosphere(6)
    meshio.write_points_cells(tmp_path / "sphere.obj", vertices, [("triangle", triangles)])
    text = f'frequency = {1.5 * UNIT}\nelement = {{type = "mesh", file = "sphere.obj"}}'
    (path := tmp_path / "sphere.toml").write_text(text)
    (at,) = solved(path, tmp_path / "out", command="modes", optimised=True)["results"]
    (te1, tm1), (te2, tm2) = of_a_sphere(1, 1.5), of_a_sphere(2, 1.5)
    wanted = np.repeat([tm1, te1, tm2, te2], [3, 3, 5, 5])
    np.testing.assert_allclose(at["characteristic_values"], wanted, rtol=0.03)
    np.testing.assert_allclose(at["modal_efficiencies"], 1, rtol=1e-3)


@pytest.mark.slow
def test_a_dielectric_sphere_has_the_values_of_mie_s_series():
    (at,) = dm.analyze_modes(dm.Dielectric("sphere", 4.0, radius=1.0), UNIT).as_dict()["results"]
    (inside, slope), wanted = riccati(spherical_jn, 1, 2.0), []
    for mixture in [-slope, 2 * inside], [-2 * slope, inside]:
        y, j = (np.dot(mixture, riccati(each, 1, 1.0)) for each in (spherical_yn, spherical_jn))
        wanted += [-y / j] * 3
    np.testing.assert_allclose(at["characteristic_values"][:6], wanted, rtol=0.01)


def of_a_loop(n, x, thickness=1e-2):
    """The current cos nφ on a thin ring, from the Fourier series of its kernel."""
    angles = (np.arange(20_000) + 0.5) * np.pi / 20_000
    distances = np.hypot(2 * np.sin(angles / 2), thickness)
    lower, own, upper = np.cos(np.outer([n - 1, n, n + 1], angles)) @ (
        np.exp(-1j * x * distances) / distances
    )
    impedance = 1j * (x * (lower + upper) / 2 - n**2 / x * own)
    return impedance.imag / impedance.real


@pytest.mark.slow
def test_a_loop_s_degenerate_modes_are_tracked_and_one_of_each_pair_is_driven():
    sizes = np.linspace(2.4, 0.6, 10)
    found = dm.analyze_modes(dm.Loop(2 * np.pi, 1e-2), sizes * UNIT, count=7).as_dict()
    assert len({tuple(at["mode_numbers"]) for at in found["results"]}) > 1
    for size, at in zip(sizes, found["results"], strict=True):
        by_number = np.argsort(at["mode_numbers"])
        wanted = [of_a_loop(n, size) for n in (1, 1, 0, 2, 2, 3, 3)]
        np.testing.assert_allclose(np.array(at["characteristic_values"])[by_number], wanted, 0.02)
        shares = np.array(at["power_shares"])[by_number]
        assert shares[[0, 1, 3, 4]].reshape(2, 2).min(axis=1).max() < 1e-9
    first, second = (brentq(partial(of_a_loop, n), n, n + 0.2) for n in (1, 2))
    resonances = [each["frequency_hz"] / UNIT for each in found["resonances"]]
    assert resonances == pytest.approx([first, first, second, second], rel=0.002)


@pytest.mark.slow
def test_a_plate_from_a_design_file(tmp_path):
    text = f'frequency = {UNIT}\nelement = {{type = "plate", length = 1.78885, width = 0.89443}}'
    (path := tmp_path / "plate.toml").write_text(text)
    (at,) = solved(path, tmp_path / "out", command="modes")["results"]
    np.testing.assert_allclose(at["characteristic_values"][:2], [-3.07, -15.25], rtol=0.03)


@pytest.mark.slow
def test_a_plate_of_equal_cells_has_the_published_values():
    """They were found on such a mesh. Finer cells at the rim lower the third by 7%."""
    x, y = np.mgrid[-8:9, -4:5].reshape(2, -1) / np.hypot(8, 4)
    corners = np.arange(17 * 9).reshape(17, 9)[:-1, :-1].reshape(-1, 1, 1)
    triangles = (corners + np.array([[0, 9, 10], [0, 10, 1]])).reshape(-1, 3)
    plate = dm.Surface(np.stack([x, y, 0 * x], axis=1), triangles)
    (at,) = dm.analyze_modes(plate, UNIT, count=3).as_dict()["results"]
    np.testing.assert_allclose(at["characteristic_values"], [-3.07, -15.25, 29.2], rtol=0.01)


@pytest.mark.slow
def test_a_dipole_s_resonance_report_and_files(tmp_path):
    dipole, band = dm.Dipole(1.0, 1e-3), [120e6, 150e6, 180e6]
    result, solver = dm.analyze_modes(dipole, band, count=3), dm.Solver(dipole, band)
    natural = brentq(lambda f: float(solver(dipole, f).impedance()[0, 0].imag), band[0], band[-1])
    (resonance,) = result.as_dict()["resonances"]
    assert resonance == {"mode": 1, "frequency_hz": pytest.approx(natural, rel=0.005)}

    result.save(tmp_path)
    assert "Mode 2: pattern" in (tmp_path / "report.html").read_text("utf-8")
    with (tmp_path / "modes.csv").open() as file:
        rows = list(csv.DictReader(file))
    at = result.as_dict()["results"][1]
    assert [float(row["power_share"]) for row in rows[3:6]] == pytest.approx(at["power_shares"])
    # The modes' patterns, with their weights, make the driven one.
    with np.load(tmp_path / "mode-patterns.npz") as data:
        fields = np.stack([data["e_theta_v"][0], data["e_phi_v"][0]], axis=1)
        driven = solver(dipole, 150e6).drive().far_field(data["theta_deg"], data["phi_deg"])
    np.testing.assert_allclose(fields @ as_complex(at["modal_weights"]), driven, atol=1e-5)
    along = meshio.read(tmp_path / "mode2.vtk").cell_data["current_real"][0][:, 2]
    assert along.min() == pytest.approx(-along.max(), rel=0.01)
    assert result.plot_geometry(mode=2).collections and result.plot_significance().lines
    with pytest.raises(dm.InputError, match="no S matrix"):
        result.plot_scattering()


@pytest.mark.slow
@pytest.mark.parametrize(
    "cards",
    [
        ["TL 1 6 2 6 -300 0.7"],
        ["TL 1 3 2 6 50 0.3", "LD 4 2 4 4 0 -80"],
        ["LD 4 2 6 6 30 20"],
        ["LD 5 0 0 0 1e6"],
        ["GN 2 0 0 0 13 0.005"],
    ],
    ids=["line", "line and reactance", "resistor", "lossy metal", "real ground"],
)
def test_modes_take_the_input_power_and_radiate_the_driven_pattern(tmp_path, cards):
    design = dm.read_design(deck(tmp_path, *cards, FEED), "modes.count=40")
    design.modes().save(tmp_path / "out", plots=False)
    (at,) = design.modes().as_dict()["results"]
    driven = dm.solve(design.antenna, 150e6, design.ground).drive()
    weights = as_complex(at["modal_weights"])
    assert sum(at["power_shares"]) == pytest.approx(1, abs=1e-3)
    assert (abs(weights) ** 2).sum() == pytest.approx(float(driven.input_power()), rel=1e-3)
    with np.load(tmp_path / "out" / "mode-patterns.npz") as data:
        field = np.asarray(driven.far_field(data["theta_deg"], data["phi_deg"]))[:, 0]
        np.testing.assert_allclose(
            data["e_theta_v"][0] @ weights, field, atol=2e-3 * abs(field).max()
        )
    is_lossless = cards[0].startswith("TL")
    assert (min(at["modal_efficiencies"][:4]) > 0.999) == is_lossless


@pytest.mark.slow
def test_decks_without_a_source_with_a_plane_wave_and_with_several_solves(tmp_path):
    def results(*cards):
        return solved(deck(tmp_path, *cards), tmp_path / "out", command="modes")["results"]

    (bare,), (lit,) = results("CM none"), results("EX 1 1 1 0 90 90 0")
    assert lit["characteristic_values"][:6] == pytest.approx(bare["characteristic_values"][:6])
    # A wave from the side meets both wires in phase, so it drives only their even mode.
    assert sorted(lit["power_shares"][:2]) == pytest.approx([0, 1], abs=1e-3)
    free, grounded = results(FEED, "FR 0 1 0 0 150", "XQ", "GN 1")
    assert (free["solve"], grounded["solve"]) == (1, 2)
    assert grounded["characteristic_values"][0] != pytest.approx(free["characteristic_values"][0])
