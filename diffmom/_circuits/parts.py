"""The parts of a network. Each is a linear law between its terminals' voltages and currents."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Complex, Float

from diffmom._geometry.loads import Load
from diffmom._support.checks import require_choice, require_finite, require_sizes
from diffmom._support.constants import REFERENCE_IMPEDANCE, WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError
from diffmom._support.interpolation import interpolate
from diffmom._support.pytree import Pytree, as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

#: 0 is the ground, 1, 2, ... are the antenna's ports, and any text names a node of the network.
Node = int | str
#: P and Q of P V + Q (50 Ω · I) = 0, where V is against the ground and I flows into the part.
Law = tuple[Complex[Tensor, "terminals terminals"], Complex[Tensor, "terminals terminals"]]

_NEPERS_PER_DB = np.log(10) / 20


def checked_nodes(owner: str, nodes: Any) -> tuple[Node, ...]:
    """Plain Python nodes, from one or from a list."""
    listed = list(nodes) if isinstance(nodes, list | tuple | range | np.ndarray) else [nodes]
    for node in listed:
        is_number = isinstance(node, int | np.integer) and not isinstance(node, bool) and node >= 0
        if not is_number and not (isinstance(node, str) and node and not node.strip().isdigit()):
            raise InputError(
                f"{owner}: a node is a name, the number of an antenna's port without quotes, or 0 "
                f"for the ground; not {node!r:.40}"
            )
    return tuple(str(node) if isinstance(node, str) else int(node) for node in listed)


class Part(Pytree):
    """`nodes` is kept as a tuple of places, each with a node for every terminal."""

    nodes: Any = static()

    #: The numbers that are given, and those of them that a designer usually chooses.
    _numbers: ClassVar[tuple[str, ...]] = ()
    _chosen: ClassVar[tuple[str, ...]] = ()

    def _law(self, frequency: Scalar) -> Law:
        raise NotImplementedError

    def _place(self, terminals: int, grounds: bool = False) -> None:
        """Check the nodes. With `grounds`, a last node that is left out is the ground."""
        owner, nodes = type(self).__name__, self.nodes
        is_nested = isinstance(nodes, list | tuple) and any(
            isinstance(each, list | tuple) for each in nodes
        )
        places = [checked_nodes(owner, each) for each in (nodes if is_nested else [nodes])]
        places = [(*p, 0) if grounds and len(p) == terminals - 1 else p for p in places]
        for place in places:
            if len(place) != terminals:
                count = (
                    f"{terminals - 1} or " * grounds + f"{terminals} node{'s' * (terminals > 1)}"
                )
                raise InputError(f"{owner}: give {count}, not {len(place)}")
            if not any(place) or (terminals == 2 and place[0] == place[1]):
                raise InputError(f"{owner}: both of its ends are at node {place[0]!r:.40}")
        self._set(nodes=tuple(places))

    def _as_numbers(self) -> None:
        for name in self._numbers:
            if (value := getattr(self, name)) is not None:
                require_finite(type(self).__name__, **{name: value})
                if np.ndim(value) or np.iscomplexobj(value):
                    raise InputError(f"{type(self).__name__}: {name} must be one real number")
                self._set(**{name: as_array(value, float)})


def _matrices(*entries: Any) -> Law:
    """Two square matrices, from their entries row by row."""
    size = round((len(entries) / 2) ** 0.5)
    first, second = namespace(entries).array(entries).reshape(2, size, size) + 0j
    return first, second


class Lumped(Part, Load):
    """An impedance between two `nodes`, or from one to the ground.

    resistance, inductance, capacitance, reactance, parallel: as for `Load`, but single numbers.
    """

    _numbers = ("resistance", "inductance", "capacitance", "reactance")
    _chosen = _numbers[1:]

    def __post_init__(self) -> None:
        self._place(2, grounds=True)
        self._as_numbers()
        if all(getattr(self, name) is None for name in self._numbers):
            raise InputError(f"Lumped: give any of {', '.join(self._numbers)}")
        Load.__post_init__(self)

    def _law(self, frequency: Scalar) -> Law:
        impedance = self.impedance(frequency) / REFERENCE_IMPEDANCE
        return _matrices(1, -1, 0, 0, -impedance, 0, 1, 1)


class _Guided(Part):
    length: Scalar
    _: KW_ONLY
    impedance: Scalar = REFERENCE_IMPEDANCE
    velocity_factor: Scalar = 1.0
    loss_db_per_m: Scalar = 0.0

    _numbers = ("length", "impedance", "velocity_factor", "loss_db_per_m")
    _chosen = ("length",)

    def _check(self, terminals: int) -> None:
        owner = type(self).__name__
        self._place(terminals)
        self._as_numbers()
        require_sizes(owner, impedance=self.impedance, velocity_factor=self.velocity_factor)
        for name in ("length", "loss_db_per_m"):
            if not is_traced(value := getattr(self, name)) and value < 0:
                raise InputError(f"{owner}: {name} must not be negative, not {value}")

    def _passage(self, frequency: Scalar) -> tuple[Tensor, Tensor]:
        """exp(−γl), and 1 / impedance in units of 1 / 50 Ω."""
        rate = _NEPERS_PER_DB * self.loss_db_per_m
        rate = rate + 1j * WAVENUMBER_PER_HZ * frequency / self.velocity_factor
        return namespace(self, frequency).exp(
            -rate * self.length
        ), self.impedance / REFERENCE_IMPEDANCE


class TransmissionLine(_Guided):
    """A line between two `nodes`, which does not radiate.

    length: the physical one, in metres. impedance: the characteristic one, in Ω.
    velocity_factor: of its waves, over the speed of light. loss_db_per_m: at every frequency.
    """

    def __post_init__(self) -> None:
        self._check(2)

    def _law(self, frequency: Scalar) -> Law:
        # The wave V − Z I that leaves each end is the wave V + Z I that entered the other.
        t, z = self._passage(frequency)
        return _matrices(1, -t, -t, 1, -z, -t * z, -t * z, -z)


class Stub(_Guided):
    """A line from one node, whose far `end` is "open" or "short".

    length, impedance, velocity_factor, loss_db_per_m: as for `TransmissionLine`.
    """

    _: KW_ONLY
    end: str = static(default="open")

    def __post_init__(self) -> None:
        require_choice("end", self.end, ("open", "short"))
        self._check(1)

    def _law(self, frequency: Scalar) -> Law:
        t, z = self._passage(frequency)
        echo = t**2 if self.end == "open" else -(t**2)
        return _matrices(1 - echo, -z * (1 + echo))


class Transformer(Part):
    """An ideal transformer: the second node's voltage is `ratio` times the first's."""

    ratio: Scalar

    _numbers = _chosen = ("ratio",)

    def __post_init__(self) -> None:
        self._place(2)
        self._as_numbers()
        if not is_traced(self.ratio) and self.ratio == 0:
            raise InputError("Transformer: ratio must not be zero")

    def _law(self, frequency: Scalar) -> Law:
        return _matrices(self.ratio, -1, 0, 0, 0, 0, 1, self.ratio)


class NPort(Part):
    """A part with a port at each of its `nodes`, from its S for 50 Ω at rising `frequencies` in Hz.

    scattering: [frequencies, ports, ports], linear between them. name: for messages.
    """

    frequencies: Float[Tensor, " frequencies"]
    scattering: Complex[Tensor, "frequencies ports ports"]
    _: KW_ONLY
    name: str = static(default="NPort")

    def __post_init__(self) -> None:
        band, matrices = as_array(self.frequencies, float), as_array(self.scattering, complex)
        require_finite(self.name, frequencies=band, scattering=matrices)
        if band.ndim != 1 or matrices.shape != (len(band), *matrices.shape[-1:] * 2):
            raise InputError(
                f"{self.name}: scattering must be [frequencies, ports, ports], not {matrices.shape}"
            )
        if not len(band) or (not is_traced(band) and (np.diff(band) <= 0).any()):
            raise InputError(f"{self.name}: give frequencies that rise")
        self._set(frequencies=band, scattering=matrices)
        self._place(matrices.shape[-1])

    def _law(self, frequency: Scalar) -> Law:
        scattering = interpolate(self.frequencies, self.scattering, frequency)
        identity = np.eye(len(scattering))
        return identity - scattering, -identity - scattering
