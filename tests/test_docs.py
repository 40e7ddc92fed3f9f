"""Every sample in the manual runs, and every link in it leads somewhere."""

import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

from diffmom._design.file import read_file
from experiments import gallery, reference
from tests.test_released import public_things

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
BUILD = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
SHORTER = {
    "ten.toml": ["optimize.starts=2"],
    "patch.toml": ["solver.refinement=0.5", "optimize.optimizer=adam", "optimize.steps=3"],
}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_samples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", pages_with("toml"))
def test_design_samples(page, tmp_path):
    base = tomllib.loads((ROOT / "configs" / "chebyshev7.toml").read_text(encoding="utf-8"))
    for block in blocks(page, "toml"):
        keys = tomllib.loads(block)
        whole = keys if {"frequency", "element"} <= keys.keys() else base | keys
        (tmp_path / "design.toml").write_text(tomli_w.dumps(whole), "utf-8")
        assert read_file(tmp_path / "design.toml", []).problems


@pytest.mark.slow
def test_the_commands_of_the_tutorial(tmp_path):
    page = ROOT / "docs" / "tutorial.md"
    (tmp_path / "yagi.nec").write_text(blocks(page, "nec")[0])
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        command, _, target = line.partition(" > ")
        words = [sys.executable, "-m", *shlex.split(command)]
        for setting in SHORTER.get(words[4], []):
            words += ["--set", setting]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, (line, done.stderr)
        if target:
            (tmp_path / target).write_bytes(done.stdout)
    assert (tmp_path / "row" / "report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        top = target.resolve().relative_to(ROOT.resolve()).parts[0]
        assert top in BUILD["targets"]["wheel"]["force-include"], f"the wheel lacks {name}"
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor


def test_the_source_files_that_are_named_exist():
    folders = "diffmom", "experiments", "tests"
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.py")]
    named = {
        name for page in PAGES for name in re.findall(r"[\w/]+\.py\b", page.read_text("utf-8"))
    }
    assert len(named) > 50
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_the_gallery_shows_every_design():
    drawn = {path.stem for path in gallery.PICTURES.iterdir()}
    assert drawn == set(gallery.DESIGNS), "run python -m experiments.gallery"
    is_current = gallery.PAGE.read_text("utf-8") == gallery.page()
    assert is_current, "run python -m experiments.gallery"


def test_the_reference_is_that_of_the_code():
    is_current = reference.PAGE.read_text("utf-8") == reference.page()
    assert is_current, "run python -m experiments.reference"


def test_the_reference_explains_every_argument_and_field():
    common = set(", ".join(reference.COMMON).split(", "))
    missing = {}
    for text, thing in public_things():
        head, _, arguments = text.partition("(")
        names = re.findall(r"(?:^|, )\**([a-z_]\w*)", arguments)
        if not arguments and inspect.isclass(thing):
            names = head.split(".")[1:]
        if unknown := set(names) - common - set(re.findall(r"\w+", inspect.getdoc(thing))):
            missing[head] = sorted(unknown)
    assert missing == {}
