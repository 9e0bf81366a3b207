"""Checkpoints of designs that have since been corrected open whole, and are never added to."""

import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from old_designs import (
    AFFECTED,
    FLIPPED_RIGHTLY,
    FLIPPED_SINGLY,
    LATER_AFFECTED,
    LATER_UNAFFECTED,
    LONG_SINCE,
    MISREAD,
    READ_RIGHTLY,
    SETTINGS,
    SMALL_P,
    TILTING,
    UNAFFECTED,
    between_donors,
    with_formula,
)
from support import assert_same_run, cli, contents, exact_p

import mmcdist
from mmcdist._core.intervals import Schedule
from mmcdist._run.old_streams import continuing


@pytest.fixture
def old(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-1.zip").extractall(tmp_path)
    return tmp_path


@pytest.fixture
def errors(monkeypatch):
    """The share of epsilon of each schedule that is made, in a test of six hypotheses."""
    found, start = [], Schedule.__init__

    def note(*given, **more):
        found.append(6 * given[-1])
        start(*given, **more)

    monkeypatch.setattr(Schedule, "__init__", note)
    return found


def assert_table(result, path):
    expected = pd.read_csv(
        path, dtype={"peak": str, "points": str}, keep_default_na=False, na_values=["NaN"]
    )
    found = result.to_frame()[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", AFFECTED)
def test_an_affected_run_opens_whole_and_says_what_to_redo(old, name):
    before = contents(old / name)
    with pytest.warns(mmcdist.RunWarning, match=f"{name}.*must all be redone"):
        result = mmcdist.load(old / name)
    assert_table(result, old / f"{name}.csv")
    assert "99%" not in str(result)
    assert contents(old / name) == before


@pytest.mark.parametrize("by_path", [True, False])
@pytest.mark.parametrize("name", AFFECTED)
def test_an_affected_run_begins_again_and_keeps_its_old_results(old, name, by_path):
    test, path = AFFECTED[name](), old / name
    again = {"test": test} if name == "of your own" else {}
    calls = [
        lambda: mmcdist.run(test, checkpoint=path, max_rounds=6, **SETTINGS),
        lambda: mmcdist.resume(path, max_rounds=6, **again),
    ]
    with pytest.warns(mmcdist.RunWarning, match=r"begins again.*superseded"):
        result = calls[by_path]()
    fresh = mmcdist.run(test, max_rounds=6, **SETTINGS)
    assert_same_run(result, fresh)
    with warnings.catch_warnings(action="error"):
        pd.testing.assert_frame_equal(mmcdist.load(path).to_frame(), fresh.to_frame())
    with pytest.warns(mmcdist.RunWarning, match="must all be redone"):
        assert_table(mmcdist.load(path / "superseded"), old / f"{name}.csv")


def test_a_restart_that_was_cut_off_is_done_again(old):
    path = old / "no variation"
    for _ in range(2):
        with pytest.warns(mmcdist.RunWarning, match="begins again"):
            result = mmcdist.resume(path, max_rounds=6)
        shutil.rmtree(path / "header")
    assert_same_run(result, mmcdist.run(AFFECTED["no variation"](), max_rounds=6, **SETTINGS))


def test_the_command_line_warns_too(old):
    assert "must all be redone" in cli("status", "an outlier", cwd=old).stderr
    assert cli("resume", "an outlier", cwd=old).stderr.count("must all be redone") == 1


@pytest.mark.parametrize("name", UNAFFECTED)
def test_other_runs_go_on(old, name):
    with warnings.catch_warnings(action="error"):
        stopped = mmcdist.load(old / name)
        result = mmcdist.run(UNAFFECTED[name](), checkpoint=old / name, max_rounds=9, **SETTINGS)
    assert_table(stopped, old / f"{name}.csv")
    assert result.history[: len(stopped.history)] == stopped.history
    assert not (old / name / "superseded").exists()


@pytest.mark.parametrize("name", TILTING)
def test_an_old_run_keeps_its_split_of_epsilon_and_its_bounds(old, name, errors):
    stopped, result = mmcdist.load(old / name), mmcdist.resume(old / name, max_rounds=70)
    *_, plain, tilted = errors
    could_tilt = name == "long mean"
    assert ("tilted" in stopped.method) == could_tilt
    expected = (0.008, 0.002) if could_tilt else (0.01, 0.01 * 1e4 / (1e15 + 1e4))
    np.testing.assert_allclose([plain, tilted], expected, rtol=1e-12)
    assert "tilted" in result.method

    # Had the kind of bound changed under the stored ones, the hits would come at another rate.
    fresh = mmcdist.run(TILTING[name](), max_rounds=70, **SMALL_P)
    assert np.all((result.lower <= fresh.upper) & (fresh.lower <= result.upper))
    assert not result.conflicts.size
    if could_tilt:
        kept = continuing(TILTING[name]()._design, 1).sampler.tilter.bounds(np.arange(6))
        np.testing.assert_allclose(kept, stopped._state.bound, rtol=1e-9)


@pytest.fixture
def later(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-3.zip").extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("by_path", [True, False])
@pytest.mark.parametrize("name", LATER_AFFECTED)
def test_an_affected_run_of_streams_3_opens_whole_and_begins_again(later, name, by_path):
    (make, options), path = LATER_AFFECTED[name], later / name
    with pytest.warns(mmcdist.RunWarning, match=f"{name}.*must all be redone"):
        stopped = mmcdist.load(path)
    assert_table(stopped, later / f"{name}.csv")
    assert "99%" not in str(stopped)
    test, options = make(), options | SETTINGS | {"max_rounds": 6}
    calls = [
        lambda: mmcdist.run(test, checkpoint=path, **options),
        lambda: mmcdist.resume(path, test if test._spec.function else None, max_rounds=6),
    ]
    with pytest.warns(mmcdist.RunWarning, match=r"begins again.*superseded"):
        result = calls[by_path]()
    assert_same_run(result, mmcdist.run(test, **options))
    assert "99%" in str(mmcdist.load(path))
    with pytest.warns(mmcdist.RunWarning, match="must all be redone"):
        assert_table(mmcdist.load(path / "superseded"), later / f"{name}.csv")


def test_old_gene_sets_go_on_within_their_epsilon(later, errors):
    (make, _), stopped = LATER_UNAFFECTED["sets"], mmcdist.load(later / "sets")
    assert_table(stopped, later / "sets.csv")
    result = mmcdist.resume(later / "sets", max_rounds=np.inf, precision=0.01)
    # Plain sampling keeps all of epsilon, of which two hypotheses are tested.
    np.testing.assert_allclose(np.array(errors[-2:]) / 3, [0.01, 1e2 / (1e15 + 1e4)], rtol=1e-12)
    p = exact_p(make())
    assert ((result.lower <= p) & (p <= result.upper)).all()
    assert result.history[:3] == stopped.history


@pytest.mark.parametrize("name", sorted(LATER_UNAFFECTED.keys() - {"sets"}))
def test_other_runs_of_streams_3_go_on_to_the_same_counts(later, name):
    make, options = LATER_UNAFFECTED[name]
    test, options = make(), options | SETTINGS | {"max_rounds": 9}
    with warnings.catch_warnings(action="error"):
        assert_table(mmcdist.load(later / name), later / f"{name}.csv")
        result = mmcdist.run(test, checkpoint=later / name, **options)
    assert_same_run(result, mmcdist.run(test, **options))
    assert not (later / name / "superseded").exists()


@pytest.mark.parametrize("name", LONG_SINCE)
def test_tilts_of_streams_3_keep_their_bounds_and_their_split(tmp_path, name, errors):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-3-long.zip").extractall(tmp_path)
    stopped, test = mmcdist.load(tmp_path / name), LONG_SINCE[name]()
    assert_table(stopped, tmp_path / f"{name}.csv")
    result = mmcdist.resume(tmp_path / name, max_rounds=len(stopped.history) + 20)
    could_tilt = name != "covariates"
    expected = (0.008, 0.002) if could_tilt else (0.01, 0.01 * 1e4 / (1e15 + 1e4))
    np.testing.assert_allclose(errors[-2:], expected, rtol=1e-12)
    assert (result._state.tilted_samples > stopped._state.tilted_samples).any()
    if could_tilt:
        rows = np.flatnonzero(stopped._state.tilted_samples)
        kept = continuing(test._design, 3).sampler.tilter.bounds(rows)
        np.testing.assert_allclose(kept, stopped._state.bound[rows], rtol=1e-9)
        assert abs(test._design.sampler.tilter.bounds(rows) / kept - 1).min() > 1e-3
    fresh = mmcdist.run(test, max_rounds=40, **SMALL_P)
    assert np.all((result.lower <= fresh.upper) & (fresh.lower <= result.upper))


@pytest.fixture
def latest(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-5.zip").extractall(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("by_path", [True, False])
@pytest.mark.parametrize("name", FLIPPED_SINGLY)
def test_flips_of_single_samples_beside_small_subjects_begin_again(latest, name, by_path):
    test, path = FLIPPED_SINGLY[name](), latest / name
    with pytest.warns(mmcdist.RunWarning, match="flips beside subjects.*must all be redone"):
        assert_table(mmcdist.load(path), latest / f"{name}.csv")
    calls = [
        lambda: mmcdist.run(test, checkpoint=path, max_rounds=6, **SETTINGS),
        lambda: mmcdist.resume(path, max_rounds=6),
    ]
    with pytest.warns(mmcdist.RunWarning, match=r"begins again.*superseded"):
        result = calls[by_path]()
    assert_same_run(result, mmcdist.run(test, max_rounds=6, **SETTINGS))
    assert_table(mmcdist.load(path / "superseded"), latest / f"{name}.csv")


@pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")
@pytest.mark.parametrize("name", FLIPPED_RIGHTLY)
def test_other_flips_go_on_to_the_same_counts(latest, name):
    test, options = FLIPPED_RIGHTLY[name](), SETTINGS | {"max_rounds": 9}
    assert_table(mmcdist.load(latest / name), latest / f"{name}.csv")
    result = mmcdist.run(test, checkpoint=latest / name, **options)
    assert_same_run(result, mmcdist.run(test, **options))
    assert not (latest / name / "superseded").exists()


def test_a_run_that_skipped_contrasts_between_donors_goes_on_and_says_so(latest):
    assert_table(mmcdist.load(latest / "donors"), latest / "donors.csv")
    with pytest.warns(mmcdist.RunWarning, match="skipped T ill vs T well.*new checkpoint"):
        result = mmcdist.run(between_donors(), checkpoint=latest / "donors", **SETTINGS)
    assert result.skipped.tolist() == [6, 7, 8]
    assert not mmcdist.run(between_donors(), **SETTINGS).skipped.size


@pytest.mark.parametrize("name", MISREAD)
def test_a_formula_that_was_misread_opens_whole_and_says_so(latest, name):
    with pytest.warns(mmcdist.RunWarning, match=f"{name}.*another model"):
        assert_table(mmcdist.load(latest / name), latest / f"{name}.csv")
    with pytest.warns(mmcdist.RunWarning, match="new checkpoint path"):
        mmcdist.resume(latest / name, max_rounds=4)
    with pytest.raises(mmcdist.CheckpointError, match="another test"):
        mmcdist.run(with_formula(MISREAD[name]), checkpoint=latest / name, **SETTINGS)


def test_a_formula_that_was_read_rightly_goes_on(latest):
    test, options = with_formula(READ_RIGHTLY), SETTINGS | {"max_rounds": 6}
    with warnings.catch_warnings(action="error"):
        result = mmcdist.run(test, checkpoint=latest / "formula", **options)
    assert_same_run(result, mmcdist.run(test, **options))
