"""For each gene with a cis-QTL, the nominal p-value at which it would just be rejected."""

import numpy as np

from mmcdist._arrays import Array
from mmcdist._core.procedures import UserDefined
from mmcdist._core.state import REJECTED
from mmcdist._results.outcome import RunOutcome


def columns(run: RunOutcome) -> dict[str, Array]:
    """Invert the law that `best_variant` has fitted to each gene's pilot. Other tests have none."""
    details, state, procedure = run.description.details, run.state, run.settings.procedure
    if "null_shape" not in details:
        return {}
    is_rejected, p = state.decision == REJECTED, state.estimate()
    level = float(np.max(p, where=is_rejected, initial=0))
    if is_rejected.any() and not isinstance(procedure, UserDefined):
        level = min(procedure.thresholds(p[p == p])[is_rejected.sum() - 1], 0.999)
    found = details["null_scale"] * (-np.log1p(-level)) ** (1 / details["null_shape"])
    return {"nominal_threshold_estimate": np.where(is_rejected, np.minimum(found, 1), np.nan)}
