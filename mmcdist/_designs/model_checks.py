"""What can be wrong with a linear model's design, whatever its data. Arrays are (columns, n)."""

from collections.abc import Iterator

import numpy as np

from mmcdist._arrays import Floats, Ints
from mmcdist._designs.design_matrix import DesignMatrix
from mmcdist._errors import InputError
from mmcdist._messages import counted, either, listed, setting
from mmcdist._model.blocks import BlockLayout, WholeBlocks
from mmcdist._model.partition import Partition, dependencies
from mmcdist._model.subjects import factors_in

_FEWEST_SUBJECTS = 4
_OFF_CENTRE = 0.05  # standard deviations


def _redundancies(values: Floats, names: list[str], ends: Ints | None) -> dict[int, str]:
    """Say of each column that adds nothing why that is."""
    of_design, said = dependencies(values, None), {}
    for c, others in (
        of_design if ends is None else dependencies(values, ends) | of_design
    ).items():
        makers = [names[other] for other in others] + ["the strata"] * (c not in of_design)
        said[c] = (
            f"{names[c]} follows from {listed(makers)}" if makers else f"{names[c]} is always 0"
        )
    return said


def refuse_inestimable(
    name: str, values: Floats, weights: Floats, names: list[str], ends: Ints
) -> None:
    """Say which columns hide a contrast."""
    strata = ends if ends.size > 1 else None
    tested, ties = abs(weights).sum(axis=0) > 0, dependencies(values, strata)
    reasons = _redundancies(values, names, strata)
    own = [why for c, why in reasons.items() if tested[[c, *ties.get(c, [])]].any()]
    causes = "; ".join((own or list(reasons.values()))[:6])
    remedy = (
        "Leave out a column or term that repeats others, merge categories that have no samples in "
        "common with another factor's, or test the remaining columns by name."
    )
    blocks = setting("blocks")
    if "the strata" in causes:
        remedy = (
            "Each stratum has a mean of its own. To test what is the same within each subject, "
            f"name the subjects as {blocks} and not as {setting('strata')}. FSL's variance groups "
            f"are neither: leave those out, and use {setting('resampling', 'flip')}."
        )
    elif _lies_between_subjects(values[tested], values[~tested], ends):
        remedy = (
            "It is the same within each level of a factor that has its own means. If those are "
            f"subjects, litters or the like, take them out of the design and name them as "
            f"{blocks}. Only leaving them out would make false discoveries."
        )
    raise InputError(f"The contrast {name} can't be estimated: {causes}. {remedy}")


def _lies_between_subjects(tested: Floats, others: Floats, ends: Ints) -> bool:
    return any(
        np.unique([levels, *tested], axis=1).shape[1] == levels.max() + 1 >= _FEWEST_SUBJECTS
        for levels in factors_in(others, ends)
    )


def of_rank(values: Floats, names: list[str]) -> Iterator[str]:
    """Warn of columns that repeat others."""
    if reasons := _redundancies(values, names, None):
        yield (
            f"The design has {len(names)} columns, but only rank {len(names) - len(reasons)}: "
            f"{'; '.join(list(reasons.values())[:6])}. What is tested can be estimated all the "
            "same, so those add nothing. Check that the design is the one that you meant."
        )


def _is_off_centre(column: Floats) -> bool:
    is_sum_coded = {-1, 1} <= set(column.tolist()) <= {-1, 0, 1}
    scaled = column / (abs(column).max() or 1)  # so that its squares can't overflow
    return not is_sum_coded and abs(scaled.mean()) > _OFF_CENTRE * scaled.std()


def of_intercept(covariates: Floats, names: list[str]) -> Iterator[str]:
    """Warn that a mean is tested where the covariates are 0."""
    pairs = zip(names, covariates, strict=True)
    if off := [f"{name} (mean {x.mean():.3g})" for name, x in pairs if _is_off_centre(x)]:
        yield (
            f"Not centred: {listed(off, 5)}. The intercept is the mean where each covariate is 0, "
            "and each factor has its first category, and that is what is tested. To test the mean "
            "of your samples, subtract each covariate's mean, as the formula '~ center(age)' does, "
            "and give a factor as centred numbers."
        )


def of_contrast(
    name: str, values: Floats, weights: Floats, design: DesignMatrix, split: Partition
) -> Iterator[str]:
    """Warn where a contrast may not mean what it seems to."""
    tested = abs(weights).sum(axis=0) > 0
    if split.tests_mean:
        shared = np.flatnonzero(~tested & values[:, split.tested.any(axis=0)].any(axis=1))
        yield from of_intercept(values[shared], [design.names[c] for c in shared])
    elif not split.has_mean:
        yield (
            "The design has no intercept, so the model assumes that each row has the mean 0 where "
            "all of its columns are 0. Unless that is so, add an intercept: a column of ones."
        )
    by_factors = {term.factors: term.columns for term in design.terms.values()}
    for factors, columns in by_factors.items():
        for whole, further in by_factors.items():
            others = by_factors.get(whole - factors, further)
            is_main = bool(factors) and factors < whole and tested[columns].any()
            if is_main and not tested[further].any() and any(map(_is_off_centre, values[others])):
                partners = " and ".join(sorted(whole - factors))
                yield (
                    f"{name} is part of an interaction with {partners}, so it is tested where "
                    f"{partners} is 0, or has its first category. For an average effect, write "
                    "center(x) for a number and C(x, contr.sum) for a factor, or leave the "
                    "interaction out."
                )
                return


