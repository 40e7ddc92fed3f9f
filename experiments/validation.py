"""Solve the validation cases at default settings, and rewrite the tables of docs/validation.md.

    python -m experiments.validation [SECTION ...]

The wire antennas and the helix are compared with a run of nec2c, which must be installed.
"""

import re
import sys
from pathlib import Path

import jax
import numpy as np
from scipy.optimize import minimize_scalar

import diffmom as dm
from diffmom._support.messages import ohms
from tests import nec2c
from tests.geometry.shapes import icosphere, strip
from tests.geometry.test_shape_physics import HELIX, HELIX_CARDS, PIFA, SQUARE, resonance
from tests.geometry.test_surface_physics import mie_backscatter
from tests.infinite import cases as cells

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
FREQUENCY = 299_792_458 / 2  # a wavelength of 2 m
DIPOLE = dm.Dipole(1.0, 1e-3)


def impedance_and_gain(antenna, ground=None):
    currents = dm.solve(antenna, FREQUENCY, ground).drive()
    gain = 4 * np.pi * float(currents.peak().intensity) / float(currents.input_power())
    return complex(currents.active_impedance()[0]), 10 * np.log10(gain)


def compared(name, ours, theirs):
    (impedance, gain), (reference, reference_gain) = ours, theirs
    cells = [ohms(impedance), ohms(reference), f"{abs(impedance - reference):.1f}"]
    return [name, *cells, f"{gain:.2f}", f"{reference_gain:.2f}"]


def dipoles():
    yield ["case", "Z (Ω)", "nec2c", "difference", "gain (dBi)", "nec2c"]
    level = dm.Array(dm.Dipole(1.0, 1e-3, axis="x"), [[0, 0, 0.5]])
    for name, antenna, ground, theirs in (
        ("dipole", DIPOLE, None, (83.3 + 47.5j, 2.18)),
        ("monopole on PEC", dm.Monopole(0.5, 1e-3), dm.PerfectGround(), (41.5 + 23.9j, 5.19)),
        ("level dipole 0.5 m over PEC", level, dm.PerfectGround(), (102.7 + 80.0j, 7.51)),
    ):
        yield compared(name, impedance_and_gain(antenna, ground), theirs)
    mutual = {0.1: 78.1 + 1.2j, 0.25: 42.3 - 37.3j, 0.5: -18.5 - 31.9j, 1: 7.2 + 19.5j}
    for spacing, theirs in mutual.items():
        pair = dm.Array(DIPOLE, dm.linear_layout(2, 2.0 * spacing))
        ours = complex(dm.solve(pair, FREQUENCY).impedance()[1, 0])
        yield [*compared(f"Z21 at {spacing} λ", (ours, 0), (theirs, 0))[:4], "", ""]


def wires():
    yield ["case", "Z (Ω)", "nec2c", "difference", "gain (dBi)", "nec2c"]
    lengths, stations = [1.0, 0.95, 0.9], [-0.4, 0, 0.4]
    rods = [
        f"GW {tag} 41 {x} 0 {-length / 2} {x} 0 {length / 2} 0.002"
        for tag, x, length in zip((2, 1, 3), stations, lengths, strict=True)
    ]
    folded = [
        "GW 1 41 -0.015 0 -0.47 -0.015 0 0.47 0.001",
        "GW 2 1 -0.015 0 0.47 0.015 0 0.47 0.001",
        "GW 3 41 0.015 0 0.47 0.015 0 -0.47 0.001",
        "GW 4 1 0.015 0 -0.47 -0.015 0 -0.47 0.001",
    ]
    circle = [f"GA 1 81 {2.1 / (2 * np.pi)} 0 360 0.001"]
    for name, antenna, cards, segment in (
        ("3-element Yagi", dm.Yagi(lengths, np.diff(stations), 0.002), rods, 21),
        ("loop of 1.05 λ", dm.Loop(2.1, 1e-3), circle, 1),
        ("folded dipole", dm.FoldedDipole(0.94, 0.03, 1e-3), folded, 21),
    ):
        control = [
            f"EX 0 1 {segment} 0 1",
            f"FR 0 1 0 0 {FREQUENCY / 1e6}",
            "RP 0 91 180 1000 0 0 2 2",
        ]
        (run,) = nec2c.run("\n".join(["CE", *cards, "GE 0", *control, "EN", ""]))
        yield compared(name, impedance_and_gain(antenna), (run.impedances[0], run.gain_dbi.max()))


def sphere():
    yield ["triangles", "unknowns", "error at ka = 1 (dB)", "error at ka = 2.1 (dB)"]
    sizes = np.array([1.0, 2.1])
    frequencies = sizes * 299_792_458 / (2 * np.pi)
    for parts in (2, 4, 8):
        ball = dm.Surface(*icosphere(parts))
        solver = dm.Solver(ball, frequencies, method="dense")
        ours = [solver(ball, each).illuminate(0.0, 0.0).rcs(0.0, 0.0) for each in frequencies]
        errors = 10 * np.log10(np.array(ours) / np.pi / [mie_backscatter(ka) for ka in sizes])
        yield [f"{20 * parts**2:,}", f"{solver.unknowns:,}", *(f"{error:+.3f}" for error in errors)]


def patch():
    yield ["", "diffmom", "openEMS", "difference"]
    element = dm.Patch(0.056, 0.060, height=0.006, feed=(-0.014, 0.0), probe_width=1e-3)
    solver = dm.Solver(element, [2.1e9, 2.4e9], dm.PerfectGround(), calls=8)
    best = minimize_scalar(
        lambda ghz: -(1 / complex(solver(element, float(ghz) * 1e9).admittance()[0, 0])).real,
        bounds=(2.1, 2.4),
        options={"xatol": 5e-4},
    )
    yield ["resonance (GHz)", f"{best.x:.3f}", "2.242", f"{best.x / 2.242 - 1:+.1%}"]
    yield ["resistance there (Ω)", f"{-best.fun:.1f}", "92", f"{-best.fun / 92 - 1:+.1%}"]


