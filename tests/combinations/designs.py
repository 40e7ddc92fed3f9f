"""A tiny design for any case. The wavelength is 1 m."""

import numpy as np
import tomli_w

from tests.combinations.covering import KIND_OF

FREQUENCY, ETA = 299_792_458.0, 376.730313
THETA, PHI = 40.0, 25.0  # of the beam, or the plane wave
SPACING, THICKNESS = 0.6, 0.05
WEIGHTS = np.array([1, 0.6 - 0.5j, 0.2 + 0.7j])
GROUNDS = {
    "substrate": {"permittivity": 2.2, "thickness": THICKNESS, "loss_tangent": 0.01},
    "real": {"permittivity": 13, "conductivity": 0.005},
    "mininec": {"permittivity": 13, "conductivity": 0.005},
}
DECK = """\
SY arm = 0.17
GW 1 3 -0.05 0 0 0.05 0 0 0.002
GW 2 3 0.05 0 0 arm 0.06 0 0.002
GW 3 3 -0.05 0 0 -0.2 0.06 0 0.002
GE 0
FR 0 1 0 0 299.792458
LD 4 2 2 2 10 20
EX 0 1 2 0 1 0
EN
"""


def divider(outputs):
    """The impedance matrix of a lossy, reciprocal network with one input."""
    first, second = np.random.default_rng(0).normal(size=(2, outputs + 1, outputs + 1))
    return 3 * first @ first.T + 30j * (second + second.T)


def _write_touchstone(path, impedance):
    unit = 50 * np.eye(len(impedance))
    matrix = np.linalg.solve(impedance + unit, impedance - unit)
    rows = "\n".join(" ".join(f"{s.real} {s.imag}" for s in row) for row in matrix)
    rows = rows.replace("\n", " ") if len(matrix) == 2 else rows
    path.write_text(f"# Hz S RI R 50\n{0.9 * FREQUENCY} {rows}\n{1.1 * FREQUENCY} {rows}\n")
    return path.name


def _measured(folder, has_ground):
    """Three short upright currents, whose resistances are the integrals of their patterns."""
    last = 90 if has_ground else 180
    places = SPACING * np.array([-1, 0, 1])

    def patterns(theta, phi, scale=1.0):
        sine = np.sin(np.deg2rad(theta))[:, None, None]
        paths = sine * np.sin(np.deg2rad(phi))[:, None] * places
        return 60j * sine * np.exp(2j * np.pi * scale * paths)

    theta, phi = np.arange(0.25, last, 0.5), np.arange(0.0, 360, 5)
    areas = np.sin(np.deg2rad(theta)) * np.deg2rad(0.5) * np.deg2rad(5)
    fields = patterns(theta, phi)
    resistance = np.einsum("t,tpi,tpj->ij", areas, fields.conj(), fields).real / ETA
    theta = np.arange(0.0, last + 1, 5)
    fields = np.stack([patterns(theta, phi, scale).reshape(-1, 3) for scale in (0.9, 1.1)])
    np.savez(
        folder / "patterns.npz",
        frequency_hz=FREQUENCY * np.array([0.9, 1.1]),
        theta_deg=np.repeat(theta, len(phi)),
        phi_deg=np.tile(phi, len(theta)),
        e_theta_v=fields,
        e_phi_v=0 * fields,
    )
    network = _write_touchstone(folder / "array.s3p", resistance + 10j * np.eye(3) - 4j)
    return {"type": "measured", "patterns": "patterns.npz", "network": network, "drive": "current"}


