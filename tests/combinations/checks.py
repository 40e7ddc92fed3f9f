"""What a command gives, against the bare antenna's dense solve in double precision.

The network, the drive and a plane wave are joined to that here, by circuit theory and reciprocity.
"""

import os
import tomllib

import numpy as np
import pytest
from scipy.linalg import block_diag

import diffmom as dm
from tests.combinations.covering import KIND_OF, covering_set
from tests.combinations.designs import ETA, FREQUENCY, PHI, THETA, WEIGHTS, divider, write_design
from tests.commands.running import _restoring, as_complex, solved

TOLERANCE = 1e-3  # ten times the solver's own, since a current is more sensitive than S
DECIBELS = 20 * np.log10(1 + TOLERANCE)
_ALWAYS = {"measured", "pixels", "lattice"}


def _network(table, ports, frequency):
    """Its impedance matrix: the inputs, and then the antenna's side."""
    if "file" in table:
        return divider(ports)
    (series, shunt), s = table["parts"], 2j * np.pi * frequency
    through = block_diag(series["resistance"] + s * series["inductance"], 0)
    return np.kron(through + 1 / (s * shunt["capacitance"]), np.eye(ports))


class Reference:
    def __init__(self, path):
        self.tables = tomllib.loads(path.read_text("utf-8"))
        self.design = dm.read_design(path, ["solver.precision=double", "solver.method=auto"])
        antenna = self.design.antenna
        if isinstance(antenna[0], dm.InfiniteArray):
            antenna[0] = antenna[0].replace(scan=(THETA, PHI))
        self.antenna, keys = antenna, {"refinement": self.tables["solver"].get("refinement", 1)}
        keys |= {} if self.tables["element"]["type"] == "measured" else {"method": "dense"}
        self.solver = dm.Solver(antenna, FREQUENCY, self.design.ground, **keys)
        self.impedance, self.fields, self.accepted = self.at(FREQUENCY)

    def at(self, frequency, shift=0.0):
        """At the inputs: Z, the far field of 1 A, and the part of Z that the antenna takes."""
        first, *others = self.antenna
        first = first.replace(positions=first.positions + shift) if np.any(shift) else first
        solution = self.solver([first, *others], frequency)
        impedance = np.asarray(solution.impedance())
        fields = np.asarray(solution.embedded_patterns(THETA, PHI, "current"))
        np.testing.assert_allclose(impedance, impedance.T, atol=1e-4 * abs(impedance).max())
        if "network" not in self.tables:
            return impedance, fields, impedance
        whole, n = _network(self.tables["network"], len(impedance), frequency), len(impedance)
        transfer = np.linalg.solve(impedance + whole[-n:, -n:], whole[-n:, :-n])
        accepted = transfer.conj().T @ impedance @ transfer
        return whole[:-n, :-n] - whole[:-n, -n:] @ transfer, fields @ transfer, accepted

    def currents(self, impedance=None, source=50, weights=WEIGHTS):
        """Into the inputs, for the design's drive."""
        impedance = self.impedance if impedance is None else impedance
        drive, unit = self.tables["excitation"]["drive"], np.eye(len(impedance))
        if drive == "plane-wave":  # the voltage of an open port is its effective length
            return np.linalg.solve(impedance + 50 * unit, 2j / ETA * self.fields[0])
        weights = weights[: len(unit)]
        if drive == "voltage":
            return np.linalg.solve(impedance, weights)
        return np.linalg.solve(impedance + source * unit, 2 * np.sqrt(np.real(source)) * weights)


def _gain_dbi(fields, currents, power):
    return 10 * np.log10(2 * np.pi * (abs(fields @ currents) ** 2).sum() / (ETA * power))


def _power(impedance, currents):
    return np.vdot(currents, impedance @ currents).real / 2


def _assert_close(found, wanted, tolerance=TOLERANCE):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def _check_solve(at, reference, source=50):
    currents = reference.currents(source=source)
    if "arrival" in at:
        _assert_close(as_complex(at["received_current_a"]), -currents)
        if "power_shares" in at:
            assert sum(at["power_shares"].values()) == pytest.approx(1, abs=0.01)
        return
    _assert_close(as_complex(at["port_current_a"]), currents)
    power = _power(reference.impedance, currents)
    gain = _gain_dbi(reference.fields, currents, power)
    assert at["mainlobe_gain_dbi"] == pytest.approx(gain, abs=DECIBELS)
    assert at["power"]["input_w"] == pytest.approx(power, rel=2 * TOLERANCE)
    assert abs(at["power"]["imbalance"]) < 0.01


def solve(result, reference):
    _check_solve(result["results"][0], reference)


