"""The command line. Nothing here imports JAX until a command needs it."""

import gc
import io
import os
import sys

from diffmom._cli.commands import app


def main() -> None:
    # Importing and tracing make millions of small objects and few cycles.
    gc.set_threshold(100_000, 20, 20)
    # XLA logs a false alarm about CPU features whenever it loads a cached program.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="diffmom")
    finally:
        gc.freeze()  # spares the exit a collection of them all
