"""Runs nec2c, the independent solver that wire results are compared with."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

needs_nec2c = pytest.mark.skipif(shutil.which("nec2c") is None, reason="nec2c is not installed")

_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:E[-+]\d+)?")


class Result(NamedTuple):
    """One solve at one frequency. Sources are in card order, directions in RP order."""

    frequency: float  # Hz
    voltages: np.ndarray
    impedances: np.ndarray
    currents: np.ndarray  # at the centre of every segment
    theta: np.ndarray
    phi: np.ndarray
    gain_dbi: np.ndarray  # for a plane wave, 10 log(σ/λ²)
    e_theta: np.ndarray  # r·E in volts
    e_phi: np.ndarray


def listing(deck):
    """What nec2c prints for the text of a deck."""
    if shutil.which("nec2c") is None:
        pytest.skip("nec2c is not installed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.nec").write_text(deck)
        command = ["nec2c", "-i", "in.nec", "-o", "out.txt"]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=600)
        text = Path(folder, "out.txt").read_text(errors="replace")
    assert done.returncode == 0, f"nec2c failed: {done.stderr} {text[-500:]}"
    return text


def _rows(text, title, columns):
    """The rows of numbers in every table with that title."""
    rows = []
    for table in text.split(title)[1:]:
        started = False
        for line in table.split("\n")[1:]:
            numbers = _NUMBER.findall(line)
            if len(numbers) == columns and "CARD" not in line:
                rows.append([float(number) for number in numbers])
                started = True
            elif started:
                break
    return np.array(rows).reshape(-1, columns)


def run(deck):
    """A `Result` for every solve and frequency of a deck, which needs its own XQ or RP card."""
    results, frequency = [], None
    parts = re.split(r"(?=FREQUENCY :|ANTENNA INPUT PARAMETERS|- EXCITATION -)", listing(deck))
    for part in parts[1:]:
        if part.startswith("FREQUENCY"):
            frequency = 1e6 * float(_NUMBER.search(part)[0])
            continue
        sources = _rows(part, "ANTENNA INPUT PARAMETERS", 11)
        currents = _rows(part, "CURRENTS AND LOCATION", 10)
        far = _rows(part, "RADIATION PATTERNS", 11)
        results.append(
            Result(
                frequency,
                sources[:, 2] + 1j * sources[:, 3],
                sources[:, 6] + 1j * sources[:, 7],
                currents[:, 6] + 1j * currents[:, 7],
                far[:, 0],
                far[:, 1],
                far[:, 4],
                far[:, 7] * np.exp(1j * np.deg2rad(far[:, 8])),
                far[:, 9] * np.exp(1j * np.deg2rad(far[:, 10])),
            )
        )
    return results


def segments(deck):
    """Rows of centre (3), length, elevation, azimuth, radius and tag, to four decimals."""
    return _rows(listing(deck), "SEGMENTATION DATA", 12)[:, [1, 2, 3, 4, 5, 6, 7, 11]]


def near_field(deck):
    """The points of a deck's NE cards, and the electric field [points, 3] there in V/m."""
    rows = _rows(listing(deck), "NEAR ELECTRIC FIELDS", 9)
    return rows[:, :3], rows[:, 3::2] * np.exp(1j * np.deg2rad(rows[:, 4::2]))


def impedances_agree(ours, theirs):
    """Whether two thin-wire solvers agree: each impedance within 8% of (|Z| + 25 Ω)."""
    return bool(np.all(np.abs(np.asarray(ours) - theirs) <= 0.08 * (np.abs(theirs) + 25)))
