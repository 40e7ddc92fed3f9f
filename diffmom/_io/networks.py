"""Networks from Touchstone files."""

import numpy as np

from diffmom._circuits.network import Network
from diffmom._circuits.parts import NPort
from diffmom._io.text import PathLike
from diffmom._io.touchstone import Touchstone, load_touchstone
from diffmom._support.errors import InputError


def read_network(path: PathLike, inputs: int) -> Network:
    """Read a Touchstone file of any version as a `Network`.

    inputs: so many of its first ports face the sources. The rest join the antenna's, in order.
    """
    return network_of(load_touchstone(path), inputs)


def network_of(file: Touchstone, inputs: int) -> Network:
    count = file.port_count
    if not isinstance(inputs, int | np.integer) or not 1 <= inputs < count:
        raise InputError(
            f"{file.path}: it has {count} port{'s' * (count > 1)}, so {inputs!r} of them cannot be "
            "inputs; the sources and the antenna each need at least one"
        )
    names = [f"input {number + 1}" for number in range(inputs)]
    nodes = [*names, *range(1, count - inputs + 1)]
    return Network([NPort(nodes, file.frequencies, file.scattering, name=file.path)], names)
