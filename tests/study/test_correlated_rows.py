"""Storey's and Pounds and Cheng's procedures warn of rows that are correlated enough to matter."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from support import cli

import mmcdist


def noise(rng, m, n, correlation=0.0):
    return correlation**0.5 * rng.normal(size=n) + (1 - correlation) ** 0.5 * rng.normal(
        size=(m, n)
    )


def is_warned(test, procedure="storey"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mmcdist.run(test, procedure=procedure, seed=1, max_rounds=0)
    return any("rise and fall" in str(warning.message) for warning in caught)


def halves(values):
    return np.arange(values.shape[1]) < values.shape[1] // 2


DESIGNS = {
    "two groups": lambda x, **more: mmcdist.TwoSample(x, halves(x), **more),
    "ranks": lambda x, **more: mmcdist.TwoSample(x, halves(x), statistic="rank", **more),
    "one group": mmcdist.OneSample,
    "pairs": lambda x, **more: mmcdist.Paired(x[:, ::2], x[:, 1::2], **more),
    "trait": lambda x, **more: mmcdist.Correlation(x, np.arange(x.shape[1]), **more),
    "strata": lambda x, **more: mmcdist.TwoSample(
        x, halves(x), strata=np.arange(x.shape[1]) % (x.shape[1] // 2), **more
    ),
    "adjusted mean": lambda x, **more: mmcdist.OneSample(
        x, covariates=np.linspace(-1, 1, x.shape[1]), **more
    ),
    "flips": lambda x, **more: mmcdist.LinearModel(
        x, np.c_[halves(x), ~halves(x)] * 1.0, contrast=[1, -1], resampling="flip", **more
    ),
    "bootstrap": lambda x, **more: mmcdist.Bootstrap(x, **more),
    "own statistic": lambda x, **more: mmcdist.OneSample(x, statistic=np.mean, **more),
    "contrasts": lambda x, **more: mmcdist.Contrasts(x, np.arange(x.shape[1]) % 3, **more),
    "model": lambda x, **more: mmcdist.LinearModel(
        x, np.vander(np.linspace(0, 1, x.shape[1]), 3), contrast=[1, 0, 0], **more
    ),
}
INDEPENDENT = {
    "normal": lambda x, rng: x,
    "unequal spreads": lambda x, rng: x * (1 + 4 * halves(x)),
    "a noisy sample": lambda x, rng: x * (1 + 9 * (np.arange(x.shape[1]) == 0)),
    "heavy tails": lambda x, rng: x / rng.normal(size=x.shape),
    "rare counts": lambda x, rng: 1.0 * (x > 1.3),
    "gaps": lambda x, rng: np.where(rng.random(x.shape) < 0.2, np.nan, x),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_rows_raise_no_warning(design, kind):
    rng = np.random.default_rng(1)
    for m, n in (5, 12), (30, 6), (400, 8), (400, 30):
        values = INDEPENDENT[kind](noise(rng, m, n), rng)
        assert not is_warned(DESIGNS[design](values, alternative="greater")), (m, n)


def test_an_effect_in_every_row_is_no_correlation():
    values = noise(np.random.default_rng(2), 400, 20)
    assert not is_warned(mmcdist.TwoSample(values + 1.5 * halves(values), halves(values)))


@pytest.mark.parametrize("design", DESIGNS)
def test_correlated_rows_are_warned_of_but_not_under_the_remedy(design):
    test = DESIGNS[design](noise(np.random.default_rng(3), 400, 40, 0.7))
    assert [is_warned(test, name) for name in ("storey", "pounds-cheng", "bh")] == [1, 1, 0]


def test_a_weak_correlation_matters_only_to_a_one_sided_test():
    values = sparse.csr_array(noise(np.random.default_rng(4), 400, 100, 0.25))
    assert not is_warned(DESIGNS["two groups"](values))
    assert is_warned(DESIGNS["two groups"](values, alternative="less"))


def test_the_warning_stays_with_the_result_and_names_the_flag(tmp_path):
    values = noise(np.random.default_rng(5), 100, 20, 0.7)
    test = mmcdist.OneSample(values)
    with pytest.warns(mmcdist.RunWarning, match="Use procedure='bh'"):
        mmcdist.run(test, procedure="storey", max_rounds=1, seed=1, checkpoint=tmp_path / "run")
    assert "Warning: The rows rise and fall" in str(mmcdist.load(tmp_path / "run"))
    with pytest.warns(mmcdist.RunWarning, match="Use procedure='bh'"):
        mmcdist.naive(test, procedure="storey", n_resamples=9, seed=1)
    np.save(tmp_path / "values.npy", values)
    done = cli(
        "run",
        tmp_path / "values.npy",
        "--test",
        "one-sample",
        "--procedure",
        "storey",
        "--max-rounds",
        1,
        "--out",
        tmp_path / "out.csv",
    )
    assert "Use --procedure bh" in done.stdout + done.stderr


@pytest.mark.parametrize("procedure", ["storey", "pounds-cheng", "bh"])
def test_the_summary_says_it_where_there_are_no_rows_to_see(procedure):
    result = mmcdist.Controller(3, procedure=procedure).result()
    assert ("nearly independent" in str(result)) == (procedure != "bh")


def test_the_remedy_holds_the_rate_that_the_others_lose(benchmark_script):
    rates = benchmark_script("correlated_rows").rates(0.7, one_sided=True, studies=1500)
    assert rates["bh"] < 0.05
    assert rates["storey"] > 0.12
    assert rates["pounds-cheng"] > 0.07
