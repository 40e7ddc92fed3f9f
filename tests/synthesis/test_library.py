"""The optimiser and its results, called from Python by their public names alone."""

import json
from itertools import combinations

import jax
import matplotlib
import numpy as np
import optax
import pytest
from scipy.linalg import eigh
from scipy.optimize import brentq, minimize

import diffmom as dm

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:the design is fragile")

FREQUENCY = 299_792_458.0
ARRAY = dm.Array(dm.Dipole(0.48, 1e-3, segments=8), dm.linear_layout(6, 0.5))
PHI = np.linspace(0, 180, 1801)
COARSE = dm.Pattern(90, np.arange(0, 181, 10), mainlobe_halfwidth=28)
DESIGN = """frequency = 299792458
element = {type = "dipole", length = 0.48, radius = 0.001, segments = 8}
array = {count = 6, spacing = 0.5}
pattern = {theta = 90, phi = {start = 0, stop = 180, step = 10}, mainlobe_halfwidth = 28}
"""


@pytest.fixture(autouse=True, scope="module")
def quick_compiler():
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="module")
def solution():
    return dm.solve(ARRAY, FREQUENCY)


@pytest.fixture(scope="module")
def lowest():
    return weighted(goals=dm.Sidelobes())


def weighted(**options):
    return dm.optimize(ARRAY, FREQUENCY, **{"variables": dm.Weights(), "pattern": COARSE} | options)


def true_level(solution, weights):
    gain = solution.drive(weights).gain(90, PHI)
    return dm.sidelobe_level(gain, dm.outside_beam(90, PHI, (90, 90), 28), gain[900])


def test_a_claim_on_a_coarse_cut_holds_between_its_samples(lowest, solution):
    assert lowest.goals["sidelobe"] == pytest.approx(true_level(solution, lowest.weights), abs=0.01)
    assert lowest.goals["sidelobe"] < -27 and lowest.met and lowest.antenna is not None
    assert lowest.history[0] > -15 and lowest.history[-1] == pytest.approx(
        lowest.goals["sidelobe"], abs=0.05
    )


def test_a_design_file_gives_what_the_call_gives(lowest, tmp_path):
    (tmp_path / "a.toml").write_text(DESIGN)
    result = dm.read_design(tmp_path / "a.toml").optimize()
    assert result.weights == pytest.approx(lowest.weights)
    result.save(tmp_path / "out", plots=False)
    assert json.loads((tmp_path / "out/result.json").read_text()) == result.as_dict()
    (again,) = dm.read_design(tmp_path / "out/optimized.toml").solve().as_dict()["results"]
    assert again["sidelobe_db"] == pytest.approx(result.goals["sidelobe"], abs=1e-6)
    assert any("fragile" in each for each in result.warnings)  # though this test hides it


def test_results_plot_show_themselves_and_convert(lowest, solution):
    import matplotlib.pyplot as plt

    _, ax = plt.subplots()
    assert lowest.plot_pattern(ax) is ax and len(ax.lines) >= 3
    assert all(plot().has_data() for plot in (lowest.plot_convergence, lowest.plot_scattering))
    assert lowest.plot_geometry().has_data()
    plt.close("all")
    assert lowest.to_skrf().s[0] == pytest.approx(np.asarray(solution.scattering()), abs=1e-9)
    assert "Sidelobe level" in repr(lowest) and "data:image/png" in lowest._repr_html_()


class NearField(dm.Measure):
    """A goal of a user's own: the field at a point, against the gain."""

    name, unit = "near field", "dB"
    point: np.ndarray

    def values(self, trial):
        field = (abs(trial.currents.electric_field(self.point)) ** 2).sum()
        return dm.decibels(field / trial.currents.input_power() + 1e-3)


def test_a_measure_and_a_function_of_one_s_own(solution):
    point = np.array([0.3, 1.0, 0])

    def broadside(trial):
        return trial.currents.gain(90, 90)

    limit = dm.Constraint(broadside, at_least=12)
    result = weighted(goals=NearField(point), constraints=limit, starts=1, steps=400)
    after, unit = solution.drive(result.weights), solution.drive(np.eye(6))
    near, far = np.asarray(unit.electric_field(point)), np.asarray(unit.far_field(90, 90))
    power = np.asarray(solution.admittance()).real / 2

    def optimum(price):  # a ratio of quadratic forms, so an eigenvector
        return solution.drive(
            eigh(near.conj().T @ near - price * far.conj().T @ far, power)[1][:, 0]
        )

    best = optimum(brentq(lambda price: float(optimum(price).gain(90, 90)) - 12, 1e-6, 1e3))
    exposure = [
        np.linalg.norm(c.electric_field(point)) ** 2 / c.input_power() for c in (best, after)
    ]
    assert float(exposure[1]) == pytest.approx(float(exposure[0]), rel=0.02)
    assert result.margins["broadside"] == pytest.approx(float(after.gain(90, 90)) - 12, abs=1e-8)
    assert 0 <= result.margins["broadside"] < 0.1


