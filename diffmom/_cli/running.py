"""What every command does around its study: warnings, errors and the exit status."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from diffmom._cli.flags import check_cluster, platform_of
from diffmom._support.errors import AccuracyWarning, InputError, SolveError

if TYPE_CHECKING:
    from diffmom._design.design import Design
    from diffmom._io.output import OutputFolder
    from diffmom._studies.findings import Findings

BAD_INPUT, NO_RESULT, INTERRUPTED = 2, 3, 130
# The outputs that would mislead most if they were taken for this run's.
_OUTPUTS = (
    r"report\.html|optimized\.(toml|nec)|weights\.csv|model(-generators)?\.nec|network\.s\d+p"
    r"|pixels\.(stl|dxf)"
)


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
        with _showing_warnings():
            return _run(request)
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


def _run(request: Request) -> int:
    from diffmom._design.reading import document_of, screen

    platform = platform_of(request.device)
    check_cluster(*request.cluster)
    document = document_of(request.file, request.settings)
    screen(request.file, document)
    # Only now JAX, which takes longer to import than all of that.
    from diffmom._cli import runtime
    from diffmom._design.design import design_of
    from diffmom._io.output import OutputFolder
    from diffmom._support import progress

    is_writer = runtime.start(platform, *request.cluster)
    design = design_of(request.file, document)
    runtime.use_precision(design._file.tables.solver.precision)
    if request.plots and is_writer:
        runtime.import_while_compiling("diffmom._report.figures")
    path = request.output or Path(f"{request.file.stem}-results")
    was_there, shown = path.exists(), progress.SHOWN.set(True)
    folder = OutputFolder(path, design._file.inputs) if is_writer else None
    try:
        with _reserving_stdout():
            if request.command == "optimize":
                result = _optimize(design, path, folder, request.resume)
            else:
                result = getattr(design, request.command)()
            # Every process takes part in the far fields that files and figures need.
            result._write(folder, path, request.plots)
    except BaseException:
        if folder and not was_there:
            with contextlib.suppress(OSError):
                path.rmdir()  # only if it is empty
        raise
    finally:
        progress.SHOWN.reset(shown)
    findings = result._findings
    if folder:
        _print(findings, folder, request.as_json)
    if findings.interrupted:
        return _fail(INTERRUPTED, "interrupted; the best design so far was saved")
    return _fail(NO_RESULT, f"{request.file}: {findings.failure}") if findings.failure else 0


def _optimize(design: "Design", path: Path, folder: "OutputFolder | None", resume: bool) -> Any:
    from diffmom._optimize.search.checkpoint import NAME, Checkpoint, read_checkpoint

    fingerprint, file = design._fingerprint(), path / NAME
    saved = read_checkpoint(file, fingerprint) if resume and file.exists() else {}
    result = design._optimize(
        Checkpoint(fingerprint, lambda data: folder and folder.write(NAME, data), saved)
    )
    if resume:
        afresh = f"there is no {file} to resume from, so the run began afresh"
        result._findings.notes.append(f"resumed from {file}" if saved else afresh)
    return result


def _print(findings: "Findings", folder: "OutputFolder", as_json: bool) -> None:
    """Comes last, since a reader such as `head` may end the run by closing its pipe."""
    from diffmom._report.text import print_tables

    reader = sys.stderr if as_json else sys.stdout
    print_tables(findings.tables, reader)
    if findings.warnings:
        print("Warnings", *(f" - {each}" for each in findings.warnings), "", sep="\n", file=reader)
    notes = [*findings.notes, *folder.notes]
    if stale := folder.others(_OUTPUTS):
        notes.append(f"left from an earlier run, and not of this one: {', '.join(stale)}")
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"Results are in {folder.path}", file=reader)
    if as_json:
        sys.stdout.write(findings.json())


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
def _showing_warnings() -> Iterator[None]:
    """Show each accuracy warning once, at once."""
    shown: list[str] = []
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
            if not issubclass(category, AccuracyWarning):
                show_other(message, category, *rest, **options)
            elif str(message) not in shown:
                shown.append(str(message))
                print(f"warning: {message}", file=sys.stderr)

        warnings.showwarning = show
        warnings.simplefilter("always", AccuracyWarning)
        # A cache that cannot be read or written only costs time.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        yield
