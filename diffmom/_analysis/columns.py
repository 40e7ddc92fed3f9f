"""The excitations that a problem needs at every frequency."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.default_pattern import scan_directions
from diffmom._analysis.excitation import Illumination, Sources
from diffmom._analysis.pattern import Directions
from diffmom._analysis.problem import Problem
from diffmom._analysis.tapers import steering
from diffmom._circuits.network import Network
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Tensor

MOST_PORTS = 512  # beyond this, the port network is formed only on request
MAX_VALUES = 20_000_000  # of a pattern, a port network or near fields, over all frequencies


class Columns(Pytree):
    """All columns of `weights` drive the ports at once, so that one substitution serves them.

    First come the beams, unless they are plane waves; then a unit weight on each port, if the
    network is wanted; and then the scan.
    """

    weights: Complex[Tensor, "ports columns"]
    impedance: Any  # of the sources, or of the loads under a plane wave
    beams: int = static()
    has_embedded: bool = static()
    kind: Any = static(default="voltage")
    is_current: Tensor | None = None
    arrivals: Float[Tensor, "waves 2"] | None = None
    network: Network | None = None  # whose inputs are the ports

    @property
    def units(self) -> slice:
        """The columns of unit weights."""
        first = self.beams if self.arrivals is None else 0
        return slice(first, first + len(self.weights) * self.has_embedded)

    @property
    def radiating(self) -> int:
        """How many far fields there are: the beams', and then the embedded patterns."""
        return self.units.stop if self.arrivals is None else self.beams


def columns_of(problem: Problem) -> tuple[Columns, Directions | None]:
    """The columns, and the directions of its scan."""
    drive, pattern = problem.drive, problem.pattern
    sweep, ports = len(problem.frequencies), len(problem.ports.feeds)
    wanted = problem.outputs.network
    fits = ports <= MOST_PORTS and sweep * ports**2 <= MAX_VALUES
    has_embedded = ports > 0 and (fits if wanted is None else wanted)
    require_room(sweep * ports**2 * has_embedded, "output.network")
    directions = np.size(pattern.theta) * np.size(pattern.phi)
    require_room(sweep * directions, "pattern")
    units = np.eye(ports, ports * has_embedded, dtype=complex)
    if isinstance(drive, Illumination):
        lit = Columns(units, drive.load, len(drive.arrivals), has_embedded, arrivals=drive.arrivals)
        return lit.replace(network=problem.network), None
    beams = drive.weights.shape[1]
    scan = scan_directions(problem) if problem.outputs.scan or has_embedded else None
    require_room(sweep * ports * (beams + (len(scan.directions[0]) if scan else 0)), "scan")
    columns = np.column_stack([drive.weights, units, *_scan_weights(problem, drive, scan)])
    sources = drive.source_impedance, beams, has_embedded, drive.kind, drive.is_current
    return Columns(columns, *sources, network=problem.network), scan


def _scan_weights(
    problem: Problem, drive: Sources, scan: Directions | None
) -> Iterator[np.ndarray]:
    """The first beam's weights, with their steering moved to each direction of the scan."""
    if scan is None:
        return
    place = (problem.ports.centres, problem.centre_frequency)
    unsteered = drive.weights[:, 0] / (steering(*place, *drive.steer[0]) if drive.steer[0] else 1)
    for direction in zip(*scan.directions, strict=True):
        yield unsteered * steering(*place, *direction)


def require_room(values: int, key: str) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"{key}: {values:,} values over all frequencies are beyond the limit of "
            f"{MAX_VALUES:,}; ask for fewer, or use fewer frequencies"
        )
