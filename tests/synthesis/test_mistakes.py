"""Requests that cannot be met, and results that cost what was not asked about, are named."""

import warnings

import numpy as np
import pytest

import diffmom as dm

FREQUENCY = 300e6
DIPOLE = dm.Dipole(length=0.475, radius=1e-3)
ROW = dm.Array(DIPOLE, dm.linear_layout(4, spacing=0.5))
CUT = dm.Pattern(theta=90, phi=np.arange(181.0))


@pytest.mark.parametrize(
    "variable",
    [
        dm.Dimensions(bounds={"length": (400, 500)}),
        dm.Dimensions(bounds={"radius": (5e-4, 2e-3), "length": (4e-4, 5e-4)}),
        dm.Leaf("element.length", 16, 20),
        dm.Parameters(
            lambda length: dm.Dipole(length, 1e-3), {"length": 0.475}, {"length": (40, 50)}
        ),
    ],
)
def test_bounds_in_another_unit_are_refused(variable):
    with pytest.raises(dm.InputError, match=r"length is 0\.475.* check their units"):
        dm.optimize(DIPOLE, FREQUENCY, variables=variable, goals=dm.VSWR())


def weighted(mask, pattern=CUT):
    return dm.optimize(
        ROW, FREQUENCY, variables=dm.Weights(), goals=mask, pattern=pattern, steps=3, starts=1
    )


@pytest.mark.parametrize("limit", [{"upper_db": -25}, {"lower_db": 1}])
def test_a_mask_that_excludes_the_main_lobes_own_level_draws_a_warning(limit):
    with pytest.warns(dm.AccuracyWarning, match="covers the main lobe's centre .* phi = 90"):
        weighted(dm.Mask(phi=(0, 100), **limit))


@pytest.mark.parametrize(
    ("mask", "pattern"),
    [
        (dm.Mask(phi=(0, 100), upper_db=0.5), CUT),
        (dm.Mask(upper_db=-10), dm.Pattern(theta=90, phi=np.arange(51.0), mainlobe=(90, 90))),
    ],
)
def test_a_mask_that_leaves_the_main_lobe_alone_draws_none(mask, pattern):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        weighted(mask, pattern)
    assert not any("cannot be kept" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::diffmom.AccuracyWarning")
def test_a_port_that_comes_to_return_power_is_noted():
    def second_port_off(trial):
        return dm.decibels(abs(trial.weights[1] / trial.weights[0]) ** 2 + 1e-4)

    waves = dm.Excitation(drive="wave")
    result = dm.optimize(
        ROW, FREQUENCY, variables=dm.Weights(), goals=second_port_off, excitation=waves, starts=1
    ).as_dict()
    assert np.hypot(*result["results"][0]["active_reflection"][1]) > 1
    assert any("returns more power than it is sent" in note for note in result["notes"])
