import gc
import importlib
import math
import weakref

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests
from support import ALTERNATIVES, assert_binomial, assert_same_run, exact_p, sampler, tilted_hits

import mmcdist
from mmcdist._core.intervals import clopper_pearson
from mmcdist._kernels import weighted_bound
from mmcdist._run import precompile
from mmcdist._samplers.sums.row_sums import SumSampler


@pytest.fixture
def no_exact_counts(monkeypatch):
    monkeypatch.setattr(SumSampler, "exact_cost", lambda self, rows, limit: limit + np.inf)


def spread_of(p, count):
    """Rows whose p-values step evenly in the logarithm, from 1e-3 to 1e-9."""
    return np.unique([abs(np.log(p / aim)).argmin() for aim in np.geomspace(1e-3, 1e-9, count)])


@pytest.mark.parametrize(
    ("procedure", "alpha", "rejections"),
    [("fdr_bh", 0.1, 890), ("fdr_bh", 0.05, 682), ("bonferroni", 0.05, 88), ("holm", 0.1, None)],
)
def test_golub_is_classified_completely(golub, golub_p, procedure, alpha, rejections):
    result = mmcdist.run(golub, procedure=procedure, alpha=alpha, seed=1)
    ideal = np.flatnonzero(multipletests(golub_p, alpha, procedure)[0])
    assert result.stop_reason == "complete"
    np.testing.assert_array_equal(result.rejected, ideal)
    assert rejections in (ideal.size, None)
    for p in (golub_p, result.p_estimate):
        assert ((result.lower <= p) & (p <= result.upper) & (p > 0)).all()


def test_exact_counts_equal_the_reference(golub, golub_p):
    rows = np.argsort(golub_p)[np.r_[0:10, 10:3051:60, 3050]]
    np.testing.assert_array_equal(exact_p(golub, rows), golub_p[rows])


def test_the_bound_is_never_below_the_exact_p_value(golub, golub_p):
    bounds = sampler(golub).tilter.bounds(np.arange(golub_p.size))
    assert (bounds >= golub_p).all()
    assert (bounds < 12 * golub_p).all()


def test_tilted_draws_hit_with_probability_p_over_the_bound(golub, golub_p):
    rows = spread_of(golub_p, 25)
    assert golub_p[rows].min() < 2e-9
    chance = golub_p[rows] / sampler(golub).tilter.bounds(rows)
    assert_binomial(tilted_hits(golub, rows, 200_000), 200_000, chance)


def test_tilted_intervals_cover_at_their_stated_rate(golub, golub_p):
    rows = spread_of(golub_p, 13)
    chance, misses = golub_p[rows] / sampler(golub).tilter.bounds(rows), 0
    for seed in range(150):
        lower, upper = clopper_pearson(tilted_hits(golub, rows, 2000, seed), 2000, 0.05)
        misses += np.count_nonzero((chance < lower) | (chance > upper))
    assert 0.06 < misses / (150 * rows.size) <= 0.1 + 3 * math.sqrt(0.09 / (150 * rows.size))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("design", ["ties", "gaps", "strata", "ranks", "flips", "outlier"])
def test_bounds_and_tilts_in_awkward_designs(design, alternative):
    rng, first = np.random.default_rng(3), np.arange(26) % 3 == 0
    shift = np.linspace(-5, 5, 12)[:, None]
    data = np.round(rng.normal(size=(12, 26)) + shift * first, 0 if design == "ties" else 3)
    data[:, :1] += 1e6 * shift * (design == "outlier")
    if design == "gaps":
        data[rng.random(data.shape) < 0.15] = np.nan
    strata = np.arange(26) // 5 if design == "strata" else None
    statistic = "rank" if design == "ranks" else "mean"
    test = mmcdist.TwoSample(
        data, first, alternative=alternative, strata=strata, statistic=statistic
    )
    if design == "flips":
        test = mmcdist.OneSample(np.round(data + shift / 3, 1), alternative=alternative)
    p, bounds = exact_p(test), sampler(test).tilter.bounds(np.arange(12))
    assert (bounds >= p).all()
    rows = np.flatnonzero(bounds < 1)
    assert rows.size >= 3
    assert_binomial(tilted_hits(test, rows, 50_000), 50_000, p[rows] / bounds[rows])


