"""Write docs/gallery.md, with a picture and a line for each design in configs/.

    python -m experiments.gallery             # run the designs that have no picture yet
    python -m experiments.gallery NAME ...    # run these again
    python -m experiments.gallery --all       # run every design again
    python -m experiments.gallery --redraw    # run nothing: draw from the reports of earlier runs

The line is the first of the design's file, and the picture is two figures of its report. The
reports stay in experiments/output/gallery.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
PAGE, PICTURES = ROOT / "docs" / "gallery.md", ROOT / "docs" / "gallery"
REPORTS = ROOT / "experiments" / "output" / "gallery"
#: By the names that `diffmom example` takes.
DESIGNS = {
    path.name.removesuffix(".toml"): path
    for path in sorted((ROOT / "configs").iterdir())
    if path.suffix in (".toml", ".nec")
}
HEIGHT, COLOURS = 340, 80
INTRODUCTION = """# Gallery

<!-- Written by `python -m experiments.gallery`. Edit the first lines of the designs. -->

Every bundled design, with two figures of its report. `diffmom example yagi > yagi.toml` copies one,
to run or to change. Metal is coloured by its current.
"""
SECTIONS = {"solve": "To solve", "modes": "Characteristic modes", "optimize": "To optimise"}
#: What the antenna is, and what it does: of each list, the first figure that a report has.
FIGURES = (
    ["layout", "geometry", "weights"],
    ["modes", "scan", "scan-map", "sweep", "pattern", "uv", "pattern3d"],
)
_LEAST_SWEPT = 6  # frequencies, from which a sweep says more than a pattern
#: Where the point of a design is in other figures.
CHOSEN = {
    "circular-patch": ["geometry", "pattern3d"],
    "decoupled-pair": ["geometry", "coupling"],
    "inverted-f": ["geometry", "convergence"],
    "monopole-circle": ["geometry"],
    "patch-tuning": ["geometry", "convergence"],
    "plate-placement": ["geometry", "convergence"],
    "station": ["geometry"],
}


def command_of(name):
    is_deck = DESIGNS[name].suffix == ".nec"
    tables = {} if is_deck else tomllib.loads(DESIGNS[name].read_text("utf-8"))
    return next((each for each in ("optimize", "modes") if each in tables), "solve")


def picture_of(name):
    return PICTURES / f"{name}.png"


def run(name):
    shutil.rmtree(REPORTS / name, ignore_errors=True)
    words = [command_of(name), DESIGNS[name], "-o", REPORTS / name]
    subprocess.run([sys.executable, "-m", "diffmom", *words], check=True, cwd=ROOT)


def figures_of(name):
    report = REPORTS / name
    result = json.loads((report / "result.json").read_text("utf-8"))
    present = sorted(path.stem for path in report.glob("*.png"))
    if len(result["results"]) < _LEAST_SWEPT:
        present = [each for each in present if each != "sweep"]
    chosen = list(CHOSEN.get(name, ()))
    for wanted in FIGURES[len(chosen) :]:
        chosen += [each for each in wanted + present if each in present and each not in chosen][:1]
    return [report / f"{each}.png" for each in chosen]


def draw(name):
    parts = [Image.open(path).convert("RGB") for path in figures_of(name)]
    sizes = [(each.width * HEIGHT // each.height, HEIGHT) for each in parts]
    picture, left = Image.new("RGB", (sum(width for width, _ in sizes), HEIGHT)), 0
    for part, size in zip(parts, sizes, strict=True):
        picture.paste(part.resize(size, Image.Resampling.HAMMING), (left, 0))
        left += size[0]
    PICTURES.mkdir(exist_ok=True)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(picture_of(name), optimize=True)


def page():
    """Of the designs that have a picture."""
    lines, drawn = [INTRODUCTION], [name for name in DESIGNS if picture_of(name).exists()]
    for command, title in SECTIONS.items():
        names = [name for name in drawn if command_of(name) == command]
        lines += [f"## {title}\n\nRun these with `diffmom {command}`.\n"] * bool(names)
        for name in names:
            line = re.match(r"(?:#|CM) (.*)", DESIGNS[name].read_text("utf-8"))[1]
            lines.append(f"**[{name}](../configs/{DESIGNS[name].name})**: {line}\n")
            lines.append(f"![{name}](gallery/{name}.png)\n")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--redraw", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.names) - set(DESIGNS):
        parser.error(f"configs/ has no design {', '.join(sorted(unknown))}")
    if given.redraw:
        names = [name for name in DESIGNS if (REPORTS / name / "result.json").exists()]
    else:
        names = [name for name in DESIGNS if given.all or not picture_of(name).exists()]
    for name in given.names or names:
        if not given.redraw:
            run(name)
        draw(name)
        PAGE.write_text(page(), "utf-8")
    PAGE.write_text(page(), "utf-8")


if __name__ == "__main__":
    main()
