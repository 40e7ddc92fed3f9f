"""The errors and the warning that diffmom raises."""

import inspect
import warnings

_PASSED_THROUGH = ("diffmom", "jax", "contextlib", "functools")


class InputError(ValueError):
    """The input is wrong or beyond a limit. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """The input is well formed, but no trustworthy result exists."""


class AccuracyWarning(UserWarning):
    """A result was computed, but there is a stated reason to doubt it."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning at the line that called into diffmom."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
