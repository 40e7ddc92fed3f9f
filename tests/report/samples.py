"""A chart of each kind, from array factors and other closed forms."""

import numpy as np

from diffmom._geometry.layouts import rectangular_layout
from diffmom._report import charts
from tests.geometry.shapes import monopole_on_plate


def decibels(values):
    return 20 * np.log10(np.maximum(np.abs(values), 1e-12) / np.abs(values).max())


def sample_charts():
    random = np.random.default_rng(0)
    angles = np.linspace(0, 180, 721)
    taper = np.kaiser(9, 4.5)[1:-1]
    weights = {
        "ideal": taper,
        "coupled": taper * np.exp(0.08j * np.cos(np.arange(7))),
        "compensated": taper**1.1,
    }
    phases = np.exp(1j * np.pi * np.outer(np.cos(np.deg2rad(angles)), np.arange(7)))
    theta, phi = np.arange(0, 181, 3.0), np.arange(0, 360, 3.0)
    u, v = (np.outer(np.sin(np.deg2rad(theta)), f(np.deg2rad(phi))) for f in (np.cos, np.sin))
    planar = decibels(np.sinc(3 * (u - 0.3)) * np.sinc(3 * v) * (theta[:, None] <= 90))
    vertices, triangles = monopole_on_plate()
    corners = vertices[triangles]
    wire = np.linspace([0.3, 0.3, 0.1], [0.3, 0.3, 0.6], 11)
    grid = rectangular_layout((8, 8), 0.06)
    frequencies, scans = np.linspace(1.4e8, 1.6e8, 21), np.linspace(-60, 60, 25)
    detuning = frequencies / 1.5e8 - 1
    apart = np.abs(np.subtract.outer(np.arange(7), np.arange(7)))
    mismatch = 0.05 + 8j * (detuning[:, None, None] + 0.003 * np.arange(7))
    scattering = np.where(apart, 0.4 / (1 + apart) ** 1.5, mismatch) / (1 + mismatch[..., :1])
    values = 30 * detuning[:, None] + [0, -3, 8]

    def scan_curve(offset):
        reflection = np.minimum((scans / 70) ** 2 + abs(offset), 1)
        return charts.ScanCurve(scans, {"Active reflection": reflection}, abs(scans) > 50)

    return [
        charts.CutChart(
            angles=angles,
            curves={name: decibels(phases @ each) for name, each in weights.items()},
            upper=np.where(np.abs(angles - 90) > 38, -35, np.nan),
            lower=np.where(np.abs(angles - 90) < 6, -3, -np.inf),
            sidelobes={"ideal": -37.0, "coupled": -29.0, "compensated": None},
        ),
        charts.GeometryChart(
            triangles=corners,
            segments=np.stack([wire[:-1], wire[1:]], axis=1),
            triangle_currents=0.01 / (0.03 + np.linalg.norm(corners.mean(axis=1), axis=1)),
            segment_currents=0.01 * np.sin(np.linspace(0.2, 3, 10)),
            feeds=np.zeros((1, 3)),
        ),
        charts.LayoutChart(
            positions=grid + random.normal(0, 0.01, grid.shape) * [1, 1, 0],
            before=grid,
            weights=random.random(64),
        ),
        charts.UvChart(theta=theta, phi=phi, levels=planar + 20),
        charts.SphereChart(theta=theta, phi=phi, levels=planar + 20),
        charts.WeightsChart(weights=weights, caption="Voltages across the gaps."),
        charts.CouplingChart(scattering=0.4 / (1 + apart) ** 1.5),
        charts.VswrChart(
            angles=scans,
            frequencies=frequencies,
            vswr=1.2 + (scans / 60 + 5 * detuning[:, None]) ** 2,
            limit=2,
        ),
        charts.ScanChart(curves={"φ = 0°": scan_curve(0), "φ = 90°": scan_curve(0.1)}),
        charts.ScanMapChart(
            frequencies=frequencies,
            planes={"φ = 0°": [scan_curve(each) for each in detuning]},
            angle_label="Scan angle θ (°)",
        ),
        charts.ModesChart(
            frequencies=frequencies,
            significance=1 / np.hypot(1, values),
            angles=180 - np.degrees(np.arctan(values)),
            shares=None,
            named=np.arange(2),
            resonances=[frequencies.mean()],
        ),
        charts.SweepChart(
            frequencies=frequencies,
            panels={
                "Impedance (Ω)": {
                    "X": np.outer(700 * detuning, [1, 1.1, 1.2]),
                    "R": 73 + 200 * detuning,
                },
                "Gain (dBi)": {"gain": 2.15 + detuning},
            },
        ),
        charts.RefinementChart(
            unknowns=np.array([100, 400, 900]),
            panels={
                name: {name: 5 + np.array([1, 0.25, 0.11])}
                for name in ("R (Ω)", "X (Ω)", "Gain (dBi)")
            },
        ),
        charts.ConvergenceChart(
            histories=[
                -55 + n + 14 * np.exp(-np.arange(200 - 20 * n) / (20 + 9 * n)) for n in range(4)
            ],
            initial=-41,
        ),
        charts.ScatteringChart(frequencies=frequencies, scattering=scattering[:, :3, :3]),
        charts.ScatteringChart(frequencies=frequencies, scattering=scattering),
        charts.OverlayChart(
            solved=frequencies[::4],
            measured=frequencies,
            panels={"Reflection": {"S11": (scattering[::4, 0, 0], 1.1j * scattering[:, 0, 0])}},
        ),
        charts.TradeOffChart(
            limits=np.array([1.6, 2.0, 2.4, 2.8]),
            goals=np.array([10.9, 11.3, 12.0, 12.4]),
            met=np.array([False, True, True, True]),
            limit_label="Boom (m)",
            goal_label="Gain (dBi)",
        ),
        charts.RankingChart(
            names=[f"phase of port {n}" for n in range(20)], values=random.normal(size=20)
        ),
        charts.HistogramChart(
            draws={"draws": random.gumbel(-38, 1.5, 1000)},
            nominal=-41,
            limit=-34,
            linear=(-38, 1.4),
        ),
    ]