def shapes():
    yield ["antenna", "resonance (GHz)", "openEMS", "resistance there (Ω)", "openEMS"]
    board, ground = dm.Substrate(2.2, 1.575e-3), dm.PerfectGround()
    in_air = dm.Polygon(SQUARE * [0.056, 0.06], probes=[-0.014, 0], height=0.006)
    printed = dm.Polygon(SQUARE * [0.04, 0.048], probes=[-0.007, 0])
    for name, element, below, frequency, resistance in (
        ("PIFA", PIFA, ground, 2.217, 230.5),
        ("the patch in air, as a polygon", in_air, ground, 2.242, 92),
        ("40 × 48 mm polygon on 1.575 mm of εr 2.2", printed, board, 2.405, 59),
    ):
        ours = resonance(element, frequency * 1e9, below)
        yield [name, f"{ours[0] / 1e9:.3f}", f"{frequency}", f"{ours[1]:.1f}", f"{resistance}"]


def helix():
    yield ["case", "Z (Ω)", "nec2c", "difference", "gain on the axis (dBi)", "nec2c"]
    for megahertz in 250, 300, 350:
        (run,) = nec2c.run(f"CE\n{HELIX_CARDS}FR 0 1 0 0 {megahertz}\nRP 0 1 1 1000 0 0\nEN\n")
        currents = dm.solve(HELIX, megahertz * 1e6, dm.PerfectGround()).drive()
        ours = complex(currents.active_impedance()[0]), 10 * np.log10(currents.gain(0.0, 0.0))
        yield compared(f"{megahertz} MHz", ours, (run.impedances[0], run.gain_dbi[0]))


def laws():
    yield [
        "two copies of",
        "largest entry of S − Sᵀ",
        "largest singular value of S",
        "power imbalance",
    ]
    bend = [[0, 0, 0], [0, 0, 0.3], [0.25, 0, 0.3]]
    on_ground = {
        "monopole": dm.Monopole(0.5, 1e-3),
        "wire paths": dm.Wires([bend], 1e-3, feeds=[(0, 0)]),
        "patch": dm.Patch(0.9, 0.9, height=0.08, feed=(-0.2, 0), probe_width=0.015),
        "edge-fed patch": dm.EdgeFedPatch(0.9, 0.9, 0.2, 0.08, height=0.05),
    }
    free = {
        "dipole": DIPOLE,
        "crossed dipole": dm.CrossedDipole(1.0, 1e-3),
        "folded dipole": dm.FoldedDipole(0.94, 0.03, 1e-3),
        "loop": dm.Loop(2.1, 1e-3),
        "Yagi": dm.Yagi([1.0, 0.95, 0.9], [0.4, 0.4], 0.002),
        "bowtie": dm.Bowtie(0.8, 0.4),
        "mesh": dm.Surface(*strip(rows=20, columns=2), feeds=[[0, 0, 0]]),
    }
    for name, element in (free | on_ground).items():
        pair = dm.Array(element, [[0, 0, 0], [0.4, 1.3, 0]], rotations=[[0, 0, 0], [0, 0, 20]])
        solution = dm.solve(pair, FREQUENCY, dm.PerfectGround() if name in on_ground else None)
        scattering = np.asarray(solution.scattering())
        imbalance = float(solution.drive().power().imbalance)
        asymmetry = np.abs(scattering - scattering.T).max()
        yield [
            name,
            f"{asymmetry:.0e}",
            f"{np.linalg.norm(scattering, 2):.3f}",
            f"{imbalance:+.3%}",
        ]


def scans():
    yield ["scan", "over PEC (Ω)", "reference", "middle of 41 × 41", "printed (Ω)", "reference"]
    raised, printed = (
        dm.solve(cell, cells.FREQUENCY, ground).scan_impedance(cells.THETA, cells.PHI)[:, 0]
        for cell, ground in ((cells.RAISED, cells.PEC), (cells.PRINTED, cells.SLAB))
    )
    middle = cells.central_impedance(41, cells.THETA, cells.PHI)
    names = "broadside", "E plane 30°", "E plane 60°", "H plane 30°", "H plane 60°"
    columns = np.c_[raised, cells.RAISED_OHMS, middle, printed, cells.PRINTED_OHMS]
    for name, row in zip(names, columns, strict=True):
        yield [name, *(f"{z.real:.1f} {'+-'[bool(z.imag < 0)]} j{abs(z.imag):.1f}" for z in row)]


def grating():
    yield ["period (λ)", "E across the strips", "exact", "E along them", "exact"]
    for ratio, exact in cells.WEINSTEIN.items():
        across, along = cells.grating_reflections(
            dm.Solver(cells.GRATING, ratio * cells.FREQUENCY), ratio
        )
        yield [str(ratio), *(f"{x:.4f}" for x in (across, exact, along, np.sqrt(1 - exact**2)))]


SECTIONS = {
    section.__name__: section
    for section in (dipoles, wires, sphere, patch, shapes, helix, scans, grating, laws)
}


def main(names):
    jax.config.update("jax_enable_x64", True)
    for name in names or SECTIONS:
        header, *rows = SECTIONS[name]()
        table = "".join(
            f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)
        )
        print(table, flush=True)
        before, _, after = re.split(
            f"(?s)(<!-- {name} -->.*?<!-- end -->)", PAGE.read_text("utf-8")
        )
        PAGE.write_text(f"{before}<!-- {name} -->\n{table}<!-- end -->{after}", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
