"""Make the FDTD references with openEMS, and print each one's greatest input resistance.

Run it with a Python that has openEMS (Debian: python3-openems). It needs nothing from diffmom:

    python3 experiments/fdtd.py CASE [CELL_MM]

Lengths are in millimetres. CELL_MM is the size of the cells at the metal's edges.
"""

import sys
import tempfile

import numpy as np

# openEMS 0.0.35 uses aliases that NumPy has dropped.
np.__dict__.update({"float": float, "int": int, "complex": complex})

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

PROBE_WIDTH = 1.0  # each probe is a strip across y


def graded(fixed, fine, cell, coarsest):
    """Lines through `fixed`, `cell` apart at the places in `fine` and growing away from them."""
    lines = [min(fixed)]
    for start, stop in zip(sorted(fixed), sorted(fixed)[1:], strict=False):
        x = np.linspace(start, stop, 2001)
        size = np.minimum(cell + 0.25 * np.abs(x[:, None] - fine).min(axis=1), coarsest(x))
        cells = np.concatenate([[0], np.cumsum(np.diff(x) / size[1:])])
        count = max(1, round(cells[-1]))
        lines.extend(np.interp(np.linspace(0, cells[-1], count + 1), cells, x)[1:])
    return np.round(lines, 6)


def straddling(edges, cell):
    """A free edge, given with its outward sign, lies a third of the way through its cell."""
    return [at + sign * shift * cell for at, sign in edges for shift in (-1 / 3, 2 / 3)]


def model_on(lines):
    """An empty model on the lines along x, y and z."""
    model = ContinuousStructure()
    model.GetGrid().SetDeltaUnit(1e-3)
    for axis, own in zip("xyz", lines, strict=True):
        model.GetGrid().SetLines(axis, own)
    return model


def impedance(model, gap, frequencies, pulse, steps, floor="PEC"):
    """At a port along z between the corners `gap`. `pulse` is its centre and half-width in Hz."""
    solver = openEMS(NrTS=int(steps), EndCriteria=1e-5)
    solver.SetGaussExcite(*pulse)
    solver.SetBoundaryCond(["PML_8"] * 4 + [floor, "PML_8"])
    solver.SetCSX(model)
    port = solver.AddLumpedPort(1, 50, *gap, "z", 1.0, priority=5)
    with tempfile.TemporaryDirectory() as folder:
        solver.Run(folder, numThreads=1)
        port.CalcPort(folder, frequencies)
    return frequencies, port.uf_tot / port.if_tot


def patch(cell=0.3):
    """A probe-fed patch on εr 10.2. The slab runs into the absorber, so it is infinite."""
    length, width, thickness, feed, margin = 19.0, 26.0, 1.27, -3.5, 45.0
    sides = [-PROBE_WIDTH / 2, PROBE_WIDTH / 2]

    def across(half, probe):
        fixed = [-half - margin, half + margin, *straddling([(-half, -1), (half, 1)], cell), *probe]
        fine = np.array([-half, half, *probe])
        return graded(fixed, fine, cell, lambda x: np.where(abs(x) < half, 4 * cell, 4.0))

    up = graded([0, thickness, thickness + 1.3 * margin], [thickness], 0.7 * cell, lambda z: 4.0)
    model = model_on([across(length / 2, [feed]), across(width / 2, sides), up])
    far, corner = width + margin, np.array([length, width]) / 2
    model.AddMaterial("slab", epsilon=10.2).AddBox([-far, -far, 0], [far, far, thickness])
    model.AddMetal("patch").AddBox([*-corner, thickness], [*corner, thickness], priority=10)
    gap = [feed, sides[0], 0], [feed, sides[1], thickness]
    return impedance(model, gap, np.linspace(2.2e9, 2.6e9, 2001), (2.4e9, 1.2e9), 32_000 / cell)


