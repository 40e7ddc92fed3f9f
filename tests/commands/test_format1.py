"""Files of format 1 keep their meaning. Other tests check the physics."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.commands.running import assert_holds, diffmom, solved

FOLDER = Path(__file__).parent / "format1"
RELEASES = {"1.0": FOLDER, "1.1": FOLDER / "release-1.1"}


@pytest.mark.parametrize("folder", RELEASES.values(), ids=RELEASES)
def test_a_stored_design_gives_every_field_of_its_stored_result(folder, tmp_path):
    stored = json.loads((folder / "result.json").read_text("utf-8"))
    del stored["notes"]  # their wording may change
    assert_holds(solved(folder / "design.toml", tmp_path), stored, rel=2e-3, abs=1e-4)


def test_a_stored_checkpoint_of_a_search_by_sqp_resumes(tmp_path):
    folder = RELEASES["1.1"]
    copy = shutil.copy(folder / "checkpoint.npz", tmp_path)
    flags = "-o", tmp_path, "--json", "--no-plots", "--resume"
    result = diffmom("optimize", folder / "design.toml", *flags).result
    assert any("resumed" in note for note in result["notes"])
    with np.load(folder / "checkpoint.npz") as old, np.load(copy) as new:
        assert np.array_equal(old["0.histories"], new["0.histories"])
        reached = -old["0.histories"][-1]
    assert result["results"][0]["front_to_back_db"] == pytest.approx(reached, abs=0.05)
