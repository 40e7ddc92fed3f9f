"""Variables, losses and the other small pieces, mostly in NumPy."""

from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffmom as dm
from diffmom._design.design import Design
from diffmom._design.file import DesignFile
from diffmom._geometry.clearance import Neighbours, list_copies
from diffmom._geometry.element import Resolution
from diffmom._optimize.evaluation import candidate_of
from diffmom._optimize.measures.clearance import BoundingBox, Clearance
from tests.synthesis.checks import geometry_of

SEEDS = st.integers(0, 10_000)
GRID = {"type": "rectangular", "count": [3, 3], "spacing": 0.5}


def line(count, steer=90.0, array=None, **optimize):
    """A line of dipoles at a wavelength of 1 m."""
    document = {
        "frequency": 299_792_458,
        "element": {"type": "dipole", "length": 0.5, "radius": 0.0005, "segments": 4},
        "array": array or {"count": count, "spacing": 0.5},
        "excitation": {"steer": {"phi": steer}},
        "optimize": optimize,
    }
    return DesignFile.build(Path("line.toml"), document)


def anywhere(variable, candidate, seed):
    count = len(variable.coordinates(candidate))
    return variable.apply(np.random.default_rng(seed).normal(0, 5, count), candidate)


@settings(max_examples=15)
@given(SEEDS)
def test_gaps_keep_their_bounds_and_symmetry(seed):
    keys = {"min_spacing": 0.3, "max_spacing": 0.7, "symmetric": True}
    geometry = geometry_of(line(6, variables="spacing", **keys))
    (variable,), start = geometry.parameterizations, geometry.start
    x = anywhere(variable, start, seed).positions[:, 0]
    assert np.diff(x).min() >= 0.3 and np.diff(x).max() <= 0.7 and x == pytest.approx(-x[::-1])


def test_positions_keep_their_aperture_and_start_far_enough_apart():
    keys = {"aperture": [1.4, 1.3], "min_spacing": 0.6, "symmetric": True}
    geometry = geometry_of(line(9, array=GRID, variables="positions", **keys))
    (variable,), start = geometry.parameterizations, geometry.start
    places = anywhere(variable, start, 0).positions
    assert (np.ptp(places, axis=0) <= [1.4, 1.3, 0]).all() and places == pytest.approx(
        -places[::-1]
    )
    first = variable.apply(variable.coordinates(start), start)
    assert dm.plane_spacings(first.positions).min() >= 0.6


@settings(max_examples=15)
@given(SEEDS)
def test_boxes_never_overstate_a_gap(seed):
    random, element = np.random.default_rng(seed), dm.Dipole(1.0, 0.005, axis=(1, 1, 0), segments=2)
    division = element.divide(Resolution(2.0))
    apart = dm.Array(element, dm.linear_layout(3, 2.0))
    room = Clearance.between(
        [apart], [BoundingBox.around(division, element.mesh(division))], 5.0, 0.1, ground=False
    )
    array = dm.Array(
        element, random.normal(0, 0.5, (3, 3)), rotations=random.uniform(0, 360, (3, 3))
    )
    true = Neighbours(list_copies([array], [element.mesh(division)])).within(10.0).distance.min()
    assert room.gaps([array]).min() <= max(true, 0) + 1e-9
    assert room.gaps([apart]).min() > 1.2


def test_subarrays_amplitude_ranges_and_steps():
    keys = {"subarrays": 2, "phase_bits": 3, "attenuator_bits": 2, "attenuator_step_db": 2}
    start, variable = candidate_of(line(6, steer=70).problems[0]), dm.Weights(**keys)
    given, network = start.weights, variable._subarrays(start.weights)
    weights = anywhere(variable._continuous(network, given), start, 1).weights
    assert weights[1::2] / weights[::2] == pytest.approx(given[1::2] / given[::2])
    assert np.ptp(20 * np.log10(np.abs(weights))) <= 6
    stepped = variable._discrete(network, given).apply(np.array([1.0, -3, 12, -1, 3, 4]), start)
    expected = 10 ** (-np.array([2, 6, 4]) / 20) * np.exp(1j * np.pi / 4 * np.array([1, 5, 4]))
    assert network.nearest(stepped.weights)[:, 0] == pytest.approx(expected)