@pytest.mark.parametrize(
    "optimizer", [optax.rmsprop(optax.cosine_decay_schedule(0.05, 300)), optax.lbfgs()]
)
def test_any_optax_optimiser(lowest, optimizer):
    result = weighted(goals=dm.Sidelobes(), optimizer=optimizer)
    assert result.goals["sidelobe"] == pytest.approx(lowest.goals["sidelobe"], abs=0.3)


def test_a_trade_off_of_gain_against_sidelobes(solution):
    limits = [-15, -20, -25, -60]
    steps = [dm.Constraint(dm.Sidelobes(), at_most=limit) for limit in limits]
    result = weighted(goals=dm.Gain(), trade_off=steps, steps=600)
    assert [each.met for each in result.trade_off] == [True, True, True, False]
    assert result is result.trade_off[2]
    gains = [each.goals["gain"] for each in result.trade_off[:3]]
    assert gains[0] > gains[1] > gains[2]
    for point, limit in zip(result.trade_off[:3], limits, strict=False):
        assert limit - 0.1 < true_level(solution, point.weights) <= limit
    assert result.plot_trade_off().has_data()


def test_pointing_is_reported_and_can_be_held(solution):
    steered = {"excitation": dm.Excitation(steer=(90, 35)), "pattern": dm.Pattern(90, PHI)}

    def error(weights):
        return abs(dm.beam_direction(solution.drive(weights).gain(90, PHI[:901]), PHI[:901]) - 35)

    given = dm.analyze(ARRAY, FREQUENCY, **steered).as_dict()
    start = error(dm.steering(ARRAY.positions, FREQUENCY, 90, 35))
    assert start > 0.5 and given["results"][0]["pointing_error_deg"] == pytest.approx(
        start, abs=0.01
    )
    assert any("away" in note for note in given["notes"])
    limit = dm.Constraint(dm.PointingError(), at_most=0.2)
    result = weighted(goals=dm.Gain(), constraints=limit, starts=1, **steered)
    assert result.met and error(result.weights) <= 0.201


def test_front_to_back_and_axial_ratio_of_a_crossed_pair():
    crossed = dm.CrossedDipole(0.48, 1e-3, segments=6)
    pair, up = (
        dm.Array(crossed, [[0, 0, 0], [0, 0, 0.25]]),
        dm.Pattern(np.arange(181), 0, mainlobe=(0, 0)),
    )
    limits = [
        dm.Constraint(dm.FrontToBack(), at_least=25),
        dm.Constraint(dm.AxialRatio("lhcp"), at_most=1),
    ]
    result = dm.optimize(
        pair, FREQUENCY, variables=dm.Weights(), goals=dm.Gain(), constraints=limits, pattern=up
    )
    currents = dm.solve(pair, FREQUENCY).drive(result.weights)
    ratio, back = (
        20 * np.log10(dm.axial_ratio(currents.far_field(0, 0))),
        -np.diff(dm.decibels(currents.gain(np.array([0, 180]), 0)))[0],
    )
    left, right = np.abs(dm.co_cross(currents.far_field(0, 0), 0, "lhcp"))
    assert result.met and ratio <= 1 and back >= 25 and left > right
    (at,) = result.as_dict()["results"]
    assert (at["front_to_back_db"], at["mainlobe_axial_ratio_db"]) == pytest.approx((back, ratio))
    assert at["mainlobe_polarization"] == "left-hand" and "left-hand" in repr(result)


def test_thinning_finds_the_best_of_all_choices(solution):
    result = weighted(variables=dm.Thinning(4), goals=dm.Sidelobes())
    choices = [np.isin(range(6), on) * 1.0 for on in combinations(range(6), 4)]
    assert sorted(np.abs(result.weights)) == [0, 0, 1, 1, 1, 1]
    best = min(true_level(solution, each) for each in choices)
    assert result.goals["sidelobe"] == pytest.approx(best, abs=0.01)


