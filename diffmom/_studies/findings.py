"""What a study has found, and its form as JSON."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._report.charts import Chart
from diffmom._report.page import Table
from diffmom._support.errors import InputError

#: From the notes, to which it may add, and the output folder, to names and contents.
Files = Callable[[list[str], Path], Iterable[tuple[str, str | bytes]]]


@dataclasses.dataclass(eq=False)
class Findings:
    """Charts and files are made when they are asked for. The first chart of a name stands."""

    solved: AnyOutcome | None  # None if the study solves for no drive
    data: dict[str, Any]  # becomes result.json
    tables: list[Table]  # printed, and in the report
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    charts: list[Callable[[], Iterable[Chart]]] = dataclasses.field(default_factory=list)
    files: list[Files] = dataclasses.field(default_factory=list)
    failure: str | None = None  # why the result, though it is written, is not to be relied on
    interrupted: bool = False

    @property
    def outcome(self) -> AnyOutcome:
        if self.solved is None:
            raise InputError("this result has no S matrix or driven pattern; a solve gives those")
        return self.solved

    def all_charts(self) -> list[Chart]:
        found: dict[str, Chart] = {}
        for make in self.charts:
            for chart in make():
                found.setdefault(chart.name, chart)
        return list(found.values())

    def json(self) -> str:
        return strict_json(self.data | {"notes": self.notes, "warnings": self.warnings})


def strict_json(result: Mapping[str, Any]) -> str:
    """JSON in which a complex number is [real, imaginary], and what is not finite is null."""
    return _indented(_plain(result), "\n") + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if not (isinstance(value, complex) or hasattr(value, "__array__")):
        return value
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "fc":
        return numbers.tolist()
    if numbers.dtype.kind == "c":
        numbers = np.stack([numbers.real, numbers.imag], axis=-1)
    return np.ma.masked_invalid(numbers).tolist()


def _indented(value: Any, newline: str) -> str:
    """Objects take a line for each key, and arrays of numbers stay on one."""
    inner = newline + "  "
    if isinstance(value, dict) and value:
        lines = (f"{json.dumps(key)}: {_indented(each, inner)}" for key, each in value.items())
        return "{" + inner + f",{inner}".join(lines) + newline + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + inner + f",{inner}".join(_indented(v, inner) for v in value) + newline + "]"
    return json.dumps(value, allow_nan=False)
