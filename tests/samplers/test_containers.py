"""Labels, masks and dtypes are honoured in every container, or it is refused with a remedy."""

import datetime
import itertools

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse, stats
from support import exact_p

import mmcdist

NAMES = [f"s{i}" for i in range(1, 13)]
X = np.array([[21, 24, 22, 26, 23, 25, 3, 6, 1, 5, 2, 4.0]])
FIRST = np.arange(12) < 6
SHEET = pd.Series(list("aaaaaabbbbbb"), NAMES).sort_index()  # s1, s10, s11, ...
FRAME = pd.DataFrame(X, ["g"], NAMES)
LEVELS = pd.MultiIndex.from_arrays([list("aaaaaabbbbbb"), NAMES], names=["kind", "sample"])


def described(*arguments, **options):
    return mmcdist.TwoSample(*arguments, **options)._design.description


@pytest.mark.parametrize(
    ("data", "groups"),
    [
        (pl.DataFrame({"gene": ["g"]} | FRAME.to_dict("list")), SHEET),
        (pl.LazyFrame({"gene": ["g"]} | FRAME.to_dict("list")), SHEET),
        (pa.table({"gene": ["g"]} | FRAME.to_dict("list")), SHEET),
        (xr.DataArray(FRAME), SHEET),
        (xr.DataArray(FRAME).T.chunk(), SHEET.to_xarray()),
        (FRAME, SHEET.to_dict()),
        (FRAME, SHEET.to_frame()),
        ([FRAME.loc["g"]], SHEET),
        (FRAME.set_axis(LEVELS, axis=1), SHEET),
        (FRAME.set_axis(LEVELS, axis=1), "kind"),
        (FRAME.set_axis(LEVELS, axis=1), pd.Series(list("aaaaaabbbbbb"), LEVELS)[::-1]),
        (FRAME.set_axis(LEVELS, axis=1), pd.Series(FIRST)),
        (FRAME.set_axis(list("xy") * 6, axis=1), pd.Series(FIRST, list("xy") * 6)),
        (FRAME, pl.Series(FIRST)),
    ],
)
def test_names_are_matched(data, groups):
    found = described(data, groups)
    assert (found.effect.tolist(), found.labels.tolist()) == ([20], ["g"])


@pytest.mark.parametrize("order", [np.arange(60), np.random.default_rng(0).permutation(60)[:50]])
def test_samples_in_rows_with_numbered_columns(order):
    y = pd.Series(np.arange(60) % 2 == 0)
    frame = pd.DataFrame(np.outer(y, np.arange(8.0)))
    np.testing.assert_allclose(described(frame.iloc[order], y.iloc[order]).effect, np.arange(8))


def test_masks_are_kept():
    x = np.ma.masked_equal([[-999, *X[0, 1:]]], -999)
    for data in (
        list(x),
        [list(x[0])],
        da.from_array(x, asarray=False),
        pl.DataFrame([[None, *X[0, 1:]]], orient="row"),
    ):
        assert described(data, FIRST).effect == pytest.approx(20.5)
    age = np.ma.masked_equal([-999, 41, 35, 60, 44, 52, 39, 55, 30, 58, 33, 47], -999)
    fit = np.linalg.lstsq(np.c_[FIRST, np.ones(12), age.data][1:], X[0, 1:], rcond=None)[0][0]
    for covariates in (
        age,
        list(age),
        age[:, None],
        {"age": age},
        pl.DataFrame({"age": age.tolist()}),
    ):
        assert described(X, FIRST, covariates=covariates).effect == pytest.approx(fit)
    for groups in (np.ma.array(FIRST, mask=age.mask), pl.Series([None, *FIRST[1:].tolist()])):
        assert described(X, groups).effect == pytest.approx(20.5)
    correlation = mmcdist.Correlation(X, age)._design.description.effect
    assert correlation == pytest.approx(np.corrcoef(X[0, 1:], age[1:])[0, 1])
    with pytest.raises(mmcdist.InputError):
        mmcdist.Bernoulli(np.ma.array([0.1, 0.2], mask=[True, False]))


