"""Optimising the element of an infinite array."""

import re

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._analysis.problem import Problem
from diffmom._optimize.cell.between import scan_planes
from diffmom._optimize.evaluation import candidate_of
from diffmom._optimize.geometry import Geometry
from diffmom._optimize.geometry_search import GeometrySearch
from diffmom._optimize.objective import Goal
from diffmom._optimize.optimizer import Optimizer
from diffmom._optimize.run import Effort
from diffmom._optimize.search.journal import Journal
from diffmom._optimize.trial import Trial
from tests.commands.running import diffmom, solved
from tests.commands.test_infinite import CELL

FREQUENCY = 299_792_458.0  # so that metres are wavelengths
DIPOLE = dm.Dipole(0.47, 5e-4, axis="x")


def problem_of(element, spacing, steer=(60, 0), **keys):
    cell = dm.InfiniteArray(element, [[0, 0, 0.25]], spacing=spacing, **keys)
    return Problem.of(cell, FREQUENCY, dm.PerfectGround(), dm.Excitation(steer=steer), None, {})


@pytest.mark.parametrize("lattice", ["rectangular", "triangular"])
@pytest.mark.parametrize("spacing", [0.48, (0.48, 0.4)])
def test_the_widest_default_spacing_just_keeps_grating_lobes_out(lattice, spacing):
    problem = problem_of(DIPOLE, spacing, lattice=lattice)
    widest = dm.Spacings()._parameterized(problem).bounds.high
    cell = problem.cell.replace(spacing=widest.reshape(np.shape(spacing)))
    onset = min(dm.grating_lobe_angle(cell, FREQUENCY, phi) for phi in range(0, 180, 5))
    assert 60 < onset < 66


def test_a_guard_keeps_metal_from_the_next_cell():
    problem = problem_of(DIPOLE, (0.5, 0.5))
    geometry = Geometry(problem, [dm.Spacings()._parameterized(problem)])
    (guard,) = geometry.guards
    for spacing, is_clear in (0.49, True), (0.475, False):
        trial = Trial(problem.cell.replace(spacing=(spacing, 0.5)), problem.ground)
        assert (guard.values(trial).max() < 0) == is_clear


def test_metal_that_joins_the_next_cell_stays_joined():
    problem = problem_of(DIPOLE.replace(length=0.4), (0.4, 0.4))
    spacing = dm.Spacings()._parameterized(problem)
    moved = spacing.apply(np.ones(1), candidate_of(problem)).antenna[0].spacing
    assert moved[0] == 0.4 != moved[1]
    with pytest.raises(dm.InputError, match="without opening a joint"):
        dm.Dimensions()._parameterized(problem)


def test_a_least_spacing_that_leaves_no_room_is_named():
    with pytest.raises(dm.InputError, match="give a greater max_spacing"):
        dm.Spacings(min_spacing=0.6)._parameterized(problem_of(DIPOLE, 0.6))


def test_a_joined_spacing_that_breaks_its_limit_warns():
    problem = problem_of(DIPOLE.replace(length=0.4), (0.4, 0.4))
    with pytest.warns(dm.AccuracyWarning, match=r"along x is held at 0\.4 m"):
        dm.Spacings(min_spacing=0.45)._parameterized(problem)


@pytest.mark.parametrize("key", ["min_spacing", "max_spacing"])
def test_limits_on_positions_that_would_miss_the_next_cell_are_refused(key):
    cell = dm.InfiniteArray(DIPOLE, [[0, -0.45, 0], [0, 0.45, 0]], spacing=(0.5, 1.0))
    problem = Problem.of(cell, FREQUENCY, None, None, None, {})
    with pytest.raises(dm.InputError, match="max_spacing of positions is not defined"):
        dm.Positions(**{key: 0.5})._parameterized(problem)


@pytest.mark.parametrize("measure", [dm.Sidelobes(), dm.PointingError(), dm.QFactor()])
def test_a_trade_off_in_a_measure_of_finite_arrays_is_refused(measure):
    cell = dm.InfiniteArray(DIPOLE, [[0, 0, 0]], spacing=0.5)
    limits = [dm.Constraint(measure, at_most=limit) for limit in (2, 1)]
    with pytest.raises(dm.InputError, match=f"{measure.name} is not defined for one cell"):
        dm.optimize(cell, FREQUENCY, variables=dm.Dimensions(), goals=dm.VSWR(), trade_off=limits)


