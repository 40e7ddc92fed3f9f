"""The benchmark's cases that time what a user waits for: whole commands and whole optimisations.

Commands run on default settings with `--no-plots`, each with an empty compilation cache. Release
1.0.0 is taken from its commit, so this needs a clone.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import diffmom as dm
from experiments import large_arrays, peers
from experiments.peers import FREQUENCY, WAVELENGTH
from experiments.timing import show, theirs, timed

ROOT = Path(__file__).parents[1]
CONFIGS, DESIGNS = ROOT / "configs", ROOT / "experiments" / "designs"
RELEASE = "2b1d651f89b9db45ccbe1cfde6bb45772ee83840"
DIPOLE = dm.Dipole(1.0, 1e-3)


def process(label, folder, *arguments, source=ROOT):
    """Run `python -m` in a folder of its own. Returns its seconds, and the JSON that it prints."""
    folder.mkdir()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": "cache", "PYTHONPATH": str(source)}
    start, line = time.perf_counter(), [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(
        line, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        printed, usage = child.stdout.read(), os.wait4(child.pid, 0)[2]
    seconds, peak = time.perf_counter() - start, usage.ru_maxrss / 1e6
    show(label, f"{seconds:8.1f} s  {usage.ru_utime + usage.ru_stime:.1f} s of CPU, {peak:.2f} GB")
    return seconds, json.loads(printed)


def command(label, folder, name, design, source=ROOT):
    line = "diffmom", name, design, "-o", "out", "--json", "--no-plots"
    return process(label, folder, *line, source=source)


def against_release(name, design, compare=None):
    """A command, by this code and by 1.0.0. `compare` is given the two folders of results."""
    with tempfile.TemporaryDirectory() as made:
        folder = Path(made)
        archive = subprocess.check_output(["git", "archive", RELEASE, "diffmom"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "diffmom"])
        now, _ = command(f"{name} {design.name}", folder / "now", name, design)
        then, _ = command("  by 1.0.0", folder / "then", name, design, source=folder)
        found = compare(folder / "now" / "out", folder / "then" / "out") if compare else ""
        show("  1.0.0 over this", f"{then / now:8.1f} ×  {found}")


def _solved_again(figure):
    """Compares a figure of two optimised designs, both solved by this code."""

    def compare(*folders):
        results = (dm.read_design(each / "optimized.toml").solve().as_dict() for each in folders)
        now, then = (np.max(result["results"][0][figure]) for result in results)
        return f"{figure} {now:.2f}, against {then:.2f}"

    return compare


def _impedances(*folders):
    files = (json.loads((each / "result.json").read_text())["results"] for each in folders)
    now, then = (np.array([r["active_impedance_ohm"] for r in rows]) @ [1, 1j] for rows in files)
    reflections = [(z - 50) / (z + 50) for z in (now, then)]
    return f"reflections differ by {abs(np.subtract(*reflections)).max():.0e}"


def small_commands():
    """Commands whose time is imports and compilation. Target: no slower than 1.0.0."""
    for name, design in (
        ("solve", "chebyshev7"),
        ("optimize", "chebyshev7"),
        ("optimize", "patch-array"),
    ):
        against_release(name, CONFIGS / f"{design}.toml")


def long_optimisations():
    """Target: 3× faster than 1.0.0, with a result no worse."""
    against_release("optimize", CONFIGS / "aperiodic64.toml", _solved_again("sidelobe_db"))
    against_release("optimize", CONFIGS / "patch-tuning.toml", _solved_again("active_vswr"))


def long_solves():
    """Targets: the lattice 3× faster than 1.0.0; the sweep 10×, with S within 1e-3."""
    against_release("solve", CONFIGS / "large-lattice.toml", _impedances)
    against_release("solve", DESIGNS / "patch-sweep.toml", _impedances)


def scan_map():
    """An infinite array's cell at 30 angles and 20 frequencies. Target: under 20 s."""
    design = DESIGNS / "scan-map.toml"
    with tempfile.TemporaryDirectory() as folder:
        command(f"solve {design.name}", Path(folder) / "bare", "solve", design)
        line = "diffmom", "solve", design, "-o", "out", "--json"
        process("  with its report", Path(folder) / "whole", *line)


