"""An antenna's network and receiver within a problem: their checks, and where the inputs act."""

import numpy as np
from jaxtyping import Float

from diffmom._analysis.ports import PortLayout
from diffmom._circuits.network import Network
from diffmom._circuits.parts import NPort
from diffmom._io.touchstone import Touchstone
from diffmom._support.errors import InputError, warn
from diffmom._support.messages import hertz

_MEASURING_ERROR = 0.02  # of an entry of S
_ALL = 0.99  # of an input's power


def input_layout(ports: PortLayout, network: Network | None, frequency: float) -> PortLayout:
    """Where tapers and steering take each input to be: amid the ports that it feeds.

    Inputs that are as many as the ports, and share them, are at the ports of their numbers.
    """
    if network is None:
        return ports
    network._require_ports(len(ports.feeds))
    count = network._input_count
    powers = np.abs(np.asarray(network.scattering(frequency))[count:, :count].T) ** 2 + 1e-30
    shares, chief = powers / powers.sum(axis=1, keepdims=True), powers.argmax(axis=1)
    if count == len(ports.feeds):
        is_one_to_one = (shares.max(axis=1) > _ALL).all() and len(set(chief)) == count
        return PortLayout._make(part[chief] for part in ports) if is_one_to_one else ports
    feeds, centres = shares @ ports.feeds, shares @ ports.centres
    return PortLayout(feeds, ports.elements[chief], np.arange(count), centres)


def review_network(network: Network, band: Float[np.ndarray, " n"], receives: bool) -> None:
    """Refuse or doubt tables that do not suit the band, or that noise cannot be found through."""
    for part in network.parts:
        if not isinstance(part, NPort):
            continue
        matrices = Touchstone(part.name, part.frequencies, part.scattering, None).at(band)
        gains = np.linalg.norm(matrices, 2, axis=(1, 2))
        is_active = gains.max() > 1 + _MEASURING_ERROR
        if receives and (is_active or np.abs(matrices - matrices.mT).max() > _MEASURING_ERROR):
            raise InputError(
                f"{part.name}: it {'has gain' if is_active else 'is not reciprocal'}, and noise is "
                "found only through passive, reciprocal networks; give amplifiers as the receiver"
            )
        if is_active:
            warn(
                f"{part.name}: at {hertz(band[gains.argmax()])} it can give out "
                f"{20 * np.log10(gains.max()):.2g} dB more power than it takes, which gain and "
                "efficiency will count; unless it amplifies, check its calibration"
            )
