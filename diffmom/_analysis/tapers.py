"""Amplitude tapers and steering phases. A taper's largest value is 1."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Complex, Float

from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.errors import InputError
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor


def _chebyshev(count: int, ratio: float, nbar: int | None) -> np.ndarray:
    """Dolph's array factor T_{n-1}(x0 cos(ψ/2)), sampled at n phases ψ and transformed back."""
    psi = 2 * np.pi * np.arange(count) / count
    x = np.cosh(np.arccosh(ratio) / (count - 1)) * np.cos(psi / 2)
    factor = np.cosh((count - 1) * np.arccosh(x.astype(complex))).real
    return np.fft.fft(factor * np.exp(0.5j * (count - 1) * psi)).real


def _taylor(count: int, ratio: float, nbar: int | None) -> np.ndarray:
    """Taylor's line source, at the middles of `count` parts. SciPy's is slow to import."""
    # The least n-bar that reaches the level is 2 A² + 1/2, where cosh(πA) is the ratio.
    squared = (np.arccosh(ratio) / np.pi) ** 2
    nbar = nbar or max(int(np.ceil(2 * squared + 0.5)), 2)
    n = np.arange(1, nbar)
    zeros = nbar**2 * (squared + (n - 0.5) ** 2) / (squared + (nbar - 0.5) ** 2)  # squared
    moved, uniform = 1 - n[:, None] ** 2 / zeros, 1 - (n[:, None] / n) ** 2 + np.eye(len(n))
    coefficients = (-1.0) ** (n + 1) * (moved / uniform).prod(axis=1)
    places = (np.arange(count) + 0.5) / count - 0.5
    return 1 + np.cos(2 * np.pi * np.outer(places, n)) @ coefficients


def _window(name: str, ends_at_zero: bool, count: int, *_: object) -> np.ndarray:
    from scipy.signal.windows import get_window

    # A window's zeros are put one step beyond the ends, so that no element is switched off.
    window = get_window(name, count + 2 * ends_at_zero, fftbins=False)
    return window[1:-1] if ends_at_zero else window


def _binomial(count: int, *_: object) -> np.ndarray:
    steps = np.arange(1, count)
    logarithms = np.concatenate([[0], np.cumsum(np.log((count - steps) / steps))])
    return np.exp(logarithms - logarithms.max())


TAPERS: dict[str, Callable[..., np.ndarray]] = {
    "uniform": lambda count, *_: np.ones(count),
    "chebyshev": _chebyshev,
    "taylor": _taylor,
    "binomial": _binomial,
    "hamming": functools.partial(_window, "hamming", False),
    "hann": functools.partial(_window, "hann", True),
    "blackman": functools.partial(_window, "blackman", True),
    "triangular": functools.partial(_window, "bartlett", True),
    "cosine": functools.partial(_window, "cosine", False),
}
TAPERS_WITH_LEVEL = ("chebyshev", "taylor")


def taper(
    name: str,
    count: int | Sequence[int],
    sidelobe_db: float | None = None,
    *,
    nbar: int | None = None,
) -> Float[np.ndarray, " elements"]:
    """Amplitudes [elements] for a line of `count`, or a grid of (nx, ny) with x varying fastest.

    name: "uniform", "chebyshev", "taylor", "binomial", "hamming", "hann", "blackman",
        "triangular" or "cosine".
    sidelobe_db: the negative design level of "chebyshev" and "taylor".
    nbar: Taylor's n-bar; by default the least that reaches the level.
    """
    if name not in TAPERS:
        raise InputError(f"taper: {name!r} is not one of {', '.join(TAPERS)}")
    counts = np.atleast_1d(count)
    if counts.shape not in ((1,), (2,)) or counts.dtype.kind not in "iu" or counts.min() < 1:
        raise InputError(f"taper: count must be one or two whole numbers above 0, not {count}")
    ratio = None
    if name in TAPERS_WITH_LEVEL:
        if sidelobe_db is None or not -300 <= sidelobe_db < 0:
            raise InputError(
                f"taper: {name} needs a sidelobe_db between -300 and 0, such as -30, "
                f"not {sidelobe_db}"
            )
        ratio = 10 ** (-sidelobe_db / 20)
    lines = [TAPERS[name](n, ratio, nbar) if n > 1 else np.ones(1) for n in counts.tolist()]
    amplitudes = functools.reduce(np.outer, lines[::-1]).ravel()
    return amplitudes / amplitudes.max()


def steering(
    positions: Float[Tensor, "elements 3"], frequency: Scalar, theta: Scalar, phi: Scalar
) -> Complex[Tensor, " elements"]:
    """The unit weights [elements] exp(-jk r·u) that point a beam at (θ, φ) in degrees.

    positions: [elements, 3] in metres. frequency: in Hz.
    """
    from diffmom._fields.metrics import unit_vectors  # here, since design tables need no JAX

    xp = namespace(positions, frequency, theta, phi)
    ahead = (xp.asarray(positions) * unit_vectors(theta, phi)).sum(-1)
    return xp.exp(-1j * WAVENUMBER_PER_HZ * xp.asarray(frequency) * ahead)
