"""Searches that move elements, and the sensitivity study."""

import numpy as np
import pytest

import diffmom as dm
from diffmom._design.aims.freedom import free_geometry
from diffmom._synthesis import schedule
from diffmom._synthesis.objective import Constraint
from diffmom._synthesis.response import Constant
from diffmom._synthesis.search import begin, search
from diffmom._synthesis.task import Task
from tests.commands.running import as_complex, solved
from tests.synthesis.checks import dipoles
from tests.synthesis.toy import line


def test_moved_elements_keep_their_spacing_and_a_seed_repeats():
    keys = {"variables": "positions", "min_spacing": 0.45, "max_spacing": 0.8}
    problem, brief, toy, start = line(6, halfwidth=20, step=2, **keys)
    freedom, objective = free_geometry(problem, ("positions",)), brief.objective(start)
    kept = objective.replace(
        constraints=(*objective.constraints, Constraint(freedom.room, 0.0, ""))
    )
    weights, plan = start.candidate.weights, schedule.for_geometry(2, None)
    task = Task(Constant(freedom.antenna), weights, freedom.variables, toy, kept, room=freedom.room)
    ends = []
    for _ in range(2):
        fresh = begin(plan.stepper, task.starts(2, seed=5), plan.penalty)
        *_, last = search(task, plan.stepper, plan.rounds, fresh)
        ends.append(task.candidate(last.walks.best[last.ranking()[0]]))
    assert np.array_equal(ends[0].positions, ends[1].positions)
    assert dm.plane_spacings(ends[0].positions).min() >= 0.45
    assert np.linalg.norm(np.diff(ends[0].positions, axis=0), axis=1).max() <= 0.8
    verdict = objective.judge(start._replace(candidate=ends[0], response=toy.respond(ends[0])))
    assert verdict.goal < objective.judge(start).goal - 2


@pytest.mark.slow
def test_sensitivity_matches_differences_and_its_budget_matches_monte_carlo(tmp_path):
    places, amplitudes = (
        np.array([[0, 0, 0], [0.9, 0.1, 0], [2.1, 0, 0.2]]),
        np.array([0.7, 1, 0.8]),
    )
    design = dipoles(tmp_path, step=1)

    def results(places=places, amplitudes=amplitudes, length=1.0, *more, command="solve"):
        settings = [f"array.positions={places.tolist()}", f"excitation.taper={amplitudes.tolist()}"]
        settings += [f"element.length={length}", "element.segments=8", "pattern.mainlobe.phi=90"]
        return solved(design, tmp_path, *settings, *more, command=command)

    errors = "tolerance={amplitude_db = 0.02, phase = 0.1, position = 0.001, min_gain_dbi = 0}"
    found = results(places, amplitudes, 1.0, errors, command="sensitivity")
    step, second = 1e-5, np.array([0, 1, 0])
    cases = [
        (
            lambda h: results(places + h * np.outer(second, [1, 0, 0])),
            lambda g: g["positions_m"][1][0],
        ),
        (
            lambda h: results(places, amplitudes * 10 ** (h * second / 20)),
            lambda g: g["amplitude_db"][1],
        ),
        (lambda h: results(length=1 + h), lambda g: g["dimensions"]["length"]),
    ]
    impedance = found["impedance_gradient"]
    of_first = {key: impedance[key][0] for key in ("positions_m", "amplitude_db")}
    of_first["dimensions"] = {"length": impedance["dimensions"]["length"][0]}
    for vary, pick in cases:
        up, down = vary(step)["results"][0], vary(-step)["results"][0]
        for figure, key in (("sidelobe_db", "gradient"), ("mainlobe_gain_dbi", "gain_gradient")):
            assert pick(found[key]) == pytest.approx(
                (up[figure] - down[figure]) / (2 * step), rel=1e-5
            )
        change = as_complex(up["active_impedance_ohm"]) - as_complex(down["active_impedance_ohm"])
        assert as_complex(pick(of_first)) == pytest.approx(change[0] / (2 * step), rel=1e-5)
    level = found["sensitivity"]["sidelobe_db"]
    assert level["deviation"] == pytest.approx(level["linear_deviation"], rel=0.15)
    assert found["sensitivity"]["yield"] == 1


def test_adam_improves_low_sidelobes_that_its_first_step_would_wreck():
    taper = {"taper": "chebyshev", "sidelobe_db": -50}
    problem, brief, toy, start = line(7, halfwidth=38, excitation=taper, variables="positions")
    freedom, objective = free_geometry(problem, ("positions",)), brief.objective(start)
    task = Task(
        Constant(freedom.antenna), start.candidate.weights, freedom.variables, toy, objective
    )
    plan = schedule.for_adam(1, 20)
    fresh = begin(plan.stepper, task.starts(1, seed=0), plan.penalty)
    *_, last = search(task, plan.stepper, plan.rounds, fresh)
    assert last.walks.best_merit.goal[0] < objective.judge(start).goal - 1
