"""How often CisQTL rejects a gene with no QTL at 0.05, how often it warns, and if its advice works.

A design has 2 studies of 600 genes with 30 variants each. Every sixth gene has a QTL, so a level
has the standard error 0.007, and a power about 0.03. Every remedy that a warning names is applied.
"""

import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from common import print_header, print_row, run_sections
from scipy import special, stats

import mmcdist

GENES = 600
VARIANTS = 30
STUDIES = 2
RESAMPLES = 199
HAS_QTL = np.arange(GENES) % 6 == 0
QTL_T = 4.5  # a QTL's expected t, in 100 unrelated people or in a whole study
TOO_HIGH = 0.08
SOUND = 0.06
COMPONENTS = 10

# Each has the variance 1.
NOISES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape) / 3**0.5,
    "log-normal": lambda rng, shape: rng.lognormal(size=shape) / 2.16,
}
# The ends of a range of minor allele frequencies, which are even on the log scale.
FREQUENCIES = {"rare": (0.005, 0.05), "mixed": (0.005, 0.5), "common": (0.1, 0.5)}


@dataclass(frozen=True)
class Study:
    """Arrays have a column for each person."""

    values: np.ndarray
    calls: np.ndarray
    covariates: np.ndarray
    families: np.ndarray
    resampling: str = "phenotype"
    min_maf: float = 0


class Outcome(NamedTuple):
    """The shares of genes with p ≤ 0.05, and what the test warned of."""

    level: float
    power: float
    warning: str


