"""A result as a table. See docs/results.md."""

from decimal import ROUND_CEILING, Context, Decimal

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Mask
from mmcdist._core.description import SIDES, Description
from mmcdist._core.state import DECISIONS
from mmcdist._results.outcome import RunOutcome

_UPWARDS = Context(prec=2, rounding=ROUND_CEILING)


def as_frame(run: RunOutcome, known: dict[str, Array]) -> pd.DataFrame:
    """`known` holds the arrays that `Result` computes, by their names there."""
    state, description = run.state, run.description
    skip_code = 0 if description.skip_code is None else description.skip_code
    columns = {
        "hypothesis": pd.Series(known["hypotheses"]).infer_objects(),
        "decision": np.array(DECISIONS, object)[state.decision],
        "statistic": known["statistic"],
        "effect": known["effect"],
        "p_estimate": known["p_estimate"],
        "p_lower": state.lower,
        "p_upper": state.upper,
        "adjusted_lower": known["adjusted_lower"],
        "adjusted_upper": known["adjusted_upper"],
        "exceedances": state.exceedances,
        "samples": state.samples,
        "tilted_samples": state.tilted_samples,
        "method": known["method"],
        "skip_reason": np.array(["", *description.skip_reasons], object)[skip_code],
    }
    if description.contrasts:
        features = description.feature_labels
        columns["contrast"] = np.array(description.contrasts, object).repeat(features.size)
        columns["feature"] = pd.Series(
            np.tile(features, len(description.contrasts))
        ).infer_objects()
    columns |= {
        "adjusted_estimate": known["adjusted_estimate"],
        "p_relative_error": state.relative_error(),
        "p_to_report": _to_report(known["p_estimate"], state.upper, run.is_point),
    }
    return pd.DataFrame(columns | _group_columns(description))


def _to_report(estimate: Floats, upper: Floats, is_point: Mask) -> Array:
    """Write "p = " and two digits of each estimate, or "p ≤ " and its limit, rounded up."""
    texts = np.full(estimate.size, "", object)
    for some, values, write in (
        (is_point, estimate, "p = {:.2g}".format),
        (
            ~is_point & (upper == upper),
            upper,
            lambda x: f"p ≤ {float(_UPWARDS.plus(Decimal(repr(x)))):.2g}",
        ),
    ):
        distinct, inverse = np.unique(values[some], return_inverse=True)
        texts[some] = np.array(list(map(write, distinct.tolist())), object)[inverse]
    return texts


def _group_columns(description: Description) -> dict[str, Array]:
    if not (groups := description.groups):
        return {}
    columns = {
        f"{title}_{name}" if name else title: table[:, place]
        for title, table in (
            ("n", groups.sizes),
            ("mean", groups.means),
            ("nonzero", groups.nonzero),
        )
        for place, name in enumerate(groups.names)
    }
    if groups.names == SIDES:
        columns["mean_difference"] = groups.means[:, 0] - groups.means[:, 1]
    return columns
