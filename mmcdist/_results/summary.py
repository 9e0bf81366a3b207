"""A result in plain words."""

from __future__ import annotations

import html
from decimal import Decimal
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


def sets(result: Result) -> dict[str, int]:
    """Give the size of each set, by its name in prose."""
    return {
        "rejected": result.rejected.size,
        "not rejected": result.not_rejected.size,
        "undecided": result.undecided.size,
    } | ({"skipped": result.skipped.size} if result.skipped.size else {})


def counts(result: Result) -> str:
    """Give the sizes of the sets in one line."""
    return ", ".join(f"{size:,} {name}" for name, size in sets(result).items())


def confidence(result: Result) -> str:
    """Write 1 − epsilon as a percentage, with all its digits."""
    return f"{(100 * (1 - Decimal(str(result._settings.epsilon)))).normalize():f}%"


def promise(result: Result) -> str:
    """Say what is guaranteed."""
    if result.conflicts.size:
        return "The guarantee doesn't cover this run. " + conflict_message(result.conflicts)
    if result._outdated:
        return f"The guarantee doesn't cover this run. {result._outdated}"
    settings = result._settings
    return (
        f"With probability at least {confidence(result)}, every decision is the "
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
    shortcuts = result._settings.shortcuts and result._description.has_shortcuts
    goal = "deciding the last one" if result.undecided.size == 1 else "halving the undecided"
    return [
        f"As a rough estimate, {goal} takes {effort:,} more samples, "
        f"{effort / result.history[-1].effort:.2g} times the effort so far"
        + ("; shortcuts may need far less." if shortcuts else ".")
    ]


def skip_counts(result: Result) -> dict[str, int]:
    """Count the skipped hypotheses by reason."""
    codes, reasons = result._description.skip_code, result._description.skip_reasons
    return {
        reason: count
        for code, reason in enumerate(reasons, 1)
        if (count := int(np.count_nonzero(codes == code)))
    }


def skips(result: Result) -> list[str]:
    """Say why hypotheses were skipped."""
    return [f"Skipped {count:,} where {reason}." for reason, count in skip_counts(result).items()]


def design(result: Result) -> list[str]:
    """Say what was tested, and what was left out of the data."""
    description = result._description
    return [f"Each hypothesis was tested with {description.title}.", *description.notes]


def paragraphs(result: Result) -> list[str]:
    """List all that follows the counts."""
    return [promise(result), why_stopped(result), *outlook(result), *design(result), *skips(result)]


def as_text(result: Result) -> str:
    """Summarize for a terminal."""
    return "\n".join([counts(result), *paragraphs(result)])


def as_html(result: Result) -> str:
    """Summarize for a notebook, in the colours of its theme, whether light or dark."""
    tiles = "".join(
        '<div style="display: inline-block; margin: 0 .6em .6em 0; padding: .5em 1em; '
        'min-width: 6em; border-radius: 4px; background: rgba(128, 128, 128, .12)">'
        f'<b style="font-size: 1.7em">{size:,}</b><br>{name}</div>'
        for name, size in sets(result).items()
    )
    first, *rest = map(html.escape, paragraphs(result))
    first = f"<b>{first}</b>" if result.conflicts.size or result._outdated else first
    return (
        # These classes keep MathJax off the dollar signs in users' labels.
        f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 50em">{tiles}'
        f'<p style="margin: .2em 0 .5em">{first}</p>'
        f'<p style="margin: 0; opacity: .75">{"<br>".join(rest)}</p></div>'
    )
