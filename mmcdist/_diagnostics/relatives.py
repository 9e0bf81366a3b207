"""People who were sampled twice, twins and other relatives, whom a shuffle takes to be unrelated.

If two people's genotypes have the correlation k, and their residuals c, then each variant's F is
raised by the factor 1 + Σ k c / n, summed over the ordered pairs of different people.
"""

import math

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._diagnostics.excerpt import CHANCE, independent_rows
from mmcdist._diagnostics.qtl_excerpt import TOO_INFLATED, QtlExcerpt
from mmcdist._messages import counted, listed

# Of the usual squared distance between two people. Siblings have 0.5, and twins 0, but for errors.
_SAME = 0.2
# A Poisson count falls to that share of its mean μ with a chance below exp(−this × μ) (Chernoff).
_RATE = 1 - _SAME + _SAME * math.log(_SAME)
_AT_ONCE = 256  # people whose distances from the others are held
_FEWEST_DEGREES = 10
_CLEAR = 4  # standard errors
ADVICE = (
    "Shuffles break that, so too many genes are rejected. For ancestry, add the genotypes' first "
    "principal components to the covariates. Those don't help with relatives: keep one person of "
    "each family."
)
_MOST_NAMED = 500  # pairs; the user needs all of them to act


def repeats(calls: Floats, names: Array) -> list[list[str]]:
    """Name each person who has an earlier one's genotypes, after that one.

    `calls` are (variants, people). If they are too few or too closely linked, unrelated people may
    match by chance, and none is named.
    """
    n = names.size
    calls = calls[np.ptp(calls, axis=1) > 0]
    centred = calls - calls.mean(axis=1, keepdims=True)
    firsts = _first_alike(centred)
    is_repeat = firsts < np.arange(n)
    if not is_repeat.any():
        return []
    distinct = calls[:, ~is_repeat]
    distinct = distinct[np.ptp(distinct, axis=1) > 0]
    if not distinct.size:
        return []
    variants = independent_rows(distinct - distinct.mean(axis=1, keepdims=True))
    # The chance that two people differ in a variant: twice its variance if it is rare, and 5/8, or
    # 5/4 of its variance, at a frequency of 1/2.
    differences = variants * 1.25 * distinct.var(axis=1).mean()
    if _RATE * differences < math.log(n * (n - 1) / 2 / CHANCE):
        return []
    return [[str(names[firsts[x]]), str(names[x])] for x in np.flatnonzero(is_repeat)]


def _first_alike(centred: Floats) -> Ints:
    """Give for each person the first who has nearly the same genotypes, which may be themselves."""
    people = np.ascontiguousarray(centred.T, np.float32)
    squares = np.square(people).sum(axis=1)
    limit = _SAME * 2 * squares.mean()
    firsts = []
    for start in range(0, len(people), _AT_ONCE):
        end = start + _AT_ONCE
        products = people[start:end] @ people[:end].T
        distances = squares[start:end, None] + squares[:end] - 2 * products
        firsts.append(np.argmax(distances <= limit, axis=1))
    return np.concatenate(firsts)


def of_repeats(pairs: list[list[str]]) -> list[str]:
    """Warn of what `repeats` found."""
    if not pairs:
        return []
    named = listed((f"{later} as {first}" for first, later in pairs), _MOST_NAMED)
    return [
        f"{counted(len(pairs), 'sample has', 'samples have')} the same genotypes as another, or "
        f"nearly ({named}), as with twins or two samples of one person. Shuffles take them to be "
        "unrelated, so too many genes are rejected if their phenotypes are alike too. Keep one "
        "sample of each, or average their phenotypes."
    ]


def of_distant_variants(excerpt: QtlExcerpt) -> list[str]:
    """Measure the factor as the mean F of genes against variants outside their windows."""
    genes = excerpt.genes
    variants = excerpt.variants
    is_distant = (variants.places < genes.places[:, :1]) | (variants.places >= genes.places[:, 1:])
    if excerpt.degrees < _FEWEST_DEGREES or not is_distant.any():
        return []
    # Residuals have the squared length d, so this is d r², whose mean is 1 for unrelated people.
    squares = np.square(genes.residuals @ variants.residuals.T)[is_distant] / excerpt.degrees
    pairs = independent_rows(genes.residuals) * independent_rows(variants.residuals)
    error = max(squares.std(), 2**0.5) / math.sqrt(pairs * is_distant.mean())
    if (factor := squares.mean()) <= max(TOO_INFLATED, 1 + _CLEAR * error):
        return []
    return [
        f"The phenotypes go with variants outside their windows {factor:.2f} times as much as by "
        f"chance, as they do where people differ in ancestry or are related. {ADVICE}"
    ]
