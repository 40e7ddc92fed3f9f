"""The figures of docs/dielectrics.md.

python -m experiments.dielectrics [spheres] [hemisphere] [boards] [resonator]
"""

import sys

import jax
import numpy as np
from scipy.special import spherical_jn, spherical_yn

import diffmom as dm

MM, HZ_PER_WAVENUMBER = 1e-3, 299_792_458 / (2 * np.pi)


def mie(permittivity, size):
    """The backscatter and absorption cross-sections over πa² of a sphere with ka = `size`."""
    n, index = np.arange(1, 20), np.sqrt(np.conj(permittivity + 0j))

    def riccati(function, x):
        return np.array([x * function(n, x), function(n, x) + x * function(n, x, True)])

    outer, inner = riccati(spherical_jn, size), riccati(spherical_jn, index * size)
    leaving = outer + 1j * riccati(spherical_yn, size)
    a, b = (
        (m * inner[0] * outer[1] - outer[0] * inner[1])
        / (m * inner[0] * leaving[1] - leaving[0] * inner[1])
        for m in (index, 1 / index)
    )
    back = abs(((2 * n + 1) * (-1) ** n * (a - b)).sum()) ** 2
    absorbed = 2 * ((2 * n + 1) * ((a + b).real - abs(a) ** 2 - abs(b) ** 2)).sum()
    return back / size**2, absorbed / size**2


def sphere_error(permittivity, size, refinement=1.0):
    """Of the backscatter, in dB."""
    sphere = dm.Dielectric("sphere", permittivity, radius=1.0)
    solution = dm.solve(sphere, size * HZ_PER_WAVENUMBER, refinement=refinement)
    found = float(solution.illuminate(30.0, 20.0).rcs(30.0, 20.0)) / np.pi
    return 10 * np.log10(found / mie(permittivity, size)[0])


def hemisphere_pole():
    """The complex ka of the lowest resonance for a permittivity of 9.8, from the backscatter."""
    body, sizes = dm.Dielectric("hemisphere", 9.8, radius=1.0), np.linspace(0.88, 1.02, 5)
    solver = dm.Solver(body, sizes * HZ_PER_WAVENUMBER, dm.PerfectGround())
    lit = (solver(body, size * HZ_PER_WAVENUMBER).illuminate(0.0, 0.0) for size in sizes)
    field = np.array([complex(currents.far_field(0.0, 0.0)[0]) for currents in lit])
    return np.linalg.solve(np.c_[np.vander(sizes, 4), field], field * sizes)[-1]


def board(length, width, height):
    body = dm.Dielectric("box", 4.4, size=np.array([length, width, 1.6]) * MM)
    return dm.Array(body, [[0, 0, height * MM]])


DIPOLE = [dm.Dipole(46 * MM, 0.5 * MM, axis="x"), board(60, 20, -0.8)]
PATCH = [
    dm.Patch(20 * MM, 26 * MM, height=1.6 * MM, feed=[-4 * MM, 0]),
    dm.Plate(36 * MM, 40 * MM),
    board(36, 40, 0.8),
]
# A strip stands in a block on a perfect ground; see `resonator` in fdtd.py.
RESONATOR = [
    dm.Array(dm.Monopole(6 * MM, 0.25 * MM), [[7 * MM, 0, 0]]),
    dm.Array(dm.Dielectric("box", 10.0, size=np.array([20, 20, 10]) * MM), [[0, 0, 5 * MM]]),
]


def impedances(antenna, frequencies, ground=None, refinement=1.0):
    solver = dm.Solver(antenna, frequencies, ground, refinement=refinement)
    return np.array([complex(solver(antenna, f).impedance()[0, 0]) for f in frequencies])


def series_resonance(antenna, frequencies, **options):
    """Where X = 0, and R there."""
    z = impedances(antenna, frequencies, **options)
    return tuple(np.polyfit(z.imag, part, 1)[1] for part in (frequencies, z.real))


def parallel_resonance(antenna, frequencies, **options):
    """Where R is greatest, and that R. Near there 1/R is a parabola."""
    z = impedances(antenna, frequencies, **options)
    parabola = np.polynomial.Polynomial.fit(frequencies, 1 / z.real, 2)
    (peak,) = parabola.deriv().roots()
    return peak, 1 / parabola(peak)


def spheres():
    for case, refinements in ((4, 1), (0.5, 1, 1.5)), ((4, 2), (0.5, 1)), ((10, 1), (0.5, 1)):
        print(case, [f"{sphere_error(*case, r):+.3f} dB" for r in refinements], flush=True)


def hemisphere():
    pole = hemisphere_pole()
    print(f"ka = {pole.real:.4f}, Q = {pole.real / (2 * pole.imag):.2f}")


def boards():
    print("dipole", series_resonance(DIPOLE, [2.27e9, 2.3e9]), flush=True)
    print("patch", parallel_resonance(PATCH, [3.35e9, 3.38e9, 3.41e9]))


def resonator():
    print(parallel_resonance(RESONATOR, [3.66e9, 3.7e9, 3.74e9], ground=dm.PerfectGround()))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:] or ("spheres", "hemisphere", "boards", "resonator"):
        globals()[name]()
