"""Files of format 1 keep their meaning. Other tests check the physics."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.commands.running import assert_holds, diffmom, solved

FOLDER = Path(__file__).parent / "format1"
#: The files of release 1.0.0 are in the folder itself, and those of 1.1.0 in one for each subject.
CASES = sorted(path.parent for path in FOLDER.rglob("design.toml"))


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_stored_design_gives_every_field_of_its_stored_result(folder, tmp_path):
    stored = json.loads((folder / "result.json").read_text("utf-8"))
    del stored["notes"]  # their wording may change
    command = "modes" if folder.name == "modes" else "solve"
    result = solved(folder / "design.toml", tmp_path, command=command)
    assert_holds(result, stored, rel=2e-3, abs=1e-4)


def test_a_stored_checkpoint_of_a_search_by_sqp_resumes(tmp_path):
    folder = FOLDER / "network"
    copy = shutil.copy(folder / "checkpoint.npz", tmp_path)
    flags = "-o", tmp_path, "--json", "--no-plots", "--resume"
    result = diffmom("optimize", folder / "design.toml", *flags).result
    assert any("resumed" in note for note in result["notes"])
    with np.load(folder / "checkpoint.npz") as old, np.load(copy) as new:
        assert np.array_equal(old["0.histories"], new["0.histories"])
        reached = -old["0.histories"][-1]
    assert result["results"][0]["front_to_back_db"] == pytest.approx(reached, abs=0.05)
