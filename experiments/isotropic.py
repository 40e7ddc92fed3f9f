"""Unequally spaced lines: the best layouts for isotropic elements, and what real dipoles do there.

    python -m experiments.isotropic [COUNT ...]

Each line is symmetric and of fixed length, with equal weights and gaps of at least 0.5 λ.
The level is that beyond the first nulls of the isotropic line. Coupling fills those nulls, so the
dipoles' own first minima would leave a lobe out. They are half a wavelength long, and fed with 1 V.
"""

import dataclasses
import sys
import warnings

import jax
import numpy as np

import diffmom as dm

FREQUENCY = 299_792_458.0  # a wavelength of 1 m
LINES = {17: (9.744, -19.90), 37: (21.996, -21.09)}  # the length, and the best level known
CUT = dm.Pattern(90, np.linspace(0, 180, 1801), mainlobe=(90, 90))
SPACINGS = dm.Spacings(min_spacing=0.5, max_spacing=1.5, symmetric=True, fixed_length=True)


def array_factor(x, cosines):
    """The power of isotropic elements of equal weight, in symmetric pairs about x = 0."""
    return jax.numpy.cos(2 * np.pi * cosines[:, None] * x).mean(axis=1) ** 2


class IsotropicSidelobes(dm.Measure):
    """The array factor's level beyond its first minimum."""

    name, unit, needs = "isotropic sidelobe level", "dB", "geometry"
    cosines: np.ndarray

    def values(self, trial):
        power = array_factor(trial.antenna.positions[:, 0], self.cosines)
        has_turned = jax.numpy.cumsum(jax.numpy.diff(power) > 0) > 0
        return jax.numpy.where(has_turned, dm.decibels(power[1:] + 1e-12), -300)


def isotropic_layout(count):
    length = LINES[count][0]
    even = dm.Array(dm.Dipole(0.5, 5e-4), dm.linear_layout(count, length / (count - 1)))
    goal = IsotropicSidelobes(np.linspace(0, 1, int(96 * length)))
    return dm.optimize(even, FREQUENCY, variables=SPACINGS, goals=goal, pattern=CUT)


def isotropic_level(array):
    return float(dm.sidelobe_level(array_factor(array.positions[:, 0], np.linspace(0, 1, 40_001))))


def cut_beyond_first_nulls(array):
    cosines = np.linspace(0, 1, 40_001)
    null = cosines[np.argmax(np.diff(array_factor(array.positions[:, 0], cosines)) > 0)]
    return dataclasses.replace(CUT, mainlobe_halfwidth=np.degrees(np.arcsin(null)))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", dm.AccuracyWarning)
    for count in map(int, sys.argv[1:] or LINES):
        ideal = isotropic_layout(count)
        print(f"{count} elements over {LINES[count][0]} λ; best known {LINES[count][1]:.2f} dB")
        print(f"  isotropic, uncoupled          {isotropic_level(ideal.antenna):.2f} dB")
        cut = cut_beyond_first_nulls(ideal.antenna)
        (as_dipoles,) = dm.analyze(ideal.antenna, FREQUENCY, pattern=cut).as_dict()["results"]
        print(f"  that layout, as dipoles       {as_dipoles['sidelobe_db']:.2f} dB", flush=True)
        coupled = dm.optimize(
            ideal.antenna, FREQUENCY, variables=SPACINGS, goals=dm.Sidelobes(), pattern=cut
        )
        print(f"  optimised with the coupling   {coupled.goals['sidelobe']:.2f} dB", flush=True)
