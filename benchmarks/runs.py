"""Whole runs and whole commands, on all cores."""

import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import anndata
import numpy as np
from common import (
    best_time,
    data_sets,
    leukemia_all,
    print_header,
    print_row,
    reference_file,
    run_sections,
)
from scipy import sparse, stats

import mmcdist

GOLUB = Path(__file__).parents[1] / "configs" / "golub.toml"


def _measure(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    return *function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    """Give a function's results, and then its process's peak memory in MB."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(_measure, (function, *arguments))


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def commands() -> None:
    print_header("Command", "Seconds", "× `import numpy`")
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"cwd": folder, "check": True, "capture_output": True}
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}

        def python(*words: Any) -> Callable[[], Any]:
            return lambda: subprocess.run([sys.executable, *words], env=environment, **quiet)

        numpy = best_time(python("-c", "import numpy"))
        seconds = best_time(python("-m", "mmcdist", "--help"))
        print_row("`mmcdist --help`", seconds, seconds / numpy)
        run = ("-m", "mmcdist", "run", GOLUB)
        seconds = timed(python(*run))[1]
        print_row("Golub, BH 0.1, the first time (compiling)", seconds, seconds / numpy)
        for title, flags in {
            "Golub, BH 0.1": "",
            "Golub, BH 0.05": "--alpha 0.05",
            "Golub, Bonferroni 0.05": "--alpha 0.05 --procedure bonferroni",
            "Golub, BH 0.1, no shortcuts, to 10 undecided": "--no-shortcuts --max-undecided 10",
        }.items():
            seconds = best_time(python(*run, *flags.split()), 2)
            print_row(title, seconds, seconds / numpy)


def end_to_end() -> None:
    print_header("Golub, BH 0.1", "Seconds", "Wrong decisions")
    _, data, first = next(data_sets())

    def ours() -> Any:
        return mmcdist.run(mmcdist.TwoSample(data, first), alpha=0.1, seed=1)

    def theirs() -> np.ndarray:
        p = stats.permutation_test(
            (data[:, first], data[:, ~first]),
            lambda x, y, axis: abs(x.mean(axis) - y.mean(axis)),
            alternative="greater",
            axis=1,
            batch=100,
            random_state=1,
        ).pvalue
        return np.flatnonzero(stats.false_discovery_control(p) <= 0.1)

    result, (rejected, seconds) = ours(), timed(theirs)
    print_row(f"mmcdist, {result.undecided.size} undecided", best_time(ours), "none, at 99%")
    print_row("SciPy, 9,999 resamples", seconds, np.setxor1d(rejected, result.rejected).size)


def _with_and_without(procedure: str, alpha: float, left: int, seeds: int) -> None:
    """Time runs to `left` undecided. Those without shortcuts are cut off at 120 times as long."""
    print_header("Data", "Shortcuts: seconds", "undecided", "None: seconds", "undecided", "Ratio")
    options = {"procedure": procedure, "alpha": alpha, "max_undecided": left}
    options |= {"max_samples": math.inf, "precision": None}
    for name, data, first in data_sets():
        test, quick, slow = mmcdist.TwoSample(data, first), [], []
        mmcdist.run(test, seed=0, **options)
        for seed in range(1, seeds + 1):
            quick.append(timed(mmcdist.run, test, seed=seed, **options))
            plain = {"shortcuts": False, "max_seconds": 120 * quick[-1][1]}
            slow.append(timed(mmcdist.run, test, seed=seed, **options, **plain))
        cells = [
            (float(np.mean([s for _, s in runs])), max(r.undecided.size for r, _ in runs))
            for runs in (quick, slow)
        ]
        over = "over " * (slow[0][0].stop_reason == "max_seconds")
        print_row(name, *cells[0], *cells[1], f"{over}{cells[1][0] / cells[0][0]:.3g}")


def bonferroni() -> None:
    _with_and_without("bonferroni", 0.05, left=2, seeds=1)


def bh() -> None:
    _with_and_without("bh", 0.1, left=10, seeds=2)


def all_analyses() -> None:
    """Run five analyses of ALL with default settings, each with two seeds."""
    if not (found := leukemia_all()):
        return
    data, sheet = found
    fused = sheet.molecular.where(sheet.lineage == "B")
    adjusted = {"contrast": ("BCR/ABL", "NEG"), "covariates": sheet[["age", "sex"]]}
    print_header("Analysis", "Procedure", "Seconds", "Rejected", "Undecided", "Disagreements")
    for title, test in {
        "`lineage`, mean": mmcdist.TwoSample(data, sheet.lineage),
        "`lineage`, Welch": mmcdist.TwoSample(data, sheet.lineage, statistic="welch"),
        "`stage`, 10 groups": mmcdist.KSample(data, sheet.stage),
        "BCR/ABL, with age and sex": mmcdist.TwoSample(data, fused, **adjusted),
        "Correlation with age": mmcdist.Correlation(data, sheet.age),
    }.items():
        mmcdist.run(test, procedure="bonferroni", seed=0, max_undecided=500)  # compiles
        for procedure in ("bh", "bonferroni"):
            runs = [timed(mmcdist.run, test, procedure=procedure, seed=seed) for seed in (1, 2)]
            (a, b), seconds = zip(*runs, strict=True)
            differ = (
                np.isin(a.rejected, b.not_rejected).sum()
                + np.isin(b.rejected, a.not_rejected).sum()
            )
            sizes = min(a.rejected.size, b.rejected.size), max(a.undecided.size, b.undecided.size)
            print_row(title, procedure, max(seconds), *sizes, differ)


def linear_models() -> None:
    """Run models of ALL with default settings, from the constructor to the table."""
    if not (found := leukemia_all()):
        return
    data, sheet = found
    is_t = 1.0 * (sheet.lineage == "T")
    is_male = (sheet.sex == "M").where(sheet.sex.notna()).astype(float)
    others, age = np.c_[is_male, sheet.age], sheet.age - sheet.age.mean()
    model = partial(mmcdist.LinearModel, data, "~ lineage * sex + age", sheet)
    centred = (
        data
        - data.mean(axis=1, keepdims=True)
        + data.std(axis=1, keepdims=True) * np.linspace(-0.4, 0.4, len(data))[:, None]
    )
    print_header("Analysis", "Seconds", "Rejected", "Undecided", "Only a limit")
    for title, make in {
        "`lineage:sex`": partial(model, "lineage:sex"),
        "The same, by `Correlation`": partial(
            mmcdist.Correlation, data, is_t * is_male, covariates=np.c_[is_t, others]
        ),
        "`lineage`": partial(model, "lineage"),
        "The same, by `TwoSample`": partial(
            mmcdist.TwoSample, data, is_t > 0, covariates=np.c_[is_t * is_male, others]
        ),
        "`lineage`, by sign flips": partial(model, "lineage", resampling="flip"),
        "Shifted rows: `OneSample` with age": partial(mmcdist.OneSample, centred, covariates=age),
    }.items():
        mmcdist.run(make(), seed=0, max_seconds=3)  # compiles
        table, seconds = timed(lambda make=make: mmcdist.run(make(), seed=1).to_frame())
        found, left = (table[table.decision == name] for name in ("rejected", "undecided"))
        print_row(
            title, seconds, len(found), len(left), int(found.p_to_report.str.contains("≤").sum())
        )


def precision() -> None:
    """Time default runs, and the part of them that follows the decisions."""
    print_header(
        "Analysis", "Seconds", "of them for `precision`", "Discoveries", "Only a limit", "Least p"
    )
    tests = {
        f"{name}, {statistic}": mmcdist.TwoSample(data, first, statistic=statistic)
        for name, data, first in data_sets()
        for statistic in ("mean", "rank", "welch")[: 1 if name == "Golub" else 3]
    }
    if file := reference_file("spatial/pbmc.h5ad"):
        cells = anndata.read_h5ad(file)
        for statistic in ("mean", "rank", "welch"):
            test = mmcdist.Contrasts(cells, "bulk_labels", statistic=statistic)
            tests[f"Blood cells, 10 contrasts, {statistic}"] = test
    for title, test in tests.items():
        began: dict[bool, float] = {}

        def note(status: Any, began: dict[bool, float] = began) -> None:
            began.setdefault(status.refining, status.seconds)

        options = {"alpha": 0.1 if "Golub" in title else 0.05, "seed": 1}
        result, seconds = timed(mmcdist.run, test, progress=note, **options)
        limits = result.to_frame().p_to_report[result.rejected].str.contains("≤").sum()
        least = f"{np.nanmin(result.p_estimate):.0e}"
        print_row(title, seconds, seconds - began[True], result.rejected.size, limits, least)


def _genome_wide(statistic: str) -> tuple[Any, ...]:
    rng, first = np.random.default_rng(0), np.arange(500) < 200  # unequal, or Welch is the mean
    data, trait = rng.standard_normal((100_000, 500)), rng.standard_normal(500)
    is_trait = statistic == "pearson"
    data[:2000] += rng.uniform(0, 0.8, (2000, 1)) * (trait / 2 if is_trait else first)
    design = mmcdist.Correlation if is_trait else mmcdist.TwoSample
    test = partial(design, data, trait if is_trait else first, statistic=statistic)
    return _prepare_and_run(test, procedure="none", alpha=5e-8, max_undecided=10)


def _sparse_counts() -> tuple[Any, ...]:
    rng, (m, n, filled) = np.random.default_rng(0), (20_000, 50_000, 2500)
    columns, values = np.empty((m, filled), np.int32), np.empty((m, filled))
    for row in range(m):
        columns[row] = np.sort(rng.choice(n, filled, replace=False))
        values[row] = np.log1p(rng.gamma(2 + (row < 1000) * (columns[row] < n // 2)))
    starts = np.arange(m + 1, dtype=np.int32) * filled
    data = sparse.csr_array((values.ravel(), columns.ravel(), starts), (m, n))
    return _prepare_and_run(
        partial(mmcdist.TwoSample, data, np.arange(n) < n // 2), max_undecided=200
    )


def _prepare_and_run(make: Callable[[], Any], **options: Any) -> tuple[Any, ...]:
    test, preparing = timed(make)
    result, running = timed(mmcdist.run, test, seed=1, **options)
    return result.rejected.size, result.undecided.size, preparing, running


def mostly_missing() -> None:
    print_header("770 × 2,415, 20 rounds", "Seconds, full", "With 93% missing", "Ratio")
    rng, first = np.random.default_rng(0), np.arange(2415) % 4 == 0
    full = np.round(rng.standard_normal((770, 2415)), 3)
    gapped = np.where(rng.random(full.shape) < 0.93, np.nan, full)
    for title, make in {
        "Mean": lambda x: mmcdist.TwoSample(x, first),
        "Welch": lambda x: mmcdist.TwoSample(x, first, statistic="welch"),
        "4 groups": lambda x: mmcdist.KSample(x, np.arange(2415) % 4),
        "Spearman": lambda x: mmcdist.Correlation(x, np.arange(2415), statistic="spearman"),
        "Bootstrap": lambda x: mmcdist.Bootstrap(x, first),
    }.items():
        a, b = (
            best_time(partial(mmcdist.run, make(x), seed=1, max_rounds=20), 2)
            for x in (full, gapped)
        )
        print_row(title, a, b, b / a)


def large() -> None:
    print_header("Matrix", "Rejected", "Undecided", "Seconds to prepare", "to run", "Peak MB")
    for statistic in ("mean", "welch", "pearson"):
        print_row(f"100,000 × 500, {statistic}, 5e-8", *in_new_process(_genome_wide, statistic))
    print_row("sparse 20,000 × 50,000 at 5%, BH 0.05", *in_new_process(_sparse_counts))


def memory() -> None:
    print_header("20,000 × 500", "Bytes a value: held", "at the peak of preparing")
    rng, first = np.random.default_rng(0), np.arange(500) < 250
    floats, whole = rng.standard_normal((20_000, 500)), rng.integers(0, 3, (20_000, 500), np.int8)
    for title, make in {
        "float64, mean": lambda rows: mmcdist.TwoSample(floats[rows], first),
        "float64, rank": lambda rows: mmcdist.TwoSample(floats[rows], first, statistic="rank"),
        "float64, Welch": lambda rows: mmcdist.TwoSample(floats[rows], first, statistic="welch"),
        "float64, pairs": lambda rows: mmcdist.Paired(*np.hsplit(floats[rows], 2)),
        "int8, mean": lambda rows: mmcdist.TwoSample(whole[rows], first),
    }.items():
        make(slice(2))  # compiles
        tracemalloc.start()
        _held = make(slice(None))
        print_row(title, *(size / floats.size for size in tracemalloc.get_traced_memory()))
        tracemalloc.stop()


if __name__ == "__main__":
    run_sections(
        [
            commands,
            end_to_end,
            bonferroni,
            bh,
            all_analyses,
            linear_models,
            precision,
            mostly_missing,
            large,
            memory,
        ]
    )
