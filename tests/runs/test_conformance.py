"""One suite for all samplers: nothing but the seed and the settings changes a count."""

import numpy as np
import pandas as pd
import pytest
from conformance_cases import ALL, BUILT_IN, DATA, JOINT_PROCEDURES, SETTINGS, SHEET
from support import assert_same_run, cli, slow_but_first

import mmcdist
from mmcdist import _clusters
from mmcdist._execution.dispatch import Dispatcher


@pytest.fixture(scope="module")
def client():
    with _clusters.processes(2) as client:
        yield client


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("name", slow_but_first(ALL))
def test_counts_survive_task_sizes_workers_and_interruption(
    name, shortcuts, client, tmp_path, monkeypatch
):
    settings = SETTINGS | {"shortcuts": shortcuts, "procedure": JOINT_PROCEDURES.get(name)}
    expected = mmcdist.run(ALL[name](), **settings)
    assert_same_run(mmcdist.run(ALL[name](), client=client, **settings), expected)
    if not shortcuts:
        other = mmcdist.run(ALL[name](), **settings | {"seed": 4})
        assert (other.exceedances != expected.exceedances).any()

    def interrupt(status):
        if status.rounds == len(expected.history) // 2:
            raise TimeoutError

    sizes = np.random.default_rng(0)
    monkeypatch.setattr(
        Dispatcher,
        "_task_units",
        lambda self, work, part: int(sizes.integers(1, 2 + part.units // 4)),
    )
    with pytest.raises(TimeoutError):
        mmcdist.run(ALL[name](), checkpoint=tmp_path / "run", progress=interrupt, **settings)
    again = {"test": ALL[name]()} if name.endswith(("custom", "own statistic", "joint")) else {}
    assert_same_run(mmcdist.resume(tmp_path / "run", **again), expected)
    pd.testing.assert_frame_equal(mmcdist.load(tmp_path / "run").to_frame(), expected.to_frame())


@pytest.mark.parametrize("flags", BUILT_IN)
@pytest.mark.slow
def test_the_command_line_runs_the_same_test(flags, tmp_path):
    DATA.to_csv(tmp_path / "data.csv")
    SHEET.sample(frac=1, random_state=0).to_csv(tmp_path / "sheet.csv")
    settings = "--alpha 0.15 --seed 3 --first-batch 60 --growth 2 --max-rounds 2 --checkpoint run"
    done = cli(
        "run", "data.csv", "--samples", "sheet.csv", *flags.split(), *settings.split(), cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert_same_run(
        mmcdist.resume(tmp_path / "run", max_rounds=8), mmcdist.run(ALL[flags](), **SETTINGS)
    )
