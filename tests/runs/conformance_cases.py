"""Tests of every kind, which the conformance suite runs and whose counts are pinned."""

import enrolment
import numpy as np
import pandas as pd
from scipy import sparse

import mmcdist

RNG, N = np.random.default_rng(7), 36
SHEET = pd.DataFrame(
    {
        "two": np.tile(["a", "b"], N // 2),
        "three": np.tile(["x", "y", "z"], N // 3),
        "subject": np.arange(N) // 2,
        "batch": np.arange(N) // 3 % 12,
        "sex": RNG.choice(["f", "m"], N),
        "age": RNG.integers(20, 60, N),
    },
    pd.Index([f"s{i}" for i in range(N)], name="sample"),
)
SIGNAL = (SHEET.two == "a") + 1.0 * (SHEET.three == "x") + (SHEET.age - 40) / 25
VALUES = np.round(RNG.normal(size=(70, N)) + np.linspace(-1, 2, 70)[:, None] * SIGNAL.to_numpy(), 3)
VALUES[::3][RNG.random((24, N)) < 0.05] = np.nan
DATA = pd.DataFrame(VALUES, pd.Index([f"g{i}" for i in range(70)], name="gene"), SHEET.index)
HALVES = (DATA.iloc[:, ::2], DATA.iloc[:, 1::2])
LONG = sparse.csr_array(RNG.random((40, 1100)) * (RNG.random((40, 1100)) < 0.1))
ADJUSTED = {"covariates": SHEET[["age", "sex"]]}

# Combinations, with the flags that ask for them. Every registered statistic joins them below.
BUILT_IN = {
    "--group two": lambda: mmcdist.TwoSample(DATA, SHEET.two),
    "--group three --contrast z x --statistic rank --alternative less": lambda: mmcdist.TwoSample(
        DATA, SHEET.three, statistic="rank", contrast=("z", "x"), alternative="less"
    ),
    "--group two --strata batch": lambda: mmcdist.TwoSample(DATA, SHEET.two, strata=SHEET.batch),
    "--group two --covariates age sex": lambda: mmcdist.TwoSample(DATA, SHEET.two, **ADJUSTED),
    "--test k-sample --group three": lambda: mmcdist.KSample(DATA, SHEET.three),
    "--test k-sample --group three --statistic rank": lambda: mmcdist.KSample(
        DATA, SHEET.three, statistic="rank"
    ),
    "--trait age": lambda: mmcdist.Correlation(DATA, SHEET.age),
    "--group two --contrast a b --pair subject --statistic rank": lambda: mmcdist.Paired(
        *HALVES, statistic="rank"
    ),
    "--group three --contrasts all-pairs --statistic welch": lambda: mmcdist.Contrasts(
        DATA, SHEET.three, "all-pairs", statistic="welch"
    ),
    "--group two --units subject": lambda: mmcdist.TwoSample(DATA, SHEET.two, units=SHEET.subject),
    "--group three --contrast x y,z": lambda: mmcdist.TwoSample(
        DATA, SHEET.three, contrast=("x", ["y", "z"])
    ),
    "--group two --statistic welch --resampling flip --strata batch": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="welch", resampling="flip", strata=SHEET.batch
    ),
    "--test bootstrap": lambda: mmcdist.Bootstrap(DATA),
    "--formula ~two*age+sex --term two:age": lambda: mmcdist.LinearModel(
        DATA, "~two*age+sex", SHEET, "two:age"
    ),
    "--formula ~three+sex --term three sex Intercept": lambda: mmcdist.LinearModel(
        DATA, "~three+sex", SHEET, {name: name for name in ("three", "sex", "Intercept")}
    ),
    "--formula ~age+sex --term age sex --blocks subject": lambda: mmcdist.LinearModel(
        DATA, "~age+sex", SHEET, {"age": "age", "sex": "sex"}, blocks="subject"
    ),
    "--test one-sample --covariates age sex": lambda: mmcdist.OneSample(DATA, **ADJUSTED),
}


def plain_case(kind, statistic):
    """Give a registered test on the arguments that it needs, with the flags that ask for it."""
    takes, flags = enrolment.parameters(kind), f"--test {kind}"
    flags += " --group two" * ("groups" in takes) + " --trait age" * ("trait" in takes)
    flags += " --group two --contrast a b --pair subject" * ("first" in takes)
    flags += " --formula ~age" * ("design" in takes)
    flags += f" --statistic {statistic}" * ("statistic" in takes)
    given = {"data": DATA, "groups": SHEET.two, "trait": SHEET.age, "statistic": statistic}
    given |= {"design": "~age", "samples": SHEET}
    return flags, lambda: enrolment.make(kind, **given, first=HALVES[0], second=HALVES[1])


BUILT_IN |= dict(plain_case(*pair) for pair in enrolment.STATISTICS)
PYTHON_ONLY = {
    "long rows": lambda: mmcdist.TwoSample(LONG, np.arange(1100) < 300),
    "welch in strata": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="welch", strata=SHEET.batch
    ),
    "ranks with covariates": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="rank", **ADJUSTED
    ),
    "float32 pairs": lambda: mmcdist.Paired(*(half.astype("f4") for half in HALVES)),
    "sparse ranks": lambda: mmcdist.KSample(LONG, np.arange(1100) % 3, statistic="rank"),
    "a screen": lambda: mmcdist.Contrasts(
        LONG, np.arange(1100) // 20 * (np.arange(1100) < 100), [(1, 0), (2, 0)], statistic="rank"
    ),
    "whole numbers": lambda: mmcdist.TwoSample(np.nan_to_num(VALUES).astype("i1"), SHEET.two),
    "wide rows": lambda: mmcdist.TwoSample(DATA[:9].assign(s0=1e20), SHEET.two, statistic="welch"),
    "small design": lambda: mmcdist.KSample(DATA.iloc[:, :9], SHEET.three[:9]),
    "bernoulli": lambda: mmcdist.Bernoulli(np.linspace(0, 1, 70_000) ** 2),
    "custom": lambda: mmcdist.Custom(lambda i, n, rng: rng.binomial(n, (i + 0.5) ** 2 / 900), 30),
    "own statistic": lambda: mmcdist.TwoSample(
        DATA.iloc[::7, :12], SHEET.two[:12], statistic=lambda x, y, axis: x.max(axis) - y.max(axis)
    ),
}
SCORES = pd.Series(np.nan_to_num(VALUES[:, 0]), DATA.index)
SETS = {f"set {k}": RNG.choice(DATA.index[10 * (k % 6) :], k, replace=False) for k in range(2, 11)}
LINE = mmcdist.grid_adjacency(70)
CALLS = np.random.default_rng(8).binomial(2, 0.3, (300, N))
CALLS[::40] = np.digitize(SIGNAL, [0.3, 1.2])


