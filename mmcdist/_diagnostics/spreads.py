"""Groups that differ in spread.

A shuffle mixes the groups, so it gives the statistic the law that it would have with equal spreads.
With the true variances s, a linear model's F has about the law R · F(ν₁, ν₂) (Box, 1954), where

    R = Σ a s / Σ a,  ν₁ = (tr M)² / tr M²,  ν₂ = (Σ f s)² / Σ f s²,  M = B diag(s) Bᵀ,

B is a basis of what is tested, a its squares, and f each sample's share of the residual degrees.
Welch's t has R = 1, and Satterthwaite's degrees. Those matter only far out, where a maximum lies.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mmcdist._arrays import Floats
from mmcdist._diagnostics import skew
from mmcdist._diagnostics.excerpt import Excerpt
from mmcdist._messages import either, setting
from mmcdist._model.model_columns import basis_among
from mmcdist._model.strata import segment_sums

_ALPHA = 0.05
_TOO_HIGH, _TOO_HIGH_IN_A_MAP = 0.08, 0.07  # the prediction for a maximum is on the low side

# With spreads of 3 : 1 and under six samples in the wider group, Welch's t has a level of 0.08.
_FEWEST_FOR_WELCH = 6
_UNEVEN = 4  # a ratio of variances


class Law(NamedTuple):
    """A multiple of F."""

    scale: float
    tested: float  # degrees of freedom
    residual: float


class Spreads(NamedTuple):
    """Variances, as multiples of their stratum's."""

    by_sample: Floats
    by_group: Floats
    freedom: Floats  # by sample


def measure(excerpt: Excerpt) -> Spreads:
    """Average the squared residuals over the rows, each of which has the same weight."""
    fitted, frame = excerpt.plausible_nulls, excerpt.frame
    squares, freedom = np.square(fitted.residuals).sum(axis=0), fitted.freedom.sum(axis=0)
    usual = segment_sums(squares, frame.stratum_ends) / segment_sums(freedom, frame.stratum_ends)
    squares = np.nan_to_num(squares / np.repeat(usual, np.diff(frame.stratum_ends, prepend=0)))
    by_sample = np.where(freedom > 1e-6, squares / freedom, 1)
    by_group = np.bincount(frame.groups, squares) / np.bincount(frame.groups, freedom)
    return Spreads(
        by_sample, np.nan_to_num(by_group, nan=1, posinf=1), freedom / len(fitted.present)
    )


def is_too_high(true: Law, resampled: Law, family: int) -> bool:
    """Tell whether the largest of so many statistics passes its critical value too often."""
    critical = special.fdtri(resampled.tested, resampled.residual, (1 - _ALPHA) ** (1 / family))
    level = 1 - special.fdtr(true.tested, true.residual, critical / true.scale) ** family
    return bool(level > (_TOO_HIGH if family == 1 else _TOO_HIGH_IN_A_MAP))


def law_of_welch(variances: Floats, sizes: Floats) -> Law:
    """Give the law of t² for normal groups."""
    parts = variances / sizes
    return Law(1, 1, parts.sum() ** 2 / (parts**2 / np.maximum(sizes - 1, 0.5)).sum())


def _cause(excerpt: Excerpt, by_group: Floats) -> str:
    most, least = by_group.argmax(), by_group.argmin()
    ratio = np.sqrt(by_group[most] / by_group[least])
    times, than = (f"{ratio:.2g} times as much", "as") if ratio < 100 else ("far more", "than")
    return (
        f"In most rows, the {'ranks' if excerpt.ranks else 'values'} spread {times} in "
        f"{excerpt.group_name(most)} {than} in {excerpt.group_name(least)}."
    )


def flips() -> str:
    """Name the test that keeps each sample in its group."""
    both = f"{setting('statistic', 'welch')} and {setting('resampling', 'flip')}"
    return either(f"TwoSample with {both}", both)


def _is_too_few(excerpt: Excerpt, by_group: Floats) -> bool:
    """Tell whether the group that spreads most is too small even for Welch's t."""
    size = np.count_nonzero(excerpt.frame.groups == by_group.argmax())
    return bool(size < _FEWEST_FOR_WELCH and by_group.max() > _UNEVEN * by_group.min())


def _remedy(excerpt: Excerpt, by_group: Floats) -> str:
    if _is_too_few(excerpt, by_group):
        return skew.EVEN_OUT
    is_pair = len(excerpt.names) == 2 and not excerpt.covariates
    if excerpt.family > 1:
        holm = f"Welch's t with {setting('procedure', 'holm')}, for two groups at a time"
        return f"Use {flips()}." if is_pair else f"Use {holm}."
    if is_pair:
        return f"To compare the means alone, use {setting('statistic', 'welch')}."
    return (
        "Transform the values so that their spreads agree, as a logarithm often does, or compare "
        "two groups at a time by Welch's t, with any batches as strata."
    )


