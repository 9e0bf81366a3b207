"""Builds a test from its recipe, for a new run and for a resumed one alike."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mmcdist._arrays import Floats, Ints
from mmcdist._core.description import Description
from mmcdist._core.recipe import Recipe
from mmcdist._designs import own_statistic, projection, studentized, sums
from mmcdist._designs.matrix import compress_tiles
from mmcdist._designs.prepared import EMPTY_GROUP, SIGNS, Prepared
from mmcdist._designs.scoring import Scores, score, stored_rows, tiles
from mmcdist._designs.wording import describe
from mmcdist._kernels.scores import Rows
from mmcdist._samplers.base import RowFailure, Sampler, rows_at_once
from mmcdist._samplers.given import BernoulliSampler, CustomSampler
from mmcdist._samplers.shuffle import Shuffle
from mmcdist._samplers.weighted import ranks_among


@dataclass(frozen=True)
class Built:
    """A test, ready to run."""

    recipe: Recipe
    sampler: Sampler
    description: Description
    smallest_p: Floats | None


def build(recipe: Recipe) -> Built:
    """Prepare a recipe's sampler, and describe its hypotheses."""
    options = recipe.options
    try:
        # Rows that can't be tested divide by zero on their way to being skipped.
        with np.errstate(all="ignore"):
            if options.get("statistic") == "custom":
                prepared = _own_statistic(recipe)
            else:
                prepared = _BUILDERS[recipe.kind](recipe)
    except RowFailure as failure:
        raise failure.named(recipe.labels) from failure.__cause__

    skip_code = None
    if prepared.skips:
        skip_code = np.select(
            list(prepared.skips.values()), range(1, len(prepared.skips) + 1)
        ).astype(np.int8)
    statistic, effect = (
        None if values is None else np.where(skip_code == 0, values, np.nan)
        for values in (prepared.statistic, prepared.effect)
    )
    title, effect_name = describe(recipe)
    description = Description(
        options["m"],
        title,
        recipe.labels,
        statistic,
        effect,
        effect_name,
        skip_code,
        list(prepared.skips),
        options.get("notes", []),
        has_shortcuts=prepared.smallest_p is not None,
    )
    return Built(recipe, prepared.sampler, description, prepared.smallest_p)


def _sign(recipe: Recipe) -> int:
    return SIGNS[recipe.options["alternative"]]


def _ranked(recipe: Recipe) -> bool:
    return recipe.options["statistic"] in ("rank", "spearman")


def _matrix(recipe: Recipe) -> Rows:
    return stored_rows(recipe.arrays, recipe.options["n"])


def _scores(recipe: Recipe, *, signed: bool = False) -> Scores:
    return score(_matrix(recipe), recipe.options["eps"], ranks=_ranked(recipe), signed=signed)


def _ends(recipe: Recipe) -> Ints:
    """Give the end of each stratum. A recipe's samples are sorted by stratum."""
    breaks = np.flatnonzero(np.diff(recipe.arrays.get("strata", [0]))) + 1
    return np.append(breaks, recipe.options["n"])


def _fit(recipe: Recipe, tested: Floats, what: str) -> projection.Fit:
    covariates, reranked = (
        recipe.arrays.get("covariates"),
        recipe.options["statistic"] == "spearman",
    )
    scores = _scores(recipe)
    fit = projection.fit(
        scores, tested, covariates, _ends(recipe), _sign(recipe), what=what, reranked=reranked
    )
    if "groups" in recipe.arrays:
        members = np.vstack([tested, 1 - tested.sum(axis=0)]).T
        empty = [(present @ members == 0).any(axis=1) for _, _, present in tiles(scores.matrix)]
        fit.prepared.skips = {EMPTY_GROUP: np.concatenate(empty)} | fit.prepared.skips
    return fit


def _indicators(recipe: Recipe) -> Floats:
    groups = recipe.arrays["groups"]
    return (groups == np.arange(groups.max())[:, None]).astype(float)


def _two_sample(recipe: Recipe) -> Prepared:
    if "covariates" in recipe.arrays:
        fit = _fit(recipe, _indicators(recipe), "group")
        fit.prepared.statistic, fit.prepared.effect = np.sign(fit.ratio) * np.sqrt(fit.f), fit.slope
        return fit.prepared
    design = (_scores(recipe), recipe.arrays["groups"], _ends(recipe), _sign(recipe))
    if recipe.options["statistic"] == "welch":
        return studentized.welch(*design)
    return sums.two_sample(*design, ranks=_ranked(recipe))


