"""What each figure shows, as plain NumPy data. Importing this does not load matplotlib.

Curves are dictionaries from a legend entry to values, drawn in order. The last is the result, and
gets the strongest line. NaN leaves a hole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

Curves = Mapping[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Chart:
    """One figure. It is saved as `name`.png; a name that repeats is numbered."""

    name: str = "figure"
    title: str = ""
    caption: str = ""


@dataclass(frozen=True, kw_only=True)
class GeometryChart(Chart):
    """The metal, in metres, coloured by the magnitude of its current where that is given."""

    name: str = "geometry"
    title: str = "Geometry and currents"
    triangles: Float[np.ndarray, "triangles 3 3"] = field(
        default_factory=lambda: np.zeros((0, 3, 3))
    )
    segments: Float[np.ndarray, "segments 2 3"] = field(default_factory=lambda: np.zeros((0, 2, 3)))
    triangle_currents: Float[np.ndarray, " triangles"] | None = None  # A/m
    segment_currents: Float[np.ndarray, " segments"] | None = None  # A
    arrows: Float[np.ndarray, "cells 3"] | None = None  # real currents: triangles, then segments
    feeds: Float[np.ndarray, "ports 3"] | None = None
    ground: bool = False
    cell: Float[np.ndarray, " 2"] | None = None  # the sides of an infinite array's, along x and y
    dielectrics: Float[np.ndarray, "triangles 3 3"] = field(
        default_factory=lambda: np.zeros((0, 3, 3))
    )


@dataclass(frozen=True, kw_only=True)
class LayoutChart(Chart):
    """Element positions from above, in metres, with where they were and their weights."""

    name: str = "layout"
    title: str = "Layout"
    positions: Float[np.ndarray, "elements 3"]
    before: Float[np.ndarray, "elements 3"] | None = None
    weights: Complex[np.ndarray, " elements"] | None = None


@dataclass(frozen=True, kw_only=True)
class CutChart(Chart):
    """Levels in dB along a cut. Masks are NaN or infinite where they do not apply."""

    name: str = "pattern"
    title: str = "Pattern"
    angles: Float[np.ndarray, " angles"]
    curves: Curves
    angle_label: str = "φ (°)"
    label: str = "Level (dB)"
    upper: Float[np.ndarray, " angles"] | None = None
    lower: Float[np.ndarray, " angles"] | None = None
    # Sidelobe levels by the name of their curve. They are ruled across and put in the legend.
    sidelobes: Mapping[str, float | None] = field(default_factory=dict)
    named: bool = False  # whether a lone curve is put in the legend too


@dataclass(frozen=True, kw_only=True)
class _GridChart(Chart):
    theta: Float[np.ndarray, " theta"]
    phi: Float[np.ndarray, " phi"]
    levels: Float[np.ndarray, "theta phi"]
    label: str = "Gain (dBi)"
    span: float = 40.0  # dB below the peak that are shown


@dataclass(frozen=True, kw_only=True)
class UvChart(_GridChart):
    """Levels in dB on a grid of angles, seen from +z. Rows with θ > 90° are left out."""

    name: str = "uv"
    title: str = "Pattern over the upper hemisphere"
    # The (θ, φ) from which a scan has a grating lobe, and those at which it is blind.
    grating_lobes: Float[np.ndarray, "n 2"] = field(default_factory=lambda: np.zeros((0, 2)))
    blind: Float[np.ndarray, "m 2"] = field(default_factory=lambda: np.zeros((0, 2)))


@dataclass(frozen=True, kw_only=True)
class SphereChart(_GridChart):
    """Levels in dB on a grid of angles, as a surface in three dimensions."""

    name: str = "pattern3d"
    title: str = "Pattern in three dimensions"
    span: float = 30.0


@dataclass(frozen=True, kw_only=True)
class WeightsChart(Chart):
    """Magnitude and phase by port. Each set of complex weights is scaled to its largest."""

    name: str = "weights"
    title: str = "Weights"
    weights: Curves


@dataclass(frozen=True, kw_only=True)
class CouplingChart(Chart):
    """The magnitude of the scattering matrix."""

    name: str = "coupling"
    title: str = "Coupling between ports"
    scattering: Complex[np.ndarray, "ports ports"]


@dataclass(frozen=True, kw_only=True)
class ScatteringChart(Chart):
    """The magnitudes of the scattering matrix against frequency in Hz."""

    name: str = "scattering"
    title: str = "Scattering parameters"
    frequencies: Float[np.ndarray, " frequencies"]
    scattering: Complex[np.ndarray, "frequencies ports ports"]


@dataclass(frozen=True, kw_only=True)
class OverlayChart(Chart):
    """Entries of S by their kind and name, each as solved and as measured, at frequencies in Hz."""

    name: str = "comparison"
    title: str = "Solved and measured S"
    solved: Float[np.ndarray, " solved"]
    measured: Float[np.ndarray, " measured"]
    panels: Mapping[str, Mapping[str, tuple[np.ndarray, np.ndarray]]]


@dataclass(frozen=True, kw_only=True)
class VswrChart(Chart):
    """The worst port's active VSWR. It is infinite where a port returns more than it is sent."""

    name: str = "vswr"
    title: str = "Active VSWR of the worst port"
    angles: Float[np.ndarray, " angles"]
    frequencies: Float[np.ndarray, " frequencies"]
    vswr: Float[np.ndarray, "frequencies angles"]
    angle_label: str = "Scan angle (°)"
    limit: float | None = None


