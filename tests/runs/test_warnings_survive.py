"""Every warning of a test reaches its user, whatever the procedure and whatever wraps the test."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mmcdist
from mmcdist._core.procedures import _RULES

RNG, M, N = np.random.default_rng(0), 120, 48
NOISE = RNG.normal(size=(M, N))
SHEET = pd.DataFrame({"subject": np.arange(N) // 4, "time": np.arange(N) % 4 - 1.5})
SHEET["arm"], SHEET["age"] = SHEET.subject < 4, RNG.normal(40, 9, N)
SHEET["twice"], SHEET["mixed"] = (
    2 * SHEET.age,
    RNG.permuted(np.tile(range(4), (12, 1)), axis=1).ravel(),
)
SHEET["uneven"] = np.repeat(np.arange(16), [2, 4] * 8)
SLOPES = NOISE + RNG.normal(size=(M, 12))[:, SHEET.subject] * SHEET.time.to_numpy()
SPREADS, SKEWED = NOISE * np.where(SHEET.arm, 3, 1), np.exp(NOISE) - np.exp(0.5)
CONFOUNDER = RNG.lognormal(size=500)
CONFOUNDED = 2 * CONFOUNDER + RNG.normal(size=(1 + M, 500))
CELLS = np.arange(12 * 110) % 110 < 10


def model(formula, term, data=NOISE, **options):
    return mmcdist.LinearModel(data, formula, SHEET, term, **options)


# Each is named by words of its warning.
WARNED = {
    "no intercept": lambda: model("~ 0 + time", "time"),
    "Not centred": lambda: model("~ age", "Intercept"),
    "Not centred: age": lambda: mmcdist.OneSample(NOISE, covariates=SHEET.age),
    "part of an interaction": lambda: model("~ time * age", "time"),
    "only rank": lambda: model("~ time + age + twice", "time"),
    "are opposites": lambda: model("~ time", {"up": [0, 1], "down": [0, -1]}),
    "different orders": lambda: model("~ arm + mixed", "arm", blocks="subject"),
    "units=": lambda: model("~ age", "age", blocks="uneven"),
    "not exchangeable": lambda: model("~ time + C(subject)", "time", SLOPES),
    "a subject or stratum": lambda: mmcdist.Correlation(SLOPES, SHEET.time, strata=SHEET.subject),
    "spread more in some parts": lambda: model("~ arm + time", "arm", SPREADS),
    "times as much": lambda: mmcdist.TwoSample(SPREADS, SHEET.arm),
    "sign flips assume": lambda: mmcdist.OneSample(SKEWED),
    "with a group of 16": lambda: mmcdist.TwoSample(
        SKEWED * np.where(SHEET.arm, 3, 1), SHEET.arm, statistic="welch", resampling="flip"
    ),
    "numeric covariate": lambda: mmcdist.Correlation(
        CONFOUNDED[1:], CONFOUNDED[0], covariates=CONFOUNDER, statistic="spearman"
    ),
    "another shape": lambda: mmcdist.TwoSample(
        np.random.default_rng(1).poisson(0.02, (M, CELLS.size)),
        CELLS,
        units=np.arange(CELLS.size) // 110,
    ),
}
SETS = {"first": range(20), "last": range(90, 120)}
WRAPPERS = {
    "clusters": lambda test: mmcdist.ClusterMass(test, mmcdist.grid_adjacency(M)),
    "tfce": lambda test: mmcdist.TFCE(test, mmcdist.grid_adjacency(M)),
    "gene sets": lambda test: mmcdist.GeneSets(test, SETS),
}


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mmcdist.RunWarning)
        result = call(*arguments, seed=1, **options)
    return " ".join(str(one.message) for one in caught), " ".join(str(result).split())


@pytest.mark.parametrize("words", WARNED)
def test_under_every_procedure(words, tmp_path):
    test = WARNED[words]()
    for procedure in [*_RULES, "max-t", lambda p, alpha: p <= alpha]:
        raised, summary = said(mmcdist.run, test, procedure=procedure, max_rounds=0)
        assert words in raised, procedure
        assert words in summary, procedure
    assert words in said(mmcdist.naive, test, procedure="max-t-single", n_resamples=9)[0]
    said(mmcdist.run, test, procedure="max-t", max_rounds=0, checkpoint=tmp_path / "run")
    assert words in " ".join(str(mmcdist.load(tmp_path / "run")).split())


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("words", WARNED)
def test_inside_every_wrapper(words, wrapper):
    if (words, wrapper) == ("are opposites", "gene sets"):
        with pytest.raises(mmcdist.InputError, match="one comparison"):
            WRAPPERS[wrapper](WARNED[words]())
        return
    test = WRAPPERS[wrapper](WARNED[words]())
    for procedure in [None, "max-t"] if wrapper == "gene sets" else [None]:
        raised, summary = said(mmcdist.run, test, procedure=procedure, max_rounds=0)
        assert words in raised
        assert words in summary


def test_gene_sets_of_a_result_repeat_the_warnings_of_its_model():
    with pytest.warns(mmcdist.RunWarning, match="no intercept"):
        result = mmcdist.run(WARNED["no intercept"](), seed=1, max_rounds=1)
    assert "no intercept" in said(mmcdist.run, mmcdist.GeneSets(result, SETS), max_rounds=0)[0]


def test_blocks_in_one_order_raise_no_alarm_however_they_are_coded():
    sheet = SHEET.assign(late=SHEET.time > 0)
    formula = "~ C(arm, contr.sum) * C(late, contr.sum)"
    columns = np.where(sheet[["arm", "late"]], 1.0, -1.0)
    matrix = np.column_stack([np.ones(N), columns, columns.prod(axis=1)])
    for design, term in (formula, "arm"), (matrix, [0, 1, 0, 0]):
        test = mmcdist.LinearModel(NOISE, design, sheet, term, blocks="subject")
        assert not test._design.description.warnings


@pytest.mark.parametrize("subjects", [12, 150])
def test_subjects_in_a_formula_are_checked_at_any_number(subjects):
    subject, time = np.divmod(np.arange(4 * subjects), 4)
    rng, sheet = np.random.default_rng(2), {"subject": subject, "time": time}
    noise = rng.normal(size=(100, subject.size))
    sloped = noise + rng.normal(size=(100, subjects))[:, subject] * time
    for data, options, expected in (
        (noise, {}, ""),
        (sloped, {}, "as blocks too"),
        (
            sloped,
            {"blocks": "subject", "resampling": "flip"},
            "",
        ),
    ):
        test = mmcdist.LinearModel(data, "~ time + C(subject)", sheet, "time", **options)
        found = " ".join(test._design.description.warnings)
        assert expected in found if expected else not found


@pytest.mark.parametrize("n", [20, 60, 400])
def test_flips_with_a_leverage_point_raise_no_alarm(n):
    alarms = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = np.r_[2 * n**0.5, rng.normal(size=n - 1)]
        test = mmcdist.LinearModel(rng.normal(size=(200, n)), "~ x", {"x": x}, resampling="flip")
        alarms += bool(said(mmcdist.run, test, max_rounds=0)[0])
        alarms += bool(said(mmcdist.run, test, max_rounds=0, procedure="max-t")[0])
    assert alarms <= 1
