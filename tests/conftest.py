import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from diffmom._cli.runtime import compile_quickly

jax.config.update("jax_enable_x64", True)
compile_quickly()
# The workers inherit this. They share the cores, on which idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

MAPS, MOST_MAPS = Path("/proc/self/maps"), 30_000


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """Linux allows a process 65,530 memory maps, and each compiled program holds hundreds."""
    is_due = item.get_closest_marker("slow") or nextitem is None or nextitem.path != item.path
    if is_due and MAPS.exists() and MAPS.read_bytes().count(b"\n") > MOST_MAPS:
        jax.clear_caches()
        gc.collect()
