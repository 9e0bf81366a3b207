"""A matrix that stays in its file gives what the same matrix gives in memory."""

import functools
import gc
import os
import tempfile
from pathlib import Path

import dask.array as da
import enrolment
import numpy as np
import pandas as pd
import pytest
import zarr
from stored_forms import FORMS, SETTINGS, SHEET, VALUES, M, N, chunked, mapped
from support import assert_same_run

import mmcdist
from mmcdist import _clusters
from mmcdist._data.lazy.lazy_source import LazySource

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2")
TWO, THREE, BATCH, DONOR, AGE = (SHEET[name].to_numpy() for name in SHEET)
COMBINATIONS = {
    "some samples, in strata": lambda x: mmcdist.TwoSample(
        x, THREE, contrast=("z", "x"), strata=BATCH, alternative="less"
    ),
    "welch in equal groups": lambda x: mmcdist.TwoSample(x, np.arange(N) % 2, statistic="welch"),
    "ranks with covariates": lambda x: mmcdist.TwoSample(x, TWO, statistic="rank", covariates=AGE),
    "units": lambda x: mmcdist.TwoSample(x, TWO, units=DONOR),
    "units of pairs": lambda x: mmcdist.TwoSample(
        x, TWO, units=np.arange(N) // 5, statistic="rank"
    ),
    "all pairs": lambda x: mmcdist.Contrasts(x, THREE, "all-pairs", statistic="rank"),
    "one half in memory": lambda x: mmcdist.Paired(VALUES[::-1], x),
}
for _kind, _statistic in enrolment.STATISTICS:
    COMBINATIONS[f"{_kind} {_statistic}"] = lambda x, k=_kind, s=_statistic: enrolment.make(
        k,
        data=x,
        first=x[:, ::2],
        second=x[:, 1::2],
        groups=TWO,
        trait=AGE,
        statistic=s,
        design="~ age",
        samples={"age": AGE},
    )


@pytest.fixture(scope="module")
def client():
    with _clusters.processes(2) as client:
        yield client


@functools.cache
def in_memory():
    return mmcdist.run(mmcdist.TwoSample(VALUES, TWO, strata=BATCH), **SETTINGS)


def assert_same_table(result, expected):
    assert_same_run(result, expected)
    found, wanted = (one.to_frame().drop(columns="hypothesis") for one in (result, expected))
    pd.testing.assert_frame_equal(found, wanted, check_exact=True)


@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, tmp_path, client):
    data = FORMS[form](tmp_path)
    for place in (None, client):
        test = mmcdist.TwoSample(data, TWO, strata=BATCH)
        assert test._spec.lazy_parts
        assert_same_table(mmcdist.run(test, client=place, **SETTINGS), in_memory())
    assert {"sampling", "tilted", "exact"} <= set(in_memory().method)


@pytest.mark.parametrize("form", FORMS)
def test_a_small_matrix_is_loaded(form, tmp_path, monkeypatch):
    monkeypatch.delenv("MMCDIST_CACHE_MB")
    test = mmcdist.TwoSample(FORMS[form](tmp_path), TWO, strata=BATCH)
    assert not test._spec.lazy_parts
    np.testing.assert_array_equal(test._design.description.effect, in_memory().effect)


@pytest.mark.parametrize("name", COMBINATIONS)
def test_every_design_on_workers_and_resumed(name, tmp_path, client):
    settings = SETTINGS | {"max_rounds": 22}
    expected = mmcdist.run(COMBINATIONS[name](VALUES), **settings)
    test = COMBINATIONS[name](mapped(tmp_path))
    assert test._spec.lazy_parts
    mmcdist.run(test, client=client, checkpoint=tmp_path / "run", **settings | {"max_rounds": 3})
    assert_same_table(mmcdist.resume(tmp_path / "run", max_rounds=22), expected)


def test_a_statistic_of_your_own_and_the_baselines(tmp_path, client):
    def make(x):
        return mmcdist.TwoSample(x, TWO, statistic=lambda a, b, axis: a.max(axis) - b.max(axis))

    options, lazy = {"seed": 1, "max_rounds": 4}, mapped(tmp_path, VALUES[:200])
    expected = mmcdist.run(make(VALUES[:200]), **options)
    assert_same_table(mmcdist.run(make(lazy), client=client, **options), expected)
    one, other = (
        mmcdist.naive(mmcdist.TwoSample(x, TWO), n_resamples=99, seed=1)
        for x in (lazy, VALUES[:200])
    )
    np.testing.assert_array_equal(one.exceedances, other.exceedances)