def test_losses():
    levels = np.array([-3.0, -1, -1, 4])
    assert dm.smooth_maximum(levels, 50, where=levels < 0) == pytest.approx(-1 + np.log(2) / 50)
    assert dm.mask_excess(levels, upper=0, lower=-2).tolist() == [1, -1, -1, 4]
    assert dm.cosecant_squared(np.array([30, 90]), 30) == pytest.approx([0, -6.0206])
    assert dm.bounded(np.array([-np.pi / 2, 0, np.pi / 2]), 1, 3).tolist() == [1, 2, 3]


def test_closed_form_noise_and_linear_budget_agree_with_monte_carlo():
    random = np.random.default_rng(0)
    embedded, weights = random.normal(size=(2, 5, 2)) @ [1, 1j], random.normal(size=5)

    def field(errors):
        return embedded @ (weights * (1 + errors["amplitude"] + 1j * errors["phase"]))

    deviations = {"amplitude": np.full(5, 0.03), "phase": np.full(5, 0.04)}
    draws = np.asarray(dm.monte_carlo(field, deviations, draws=8000))
    noise = dm.pattern_noise(embedded, weights, 0.05**2)
    assert np.sqrt(draws.var(axis=0).sum()) == pytest.approx(noise, rel=0.03)
    gradient = jax.jit(jax.grad(lambda errors: field(errors)[0].real))(deviations)
    budget = dm.error_budget(jax.device_get(gradient), deviations)
    assert draws[:, 0].real.std() == pytest.approx(budget, rel=0.03)


def test_annealing_finds_what_rounding_misses():
    sizes = np.array([7.0, 11, 13, 17])
    found = dm.anneal(lambda n: abs(n @ sizes - 1) + 0.01 * (n**2).sum(), np.zeros(4), steps=2000)
    assert found @ sizes == 1 and np.abs(found).sum() == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variables": ["spcing"]}, 'did you mean "spacing"'),
        ({"variables": ["spacing", "positions"]}, "remove one"),
        ({"variables": "spacing", "phase_bits": 4}, "phase_bits has no effect"),
        ({"variables": "spacing", "min_spacing": 1, "max_spacing": 0.5}, "above max_spacing"),
        ({"variables": "dimensions", "dimensions": ["lenght"]}, 'did you mean "length"'),
        ({"variables": "dimensions", "bounds": {"length": [2, 1]}}, "lower end first"),
        ({"goal": "mask"}, "needs a list of masks"),
        ({"goal": "sidelobes"}, 'did you mean "sidelobe"'),
        ({"masks": [{"phi": [200, 210], "upper_db": -20}]}, r"masks\[0\]: none of the"),
        ({"masks": [{"upper_db": -20}, {"phi": [80, 99], "lower_db": -1}]}, "leave a gap"),
        ({"nulls": [{"phi": 40, "beam": 2}]}, "no beam 2"),
        ({"subarrays": [[1, 2], [2, 3]]}, "each port once"),
        ({"aperture": 3}, 'aperture has no effect .* add "spacing" or "positions"'),
        ({"max_size": {"x": 1}}, 'max_size has no effect .* add "dimensions"'),
        ({"goal": "coupling"}, 'the goal "coupling" has no effect'),
        ({"variables": "phase", "amplitude_range_db": 6}, 'add "amplitude"'),
        ({"polarization": "x"}, "without optimize.max_cross_polarization_db"),
        ({"attenuator_step_db": 1}, "without optimize.attenuator_bits"),
        ({"active_count": 2}, 'add "thinning"'),
        ({"variables": "thinning"}, "active_count: missing"),
        ({"variables": "thinning", "active_count": 4}, "from 1 to 3"),
        ({"trade_off": {"max_vswr": [2]}}, "give one limit"),
        ({"variables": "source-impedance"}, 'goal = "match"'),
        ({"variables": ["thinning", "phase"], "active_count": 3, "start": "inverse"}, "no effect"),
        ({"steps": 0}, "at least 1"),
    ],
)
def test_bad_requests_are_named(keys, message):
    with pytest.raises(dm.InputError, match=message):
        Design(line(4, **keys)).optimize()
