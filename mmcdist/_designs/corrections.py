"""Recognizes the tests whose p-values were wrong, or defined otherwise, in random streams 1.

Their old checkpoints still open, with a warning, but their counts can't be added to.
"""

from typing import Any

import numpy as np

from mmcdist._core.recipe import Recipe
from mmcdist._designs.build import build
from mmcdist._designs.reading import Reading
from mmcdist._designs.scoring import score, score_columns
from mmcdist._designs.studentized import NO_VARIATION
from mmcdist._kernels.grids import DOUBLE


def corrections(recipe: Recipe) -> list[str]:
    """List what has since been corrected in this test, as phrases."""
    if recipe.kind in ("bernoulli", "custom"):
        return []
    if recipe.options["statistic"] == "custom":
        return ["ties of a statistic of your own"]
    given, arrays, welch = Reading(recipe), recipe.arrays, recipe.options["statistic"] == "welch"
    columns = [np.atleast_2d(arrays[name].T) for name in ("trait", "covariates") if name in arrays]
    enumerated = welch or bool(columns) or recipe.kind == "k-sample"
    # Ranks of the stored values themselves never had a tolerance.
    has_tolerance = not given.ranks or recipe.kind == "paired"
    squared = enumerated or recipe.kind == "bootstrap"
    has_gaps = bool(np.isnan(arrays["values"]).any())
    about = build(recipe).description if welch or recipe.kind == "bootstrap" else None
    found = {
        "exact counts with strata and missing values": (
            enumerated and given.ends.size > 1 and has_gaps
        ),
        "ties in single or half precision": has_tolerance
        and _is_coarse(given.matrix(), given.bits),
        "ties beside an outlier or a large offset": has_tolerance and _is_wide(given, squared),
        "ties in the trait or a covariate": any(_is_awkward(c, has_gaps) for c in columns),
        "Welch's t in strata": welch and given.ends.size > 1,
        "infinite values of t": about and welch and given.sign and _has_infinite(about.statistic),
        "ranks with a numeric covariate": (
            given.ranks
            and given.covariates is not None
            and any(np.unique(column).size > 2 for column in given.covariates.T)
        ),
        "bootstraps of groups with no variation": (
            about
            and NO_VARIATION in about.skip_reasons
            and np.any(about.skip_code == 1 + about.skip_reasons.index(NO_VARIATION))
        ),
    }
    return [phrase for phrase, applies in found.items() if applies]


def _has_infinite(statistics: Any) -> bool:
    return bool(np.isinf(statistics).any())


def _is_coarse(matrix: Any, bits: int) -> bool:
    """Tell whether values had a low precision, now or before they became float64."""
    values = matrix.values[np.isfinite(matrix.values)]
    if bits < DOUBLE:
        return bool((values != np.rint(values)).any() or (abs(values) > 2 ** (bits - 1)).any())
    with np.errstate(over="ignore"):
        return bool((values.astype(np.float32) == values).all() and (values * 256 % 1).any())


def _is_wide(given: Reading, squared: bool) -> bool:
    matrix = given.matrix()
    peaks = np.fmax.reduceat(np.append(abs(matrix.values), 0), matrix.starts[:-1])
    scores = score(matrix, given.bits, ranks=False)
    spreads = np.fmax.reduceat(np.append(abs(scores.matrix.values), 0), matrix.starts[:-1])
    far_from_0 = (spreads > 0) & (peaks > 1e8 * spreads * scores.unit)
    return bool((scores.is_wide(squared=squared) | far_from_0).any())


def _is_awkward(columns: Any, has_gaps: bool) -> bool:
    scores = score_columns(columns, ranks=False)
    coarse = (_is_coarse(scores.matrix._replace(values=column), DOUBLE) for column in columns)
    return bool((scores.detail.finest < (1e-3 if has_gaps else 1e-7)).any()) or any(coarse)