def measure(study: Study) -> Outcome:
    """Test each gene against its own variants."""
    genes = {"chr": ["1"] * GENES, "pos": 100 * np.arange(GENES) + VARIANTS // 2}
    places = (100 * np.arange(GENES)[:, None] + np.arange(VARIANTS)).ravel()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", mmcdist.RunWarning)
        test = mmcdist.CisQTL(
            (study.values, genes),
            (study.calls, {"chr": ["1"] * places.size, "pos": places}),
            study.covariates.T if study.covariates.size else None,
            window=VARIANTS,
            min_maf=study.min_maf,
            resampling=study.resampling,
        )
        p = mmcdist.naive(test, n_resamples=RESAMPLES, seed=1).p_estimate
    level = np.mean(p[~HAS_QTL & (p == p)] <= 0.05)
    return Outcome(level, np.mean(p[HAS_QTL] <= 0.05), " ".join(str(x.message) for x in said))


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Do the inverse-normal transform."""
    return special.ndtri((stats.rankdata(values, axis=1) - 0.5) / values.shape[1])


def qtl_effects(calls: np.ndarray, people: int) -> np.ndarray:
    """Give the effects of each window's first variant, on the genes that have a QTL."""
    causal = calls[::VARIANTS]
    spreads = np.maximum(causal.std(axis=1, keepdims=True), 1e-9)
    return HAS_QTL[:, None] * QTL_T / people**0.5 * causal / spreads


def with_outliers(
    size: tuple[int, int],
    noise: str,
    frequencies: str,
    strength: float,
    resampling: str,
    rng: np.random.Generator,
) -> Study:
    """`size` is (people, covariates), and `strength` the spread of the covariates' effects."""
    n, q = size
    shares = np.exp(rng.uniform(*np.log(FREQUENCIES[frequencies]), (GENES * VARIANTS, 1)))
    covariates = rng.normal(size=(q, n))
    # The first covariate is ancestry, with which each allele's frequency rises or falls.
    calls = rng.binomial(
        2, shares * (1 + rng.uniform(-0.4, 0.4, shares.shape) * np.tanh(covariates[0]))
    )
    values = NOISES[noise.removesuffix(", transformed")](rng, (GENES, n)) + qtl_effects(calls, n)
    values += strength / q**0.5 * rng.normal(size=(GENES, q)) @ covariates
    values = normal_scores(values) if noise.endswith("transformed") else values
    return Study(values, calls, covariates, np.arange(n), resampling)


def with_relatives(
    sizes: list[int], rng: np.random.Generator, *, siblings: bool = False, errors: float = 0
) -> Study:
    """Families of these sizes share half of each phenotype's variance."""
    families = np.repeat(np.arange(len(sizes)), sizes)
    shares = rng.uniform(0.05, 0.5, (GENES * VARIANTS, 1))
    parents = (rng.random((2, 2, len(shares), len(sizes))) < shares)[..., families]
    takes_first = rng.random(parents[0].shape) < (0.5 if siblings else 1)
    calls = np.where(takes_first, *parents).sum(axis=0).astype(float)
    values = rng.normal(size=(GENES, len(sizes)))[:, families]
    values = (values + rng.normal(size=values.shape)) / 2**0.5 + qtl_effects(calls, 100)
    chances = rng.random(calls.shape)
    calls = np.where(chances < errors, abs(calls - 1), calls)
    calls[chances > 1 - errors] = np.nan
    return Study(values, calls, np.empty((0, families.size)), families)


def with_ancestries(populations: int, rng: np.random.Generator) -> Study:
    """Populations of 200 people in all differ in allele frequencies, and in their phenotypes."""
    own = np.arange(200) % populations
    shares = rng.uniform(0.1, 0.5, (GENES * VARIANTS, 1))
    shares = np.clip(shares + rng.normal(0, 0.08, (len(shares), populations)), 0.02, 0.98)
    calls = rng.binomial(2, shares[:, own])
    values = rng.normal(0, 0.5, (GENES, populations))[:, own] + qtl_effects(calls, own.size)
    values += rng.normal(size=values.shape)
    return Study(values, calls, np.empty((0, own.size)), np.arange(own.size))


RELATIVES: dict[str, Callable[[np.random.Generator], Study]] = {
    "30 unrelated people": partial(with_relatives, [1] * 30),
    "200 unrelated people": partial(with_relatives, [1] * 200),
    "100 people, twice each": partial(with_relatives, [2] * 100),
    "100 people, 10 of them twice": partial(with_relatives, [2] * 10 + [1] * 90),
    "40 people, five times each": partial(with_relatives, [5] * 40),
    "100 pairs of twins, 2% of calls wrong and 2% missing": partial(
        with_relatives, [2] * 100, errors=0.02
    ),
    "100 pairs of siblings": partial(with_relatives, [2] * 100, siblings=True),
    "40 families of five siblings": partial(with_relatives, [5] * 40, siblings=True),
    "100 people, and a family of 20": partial(with_relatives, [20] + [1] * 100, siblings=True),
    "2 populations": partial(with_ancestries, 2),
    "8 populations": partial(with_ancestries, 8),
}


def one_of_each(study: Study) -> Study:
    """Keep each family's first."""
    kept = np.unique(study.families, return_index=True)[1]
    arrays = ("values", "calls", "covariates", "families")
    return replace(study, **{name: getattr(study, name)[..., kept] for name in arrays})


def averaged(study: Study) -> Study:
    """Give each family's first the mean of its phenotypes."""
    members = study.families[:, None] == np.unique(study.families)
    return replace(one_of_each(study), values=study.values @ (members / members.sum(axis=0)))


def with_components(study: Study) -> Study:
    """Add the genotypes' first principal components to the covariates."""
    calls = np.nan_to_num(study.calls - np.nanmean(study.calls, axis=1, keepdims=True))
    axes = np.linalg.eigh(calls.T @ calls)[1][:, -COMPONENTS:]
    return replace(study, covariates=np.vstack([study.covariates, axes.T]))


def regressed_out(study: Study) -> Study:
    """Put the residuals in place of the phenotypes, and drop the covariates."""
    columns = np.vstack([np.ones(study.families.size), study.covariates])
    left = study.values - study.values @ np.linalg.pinv(columns) @ columns
    return replace(study, values=left, covariates=study.covariates[:0])


def remedies(study: Study, warning: str) -> Iterator[tuple[str, Study]]:
    """Do each thing that the warning says."""
    if "resampling='residuals'" in warning:
        yield "Shuffle residuals", replace(study, resampling="residuals")
    if "test what is left with no covariates" in warning:
        yield "Regress the covariates out first", regressed_out(study)
    if least := re.search(r"min_maf=([\d.]+)", warning):
        yield "Raise min_maf", replace(study, min_maf=float(least[1]))
    are_related = np.unique(study.families).size < study.families.size
    if "keep one" in warning.lower() and are_related:
        yield "Keep one of each", one_of_each(study)
    if "average their phenotypes" in warning:
        yield "Average the phenotypes", averaged(study)
    if "For ancestry, add the genotypes' first principal" in warning and not are_related:
        yield "Add principal components", with_components(study)


class Trial(NamedTuple):
    """A study's outcome, and that after each remedy."""

    first: Outcome
    remedied: dict[str, Outcome]


def trial(design: Callable[[np.random.Generator], Study], seed: int | list[int]) -> Trial:
    """Draw a study, test it, and follow the advice."""
    study = design(np.random.default_rng(seed))
    first = measure(study)
    return Trial(first, {name: measure(x) for name, x in remedies(study, first.warning)})


def _means(outcomes: list[Outcome]) -> list[float]:
    """Give the level, the power and the share that warned."""
    return np.mean([(x.level, x.power, bool(x.warning)) for x in outcomes], axis=0).tolist()


def _survey(designs: dict[str, Callable[[np.random.Generator], Study]]) -> None:
    by_level = defaultdict(list)
    by_remedy = defaultdict(list)
    print_header("Design", "Level", "Power", "Warned", "Remedy: level, power, warned")
    for number, (name, design) in enumerate(designs.items()):
        trials = [trial(design, [number, study]) for study in range(STUDIES)]
        level, power, warned = _means([x.first for x in trials])
        band = "sound" if level <= SOUND else "borderline" if level <= TOO_HIGH else "too high"
        by_level[band].append((level, warned))
        notes = []
        for remedy in dict.fromkeys(key for x in trials for key in x.remedied):
            advised = [x for x in trials if remedy in x.remedied]
            after = _means([x.remedied[remedy] for x in advised])
            by_remedy[remedy].append(_means([x.first for x in advised])[:2] + after)
            notes.append(f"{remedy}: {after[0]:.3f}, {after[1]:.2f}, {after[2]:g}")
        print_row(name, level, power, warned, "; ".join(notes))
    print_header("Level", "Designs", "Highest", "Warned")
    for band, found in by_level.items():
        levels, shares = np.transpose(found)
        print_row(band, len(found), levels.max(), shares.mean())
    print_header(
        "Remedy", "Designs", "Level before", "Power before", "Level", "Power", "Warned", "Highest"
    )
    for remedy, found in by_remedy.items():
        print_row(remedy, len(found), *np.mean(found, axis=0), np.max(found, axis=0)[2])


def outliers() -> None:
    """Cross sizes, tails, allele frequencies, the covariates' strength and the two shuffles."""
    noises = [*NOISES, "normal, transformed", "t3, transformed"]
    # Residuals don't depend on the covariates' strength, unless the phenotype is transformed.
    ways = [(0.2, "phenotype"), (3, "phenotype"), (3, "residuals")]
    small = [(100, 5), (60, 15)]
    cells = [
        *itertools.product(small, noises, ["rare", "mixed"], ways),
        *itertools.product(small, noises, ["common"], ways[1:2]),
        *itertools.product([(300, 10)], noises, FREQUENCIES, ways[1:2]),
    ]
    every = [(*cell, *way) for *cell, way in cells]
    _survey({"; ".join(map(str, cell)): partial(with_outliers, *cell) for cell in every})


def relatives() -> None:
    """Repeated people, twins, siblings and ancestry."""
    _survey(RELATIVES)


if __name__ == "__main__":
    run_sections([outliers, relatives])
