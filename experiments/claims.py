"""Optimise designs, and hold each claim to plain samples on a grid eight times finer.

    python -m experiments.claims [FILE ...]      # by default, every optimisation in configs/

The check uses `solve` and `gain` alone, so it shares nothing with the search for true peaks.
"""

import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path

import jax
import numpy as np

import diffmom as dm
from diffmom._analysis.pattern import goes_round
from diffmom._design.file import read_file


def eight_times(angles):
    return np.interp(np.arange(8 * len(angles) - 7) / 8, np.arange(len(angles)), angles)


def sampled_sidelobe(path, result):
    """The worst level over frequencies and beams, from the saved design."""
    problem = read_file(path).problems[0]
    theta, phi = eight_times(problem.pattern.theta)[:, None], eight_times(problem.pattern.phi)
    solver, sources, levels = problem.solver(), problem.sources, []
    for frequency, at in zip(problem.frequencies, result["results"], strict=True):
        solution = solver(problem.antenna, frequency)
        solution = solution.with_network(problem.network) if problem.network else solution
        for weights, beam in zip(sources.weights.T, at.get("beams", [at]), strict=True):
            currents = solution.drive(weights, sources.kind, sources.source_impedance)
            gain, centre = np.array(currents.gain(theta, phi)), tuple(beam["mainlobe"].values())
            if problem.pattern.mainlobe_halfwidth is None:
                closed = goes_round(problem.pattern.phi)
                levels.append(dm.sidelobe_level(gain.squeeze(), closed=closed))
            else:
                outside = dm.outside_beam(theta, phi, centre, problem.pattern.mainlobe_halfwidth)
                levels.append(dm.sidelobe_level(gain, outside, currents.gain(*centre)))
    return max(levels)


def check(path):
    began = time.perf_counter()
    result = dm.read_design(path).optimize()
    seconds, data = time.perf_counter() - began, result.as_dict()
    beams = [beam for at in data["results"] for beam in at.get("beams", [at])]
    claim = max(-np.inf if beam["sidelobe_db"] is None else beam["sidelobe_db"] for beam in beams)
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder, plots=False)
        found = sampled_sidelobe(Path(folder, "optimized.toml"), data)
    goals = ", ".join(f"{name} {value:.2f}" for name, value in result.goals.items())
    met = "met" if result.met else "NOT MET"
    levels = f"sidelobe {claim:7.3f}, sampled {found:7.3f}"
    print(f"{path.name:24} {levels}; {goals}; {met}; {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", dm.AccuracyWarning)
    bundled = sorted((Path(__file__).parents[1] / "configs").glob("*.toml"))
    usual = [path for path in bundled if "optimize" in tomllib.loads(path.read_text("utf-8"))]
    for path in map(Path, sys.argv[1:] or usual):
        check(path)