def check_blocks(blocks: Ints, strata: Ints) -> None:
    """Refuse blocks that lie in several strata."""
    if split := int(np.sum(np.bincount(np.unique([blocks, strata], axis=1)[0]) > 1)):
        raise InputError(
            "A block moves whole, within its stratum, but "
            f"{counted(split, 'block lies', 'blocks lie')} in several strata. Give each block one "
            "stratum, or put that column in the design."
        )


def of_shuffled_blocks(
    blocks: Ints, strata: Ints, values: Floats, design: DesignMatrix
) -> Iterator[str]:
    """Warn of blocks that can't trade places, or whose samples are in different orders."""
    layout, sizes = BlockLayout.of(blocks, strata), np.unique(blocks, return_counts=True)[1]
    if (distinct := np.unique(sizes)).size > 1:
        alone = np.count_nonzero(np.diff(layout.pool_ends, prepend=0) == 1)
        yield (
            f"The blocks have {distinct[0]} to {distinct[-1]} samples, and only those of one size "
            f"trade places{f', which leaves {alone:,} of them where they are' * bool(alone)}. That "
            f"may cost power. {_for_any_size()}"
        )
        return
    # An interaction has another order wherever its other factor has another sign.
    mains = [c for term in design.terms.values() if len(term.factors) == 1 for c in term.columns]
    members = np.argsort(layout.of_sample, kind="stable")
    by_block = values[mains][:, members].reshape(len(mains), sizes.size, sizes[0])
    has_one_order = (by_block == by_block[:, :1]).all(axis=(1, 2))
    # The columns that have one order fix the places. Sorting can only move what they leave tied.
    places = np.unique(by_block[has_one_order, 0], axis=1, return_inverse=True)[1].ravel()
    for column, each_block in zip(mains, by_block, strict=True):
        ordered = np.hstack([np.sort(each_block[:, places == x]) for x in np.unique(places)])
        if (ordered == ordered[0]).all() and (each_block != each_block[0]).any():
            yield (
                f"All blocks have the same values of {design.names[column]}, but in different "
                "orders. A block keeps its order as it moves, so a subject's first scan may land "
                "on another's last. Sort the data's samples so that all blocks have one order."
            )
            return


def _for_any_size() -> str:
    means = either("TwoSample or KSample with units=", "--group with --units")
    return (
        f"To compare groups of subjects by their means, use {means} in place of "
        f"{setting('blocks')}. For any other model, {setting('resampling', 'flip')} takes blocks "
        "of any size."
    )


def check_resamples(
    name: str, split: Partition, strata: Ints, blocks: Ints | None, *, flips: bool
) -> None:
    """Refuse a contrast that leaves no residuals, or that no resample changes."""
    n, width = strata.size, len(split.tested) + len(split.nuisance)
    if n <= (used := width + np.unique(strata).size * split.has_mean):
        raise InputError(
            f"The model has {used:,} coefficients for {n:,} samples, which leaves nothing to judge "
            f"{name} by. Leave out some terms, and check that no number or id was read as a factor."
        )
    if split.tests_mean and not flips:
        raise InputError(
            f"{name} tests the mean, which no shuffle changes. Use {setting('resampling', 'flip')}."
        )
    if blocks is None or flips:
        return
    if WholeBlocks(BlockLayout.of(blocks, strata), np.array([n]), split.tested).arrangements == 1:
        is_between = np.unique([blocks, *split.tested], axis=1).shape[1] == np.unique(blocks).size
        for_within = (
            f"For what changes within subjects, name them as {setting('strata')}, or keep the "
            f"blocks and use {setting('resampling', 'flip')}."
        )
        raise InputError(
            f"No trade of whole blocks changes {name}: it is the same in all blocks of one size. "
            f"{_for_any_size() if is_between else for_within}"
        )


def of_opposites(contrasts: list[tuple[str, Floats]]) -> Iterator[str]:
    """Warn of a contrast beside its negative, as users of one-sided tools list them."""
    names = {(weights + 0.0).tobytes(): name for name, weights in contrasts}
    for name, weights in contrasts:
        if other := names.get((0.0 - weights).tobytes()):
            yield (
                f"{name} and {other} are opposites, and this test is two-sided, so they give the "
                f"same p-values. Keep one, or use {setting('alternative', 'greater')}, as "
                "randomise does."
            )
            return
