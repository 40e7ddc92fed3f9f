"""What spares an optimisation a solve or a compilation must not change its numbers."""

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._analysis.batches import Batches
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.problem import Outputs, Problem

F = 299_792_458.0
PAIR = dm.Array(dm.Dipole(0.48, 1e-3, segments=4), [[0, 0, 0], [0.3, 0, 0]])


@pytest.mark.parametrize(
    ("band", "network"),
    [
        (np.array([1.02, 1.0, 0.98]), dm.Network([dm.Lumped(1, resistance=200)], copies=2)),
        pytest.param(np.linspace(0.95, 1.05, 81), None, marks=pytest.mark.slow),
    ],
)
def test_other_weights_need_no_solve(band, network, monkeypatch):
    def problem(weights):
        excitation = dm.Excitation(weights=weights, drive="wave")
        return Problem.of(PAIR, F * band, None, excitation, None, {}, network)

    known = evaluate(problem([1, 1]), keep=True, brief=True)
    wanted = problem([0.4j, 1]).replace(outputs=Outputs(network=True))
    solved = evaluate(wanted, known.solver, known.pattern)
    monkeypatch.delattr(Batches, "solve")
    found = evaluate(wanted, known.solver, known.pattern, known=known)
    assert found.is_interpolated.any() == (network is None)
    for name in "field", "embedded", "scattering", "scan_reflection", "cell_currents", "shapes":
        leaves = (jax.tree.leaves(getattr(each, name)) for each in (found, solved))
        for ours, theirs in zip(*leaves, strict=True):
            atol = (1e-9 if network else 1e-4) * np.nanmax(abs(theirs), initial=0)
            np.testing.assert_allclose(ours, theirs, atol=atol, err_msg=name)
    np.testing.assert_allclose(found.beams.power.radiated, solved.beams.power.radiated, rtol=1e-4)
