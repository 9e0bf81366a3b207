"""The tests in data/streams-*.zip, which releases ran for three rounds."""

import numpy as np
import pandas as pd

import mmcdist

SETTINGS = {"alpha": 0.3, "seed": 1}
N = 24
X = (np.arange(3 * N).reshape(3, N) ** 2 * 7919 % 1009) / 100
FIRST, BATCH, AGE = np.arange(N) % 3 == 0, np.arange(N) // 12, 20 + np.arange(N) ** 2 % 37
GAPS, OUTLIER = np.where(X < 1, np.nan, X), np.where(np.arange(N) == 0, 1e17, X)

# Each is named by words of its warning.
AFFECTED = {
    "strata and missing values": lambda: mmcdist.Correlation(GAPS, AGE, strata=BATCH),
    "single or half precision": lambda: mmcdist.TwoSample(X.astype("f4"), FIRST),
    "an outlier": lambda: mmcdist.TwoSample(OUTLIER, FIRST),
    "the trait": lambda: mmcdist.Correlation(X, pd.Series(AGE / 10, dtype="Float32")),
    "t in strata": lambda: mmcdist.TwoSample(X, FIRST, statistic="welch", strata=BATCH),
    "infinite": lambda: mmcdist.TwoSample(FIRST, FIRST, statistic="welch", alternative="greater"),
    "numeric covariate": lambda: mmcdist.TwoSample(X, FIRST, statistic="rank", covariates=AGE),
    "no variation": lambda: mmcdist.Bootstrap(np.vstack([X, X[0] * ~FIRST]), FIRST),
    "of your own": lambda: mmcdist.OneSample(X - 5, statistic=np.mean),
}
UNAFFECTED = {
    "mean": lambda: mmcdist.TwoSample(GAPS, FIRST, strata=BATCH),
    "rank": lambda: mmcdist.TwoSample(OUTLIER.astype("f4"), FIRST, statistic="rank"),
    "welch": lambda: mmcdist.TwoSample(GAPS, FIRST, statistic="welch"),
    "covariate": lambda: mmcdist.KSample(X, AGE % 3, covariates=AGE),
    "trait": lambda: mmcdist.Correlation(X, (AGE / 10).astype("f4")),
    "paired": lambda: mmcdist.Paired(X[:, :12], X[:, 12:], statistic="rank"),
    "bootstrap": lambda: mmcdist.Bootstrap(X, FIRST),
}

# These it ran until it had tilted the one, and sampled the other for a while.
LONG, CASES = np.arange(6 * 1200).reshape(6, -1) ** 2 * 7919 % 1009 / 100, np.arange(1200) % 4 == 0
LONG += np.linspace(0.8, 1.2, 6)[:, None].round(2) * CASES
SMALL_P = {"procedure": "none", "alpha": 2.4e-6, "seed": 1}
TILTING = {
    "long mean": lambda: mmcdist.TwoSample(LONG, CASES),
    "long welch": lambda: mmcdist.TwoSample(LONG, CASES, statistic="welch"),
}

# These are in data/streams-3.zip, each with the options that it was run with.
DONORS, MAX_T = np.repeat(np.arange(10), [50] * 5 + [10] * 5), {"procedure": "max-t"}
# log1p of 2, 1 and 4, whose last bits differ between processors
TENTHS = 1.0986122886681096 * (np.arange(DONORS.size) % 10 == 0)
TENTHS[[0, 50]] = 0.6931471805599453, 1.6094379124341003
SPARSE_ROW = np.vstack([X, np.where(FIRST, np.nan, X[0])])
SCORES = pd.Series(X[0] - 5, [f"g{i}" for i in range(N)])
SETS = {"a": SCORES.index[1:9], "b": SCORES.index[::4]}
LINE, NOISE = mmcdist.grid_adjacency(N), np.cos(np.arange(3 * 50).reshape(50, 3))


def _joint(observed, dtype):
    def simulate(rng, rows):
        return NOISE[rng.integers(50), rows].astype(dtype)

    return mmcdist.Joint(np.array(observed, dtype), simulate)


