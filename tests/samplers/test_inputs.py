"""The forms that data comes in, and the mistakes that come with it."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_same_run

import mmcdist

NAMES = [f"s{i}" for i in range(8)]
FRAME = pd.DataFrame(np.random.default_rng(0).poisson(1.0, (4, 8)) / 10, list("wxyz"), NAMES)
GROUPS = pd.Series(list("abababab"), NAMES)


def run(test):
    return mmcdist.run(test, alpha=0.4, seed=1, max_rounds=12, shortcuts=False)


def annotated():
    obs = pd.DataFrame({"kind": GROUPS.astype("category"), "age": np.arange(8.0) ** 2})
    return anndata.AnnData(sparse.csr_matrix(FRAME.T), obs, pd.DataFrame(index=FRAME.index))


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: (FRAME, GROUPS.iloc[[3, 1, 0, 2, 7, 5, 4, 6]]),
        lambda: (FRAME.T, GROUPS),
        lambda: (FRAME, GROUPS.reset_index(drop=True)),
        lambda: (FRAME.astype("Float64"), GROUPS.astype("string")),
        lambda: (FRAME.astype(np.float32), GROUPS.astype("category")),
        lambda: (FRAME.astype(object), list(GROUPS)),
        lambda: (FRAME.astype(pd.SparseDtype(float, 0)), GROUPS),
        lambda: (FRAME.assign(extra=9.0), pd.concat([GROUPS, pd.Series({"extra": None})])),
        lambda: (annotated(), "kind"),
    ],
)
def test_labelled_forms_give_one_result(arguments):
    result = run(mmcdist.TwoSample(*arguments()))
    assert_same_run(result, run(mmcdist.TwoSample(FRAME.to_numpy(), GROUPS.to_numpy())))
    assert result.to_frame()["hypothesis"].tolist() == list("wxyz")


@pytest.mark.parametrize(
    "form", [sparse.coo_matrix, sparse.csc_array, np.asfortranarray, np.ndarray.tolist]
)
def test_unlabelled_forms_give_one_result(form):
    result = run(mmcdist.KSample(form(FRAME.to_numpy()), list("abcabcab"), statistic="rank"))
    assert_same_run(result, run(mmcdist.KSample(FRAME, list("abcabcab"), statistic="rank")))


def test_numbered_samples_align_in_a_frame_but_not_in_an_array():
    order, numbered = [3, 1, 0, 2, 7, 5, 4, 6], GROUPS.reset_index(drop=True)
    frame = FRAME.set_axis(range(8), axis=1)
    expected = run(mmcdist.TwoSample(FRAME, GROUPS)).effect
    for data, groups in [
        (frame[order], numbered),
        (frame, numbered[order]),
        (frame[order].to_numpy(), numbered[order]),
    ]:
        np.testing.assert_allclose(run(mmcdist.TwoSample(data, groups)).effect, expected)


def test_masked_values_are_missing():
    masked = np.ma.masked_equal(FRAME.to_numpy(), 0.2)
    assert masked.mask.any()
    assert_same_run(run(mmcdist.OneSample(masked)), run(mmcdist.OneSample(masked.filled(np.nan))))


def test_columns_of_obs_are_named():
    named = mmcdist.Correlation(annotated(), "age", covariates=["kind"])
    assert_same_run(
        run(named), run(mmcdist.Correlation(FRAME, np.arange(8) ** 2, covariates=GROUPS))
    )


def test_pairs_are_matched_by_name():
    second = FRAME.iloc[::-1].set_axis(FRAME.index)
    matched = run(mmcdist.Paired(FRAME, second.iloc[:, ::-1]))
    assert_same_run(matched, run(mmcdist.Paired(FRAME.to_numpy(), second.to_numpy())))


def test_a_contrast_says_who_was_left_out():
    result = run(mmcdist.TwoSample(FRAME, [*"aaabbbc", None], contrast=("b", "a")))
    assert "no group: s7" in str(result)
    assert "neither b nor a: s6" in str(result)
    expected = FRAME.iloc[:, 3:6].mean(axis=1) - FRAME.iloc[:, :3].mean(axis=1)
    np.testing.assert_allclose(result.effect, expected, atol=1e-15)


def test_later_changes_to_the_data_do_not_reach_the_test():
    data = FRAME.to_numpy().copy()
    test = mmcdist.TwoSample(data, GROUPS)
    data[:] = 0
    assert_same_run(run(test), run(mmcdist.TwoSample(FRAME, GROUPS)))


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        mmcdist.TwoSample,
        mmcdist.KSample,
        mmcdist.Correlation,
        lambda *data: mmcdist.TwoSample(*data, statistic="welch"),
        lambda *data: mmcdist.TwoSample(*data, statistic=lambda x, y: x.mean() - y.mean()),
    ],
)
def test_skipped_rows_leave_m_and_constant_rows_stay(make, shortcuts):
    nan = np.nan
    data = [[5, 6, 7, 8, 1, 2, 3, 4], [0.3] * 8, [nan] * 4 + [1, 2, 3, 4], [nan] * 8]
    test = make(data, np.arange(8) < 4)
    # The first row's p is 2 / 70, which passes for m = 2 and fails for m = 3.
    result = mmcdist.run(test, procedure="bonferroni", alpha=0.08, seed=1, shortcuts=shortcuts)
    assert result.to_frame()["decision"].tolist() == [
        "rejected",
        "not_rejected",
        "skipped",
        "skipped",
    ]
    assert result.p_estimate[1] == 1
    assert result.to_frame()["skip_reason"].astype(bool).tolist() == [False, False, True, True]
    assert result.forced().tolist() == [True, False, False, False]
    assert "Skipped 2 where" in str(result)


def test_a_run_with_nothing_to_test_says_so():
    with pytest.warns(mmcdist.RunWarning, match="No hypothesis can be tested"):
        result = mmcdist.run(mmcdist.OneSample([[np.nan, np.nan]]))
    assert result.to_frame()["decision"].tolist() == ["skipped"]


def changed(value):
    frame = FRAME.astype(type(value) if isinstance(value, float) else object)
    frame.loc["y", "s5"] = value
    return frame


MISTAKES = {
    "infinite for hypothesis 'y'.*sample s5": lambda: mmcdist.TwoSample(changed(np.inf), GROUPS),
    "'low' in row 'y', column 's5'": lambda: mmcdist.TwoSample(changed("low"), GROUPS),
    "not in groups: s0": lambda: mmcdist.TwoSample(FRAME, GROUPS.rename({"s0": "S0"})),
    "twice: s1": lambda: mmcdist.TwoSample(FRAME, GROUPS.rename({"s0": "s1"})),
    "Transpose": lambda: mmcdist.TwoSample(FRAME.to_numpy().T, list(GROUPS)),
    "differ in length": lambda: mmcdist.OneSample([[1, 2], [3]]),
    "not a str": lambda: mmcdist.OneSample("data.csv"),
    r"shape \(0, 8\)": lambda: mmcdist.OneSample(FRAME.iloc[:0]),
    "real numbers": lambda: mmcdist.OneSample([1j, 2]),
    "have 3: a, b, c. Choose": lambda: mmcdist.TwoSample(FRAME, list("abcabcab")),
    "needs a contrast": lambda: mmcdist.TwoSample(FRAME, GROUPS, alternative="less"),
    "group 'B'": lambda: mmcdist.TwoSample(FRAME, GROUPS, contrast=("a", "B")),
    "pair of group names": lambda: mmcdist.TwoSample(FRAME, GROUPS, contrast="ab"),
    "mean 'two-sided'": lambda: mmcdist.TwoSample(FRAME, GROUPS, alternative="two_sided"),
    "no label can move": lambda: mmcdist.TwoSample(FRAME, GROUPS, strata=GROUPS),
    "fixed by their strata and covariates": lambda: mmcdist.KSample(
        FRAME, GROUPS, covariates=GROUPS
    ),
    "Welch's t and your own": lambda: mmcdist.TwoSample(
        FRAME, GROUPS, statistic="welch", covariates=range(8)
    ),
    "8 categories": lambda: mmcdist.TwoSample(FRAME, GROUPS, covariates=NAMES),
    "'a' for sample s0": lambda: mmcdist.Correlation(FRAME, GROUPS),
    "same for all samples": lambda: mmcdist.Correlation(FRAME, [0.1] * 8),
    "obs has kind, age": lambda: mmcdist.TwoSample(annotated(), "type"),
    "one shape": lambda: mmcdist.Paired(FRAME, FRAME.iloc[:, :3]),
    "different labels": lambda: mmcdist.Paired(FRAME, FRAME.iloc[::-1]),
    "1.5 for hypothesis 1": lambda: mmcdist.Bernoulli([0.5, 1.5]),
    "Pass a test": lambda: mmcdist.run(FRAME),
    "alpha must be": lambda: mmcdist.run(mmcdist.Bernoulli([0.5]), alpha=5),
    "seed must be": lambda: mmcdist.run(mmcdist.Bernoulli([0.5]), seed=-1),
    "max_samples must be": lambda: mmcdist.run(mmcdist.Bernoulli([0.5]), max_samples=np.nan),
    "blocking distributed.Client": lambda: mmcdist.run(mmcdist.Bernoulli([0.5]), client="tcp://x"),
    "path on a file system": lambda: mmcdist.load("s3://bucket/run.zarr"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    with pytest.raises(mmcdist.InputError, match=message):
        MISTAKES[message]()
