"""What is released: Python names and signatures, design keys, and the command line's flags.

Each list may only gain lines, and a signature only optional keywords. After such an addition,
`python -m tests.test_released` adds its lines, and keeps the older ones.
"""

import inspect
import typing
from pathlib import Path

import pytest
import typer

import diffmom as dm
from diffmom._analysis.tapers import TAPERS
from diffmom._cli.commands import app
from diffmom._design.tables.schema import Tables
from diffmom._design.tables.table import Choice, Table
from diffmom._fields.currents import Power
from diffmom._fields.floquet_modes import FloquetModes
from diffmom._fields.sphere import Peak
from diffmom._io.nec.deck import Run
from diffmom._io.tables import Listing
from diffmom._optimize.measures.measure import goals_by_key
from diffmom._solver.stages import MeshBasis
from diffmom._solver.status import Status

FOLDER = Path(__file__).with_name("released")
#: Users get these from a call, and never build them.
RESULTS = (
    dm.Design,
    dm.Modes,
    dm.ModesResult,
    dm.OptimizationResult,
    dm.Result,
    dm.Trial,
    dm.Currents,
    dm.Deck,
    dm.Solution,
    FloquetModes,
    Listing,
    MeshBasis,
    Status,
    Peak,
    Power,
    Run,
)
#: Members and arguments that the package's own files share. They are not promised.
PRIVATE = {
    "Element": ("as_wires", "circuit", "misfits", "on_substrate"),
    "Mesh": ("girth", "misfits", "gaps", "ports", "links", "joints", "corners", "cell_radii"),
    "Dielectric": ("conductivity",),
    "Listing": ("by_port",),
}


def signature(function):
    found = inspect.signature(function)
    hidden = "self", *PRIVATE.get(function.__name__, ())
    bare = [
        p.replace(annotation=p.empty) for p in found.parameters.values() if p.name not in hidden
    ]
    return str(inspect.Signature(bare))


def is_hook(kind, member):
    """Whether a member only fills in what a base class declares."""
    bases = (base for base in kind.__mro__[1:] if base.__module__.startswith("diffmom"))
    return any(member in vars(base) for base in bases)


def public_things():
    things = {name: getattr(dm, name) for name in dm.__all__}
    for name, thing in (things | {each.__name__: each for each in RESULTS}).items():
        is_class, hidden = inspect.isclass(thing), PRIVATE.get(name, ())
        opaque = thing in RESULTS or (is_class and issubclass(thing, Exception))
        yield name + ("" if opaque else signature(thing)), thing
        if thing in (*RESULTS, dm.Solver):
            fields = [field for field in thing.__annotations__ if not field.startswith("_")]
            yield from ((f"{name}.{field}", thing) for field in fields if field not in hidden)
        for member, value in vars(thing).items() if is_class else ():
            is_private = member.startswith("_") or member in hidden or is_hook(thing, member)
            if member == "__call__" or not is_private:
                if isinstance(value, property):
                    yield f"{name}.{member}", value
                elif callable(value):
                    yield f"{name}.{member}{signature(value)}", value


def design_keys(annotation=Tables, path=""):
    """Every key, and every word that one may hold."""
    origin = typing.get_origin(annotation)
    if origin is typing.Literal:
        yield from (f"{path} = {word}" for word in typing.get_args(annotation))
    elif origin is None and inspect.isclass(annotation) and issubclass(annotation, Table):
        kinds = annotation.kinds() if Choice in annotation.__bases__ else {"": annotation}
        for kind, table in kinds.items():
            for key, field in table.model_fields.items():
                inner = f"{path}{f'({kind})' * bool(kind)}.{key}".lstrip(".")
                yield inner
                if key != "group":  # it repeats element and array
                    yield from design_keys(field.annotation, inner)
    else:
        for argument in typing.get_args(annotation):
            yield from design_keys(argument, path)


def design_words():
    yield from dict.fromkeys(design_keys())
    yield from (f"excitation.taper = {name}" for name in TAPERS)
    yield from (
        f"optimize.goal = {name}"
        for name, kind in goals_by_key().items()
        if kind.__module__.startswith("diffmom")
    )


def flags():
    group = typer.main.get_command(app)
    for name, command in {"diffmom": group, **group.commands}.items():
        yield from (f"{name} {option}" for each in command.params for option in each.opts)


LISTS = {
    "python.txt": lambda: (text for text, _ in public_things()),
    "design.txt": design_words,
    "flags.txt": flags,
}


def listed(name):
    return set((FOLDER / name).read_text("utf-8").splitlines())


def extends(line, old):
    """Whether a signature is an older one with optional keywords after it."""
    head, added = line[: len(old) - 1], line[len(old) - 1 : -1]
    keywords = [each for each in added.removeprefix(", ").split(", ") if each != "*"]
    is_longer = old.endswith(")") and head == old[:-1] and added.startswith((", ", "*"))
    return is_longer and all("=" in each for each in keywords)


@pytest.mark.parametrize("name", LISTS)
def test_the_public_surface_is_the_released_one(name):
    present = set(LISTS[name]())
    assert sorted(present - listed(name)) == []
    gone = [old for old in listed(name) - present if not any(extends(new, old) for new in present)]
    assert gone == []


def test_the_help_lists_the_goals_and_variables():
    text = typer.main.get_command(app).commands["optimize"].help
    for key, following in ("variables", "goal"), ("goal", "limits"):
        shown = text[text.index(f"{key}  ") + len(key) : text.index(f"{following}  ")]
        start = f"optimize.{key} = "
        words = {line.removeprefix(start) for line in design_words() if line.startswith(start)}
        assert set(shown.replace(",", " ").split()) == words


def test_everything_public_has_a_docstring():
    assert [text for text, thing in public_things() if not thing.__doc__] == []


if __name__ == "__main__":
    for name, lines in LISTS.items():
        every = sorted(listed(name) | set(lines()))
        (FOLDER / name).write_text("".join(f"{line}\n" for line in every), "utf-8")
