"""Characteristic modes at all of a design's frequencies: `analyze_modes`, and `diffmom modes`."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from diffmom._analysis.excitation import Excitation
from diffmom._analysis.modal import evaluate_modes
from diffmom._analysis.problem import Problem
from diffmom._circuits.network import Network
from diffmom._environment.base import Environment
from diffmom._geometry.array import Antenna
from diffmom._studies.findings import Findings
from diffmom._studies.result import Result, recording
from diffmom._studies.showing.modes import describe_modes
from diffmom._studies.solve import joined
from diffmom._support.constants import DEFAULT_MODES, MAX_MODES
from diffmom._support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModesResult(Result):
    """A design's characteristic modes. It has no S matrix, and no pattern files of other programs.

    Modes are numbered from 1, in their order at the centre frequency, where they are drawn.
    """

    def plot_geometry(self, ax: Axes | None = None, *, mode: int = 1) -> Axes:
        """The current of one `mode` on the metal."""
        return self._plot(ax, f"mode{mode}-current")

    def plot_pattern(self, ax: Axes | None = None, *, mode: int = 1) -> Axes:
        """The directivity of one `mode` in all directions."""
        return self._plot(ax, f"mode{mode}-pattern")

    def plot_significance(self, ax: Axes | None = None) -> Axes:
        """The modes' significance, with their angles and shares of the power."""
        return self._plot(ax, "modes")


def analyze_modes(
    antenna: Antenna,
    frequency: Any,
    ground: Environment | None = None,
    *,
    count: int = DEFAULT_MODES,
    excitation: Excitation | None = None,
    network: Network | None = None,
    **options: Any,
) -> ModesResult:
    """The characteristic modes of a concrete antenna, as `diffmom modes` finds them.

    frequency: in Hz; over several, the modes are tracked.
    count: how many of the most significant to give at each frequency.
    excitation, network: what drives the ports, if there are any, for each mode's share of power.
    options: `precision` and `refinement`, as for `Solver`.
    """
    if not isinstance(count, Integral) or not 1 <= count <= MAX_MODES:
        raise InputError(f"analyze_modes: count must be a whole number from 1 to {MAX_MODES}")
    with recording(warnings := list[str]()):
        given = antenna, frequency, ground, excitation, None, options, network
        findings = find_modes([Problem.of(*given, needs_drive=False)], int(count))
    findings.warnings = warnings
    return ModesResult(findings)


def find_modes(problems: Sequence[Problem], count: int) -> Findings:
    solves = [describe_modes(evaluate_modes(problem, count), count) for problem in problems]
    findings = joined(solves)
    if len(solves) > 1:
        findings.data["resonances"] = [
            each | {"solve": number}
            for number, part in enumerate(solves, 1)
            for each in part.data["resonances"]
        ]
    return findings
