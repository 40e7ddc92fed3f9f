"""Print the figures of docs/platforms.md: python -m experiments.platforms."""

import jax
import numpy as np

import diffmom as dm

jax.config.update("jax_enable_x64", True)
MONOPOLE = dm.Monopole(0.03, 5e-4)


def sweep(antenna, band, ground=None):
    """The impedance across a band, by a rational function through five solves."""
    frequencies = np.linspace(*band, 5)
    solver = dm.Solver(antenna, frequencies, ground)
    z = np.array([solver(antenna, f).impedance()[0, 0] for f in frequencies])
    x, fine = np.linspace(-1, 1, 5), np.linspace(-1, 1, 2001)
    a, b, c, d, e = np.linalg.solve(np.stack([x**0, x, x**2, -x * z, -(x**2) * z], axis=1), z)
    return np.linspace(*band, 2001), (a + b * fine + c * fine**2) / (1 + d * fine + e * fine**2)


def show(name, frequencies, z, index):
    print(f"{name}: {frequencies[index] / 1e9:.3f} GHz, {z[index].real:.1f} ohm", flush=True)


def resonances():
    frequencies, z = sweep([MONOPOLE, dm.Plate(0.1, 0.06)], (2.1e9, 2.4e9))
    show("monopole on a plate", frequencies, z, abs(z.imag).argmin())
    pifa = dm.Array(dm.PIFA(0.025, 0.015, feed=[-0.0065, 0], height=0.006), [[0.02, 0.01, 0]])
    patch = dm.Patch(0.04, 0.048, feed=[-0.007, 0], height=0.0016)
    for name, *case in [
        ("PIFA on a plate", [pifa, dm.Plate(0.08, 0.05)], (2.2e9, 2.7e9)),
        ("patch on a plate", [patch, dm.Plate(0.12, 0.12)], (3.35e9, 3.5e9)),
        ("patch on perfect ground", patch, (3.35e9, 3.5e9), dm.PerfectGround()),
    ]:
        frequencies, z = sweep(*case)
        show(name, frequencies, z, z.real.argmax())


def growing_plate(frequency=2.4e9):
    print(f"ground: {dm.solve(MONOPOLE, frequency, dm.PerfectGround()).impedance()[0, 0]:.1f}")
    for size in 0.5, 1, 2, 3, 4:
        side = size * 299_792_458 / frequency
        solution = dm.solve([MONOPOLE, dm.Plate(side, side)], frequency)
        imbalance = solution.drive().power().imbalance
        print(f"{size} wavelengths: {solution.impedance()[0, 0]:.1f}, {imbalance:.0e}", flush=True)


if __name__ == "__main__":
    resonances()
    growing_plate()