def large_commands():
    """Targets: 4,096 irregular dipoles 4× faster than 1.0.0, in 3 GB; the log-periodics 2×."""
    with tempfile.TemporaryDirectory() as folder:
        large_arrays.write_design(4096, design := Path(folder) / "4096-dipoles.toml")
        against_release("solve", design, _impedances)
    against_release("solve", DESIGNS / "log-periodic-station.toml", _impedances)


def large_gradients():
    """Targets: a gradient for 3 solves; 10,000 dipoles in 8 GB, growing as the count to the 1.5."""
    counts, times = [1024, 4096, 10_000], []
    jobs = [("gradient", n) for n in counts] + [("step", DESIGNS / "log-periodic-station.toml")]
    for job in jobs:
        with tempfile.TemporaryDirectory() as folder:
            label = f"{getattr(job[1], 'name', job[1])}: the whole process"
            found = process(label, Path(folder) / "run", "experiments.large_arrays", *job)[1]
        value, gradient = (found[name]["seconds"] for name in ("value", "gradient"))
        text = f"{gradient:8.2f} s  {gradient / value:.1f} solves, {found['method']}"
        show("  value and gradient, warm", text)
        times.append(gradient)
    power = np.polyfit(np.log(counts), np.log(times[:-1]), 1)[0]
    show("time grows as the count to the power", f"{power:8.2f}")


def scripts():
    """`diffmom optimize`, against the plain scripts of baselines.py. Target: as fast."""
    for script, design in ("yagi", "yagi-boom"), ("thinning", "thinning"):
        with tempfile.TemporaryDirectory() as folder:
            line = Path(folder) / "script", "experiments.baselines", script
            show("  its result", process(f"the {script} script", *line)[1])
            path = CONFIGS / f"{design}.toml"
            result = command(f"optimize {path.name}", Path(folder) / "ours", "optimize", path)[1]
        show("  its result", result["optimization"]["goals"][0])


def _step(label, antenna, **settings):
    """Seconds for each step of a whole `optimize`, with all its set-ups and checks; compiled."""
    for state in "cold", "compiled":
        seconds, result = timed(lambda: dm.optimize(antenna, FREQUENCY, **settings), 1)
        steps = len(result.history)
        show(f"{label}, {state}", f"{seconds / steps:8.3f} s a step; {steps} in {seconds:.1f} s")
    return seconds / steps


def moving256():
    """The positions of 256 irregular dipoles. Target: a step 15× faster than a momwire solve."""
    positions = large_arrays.irregular(256)
    settings = {"variables": dm.Positions(), "goals": dm.Sidelobes()}
    against = {"step": _step("optimize", dm.Array(DIPOLE, positions), **settings)}
    theirs(
        "momwire, 11 segments", peers.momwire, "SinusoidalSolver", positions, 11, against=against
    )


def platform():
    """8 dipoles that move before a plate. Target: a step for under a fifth of a full solve."""
    dipole = DIPOLE.replace(axis="y")
    positions = dm.rectangular_layout((4, 2), 0.7 * WAVELENGTH) + [0, 0, WAVELENGTH / 4]
    antenna = [dm.Array(dipole, positions), dm.Plate(5.6 * WAVELENGTH, 3.6 * WAVELENGTH)]
    pattern = dm.Pattern(theta=np.linspace(-90, 90, 181), phi=0, mainlobe_halfwidth=25)
    settings = {"variables": dm.Positions(max_move=0.4), "goals": dm.Sidelobes(), "starts": 1}
    step = _step("optimize", antenna, pattern=pattern, **settings)
    solver = dm.Solver(antenna, FREQUENCY, method="dense")
    solve = jax.jit(lambda solver: solver(antenna, FREQUENCY).drive().port_current)
    seconds = timed(lambda: solve(solver), 2)[0]
    show(f"one full solve of {solver.unknowns} unknowns", f"{seconds:8.3f} s")
    show("a step over that", f"{step / seconds:8.2f} ×")


CASES = (
    small_commands,
    long_optimisations,
    long_solves,
    scan_map,
    large_commands,
    large_gradients,
    scripts,
    moving256,
    platform,
)
