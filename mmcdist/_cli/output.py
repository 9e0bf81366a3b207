"""Writes the results, and says in plain words what they are and how to go on."""

import codecs
import io
import math
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mmcdist._errors import InputError

EXIT_CODES = {"interrupted": 130, "terminated": 143}
_PLAIN = {"–": "-", "−": "-", "×": "x", "≤": "<=", "…": "...", "“": '"', "”": '"'}


def survive_any_encoding() -> None:
    """Have the terminal's streams write what their encoding lacks in plain characters."""

    def plainly(error: Any) -> tuple[str, int]:
        lacking = error.object[error.start : error.end]
        return "".join(_PLAIN.get(c) or ascii(c)[1:-1] for c in lacking), error.end

    codecs.register_error("mmcdist", plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mmcdist")


def say(paragraphs: Iterable[str], stream: Any = None) -> None:
    """Print paragraphs, wrapped for a terminal. Indented ones are commands, and stay whole."""
    stream = stream or sys.stdout
    width = min(shutil.get_terminal_size().columns, 100)
    for text in paragraphs:
        if stream.isatty() and not text.startswith(" "):
            text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
        print(text, file=stream, flush=True)


def command(*words: Any) -> str:
    """Write a command to copy."""
    return "  " + shlex.join(["mmcdist", *map(str, words)])


def default_out(source: Any, ending: str) -> Path:
    """Name an output in the working folder after its source."""
    return Path(Path(Path(source).absolute().name.removesuffix(".gz")).stem + ending)


def check_out(out: Path, inputs: Iterable[Any]) -> None:
    """Refuse an output that would overwrite an input."""
    for source in filter(None, inputs):
        if out.resolve().is_relative_to(Path(source).resolve()):
            raise InputError(f"--out {out} would write over {source}. Choose another path.")


def how_to_go_on(result: Any, checkpoint: Any, more: Iterable[Any] = ()) -> list[str]:
    """Say how to decide the rest."""
    reason, settings = result.stop_reason, result.settings
    if not result.undecided.size or reason in ("exhausted", "unfinished"):
        return []
    flags: list[Any] = []
    if reason in ("max_undecided", "max_rounds"):
        flags += ["--max-undecided", 0] if reason == "max_undecided" else ["--max-rounds", "inf"]
    if reason == "max_seconds" and not checkpoint:  # a resumed run has the time anew
        flags += ["--max-seconds", "inf"]
    is_borderline = reason == "max_samples" and result._outcome.ended_borderline
    if reason == "margin" or is_borderline:
        flags += ["--margin", f"{result.margin / 2:.1g}"]
    effort = result.history[-1].effort if result.history else 0
    wanted = effort + 10 * (result.effort_to_halve or 0)
    budget = settings.get("max_samples", math.inf)
    is_lifted = "--margin" in flags and not result._outcome.has_own_budget
    if (reason == "max_samples" or wanted > budget) and not is_lifted:
        flags += ["--max-samples", f"{max(wanted, 10 * budget, 1e6):.0e}".replace("+", "")]
    if checkpoint:
        return ["To go on:", command("resume", checkpoint, *flags, *more)]
    again = " ".join(map(str, ["--seed", result.seed, *flags]))
    return [f"To go on, run again with {again}. With --checkpoint RUN.zarr, runs can be resumed."]


def as_json(result: Any) -> dict[str, Any]:
    """Give a checkpoint's facts, under the names that `Status` has."""
    latest = result.history[-1] if result.history else None
    sets = ("rejected", "not_rejected", "undecided", "skipped", "conflicts")
    return {name: getattr(result, name).size for name in sets} | {
        "rounds": len(result.history),
        "samples": latest.samples if latest else 0,
        "effort": latest.effort if latest else 0,
        "effort_to_halve": result.effort_to_halve,
        "margin": result.margin if result.margin == result.margin else None,
        "stop_reason": result.stop_reason,
        "settings": result.settings,
    }
