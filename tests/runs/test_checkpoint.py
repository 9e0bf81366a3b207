import errno
import json
import math
import random
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from support import assert_same_run, contents

import mmcdist
from mmcdist._checkpoint import bundle
from mmcdist._checkpoint.store import FORMAT

P = np.linspace(0, 1, 200) ** 4
OPTIONS = {"alpha": 0.1, "seed": 1}
FIXTURES = Path(__file__).parents[1] / "data"


def begin(path, test=None, **options):
    return mmcdist.run(test or mmcdist.Bernoulli(P), checkpoint=path, **OPTIONS | options)


@pytest.fixture
def store(tmp_path):
    """A stopped run, with generations at rounds 10 and 20."""
    for rounds in (10, 20):
        begin(tmp_path / "run.zarr", max_rounds=rounds)
    return tmp_path / "run.zarr"


def generations(store):
    return sorted(store.glob("generation-*"))


def python(script, *arguments):
    return subprocess.Popen([sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)])


def test_the_same_call_continues_and_two_generations_are_kept(store):
    assert_same_run(
        begin(store, seed=None, checkpoint_interval=0, max_rounds=24), begin(None, max_rounds=24)
    )
    assert len(generations(store)) == 2
    plain = zarr.open_group(store, mode="r")[generations(store)[-1].name]
    np.testing.assert_array_equal(plain["samples"][:], mmcdist.load(store).samples)


def test_resume_keeps_the_rules_that_it_is_not_given(store):
    with pytest.warns(mmcdist.RunWarning, match="reached max_rounds = 20"):
        assert len(mmcdist.resume(store).history) == 20
    assert_same_run(mmcdist.resume(store, max_rounds=math.inf), begin(None))


def test_a_resumed_run_shows_as_unfinished_with_its_new_rules(store):
    seen = []
    mmcdist.resume(store, max_rounds=21, progress=lambda _: seen.append(mmcdist.load(store)))
    assert (seen[0].stop_reason, seen[0].settings["max_rounds"]) == ("unfinished", 21)


@pytest.mark.parametrize("labels", [[7, 3], ["NA", "é\n"], [("a", 1), ("b", 2)]])
def test_labels_carry_through(labels, tmp_path):
    result = begin(tmp_path / "run", mmcdist.Bernoulli(pd.Series([0.5, 0.7], pd.Index(labels))))
    assert result.to_frame()["hypothesis"].tolist() == labels
    stored = [str(label) if isinstance(label, tuple) else label for label in labels]
    assert mmcdist.load(tmp_path / "run").hypotheses.tolist() == stored


