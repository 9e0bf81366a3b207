"""A result in plain words."""

import html
import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from mmcdist._arrays import spans
from mmcdist._core.mmctest import conflict_message
from mmcdist._core.planner import SMALLEST_BOUND
from mmcdist._core.procedures import estimates_true_nulls
from mmcdist._core.refiner import target
from mmcdist._core.state import DECISIONS, NOT_REJECTED, REJECTED, SKIPPED, UNDECIDED
from mmcdist._messages import counted, setting
from mmcdist._results.outcome import RunOutcome

_STOP_REASONS = {
    "complete": "Every hypothesis is decided.",
    "margin": "Stopped with the undecided as near the threshold as margin asks.",
    "max_undecided": "Stopped with no more undecided than max_undecided allows.",
    "max_samples": "Stopped because the next round would pass the budget, max_samples.",
    "max_rounds": "Stopped at the last round that max_rounds allows.",
    "max_seconds": "Stopped at the time limit, max_seconds.",
    "interrupted": "Stopped on request.",
    "terminated": "Stopped by SIGTERM.",
    "exhausted": "Stopped because no amount of sampling can decide the rest.",
    "unfinished": "The run has not ended: it is going on, or was cut off.",
}
_NEAR = 0.5  # the largest margin at which the undecided are called borderline


def sets(run: RunOutcome) -> dict[str, int]:
    """Give the size of each set, by its name in prose."""
    sizes = list(map(run.state.count, range(len(DECISIONS))))
    shown = [REJECTED, NOT_REJECTED, UNDECIDED] + [SKIPPED] * bool(sizes[SKIPPED])
    return {DECISIONS[code].replace("_", " "): sizes[code] for code in shown}


def counts(run: RunOutcome) -> str:
    """Give the sizes of the sets in one line."""
    return ", ".join(f"{size:,} {name}" for name, size in sets(run).items())


def confidence(run: RunOutcome) -> str:
    """Write 1 − epsilon as a percentage, with all its digits."""
    return f"{(100 * (1 - Decimal(str(run.settings.epsilon)))).normalize():f}%"


def promise(run: RunOutcome) -> str:
    """Say what is guaranteed."""
    if run.state.conflict.any():
        return "The guarantee doesn't cover this run. " + conflict_message(
            np.flatnonzero(run.state.conflict)
        )
    if run.outdated:
        return f"The guarantee doesn't cover this run. {run.outdated}"
    settings = run.settings
    return (
        f"With probability at least {confidence(run)}, every decision is the "
        f"one that the {settings.procedure.title} procedure at alpha = "
        f"{settings.procedure.alpha:g} would give with infinitely many resamples."
    )


def cautions(run: RunOutcome) -> list[str]:
    """Say what the data shows against the test, which the guarantee doesn't cover."""
    return [f"Warning: {warning}" for warning in run.description.warnings]


def assumption(run: RunOutcome) -> list[str]:
    """Say what the procedure takes for granted, where that is easily untrue and not always seen."""
    if not estimates_true_nulls(procedure := run.settings.procedure):
        return []
    return [
        f"The {procedure.title} procedure holds its false discovery rate only if the hypotheses "
        "are nearly independent. If they are strongly correlated, use "
        f"{setting('procedure', 'bh')}."
    ]


def draws(run: RunOutcome) -> str:
    """Give the resamples that a hypothesis had, such as "12 to 4,100 shuffles each"."""
    state, name = run.state, run.description.resample_name
    fewest, most = math.inf, 0
    for span in spans(state.samples.size):
        own = (state.samples[span] + state.tilted_samples[span])[state.decision[span] != SKIPPED]
        fewest, most = min(fewest, own.min(initial=2**62)), max(most, own.max(initial=0))
    if fewest >= most:
        return counted(int(most), name)
    return f"{fewest:,} to {most:,} {name}s for each hypothesis"


def why_stopped(run: RunOutcome) -> str:
    """Say why the run ended, and how far it got."""
    seed = "" if run.settings.seed is None else f", seed {run.settings.seed}"
    reason = _STOP_REASONS[run.stop_reason]
    if run.ended_borderline:
        reason = "Stopped because deciding the rest would take far longer."
    elif run.stop_reason == "max_samples" and not run.has_own_budget:
        reason = "Stopped at the default budget for a problem of this size."
    return f"{reason} ({draws(run)}, {counted(run.state.latest.round, 'round')}{seed}.)"


def _between(low: float, high: float) -> str:
    """Round outwards, to the digits that tell the two apart, and at least two."""
    size = max(abs(low), abs(high))
    digits = 2 + max(math.floor(math.log10(size / (high - low))), 0) if high > low else 6
    down, up = (Context(min(digits, 8), way) for way in (ROUND_FLOOR, ROUND_CEILING))
    ends = down.plus(Decimal(f"{low:.12g}")), up.plus(Decimal(f"{high:.12g}"))
    return "between {:.8g} and {:.8g}".format(*map(float, ends))


def borderline(run: RunOutcome) -> list[str]:
    """Say how near the threshold the undecided are."""
    if not (count := run.state.count(UNDECIDED)) or not run.margin <= _NEAR:
        return []
    limits = _between(*run.undecided_limits)
    if count == 1:
        return [f"The 1 undecided is borderline: its adjusted p-value lies {limits}."]
    return [f"The {count:,} undecided are borderline: their adjusted p-values lie {limits}."]


