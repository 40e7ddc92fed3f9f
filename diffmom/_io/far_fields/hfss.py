"""HFSS's far-field data (.ffd), as its help describes it. φ varies fastest."""

import numpy as np

from diffmom._io.far_fields.samples import (
    FarFields,
    Line,
    WrittenPattern,
    count_of,
    fault,
    format_rows,
    gridded,
    numbers_in,
    parts_of,
    phasors,
    read_lines,
    rows_of,
)
from diffmom._io.text import PathLike
from diffmom._support.errors import InputError


def read_ffd(path: PathLike) -> FarFields:
    """A file with no line "Frequencies" holds one pattern, and does not state its frequency."""
    lines = read_lines(path)
    if len(lines) < 3:
        raise InputError(f"{path}: the file ends before any field, so it is truncated")
    ranges = []
    for name, line in zip("θφ", lines, strict=False):
        start, stop, count = numbers_in(path, line, 3, f"the start, stop and count of {name}")
        ranges.append((start, stop, count_of(path, line, count, f"the count of {name}")))
    size, starts, frequencies = ranges[0][2] * ranges[1][2], [1], None
    if lines[2].text.lower().startswith("frequencies"):
        starts = [n for n in range(3, len(lines)) if lines[n].text[:9].lower() == "frequency"]
        promised = _value(path, lines[2], "frequencies")
        if len(starts) != promised or starts[:1] != [3]:
            message = f"{promised:g} blocks that begin 'Frequency' should follow"
            raise fault(path, lines[2], f"{message}; the file is truncated or damaged")
        frequencies = np.array([_value(path, lines[n], "frequency") for n in starts])
    ends = zip(starts, [*starts[1:], len(lines)], strict=True)
    rows = np.concatenate([rows_of(path, lines[a], lines[a + 1 : b], size, 4) for a, b in ends])
    angles = np.meshgrid(*(np.linspace(*each) for each in ranges), indexing="ij")
    theta, phi = (np.resize(each, len(rows)) for each in angles)
    by_row = None if frequencies is None else frequencies.repeat(size)
    return gridded(path, by_row, theta, phi, np.ones(len(rows)), phasors(rows))


def _value(path: PathLike, line: Line, word: str) -> float:
    rest = Line(line.number, line.text[len(word) :])
    return float(numbers_in(path, rest, 1, f"what follows '{word}'")[0])


def format_ffd(beam: WrittenPattern) -> str:
    text = [f"{each[0]:.12g} {each[-1]:.12g} {len(each)}\n" for each in (beam.theta, beam.phi)]
    text.append(f"Frequencies {len(beam.frequencies)}\n")
    for frequency, field in zip(beam.frequencies, beam.field, strict=True):
        text += [f"Frequency {frequency:.12e}\n", format_rows(*parts_of(field))]
    return "".join(text)