def test_the_best_source_is_the_conjugate_of_the_antenna():
    variable = dm.SourceImpedance(reactance=(-100, 100))
    result = dm.optimize(ARRAY.element, FREQUENCY, variables=variable, goals=dm.RealizedGain())
    own = complex(dm.solve(ARRAY.element, FREQUENCY).impedance()[0, 0])
    assert result.source_impedance == pytest.approx(own.conjugate(), abs=1)


@pytest.mark.slow
def test_coupling_is_held_by_a_leaf_of_a_second_group_and_the_band_is_checked():
    first, second = (dm.Array(ARRAY.element, [[x, 0, 0]]) for x in (0, 0.3))
    band = FREQUENCY * np.array([0.9, 1.1])
    with pytest.warns(dm.AccuracyWarning, match="between the sampled frequencies"):
        result = dm.optimize(
            [first, second],
            band,
            variables=dm.Leaf("positions[0, 0]", 0.2, 2, group=1),
            goals=lambda trial: trial.antenna[1].positions[0, 0],
            constraints=dm.Constraint(dm.Coupling(), at_most=-20),
        )
    coupling = [dm.decibels(abs(dm.solve(result.antenna, f).scattering()[0, 1]) ** 2) for f in band]
    assert -20.1 < max(coupling) <= -20
    (limit,) = result.as_dict()["optimization"]["constraints"]
    assert limit["between_frequencies"] > -19  # the dipoles resonate there


@pytest.mark.slow
def test_a_limit_that_only_the_coarse_mesh_keeps_is_not_met():
    coarse = dm.Dipole(0.5, 1e-3, segments=2)

    def reactance(trial):
        return abs(trial.currents.active_impedance().imag)

    limit = dm.Constraint(reactance, at_most=2)
    with pytest.warns(dm.AccuracyWarning):
        result = dm.optimize(
            coarse, FREQUENCY, variables=dm.Dimensions(), goals=dm.VSWR(), constraints=limit
        )
    (entry,) = result.as_dict()["optimization"]["constraints"]
    finer = abs(dm.solve(result.antenna, FREQUENCY, refinement=2).impedance()[0, 0].imag)
    assert entry["finer_mesh"] == pytest.approx(float(finer), abs=1e-6)
    assert not result.met and not entry["met"] and result.margins["reactance"] < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "weights"}, r"such as Weights\(\)"),
        ({"goals": dm.Sidelobes}, "is not a measure"),
        ({"constraints": dm.Constraint(dm.Gain(), at_most=3)}, "needs at_least"),
        ({"constraints": dm.VSWR()}, "such as Constraint"),
        ({"goals": lambda trial: trial.weights}, "must give real numbers"),
        ({"refinment": 2}, 'did you mean "refinement"'),
        ({"optimizer": "sgd"}, "optimizer must be one of"),
        ({"excitation": dm.Excitation(weights=[1, 2])}, "do not suit 6 ports"),
        ({"variables": dm.Spacings(group=1)}, "no group 1"),
    ],
)
def test_bad_calls_are_named(options, message):
    with pytest.raises(dm.InputError, match=message):
        weighted(**{"goals": dm.Sidelobes()} | options)


def test_a_limit_out_of_reach_is_missed_by_as_little_as_may_be():
    """The worst port counts, and not the sum over the ports. Advice is in Python's terms."""
    solution = dm.solve(ARRAY, FREQUENCY)
    scattering = np.asarray(solution.scattering())
    field = np.asarray(solution.embedded_patterns(90, np.r_[75, 108:113], "wave"))[:, 0]
    with pytest.warns(dm.AccuracyWarning, match="robust=Tolerances") as caught:
        result = dm.optimize(
            ARRAY,
            FREQUENCY,
            variables=dm.Weights(),
            goals=dm.RealizedGain(),
            constraints=[
                dm.Constraint(dm.Null(phi=110, width=4, depth_db=-40)),
                dm.Constraint(dm.VSWR(), at_most=1.1),
            ],
            excitation=dm.Excitation(drive="wave", steer=(90, 75)),
            pattern=dm.Pattern(90, np.arange(181.0)),
        )
    assert {each.filename for each in caught} == {__file__}
    assert "no design was found that meets match (" in str(result)

    def room(x):
        waves = x[:6] + 1j * x[6:12]
        levels = abs(field[1:] @ waves / (field[0] @ waves))
        return np.r_[x[12] - abs(scattering @ waves / waves), 1 - 100 * levels]

    start = np.r_[result.weights.real, result.weights.imag, 1]
    best = minimize(lambda x: x[12], start, constraints={"type": "ineq", "fun": room})
    assert best.success
    assert 1.1 - result.margins["match"] == pytest.approx((1 + best.fun) / (1 - best.fun), abs=0.01)