def critical_value(run: RunOutcome) -> list[str]:
    """Say where a single-step maximum draws its line."""
    if not (limits := run.critical_limits()) or np.isinf(limits).all():
        return []
    low, high = limits
    if np.isinf(limits).any():
        where = f"below {high:.4g}" if np.isinf(low) else f"above {low:.4g}"
    else:
        where = _between(low, high)
    return [f"The critical value of the statistic lies {where}."]


def outlook(run: RunOutcome) -> list[str]:
    """Say what going on would take."""
    if run.forecast is None:
        return []
    # Only a bound that is yet to come can beat the estimate by much.
    unbounded = np.isnan(run.state.bound[run.state.decision == UNDECIDED]).any()
    shortcuts = run.settings.shortcuts and run.description.has_shortcuts and unbounded
    goal = "deciding the last one" if run.state.latest.undecided == 1 else "halving the undecided"
    return [
        f"As a rough estimate, {goal} takes more {run.description.resample_name}s, "
        f"{Decimal(str(run.forecast.times)).normalize():,f} times the effort so far"
        + ("; shortcuts may need far less." if shortcuts else ".")
    ]


def precision(run: RunOutcome) -> list[str]:
    """Say how well the discoveries' p-values are known."""
    wanted, discoveries = target(run.precision), np.flatnonzero(run.state.decision == REJECTED)
    if not (wanted and discoveries.size):
        return []
    parts = [discoveries[span] for span in spans(discoveries.size)]
    reached = sum(np.count_nonzero(run.state.relative_error(rows) <= wanted) for rows in parts)
    tiny = limits = 0
    for rows in parts:
        is_tiny = run.state.upper[rows] <= SMALLEST_BOUND
        tiny += int(is_tiny.sum())
        limits += int(np.sum(~run.is_point(rows) & ~is_tiny))
    whose = "every discovery" if reached == discoveries.size else f"{reached:,} of the discoveries"
    error = f"{100 * wanted:.3g}%"
    sentences = [
        (reached, f"The p-value of {whose} has a relative standard error of at most {error}."),
        (tiny, f"For {tiny:,} the p-value is below {SMALLEST_BOUND:g}."),
        (limits, f"For {limits:,} there is only an upper limit."),
    ]
    said = " ".join(text for count, text in sentences if count)
    return [said if reached else said.replace(" there", " of the discoveries there")] * bool(said)


def by_contrast(run: RunOutcome) -> dict[str, dict[str, int]]:
    """Give each contrast's numbers of rejected, not rejected and so on."""
    if not (names := run.description.contrasts):
        return {}
    decisions, shown = run.state.decision.reshape(len(names), -1), sets(run)
    codes = {name: DECISIONS.index(name.replace(" ", "_")) for name in shown}
    return {
        contrast: {name: int(np.count_nonzero(own == code)) for name, code in codes.items()}
        for contrast, own in zip(names, decisions, strict=True)
    }


def rejections(run: RunOutcome) -> list[str]:
    """Count the rejections of each contrast."""
    parts = [f"{name}: {sizes['rejected']:,}" for name, sizes in by_contrast(run).items()]
    more = f"; and {len(parts) - 30:,} more contrasts" * (len(parts) > 30)
    return [f"Rejected in {'; '.join(parts[:30])}{more}."] if parts else []


def skip_counts(run: RunOutcome) -> dict[str, int]:
    """Count the skipped hypotheses by reason."""
    codes, reasons = run.description.skip_code, run.description.skip_reasons
    return {
        reason: count
        for code, reason in enumerate(reasons, 1)
        if (count := int(np.count_nonzero(codes == code)))
    }


def skips(run: RunOutcome) -> list[str]:
    """Say why hypotheses were skipped."""
    return [f"Skipped {count:,} where {reason}." for reason, count in skip_counts(run).items()]


def design(run: RunOutcome) -> list[str]:
    """Say what was tested, and what was left out of the data."""
    description = run.description
    many = counted(description.m, "hypothesis", "hypotheses")
    sizes = f"There {'is' if description.m == 1 else 'are'} {many}. {description.samples}"
    tested = f"Each hypothesis was tested with {description.title}."
    return [tested, sizes.strip(), *description.notes]


def paragraphs(run: RunOutcome) -> list[str]:
    """List all that follows the counts."""
    return [
        promise(run),
        *cautions(run),
        *assumption(run),
        *borderline(run),
        *critical_value(run),
        why_stopped(run),
        *outlook(run),
        *precision(run),
        *design(run),
        *rejections(run),
        *skips(run),
    ]


def as_text(run: RunOutcome) -> str:
    """Summarize for a terminal."""
    return "\n".join([counts(run), *paragraphs(run)])


def as_html(run: RunOutcome) -> str:
    """Summarize for a notebook, in the colours of its theme, whether light or dark."""
    tiles = "".join(
        '<div style="display: inline-block; margin: 0 .6em .6em 0; padding: .5em 1em; '
        'min-width: 6em; border-radius: 4px; background: rgba(128, 128, 128, .12)">'
        f'<b style="font-size: 1.7em">{size:,}</b><br>{name}</div>'
        for name, size in sets(run).items()
    )
    first, *rest = map(html.escape, paragraphs(run))
    warned = len(cautions(run))
    notices = "".join(f'<p style="margin: .2em 0 .5em"><b>{text}</b></p>' for text in rest[:warned])
    first = f"<b>{first}</b>" if run.state.conflict.any() or run.outdated else first
    return (
        # These classes keep MathJax off the dollar signs in users' labels.
        f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 50em">{tiles}'
        f'<p style="margin: .2em 0 .5em">{first}</p>{notices}'
        f'<p style="margin: 0; opacity: .75">{"<br>".join(rest[warned:])}</p></div>'
    )
