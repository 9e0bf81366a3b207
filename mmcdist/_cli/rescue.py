"""Keeps a finished run's results when they can't be written where they were asked for."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import mmcdist
from mmcdist._errors import InputError
from mmcdist._files import is_stream
from mmcdist._machine import memory_advice


def write_or_rescue(result: Any, out: Path, checkpoint: Path | None) -> None:
    """Write the table, or raise an error that says where else it is."""
    try:
        mmcdist.write_results(result, out)
    except InputError as error:
        raise InputError(f"{error} {_rescued(result, out, checkpoint)}") from error
    except MemoryError as error:
        problem = f"Out of memory while writing {out}. {memory_advice()}"
        raise InputError(f"{problem} {_rescued(result, out, checkpoint)}") from error


def _rescued(result: Any, out: Path, checkpoint: Path | None) -> str:
    beside = [] if is_stream(out) else [out.parent]
    for parent in (None, *beside, os.curdir):  # the temporary folder comes first
        with contextlib.suppress(OSError):
            folder = Path(tempfile.mkdtemp(prefix="mmcdist-", dir=parent)).absolute()
            if _is_written(result, folder / "results.csv"):
                return f"For now, the results are in {folder / 'results.csv'}."
            folder.rmdir()
    nowhere = "Neither TMPDIR nor the working folder could take the results"
    if checkpoint:
        return f"{nowhere}, but the checkpoint has them. Resume it with another --out."
    if _is_written(result, Path("/dev/stdout")):
        return f"{nowhere}, so they were printed. Set TMPDIR to a folder with room."
    return f"{nowhere}. Make room, and run again with --seed {result.seed} to get the same ones."


def _is_written(result: Any, path: Path) -> bool:
    try:
        mmcdist.write_results(result, path)
    except (InputError, MemoryError):
        return False
    return True