def _metal(element, ground, is_cell, folder):
    """The element, its height, and other groups. On a substrate all lies within the slab."""
    is_printed = ground == "substrate"
    height, length = (THICKNESS, 0.35) if is_printed else (0.25, 0.45)
    monopole = {"type": "monopole", "length": THICKNESS if is_printed else 0.24, "radius": 0.002}
    match element:
        case "dipole":
            return {"type": "dipole", "length": length, "radius": 0.002, "axis": "x"}, height, []
        case "monopole":
            return monopole, 0, []
        case "patch":
            keys = {"length": length - 0.02, "width": 0.2, "feed": [-0.06, 0], "probe_width": 0.03}
            return {"type": "patch", **keys} | ({} if is_printed else {"height": 0.05}), 0, []
        case "joined":  # the plate is under the monopoles, or else on top of them
            plate = {"type": "plate", "length": 0.3, "width": 0.3 if is_cell else 1.5}
            group = {"element": plate, "array": {"offset": [0.05, 0, height]}}
            return monopole, 0 if is_printed else height, [group]
        case "nec":
            (folder / "element.nec").write_text(DECK)
            return {"type": "nec", "file": "element.nec"}, height, []
        case "pixels":
            keys = {"length": length, "width": 0.1, "count": [6, 2], "feeds": [[0, 0.025, 0]]}
            return {"type": "pixels", **keys}, height, []
    return _measured(folder, ground != "none"), 0, []


def _optimize(case, element):
    """A dimension moves only a little, so that its mesh, and the compiled programs, stay."""
    others = {"measured": "source-impedance", "pixels": "metal", "joined": "loads"}
    first = others.get(case["element"], "dimensions")
    has_values = case["network"] == "parts" and first != "metal"  # which is searched alone
    table = {"variables": [first, *["network"] * has_values]}
    if first == "dimensions":
        key, value = ("length", element["length"]) if "length" in element else ("arm", 0.17)
        table["bounds"] = {key: [0.98 * value, 1.02 * value]}
        if (case["element"], case["ground"]) == ("monopole", "substrate"):  # it fills the slab
            table["bounds"] = {"radius": [0.0016, 0.0024]}
    return table | {"goal": "realized-gain", "steps": 3, "starts": 1}


def write_design(features, folder):
    case = {KIND_OF[feature]: feature for feature in features}
    is_cell, ground = case["array"] == "infinite", case["ground"]
    element, height, groups = _metal(case["element"], ground, is_cell, folder)
    ports = 1 if is_cell else 3
    layout = {"type": "infinite"} if is_cell else {"type": "rectangular", "count": [1, ports]}
    # The planar solver's grid serves only pairs that are far apart.
    is_wide = case["method"] == "planar" and case["element"] not in ("joined", "measured")
    spacing = SPACING + 2 * is_wide
    design = {
        "frequency": FREQUENCY,
        "element": element,
        "array": layout | {"spacing": spacing, "offset": [0, 0, height]},
        "ground": {"type": ground, **GROUNDS.get(ground, {})},
        "solver": {"method": case["method"], "precision": case["precision"]},
    }
    if case["element"] != "measured":
        design["solver"]["refinement"] = 0.5
        design["array"]["load"] = {"resistance": [4, 0, 9][:ports], "reactance": -15}
    if groups:
        design["group"] = groups
    if case["dielectric"] == "dielectric":
        block = {"shape": "box", "size": [0.15, 0.1, 0.1], "offset": [0.1, 0.2, 0.36]}
        design["dielectric"] = [block | {"permittivity": 4, "loss_tangent": 0.1}]
    if case["network"] == "parts":
        series = {"type": "lumped", "nodes": ["in", 1], "resistance": 5, "inductance": 1e-8}
        shunt = {"type": "lumped", "nodes": [1], "capacitance": 3e-12}
        design["network"] = {"inputs": ["in"], "copies": ports, "parts": [series, shunt]}
    if case["network"] == "file":
        name = _write_touchstone(folder / f"divider.s{ports + 1}p", divider(ports))
        design["network"], ports = {"file": name, "inputs": 1}, 1

    direction, weights = {"theta": THETA, "phi": PHI}, [[w.real, w.imag] for w in WEIGHTS[:ports]]
    sources = {"steer": direction, "weights": weights}
    is_lit = case["drive"] == "plane-wave"
    design["excitation"] = {"drive": case["drive"]} | (
        {"arrival": direction} if is_lit else sources
    )
    design |= {
        "optimize": {"optimize": _optimize(case, element)},
        "sensitivity": {} if is_cell else {"tolerance": {"draws": 10}},
        "converge": {"converge": {"refinements": [1, 2 if case["element"] == "pixels" else 1.5]}},
        "modes": {"modes": {"count": 30}},
    }.get(case["command"], {})
    (path := folder / "design.toml").write_text(tomli_w.dumps(design))
    return path