@dataclass(frozen=True)
class ScanCurve:
    """Values along an angle in degrees, by axis label. `colour` counts the report's colours."""

    angles: Float[np.ndarray, " angles"]
    panels: Curves
    has_grating_lobe: Bool[np.ndarray, " angles"] | None = None
    blind: Float[np.ndarray, " blind"] = field(default_factory=lambda: np.zeros(0))
    colour: int | None = None
    is_dashed: bool = False


@dataclass(frozen=True, kw_only=True)
class ScanChart(Chart):
    """Panels of curves against an infinite array's scan. Ranges and limits are by axis label."""

    name: str = "scan"
    curves: Mapping[str, ScanCurve]
    angle_label: str = "Scan angle θ (°)"
    reference: tuple[str, ScanCurve] | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ScanMapChart(Chart):
    """For each plane, a curve of values from 0 to 1 at each frequency in Hz."""

    name: str = "scan-map"
    title: str = "Active reflection over angle and frequency"
    frequencies: Float[np.ndarray, " frequencies"]
    planes: Mapping[str, Sequence[ScanCurve]]
    angle_label: str


@dataclass(frozen=True, kw_only=True)
class SweepChart(Chart):
    """Panels of curves against frequency in Hz, by axis label.

    A curve of shape [frequencies, n] is drawn as n thin lines of one colour.
    """

    name: str = "sweep"
    title: str = "Frequency sweep"
    frequencies: Float[np.ndarray, " frequencies"]
    panels: Mapping[str, Curves]


@dataclass(frozen=True, kw_only=True)
class ModesChart(Chart):
    """Characteristic modes, by their number less 1. Those that are `named` get a colour."""

    name: str = "modes"
    title: str = "Characteristic modes"
    frequencies: Float[np.ndarray, " frequencies"]
    significance: Float[np.ndarray, "frequencies modes"]
    angles: Float[np.ndarray, "frequencies modes"]
    shares: Float[np.ndarray, "frequencies modes"] | None
    named: Int[np.ndarray, " named"]
    resonances: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True)
class ConvergenceChart(Chart):
    """The optimiser's progress: for each start, a value at every step. Lengths may differ."""

    name: str = "convergence"
    title: str = "Convergence of the optimiser"
    histories: Sequence[Float[np.ndarray, " steps"]]
    best: int = 0  # the start that gave the result
    label: str = "Sidelobe level (dB)"
    initial: float | None = None  # the value of the starting design


@dataclass(frozen=True, kw_only=True)
class TradeOffChart(Chart):
    """The goal that was reached under each value of a limit, and whether all limits were met."""

    name: str = "trade-off"
    title: str = "Trade-off"
    limits: Float[np.ndarray, " points"]
    goals: Float[np.ndarray, " points"]
    met: Bool[np.ndarray, " points"]
    limit_label: str
    goal_label: str


@dataclass(frozen=True, kw_only=True)
class RefinementChart(Chart):
    """Panels of results against the size of the mesh, by axis label."""

    name: str = "refinement"
    title: str = "Convergence under mesh refinement"
    unknowns: Float[np.ndarray, " meshes"]
    panels: Mapping[str, Curves]


@dataclass(frozen=True, kw_only=True)
class RankingChart(Chart):
    """Bars for the values of greatest magnitude."""

    name: str = "sensitivity"
    title: str = "Tolerances that matter most"
    names: Sequence[str]
    values: Float[np.ndarray, " names"]
    label: str = "Change of sidelobe level (dB)"


@dataclass(frozen=True, kw_only=True)
class HistogramChart(Chart):
    """Sets of Monte Carlo draws, each with its 95th percentile, beside the linear budget."""

    name: str = "monte-carlo"
    title: str = "Monte Carlo run"
    draws: Curves
    label: str = "Sidelobe level (dB)"
    nominal: float | None = None
    limit: float | None = None
    linear: tuple[float, float] | None = None  # mean and standard deviation
