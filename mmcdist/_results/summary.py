"""A result in plain words."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

from mmcdist._core.ledger import conflict_message

if TYPE_CHECKING:
    from mmcdist._results.result import Result

_STOP_REASONS = {
    "complete": "Every hypothesis is decided.",
    "max_undecided": "Stopped with no more undecided than max_undecided allows.",
    "max_samples": "Stopped because the next round would pass the budget, max_samples.",
    "max_rounds": "Stopped at the last round that max_rounds allows.",
    "max_seconds": "Stopped at the time limit, max_seconds.",
    "interrupted": "Stopped on request.",
    "terminated": "Stopped by SIGTERM.",
    "exhausted": "Stopped because no amount of sampling can decide the rest.",
    "unfinished": "The run has not ended: it is going on, or was cut off.",
}


def counts(result: Result) -> str:
    """Give the sizes of the sets."""
    sets = {
        "rejected": result.rejected.size,
        "not rejected": result.not_rejected.size,
        "undecided": result.undecided.size,
    } | ({"skipped": result.skipped.size} if result.skipped.size else {})
    return ", ".join(f"{size:,} {name}" for name, size in sets.items())


def promise(result: Result) -> str:
    """Say what is guaranteed."""
    if result.conflicts.size:
        return "The guarantee doesn't cover this run. " + conflict_message(result.conflicts)
    settings = result._settings
    return (
        f"With probability at least {100 * (1 - settings.epsilon):.12g}%, every decision is the "
        f"one that the {settings.procedure.title} procedure at alpha = "
        f"{settings.procedure.alpha:g} would give with infinitely many resamples."
    )


def why_stopped(result: Result) -> str:
    """Say why the run ended, and how far it got."""
    latest = result._state.latest
    seed = "" if result.seed is None else f", seed {result.seed}"
    reason = _STOP_REASONS[result.stop_reason]
    rounds = f"{latest.round} round" + "s" * (latest.round != 1)
    return f"{reason} ({latest.samples:,} samples, {rounds}{seed}.)"


def outlook(result: Result) -> list[str]:
    """Say what going on would take."""
    effort = result.effort_to_halve
    if effort is None:
        return []
    goal = "deciding the last one" if result.undecided.size == 1 else "halving the undecided"
    return [
        f"As a rough estimate, {goal} takes {effort:,} more samples, "
        f"{effort / result.history[-1].effort:.2g} times the effort so far"
        + ("; shortcuts may need less." if result._settings.shortcuts else ".")
    ]


def skips(result: Result) -> list[str]:
    """Say why hypotheses were skipped."""
    codes, reasons = result._description.skip_code, result._description.skip_reasons
    return [
        f"Skipped {count:,} where {reason}."
        for code, reason in enumerate(reasons, 1)
        if (count := np.count_nonzero(codes == code))
    ]


def paragraphs(result: Result) -> list[str]:
    """List all that follows the counts."""
    description = result._description
    tested = [f"Each hypothesis was tested with {description.title}.", *description.notes]
    return [promise(result), why_stopped(result), *outlook(result), *tested, *skips(result)]


def as_text(result: Result) -> str:
    """Summarize for a terminal."""
    return "\n".join([counts(result), *paragraphs(result)])


def as_html(result: Result) -> str:
    """Summarize for a notebook."""
    return "".join(f"<p>{html.escape(text)}</p>" for text in as_text(result).split("\n"))
