"""Builds a test from its recipe, for a new run and for a resumed one alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._core.description import Description
from mmcdist._core.recipe import Recipe
from mmcdist._designs import own_statistic, projection, studentized, sums
from mmcdist._designs.prepared import EMPTY_GROUP, Prepared
from mmcdist._designs.reading import Reading
from mmcdist._designs.scoring import tiles
from mmcdist._designs.wording import describe
from mmcdist._samplers.base import RowFailure, Sampler
from mmcdist._samplers.given import BernoulliSampler, CustomSampler


@dataclass(frozen=True)
class Built:
    """A test, ready to run."""

    recipe: Recipe
    sampler: Sampler
    description: Description
    smallest_p: Floats | None
    warnings: list[str]


def build(recipe: Recipe) -> Built:
    """Prepare a recipe's sampler, and describe its hypotheses."""
    try:
        # Rows that can't be tested divide by zero on their way to being skipped.
        with np.errstate(all="ignore"):
            prepared = _prepare(recipe)
    except RowFailure as failure:
        raise failure.named(recipe.labels) from failure.__cause__

    masks = list(prepared.skips.values())
    skip_code = np.select(masks, range(1, len(masks) + 1)).astype(np.int8) if masks else None

    def unless_skipped(values: Floats | None) -> Floats | None:
        return None if values is None else np.where(skip_code == 0, values, np.nan)

    title, effect_name = describe(recipe)
    description = Description(
        m=recipe.options["m"],
        title=title,
        labels=recipe.labels,
        statistic=unless_skipped(prepared.statistic),
        effect=unless_skipped(prepared.effect),
        effect_name=effect_name,
        skip_code=skip_code,
        skip_reasons=list(prepared.skips),
        notes=[*recipe.options.get("notes", []), *prepared.warnings],
        has_shortcuts=prepared.smallest_p is not None,
    )
    return Built(recipe, prepared.sampler, description, prepared.smallest_p, prepared.warnings)


def _prepare(recipe: Recipe) -> Prepared:
    if recipe.kind == "bernoulli":
        return Prepared(BernoulliSampler(recipe.arrays["p"]))
    if recipe.function is None:
        return _BUILT_IN[recipe.kind](Reading(recipe))
    if recipe.kind == "custom":
        return Prepared(CustomSampler(recipe.function))
    return own_statistic.prepare(Reading(recipe), recipe.function)


def _fit_groups(given: Reading) -> projection.Fit:
    scores = given.scores()
    fit = projection.fit(
        scores,
        given.indicators(),
        given.covariates,
        given.ends,
        given.sign,
        what="group",
        ranks=given.ranks,
    )
    members = np.eye(given.groups.max() + 1)[given.groups]
    empty = [(present @ members == 0).any(axis=1) for _, _, present in tiles(scores.matrix)]
    fit.prepared.skips = {EMPTY_GROUP: np.concatenate(empty)} | fit.prepared.skips
    return fit


def _two_sample(given: Reading) -> Prepared:
    if given.covariates is not None:
        fit = _fit_groups(given)
        return fit.reported_as(np.sign(fit.ratio) * np.sqrt(fit.f), fit.slope)
    if given.statistic == "welch":
        return studentized.welch(given.scores(), given.groups, given.ends, given.sign)
    return sums.two_sample(given.scores(), given.groups, given.ends, given.sign, ranks=given.ranks)


def _k_sample(given: Reading) -> Prepared:
    fit = _fit_groups(given)
    kruskal_wallis = fit.ratio**2 * (fit.tested + fit.residual)
    return fit.reported_as(kruskal_wallis if given.ranks else fit.f, fit.ratio**2)


def _correlation(given: Reading) -> Prepared:
    trait = given.recipe.arrays["trait"][None]
    model = (trait, given.covariates, given.ends, given.sign)
    fit = projection.fit(given.scores(), *model, what="trait", ranks=given.ranks)
    return fit.reported_as(fit.ratio, fit.ratio)


def _one_sample(given: Reading) -> Prepared:
    return sums.sign_flips(given.scores(signed=True), given.sign, ranks=given.ranks)


def _paired(given: Reading) -> Prepared:
    return sums.sign_flips(given.differences(), given.sign, ranks=given.ranks)


def _bootstrap(given: Reading) -> Prepared:
    scores = given.scores(signed=not given.groups.any())
    return studentized.bootstrap(scores, given.groups, given.sign)


_BUILT_IN: dict[str, Callable[[Reading], Prepared]] = {
    "two-sample": _two_sample,
    "k-sample": _k_sample,
    "correlation": _correlation,
    "one-sample": _one_sample,
    "paired": _paired,
    "bootstrap": _bootstrap,
}
