"""Write docs/api.md from the signatures and docstrings of the public names.

python -m experiments.reference
"""

import inspect
import re
import textwrap
from collections import defaultdict
from pathlib import Path

from tests.test_released import public_things

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
#: A name stands under the longest of these that its module begins with.
SECTIONS = {
    "Elements and arrays": ("_geometry", "_solver.measured_array"),
    "Grounds": ("_environment",),
    "Solving": ("_solver", "_assembly", "_fields.currents", "_fields.sphere"),
    "Networks and receivers": ("_circuits",),
    "Excitations and patterns": ("_analysis", "_fields"),
    "Studies and their results": ("_studies", "_design"),
    "Variables": ("_optimize.variables",),
    "Measures": ("_optimize.measures",),
    "Goals, losses and tolerances": ("_optimize",),
    "Files": ("_io",),
    "Plots": ("_report",),
    "Errors": ("_support",),
}
#: Arguments that mean the same wherever a docstring does not explain them.
COMMON = {
    "antenna": "an element, an `Array`, or a list of them",
    "ground": "one of [the grounds](#grounds); free space by default",
    "frequency": "in Hz",
    "theta, phi": "directions in degrees, which broadcast together to the shape [\\*directions]",
    "conductivity": "of an element's metal, in S/m; None is a perfect conductor",
    "source_impedance": "in Ω, real or complex",
    "group": "which array of a list, from 0",
    "nodes": "where a part stands in its `Network`",
    "excitation, pattern": "an `Excitation` and a `Pattern`",
    "seed": "of the random numbers",
    "path, folder": "a string or a `Path`",
    "ax": "the Matplotlib axes to draw on, which are returned; by default those of a new figure",
}
HEAD = """\
# API reference

<!-- Written by `python -m experiments.reference`. Edit the docstrings. -->

Everything public is `diffmom.NAME`, and whatever this page leaves out is private.
[Using Python](python.md) shows how the names fit together. Units are SI, angles are in degrees, and
shapes are in square brackets. A class without a signature comes from a call: read it by the names
of its attributes. Elements, arrays, loads, grounds and networks are frozen pytrees, whose
`replace(...)` makes a changed copy.

| argument | unless stated |
| --- | --- |
"""
_ARGUMENT = re.compile(r"([a-z_]+(?:, [a-z_]+)*): ")


def markdown(docstring):
    """Paragraphs, in which each line "name: meaning" begins an item of a list."""
    blocks = []
    for paragraph in docstring.split("\n\n"):
        items = []
        for line in paragraph.splitlines():
            if _ARGUMENT.match(line):
                items.append(f"- {line}")
            elif items:
                items[-1] += f" {line.strip()}"
            else:
                items.append(line)
        text = "\n".join(items)
        text = re.sub(rf"(?m)(^- |\. ){_ARGUMENT.pattern}", _argument, text)
        blocks.append(re.sub(r"(`[^`]*`)|\*", lambda found: found[1] or r"\*", text))
    return "\n\n".join(blocks)


def _argument(found):
    return found[1] + ", ".join(f"`{name}`" for name in found[2].split(", ")) + ": "


def entries():
    """Each public name, with the signature and the object of itself and then of its members."""
    found = defaultdict(list)
    for text, thing in public_things():
        name = re.match(r"\w+", text)[0]
        if not found[name] or thing is not found[name][0][1]:  # else a field, in its docstring
            found[name].append((text.replace("<factory>", "…"), thing))
    return dict(sorted(found.items()))


def section_of(thing):
    module = thing.__module__.removeprefix("diffmom.")
    starts = {start: title for title, own in SECTIONS.items() for start in own}
    return starts[max(filter(module.startswith, starts), key=len)]


def page():
    sections = {title: [] for title in SECTIONS}
    for name, ((text, thing), *members) in entries().items():
        parts = [f"### {name}", *[f"`{text}`"] * (text != name), markdown(inspect.getdoc(thing))]
        for text, member in members:
            body = textwrap.indent(markdown(inspect.getdoc(member)), "> ", lambda _: True)
            parts.append(f"> **`{text}`**: {body[2:]}".replace("> \n", ">\n"))
        sections[section_of(thing)].append("\n\n".join(parts))
    rows = (
        f"| `{names.replace(', ', '`, `')}` | {meaning} |\n" for names, meaning in COMMON.items()
    )
    body = (f"\n## {title}\n\n" + "\n\n".join(own) + "\n" for title, own in sections.items())
    return HEAD + "".join(rows) + "".join(body)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
