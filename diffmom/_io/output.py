"""The folder that a command writes to."""

import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

from diffmom._io.text import PathLike
from diffmom._support.errors import InputError


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write a whole file or leave the old one as it was. Text is saved as UTF-8."""
    path = Path(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        try:
            with open(draft, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another place"
        ) from None


class OutputFolder:
    """A folder, made at once, whose files are written atomically and never replace `inputs`.

    A file that would replace an input gets a numbered name instead, and `notes` says so.
    """

    def __init__(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self._written: set[str] = set()
        self._inputs = [Path(each) for each in inputs]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            if isinstance(error, FileExistsError):
                reason = "a file has that name"
            raise InputError(
                f"{path}: the output folder cannot be made ({reason}); choose another with -o"
            ) from None
        if not os.access(self.path, os.W_OK | os.X_OK):
            raise InputError(f"{path}: the output folder is read-only; choose another with -o")

    def target(self, name: str) -> Path:
        """Where `write` puts the file of this name."""
        wanted = target = self.path / name
        number = 0
        while self._is_input(target):
            number += 1
            target = wanted.with_stem(f"{wanted.stem}-{number}")
        return target

    def write(self, name: str, content: str | bytes) -> Path:
        """Write one file, and return its path."""
        target = self.target(name)
        write_atomically(target, content)
        self._written.add(target.name)
        note = f"{self.path / name} is an input of this run, so the new one is {target}"
        if target.name != name and note not in self.notes:
            self.notes.append(note)
        return target

    def others(self, pattern: str) -> list[str]:
        """The files whose names match, but which this run has neither read nor written."""
        names = (each.name for each in self.path.iterdir() if re.fullmatch(pattern, each.name))
        return sorted(
            n for n in names if n not in self._written and not self._is_input(self.path / n)
        )

    def _is_input(self, path: Path) -> bool:
        # Files are compared, not names, so links and letter case cannot hide an input.
        return path.exists() and any(each.exists() and path.samefile(each) for each in self._inputs)
