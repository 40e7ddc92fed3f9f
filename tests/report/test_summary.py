"""A terminal's short tables keep the rows that matter."""

import numpy as np
import pytest

import diffmom as dm
from diffmom._report.page import Table
from diffmom._report.text import format_tables
from diffmom._support.messages import hertz


def test_a_long_sweep_shows_its_best_match():
    result = dm.analyze(dm.Dipole(1.0, 1e-3), np.linspace(120e6, 170e6, 101))
    network = result.to_skrf()
    table = str(result).partition(" of 101 rows)")[2].partition("Ports at")[0]
    assert f" {hertz(network.f[network.s_db.argmin()])} " in table


@pytest.mark.parametrize("count", [24, 25, 41, 64, 1000])
def test_a_sample_holds_the_ends_and_the_key_rows(count):
    rows = [[str(n)] for n in range(count)]
    text = format_tables([Table("Sweep", ["n"], rows, [13, 17])])
    shown = [int(line) for line in text.splitlines() if line.strip().isdigit()]
    assert shown == sorted(set(shown)) and len(shown) <= 24
    assert {0, 13, 17, count - 1} <= set(shown) and np.diff(shown).max() <= count / 12
