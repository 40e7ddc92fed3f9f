"""Plots for those who hold currents and arrays, on Matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.ports import feed_points
from diffmom._assembly.discretisation import mesh_arrays
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace
from diffmom._fields.currents import Angle, Currents
from diffmom._fields.metrics import decibels
from diffmom._geometry.array import Antenna, as_arrays, joined_mesh
from diffmom._report import charts
from diffmom._report.figures import draw
from diffmom._solver.solver import mounted
from diffmom._support.checks import require_choice, require_finite, require_positive, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.pytree import on_host
from diffmom._support.types import Tensor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {
    "gain": "Gain (dBi)",
    "realized_gain": "Realised gain (dBi)",
    "directivity": "Directivity (dBi)",
    "rcs": "Radar cross-section (dBsm)",
}


def plot_pattern(
    currents: Currents,
    theta: Angle | Sequence[float],
    phi: Angle | Sequence[float],
    ax: Axes | None = None,
    *,
    quantity: Literal["gain", "realized_gain", "directivity", "rcs"] = "gain",
    label: str | None = None,
) -> Axes:
    """Plot a pattern in dB on `ax`, or on a new figure, and return the axes.

    Angles are in degrees. If one is a single number, the plot is a cut along the other: a polar one
    on polar axes, and with a curve for each excitation. If both are ranges, it shows every pairing:
    seen from above where θ ≤ 90°, or else as a surface.

    quantity: the method of `currents` that is plotted; "rcs" is for `illuminate`.
    label: a cut's name in the legend, to compare several on the same axes.
    """
    if not isinstance(currents, Currents):
        raise InputError(
            f"plot_pattern needs the currents of `drive` or `illuminate`, not a "
            f"{type(currents).__name__}"
        )
    require_choice("quantity", quantity, tuple(_QUANTITIES))
    thetas, phis = (np.atleast_1d(np.squeeze(np.asarray(each, float))) for each in (theta, phi))
    require_finite("plot_pattern", theta=thetas, phi=phis)
    if thetas.ndim > 1 or phis.ndim > 1 or thetas.size * phis.size < 2:
        raise InputError(
            "plot_pattern: give a range of theta, of phi or of each, such as "
            "theta=90, phi=np.linspace(0, 360, 361)"
        )
    thetas, phis = np.sort(thetas), np.sort(phis)
    power = np.asarray(getattr(currents, quantity)(thetas[:, None], phis))
    levels = decibels(power).reshape(len(thetas), len(phis), -1)
    count = levels.shape[-1]
    if len(thetas) > 1 and len(phis) > 1:
        if count > 1:
            raise InputError(f"plot_pattern: a grid shows one excitation, not {count}")
        kind: Any = charts.UvChart if np.abs(thetas).max() <= 90 else charts.SphereChart
        grid = kind(theta=thetas, phi=phis, levels=levels[..., 0], label=_QUANTITIES[quantity])
        return draw(grid, ax)
    names = [f"{label or 'excitation'} {n + 1}" for n in range(count)] if count > 1 else [label]
    along_theta = len(thetas) > 1
    cut = charts.CutChart(
        title=f"Pattern at φ = {phis[0]:g}°" if along_theta else f"Pattern at θ = {thetas[0]:g}°",
        angles=thetas if along_theta else phis,
        angle_label="θ (°)" if along_theta else "φ (°)",
        curves={name or "": levels[..., n].ravel() for n, name in enumerate(names)},
        label=_QUANTITIES[quantity],
        named=True,
    )
    return draw(cut, ax)


def plot_geometry(
    antenna: Antenna, frequency: float, ground: Environment | None = None, ax: Axes | None = None
) -> Axes:
    """Draw an antenna's metal and feeds on `ax`, or on a new figure, and return the axes.

    It is meshed as for `frequency` in Hz. Nothing is solved, so elements that overlap can be seen.
    """
    require_sizes("plot_geometry", frequency=frequency)
    ground = FreeSpace() if ground is None else ground
    if not isinstance(ground, Environment):
        raise InputError(f"{ground!r} is not a ground; give the axes as ax=...")
    arrays = mounted(*on_host((as_arrays(antenna), ground)))
    mesh = joined_mesh(arrays, mesh_arrays(arrays, frequency, ground, 1.0)[1])
    chart = charts.GeometryChart(
        title="Geometry",
        triangles=np.asarray(mesh.vertices)[mesh.triangles],
        segments=np.asarray(mesh.vertices)[mesh.segments],
        feeds=feed_points(mesh),
        ground=ground.has_ground,
    )
    return draw(chart, ax)


def plot_scattering(
    frequencies: Float[Tensor, " frequencies"] | Sequence[float] | float,
    scattering: Complex[Tensor, "*frequencies ports ports"],
    ax: Axes | None = None,
) -> Axes:
    """Plot |S| in dB on `ax`, or on a new figure, and return the axes.

    scattering: a sweep [frequencies, ports, ports] is drawn against `frequencies` in Hz: every
        entry for up to three ports, and the worst reflection and coupling for more. One matrix is
        drawn as a map.
    """
    hertz, matrices = np.asarray(frequencies, float), np.asarray(scattering)
    ports = matrices.shape[-1] if matrices.size and matrices.ndim else -1
    if hertz.ndim > 1 or matrices.shape != (*hertz.shape, ports, ports):
        raise InputError(
            f"plot_scattering: S needs a square matrix for each frequency; the shapes are "
            f"{hertz.shape} for the frequencies and {matrices.shape} for S"
        )
    require_positive("plot_scattering", frequencies=hertz)
    if hertz.size == 1:
        return draw(charts.CouplingChart(scattering=matrices.reshape(ports, ports)), ax)
    return draw(charts.ScatteringChart(frequencies=hertz, scattering=matrices), ax)
