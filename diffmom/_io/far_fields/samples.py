"""What the readers and writers of far fields share."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._io.text import PathLike, read_text
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError

LIMIT_BYTES = 400_000_000
LIMIT_SAMPLES = 20_000_000  # frequencies × directions × ports
ANGLE_DIGITS = 4  # angles that agree to so many decimals of a degree are one
_LARGEST = 1e15


class Line(NamedTuple):
    number: int
    text: str


class FarFields(NamedTuple):
    """Patterns on a grid, as r·E in peak volts, and what their file says of how they were made."""

    frequencies: Float[np.ndarray, " frequencies"] | None
    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    field: Complex[np.ndarray, "frequencies theta phi 2 ports"]
    drive: str | None = None
    source_impedance: complex | None = None
    incident_power: Float[np.ndarray, " frequencies"] | None = None  # W
    positions: Float[np.ndarray, "elements 3"] | None = None
    notes: tuple[str, ...] = ()


class WrittenPattern(NamedTuple):
    """One pattern to be written, with its powers in watts."""

    name: str
    frequencies: Float[np.ndarray, " frequencies"]
    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    field: Complex[np.ndarray, "frequencies theta phi 2"]
    radiated: Float[np.ndarray, " frequencies"]
    accepted: Float[np.ndarray, " frequencies"]
    available: Float[np.ndarray, " frequencies"]


def read_lines(path: PathLike) -> list[Line]:
    """The lines that are not empty."""
    rows = read_text(path, LIMIT_BYTES).split("\n")
    lines = [Line(number, text) for number, row in enumerate(rows, 1) if (text := row.strip())]
    if not lines:
        raise InputError(f"{path}: the file is empty")
    if rows[-1] == lines[-1].text.rjust(len(rows[-1])) and len(lines) > 4:
        # With no line end after it, the last number is whole if it has the form of those above.
        forms = [re.sub(r"\d", "0", line.text.split()[-1].lstrip("+-")) for line in lines[-4:]]
        *above, last = (form.replace("-", "+") for form in forms)
        if len(set(above)) == 1 and "e" in above[0].lower() and len(last) < len(above[0]):
            raise fault(path, lines[-1], "the file ends within a number, so it is truncated")
    return lines


def fault(path: PathLike, line: Line, message: str) -> InputError:
    return InputError(f"{path}, line {line.number}: {message}")


def numbers_in(path: PathLike, line: Line, count: int, what: str) -> Float[np.ndarray, " count"]:
    """The numbers of a line, which spaces, commas or semicolons separate."""
    try:
        values = np.array(re.sub("[,;()]", " ", line.text).split(), float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != count or not (np.abs(values) < _LARGEST).all():
        wanted = f"{count} finite numbers" if count > 1 else "a finite number"
        raise fault(path, line, f"{what} must be {wanted}, not {line.text[:80]!r}")
    return values


def count_of(path: PathLike, line: Line, value: float, what: str) -> int:
    if not (1 <= value <= LIMIT_SAMPLES and value == int(value)):
        raise fault(path, line, f"{what} must be a whole number from 1 to {LIMIT_SAMPLES:,}")
    return int(value)


def rows_of(
    path: PathLike, heading: Line, lines: Sequence[Line], count: int, width: int
) -> Float[np.ndarray, "count width"]:
    """The block of numbers under a heading, which promises `count` rows."""
    if len(lines) != count:
        cause = "truncated or damaged" if len(lines) < count else "damaged"
        message = f"{count:,} rows should follow, but {len(lines):,} do; the file is {cause}"
        raise fault(path, heading, message)
    try:
        rows = np.loadtxt([line.text for line in lines], ndmin=2, comments=None)
        if rows.shape[1] == width and (np.abs(rows) < _LARGEST).all():
            return rows
    except ValueError:
        pass
    return np.array([numbers_in(path, line, width, "a row") for line in lines])


def phasors(parts: Float[np.ndarray, "n 4"]) -> Complex[np.ndarray, "n 2"]:
    """From the real and imaginary parts of Eθ, and then those of Eφ."""
    return parts[:, 0::2] + 1j * parts[:, 1::2]


def gridded(
    path: PathLike,
    frequency: Float[np.ndarray, " n"] | None,
    theta: Float[np.ndarray, " n"],
    phi: Float[np.ndarray, " n"],
    port: Float[np.ndarray, " n"],
    field: Complex[np.ndarray, "n 2"],
) -> FarFields:
    """Samples in any order, which must fill a grid. One that is repeated must be the same."""
    hertz = np.ones(len(theta)) if frequency is None else frequency
    if not (hertz > 0).all() or np.abs([theta, phi]).max() > 720:
        raise InputError(f"{path}: frequencies must be above zero, and angles within ±720°")
    columns = hertz, theta.round(ANGLE_DIGITS) + 0.0, phi.round(ANGLE_DIGITS) + 0.0, port
    axes, places = zip(*(np.unique(c, return_inverse=True) for c in columns), strict=True)
    shape = tuple(map(len, axes))
    require_room(path, len(theta))
    size = math.prod(shape)
    if size > len(theta) or len(np.unique(flat := np.ravel_multi_index(places, shape))) < size:
        raise InputError(
            f"{path}: its {len(theta):,} samples do not fill a grid of its {shape[1]} θ, "
            f"{shape[2]} φ, {shape[0]} frequencies and {shape[3]} ports; it is truncated, or its "
            "grid changes from one block to the next"
        )
    grid = np.zeros((size, 2), complex)
    grid[flat] = field
    if (differs := np.abs(grid[flat] - field).max(axis=1) > 1e-6 * np.abs(field).max()).any():
        where = f"θ = {theta[differs][0]:g}°, φ = {phi[differs][0]:g}°"
        raise InputError(f"{path}: it has two different fields at {where}")
    frequencies = None if frequency is None else axes[0]
    return FarFields(frequencies, axes[1], axes[2], grid.reshape(*shape, 2).swapaxes(-1, -2))


def require_room(owner: object, samples: int) -> None:
    if samples > LIMIT_SAMPLES:
        raise InputError(
            f"{owner}: {samples:,} samples over all ports and frequencies are beyond the limit of "
            f"{LIMIT_SAMPLES:,}; use fewer frequencies or a coarser grid"
        )


def from_origin(
    field: Complex[np.ndarray, "n 2"],
    frequency: float,
    theta: Float[np.ndarray, " n"],
    phi: Float[np.ndarray, " n"],
    place: Float[np.ndarray, " 3"],
) -> Complex[np.ndarray, "n 2"]:
    """A field whose phase is measured from `place`, with its phase measured from the origin."""
    theta, phi = np.deg2rad(theta), np.deg2rad(phi)
    ahead = np.sin(theta) * (place[0] * np.cos(phi) + place[1] * np.sin(phi))
    ahead += place[2] * np.cos(theta)
    return field * np.exp(1j * WAVENUMBER_PER_HZ * frequency * ahead)[:, None]


def format_rows(*columns: np.ndarray) -> str:
    """Columns that broadcast together, with their last axis varying fastest."""
    values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    row = " ".join(["%16.9e"] * len(columns)) + "\n"
    return (row * (values.size // len(columns))) % tuple(values.ravel().tolist())


def parts_of(field: Complex[np.ndarray, "*n 2"]) -> tuple[np.ndarray, ...]:
    """The inverse of `phasors`."""
    return field[..., 0].real, field[..., 0].imag, field[..., 1].real, field[..., 1].imag