def pifa(cell=0.3):
    """A PIFA over an infinite perfect ground. Its short starts at the corner."""
    x, y, height, short, feed, margin = 11.0, 7.0, 6.0, -1.0, -7.0, 60.0
    sides = [-2.0 - PROBE_WIDTH / 2, -2.0 + PROBE_WIDTH / 2]

    def lines(edges, exact):
        fine = np.array([at for at, _ in edges] + exact)
        fixed = [fine.min() - margin, fine.max() + margin, *straddling(edges, cell), *exact]
        return graded(fixed, fine, cell, lambda x: 4.0)

    up = graded([0, height, height + margin], [height], cell, lambda z: 4.0)
    model = model_on(
        [lines([(x, 1)], [-x, feed]), lines([(-y, -1), (short, 1), (y, 1)], sides), up]
    )
    metal = model.AddMetal("pifa")
    metal.AddBox([-x, -y, height], [x, y, height], priority=10)
    metal.AddBox([-x, -y, 0], [-x, short, height], priority=10)
    gap = [feed, sides[0], 0], [feed, sides[1], height]
    return impedance(model, gap, np.linspace(2.0e9, 3.2e9, 2401), (2.6e9, 1.6e9), 8_000 / cell)


def pifa_on_plate(cell=0.8):
    """A PIFA off the centre of a finite plate. Its short takes the whole side at −x."""
    plate, low, high = np.array([[40.0, 25.0], [7.5, 2.5], [32.5, 17.5]])
    height, feed, margin = 6.0, 13.5, 70.0
    sides = [10.0 - PROBE_WIDTH / 2, 10.0 + PROBE_WIDTH / 2]

    def lines(edges, exact):
        fine = [*straddling(edges, cell), *exact]
        fixed = [*fine, min(fine) - margin, max(fine) + margin]
        return graded(fixed, np.array(fine), cell, lambda x: 5.0)

    along = lines([(-plate[0], -1), (plate[0], 1), (high[0], 1)], [low[0], feed])
    across = lines([(-plate[1], -1), (plate[1], 1), (low[1], -1), (high[1], 1)], sides)
    model = model_on([along, across, lines([], [0, height])])
    metal = model.AddMetal("metal")
    metal.AddBox([*-plate, 0], [*plate, 0], priority=10)
    metal.AddBox([*low, height], [*high, height], priority=10)
    metal.AddBox([*low, 0], [low[0], high[1], height], priority=10)
    gap, band = ([feed, sides[0], 0], [feed, sides[1], height]), np.linspace(2e9, 3e9, 2001)
    return impedance(model, gap, band, (2.5e9, 1.5e9), 12_000 / cell, floor="PML_8")


def resonator(cell=0.3):
    """A strip stands in a block of εr 10 on a perfect ground."""
    half, height, feed, length, margin = 10.0, 10.0, 7.0, 6.0, 55.0

    def size(x):
        return np.minimum(1.0 + 0.3 * np.maximum(abs(x) - half, 0), 4.0)

    faces = [-half - margin, -half, half, half + margin]
    sides = straddling([(-PROBE_WIDTH / 2, -1), (PROBE_WIDTH / 2, 1)], cell)
    tip = straddling([(length, 1)], cell)
    along, across = (
        graded([*faces, feed], [feed], cell, size),
        graded(faces + sides, [0], cell, size),
    )
    up = graded([0, cell, *tip, height, height + margin], [0, tip[0]], cell, size)
    model = model_on([along, across, up])
    model.AddMaterial("block", epsilon=10.0).AddBox([-half, -half, 0], [half, half, height])
    probe = [feed, -PROBE_WIDTH / 2, cell], [feed, PROBE_WIDTH / 2, length]
    model.AddMetal("probe").AddBox(*probe, priority=10)
    gap = np.round([[feed, sides[0], 0], [feed, sides[2], cell]], 6)
    return impedance(model, gap, np.linspace(3e9, 4e9, 1001), (3.5e9, 2e9), 2_500 / cell)


CASES = {"patch": patch, "pifa": pifa, "pifa-on-plate": pifa_on_plate, "resonator": resonator}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in CASES:
        sys.exit(f"give one of {', '.join(CASES)}")
    frequencies, z = CASES[sys.argv[1]](*map(float, sys.argv[2:3]))
    peak = np.argmax(z.real)
    print(f"resonance {frequencies[peak] / 1e9:.4f} GHz, impedance {z[peak]:.1f} ohm")
