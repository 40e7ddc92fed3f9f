"""What the search for metal keeps true of any bitmap, and its algebra. NumPy alone."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage

import diffmom as dm
from diffmom._analysis.problem import Problem
from diffmom._geometry.pixels import corner_contacts
from diffmom._optimize.metal.rules import narrow_places
from diffmom._optimize.metal.tableau import Tableau

SEEDS = st.integers(0, 2**32 - 1)
PLATE = dm.Pixels(0.012, 0.008, (12, 8), feeds=[[0, -0.0035, 0]])


def rules_of(antenna=PLATE, **options):
    return dm.Metal(**options)._rules(Problem.of(antenna, 1e9, None, None, None, {}, None, None))


def assert_can_be_built(metal, size):
    """A square tool reaches all of the metal, and all of the gaps."""
    tool, padded = np.ones((size, size), bool), np.pad(metal, 2 * size)
    for part in padded, ~padded:
        np.testing.assert_array_equal(ndimage.binary_opening(part, tool), part)
    assert not len(corner_contacts(padded))


@given(SEEDS, st.integers(1, 3), st.sampled_from(["", "x", "y", "xy"]))
def test_any_densities_and_any_flips_keep_the_rules(seed, size, mirror):
    assume(size < 3 or "y" not in mirror)  # the two gaps would be too close
    random = np.random.default_rng(seed)
    regions = {
        "keep_metal": [[[0.003, 0.001], [0.006, 0.004]]],
        "keep_empty": [[[-1e-3, 0], [1e-3, 1e-3]]],
    }
    rules = rules_of(min_feature=size * 1e-3, mirror=mirror, **regions)
    metal = rules.nearest(random.random(PLATE.count) ** random.uniform(0.3, 2))
    for _ in range(5):
        assert_can_be_built(metal, size)
        assert metal[9:, 5:].all()
        assert not metal[5:7, 4].any()
        for axis in mirror:
            np.testing.assert_array_equal(metal, np.flip(metal, "xy".index(axis)))
        (gap,) = PLATE.replace(metal=metal)._gap_sides()
        assert (gap.start, gap.stop) == (0, size)
        metal = metal ^ rules.flips(metal, 1, random).any(axis=0)


@given(SEEDS, st.integers(1, 2), st.sampled_from(["rectangular", "triangular"]))
def test_the_rules_hold_across_the_border_of_a_cell(seed, size, lattice):
    cell = dm.InfiniteArray(PLATE, spacing=(0.012, 0.008), lattice=lattice)
    metal = rules_of(cell, min_feature=size * 1e-3).nearest(
        np.random.default_rng(seed).random(PLATE.count)
    )
    row, shift = np.tile(metal, (3, 1)), 6 * (lattice == "triangular")
    tiled = np.hstack([np.roll(row, n * shift, axis=0) for n in (-1, 0, 1)])
    assert not len(corner_contacts(tiled))
    assert not tiled[17:19, 7].any()  # the cell below would short the feed
    for part in tiled, ~tiled:
        opened = ndimage.binary_opening(part, np.ones((size, size)))
        np.testing.assert_array_equal(opened[2:-2, 2:-2], part[2:-2, 2:-2])


def test_a_neck_between_two_wide_parts_is_too_narrow():
    metal = np.zeros((12, 8), bool)
    metal[1:4, 1:4] = metal[3:6, 3:6] = True
    assert narrow_places(metal[None], (2, 2))[0]
    metal[2:5, 2:5] = True
    assert not narrow_places(metal[None], (2, 2))[0]


@given(SEEDS)
def test_allowed_metal_is_left_as_it_is(seed):
    rules = rules_of(min_feature=2e-3)
    metal = rules.nearest(np.random.default_rng(seed).random(PLATE.count))
    np.testing.assert_array_equal(rules.nearest(metal * 1.0), metal)


@given(SEEDS)
def test_a_tableau_gives_the_currents_of_any_part(seed):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(2, 20, 20, 2)) @ [1, 1j] + 8 * np.eye(20)
    sources = np.pad(random.normal(size=(2, 3, 2)), ((0, 0), (0, 17), (0, 0)))
    tableau = Tableau(matrices, sources)
    for _ in range(3):
        actives = (random.random((4, 20)) < 0.6) | (np.arange(20) < 3)
        tableau.move_to(actives[0])
        for active, found in zip(actives, tableau.currents(actives), strict=True):
            expected = np.linalg.solve(matrices[:, active][:, :, active], sources[:, active])
            np.testing.assert_allclose(found[:, active], expected, atol=1e-10)
            assert not found[:, ~active].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_feature": 0.01}, "greater than the element"),
        ({"mirror": "z"}, "mirror"),
        ({"keep_empty": [[[-1, -1], [1, 0]]]}, "pixels that are to be metal"),
        ({"keep_metal": [[[1, 1], [2, 2]]]}, "covers no pixel"),
        ({"keep_metal": [[[-1, -1], [1, 1]]]}, "every pixel is fixed"),
        ({"keep_metal": [[1, 2, 3]]}, "takes rectangles"),
        ({"antenna": dm.Dipole(1, 1e-3)}, 'of the type "pixels"'),
        ({"antenna": PLATE.replace(count=(120, 80))}, "limited to 2,500 pixels"),
    ],
)
def test_bad_rules_are_refused(options, message):
    with pytest.raises(dm.InputError, match=message):
        rules_of(**options)