def test_series_beside_an_array_must_agree():
    groups, batch = pd.Series(FIRST, NAMES), pd.Series(list("xy") * 6, NAMES)
    assert described(X, groups, strata=batch).effect == pytest.approx(20)
    with pytest.raises(mmcdist.InputError, match="groups and strata name the samples in different"):
        described(X, groups, strata=batch.sort_index())


def test_two_series_are_a_pair():
    table = pd.DataFrame({"before": [5, 7, 6, 9, 8, 4.0], "after": [6, 9, 9, 13, 13, 10.0]})
    for before in (table.before, table.before[::-1], pl.Series("before", table.before)):
        test = mmcdist.Paired(table.after, before)
        assert exact_p(test) == 2 / 64
        assert "after minus before" in test._design.description.samples


@pytest.mark.parametrize("vectorized", [True, False])
def test_scipys_results_are_statistics(vectorized):
    test = mmcdist.TwoSample(
        X[:, 2:10], FIRST[2:10], statistic=stats.ttest_ind, vectorized=vectorized
    )
    assert exact_p(test) == 2 / 70


def test_raw_and_lazy_anndata():
    cells = anndata.AnnData(sparse.csr_matrix(X.T))
    cells.raw = cells
    lazy = anndata.AnnData(da.from_array(cells.X, chunks=(4, 1), asarray=False))
    assert described(cells.raw, FIRST).effect == described(lazy, FIRST).effect == 20


def test_categories_are_counted_among_the_samples_in_use():
    batch = {"batch": list("xyxyxyxyzzzz")}
    assert (
        "(2 categories)"
        in described(X, list("aaaabbbbcccc"), contrast=("a", "b"), covariates=batch).title
    )


ODD = [
    None,
    3,
    "text",
    b"bytes",
    {1, 2},
    {"a": 1},
    range(12),
    object(),
    [],
    [[]],
    [None] * 12,
    [[1], [2, 3]] * 6,
    [{"a": 1}] * 12,
    [1, "a"] * 6,
    [(1, 2), (3, 4)] * 6,
    [1j, 2j] * 6,
    [10**400, 1] * 6,
    [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)] * 6,
    np.zeros(12, [("a", "f8"), ("b", "i4")]),
    np.ones((2, 12, 2)),
    np.arange(12).astype("M8[D]"),
    sparse.csr_array(np.eye(12)),
    pd.Series(pd.interval_range(0, 12)),
    pd.Series(pd.Categorical([1, "a"] * 6)),
    pd.Series(FIRST, LEVELS).astype("boolean[pyarrow]"),
    pd.DataFrame({"a": list("xy") * 6, "b": [pd.NA] * 12}),
    pd.DataFrame(np.eye(12), dtype="Sparse[float64]"),
    pd.Index(NAMES),
    pl.DataFrame({"a": [[1]] * 12}),
    pa.array([1, None] * 6),
    xr.Dataset({"a": (("i", "j"), np.eye(12))}),
    xr.DataArray(np.ones((2, 12, 2))),
    xr.DataArray(1.0),
    da.ones(12),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "argument",
    [
        "data",
        "groups",
        "contrast",
        "contrasts",
        "strata",
        "covariates",
        "units",
        "layer",
        "trait",
        "second",
        "p",
    ],
)
def test_no_input_ends_in_another_librarys_traceback(argument):
    def make(data, value):
        if argument in ("trait", "second", "contrasts", "p"):
            return {
                "trait": lambda: mmcdist.Correlation(data, value),
                "second": lambda: mmcdist.Paired(data, value),
                "contrasts": lambda: mmcdist.Contrasts(data, SHEET, value),
                "p": lambda: mmcdist.Bernoulli(value),
            }[argument]()
        return mmcdist.TwoSample(**{"data": data, "groups": FIRST, argument: value})

    refused = 0
    for data, value in itertools.product([X, FRAME, anndata.AnnData(FRAME.T)], ODD):
        try:
            make(data, value)
        except mmcdist.InputError:
            refused += 1
    assert refused > len(ODD)
