"""A design as plain TOML data: reading it, changing keys, and writing it."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from diffmom._design.tables.arrays import ArrayTable
from diffmom._design.tables.elements import ElementTable
from diffmom._design.tables.excitation import ExcitationTable
from diffmom._design.tables.grounds import GroundTable
from diffmom._design.tables.quantities import shown
from diffmom._design.tables.table import Choice, Key, spelled
from diffmom._io.text import read_text
from diffmom._support.errors import InputError

LIMIT_BYTES = 20_000_000
Document = dict[str, Any]
_CHOICES: dict[Any, type[Choice]] = {
    "element": ElementTable,
    "array": ArrayTable,
    "ground": GroundTable,
    "excitation": ExcitationTable,
}
# Setting one of these keys displaces the others, which it would contradict.
_RIVALS: dict[Any, tuple[str, ...]] = {
    "taper": ("weights",),
    "weights": ("taper", "sidelobe_db", "nbar", "planar_taper"),
    "step": ("count",),
    "count": ("step",),
    "positions": ("unit",),
}
_KEY = re.compile(r"[^\s.\[\]]+(?:\.[^\s.\[\]]+|\[\d{1,9}\]){0,16}")


def read_document(path: Path) -> Document:
    text = read_text(path, LIMIT_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as first:
        error = first
    # Text that was pasted from a page or a word processor has its own quotes and spaces.
    plain = text.translate(str.maketrans("“”„‘’\u00a0\u202f\u2212", '"""\'\'  -', "\u200b"))
    try:
        return tomllib.loads(plain)
    except (ValueError, RecursionError):
        raise InputError(_syntax_fault(path, text, error)) from None


def _syntax_fault(path: Path, text: str, error: Exception) -> str:
    if isinstance(error, RecursionError):
        return f"{path}: lists or tables are nested too deeply for a design file"
    lines = text.rstrip().split("\n")
    cause, _, place = str(error).partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    remedy = "correct the TOML syntax"
    if re.match(r"(CM|CE|GW|SY)\b", line, re.IGNORECASE):
        remedy = "if this is a NEC deck, end its name in .nec"
    elif "\\" in line:
        remedy = "write paths with / or in 'single quotes'"
    elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        remedy = "write a decimal point, not a comma"
    elif re.search(r"=\s*([-\d.]+\s*[^\W\d]|(?!true|false)[^\W\d])", line):
        remedy = 'put words and units in quotes, as in "150 MHz"'
    return f"{path}: line {number}: {cause[:200]}, in `{line[:80]}`; {remedy}"


def parse_key(text: str) -> Key:
    """The parts of a key such as group[0].array.count."""
    if not _KEY.fullmatch(text):
        raise InputError(f"{shown(text)} is not a key; write it as in array.count")
    parts = re.findall(r"[^.\[\]]+", text)
    return tuple(int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts)


def parse_setting(setting: str) -> tuple[Key, Any]:
    """KEY=VALUE, where the value is TOML, or else plain text."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise InputError(f"--set {setting[:80]}: write KEY=VALUE, such as array.count=9")
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        parsed = {}
    return parse_key(key), parsed["value"] if len(parsed) == 1 else text


def changed(
    document: Document, changes: Iterable[tuple[Key, Any]], displace: bool = True
) -> Document:
    """A copy with new values. With `displace`, old keys that they leave meaningless are dropped."""
    document, fresh = copy.deepcopy(document), set()
    for key, value in changes:
        parent = _parent(document, key)
        parent[key[-1]] = _plain(value)
        fresh |= {tuple(key[:length]) for length in range(1, len(key) + 1)}
        if displace and isinstance(parent, dict):
            for name in _displaced(parent, key):
                if (*key[:-1], name) not in fresh:
                    parent.pop(name, None)
    return document


def _parent(document: Document, key: Key) -> Any:
    """The table or list that holds a key. Missing tables are made."""
    node: Any = document
    for depth, part in enumerate(key):
        if isinstance(node, list) and not (isinstance(part, int) and part < len(node)):
            above = spelled(key[:depth])
            raise InputError(
                f"{spelled(key)}: {above} is a list of {len(node)}, counted from 0; "
                f"set {above}[0], or the whole of it"
            )
        if not isinstance(node, list) and (not isinstance(node, dict) or isinstance(part, int)):
            above = spelled(key[:depth]) or "the design"
            raise InputError(f"{spelled(key)}: {above} has no such part; set the whole of it")
        if depth < len(key) - 1:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
    return node


def _displaced(table: Document, key: Key) -> list[str]:
    names = list(_RIVALS.get(key[-1], ()))
    family = _CHOICES.get(key[-2]) if len(key) > 1 else None
    if family is ArrayTable and key[-1] == "positions" and table.get("type") != "infinite":
        return [*names, "type", "count", "spacing", "radius"]
    if family is None or key[-1] != family.selector:
        return names
    kind = family.kinds().get(str(table[family.selector]))
    return [name for name in table if name not in kind.model_fields] if kind else []


def _plain(value: Any) -> Any:
    """Arrays become lists, and complex numbers [real, imaginary]."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def format_document(document: Document) -> str:
    """TOML, with each short list of numbers on one line."""

    def joined(match: re.Match[str]) -> str:
        line = f"[{' '.join(match[1].split()).rstrip(',')}]"
        return line if len(line) <= 80 else match[0]

    return re.sub(r"\[\n((?: +[-+\d.e]+,\n)+) *\]", joined, tomli_w.dumps(document))
