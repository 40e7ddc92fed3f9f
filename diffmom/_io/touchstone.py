"""Touchstone files. scikit-rf reads every version; 1.1 is written here, several times faster."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._io.text import PathLike, read_text
from diffmom._io.touchstone_syntax import check_syntax
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, warn
from diffmom._support.interpolation import interpolate, require_covered
from diffmom._support.messages import blaming, hertz

MAX_BYTES = 100_000_000
# A straight line between two points this far apart on the unit circle loses 0.1 dB.
_COARSE_STEP = 0.3


class NoiseData(NamedTuple):
    """A two-port's noise parameters."""

    frequencies: Float[np.ndarray, " n"]
    min_figure_db: Float[np.ndarray, " n"]
    optimum_impedance: Complex[np.ndarray, " n"]  # Ω, of the source that gives that figure
    resistance: Float[np.ndarray, " n"]  # Ω


class Touchstone(NamedTuple):
    """What a file holds. `scattering` is for ports of 50 Ω, whatever the file's references."""

    path: str
    frequencies: Float[np.ndarray, " frequencies"]  # Hz, rising
    scattering: Complex[np.ndarray, "frequencies ports ports"]
    noise: NoiseData | None

    @property
    def port_count(self) -> int:
        return self.scattering.shape[-1]

    def at(self, frequencies: Float[np.ndarray, " n"]) -> Complex[np.ndarray, "n ports ports"]:
        """S, linear between the file's frequencies. Others are refused, and wide steps warn."""
        wanted = np.asarray(frequencies, float)
        require_covered(self.path, self.frequencies, wanted)
        found = interpolate(self.frequencies, self.scattering, wanted)
        above = np.searchsorted(self.frequencies, wanted).clip(max=len(self.frequencies) - 1)
        ends = self.scattering[[np.maximum(above - 1, 0), above]]
        # The chord's sag goes as the product of the distances to its ends.
        sag = np.abs(ends - found).prod(axis=0).max(axis=(1, 2))
        if sag.max(initial=0) > (_COARSE_STEP / 2) ** 2:
            warn(
                f"{self.path}: S changes so much between the frequencies on either side of "
                f"{hertz(wanted[sag.argmax()])} that interpolation may be off by more than 0.1 dB; "
                "give a file with finer steps"
            )
        return found


def load_touchstone(path: PathLike) -> Touchstone:
    """Read S, Z, Y, G or H parameters of version 1.0, 1.1, 2.0 or 2.1."""
    import skrf

    text = read_text(path, MAX_BYTES)
    with blaming(path), np.errstate(all="ignore"):
        checked = check_syntax(text, Path(path).suffix)
        plain = io.StringIO(checked.text)
        plain.name = "network.ts"
        references = checked.references
        try:
            parsed = skrf.io.Touchstone(plain)
            scattering = parsed.s
            if np.any(references != REFERENCE_IMPEDANCE):
                # Only HFSS's references can be complex. Its waves are travelling ones.
                stated = re.search(r"S-parameter uses the (power|pseudo) definition", text)
                waves = stated[1] if stated else "traveling"
                scattering = _at_50_ohms(scattering, references, waves)
        except (np.linalg.LinAlgError, ValueError):
            scattering = np.array(np.nan)
        if not np.all(np.abs(scattering) < 1e10):
            raise InputError("its numbers give no finite S; check the format in its option line")
    noise = None
    if len(checked.noise):
        band, figure, size, degrees, resistance = checked.noise.T
        optimum = size * np.exp(1j * np.deg2rad(degrees))
        with np.errstate(all="ignore"):
            impedance = references.flat[0] * (1 + optimum) / (1 - optimum)
        noise = NoiseData(band * parsed.frequency_mult, figure, impedance, resistance)
    return Touchstone(str(path), parsed.f, scattering, noise)


def _at_50_ohms(scattering: np.ndarray, references: np.ndarray, waves: str) -> np.ndarray:
    """By way of voltages and currents, since a network need have neither Z nor Y."""
    own, identity = references[..., None], np.eye(scattering.shape[-1])
    if waves == "power":
        scale, first = 1 / np.sqrt(own.real), own.conj()
    else:
        scale = np.abs(own) / np.sqrt(own.real) / own if waves == "pseudo" else 1 / np.sqrt(own)
        first = own
    voltage, current = (
        scale * (first * identity + own * scattering),
        scale * (identity - scattering),
    )
    incident, reflected = (voltage + sign * REFERENCE_IMPEDANCE * current for sign in (1, -1))
    return np.linalg.solve(incident.mT, reflected.mT).mT


def touchstone_files(
    frequencies: Float[np.ndarray, " frequencies"],
    scattering: Complex[np.ndarray, "frequencies ports ports"],
    kinds: str = "SZY",
) -> dict[str, str]:
    """The text of network.sNp, network.zNp and network.yNp, by file name.

    `scattering` is for ports of 50 Ω. The format divides Z and multiplies Y by its
    reference, which readers do not all undo alike, so those files have 1 Ω: plain ohms and siemens.
    """
    # The format needs frequencies that rise strictly.
    rising, order = np.unique(np.asarray(frequencies, float), return_index=True)
    matrices = np.asarray(scattering, complex)[order]
    ports = matrices.shape[-1]
    # Each row of a matrix begins a line, of four entries at most; but a two-port is one line.
    count, length = (1, 4) if ports == 2 else (ports, ports)
    row = "".join(" %r %r" * min(length - n, 4) + "\n" for n in range(0, length, 4))
    layout, files = "%r" + row * count, {}
    for kind in kinds:
        values = matrices if kind == "S" else _immittance(matrices, kind)
        values = np.ascontiguousarray(values.mT if ports == 2 else values).view(float)
        table = np.column_stack([rising, values.reshape(len(rising), -1)]).tolist()
        files[f"network.{kind.lower()}{ports}p"] = (
            f"! {kind} parameters from diffmom; time goes as exp(+jwt)\n"
            f"# Hz {kind} RI R {float(REFERENCE_IMPEDANCE if kind == 'S' else 1)} \n"
            + "".join(layout % tuple(numbers) for numbers in table)
        )
    return files


def _immittance(scattering: Complex[np.ndarray, "n ports ports"], kind: str) -> np.ndarray:
    """Z in Ω or Y in S. Where there is none, a trace of loss gives a very large one."""
    sign, identity = (1 if kind == "Z" else -1), np.eye(scattering.shape[-1])
    below, above = identity - sign * scattering, identity + sign * scattering
    below[np.linalg.slogdet(below)[0] == 0] += 1e-12 * identity
    return np.linalg.solve(below, above) * float(REFERENCE_IMPEDANCE) ** sign
