"""A design file or a deck, to be run from Python as the commands run it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from diffmom._design.aims import arguments_of, is_plain_deck, variable_names
from diffmom._design.document import Document
from diffmom._design.file import DesignFile
from diffmom._design.reading import document_of
from diffmom._design.revise import revise
from diffmom._design.tolerances import deviations_of
from diffmom._environment.base import Environment
from diffmom._geometry.array import Array
from diffmom._io.text import PathLike, read_bytes
from diffmom._optimize.run import Effort
from diffmom._optimize.search import checkpoint
from diffmom._studies.budget import MonteCarlo
from diffmom._studies.converge import converge
from diffmom._studies.findings import Findings
from diffmom._studies.modes import ModesResult, find_modes
from diffmom._studies.optimize import OptimizationResult, optimize_problem
from diffmom._studies.result import Result, recording
from diffmom._studies.sensitivity import sensitivity
from diffmom._studies.solve import solve_all
from diffmom._support.messages import blaming

AnyResult = TypeVar("AnyResult", bound=Result)


def read_design(path: PathLike, settings: Sequence[str] = ()) -> Design:
    """Read a design file or a deck. Each of `settings` is "KEY=VALUE", as for `--set`."""
    settings = [settings] if isinstance(settings, str) else settings
    return design_of(Path(path), document_of(Path(path), settings))


def design_of(path: Path, document: Document) -> Design:
    """The design of a file that has been read."""
    with recording(warnings := list[str]()):
        return Design(DesignFile.build(path, document), warnings)


class Design:
    """What `read_design` gives. Each method does what the command of its name does, but writes
    nothing until its result is saved."""

    def __init__(self, file: DesignFile, warnings: Sequence[str] = ()) -> None:
        self._file, self._warnings = file, warnings

    @property
    def antenna(self) -> list[Array]:
        """Its arrays, for `Solver`, `analyze` or `optimize`."""
        return list(self._file.problems[0].placed_antenna)

    @property
    def frequencies(self) -> Float[np.ndarray, " frequencies"]:
        """In Hz; for a deck, those of its first solve."""
        return self._file.problems[0].frequencies.copy()

    @property
    def ground(self) -> Environment:
        """The ground, or free space."""
        return self._file.problems[0].ground

    def solve(self) -> Result:
        """The currents, the port network and the patterns."""
        return self._run("solve", lambda: Result(solve_all(self._file.problems)))

    def converge(self) -> Result:
        """The design on finer meshes, and how far its results move."""
        refinements = self._file.tables.converge.refinements
        return self._run("converge", lambda: Result(converge(self._file.problems, refinements)))

    def modes(self) -> ModesResult:
        """Its characteristic modes, and the share of each in what its feeds give."""
        count = self._file.tables.modes.count
        return self._run("modes", lambda: ModesResult(find_modes(self._file.problems, count)))

    def sensitivity(self) -> Result:
        """Its gradients, and what the errors of [tolerance] do to it."""
        table, problem = self._file.tables.tolerance, self._file.problems[0]
        draws = MonteCarlo(*(getattr(table, key) for key in MonteCarlo._fields))

        def study() -> Result:
            found = sensitivity(problem, deviations_of(self._file), table.of_weights(), draws)
            self._note_first_solve(found, "studied")
            return Result(found)

        return self._run("sensitivity", study)

    def optimize(self) -> OptimizationResult:
        """The design as [optimize] asks for it to be improved."""
        return self._optimize(None)

    def _optimize(self, progress: checkpoint.Checkpoint | None) -> OptimizationResult:
        file, table = self._file, self._file.tables.optimize
        if is_plain_deck(file):
            with recording(warnings := list(self._warnings)):
                file = file.changed([(("element", "parametrize"), True)])
            return Design(file, warnings)._optimize(progress)
        errors = file.tables.tolerance.of_weights()

        def study() -> OptimizationResult:
            result = optimize_problem(
                file.problems[0],
                **arguments_of(file),
                robust=errors if table.robust else None,
                effort=Effort(table.optimizer, table.steps, table.starts, table.seed),
                likely=errors,
                checkpoint=progress,
            )
            for each in result.trade_off or [result]:
                each._findings.data["optimization"]["variables"] = variable_names(file)
                each._findings.files.append(partial(self._optimized, each, ""))
            for number, each in enumerate(result.trade_off, 1):
                result._findings.files.append(partial(self._optimized, each, f"-point{number}"))
            self._note_first_solve(result._findings, "optimised")
            return result

        return self._run("optimize", study)

    def _run(self, command: str, study: Callable[[], AnyResult]) -> AnyResult:
        with blaming(self._file.path), recording(warnings := list(self._warnings)):
            for problem in self._file.problems if command != "modes" else ():
                problem.require_drive()
            result = study()
        for each in getattr(result, "trade_off", None) or [result]:
            each._findings.notes[:0], each._findings.warnings = self._file.notes, warnings
            each._title, each._inputs = f"{self._file.path.name}: {command}", self._file.inputs
        return result

    def _note_first_solve(self, findings: Findings, verb: str) -> None:
        if len(self._file.problems) > 1:
            findings.notes.append(
                f"only the deck's first solve is {verb}; element.solve chooses another"
            )

    def _optimized(
        self, result: OptimizationResult, suffix: str, notes: list[str], folder: Path
    ) -> Iterator[tuple[str, Any]]:
        """The design file, and the deck, that give an optimisation's result."""
        outcome = result._findings.outcome
        sources = outcome.problem.sources
        values = result.antenna, sources.weights, sources.source_impedance, result.parameters
        file = revise(self._file, outcome.pattern, *values, result.network)
        yield f"optimized{suffix}.toml", file.toml(folder)
        if file.deck is not None and file.deck.tunable:
            yield f"optimized{suffix}.nec", file.deck.text

    def _fingerprint(self) -> str:
        """Changes with any key of the design, and with any file that it names."""
        digest = hashlib.sha256(
            json.dumps(self._file.document, sort_keys=True, default=str).encode()
        )
        for path in self._file.inputs[1:]:
            digest.update(read_bytes(path, checkpoint.LIMIT_BYTES))
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"Design({str(self._file.path)!r})"
