"""The two classical compensations of coupling."""

from __future__ import annotations

import numpy as np
from jaxtyping import Complex

from diffmom._analysis.tapers import steering
from diffmom._fields.matching import power_waves
from diffmom._optimize.evaluation import Evaluation
from diffmom._support.products import product
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor

_MOST_DIRECTIONS = 8_000  # of the fit
_SAMPLES = 200  # directions enough to tell how alike the embedded patterns are


def invert_coupling(
    coupling: Complex[Tensor, "ports ports"], wanted: Complex[Tensor, "ports *beams"]
) -> Complex[Tensor, "ports *beams"]:
    """The weights [ports] whose port currents are the `wanted` ones [ports], in A.

    coupling: the port currents for a unit weight at each port; for voltages, the admittance matrix.
    """
    return product(namespace(coupling, wanted).linalg.pinv(coupling), wanted)


def fit_patterns(
    embedded: Complex[Tensor, "*n ports"], wanted: Complex[Tensor, "..."], *, damping: float = 1e-6
) -> Complex[Tensor, "ports *beams"]:
    """The weights [ports] whose far field is closest to the `wanted` one, by least squares.

    embedded: each port's far field, such as [*directions, 2, ports].
    wanted: of the same shape without the ports, or with beams in their place.
    damping: the cost of the weights' own power, relative to that of a mean embedded pattern.
    """
    xp = namespace(embedded, wanted)
    rows = embedded.reshape(-1, embedded.shape[-1])
    gram = product(rows.conj().T, rows)
    damped = gram + damping * xp.trace(gram).real / len(gram) * xp.eye(len(gram))
    return xp.linalg.solve(
        damped,
        product(rows.conj().T, wanted.reshape(len(rows), *wanted.shape[embedded.ndim - 1 :])),
    )


def baselines(start: Evaluation) -> dict[str, Complex[Tensor, "ports beams"]]:
    """Both compensations of the weights, at the middle frequency, and scaled as those are. NumPy.

    The fit aims at the array factor times a lone element's pattern. That is taken from the embedded
    patterns with the other ports open, shorted or matched, whichever differ least between ports.
    """
    problem, weights = start.problem, start.candidate.weights
    theta, phi = (a[:: 1 + len(a) // _MOST_DIRECTIONS] for a in start.pattern.directions)
    middle, places = len(problem.frequencies) // 2, problem.ports.feeds
    embedded, voltage, current = (part[middle] for part in start.unit(theta, phi))
    angles = theta[:, None, None], phi[:, None, None]
    delays = steering(places, problem.frequencies[middle], *angles)
    incident = power_waves(voltage, current, start.candidate.source_impedance)[0]
    rows = slice(None, None, 1 + len(embedded) // _SAMPLES)
    inverses = [np.linalg.pinv(drive) for drive in (current, voltage, incident)]
    centred = [embedded[rows] @ inverse * delays[rows] for inverse in inverses]
    best = np.argmin([each.var(axis=-1).sum() / np.vdot(each, each).real for each in centred])
    ideal = (embedded @ inverses[best] * delays).mean(axis=-1, keepdims=True) / delays
    found = {
        "inverse": invert_coupling(current, weights),
        "least-squares": fit_patterns(embedded, ideal @ weights),
    }
    return {name: aligned(each, weights) for name, each in found.items()}


def aligned(
    weights: Complex[Tensor, "ports beams"], like: Complex[Tensor, "ports beams"], turn: bool = True
) -> Complex[Tensor, "ports beams"]:
    """Weights scaled to the largest of `like`, and turned to its mean phase."""
    xp = namespace(weights, like)
    scale = xp.abs(like).max(axis=0) / xp.maximum(xp.abs(weights).max(axis=0), 1e-300)
    return weights * scale * xp.exp(1j * turn * xp.angle((like * weights.conj()).sum(axis=0)))
