"""An array that was measured, or solved by another program."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any, Literal, NoReturn, Self

import numpy as np
from jaxtyping import Complex, Float

from diffmom._fields.pattern_grid import from_centres, in_order, phase_centres
from diffmom._fields.sphere import degree_for
from diffmom._fields.tabulated import AngleAxis, TabulatedPatterns, is_below
from diffmom._geometry.array import Array
from diffmom._geometry.element import Element, Resolution
from diffmom._geometry.mesh import Mesh, gap_along
from diffmom._solver.measured import Measured, port_matrices, refuse
from diffmom._solver.system import Termination
from diffmom._support.checks import require_choice, require_finite, require_positive
from diffmom._support.constants import REFERENCE_IMPEDANCE, WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError, warn
from diffmom._support.hashing import Constant
from diffmom._support.interpolation import covers
from diffmom._support.pytree import is_traced, static

_MISPLACED = 0.3  # wavelengths between a position and its pattern's phase centre
_ROUGH_DB = -50.0
_REACH_PER_SLOPE = 2.5  # an aperture's kr, over the rms slope of its pattern


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """Compared by identity, since it is large."""

    data: Measured
    positions: Float[np.ndarray, "elements 3"]
    reach: float  # how far an element's currents seem to extend from its centre, in metres
    radius: float  # the same for the whole array

    def require_directions(self, theta: Any, phi: Any, has_ground: bool) -> None:
        """Refuse directions outside the data."""
        patterns = self.data.patterns
        theta, phi = (np.ravel(a).astype(float) for a in np.broadcast_arrays(theta, phi))
        for n in np.flatnonzero(~patterns.covers(theta, phi, has_ground))[:1]:
            raise InputError(
                f"θ = {theta[n]:.6g}°, φ = {phi[n]:.6g}° is outside the measured patterns, which "
                f"have θ {_span(patterns.theta)} and φ {_span(patterns.phi)}; nothing is "
                "extrapolated"
                + "; if nothing is radiated below the horizon, add a perfect ground"
                * (patterns.whole_to == 90)
            )


def _span(axis: AngleAxis) -> str:
    if axis.joined.all():
        return "all round"
    starts, stops = axis.angles[~np.roll(axis.joined, 1)], axis.angles[~axis.joined]
    runs = [f"at {a:g}°" if a == b else f"from {a:g}° to {b:g}°" for a, b in zip(starts, stops)]  # noqa: B905
    return ", ".join(runs[:8]) + ", …" * (len(runs) > 8)


class MeasuredElement(Element):
    """What stands at each position. Its mesh marks its ports and extent, and is never solved."""

    measurement: Measurement = static()

    def divide(self, resolution: Resolution) -> None:
        return None

    def mesh(self, division: None) -> Mesh:
        known = self.measurement
        ends = np.outer([-1, 1], np.full(3, known.reach / np.sqrt(3)))
        ports = tuple(range(known.data.scattering.shape[-1] // len(known.positions)))
        gaps = (gap_along(np.zeros(1, int), np.ones(1)),) * len(ports)
        return Mesh(ends, segments=[[0, 1]], radii=known.reach / 100, gaps=gaps, ports=ports)

    def circuit(self, division: None, frequency: Any) -> NoReturn:
        refuse("a mesh")


class MeasuredArray(Array):
    """An array that is known by its embedded patterns and its S matrix. It serves as an antenna.

    frequency: of the patterns, in Hz: one, or [frequencies].
    theta, phi: the axes of their grid in degrees, in any range and order. One may be single.
    patterns: [frequencies, theta, phi, 2, ports]: r·E in peak volts, as θ and φ parts, with time as
        exp(+jωt) and one origin for all phases.
    scattering: [frequencies, ports, ports], for ports of 50 Ω; at `scattering_frequency` if given.
        With one frequency, either may leave out that axis.
    drive: each pattern is for 1 √W, 1 V or 1 A (peak) at its port, and 0 at the others.
    source_impedance: behind every port then, in Ω: by default 50 for a wave, and 0 for a voltage.
    positions: [elements, 3] in metres, each with as many ports. Tapers and steering follow them.
        By default there is an element for each port, where the phase of its pattern puts it.
    """

    def __init__(
        self,
        frequency: Any,
        theta: Any,
        phi: Any,
        patterns: Complex[np.ndarray, "*frequencies theta phi 2 ports"],
        scattering: Complex[np.ndarray, "*frequencies ports ports"],
        *,
        drive: Literal["wave", "voltage", "current"] = "wave",
        source_impedance: complex | None = None,
        positions: Float[np.ndarray, "elements 3"] | None = None,
        scattering_frequency: Any = None,
    ) -> None:
        if is_traced((frequency, theta, phi, patterns, scattering, positions)):
            raise InputError("a measured array takes concrete values; make it outside jit and grad")
        require_finite("MeasuredArray", theta=theta, phi=phi, positions=positions)
        theta, phi = (np.array(angles, float).ravel() for angles in (theta, phi))
        ports = (np.shape(scattering) or [0])[-1]
        band = frequency if scattering_frequency is None else scattering_frequency
        band, scattering = _by_frequency("scattering", band, scattering, (ports, ports))
        shape = len(theta), len(phi), 2, ports
        frequencies, field = _by_frequency("patterns", frequency, patterns, shape)
        if (silent := ~field.any(axis=(0, 1, 2, 3))).any():
            raise InputError(f"the pattern of port {silent.argmax() + 1} is zero everywhere")
        law = _law(drive, source_impedance, ports)
        theta, phi, field = in_order(theta, phi, field)
        if not field[:, is_below(theta)].any():  # over a ground, and no spline may cross its edge
            theta, phi, field = in_order(theta[~is_below(theta)], phi, field[:, ~is_below(theta)])

        middle = int(np.argmin(np.abs(frequencies - (band[0] + band[-1]) / 2)))
        wavenumber = WAVENUMBER_PER_HZ * frequencies[middle]
        start = np.zeros((ports, 3)) if positions is None else _by_port(positions, ports)
        centres, slope = phase_centres(theta, phi, field[middle], wavenumber, start)
        table, error = TabulatedPatterns.of(frequencies, theta, phi, field, centres)
        reach = max(_REACH_PER_SLOPE * slope, np.pi / 2) / wavenumber
        radius = reach + np.linalg.norm(centres - centres.mean(axis=0), axis=1).max()
        step = 90 / degree_for(WAVENUMBER_PER_HZ * frequencies[-1] * radius)
        search = Constant((*(_searched(axis, step) for axis in (table.theta, table.phi)), step))
        data = Measured(band, scattering, table, law, search)
        if positions is None:
            positions = centres
            if covers(band, frequencies[middle]):
                positions = _likeliest(data, frequencies[middle], field[middle], centres)
        else:
            _warn_if_misplaced((centres - start) * wavenumber / (2 * np.pi))
        if error > 10 ** (_ROUGH_DB / 10):
            _warn(
                "the patterns are so coarse or noisy that between their samples they may err by "
                f"{10 * np.log10(error):.0f} dB of their mean level; give a finer grid, or the "
                "elements' positions if they are far from the origin"
            )
        known = Measurement(data, np.array(positions, float), float(reach), float(radius))
        self._set(**vars(Array(MeasuredElement(known), known.positions.copy())))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. A solver refuses one that is moved, turned or loaded."""
        changed = copy.copy(self)
        changed._set(**vars(Array(**vars(self) | changes)))
        return changed


