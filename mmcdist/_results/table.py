"""A result as a table. See docs/results.md."""

from collections.abc import Iterable, Iterator
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from mmcdist._arrays import Array, Floats, Mask
from mmcdist._core.description import SIDES, Description
from mmcdist._core.procedures import StepDown
from mmcdist._core.state import DECISIONS
from mmcdist._results import nominal_thresholds
from mmcdist._results.outcome import RunOutcome

_UPWARDS = Context(prec=2, rounding=ROUND_CEILING)


def frames(run: RunOutcome, parts: Iterable[slice]) -> Iterator[pd.DataFrame]:
    """Tabulate some runs of hypotheses."""
    state, description = run.state, run.description
    lower, upper, adjusted = run.adjuster("lower"), run.adjuster("upper"), run.adjuster("estimate")
    reasons = np.array(["", *description.skip_reasons], object)
    # A step's own p-value means nothing by itself.
    reported = "adjusted" if isinstance(run.settings.procedure, StepDown) else "p"
    own = description.columns | nominal_thresholds.columns(run)
    for rows in parts:
        estimate, skip_code = state.estimate(rows), description.skip_code
        columns: dict[str, Any] = {
            "hypothesis": pd.Series(description.hypotheses(rows)).infer_objects(),
            "decision": np.array(DECISIONS, object)[state.decision[rows]],
            "statistic": np.nan if description.statistic is None else description.statistic[rows],
            "effect": np.nan if description.effect is None else description.effect[rows],
            "p_estimate": estimate,
            "p_lower": state.lower[rows],
            "p_upper": state.upper[rows],
            "adjusted_lower": lower(rows),
            "adjusted_upper": upper(rows),
            "exceedances": state.exceedances[rows],
            "samples": state.samples[rows],
            "tilted_samples": state.tilted_samples[rows],
            "method": run.methods(rows),
            "skip_reason": "" if skip_code is None else reasons[skip_code[rows]],
        }
        if description.contrasts:
            contrasts, features = description.contrasts_and_features(rows)
            columns |= {"contrast": contrasts, "feature": pd.Series(features).infer_objects()}
        columns |= {
            "adjusted_estimate": adjusted(rows),
            "p_relative_error": state.relative_error(rows),
        }
        point, limit = columns[f"{reported}_estimate"], columns[f"{reported}_upper"]
        columns["p_to_report"] = _to_report(point, limit, run.is_point(rows))
        columns |= _group_columns(description, rows) | {name: x[rows] for name, x in own.items()}
        # Pandas would copy every column, and only those that the result still holds need it.
        shared = {
            k: x.copy()
            for k, x in columns.items()
            if isinstance(x, np.ndarray) and x.base is not None
        }
        yield pd.DataFrame(columns | shared, copy=False)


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


def _group_columns(description: Description, rows: slice) -> dict[str, Array]:
    if not (groups := description.groups):
        return {}
    columns = {
        f"{title}_{name}" if name else title: table[rows, place]
        for title, table in (
            ("n", groups.sizes),
            ("mean", groups.means),
            ("nonzero", groups.nonzero),
        )
        for place, name in enumerate(groups.names)
    }
    if groups.names == SIDES:
        columns["mean_difference"] = groups.means[rows, 0] - groups.means[rows, 1]
    return columns
