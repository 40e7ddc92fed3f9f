"""Feko's .ffe files, as the appendix of its user guide describes them."""

import collections
import itertools
import re
from collections.abc import Iterator

import numpy as np

from diffmom._io.far_fields.samples import (
    FarFields,
    Line,
    WrittenPattern,
    count_of,
    fault,
    format_rows,
    from_origin,
    gridded,
    numbers_in,
    parts_of,
    phasors,
    read_lines,
    rows_of,
)
from diffmom._io.text import PathLike
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError

_COLUMNS = ("Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)")
_GAINS = ("Gain(Theta)", "Gain(Phi)", "Gain(Total)")


def read_ffe(path: PathLike) -> FarFields:
    """Several blocks of one frequency are ports, in their order."""
    lines = [line for line in read_lines(path) if not line.text.startswith("**")]
    runs = [list(run) for _, run in itertools.groupby(lines, lambda line: line.text[0] == "#")]
    if not runs or not re.match(r"##\s*file type\s*:\s*far\s*field", lines[0].text.lower()):
        if not any(line.text.lower().startswith("#frequency") for line in lines[:20]):
            raise InputError(f"{path}: this is no .ffe file, which begins '##File Type: Far field'")
        if lines[0].text[0] != "#":
            raise fault(path, lines[0], "there are numbers before any header")
    seen, blocks = collections.Counter[float](), []
    for header, rows in itertools.zip_longest(runs[0::2], runs[1::2], fillvalue=list[Line]()):
        frequency, theta, phi, field = _block(path, header, rows)
        ones = np.ones(len(theta))
        blocks.append((frequency * ones, theta, phi, seen[frequency] * ones, field))
        seen[frequency] += 1
    return gridded(path, *map(np.concatenate, zip(*blocks, strict=True)))


def _block(
    path: PathLike, header: list[Line], lines: list[Line]
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    keys = {}
    for line in header:
        key, _, value = line.text.lstrip("#").partition(":")
        keys[" ".join(key.lower().split())] = Line(line.number, value.strip())

    def value_of(key: str) -> float:
        if key.lower() not in keys:
            raise fault(path, header[-1], f"the block has no '#{key}'; it is truncated or damaged")
        return float(numbers_in(path, keys[key.lower()], 1, key)[0])

    if (system := keys.get("coordinate system")) and system.text.lower() != "spherical":
        raise fault(path, system, "export the far field in spherical coordinates")
    if wave := keys.get("incident wave direction"):
        raise fault(path, wave, "this is the field scattered from a plane wave, not a pattern")
    for key, axis in zip(("u-vector", "v-vector"), np.eye(3), strict=False):
        vector = numbers_in(path, keys[key], 3, key) if key in keys else axis
        if not np.allclose(vector, axis * np.linalg.norm(vector), atol=1e-6):
            raise fault(path, keys[key], "the axes are turned; export it in the global axes")
    frequency = value_of("Frequency")
    counts = [value_of(f"No. of {angle} Samples") for angle in ("Theta", "Phi")]
    count = count_of(path, header[-1], counts[0] * abs(counts[1]), "the number of samples")
    titles = next((line for line in header if '"theta"' in line.text.lower()), header[-1])
    names = [name.strip().lower() for name in titles.text.split('"')[1::2]]
    if missing := [name for name in _COLUMNS if name.lower() not in names]:
        raise fault(path, titles, f'the block has no column "{missing[0]}"')
    rows = rows_of(path, header[-1], lines, count, len(names))
    rows = rows[:, [names.index(name.lower()) for name in _COLUMNS]]
    origin = numbers_in(path, keys["origin"], 3, "Origin") if "origin" in keys else np.zeros(3)
    theta, phi = rows[:, :2].T
    return frequency, theta, phi, from_origin(phasors(rows[:, 2:]), frequency, theta, phi, origin)


def format_ffe(beam: WrittenPattern) -> str:
    return "".join(_blocks(beam))


def _blocks(beam: WrittenPattern) -> Iterator[str]:
    # pyuvdata takes nine lines for every block's header, and counts the file's own among them.
    lead = "##File Type: Far field\n##File Format: 4\n"
    titles = " ".join(f'"{name}"'.rjust(16) for name in (*_COLUMNS, *_GAINS))
    for frequency, field, power in zip(beam.frequencies, beam.field, beam.accepted, strict=True):
        yield (
            f"{lead}#Request Name: {beam.name}\n#Frequency: {frequency:.12E}\n"
            f"#No. of Theta Samples: {len(beam.theta)}\n#No. of Phi Samples: {len(beam.phi)}\n"
            f"#Result Type: Gain\n#No. of Header Lines: 1\n#{titles[1:]}\n"
        )
        field = field.swapaxes(0, 1)  # θ varies fastest
        parts = 2 * np.pi / (ETA_0 * power) * np.abs(np.moveaxis(field, -1, 0)) ** 2
        gains = 10 * np.log10(np.maximum([*parts, parts.sum(axis=0)], 1e-30))
        yield format_rows(beam.theta, beam.phi[:, None], *parts_of(field), *gains) + "\n"
        lead = "** The next frequency\n**\n"