@pytest.mark.slow
def test_from_python_the_pattern_is_the_scan_that_is_optimised():
    cell = dm.InfiniteArray(DIPOLE, [[0, 0, 0.25]], spacing=0.5)
    wanted = {"variables": dm.SourceImpedance(), "goals": dm.VSWR(), "steps": 5, "starts": 1}
    result = dm.optimize(cell, FREQUENCY, dm.PerfectGround(), pattern=dm.Pattern([0, 50]), **wanted)
    data = result.as_dict()
    np.testing.assert_array_equal(data["optimization"]["scan_angles"], [[0, 0], [50, 0], [50, 90]])
    worst = max(data["results"][0]["scan"]["worst_active_vswr"])
    assert result.goals["match"] == pytest.approx(worst, rel=1e-6)


def test_the_range_of_the_beams_is_checked_in_each_of_their_planes():
    planes = scan_planes(np.array([[0, 45], [60, 0], [30, 180], [4, 90.0]]))
    assert list(planes) == [0, 90]
    np.testing.assert_allclose(planes[0], np.arange(-30, 61, 5))
    np.testing.assert_allclose(planes[90], [0, 2, 4])


@pytest.mark.slow
def test_the_search_s_values_and_gradients_are_those_of_the_solves():
    problem = problem_of(DIPOLE, (0.5, 0.5), steer=[(0, 0), (50, 30)])
    variables = [dm.Dimensions(bounds={"length": (0.44, 0.48)}), dm.Spacings()]
    goals = [Goal(dm.VSWR()), Goal(dm.RealizedGain())]
    run = Optimizer(problem, variables, goals, Effort(), None, Journal(None))
    task = GeometrySearch(run, run.geometry, None, run.start.design).task()
    point, direction = task.starts(1, 0)[0], np.array([0.3, -0.5, 0.8])
    slope = jax.jit(jax.value_and_grad(lambda x: task(x, 10.0, 1.0).goal))
    value, gradient = jax.device_get(slope(point))
    assert value == pytest.approx(run.start.verdict.goal, abs=1e-6)
    ahead, behind = (float(slope(point + step * direction)[0]) for step in (1e-4, -1e-4))
    assert gradient @ direction == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_a_design_is_matched_over_its_scan_and_written_back(tmp_path):
    (path := tmp_path / "cell.toml").write_text(CELL, encoding="utf-8")
    settings = ["frequency=[295e6, 305e6]", "scan={theta=[0, 25, 50], phi=[0, 90]}"]
    settings += ["excitation.source_impedance=100", "optimize.variables=['dimensions', 'spacing']"]
    flags = [f"--set={each}" for each in (*settings, "optimize.starts=1")]
    result = diffmom("optimize", path, "-o", tmp_path, "--json", *flags, optimised=True).result
    (goal,) = result["optimization"]["goals"]
    assert goal["final"] < 0.9 * goal["initial"]
    assert len(result["optimization"]["scan_angles"]) == 5
    assert goal["finer_mesh"] == pytest.approx(goal["final"], rel=0.1)

    def worst(*settings):
        results = solved(tmp_path / "optimized.toml", tmp_path / "again", *settings)["results"]
        return max(max(each["scan"]["worst_active_vswr"]) for each in results)

    assert worst() == pytest.approx(goal["final"], rel=1e-6)
    dense = worst("scan.theta={start=0, stop=50, step=1}")
    assert goal["between_angles"] == pytest.approx(dense, rel=0.01)


@pytest.mark.slow
def test_blindness_between_the_beams_warns():
    cell = dm.InfiniteArray(DIPOLE.replace(length=0.39), [[0, 0, 0.19]], spacing=0.5)
    excitation = dm.Excitation(steer=[(0, 0), (30, 0), (60, 0)])
    with pytest.warns(dm.AccuracyWarning, match="between the samples"):
        result = dm.optimize(
            cell,
            FREQUENCY,
            dm.Substrate(2.55, 0.19),
            variables=dm.SourceImpedance(),
            goals=dm.VSWR(),
            excitation=excitation,
        )
    (warning,) = result.warnings
    assert float(re.search(r"θ = ([\d.]+)", warning)[1]) == pytest.approx(45.26, abs=0.1)
    assert result.goals["match"] < 2
