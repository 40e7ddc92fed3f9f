"""The manual's table of what is refused, and the limits of pairs that otherwise work."""

import re

import pytest

from tests.combinations.covering import (
    ALLOWED,
    KINDS,
    REFUSED,
    covered_by,
    covering_set,
    pairs_in,
    plainest,
)
from tests.combinations.designs import write_design
from tests.commands.running import diffmom

#: How an error names a feature, if not by its own word.
NAMES = {
    "none": "touches nothing",
    "real": "real ?ground",
    "plane-wave": "plane.wave",
}


def error_of(case, folder, *settings):
    sets = [part for setting in settings for part in ("--set", setting)]
    run = diffmom(case[-1], write_design(case, folder), "-o", folder / "out", "--no-plots", *sets)
    assert run.status == 2, run.err
    return run.err.partition("error: ")[2].replace(str(folder), "")


def test_the_cases_hold_every_pair_that_is_not_refused():
    cases = covering_set()
    assert set().union(*map(covered_by, cases)) == ALLOWED
    assert all(len(case) == len(KINDS) and not pairs_in(case) & REFUSED for case in cases)


@pytest.mark.parametrize("pair", sorted(REFUSED), ids="+".join)
def test_a_refusal_names_both_features(pair, tmp_path):
    error = error_of(plainest(pair), tmp_path)
    for feature in pair:
        assert re.search(NAMES.get(feature, feature), error, re.IGNORECASE), error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "setting", "message"),
    [
        (("lattice", "optimize"), "optimize={variables = 'positions'}", "positions cannot vary"),
        (("lattice", "sensitivity"), "tolerance.position=0.001", "tolerance.position"),
        (("lattice", "optimize"), "optimize={variables = 'rotations'}", "one rotation"),
        (("planar", "sensitivity"), "array.rotation=[0, 0, 20]", "one rotation"),
    ],
)
def test_the_limits_of_the_solvers_on_grids(pair, setting, message, tmp_path):
    error = error_of(plainest(pair), tmp_path, setting)
    assert message in error and f"the {pair[0]} solver" in error