def _k_sample(recipe: Recipe) -> Prepared:
    fit = _fit(recipe, _indicators(recipe), "group")
    fit.prepared.effect = fit.ratio**2
    fit.prepared.statistic = (
        fit.ratio**2 * (fit.tested + fit.residual) if _ranked(recipe) else fit.f
    )
    return fit.prepared


def _correlation(recipe: Recipe) -> Prepared:
    trait = recipe.arrays["trait"][None]
    if _ranked(recipe):
        trait = ranks_among(trait[0], np.ones(trait.shape, bool))
    fit = _fit(recipe, trait, "trait")
    fit.prepared.statistic = fit.prepared.effect = fit.ratio
    return fit.prepared


def _one_sample(recipe: Recipe) -> Prepared:
    return sums.sign_flips(_scores(recipe, signed=True), _sign(recipe), ranks=_ranked(recipe))


def _sparse_tiles(recipe: Recipe) -> Iterator[Any]:
    arrays, m = recipe.arrays, recipe.options["m"]
    step = rows_at_once(arrays["values"].size / m)
    for first in range(0, m, step):
        starts = arrays["starts"][first : first + step + 1]
        entries = slice(starts[0], starts[-1])
        parts = (
            arrays["values"][entries].astype(float),
            arrays["columns"][entries],
            starts - starts[0],
        )
        yield sparse.csr_array(parts, shape=(starts.size - 1, recipe.options["n"]))


def _paired(recipe: Recipe) -> Prepared:
    """Flip the signs of differences. The recipe holds `first` and `second` side by side."""
    n, floors = recipe.options["n"] // 2, []

    def differences() -> Iterator[Any]:
        for tile in _sparse_tiles(recipe):
            yield tile[:, :n] - tile[:, n:]
            tile.data = np.nan_to_num(abs(tile.data))
            floors.append(2 * tile.max(axis=1).toarray().ravel())

    matrix = Rows(**compress_tiles(differences(), recipe.arrays["values"].size, float), n=n)
    ranks, eps = _ranked(recipe), recipe.options["eps"]
    scores = score(matrix, eps, ranks=ranks, signed=True, floors=np.concatenate(floors))
    return sums.sign_flips(scores, _sign(recipe), ranks=ranks)


def _bootstrap(recipe: Recipe) -> Prepared:
    groups = recipe.arrays.get("groups", np.zeros(recipe.options["n"], np.int64))
    return studentized.bootstrap(_scores(recipe, signed=not groups.any()), groups, _sign(recipe))


def _own_statistic(recipe: Recipe) -> Prepared:
    assert recipe.function is not None
    options, arrays = recipe.options, recipe.arrays
    if recipe.kind in ("one-sample", "paired"):
        # A sign flip, or a swap, is a shuffle within a stratum of two.
        matrix = own_statistic.as_pairs(
            _sparse_tiles(recipe),
            arrays["values"].size,
            options["n"],
            mirror=recipe.kind == "one-sample",
        )
        shuffle = Shuffle(np.arange(2, matrix.n + 1, 2), np.arange(matrix.n) % 2)
    else:
        classes = (
            arrays["groups"]
            if "groups" in arrays
            else np.unique(arrays["trait"], return_inverse=True)[1]
        )
        matrix, shuffle = _matrix(recipe), Shuffle(_ends(recipe), classes)
    return own_statistic.prepare(
        matrix,
        shuffle,
        recipe.function,
        vectorized=options["vectorized"],
        eps=options["eps"],
        sign=_sign(recipe),
        arity=1 if recipe.kind == "one-sample" else int(shuffle.classes.max()) + 1,
        trait=arrays.get("trait"),
    )


def _custom(recipe: Recipe) -> Prepared:
    assert recipe.function is not None
    return Prepared(CustomSampler(recipe.function))


_BUILDERS: dict[str, Callable[[Recipe], Prepared]] = {
    "two-sample": _two_sample,
    "k-sample": _k_sample,
    "correlation": _correlation,
    "one-sample": _one_sample,
    "paired": _paired,
    "bootstrap": _bootstrap,
    "bernoulli": lambda recipe: Prepared(BernoulliSampler(recipe.arrays["p"])),
    "custom": _custom,
}
