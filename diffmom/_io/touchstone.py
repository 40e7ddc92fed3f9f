"""Touchstone 1.1 files, through scikit-rf."""

import numpy as np
from jaxtyping import Complex, Float

from diffmom._support.constants import REFERENCE_IMPEDANCE


def touchstone_files(
    frequencies: Float[np.ndarray, " frequencies"],
    scattering: Complex[np.ndarray, "frequencies ports ports"],
    kinds: str = "SZY",
) -> dict[str, str]:
    """The text of network.sNp, network.zNp and network.yNp, by file name.

    `scattering` is for ports of 50 Ω. The format divides Z and multiplies Y by its
    reference, which readers do not all undo alike, so those files have 1 Ω: plain ohms and siemens.
    """
    import skrf

    # The format needs frequencies that rise strictly.
    rising, order = np.unique(np.asarray(frequencies, float), return_index=True)
    matrices = np.asarray(scattering, complex)[order]
    identity = np.eye(matrices.shape[-1])
    files = {}
    for kind in kinds:
        ohms = REFERENCE_IMPEDANCE if kind == "S" else 1.0
        mismatch = (ohms - REFERENCE_IMPEDANCE) / (ohms + REFERENCE_IMPEDANCE)
        network = skrf.Network(
            frequency=skrf.Frequency.from_f(rising, unit="Hz"),
            s=np.linalg.solve(identity - mismatch * matrices, matrices - mismatch * identity),
            z0=ohms,
            name="network",
            comments=f" {kind} parameters from diffmom; time goes as exp(+jwt)",
        )
        text = network.write_touchstone(return_string=True, skrf_comment=False, parameter=kind)
        # scikit-rf lists the name of every entry in comments, which doubles a large file.
        head, option, data = text.partition("\n#")
        lines = (line for line in data.splitlines(keepends=True) if not line.startswith("!"))
        files[f"network.{kind.lower()}{len(identity)}p"] = head + option + "".join(lines)
    return files
