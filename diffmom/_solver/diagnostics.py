"""Whether to trust a result."""

from __future__ import annotations

import jax
import numpy as np

from diffmom._fields.currents import Currents, Power
from diffmom._solver.measured import MeasuredPower
from diffmom._solver.solution import Solution, require_solved
from diffmom._support.types import Tensor

_IMBALANCE = 0.01
_ROUNDING = 1e-3  # relative error that the condition number may allow


def review_result(power: Power, condition: Tensor) -> list[str]:
    """Warnings from concrete figures: `currents.power()` and `solution._system.condition()`."""
    power, condition = jax.tree.map(np.asarray, (power, condition))
    if isinstance(power, MeasuredPower):
        require_solved(power.input)
        return power.concerns()
    require_solved(np.append(power, condition))
    found = []
    if condition * np.finfo(condition.dtype).eps > _ROUNDING:
        found.append(
            f"the system is ill conditioned (about {condition:.0e}), so rounding may show in the "
            "results; look for a closed cavity at resonance, tiny cells or a very low frequency"
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        imbalance = np.where(np.any(power, axis=0), abs(power.imbalance), 0).max()
    if not imbalance <= _IMBALANCE:
        found.append(
            f"the power balance is off by {imbalance:.1%}: what is radiated and lost does not "
            "add up to the input; refine the mesh, and check with `diffmom converge`"
        )
    if (power.absorbed < -_IMBALANCE * abs(power.input)).any():
        excess = np.nanmax(-power.absorbed / power.input)
        found.append(
            f"the far field holds {excess:.0%} more power than the antenna gives off, since it is "
            "reflected by another ground than the currents were solved over; the gain is too "
            'high. For low horizontal wires, use a "real" ground'
        )
    return found


def diagnose(solution: Solution, currents: Currents) -> list[str]:
    """Reasons to doubt a concrete `solution` and its `currents`, as a list of sentences.

    They are a poor power balance, and ill conditioning. Results that are not finite raise
    `SolveError`.
    """
    return review_result(currents.power(), _condition(solution))


@jax.jit
def _condition(solution: Solution) -> Tensor:
    return solution._system.condition()