def converge(result, reference):
    own, finer = result["convergence"]["levels"]
    _check_solve(own["results"][0], reference)
    assert finer["unknowns"] > own["unknowns"] == reference.solver.unknowns
    if "power" in (at := result["results"][0]) and "arrival" not in at:
        assert abs(at["power"]["imbalance"]) < 0.01
        first, last = (
            as_complex(each["results"][0]["active_impedance_ohm"]) for each in (own, finer)
        )
        assert own["change"]["active_impedance_ohm"] == pytest.approx(abs(first - last).max(), 1e-3)


def modes(result, reference):
    """A weight of 1 takes 1 W."""
    (at,) = result["results"]
    taken = (abs(as_complex(at["modal_weights"])) ** 2).sum()
    if reference.tables["excitation"]["drive"] != "plane-wave":
        whole = _power(reference.accepted, reference.currents())
        assert taken == pytest.approx(whole * sum(at["power_shares"]), rel=2 * TOLERANCE)
    assert 0.9 < sum(at["power_shares"]) < 1 + TOLERANCE
    is_warned = any("another ground" in each for each in result["warnings"])
    assert is_warned == (max(at["modal_efficiencies"][:6]) > 1.01)


def sensitivity(result, reference):
    def figures(frequency=0.0, y=0.0, phase=0.0):
        """With a relative change of the frequency, or one of the first element or input."""
        shift = y * np.outer([1, 0, 0], [0, 1, 0]) if y else 0.0
        impedance, fields, _ = reference.at(FREQUENCY * (1 + frequency), shift)
        currents = reference.currents(impedance, weights=WEIGHTS * np.exp([1j * phase, 0, 0]))
        gain = _gain_dbi(fields, currents, _power(impedance, currents))
        return np.append(impedance @ currents / currents, gain)

    def found(key, *index):
        of_ports = as_complex(result["impedance_gradient"][key])[:, *index]
        return np.append(of_ports, np.array(result["gain_gradient"][key])[*index])

    _check_solve(result["results"][0], reference)
    slopes = {"phase": np.rad2deg(1) * found("phase_deg", 0)}
    if reference.solver.method != "measured":
        slopes["frequency"] = FREQUENCY * found("frequency_hz")
        if not isinstance(reference.antenna[0], dm.InfiniteArray):
            slopes["y"] = found("positions_m", 0, 1)
    for name, slope in slopes.items():
        wanted = (figures(**{name: 1e-5}) - figures(**{name: -1e-5})) / 2e-5
        # A lone input's phase changes nothing, so a slope may be zero.
        scale = max(abs(wanted[:-1]).max(), 0.01 * abs(reference.impedance).max())
        np.testing.assert_allclose(slope[:-1], wanted[:-1], rtol=0, atol=10 * TOLERANCE * scale)
        assert slope[-1].real == pytest.approx(wanted[-1].real, rel=10 * TOLERANCE, abs=DECIBELS)


def optimize(result, reference):
    """The reference is of the design that it wrote."""
    (goal,), (at,) = result["optimization"]["goals"], result["results"]
    source = reference.tables["excitation"].get("source_impedance", 50)
    source = as_complex(source) if np.ndim(source) else source
    _check_solve(at, reference, source)
    currents = reference.currents(source=source)
    available = (abs(reference.impedance @ currents + source * currents) ** 2).sum() / 8
    realised = _gain_dbi(reference.fields, currents, available / np.real(source))
    assert goal["final"] == pytest.approx(realised, abs=DECIBELS)
    assert goal["final"] > goal["initial"] + DECIBELS


CHECKS = {each.__name__: each for each in (solve, converge, modes, sensitivity, optimize)}


def assert_works(features, folder):
    case, path = {KIND_OF[each]: each for each in features}, write_design(features, folder)
    result = solved(path, folder / "out", command=case["command"])
    assert result["solver"]["precision"] == case["precision"]
    if case["method"] != "auto" and case["command"] != "modes":
        assert result["solver"]["method"] == case["method"]
    path = folder / "out" / "optimized.toml" if case["command"] == "optimize" else path
    with _restoring(jax_disable_most_optimizations=True):
        CHECKS[case["command"]](result, Reference(path))


def half_of_the_cases(first):
    """A gradient takes half a minute to compile, so only some of those cases are run unasked."""
    is_asked = bool(os.environ.get("DIFFMOM_ALL_PAIRS"))
    skip = pytest.mark.skipif(not is_asked, reason="set DIFFMOM_ALL_PAIRS=1")

    def is_optional(case):
        return case[-1] in ("optimize", "sensitivity") and _ALWAYS.isdisjoint(case)

    cases = sorted(covering_set(), key=is_optional)[first::2]
    return [pytest.param(c, id="+".join(c), marks=[skip] * is_optional(c)) for c in cases]