LATER_AFFECTED = {
    "means of units": (
        lambda: mmcdist.TwoSample([TENTHS], DONORS < 5, units=DONORS, statistic="rank"),
        {},
    ),
    "skipped rows": (lambda: mmcdist.TwoSample(SPARSE_ROW, FIRST), MAX_T),
    "out of the maximum": (
        lambda: mmcdist.ClusterMass(
            mmcdist.TwoSample(SPARSE_ROW, FIRST), mmcdist.grid_adjacency(4), 0.1
        ),
        {},
    ),
    "which it left out": (lambda: _joint([0.9, np.nan, 0.5], "f8"), MAX_T),
    "value of the trait": (
        lambda: mmcdist.Correlation(GAPS, np.where(np.arange(N) == 0, 1e7, AGE)),
        MAX_T,
    ),
    "gene score": (lambda: mmcdist.GeneSets(SCORES.mask(SCORES > 2, 1e20), SETS, min_size=3), {}),
    "spatial weight": (
        lambda: mmcdist.LocalMoran(X[1], LINE * np.resize([1, 1e-20, 1e-40], N)),
        {},
    ),
    "terms cancel": (lambda: _joint([0.9, 0.1, 0.5], "f4"), {}),
}
LATER_UNAFFECTED = {
    "units": (lambda: mmcdist.TwoSample(X, BATCH, units=np.arange(N) // 2, statistic="rank"), {}),
    "skipped": (lambda: mmcdist.TwoSample(SPARSE_ROW, FIRST), {}),
    "max-t": (lambda: mmcdist.Correlation(GAPS, AGE), MAX_T),
    "clusters": (
        lambda: mmcdist.ClusterMass(mmcdist.TwoSample(GAPS, FIRST), mmcdist.grid_adjacency(3), 0.1),
        {},
    ),
    "sets": (lambda: mmcdist.GeneSets(SCORES, SETS, min_size=3), {}),
    "moran": (lambda: mmcdist.LocalMoran(X[1], LINE * np.arange(N)), {}),
    "joint": (lambda: _joint([0.9, 0.1, 0.5], "f8"), MAX_T),
}

# These are in data/streams-3-long.zip, and ran until they had tilted, if they could.
SPARSE_LONG = np.where(LONG > 9.3, LONG, 0)
LONG_SINCE = {
    "mean": lambda: mmcdist.TwoSample(LONG, CASES),
    "welch": lambda: mmcdist.Contrasts(LONG, CASES, [(True, False)], statistic="welch"),
    "short": lambda: mmcdist.TwoSample(SPARSE_LONG[:, :900], CASES[:900], statistic="rank"),
    "covariates": lambda: mmcdist.TwoSample(LONG, CASES, covariates=np.cos(LONG[:4].T)),
    "sign flips": lambda: mmcdist.OneSample(LONG[:, :48] - 2.2),
    "pairs": lambda: mmcdist.Correlation(
        LONG[:, :72] + np.linspace(5, 9, 6)[:, None] * np.sin(np.arange(72) ** 2),
        np.sin(np.arange(72) ** 2),
        strata=np.arange(72) // 2,
    ),
}

# These are in data/streams-5.zip.
VISITS = {"subject": np.arange(N) // 2, "time": np.arange(N) % 2, "batch": BATCH}
FLIPPED_WELCH = {"statistic": "welch", "resampling": "flip"}


def _flipped(formula, **options):
    return mmcdist.LinearModel(X, formula, VISITS, "time", resampling="flip", **options)


FLIPPED_SINGLY = {
    "strata": lambda: _flipped("~ time", strata="subject"),
    "term": lambda: _flipped("~ time + C(subject)"),
    "tfce": lambda: mmcdist.TFCE(_flipped("~ time", strata="subject"), mmcdist.grid_adjacency(3)),
    "units": lambda: mmcdist.TwoSample(X, FIRST, units=np.arange(N) // 3, **FLIPPED_WELCH),
}
FLIPPED_RIGHTLY = {
    "batches": lambda: _flipped("~ time", strata="batch"),
    "blocks": lambda: _flipped("~ time", strata="subject", blocks="subject"),
    "welch": lambda: mmcdist.TwoSample(X, FIRST, strata=BATCH, **FLIPPED_WELCH),
}


def between_donors():
    kinds = np.array(["T ill", "B ill", "T well", "B well"])[2 * BATCH + np.arange(N) % 2]
    pairs = [("T ill", "B ill"), ("T well", "B well"), ("T ill", "T well")]
    return mmcdist.Contrasts(X, kinds, pairs, units=VISITS["subject"])


def with_formula(formula):
    return mmcdist.LinearModel(X, formula, {"age": AGE, "Treatment": FIRST * 1}, "age")


MISREAD = {"XOR": "~ age + I(age^2)", "a coding": "~ age + C(Treatment)"}
READ_RIGHTLY = "~ age + I(age**2) + Treatment"
