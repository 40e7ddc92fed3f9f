"""What every command does around its study: warnings, errors and the exit status."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from diffmom._support.errors import AccuracyWarning, InputError, SolveError

BAD_INPUT, NO_RESULT, INTERRUPTED = 2, 3, 130


class Request(NamedTuple):
    """A command as it was typed."""

    command: str
    file: Path
    output: Path | None
    as_json: bool
    plots: bool
    settings: list[str]
    device: str | None
    cluster: tuple[str | None, int | None, int | None]  # coordinator, processes, this one's number
    resume: bool


def run(request: Request) -> int:
    """Run a command, and return its exit status."""
    try:
        with _collecting_warnings() as doubts:
            return _run(request, doubts)
    except InputError as error:
        return _fail(BAD_INPUT, error)
    except SolveError as error:
        return _fail(NO_RESULT, f"{request.file}: {error}")
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted")
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        remedy = "use fewer elements, directions or segments"
        return _fail(BAD_INPUT, f"{request.file}: the machine ran out of memory; {remedy}")


def _run(request: Request, doubts: list[str]) -> int:
    from diffmom._cli import runtime
    from diffmom._cli.publishing import publish
    from diffmom._design.design import read_design
    from diffmom._design.tables.table import blaming
    from diffmom._io.output import OutputFolder
    from diffmom._studies.job import Job

    is_writer = runtime.start(request.device, *request.cluster)
    design = read_design(request.file, request.settings)
    runtime.use_precision(design.problems[0].tables.solver.precision)
    if request.plots and is_writer:
        runtime.import_while_compiling("diffmom._report.figures")
    study = importlib.import_module(f"diffmom._studies.{request.command}")
    path = request.output or Path(f"{request.file.stem}-results")
    was_there = path.exists()
    folder = OutputFolder(path, design.inputs) if is_writer else None
    try:
        with blaming(request.file), _reserving_stdout():
            findings = study.run(
                Job(design, path, folder, request.plots and is_writer, request.resume)
            )
    except BaseException:
        if folder and not was_there:
            with contextlib.suppress(OSError):
                path.rmdir()  # only if it is empty
        raise
    if folder:
        findings.notes[:0] = design.notes
        title = f"{request.file.name}: {request.command}"
        publish(findings, folder, title, doubts, as_json=request.as_json, plots=request.plots)
    if findings.interrupted:
        return _fail(INTERRUPTED, "interrupted; the best design so far was saved")
    return _fail(NO_RESULT, f"{request.file}: {findings.failure}") if findings.failure else 0


@contextlib.contextmanager
def _reserving_stdout() -> Iterator[None]:
    """Send what libraries print, from Python or from C++, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _fail(status: int, message: object) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


@contextlib.contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Show each doubt about accuracy once, at once, and keep it for the result."""
    doubts: list[str] = []
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
            if not issubclass(category, AccuracyWarning):
                show_other(message, category, *rest, **options)
            elif str(message) not in doubts:
                doubts.append(str(message))
                print(f"warning: {message}", file=sys.stderr)

        warnings.showwarning = show
        warnings.simplefilter("always", AccuracyWarning)
        # A cache that cannot be read or written only costs time.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        yield doubts
