"""The tests in data/streams-1.zip, which the first release ran for three rounds."""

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
