"""The plan of a measured array: whether it serves the frequencies, and whether its data agree."""

from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np

from diffmom._assembly.joining import Joining
from diffmom._environment.base import Environment, Extent
from diffmom._fields import sphere
from diffmom._fields.medium import Medium
from diffmom._fields.tabulated import is_below
from diffmom._geometry.array import Array
from diffmom._solver.call import Call
from diffmom._solver.choice import Options
from diffmom._solver.measured import POWER_EXCESS, Measured, refuse
from diffmom._solver.measured_array import MeasuredElement, Measurement
from diffmom._solver.plan import Plan
from diffmom._support.constants import ETA_0, WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError
from diffmom._support.hashing import Constant
from diffmom._support.interpolation import require_covered
from diffmom._support.messages import hertz
from diffmom._support.pytree import is_traced

_LEAST_EFFICIENCY = 0.2
_USUAL_GAIN_DBI = (-10.0, 18.0)  # of an element; a wrong drive is worth about 19 dB
_COARSE_STEP = 0.3  # between frequencies, over the pattern's size: a line then loses 0.1 dB
_CONVENTIONS = "check drive, source_impedance, incident_power and rms, and the order of the ports"


class MeasuredPlan(Plan):
    """Nothing is meshed: the unknowns are the ports' sources."""

    data: Measured

    @classmethod
    def of(
        cls, arrays: Sequence[Array], frequencies: np.ndarray, ground: Environment, options: Options
    ) -> tuple[Plan, list[str]]:
        """With the plan come its warnings."""
        for key, default in ("method", "auto"), ("quadrature", "galerkin"):
            if (value := getattr(options, key)) != default:
                refuse(f'{key} "{value}"')
        if options.refinement != 1:
            refuse("refinement")
        known = measurement_of(arrays)
        assert known is not None
        medium, ports = _medium_of(known, frequencies, ground), known.data.scattering.shape[-1]
        plan = cls(Constant(medium), "measured", ports, ports, (), Joining(), known.data)
        return plan, list(_concerns(known.data, frequencies, medium))

    def call(self, arrays: Sequence[Array], medium: Medium) -> Call:
        known = measurement_of(arrays)  # which refuses one that has been moved
        if known and not is_traced(medium.frequency):
            _require_frequencies(known.data, float(medium.frequency))
        return self.data.call(medium)

    def meshes(self, arrays: Sequence[Array]) -> NoReturn:
        refuse("showing the metal")


def measurement_of(arrays: Sequence[Array]) -> Measurement | None:
    """That of a measured array, which must stand alone and as it was measured."""
    if not any(isinstance(array.element, MeasuredElement) for array in arrays):
        return None
    if len(arrays) > 1:
        refuse("coupling to another group")
    (array,) = arrays
    known = array.element.measurement  # type: ignore[attr-defined]
    is_moved = is_traced(array.positions) or not np.array_equal(array.positions, known.positions)
    if is_moved or array.rotations is not None:
        refuse("moving or turning an element")
    if array.loads or not array.driven:
        raise InputError("every port of a measured array is driven; put its loads in a network")
    return known


def _require_frequencies(data: Measured, frequencies: np.ndarray | float) -> None:
    require_covered("the measured patterns", data.patterns.frequencies, frequencies)
    require_covered("the measured S matrix", data.frequencies, frequencies)


def _medium_of(known: Measurement, frequencies: np.ndarray, ground: Environment) -> Medium:
    """A ground says only that nothing is radiated below the horizon."""
    _require_frequencies(known.data, frequencies)
    if ground.has_ground and is_below(known.data.patterns.theta.angles).any():
        raise InputError(
            "ground: the measured patterns have a field below the horizon, and no ground can be "
            "put under them; leave it out"
        )
    degree = sphere.degree_for(WAVENUMBER_PER_HZ * frequencies.max() * known.radius)
    if degree > sphere.MAX_DEGREE:
        raise InputError(
            "the measured array is too wide to scan; check its positions and frequency"
        )
    extent = Extent(
        2 * known.radius, 0.0, 0.0, tuple(WAVENUMBER_PER_HZ * np.sort(frequencies)[[0, -1]])
    )
    return Medium(ground, float(frequencies.max()), np.zeros(3), extent, None, 0.0, degree)