def _by_frequency(
    name: str, frequency: Any, values: Any, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies, and values of some shape at each."""
    require_positive("MeasuredArray", frequency=frequency)
    frequencies, values = np.array(frequency, float).ravel(), np.asarray(values)
    allowed = [(len(frequencies), *shape), *[shape] * (len(frequencies) == 1)]
    if values.shape not in allowed or not values.size:
        raise InputError(f"MeasuredArray: {name} must have shape {allowed[0]}, not {values.shape}")
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"MeasuredArray: {name} must be finite numbers")
    rising, order = np.unique(frequencies, return_index=True)
    if len(rising) < len(frequencies):
        raise InputError(f"MeasuredArray: a frequency of the {name} is repeated")
    return rising, values.reshape(allowed[0])[order].astype(complex, copy=False)


def _law(drive: str, impedance: complex | None, ports: int) -> Termination:
    require_choice("drive", drive, ("wave", "voltage", "current"))
    require_finite("MeasuredArray", source_impedance=impedance)
    if impedance is None:
        impedance = REFERENCE_IMPEDANCE if drive == "wave" else 0.0
    elif drive == "current":
        raise InputError("a current drive leaves the other ports open; give no source_impedance")
    if np.ndim(impedance) or impedance.real < 0 or (drive == "wave" and not impedance.real):
        raise InputError("source_impedance is one value, whose real part is above zero for a wave")
    factors = np.array([0, 1] if drive == "current" else [1, impedance], complex)
    if drive == "wave":
        factors /= 2 * np.sqrt(impedance.real)
    return Termination(*np.outer(factors, np.ones(ports)))


def _by_port(positions: Any, ports: int) -> Float[np.ndarray, "ports 3"]:
    shape = np.shape(positions)
    if len(shape) != 2 or shape[1] != 3 or not shape[0]:
        raise InputError(f"positions need shape [elements, 3], not {shape}")
    if ports % shape[0]:
        raise InputError(
            f"{shape[0]} positions do not suit {ports} ports; give one for each port, or for each "
            "element if all have as many ports"
        )
    return np.repeat(np.asarray(positions, float), ports // shape[0], axis=0)


def from_own_positions(
    frequencies: np.ndarray, theta: np.ndarray, phi: np.ndarray, field: np.ndarray, positions: Any
) -> np.ndarray:
    """Patterns whose phases are measured from their elements, with one origin instead."""
    centres = -_by_port(positions, field.shape[-1])
    return from_centres(theta, phi, field, WAVENUMBER_PER_HZ * frequencies, centres)


def _searched(axis: AngleAxis, step: float) -> np.ndarray:
    even = np.arange(axis.angles[0], axis.angles[0] + 360, step)
    return np.union1d(even[axis.covers(even)], axis.ends)


def _likeliest(
    data: Measured, frequency: float, field: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The phase centres with the other ports matched, shorted or open: whichever scatters least."""
    axes = data.patterns.theta.angles, data.patterns.phi.angles
    laws = port_matrices(data.scattering_at(frequency))
    by_wave = field @ data.sources(frequency)
    found = [
        phase_centres(*axes, each, WAVENUMBER_PER_HZ * frequency, start)
        for each in (by_wave, *(by_wave @ np.linalg.pinv(law) for law in laws))
    ]
    return min(found, key=lambda each: each[1])[0].round(9) + 0.0


def _warn_if_misplaced(offsets: Float[np.ndarray, "ports 3"]) -> None:
    """The offsets are in wavelengths. One that all ports share is only another origin."""
    apart = np.linalg.norm(offsets - np.median(offsets, axis=0), axis=1)
    if apart.max() > _MISPLACED:
        _warn(
            f"the pattern of port {apart.argmax() + 1} has the phase of a source {apart.max():.2g} "
            "wavelengths from its position; check the order of the ports, the phase origin, and "
            "that time goes as exp(+jωt)"
        )


def _warn(message: str) -> None:
    warn(message)