def flip_a_byte(path):
    raw = bytearray(path.read_bytes())
    raw[len(raw) // 2] ^= 1
    path.write_bytes(raw)


def swap_in_a_pickle_codec(generation):
    path = generation / "samples" / "zarr.json"
    path.write_text(path.read_text().replace('"zstd"', '"numcodecs.pickle"'))


DAMAGES = {
    "missing chunk": lambda g: (g / "exceedances/c/0").unlink(),
    "missing array": lambda g: shutil.rmtree(g / "upper"),
    "flipped bit": lambda g: flip_a_byte(g / "lower/c/0"),
    "empty metadata": lambda g: (g / "zarr.json").write_text(""),
    "edited rule": lambda g: (g / "zarr.json").write_text(
        (g / "zarr.json").read_text().replace("max_undecided", "max_seconds")
    ),
    "foreign codec": swap_in_a_pickle_codec,
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_generation_falls_back(store, damage):
    DAMAGES[damage](generations(store)[-1])
    with pytest.warns(mmcdist.RunWarning, match="damaged.*round 10"):
        assert len(mmcdist.load(store).history) == 10
    with pytest.warns(mmcdist.RunWarning, match="damaged"):
        assert_same_run(begin(store), begin(None))
    DAMAGES[damage](generations(store)[-1])
    with pytest.warns(mmcdist.RunWarning, match="damaged.*round 10"):
        mmcdist.load(store)  # the sound one was kept, not the damaged one


def set_format(store, number):
    root = json.loads((store / "zarr.json").read_text())
    (store / "zarr.json").write_text(json.dumps(root | {"attributes": {"mmcdist_format": number}}))


REFUSALS = {
    "other data": (None, lambda s: begin(s, mmcdist.Bernoulli(P[::-1]))),
    "alpha is 0.1 there, not 0.2": (None, lambda s: begin(s, alpha=0.2)),
    "seed is 1 there": (None, lambda s: begin(s, seed=2)),
    "shortcuts is True there": (None, lambda s: begin(s, shortcuts=False)),
    "uses the procedure 'bh'": (None, lambda s: mmcdist.resume(s, procedure=lambda p: p < 0.1)),
    f"newer format {FORMAT + 1}.*Upgrade": (lambda s: set_format(s, FORMAT + 1), begin),
    "no sound generation": (
        lambda s: [flip_a_byte(g / "lower/c/0") for g in generations(s)],
        begin,
    ),
    "none is left": (lambda s: list(map(shutil.rmtree, generations(s))), begin),
    "damaged header": (lambda s: shutil.rmtree(s / "header"), begin),
    "data in .* is damaged": (lambda s: flip_a_byte(s / "input/p/c/0"), mmcdist.resume),
    "zarr.json is damaged": (lambda s: (s / "zarr.json").unlink(), begin),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_leave_the_store_as_it_is(store, message):
    prepare, attempt = REFUSALS[message]
    if prepare:
        prepare(store)
    before = contents(store)
    with pytest.raises(mmcdist.CheckpointError, match=message):
        attempt(store)
    assert contents(store) == before


def test_paths_that_hold_something_else_are_left_alone(tmp_path):
    zarr.create_group(tmp_path / "other.zarr")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for path in (tmp_path / "other.zarr", tmp_path / "notes.txt", tmp_path):
        with pytest.raises(mmcdist.CheckpointError, match="not an mmcdist checkpoint"):
            begin(path)
    with pytest.raises(mmcdist.CheckpointError, match="Can't write"):
        begin(tmp_path / "notes.txt" / "run.zarr")
    with pytest.raises(mmcdist.CheckpointError, match="no checkpoint"):
        mmcdist.resume(tmp_path / "absent")
    assert contents(tmp_path) == before
    assert not (tmp_path / "absent").exists()


def test_code_is_never_stored_and_must_be_handed_over_again(tmp_path):
    def make(statistic):
        return mmcdist.OneSample(np.sin(np.arange(90).reshape(3, 30)) + 0.25, statistic=statistic)

    def procedure(p):
        return p <= 0.05

    path, both = tmp_path / "run", {"test": make(np.mean), "procedure": procedure}
    begin(path, max_rounds=8, **both)
    assert mmcdist.load(path).to_frame().shape[0] == 3
    for wrong, message in [
        ({"test": None}, "test=test"),
        ({"test": make(np.median)}, "another test"),
        ({"procedure": None}, "procedure="),
        ({"procedure": lambda p: p <= 0.9}, "another procedure"),
    ]:
        with pytest.raises(mmcdist.CheckpointError, match=message):
            mmcdist.resume(path, **both | wrong)
    assert_same_run(mmcdist.resume(path, max_rounds=12, **both), begin(None, max_rounds=12, **both))


def test_progress_within_a_round_is_kept(tmp_path):
    drawn, path = [], tmp_path / "run"

    def draw(i, n, rng):
        if i == 450 and "failed" not in drawn:
            drawn.append("failed")
            raise OSError
        drawn.append(i)
        return rng.binomial(n, 0.3)

    options = {"test": mmcdist.Custom(draw, 1024), "max_rounds": 1}
    with pytest.raises(mmcdist.SamplerError):
        begin(path, **options)
    first = len(drawn)
    resumed = begin(path, **options)
    assert 0 not in drawn[first:]
    assert 450 in drawn[first:]
    assert_same_run(resumed, begin(None, **options))


GOLUB_RUN = """
    import sys, mmcdist
    test = mmcdist.TwoSample(*mmcdist.load_golub(), contrast=("AML", "ALL"))
    mmcdist.run(test, seed=1, checkpoint=sys.argv[1], checkpoint_interval=0)
"""


@pytest.mark.slow
def test_sigkill_at_any_moment_changes_no_count(golub, tmp_path, until):
    expected, path, moments = mmcdist.run(golub, seed=1), tmp_path / "run", random.Random(1)
    torn, rounds = 0, []
    for life in range(7):
        before, process = set(path.glob(".scratch-*")), python(GOLUB_RUN, path)
        try:
            until(lambda old=before: set(path.glob(".scratch-*")) - old)
            if life:  # the first life ends while the store is being made
                until(
                    lambda: (
                        (path / "zarr.json").exists() and not (path / "mmcdist-creating").exists()
                    )
                )
                time.sleep(moments.uniform(0, 0.7))
                rounds.append(len(mmcdist.load(path).history))
            if life == 1:
                with pytest.raises(mmcdist.CheckpointError, match="Another run is writing"):
                    mmcdist.resume(path)
        finally:
            process.send_signal(signal.SIGKILL)
        assert process.wait(30) == -signal.SIGKILL
        torn += bool(set(path.glob(".scratch-*")))
    assert torn >= 2
    assert rounds == sorted(rounds)
    assert_same_run(mmcdist.resume(path), expected)
    assert not set(path.glob(".scratch-*"))


@pytest.mark.slow
def test_a_failed_write_leaves_the_last_checkpoint_sound(store):
    before = contents(store)
    script = """
        import resource, sys, mmcdist
        resume = mmcdist.resume
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))  # writes fail, as on a full disk
        try:
            resume(sys.argv[1], max_rounds=30)
        except mmcdist.CheckpointError as error:
            sys.exit(0 if "The last checkpoint is sound" in str(error) else 1)
        sys.exit(2)
    """
    assert python(script, store).wait(100) == 0
    assert contents(store) == before


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_format_opens_and_resumes(version, tmp_path):
    """The fixture was stopped inside a round, with every kind of shortcut begun."""
    zipfile.ZipFile(FIXTURES / f"format-{version}.zip").extractall(tmp_path)

    def check(result, name):
        expected = pd.read_csv(tmp_path / name, keep_default_na=False, na_values=["NaN"])
        pd.testing.assert_frame_equal(
            result.to_frame()[expected.columns], expected, check_dtype=False, rtol=1e-9, atol=0
        )

    check(mmcdist.load(tmp_path / "run.zarr"), "stopped.csv")
    check(mmcdist.resume(tmp_path / "run.zarr"), "finished.csv")
    check(mmcdist.load(tmp_path / "run.zarr"), "finished.csv")
    root = json.loads((tmp_path / "run.zarr" / "zarr.json").read_text())
    assert root["attributes"]["mmcdist_format"] == FORMAT


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.EIO, "I/O error"), mmcdist.CheckpointError), (MemoryError(), MemoryError)],
)
def test_a_failure_to_read_is_no_damage(store, failure, raised, monkeypatch):
    read_array, newest, before = bundle._read_array, generations(store)[-1], contents(store)

    def failing(path):
        if path.parent == newest:
            raise failure
        return read_array(path)

    monkeypatch.setattr(bundle, "_read_array", failing)
    with pytest.raises(raised) as caught:
        mmcdist.resume(store, max_rounds=30)
    assert "damage" not in str(caught.value)
    assert contents(store) == before
