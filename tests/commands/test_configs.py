"""Every file in configs/ is read, and every design among them is run."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from diffmom._design.file import read_file
from diffmom._design.tables.schema import Tables
from diffmom._design.tables.table import Choice
from tests.commands.running import diffmom
from tests.design.designs import problem_of

ROOT = Path(__file__).parents[2]
FILES = sorted(path for path in (ROOT / "configs").iterdir() if path.is_file())
DESIGNS = [path for path in FILES if path.suffix in (".toml", ".nec")]
# These are optimised in full there, so they are not run twice.
ELSEWHERE = "".join(
    (ROOT / f"tests/synthesis/test_{name}.py").read_text("utf-8") for name in ("designs", "metal")
)
HERE = [path for path in DESIGNS if f'"{path.stem}"' not in ELSEWHERE]
SHORTER = {
    "large-lattice": ["array.count=[24, 24]"],
    "patch-array": ["solver.refinement=0.5"],
    "patch-tuning": ["solver.refinement=0.5", "optimize.optimizer=adam"],
}


def test_every_file_is_a_design_or_belongs_to_one():
    used = {file for path in DESIGNS for file in read_file(path).inputs}
    assert used == set(FILES)
    assert all(re.match(r"(#|!|CM) \w.*\.\n", path.read_text("utf-8")) for path in FILES)


@pytest.mark.slow
@pytest.mark.parametrize("path", HERE, ids=lambda path: path.name)
def test_a_design_runs(path, tmp_path):
    """At its centre frequency, or for two steps."""
    design = read_file(path)
    command, settings = "solve", [f"frequency={design.problems[0].centre_frequency}"]
    if "optimize" in design.document:
        command, settings = "optimize", ["optimize.steps=2", "optimize.starts=1"]
    if "modes" in design.document:
        command = "modes"
    sets = [part for each in settings + SHORTER.get(path.stem, []) for part in ("--set", each)]
    flags = ["-o", tmp_path, "--json", "--no-plots", *sets]
    run = diffmom(command, path, *flags, optimised=command == "optimize")
    if command == "optimize":
        assert run.status in (0, 3), run.err  # two steps need not meet the constraints
        assert read_file(tmp_path / "optimized.toml").problems
        return
    (at,) = run.result["results"]
    assert run.result["warnings"] == []
    if command == "modes":
        assert sum(at["power_shares"]) == pytest.approx(1, abs=0.01)
        return
    assert at.get("backscatter_rcs_m2") or np.isfinite(
        at["peak_gain_dbi"] or at["mainlobe_gain_dbi"]
    )


def test_the_manual_s_designs_are_valid_and_it_names_every_key(tmp_path):
    page = (ROOT / "docs/design-files.md").read_text("utf-8")
    text = "\n".join(re.findall(r"(?s)```toml\n(.*?)```", page))
    assert len(problem_of(tmp_path, text).antenna) == 1 + len(tomllib.loads(text)["group"])
    words = set(re.findall(r"[\w-]+", page))
    tables = [kind for family in Choice.__subclasses__() for kind in family.kinds().values()]
    names = {key for table in (Tables, *tables) for key in table.model_fields}
    assert names | {name for family in Choice.__subclasses__() for name in family.kinds()} <= words