def _warning(excerpt: Excerpt, by_group: Floats) -> str:
    harm = "it rejects too many rows whose means agree"
    if excerpt.family > 1:
        harm = "the family-wise error may be well above alpha"
    return (
        f"{_cause(excerpt, by_group)} This test takes that for a difference, so {harm}. "
        f"{_remedy(excerpt, by_group)}"
    )


def of_linear_model(excerpt: Excerpt) -> str | None:
    """Check a statistic that pools the groups' variances."""
    tested = excerpt.tested
    if not (tested.size and len(excerpt.plausible_nulls.present)):
        return None
    spreads, weights = measure(excerpt), np.square(tested).sum(axis=0)
    has_groups, f = excerpt.frame.trait is None, spreads.freedom
    s = spreads.by_group[excerpt.frame.groups] if has_groups else spreads.by_sample
    gram = (tested * s) @ tested.T
    degrees = np.trace(gram) ** 2 / np.square(gram).sum(), (f @ s) ** 2 / (f @ s**2)
    # The ranks of a group that spreads more also move those of the others more.
    of_ranks = 1 + 0.75 * s.var() * (excerpt.ranks and has_groups)
    true = Law(of_ranks * weights @ s / len(tested), *(degrees if has_groups else (1, f.sum())))
    if not is_too_high(true, Law(1, len(tested), f.sum()), excerpt.family):
        return None
    if not excerpt.is_no_chance(
        excerpt.squares_under_null, tested if has_groups else weights[None]
    ):
        return None
    if has_groups:
        return _warning(excerpt, spreads.by_group)
    return (
        "In most rows, the values spread more where the trait is extreme. This test takes that for "
        "an association, so it rejects too many rows that have no trend. Transform the values or "
        "the trait, as by a logarithm."
    )


def of_any_model(excerpt: Excerpt) -> str | None:
    """Check shuffles of single samples in a model whose columns may be anything."""
    tested, frame = excerpt.tested, excerpt.frame
    if (
        frame.is_mirrored
        or frame.blocks
        or not (tested.size and len(excerpt.plausible_nulls.present))
    ):
        return None
    s, _, f = measure(excerpt)
    gram, weights = (tested * s) @ tested.T, np.square(tested).sum(axis=0)
    degrees = np.trace(gram) ** 2 / np.square(gram).sum(), (f @ s) ** 2 / (f @ s**2)
    true = Law(weights @ s / len(tested), *map(float, degrees))
    if not is_too_high(true, Law(1, len(tested), f.sum()), excerpt.family):
        return None
    every = np.vstack([weights, excerpt.columns])
    [directions] = basis_among(every, np.ones((1, s.size), bool), frame.stratum_ends)
    if not excerpt.is_no_chance(excerpt.squares_under_null, directions[directions.any(axis=1)]):
        return None
    return (
        "In most rows, the residuals spread more in some parts of the design than in others. "
        "Shuffles mix those, so this test rejects too many true null hypotheses. "
        + excerpt.remedy(skew.EVEN_OUT)
    )


def of_welch(excerpt: Excerpt) -> str | None:
    """Check Welch's t in a maximum."""
    if excerpt.family == 1 or not len(excerpt.plausible_nulls.present):
        return None
    spreads = measure(excerpt)
    sizes = np.bincount(excerpt.frame.groups) * excerpt.plausible_nulls.present.mean()
    laws = law_of_welch(spreads.by_group, sizes), law_of_welch(np.ones(2), sizes)
    if is_too_high(*laws, excerpt.family) and excerpt.is_no_chance(
        excerpt.squares_under_null, excerpt.tested
    ):
        return _warning(excerpt, spreads.by_group)
    return None


def of_small_group(excerpt: Excerpt) -> str | None:
    """Check Welch's t, shuffled or flipped, which needs some samples to tell a spread from."""
    if not (len(excerpt.plausible_nulls.present) and excerpt.tested.size):
        return None
    by_group = measure(excerpt).by_group
    if not _is_too_few(excerpt, by_group):
        return None
    is_clear = excerpt.is_no_chance(excerpt.squares_under_null, excerpt.tested)
    return _warning(excerpt, by_group) if is_clear else None


def with_skew(excerpt: Excerpt) -> str | None:
    """Check a comparison of two means, which unequal spreads leave open to skewed values."""
    if len(excerpt.names) != 2 or not (
        len(excerpt.plausible_nulls.present) and excerpt.tested.size
    ):
        return None
    spreads = measure(excerpt)
    if spreads.by_group.max() < 2 * spreads.by_group.min():
        return None
    if not skew.is_strong(excerpt, excerpt.plausible_nulls, spreads.by_group, least=0.2):
        return None
    if not excerpt.is_no_chance(excerpt.squares_under_null, excerpt.tested):
        return None
    return (
        f"{_cause(excerpt, spreads.by_group)} They are also skewed or mostly alike, and even "
        f"Welch's t then rejects too many rows whose means agree. {skew.TRANSFORM}"
    )
