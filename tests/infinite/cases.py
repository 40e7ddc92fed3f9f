"""Cells at a wavelength of 1 m, their reference values, and a solver of another kind."""

import numpy as np
from scipy.special import j0

import diffmom as dm
from diffmom._support.constants import ETA_0
from diffmom._support.constants import SPEED_OF_LIGHT as FREQUENCY

PEC, SLAB = dm.PerfectGround(), dm.Substrate(2.55, 0.19)
RAISED = dm.InfiniteArray(dm.Dipole(0.47, 5e-4, axis="x"), [[0, 0, 0.25]], spacing=0.5)
PRINTED = dm.InfiniteArray(dm.Dipole(0.39, 5e-4, axis="x"), [[0, 0, 0.19]], spacing=0.5)
THETA, PHI = np.array([0.0, 30, 60, 30, 60]), np.array([0.0, 0, 0, 90, 90])
#: Scan impedances at those angles, from a spectral Galerkin sum with 20 rooftops.
RAISED_OHMS = np.array([136 - 54j, 104 - 40j, 25 - 30j, 161 - 14j, 192 + 165j])
PRINTED_OHMS = np.array([75.5 + 4j, 75 + 39j, 41 + 5j, 100 + 14j, 246 + 66j])
#: Strips along x, half the period of 1 m wide, and Weinstein's |Γ| for E across them, by P/λ.
GRATING = dm.InfiniteArray(dm.Plate(1.0, 0.5), spacing=1.0)
WEINSTEIN = {0.2: 0.1394, 0.5: 0.3598, 0.8: 0.6231}
SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def misfit(found, expected):
    """The greatest difference of impedances, over |Z| + 25 Ω."""
    return (abs(np.asarray(found) - expected) / (abs(np.asarray(expected)) + 25)).max()


def grating_reflections(solver, ratio, cell=GRATING):
    """|Γ| at normal incidence, for E across the strips and along them."""
    solution = solver(cell, ratio * FREQUENCY)
    waves = (solution.illuminate(0.0, 0.0, field) for field in ("phi", "theta"))
    return np.array([np.linalg.norm(wave.reflection()) for wave in waves])


def central_impedance(count, theta, phi):
    """Of the middle one of count × count dipoles like `RAISED`, each driven by a wave."""
    positions = dm.rectangular_layout((count, count), 0.5) + np.array([0, 0, 0.25])
    solution = dm.solve(dm.Array(RAISED.element, positions), FREQUENCY, PEC)
    weights = np.stack([dm.steering(positions, FREQUENCY, *a) for a in np.c_[theta, phi]], axis=1)
    return np.asarray(solution.drive(weights, "wave").active_impedance())[count**2 // 2]


def printed_by_spectral_sum(theta, cells=20):
    """The scan impedance of `PRINTED` in its E plane: rooftops, and the slab as a shorted line."""
    k, permittivity, step = 2 * np.pi, SLAB.permittivity, PRINTED.element.length / cells
    kx = k * np.sin(np.deg2rad(theta)) + 4 * np.pi * np.arange(-100, 101)
    ky = 4 * np.pi * np.arange(800) + 1e-6
    squared = kx[:, None] ** 2 + ky**2
    air, inside = np.sqrt(squared - k**2 + 0j), np.sqrt(squared - permittivity * k**2 + 0j)
    shorted = 1 / np.tanh(inside * SLAB.thickness)
    te = 1j * k / (air + inside * shorted)
    tm = 1 / (1j * k * (1 / air + permittivity * shorted / inside))
    green = ETA_0 * (tm * kx[:, None] ** 2 + te * ky**2) / squared
    across = j0(ky * 2 * PRINTED.element.radius) ** 2 * np.where(ky > 1, 2, 1)
    places = step * (np.arange(1, cells) - cells / 2)
    along = step * np.sinc(kx * step / (2 * np.pi)) ** 2 * np.exp(1j * np.outer(places, kx))
    matrix = (along.conj() * (green @ across)) @ along.T / PRINTED.area
    return 1 / np.linalg.inv(matrix)[cells // 2 - 1, cells // 2 - 1]
