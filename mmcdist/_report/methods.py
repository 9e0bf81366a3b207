"""A methods paragraph that is true to one run."""

import numpy as np

from mmcdist._messages import counted
from mmcdist._results import summary
from mmcdist._results.result import Result

CITATION = (
    "Gandy, A. and Hahn, G. (2014). MMCTest – a safe algorithm for implementing multiple Monte "
    "Carlo tests. Scandinavian Journal of Statistics, 41(4), 1083–1101. doi:10.1111/sjos.12085"
)
_FALSE_DISCOVERY_RATE = ("bh", "by", "pounds-cheng", "storey")


def methods(result: Result) -> str:
    """Describe the test, the correction, the computation and the outcome."""
    tested = result.lower.size - result.skipped.size
    if not tested:
        return " ".join(["No hypothesis could be tested.", *_left_out(result)])
    sentences = [
        f"We tested {_hypotheses(tested)} with {result._description.title}, {_correction(result)}.",
        *_samples(result),
        *_left_out(result),
        _computation(result),
        *_shortcuts(result),
        _outcome(result),
        *summary.borderline(result._outcome),
        *summary.critical_value(result._outcome),
        _guarantee(result),
        *summary.precision(result._outcome),
    ]
    return " ".join(sentences)


def _hypotheses(count: int) -> str:
    return counted(count, "hypothesis", "hypotheses")


def _were(count: int) -> str:
    return f"{count:,} {'was' if count == 1 else 'were'}"


def _correction(result: Result) -> str:
    procedure = result._settings.procedure
    if procedure.name == "none":
        return f"at level {procedure.alpha:g} with no correction for multiple testing"
    if procedure.name == "custom":
        return "and corrected for multiple testing with a procedure of our own"
    rate = "false discovery" if procedure.name in _FALSE_DISCOVERY_RATE else "family-wise error"
    return f"and applied the {procedure.title} procedure at a {rate} rate of {procedure.alpha:g}"


def _samples(result: Result) -> list[str]:
    description = result._description
    left_out = description.origin.get("left_out")
    sentences = [
        description.samples,
        left_out and f"We left out {counted(left_out, 'other sample')}.",
    ]
    return list(filter(None, sentences))


def _left_out(result: Result) -> list[str]:
    return [
        f"We left out {_hypotheses(count)} where {reason}."
        for reason, count in summary.skip_counts(result._outcome).items()
    ]


def _computation(result: Result) -> str:
    software = f"mmcdist {result._versions.get('mmcdist', '')}".strip()
    seed = "" if result.seed is None else f" with seed {result.seed}"
    latest = result._state.latest
    return (
        "Monte Carlo error was controlled with the MMCTest algorithm (Gandy and Hahn, 2014), as "
        f"implemented in {software}{seed}, which drew {summary.draws(result._outcome)}, in "
        f"{counted(latest.round, 'round')}."
    )


def _shortcuts(result: Result) -> list[str]:
    state = result._state
    used = {
        "exact p-values": state.exact,
        "Chernoff bounds on the p-value": np.isfinite(state.bound) & (state.chances is None),
        "exponentially tilted resamples": state.tilted_samples > 0,
    }
    parts = [f"{name} for {_hypotheses(rows.sum())}" for name, rows in used.items() if rows.any()]
    if not parts:
        return []
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return [f"Beyond the published algorithm, it used {listed}."]


def _outcome(result: Result) -> str:
    decided = (
        f"{_were(result.rejected.size)} rejected and {_were(result.not_rejected.size)} not rejected"
    )
    if not result.undecided.size:
        return f"Every hypothesis was decided: {decided}."
    when = (
        "At this interim point" if result.stop_reason == "unfinished" else "When sampling stopped"
    )
    return f"{when}, {decided}; {result.undecided.size:,} remained undecided."


def _guarantee(result: Result) -> str:
    if result._outdated:
        return summary.promise(result._outcome)
    if result.conflicts.size:
        return (
            f"The confidence limits of {_hypotheses(result.conflicts.size)} were contradicted by "
            "later resamples, so the algorithm's guarantee does not cover these results."
        )
    return (
        f"With probability at least {summary.confidence(result._outcome)}, all of the "
        "decisions are those that infinitely many resamples would give."
    )
