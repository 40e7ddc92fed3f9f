"""Optimising the metal of pixels."""

import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._analysis.problem import Problem
from diffmom._geometry.pixels import corner_contacts
from diffmom._optimize.metal.search import _finer_refinement
from diffmom._optimize.search.journal import Journal
from tests.commands.running import assert_holds, diffmom, solved

CONFIG = (Path(__file__).parents[2] / "configs" / "pixel-antenna").with_suffix(".toml")
SMALL = ["element.count=[8, 4]", "element.feeds=[[0, -0.009, 0]]", "element.cells=2"]
BRIEF = ["optimize.steps=40", "optimize.starts=8", "optimize.mirror=x"]
CARD = dm.Pixels(0.05, 0.025, (8, 4), feeds=[[0, -0.009, 0]], cells=2)


def optimized(folder, *flags):
    sets = [part for setting in SMALL + BRIEF for part in ("--set", setting)]
    return diffmom("optimize", CONFIG, "-o", folder, "--json", "--no-plots", *sets, *flags)


def metal_in(folder):
    return tomllib.loads((folder / "optimized.toml").read_text("utf-8"))["element"]["metal"]


def assert_search_saw_the_truth(result, rel=1e-6):
    """Its pivots of the whole sheet's matrix against a new mesh of the metal alone."""
    (goal,) = result.goals.values()
    assert result.history[-1] == pytest.approx(goal, rel=rel)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return folder, optimized(folder).result


def test_the_files_of_a_result_are_of_the_same_metal(small, tmp_path):
    folder, result = small
    (goal,) = result["optimization"]["goals"]
    assert max(goal["final"], goal["finer_mesh"]) < goal["initial"] / 3
    assert result["optimization"]["finer_mesh"]["unknowns"] > 4 * result["unknowns"]
    again = solved(folder / "optimized.toml", tmp_path)
    assert_holds(again["results"], result["results"], rel=1e-6, abs=1e-6)

    rows = metal_in(folder)
    assert [row[::-1] for row in rows] == rows
    area = "".join(rows).count("#") * 0.00625**2
    mesh = dm.read_mesh(folder / "pixels.stl")
    a, b, c = mesh.vertices[mesh.triangles].swapaxes(0, 1)
    assert np.abs(np.cross(b - a, c - a)).sum() / 2 == pytest.approx(area, rel=1e-6)
    drawn = dm.read_dxf(folder / "pixels.dxf")

    def inside(rings):
        return sum(
            abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in map(np.transpose, rings)
        )

    assert inside([drawn.corners, *drawn.islands]) - inside(drawn.holes) == pytest.approx(area)


@pytest.mark.parametrize("search", [1, 4])
def test_a_stopped_run_resumes_to_the_same_metal(small, tmp_path, monkeypatch, search):
    def save_and_stop(journal):
        journal.checkpoint.save(journal.searches)
        is_under_way = len(journal.searches[-1].histories[0]) > 3
        journal.interrupted |= len(journal.searches) == search and is_under_way

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_save", save_and_stop)
        assert optimized(tmp_path).status == 130
    assert set("".join(metal_in(tmp_path))) == {"#", "."}
    assert optimized(tmp_path, "--resume").status == 0
    assert metal_in(tmp_path) == metal_in(small[0])


def assert_densities_have_their_gradient(monkeypatch, *design, **options):
    def check(journal, title, task, schedule, starts):
        loss = jax.jit(jax.value_and_grad(lambda point, task: task(point, 2.0, 2.0).loss))
        point, direction = np.random.default_rng(0).normal(size=(2, starts.shape[1]))
        ahead, behind = (float(loss(point + step * direction, task)[0]) for step in (1e-5, -1e-5))
        slope = float(loss(point, task)[1] @ direction)
        assert abs(slope) > 1e-3
        assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)
        raise StopIteration

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "run", check)
        with pytest.raises(StopIteration):
            dm.optimize(*design, **options)


