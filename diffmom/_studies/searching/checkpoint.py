"""checkpoint.npz: where every search of a run stands, so that `--resume` can go on from there."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np

from diffmom._design.design import Design
from diffmom._io.text import read_bytes
from diffmom._support.errors import InputError
from diffmom._synthesis.descent import Merit
from diffmom._synthesis.search import Progress, Walks

NAME = "checkpoint.npz"
FORMAT = 1
_LIMIT_BYTES = 2_000_000_000
_REMEDY = "run without --resume to start afresh"
Arrays = Mapping[str, np.ndarray]


def fingerprint(design: Design) -> str:
    """Changes with any key of the design, and with any file that it names."""
    digest = hashlib.sha256(json.dumps(design.document, sort_keys=True, default=str).encode())
    for path in design.inputs[1:]:
        digest.update(read_bytes(path, _LIMIT_BYTES))
    return digest.hexdigest()


def dumped(design: str, searches: Sequence[Progress]) -> bytes:
    """The file for a design with this fingerprint. Keys begin with the number of their search."""
    arrays = {"format": np.array(FORMAT), "design": np.array(design)}
    for number, progress in enumerate(searches):
        parts = {**progress._asdict(), **progress.walks._asdict()}
        parts["steps"] = [len(history) for history in progress.histories]
        parts["histories"] = np.concatenate(progress.histories)
        del parts["walks"]
        memory = jax.tree.leaves(parts.pop("memory"))
        parts |= {f"memory.{index}": leaf for index, leaf in enumerate(memory)}
        arrays |= {f"{number}.{name}": np.asarray(part) for name, part in parts.items()}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def read_checkpoint(path: Path, design: str) -> Arrays:
    """The arrays of a checkpoint, which must be of the design with this fingerprint."""
    try:
        with np.load(io.BytesIO(read_bytes(path, _LIMIT_BYTES)), allow_pickle=False) as file:
            arrays = dict(file)
        version, owner = int(arrays["format"]), str(arrays["design"])
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or is no checkpoint; {_REMEDY}") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, newer than {FORMAT}; upgrade diffmom")
    if owner != design:
        raise InputError(f"{path} is of another design, or of other --set values; {_REMEDY}")
    return arrays


def restored(arrays: Arrays, number: int, fresh: Progress) -> Progress:
    """Search `number` as it was saved; `fresh` if it was not, or was of another size."""
    saved = {key.partition(".")[2]: a for key, a in arrays.items() if key.startswith(f"{number}.")}
    if "point" not in saved or saved["point"].shape != fresh.walks.point.shape:
        return fresh
    leaves, structure = jax.tree.flatten(fresh.walks.memory)
    memory = [saved.get(f"memory.{index}", np.zeros(0)) for index in range(len(leaves))]
    try:
        taken = saved["taken"]
        # Another release of optax may remember other things. The stage then begins again.
        if [(a.shape, a.dtype) for a in memory] != [(a.shape, a.dtype) for a in leaves]:
            memory, taken = leaves, np.zeros_like(taken)
        merit, best_merit = Merit(*saved["merit"]), Merit(*saved["best_merit"])
        state = jax.tree.unflatten(structure, memory)
        walks = Walks(
            saved["point"], merit, saved["best"], best_merit, taken, saved["resting"], state
        )
        histories = tuple(np.split(saved["histories"], np.cumsum(saved["steps"])[:-1]))
        return Progress(
            walks, int(saved["round"]), float(saved["penalty"]), saved["running"], histories
        )
    except (KeyError, TypeError):
        raise InputError(f"{NAME} is damaged; {_REMEDY}") from None