def places(count, step):
    return {"chr": [1] * count, "pos": step * np.arange(count)}


PYTHON_ONLY |= {
    "gene sets": lambda: mmcdist.GeneSets(SCORES, SETS, min_size=3),
    "mean scores": lambda: mmcdist.GeneSets(SCORES, SETS, statistic="mean", min_size=3),
    "sets by samples": lambda: mmcdist.GeneSets(
        mmcdist.TwoSample(DATA, SHEET.two, strata=SHEET.batch, **ADJUSTED), SETS, min_size=3
    ),
    "sets by units": lambda: mmcdist.GeneSets(
        mmcdist.TwoSample(DATA, SHEET.subject < 9, units=SHEET.subject),
        SETS,
        min_size=3,
        ranking="signal-to-noise",
    ),
    "local moran": lambda: mmcdist.LocalMoran(VALUES[:, 2], mmcdist.grid_adjacency(7, 10)),
    "weighted moran": lambda: mmcdist.LocalMoran(SCORES, LINE * np.arange(70), alternative="less"),
    "huge score": lambda: mmcdist.GeneSets(SCORES.mask(SCORES > 3, 1e300), SETS, min_size=3),
    "tiny weights": lambda: mmcdist.LocalMoran(SCORES > 0, LINE * np.resize([1, 1e-20, 1e-40], 70)),
    "clusters": lambda: mmcdist.ClusterMass(mmcdist.TwoSample(DATA, SHEET.two, **ADJUSTED), LINE),
    "tfce": lambda: mmcdist.TFCE(
        mmcdist.LinearModel(DATA, "~ two + age", SHEET, {"a": "two", "b": "age"}), LINE
    ),
    "cis-qtl": lambda: mmcdist.CisQTL(
        (DATA[::5], places(14, 20)), (CALLS, places(300, 1)), SHEET[["age"]], 25
    ),
    "joint": lambda: mmcdist.Joint(SCORES, lambda rng, rows: rng.normal(size=rows.size)),
}
ALL = BUILT_IN | PYTHON_ONLY
JOINT_PROCEDURES = {
    f"{procedure} of {name}": procedure
    for procedure, name in [
        ("max-t", "--group two --covariates age sex"),
        ("max-t", "welch in strata"),
        ("max-t", "joint"),
        ("max-t", "--formula ~age+sex --term age sex --blocks subject"),
        ("max-t", "sets by samples"),
        ("max-t", "--group two --statistic welch --resampling flip --strata batch"),
        ("max-t-single", "float32 pairs"),
        ("max-t-single", "--test bootstrap"),
    ]
}
ALL |= {name: ALL[name.partition(" of ")[2]] for name in JOINT_PROCEDURES}
SETTINGS = {"alpha": 0.15, "seed": 3, "first_batch": 60, "growth": 2, "max_rounds": 8}


