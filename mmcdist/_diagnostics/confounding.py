"""Ranks with a numeric confounder, whose effect on them is no straight line in its own ranks.

Let w be a tested column of length 1, and N a basis of curves in the covariates, both less what the
model's lines explain. If a row follows the curves by N c, its t is off by w·N c. That bias is
estimated with w in the model, so that a real effect doesn't pass for one.
"""

import numpy as np
from scipy import special

from mmcdist._diagnostics.excerpt import CHANCE, Excerpt, independent_rows
from mmcdist._messages import either, setting
from mmcdist._model.model_columns import basis_among

_TOO_MUCH = 0.17  # mean squared bias, in standard errors; the level is then about 0.07


def of_ranks(excerpt: Excerpt) -> str | None:
    """Check a rank statistic with covariates."""
    frame, q, n = excerpt.frame, len(excerpt.frame.nuisance_columns), excerpt.frame.groups.size
    numeric = [c for c, column in enumerate(frame.nuisance_columns) if np.unique(column).size > 2]
    if not (numeric and excerpt.tested.size):
        return None
    ranks, ends = excerpt.columns[numeric] / n, frame.stratum_ends
    curves = np.vstack([ranks**2, ranks**3, frame.nuisance_columns[numeric], ranks**4])
    curves = curves[: max((n - ends.size - len(excerpt.columns)) // 3, 0)]
    columns = np.vstack([excerpt.columns[:q], curves, excerpt.columns[q:]])
    fitted = excerpt.fitted(columns)
    if not (curves.size and len(fitted.present)):
        return None
    # In the basis [N, V] of the curves and then the tested, w = A N + B V. Its t is A·a + B·b, and
    # a real effect δ would add A Aᵀ δ to the first part, where b estimates Bᵀ δ.
    [basis] = basis_among(columns, np.ones((1, n), bool), ends)
    on_curves, on_rest = np.hsplit(excerpt.tested @ basis[q:].T, [len(curves)])
    weights = np.hstack([on_curves, -on_curves @ on_curves.T @ np.linalg.pinv(on_rest.T, 1e-6)])
    k, noise = len(excerpt.tested), np.square(weights).sum()
    squares = np.square(fitted.parts[:, q:] @ weights.T).sum(axis=1).mean()
    if not squares - noise > _TOO_MUCH * k**0.5:
        return None
    rows, degrees = independent_rows(fitted.residuals), fitted.freedom.sum(axis=1).mean()
    if special.fdtrc(rows, rows * degrees, squares / noise) > CHANCE:
        return None
    names = [name.removesuffix(" (numeric)") for name in excerpt.covariates if "(numeric)" in name]
    what, plain = ("groups", "mean") if frame.trait is None else ("trait", "pearson")
    in_python = f"as strata=pandas.qcut(covariate, {max(n // 10, 2)}, duplicates='drop')"
    return (
        f"The rows and the {what} both depend on a numeric covariate ({', '.join(names)}), and a "
        "straight line through the ranks doesn't remove that, so this test rejects too many true "
        f"null hypotheses. Use {setting('statistic', plain)}, or keep the covariate and add strata "
        f"of about ten samples by its quantiles, {either(in_python, 'as a column for --strata')}."
    )