@pytest.mark.parametrize("chunks", [(50, N), (M, 2)], ids=["by feature", "by sample"])
def test_the_file_is_read_a_few_times_and_never_held(chunks, tmp_path, monkeypatch):
    reads, held = {}, []

    class Counting(zarr.storage.WrapperStore):
        async def get(self, key, *arguments, **options):
            reads[key] = reads.get(key, 0) + 1
            return await super().get(key, *arguments, **options)

    fetch = LazySource.fetch
    monkeypatch.setattr(
        LazySource, "fetch", lambda s, rows: held.append(rows.size) or fetch(s, rows)
    )
    store = Counting(chunked(tmp_path, chunks=chunks).store)
    test = mmcdist.TwoSample(zarr.open_array(store), TWO)
    result = mmcdist.run(test, procedure="none", alpha=1e-6, seed=1, shortcuts=False, max_rounds=25)
    assert len(result.history) == 25
    times = [count for key, count in reads.items() if key.startswith("c/")]
    # To prepare, to count, and to keep. The controller reads the one wide row itself.
    assert sorted(times) == ([3] * 11 + [4] if chunks[1] == N else [1] * 20)
    assert max(held) < M / 5


def test_the_temporary_copy_goes_with_its_test(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    test = mmcdist.TwoSample(FORMS["stored by sample"](tmp_path), TWO)
    mmcdist.run(test, max_rounds=1)
    [copy] = tmp_path.glob("mmcdist-rows-*")
    del test
    gc.collect()
    assert not copy.exists()


@pytest.mark.parametrize("other", ["nothing", "another file"])
def test_workers_that_cant_see_the_file(other, tmp_path):
    """The path is that of a process's own working folder, which differs between us and them."""
    (theirs := tmp_path / "theirs").mkdir()
    if other == "another file":
        mapped(theirs, VALUES[::-1])
        os.utime(theirs / "x.npy", (0, 0))
    with _clusters.processes(2) as client, pytest.MonkeyPatch.context() as patch:
        client.run(os.chdir, theirs)
        patch.chdir(tmp_path)
        test = mmcdist.TwoSample(mapped(tmp_path), TWO, strata=BATCH)
        [source] = test._spec.lazy_parts
        source.address["path"] = "x.npy"
        assert_same_table(mmcdist.run(test, client=client, **SETTINGS), in_memory())
        assert not any(client.run(LazySource.is_within_reach, source).values())
        assert not client.run_on_scheduler(
            lambda dask_scheduler: len(dask_scheduler.plugins["mmcdist-payloads"]._payloads)
        )


@pytest.mark.parametrize("form", ["zarr", "backed, cell by cell", "zarr in memory"])
def test_a_run_in_the_scheduler(form, tmp_path, client):
    test = mmcdist.TwoSample(FORMS[form](tmp_path), TWO, strata=BATCH)
    job = mmcdist.submit(test, client=client, checkpoint=tmp_path / "run", **SETTINGS)
    assert_same_table(job.result(120), in_memory())


def test_a_persisted_dask_array(client):
    with client.as_current():
        data = client.persist(da.from_array(VALUES, chunks=(150, N)))
        test = mmcdist.TwoSample(data, TWO, strata=BATCH)
        assert_same_table(mmcdist.run(test, client=client, **SETTINGS), in_memory())


def test_an_infinity_and_a_failing_statistic_are_named(tmp_path, client):
    values = VALUES.copy()
    values[431, 7] = np.inf
    with pytest.raises(mmcdist.InputError, match=r"x.npy is infinite for feature 431, sample 7"):
        mmcdist.run(mmcdist.TwoSample(mapped(tmp_path, values), TWO, strata=BATCH), client=client)
    test = mmcdist.TwoSample(mapped(tmp_path), TWO, statistic=lambda a, b: 1 / int(a[0] < 1e19))
    with pytest.raises(mmcdist.SamplerError, match=r"hypothesis 9, .*ZeroDivisionError"):
        mmcdist.run(test, client=client)


@pytest.mark.parametrize("fault", ["changed", "deleted"])
def test_a_file_that_fails_during_the_run(fault, tmp_path, client):
    def spoil(status):
        if not status.preparing and Path(tmp_path / "x.npy").exists():
            mapped(tmp_path, VALUES + 1) if fault == "changed" else (tmp_path / "x.npy").unlink()

    test = mmcdist.TwoSample(mapped(tmp_path), TWO)
    words = "x.npy has changed" if fault == "changed" else r"Can't read .*x.npy"
    with pytest.raises(mmcdist.InputError, match=words):
        mmcdist.run(test, client=client, progress=spoil, checkpoint=tmp_path / "run", seed=1)
    mapped(tmp_path)
    expected = mmcdist.run(mmcdist.TwoSample(VALUES, TWO), seed=1, max_rounds=9)
    assert_same_run(mmcdist.resume(tmp_path / "run", max_rounds=9), expected)


def test_the_size_of_the_cache_must_be_a_number(tmp_path, monkeypatch):
    monkeypatch.setenv("MMCDIST_CACHE_MB", "2GB")
    with pytest.raises(mmcdist.InputError, match="MMCDIST_CACHE_MB must be a number"):
        mmcdist.TwoSample(mapped(tmp_path), TWO)
