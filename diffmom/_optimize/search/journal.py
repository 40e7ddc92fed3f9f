"""Runs the searches of one optimisation, with a progress bar, checkpoints and Ctrl-C."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from diffmom._optimize.search.checkpoint import Checkpoint
from diffmom._optimize.search.descent import Merit
from diffmom._optimize.search.schedule import Schedule
from diffmom._optimize.search.stages import SearchState, begin
from diffmom._support.progress import progress

_SECONDS_BETWEEN_CHECKPOINTS = 3.0
_TICKS = 100


class Found(NamedTuple):
    """The best point of one start, and its merit as the search saw it."""

    point: np.ndarray
    merit: Merit


class Journal:
    """Every search of a run. The run is deterministic, so a search is known by its number."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self.checkpoint, self.interrupted = checkpoint, False
        self.searches: list[SearchState] = []
        self.titles: list[str] = []
        #: Whether the matrices are so small that BLAS is held to one thread during a search.
        self.is_serial = False
        self._last_saved = -np.inf

    @contextlib.contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the searches, so that their best is kept. A second ends the run."""

        def stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)

    def run(self, title: str, task: Any, schedule: Schedule, starts: np.ndarray) -> list[Found]:
        """What each start finds, best first. After Ctrl-C, what it has found so far."""
        if self.interrupted:
            return []
        first = begin(schedule.stepper, starts, schedule.penalty, task)
        if self.checkpoint is not None:
            first = self.checkpoint.restored(len(self.searches), first)
        self.searches.append(first)
        self.titles.append(title)
        shown = 0
        threads = _one_blas_thread() if self.is_serial else contextlib.nullcontext()
        with threads, progress(f"Optimising {title}", _TICKS) as advance:

            def report(state: SearchState, share: float) -> bool:
                nonlocal shown
                self.searches[-1], done = state, max(int(_TICKS * share), shown)
                advance(done - shown, _best_so_far(state, task.objective))
                shown = done
                if time.monotonic() - self._last_saved > _SECONDS_BETWEEN_CHECKPOINTS:
                    self._save()
                return self.interrupted

            self.searches[-1] = last = schedule.run(task, first, report)
        if last is not first:
            self._save()
        points, merits = last.walks.best.astype(float), np.transpose(last.walks.best_merit)
        return [Found(points[n], Merit(*merits[n])) for n in last.ranking()]

    def _save(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(self.searches)
        self._last_saved = time.monotonic()


def _one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Its threads spin while they wait for each other: on busy cores, for most of a small step."""
    import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's, and only a loaded one is limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def _best_so_far(state: SearchState, objective: Any) -> str:
    if not state.ranking():
        return ""
    merit, best = state.walks.best_merit, state.ranking()[0]
    text = f"best {objective.shown(merit.goal[best]):.2f} {objective.unit}".rstrip()
    return text + ", constraints not met" * bool(merit.violation[best])
