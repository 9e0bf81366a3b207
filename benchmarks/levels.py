"""How often each built-in test rejects a true null hypothesis at 0.05, and how often it warns.

A cell of `by_row` has 4,000 independent rows, so its standard error is about 0.0035. The design is
drawn anew for every 400 rows, and skipped rows don't count. A cell of `family_wise` has 400 runs.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import print_header, print_row, run_sections
from scipy import ndimage

import mmcdist

ROWS, DESIGNS, RESAMPLES = 4000, 10, 999
MAP_ROWS, MAP_RUNS, MAP_RESAMPLES = 200, 400, 199
TOO_HIGH = 0.08
Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
Design = Callable[[Callable[[int], np.ndarray], np.random.Generator], Any]

# Each has the mean 0. The counts are shifted to it only where a test needs that.
NOISES: dict[str, Noise] = {
    "Normal": lambda rng, shape: rng.normal(size=shape),
    "Skewed": lambda rng, shape: (rng.lognormal(size=shape) - np.exp(0.5)) / 2.16,
    "Tied": lambda rng, shape: rng.integers(-1, 2, shape).astype(float),
    "Sparse": lambda rng, shape: (rng.poisson(0.1, shape) - 0.1) / 0.316,
}


def groups(
    test: Any, sizes: tuple[int, ...], spreads: tuple[float, ...] = (), **options: Any
) -> Design:
    labels = np.repeat(np.arange(len(sizes)), sizes)
    scale = np.array(spreads)[labels] if spreads else 1
    return lambda noise, rng: test(noise(labels.size) * scale, labels, **options)


def batches(test: Any, spread: float = 1, **options: Any) -> Design:
    """Two batches 5 standard deviations apart, with 10 and 15 of 50 in the first group."""
    first, batch = np.r_[np.arange(50) < 10, np.arange(50) < 15], np.repeat([0, 1], 50)

    def design(noise: Any, rng: np.random.Generator) -> Any:
        labels = first + 2 * (np.arange(100) % 50 > 35) * (test is mmcdist.KSample)
        trait = rng.lognormal(size=100) + batch
        data = noise(100) * np.where(first, spread, 1) + 5 * batch
        return test(data, trait if test is mmcdist.Correlation else labels, strata=batch, **options)

    return design


def confounded(
    test: Any, *, skewed: bool, noise_sd: float = 0.5, binned: bool = False, **options: Any
) -> Design:
    """100 samples. The row is linear in a covariate, on which the groups or the trait depend."""

    def design(noise: Any, rng: np.random.Generator) -> Any:
        z = rng.normal(size=100)
        covariate = np.exp(z) if skewed else z
        exposure = z + rng.logistic(size=100) / 2
        labels = {
            mmcdist.TwoSample: exposure > 0,
            mmcdist.KSample: np.digitize(exposure, [-0.5, 0.5]),
            mmcdist.Correlation: covariate + rng.normal(size=100) / 2,
        }[test]
        strata = np.argsort(np.argsort(z)) // 10 if binned else None
        data = covariate + noise(100) * noise_sd
        return test(data, labels, covariates=covariate, strata=strata, **options)

    return design


def donors(cells: tuple[int, int], *, paired: bool, **options: Any) -> Design:
    """12 donors with so many cells of each group, or 12 for each group. All cells are alike."""
    first = np.tile(np.arange(sum(cells)) < cells[0], 12)
    units = np.repeat(np.arange(12), sum(cells)) + 12 * first * (not paired)
    return lambda noise, rng: mmcdist.TwoSample(noise(first.size), first, units=units, **options)


def missing(sizes: tuple[int, int], shares: tuple[float, float], **options: Any) -> Design:
    labels = np.repeat([0, 1], sizes)

    def design(noise: Any, rng: np.random.Generator) -> Any:
        data = noise(labels.size)
        data[rng.random(data.shape) < np.array(shares)[labels]] = np.nan
        return mmcdist.TwoSample(data, labels, **options)

    return design


def clusters(inner: Design) -> Design:
    return lambda noise, rng: mmcdist.ClusterMass(
        inner(noise, rng), mmcdist.grid_adjacency(MAP_ROWS)
    )


def enhanced(inner: Design) -> Design:
    """TFCE of smooth maps of 5 × 5 × 8 voxels."""

    def design(noise: Any, rng: np.random.Generator) -> Any:
        def smooth(n: int) -> np.ndarray:
            return ndimage.gaussian_filter(noise(n).reshape(5, 5, 8, n), (1, 1, 1, 0)).reshape(
                -1, n
            )

        return mmcdist.TFCE(inner(smooth, rng), mmcdist.grid_adjacency(5, 5, 8))

    return design


def trait(**options: Any) -> Design:
    return lambda noise, rng: mmcdist.Correlation(noise(20), rng.lognormal(size=20), **options)


def symmetric(**options: Any) -> Design:
    def design(noise: Any, rng: np.random.Generator) -> Any:
        values = noise(12)
        return mmcdist.OneSample(values * rng.choice([-1, 1], values.shape), **options)

    return design


def pairs(**options: Any) -> Design:
    return lambda noise, rng: mmcdist.Paired(noise(12), noise(12), **options)


def mean_of(n: int) -> Design:
    return lambda noise, rng: mmcdist.Bootstrap(noise(n))


def interaction(spread: float = 1, **options: Any) -> Design:
    """Cells of 6, 10, 10 and 24, with both main effects. The smallest may spread more."""
    cell = np.repeat(np.arange(4), [6, 10, 10, 24])
    sheet = {"a": cell // 2, "b": cell % 2}

    def design(noise: Any, rng: np.random.Generator) -> Any:
        data = noise(50) * np.where(cell, 1, spread) + 2 * sheet["a"] + 3 * sheet["b"]
        return mmcdist.LinearModel(data, "~ a * b", sheet, "a:b", **options)

    return design


def visits(term: str, *, slopes: float = 0, spread: float = 1, **options: Any) -> Design:
    """8 and 16 subjects at 4 times, each with a level and perhaps a slope of its own."""
    subject, time = np.divmod(np.arange(96), 4)
    sheet = {"subject": subject, "arm": subject < 8, "time": time - 1.5}

    def design(noise: Any, rng: np.random.Generator) -> Any:
        own = 2 * noise(24)[:, subject] + slopes * noise(24)[:, subject] * sheet["time"]
        data = (own + noise(96)) * np.where(sheet["arm"], spread, 1) + time
        return mmcdist.LinearModel(data, "~ arm * time", sheet, term, **options)

    return design


def adjusted_mean(n: int, *, is_symmetric: bool) -> Design:
    """The spread grows with a skewed covariate, which has a strong effect."""

    def design(noise: Any, rng: np.random.Generator) -> Any:
        covariate, errors = rng.lognormal(size=n), noise(n)
        errors = errors * rng.choice([-1, 1], errors.shape) if is_symmetric else errors
        centred = covariate - covariate.mean()
        return mmcdist.OneSample(errors * covariate**0.25 + 2 * centred, covariates=centred)

    return design


WITHIN, WHOLE, FLIPS = {"strata": "subject"}, {"blocks": "subject"}, {"resampling": "flip"}
TWO, K, TRAIT, BOOT = mmcdist.TwoSample, mmcdist.KSample, mmcdist.Correlation, mmcdist.Bootstrap
WELCH, RANK, RHO = ({"statistic": name} for name in ("welch", "rank", "spearman"))
FLIP = WELCH | {"resampling": "flip"}


def ranks_confounded(noise_sd: float, *, binned: bool = False) -> list[Design]:
    return [
        confounded(test, skewed=skewed, noise_sd=noise_sd, binned=binned, **options)
        for test, options in ((TWO, RANK), (K, RANK), (TRAIT, RHO))
        for skewed in (False, True)
    ]


# A row of the table gives the highest level among its designs.
CASES: dict[tuple[str, str], list[Design]] = {
    ("`TwoSample`: mean, Welch, rank", "10 against 40"): [
        groups(TWO, (10, 40), **options) for options in ({}, WELCH, RANK)
    ],
    ("`KSample`: F, rank", "5, 10 and 25"): [groups(K, (5, 10, 25), **x) for x in ({}, RANK)],
    ("`Correlation`: both", "20, a skewed trait"): [trait(), trait(**RHO)],
    ("`OneSample`, `Paired`: both", "12, symmetric"): [
        make(**options) for make in (symmetric, pairs) for options in ({}, RANK)
    ],
    ("Every statistic of those first three", "Batches as strata"): [
        *(batches(TWO, **options) for options in ({}, WELCH, RANK)),
        *(batches(K, **options) for options in ({}, RANK)),
        *(batches(TRAIT, **options) for options in ({}, RHO)),
    ],
    ("Mean, F, Pearson", "A strong confounder"): [
        confounded(test, skewed=skewed) for test in (TWO, K, TRAIT) for skewed in (False, True)
    ],
    ("Ranks, Spearman", "A weak confounder"): ranks_confounded(noise_sd=4),
    ("Ranks, Spearman", "A strong confounder"): ranks_confounded(noise_sd=0.5),
    ("Ranks, Spearman", "The same, with its tenths as strata"): ranks_confounded(0.5, binned=True),
    ("Mean, Welch, rank", "Donors with 5 and 50 cells"): [
        donors((5, 50), paired=paired, **x) for x in ({}, WELCH, RANK) for paired in (True, False)
    ],
    ("Mean, Welch, rank", "Donors with 5 and 5 cells"): [
        donors((5, 5), paired=paired, **x) for x in ({}, WELCH, RANK) for paired in (True, False)
    ],
    ("Welch", "20 against 80, spreads 3 : 1"): [groups(TWO, (20, 80), (3, 1), **WELCH)],
    ("Welch", "Batches as strata, spreads 3 : 1"): [batches(TWO, 3, **WELCH)],
    ("Mean", "20 against 80, spreads 3 : 1"): [groups(TWO, (20, 80), (3, 1))],
    ("Rank", "20 against 80, spreads 3 : 1"): [groups(TWO, (20, 80), (3, 1), **RANK)],
    ("Welch, flipped", "8 against 8, spreads 3 : 1"): [groups(TWO, (8, 8), (3, 1), **FLIP)],
    ("Welch, flipped", "20 against 80, spreads 3 : 1"): [groups(TWO, (20, 80), (3, 1), **FLIP)],
    ("Welch, flipped", "Batches as strata, spreads 3 : 1"): [batches(TWO, 3, **FLIP)],
    ("`Bootstrap`", "15 against 15"): [groups(BOOT, (15, 15))],
    ("`Bootstrap`", "15 against 200"): [groups(BOOT, (15, 200))],
    ("`Bootstrap`", "100 against 400"): [groups(BOOT, (100, 400))],
    ("`Bootstrap`", "20 against 80, spreads 3 : 1"): [groups(BOOT, (20, 80), (3, 1))],
    ("`Bootstrap`", "One group of 15"): [mean_of(15)],
    ("`Bootstrap`", "One group of 100"): [mean_of(100)],
    ("An interaction", "Cells of 6 to 24"): [interaction()],
    ("An interaction", "The smallest spreads 3 : 1"): [interaction(3)],
    ("An interaction, flipped", "The smallest spreads 3 : 1"): [interaction(3, **FLIPS)],
    ("A time course, in strata", "24 subjects with their own levels"): [
        visits("arm:time", **WITHIN)
    ],
    ("A time course, in strata", "With their own slopes too"): [
        visits("arm:time", slopes=1, **WITHIN)
    ],
    ("A time course, in flipped blocks", "With their own slopes too"): [
        visits("arm:time", slopes=1, **WITHIN, **WHOLE, **FLIPS)
    ],
    ("Between subjects, in blocks", "8 against 16"): [visits("arm", slopes=1, **WHOLE)],
    ("Between subjects, in blocks", "Spreads 3 : 1"): [visits("arm", spread=3, **WHOLE)],
    ("Between subjects, in flipped blocks", "Spreads 3 : 1"): [
        visits("arm", spread=3, **WHOLE, **FLIPS)
    ],
    ("A mean with a covariate", "20, symmetric"): [adjusted_mean(20, is_symmetric=True)],
    ("A mean with a covariate", "20, as they are"): [adjusted_mean(20, is_symmetric=False)],
    ("A mean with a covariate", "100, as they are"): [adjusted_mean(100, is_symmetric=False)],
}

MAP_CASES: dict[tuple[str, str], Design] = {
    ("Max-T: mean", "10 against 40"): groups(TWO, (10, 40)),
    ("Max-T: Welch", "8 against 8"): groups(TWO, (8, 8), **WELCH),
    ("Max-T: Welch", "4 against 12, half missing"): missing((4, 12), (0.5, 0.5), **WELCH),
    ("Max-T: Pearson", "A strong confounder"): confounded(TRAIT, skewed=False),
    ("Max-T: mean", "8 against 8, spreads 3 : 1"): groups(TWO, (8, 8), (3, 1)),
    ("Max-T: rank", "20 against 20, spreads 3 : 1"): groups(TWO, (20, 20), (3, 1), **RANK),
    ("Max-T: F", "Three of 10, spreads 3 : 1 : 1"): groups(K, (10, 10, 10), (3, 1, 1)),
    ("Max-T: Welch", "8 against 8, spreads 3 : 1"): groups(TWO, (8, 8), (3, 1), **WELCH),
    ("Max-T: Welch", "100 against 100, spreads 3 : 1"): groups(TWO, (100, 100), (3, 1), **WELCH),
    ("Max-T: mean", "20 against 20, 60% and 10% missing"): missing((20, 20), (0.6, 0.1)),
    ("Max-T: Welch", "20 against 20, 60% and 10% missing"): missing((20, 20), (0.6, 0.1), **WELCH),
    ("Max-T: Welch, flipped", "8 against 8, spreads 3 : 1"): groups(TWO, (8, 8), (3, 1), **FLIP),
    ("Max-T: Welch, flipped", "10 against 40, spreads 3 : 1"): groups(
        TWO, (10, 40), (3, 1), **FLIP
    ),
    ("Max-T: Welch, flipped", "20 against 20, 60% and 10% missing"): missing(
        (20, 20), (0.6, 0.1), **FLIP
    ),
    ("Max-T: `Bootstrap`", "15 against 200"): groups(BOOT, (15, 200)),
    ("Max-T: `Bootstrap`", "One group of 30"): mean_of(30),
    ("Max-T: an interaction", "Cells of 6 to 24"): interaction(),
    ("Max-T: an interaction", "The smallest spreads 3 : 1"): interaction(3),
    ("Max-T: between subjects, in blocks", "8 against 16"): visits("arm", slopes=1, **WHOLE),
    ("Max-T: a mean with a covariate", "20, as they are"): adjusted_mean(20, is_symmetric=False),
    ("TFCE: two groups, smooth maps", "A strong confounder"): enhanced(
        confounded(TWO, skewed=False)
    ),
    ("TFCE: a mean with a covariate, smooth maps", "20, as they are"): enhanced(
        adjusted_mean(20, is_symmetric=False)
    ),
    ("Clusters: Welch", "4 against 12, half missing"): clusters(
        missing((4, 12), (0.5, 0.5), **WELCH)
    ),
    ("Clusters: Welch", "8 against 8, spreads 3 : 1"): clusters(
        groups(TWO, (8, 8), (3, 1), **WELCH)
    ),
    ("Clusters: Welch, flipped", "8 against 8, spreads 3 : 1"): clusters(
        groups(TWO, (8, 8), (3, 1), **FLIP)
    ),
}
MAP_NOISES = ["Normal", "Skewed"]


class Outcome(NamedTuple):
    level: float
    warned: float  # the share of the runs

    def __str__(self) -> str:
        level = f"**{self.level:.3f}**" if self.level > TOO_HIGH else f"{self.level:.3f}"
        return level + f" ({self.warned:.0%})" * bool(self.warned >= 0.05)


def _p_values(test: Any, **options: Any) -> tuple[np.ndarray, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mmcdist.RunWarning)
        return mmcdist.naive(test, **options).p_estimate, bool(caught)


def level(design: Design, noise: Noise, rows: int = ROWS) -> Outcome:
    rng = np.random.default_rng(0)
    tests = (design(lambda n: noise(rng, (rows // DESIGNS, n)), rng) for _ in range(DESIGNS))
    found = [_p_values(test, n_resamples=RESAMPLES, seed=seed) for seed, test in enumerate(tests)]
    p, warned = zip(*found, strict=True)
    return Outcome(np.count_nonzero(np.less_equal(p, 0.05)) / np.isfinite(p).sum(), np.mean(warned))


def family_wise_level(design: Design, noise: Noise, runs: int = MAP_RUNS) -> Outcome:
    rng = np.random.default_rng(0)
    options = {"procedure": "max-t-single", "n_resamples": MAP_RESAMPLES}
    tests = (design(lambda n: noise(rng, (MAP_ROWS, n)), rng) for _ in range(runs))
    found = [_p_values(test, seed=seed, **options) for seed, test in enumerate(tests)]
    return Outcome(*np.mean([((p <= 0.05).any(), warned) for p, warned in found], axis=0))


def print_alarms(outcomes: list[Outcome]) -> None:
    """Give the rates over every single design and noise, and not just each line's highest."""
    print_header("Level", "Designs", "Runs that warn", "In the worst design")
    for title, low, high, worst in (
        ("Up to 0.065", 0, 0.065, max),
        ("To 0.08", 0.065, TOO_HIGH, max),
        ("To 0.1", TOO_HIGH, 0.1, min),
        ("Above", 0.1, 1, min),
    ):
        if warned := [one.warned for one in outcomes if low < one.level + 1e-9 <= high + 1e-9]:
            print_row(title, len(warned), f"{np.mean(warned):.1%}", f"{worst(warned):.0%}")


def by_row() -> None:
    print_header("Test", "Design", *NOISES)
    every = []
    for titles, designs in CASES.items():
        found = [[level(design, noise) for design in designs] for noise in NOISES.values()]
        print_row(*titles, *map(max, found))
        every += [one for some in found for one in some]
    print_alarms(every)


def family_wise() -> None:
    print_header("Test", "Design", *MAP_NOISES)
    every = []
    for titles, design in MAP_CASES.items():
        every += [family_wise_level(design, NOISES[name]) for name in MAP_NOISES]
        print_row(*titles, *every[-len(MAP_NOISES) :])
    print_alarms(every)


if __name__ == "__main__":
    run_sections([by_row, family_wise])