def test_the_gradient_of_the_densities(monkeypatch):
    goals = [dm.VSWR(), dm.Gain(), dm.QFactor()]
    variables = dm.Metal(min_feature=0.01, mirror="x")
    assert_densities_have_their_gradient(monkeypatch, CARD, 1.7e9, variables=variables, goals=goals)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": [dm.Metal(), dm.SourceImpedance()]}, "is searched alone"),
        ({"optimizer": "sqp"}, 'not searched by "sqp"'),
        ({"goals": dm.Size()}, "bound it with keep_empty"),
    ],
)
def test_what_does_not_combine_with_metal_is_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.optimize(CARD, 1.7e9, **{"variables": dm.Metal(), "goals": dm.VSWR()} | options)


@pytest.mark.slow
def test_a_card_is_matched_and_stays_so_on_a_finer_mesh(tmp_path):
    result = solved(CONFIG, tmp_path, command="optimize", optimised=True)
    (goal,) = result["optimization"]["goals"]
    assert goal["final"] <= 1.2
    assert goal["finer_mesh"] < 1.5
    assert not len(corner_contacts(np.array(list(map(list, metal_in(tmp_path)))) == "#"))


@pytest.mark.slow
def test_q_comes_near_its_bound():
    """Gustafsson's bound for a 2:1 plate at ka = 0.5 is 42."""
    result = dm.read_design(CONFIG.with_stem("pixel-low-q")).optimize()
    (goal,) = result.as_dict()["optimization"]["goals"]
    assert 42 < goal["final"] <= 48
    assert 42 < goal["finer_mesh"] <= 48
    assert_search_saw_the_truth(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diffmom.AccuracyWarning")
def test_two_probes_on_a_substrate_are_decoupled_over_a_band():
    patch = dm.Pixels(0.048, 0.03, (8, 5), probes=[[-0.012, 0], [0.012, 0]], cells=2)
    result = dm.optimize(
        patch,
        [2.4e9, 2.42e9],
        dm.Substrate(2.2, 3e-3),
        variables=dm.Metal(),
        goals=dm.Coupling(),
        steps=50,
        starts=8,
    )
    (goal,) = result.as_dict()["optimization"]["goals"]
    assert goal["finer_mesh"] < goal["initial"] - 10
    assert_search_saw_the_truth(result, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diffmom.AccuracyWarning")
def test_a_connected_cell_is_matched_at_two_scans(monkeypatch, tmp_path):
    sheet = dm.Pixels(0.06, 0.06, (6, 6), feeds=[[0, 0.005, 0]], cells=2)
    cell = dm.InfiniteArray(sheet, [[0, 0, 0.03]], spacing=(0.06, 0.06))
    scans = dm.Excitation(steer=[(0, 0), (30, 20)], source_impedance=150)
    design = cell, 2e9, dm.PerfectGround()
    crossing = dm.Metal(keep_metal=[[[x, 0.002], [0.9 * x, 0.008]] for x in (-0.03, 0.03)])
    options = {"variables": crossing, "goals": dm.VSWR(), "excitation": scans}
    assert_densities_have_their_gradient(monkeypatch, *design, **options)
    result = dm.optimize(*design, **options, steps=80, starts=16)
    (goal,) = result.as_dict()["optimization"]["goals"]
    assert max(goal["final"], goal["finer_mesh"]) < 1.6 < goal["initial"]
    assert_search_saw_the_truth(result, rel=1e-3)
    result.save(tmp_path, plots=False)
    assert (tmp_path / "pixels.dxf").exists()


@pytest.mark.parametrize(("cells", "given", "finer"), [(2, 1, 2), (2, 0.5, 1), (1, 0.5, 2)])
def test_the_finer_mesh_has_more_cells_than_the_design_s(cells, given, finer):
    problem = Problem.of(CARD.replace(cells=cells), 1e9, None, None, None, {"refinement": given})
    assert _finer_refinement(problem, 0, 2.0) == finer