def _concerns(data: Measured, frequencies: np.ndarray, medium: Medium) -> Iterator[str]:
    """At most one of each kind. Power is checked at the ends and the middle of the band."""
    yield from _of_steps(data, frequencies)
    for frequency in np.unique(np.quantile(frequencies, [0, 0.5, 1], method="nearest")):
        if concern := _of_power(data, float(frequency), medium):
            yield f"at {hertz(frequency)}, {concern}"
            return


def _of_steps(data: Measured, frequencies: np.ndarray) -> Iterator[str]:
    tables = {
        "patterns change": (data.patterns.frequencies, data.patterns.coefficients),
        "S matrix changes": (data.frequencies, data.scattering),
    }
    for name, (known, values) in tables.items():
        if len(known) < 2:
            continue
        rows = values.reshape(len(known), -1)
        if values is data.scattering:
            steps = np.abs(np.diff(rows, axis=0)).max(axis=1)
        else:
            steps = (
                np.linalg.norm(np.diff(rows, axis=0), axis=1) / np.linalg.norm(rows, axis=1).max()
            )
        place = np.interp(frequencies, known, np.arange(len(known)))
        below = np.minimum(place.astype(int), len(steps) - 1)
        sag = steps[below] ** 2 * (place - below) * (below + 1 - place)
        if sag.max() > (_COARSE_STEP / 2) ** 2:
            yield (
                f"the measured {name} so much between the frequencies on either side of "
                f"{hertz(frequencies[sag.argmax()])} that interpolation may be off by more than "
                "0.1 dB; give finer steps"
            )


def _of_power(data: Measured, frequency: float, medium: Medium) -> str | None:
    """For incident waves a, aᴴ(1 − SᴴS)a/2 is accepted, and aᴴRa/2 radiated."""
    scattering, has_ground = data.scattering_at(frequency), medium.ground.has_ground
    patterns, sources = data.patterns.at(frequency), data.sources(frequency)
    if (gain := np.linalg.norm(scattering, 2) ** 2) > 1 + POWER_EXCESS / 2:
        return f"S gives back {gain:.3g} times the power that it is sent, as no antenna can"
    accepted = np.eye(len(scattering)) - scattering.conj().T @ scattering
    own = np.maximum(accepted.diagonal().real, 1e-12)

    def fields(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        angles = (each.ravel() for each in np.broadcast_arrays(theta, phi))
        return np.nan_to_num(patterns.field(*angles, sources, has_ground))  # type: ignore[call-arg, arg-type]

    grid, radiated = sphere.directions(medium.degree, has_ground), np.zeros_like(accepted)
    for theta, angle in zip(grid.theta, grid.solid_angle, strict=True):
        ring = fields(theta, grid.phi).reshape(-1, len(own))
        radiated += ring.conj().T @ ring * angle / ETA_0
    shares = radiated.diagonal().real / own
    contradiction = "the patterns' power contradicts S: "
    if shares.max() > 1 + POWER_EXCESS:
        port = f"port {shares.argmax() + 1} radiates {shares.max():.3g} times what it accepts"
        return f"{contradiction}{port}; {_CONVENTIONS}"
    if (excess := np.linalg.eigvalsh(radiated - accepted)[-1]) > 2 * POWER_EXCESS:
        return (
            f"{contradiction}some weights radiate more than the ports accept, by {excess:.0%} of "
            f"the incident power; {_CONVENTIONS}"
        )
    if patterns.is_whole(has_ground):
        is_half = np.abs(shares - 0.495).max() < 0.015  # as rms fields of a lossless array are
        if is_half or shares.min() < _LEAST_EFFICIENCY:
            return (
                f"the patterns' power contradicts S, unless the array is lossy: port "
                f"{shares.argmin() + 1} radiates {100 * shares.min():.3g}% of what it accepts; "
                f"{_CONVENTIONS}"
            )
        return None
    theta, phi, _ = data.search.value
    peaks = np.max([(np.abs(fields(each, phi)) ** 2).sum(axis=1).max(axis=0) for each in theta], 0)
    level = 10 * np.log10(max(np.median(4 * np.pi * peaks / (ETA_0 * own)), 1e-30))
    if not _USUAL_GAIN_DBI[0] < level < _USUAL_GAIN_DBI[1]:
        return (
            f"the patterns' power may contradict S: it gives a typical element a peak gain of "
            f"{level:.1f} dBi; {_CONVENTIONS}"
        )
    return None
