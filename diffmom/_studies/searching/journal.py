"""Runs searches for the command line: with a progress bar, checkpoints and Ctrl-C."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diffmom._studies.job import Job
from diffmom._studies.progress import progress as progress_bar
from diffmom._studies.searching import checkpoint
from diffmom._synthesis.descent import Merit
from diffmom._synthesis.objective import Objective
from diffmom._synthesis.response import Candidate
from diffmom._synthesis.schedule import Schedule
from diffmom._synthesis.search import Progress, begin, search, share_done
from diffmom._synthesis.task import Task

_SECONDS_BETWEEN_CHECKPOINTS = 3.0
_TICKS = 100


class Found(NamedTuple):
    """The best design of one start, and its merit as the search saw it."""

    candidate: Candidate
    point: np.ndarray
    merit: Merit


class Journal:
    """Every search of a run. The run is deterministic, so a search is known by its number."""

    def __init__(self, job: Job) -> None:
        self.job, self.interrupted = job, False
        self.searches: list[Progress] = []
        self.titles: list[str] = []
        self.notes: list[str] = []
        self._design = checkpoint.fingerprint(job.design)
        self._saved: checkpoint.Arrays = {}
        self._last_saved = -np.inf
        path = job.folder_path / checkpoint.NAME
        if job.resume and path.exists():
            self._saved = checkpoint.read_checkpoint(path, self._design)
            self.notes.append(f"resumed from {path}")
        elif job.resume:
            self.notes.append(f"there is no {path} to resume from, so the run began afresh")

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

    def run(self, title: str, task: Task, schedule: Schedule, starts: np.ndarray) -> list[Found]:
        """What each start finds, best first. After Ctrl-C, what it has found so far."""
        if self.interrupted:
            return []
        fresh = begin(schedule.stepper, starts, schedule.penalty)
        self.searches.append(checkpoint.restored(self._saved, len(self.searches), fresh))
        self.titles.append(title)
        stepped, shown = False, 0
        with progress_bar(f"Optimising {title}", _TICKS) as advance:
            for progress in search(task, schedule.stepper, schedule.rounds, self.searches[-1]):
                self.searches[-1], stepped = progress, True
                done = max(int(_TICKS * share_done(progress, schedule.rounds)), shown)
                advance(done - shown, _standing(progress, task.objective))
                shown = done
                if self.interrupted:
                    break
                if time.monotonic() - self._last_saved > _SECONDS_BETWEEN_CHECKPOINTS:
                    self._save()
        if stepped:
            self._save()
        last = self.searches[-1]
        points, merits = last.walks.best.astype(float), np.transpose(last.walks.best_merit)
        return [
            Found(task.candidate(points[n]), points[n], Merit(*merits[n])) for n in last.ranking()
        ]

    def _save(self) -> None:
        self.job.write(checkpoint.NAME, checkpoint.dumped(self._design, self.searches))
        self._last_saved = time.monotonic()


def _standing(progress: Progress, objective: Objective) -> str:
    if not progress.ranking():
        return ""
    merit, best = progress.walks.best_merit, progress.ranking()[0]
    text = f"best {objective.shown(merit.goal[best]):.2f} {objective.unit}".rstrip()
    return text + ", constraints not met" * bool(merit.violation[best])
