"""Checks of arguments. Traced values pass, since they cannot be inspected."""

from typing import Any

import numpy as np

from diffmom._support.errors import InputError
from diffmom._support.pytree import is_traced


def require_finite(owner: str, **values: Any) -> None:
    """Refuse text, NaN and infinity. None stands for an option that is left out."""
    for name, value in values.items():
        if value is None or is_traced(value):
            continue
        if np.asarray(value).dtype.kind not in "biufc":
            raise InputError(f"{owner}: {name} takes plain numbers in SI units, not {value!r}")
        if not np.all(np.isfinite(value)):
            raise InputError(f"{owner}: {name} must be finite, not {value}")


def require_positive(owner: str, **values: Any) -> None:
    """Refuse zero, negative and non-finite values. None stands for an option that is left out."""
    require_finite(owner, **values)
    for name, value in values.items():
        if value is not None and not is_traced(value) and not np.all(np.asarray(value) > 0):
            raise InputError(f"{owner}: {name} must be greater than zero, not {value}")


def require_sizes(owner: str, **values: Any) -> None:
    """As `require_positive`, for values that are one real number each."""
    require_finite(owner, **values)
    for name, value in values.items():
        if np.ndim(value) or np.iscomplexobj(value):
            raise InputError(f"{owner}: {name} must be one real number, not {value}")
    require_positive(owner, **values)


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a word that is not one of the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