@pytest.mark.usefixtures("no_exact_counts")
@pytest.mark.parametrize("alpha", [1e-4, 1e-6, 1e-8])
def test_bounds_and_tilts_alone_classify_golub(golub, golub_p, alpha):
    result = mmcdist.run(
        golub, procedure="none", alpha=alpha, seed=2, max_undecided=1, precision=None
    )
    assert {"bound", "tilted"} <= set(result.method) <= {"sampling", "bound", "tilted"}
    assert result.undecided.size <= 1
    assert ((result.lower <= golub_p) & (golub_p <= result.upper)).all()


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.usefixtures("no_exact_counts")
def test_tilted_samples_spend_only_their_share_of_epsilon(golub, monkeypatch):
    spent = []

    def recording(hits, samples, tail):
        spent.append((samples, 2 * tail))
        return clopper_pearson(hits, samples, tail)

    monkeypatch.setattr("mmcdist._core.intervals.clopper_pearson", recording)
    result = mmcdist.run(golub, procedure="bonferroni", epsilon=0.5, r=1, seed=1)
    assert "tilted" in result.method
    assert 0.4 < 3051 * sum(error for _, error in set(spent)) <= 0.5


def test_all_with_bonferroni_is_decided_alike_by_every_seed(reference):
    data = pd.read_csv(reference / "all_expression.csv.gz", index_col=0)
    test = mmcdist.TwoSample(data, pd.read_csv(reference / "all_samples.csv")["lineage"])
    results = [mmcdist.run(test, procedure="bonferroni", max_undecided=2, seed=s) for s in range(3)]
    assert all(result.undecided.size <= 2 for result in results)
    rejected = np.concatenate([result.rejected for result in results])
    assert rejected.size > 1000
    assert not any(np.isin(result.not_rejected, rejected).any() for result in results)


@pytest.mark.parametrize(
    ("procedure", "m", "alpha"),
    [
        ("none", 1, 0.05),
        ("bonferroni", 3, 0.15),
        ("bh", 7, 0.05),
        ("holm", 7, 0.35),
        ("sidak", 2, 0.0975),
    ],
)
def test_a_p_value_on_the_threshold_is_rejected(procedure, m, alpha):
    test = mmcdist.TwoSample([[4, 5, 6, 1, 2, 3]] * m, np.arange(6) < 3, alternative="greater")
    result = mmcdist.run(test, procedure=procedure, alpha=alpha, max_samples=math.inf)
    assert (result.rejected.size, result.stop_reason) == (m, "complete")
    with pytest.warns(mmcdist.RunWarning, match="too small"):
        assert not mmcdist.run(test, procedure=procedure, alpha=alpha - 1e-12).rejected.size


def test_a_hopeless_design_is_reported_before_sampling():
    test = mmcdist.TwoSample(np.random.default_rng(0).normal(size=(10_000, 6)), np.arange(6) < 3)
    with pytest.warns(mmcdist.RunWarning, match=r"too small.* below 0\.1,"):
        assert mmcdist.run(test, procedure="bonferroni", max_rounds=0).samples.sum() == 0


def test_the_budget_bounds_shortcuts_too(golub, tmp_path):
    options = {"procedure": "bonferroni", "seed": 1}
    whole = mmcdist.run(golub, **options)
    assert whole.history[-1].effort > whole.history[-1].samples
    budget = whole.history[-1].effort - 1
    short = mmcdist.run(golub, max_samples=budget, checkpoint=tmp_path / "run", **options)
    assert (short.stop_reason, short.history) == ("max_samples", whole.history[:-1])
    assert_same_run(mmcdist.resume(tmp_path / "run", max_samples=budget + 1), whole)


def test_without_shortcuts_a_run_is_algorithm_1(golub):
    limits = {"alpha": 0.1, "seed": 5, "shortcuts": False}
    controller, before = mmcdist.Controller(3051, alpha=0.1), 0
    for rounds in range(1, 25):
        result, batch = mmcdist.run(golub, max_rounds=rounds, **limits), controller.ask()
        controller.tell(batch, (result.exceedances - before)[batch.hypotheses])
        before = result.exceedances
    assert_same_run(result, controller.result())


def test_kept_tables_change_no_count_and_hold_no_test_alive(monkeypatch):
    values, made, make = np.arange(30.0) ** 2, [], weighted_bound.find_tilts
    test = mmcdist.TwoSample(values, values % 400 < 90, statistic="welch")
    monkeypatch.setattr(
        weighted_bound, "find_tilts", lambda *given, **how: made.append(1) or make(*given, **how)
    )
    first, again = (tilted_hits(test, [0], 5000) for _ in range(2))
    assert first == again > 0
    assert len(made) == 1
    gc.disable()
    try:
        alive, test = weakref.ref(sampler(test)), None
        assert alive() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("kernel", ["sum_tilt", "weighted_tilt", "pool_tilt"])
def test_the_examples_for_compiling_ahead_use_their_kernel(kernel, monkeypatch):
    module, calls = importlib.import_module(f"mmcdist._kernels.{kernel}"), []
    count = module.count_hits
    monkeypatch.setattr(module, "count_hits", lambda *given: calls.append(1) or count(*given))
    precompile._compile(kernel)
    assert (sampler(precompile._example(kernel)).tilter.kernel, calls) == (kernel, [1])
