"""CST's far-field sources (.ffs), version 3. Only the order of the lines counts, not comments."""

import itertools
import math
import re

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
from diffmom._support.errors import InputError

_AXES = {"zAxis": (0, 0, 1), "xAxis": (1, 0, 0)}


def read_ffs(path: PathLike) -> FarFields:
    """A power of −1 is not known."""
    bare = (Line(number, text.partition("//")[0]) for number, text in read_lines(path))
    lines = [line for line in bare if line.text]
    if not re.match(r"3(\.0*)?\s+far\s*field", " ".join(line.text for line in lines[:2]).lower()):
        raise InputError(f"{path}: this is no CST far-field source of version 3 and type Farfield")
    rest = iter(lines[2:])

    def take(count: int, what: str) -> tuple[Line, np.ndarray]:
        if (line := next(rest, None)) is None:
            raise InputError(f"{path}: the file ends before {what}, so it is truncated")
        return line, numbers_in(path, line, count, what)

    line, (count,) = take(1, "the number of frequencies")
    count, place = count_of(path, line, count, "the number of frequencies"), take(3, "Position")[1]
    for name, axis in _AXES.items():
        line, vector = take(3, name)
        if not np.allclose(vector, axis, atol=1e-6):
            raise fault(path, line, "the axes are turned; export it in global axes")
    heads = [take(1, f"a power or frequency of its {count}")[1] for _ in range(4 * count)]
    *_, stimulated, frequencies = np.reshape(heads, (-1, 4)).T
    blocks = []
    for frequency in frequencies:
        line, sizes = take(2, "the counts of φ and θ")
        size = math.prod(count_of(path, line, each, "a number of samples") for each in sizes)
        rows = rows_of(path, line, list(itertools.islice(rest, size)), size, 6)
        (phi, theta), ones = rows[:, :2].T, np.ones(size)
        field = from_origin(phasors(rows[:, 2:]), frequency, theta, phi, place)
        blocks.append((frequency * ones, theta, phi, ones, field))
    for line in rest:
        raise fault(path, line, "there are more rows than it promises, so the file is damaged")
    found = gridded(path, *map(np.concatenate, zip(*blocks, strict=True)))
    powers = stimulated[np.unique(frequencies, return_index=True)[1]]
    return found._replace(incident_power=powers if (powers > 0).all() else None)


def format_ffs(beam: WrittenPattern) -> str:
    text = [
        "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
        f"// #Frequencies\n{len(beam.frequencies)}\n\n// Position\n0 0 0\n\n",
        *(f"// {title}\n{x} {y} {z}\n\n" for title, (x, y, z) in _AXES.items()),
        "// Radiated/Accepted/Stimulated Power , Frequency \n",
    ]
    for row in zip(beam.radiated, beam.accepted, beam.available, beam.frequencies, strict=True):
        text.append("".join(f"{value:.12e}\n" for value in row) + "\n")
    for field in beam.field:  # θ varies fastest
        text.append(
            f"\n// >> Total #phi samples, total #theta samples\n{len(beam.phi)} {len(beam.theta)}\n"
            "\n// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): \n"
        )
        text.append(format_rows(beam.phi[:, None], beam.theta, *parts_of(field.swapaxes(0, 1))))
    return "".join(text)
