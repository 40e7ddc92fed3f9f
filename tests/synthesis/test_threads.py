"""A search on small matrices holds BLAS to one thread, and gives the others back."""

import jax
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

import diffmom as dm


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.filterwarnings("ignore::diffmom.AccuracyWarning")
@pytest.mark.parametrize(("count", "during"), [(2, 1), (20, 2)])
def test_only_a_small_search_runs_on_one_thread(count, during):
    seen = set()

    def first_weight(trial):
        if isinstance(trial.weights, jax.core.Tracer):  # it is being compiled for a search
            seen.update(blas_threads())
        return dm.decibels(abs(trial.weights[0] / trial.weights[1]) ** 2)

    row = dm.Array(dm.Dipole(0.475, 1e-3), dm.linear_layout(count, spacing=0.5))
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        dm.optimize(row, 300e6, variables=dm.Weights(), goals=first_weight, steps=2, starts=1)
        assert min(seen) == during and blas_threads() == {2}