def portable(values):
    """Drop the last bits, in which processors' powers differ, but keep off a decimal grid."""
    return np.round(values, 9) * (1 + np.pi * 1e-11)


# Strong effects, at a threshold that only bounds and tilted draws can reach.
STRONG = (DATA + np.linspace(0, 1, 70)[:, None] * SIGNAL.to_numpy()).iloc[46::3].fillna(0).round(3)
GAPPED = STRONG.mask(np.arange(STRONG.size).reshape(STRONG.shape) % 23 == 0)
HALF, WELCH, CASES = np.arange(N) // 18, {"statistic": "welch"}, np.arange(1100) < 300
LONG_EFFECTS = LONG[:5].toarray() * (1 + np.linspace(1, 4, 5)[:, None] * CASES)
TOP_SETS = {k: SCORES.nlargest(2 * k).index[::2] for k in (3, 5, 8, 20)}
TILTED = {
    "tilts of a short sum": lambda: mmcdist.TwoSample(STRONG + np.pi * HALF, SIGNAL > 1),
    "tilts of a sum in strata": lambda: mmcdist.TwoSample(
        portable(GAPPED**3), SIGNAL > 1, strata=HALF
    ),
    "tilts of sign flips": lambda: mmcdist.OneSample(portable(np.cbrt(GAPPED))),
    "tilts of a long sum": lambda: mmcdist.TwoSample(LONG_EFFECTS, CASES),
    "tilts of a long welch": lambda: mmcdist.TwoSample(
        LONG[:5] + 0.4 * (np.arange(1100) % 4 == 0) * CASES, CASES, **WELCH
    ),
    "tilts of a long trait": lambda: mmcdist.Correlation(
        LONG_EFFECTS[2:4] + portable(np.cos(np.arange(1100))) / 9,
        CASES + portable(np.sin(np.arange(1100) ** 2)) / 3,
        covariates=np.arange(1100) % 7,
    ),
    "tilts of welch": lambda: mmcdist.TwoSample(STRONG, SIGNAL > 1.2, **WELCH),
    "tilts of welch in strata": lambda: mmcdist.TwoSample(
        GAPPED, SIGNAL > 1, strata=HALF, alternative="greater", **WELCH
    ),
    "tilts of an adjusted mean": lambda: mmcdist.OneSample(GAPPED + 1, covariates=SHEET.age - 40),
    "tilts of pearson": lambda: mmcdist.Correlation(STRONG, SIGNAL),
    "tilts of spearman": lambda: mmcdist.Correlation(GAPPED, SIGNAL, statistic="spearman"),
    "tilts with covariates": lambda: mmcdist.TwoSample(GAPPED, SIGNAL > 1, covariates=SHEET.sex),
    "tilts of three groups": lambda: mmcdist.KSample(STRONG, np.digitize(SIGNAL, [0.5, 1.3])),
    "tilts of contrasts": lambda: mmcdist.Contrasts(
        STRONG[:4], np.digitize(SIGNAL, [0.5, 1.3]), **WELCH
    ),
    "tilts beside a wide row": lambda: mmcdist.Correlation(
        STRONG.mask(np.arange(STRONG.size).reshape(STRONG.shape) == 0, 1e20), SIGNAL
    ),
    "tilts of mean scores": lambda: mmcdist.GeneSets(
        portable(np.cbrt(SCORES)), TOP_SETS, statistic="mean", min_size=3
    ),
    "tilts of enrichment": lambda: mmcdist.GeneSets(
        pd.Series(portable(np.tan(np.linspace(1.4, -1.3, 600)))).rename(str),
        {k: list(map(str, range(0, step * k, step))) for k, step in ((9, 4), (14, 9), (30, 7))},
        min_size=3,
    ),
    "tilts of local moran": lambda: mmcdist.LocalMoran(
        np.sqrt(np.arange(400.0)), mmcdist.grid_adjacency(20, 20)
    ),
}
TILTED_SETTINGS = {"procedure": "none", "alpha": 1e-6, "seed": 3, "max_rounds": 45}
