"""One suite for all samplers: nothing but the seed and the settings changes a count."""

import hashlib
import json
import os
from pathlib import Path

import enrolment
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_same_run, cli

import mmcdist
from mmcdist import _clusters
from mmcdist._execution.dispatch import Dispatcher
from mmcdist._version import STREAM_VERSION

RNG, N = np.random.default_rng(7), 36
SHEET = pd.DataFrame(
    {
        "two": np.tile(["a", "b"], N // 2),
        "three": np.tile(["x", "y", "z"], N // 3),
        "subject": np.arange(N) // 2,
        "batch": np.arange(N) // 3 % 12,
        "sex": RNG.choice(["f", "m"], N),
        "age": RNG.integers(20, 60, N),
    },
    pd.Index([f"s{i}" for i in range(N)], name="sample"),
)
SIGNAL = (SHEET.two == "a") + 1.0 * (SHEET.three == "x") + (SHEET.age - 40) / 25
VALUES = np.round(RNG.normal(size=(70, N)) + np.linspace(-1, 2, 70)[:, None] * SIGNAL.to_numpy(), 3)
VALUES[::3][RNG.random((24, N)) < 0.05] = np.nan
DATA = pd.DataFrame(VALUES, pd.Index([f"g{i}" for i in range(70)], name="gene"), SHEET.index)
HALVES = (DATA.iloc[:, ::2], DATA.iloc[:, 1::2])
LONG = sparse.csr_array(RNG.random((40, 1100)) * (RNG.random((40, 1100)) < 0.1))
ADJUSTED = {"covariates": SHEET[["age", "sex"]]}

# Combinations, with the flags that ask for them. Every registered statistic joins them below.
BUILT_IN = {
    "--group two": lambda: mmcdist.TwoSample(DATA, SHEET.two),
    "--group three --contrast z x --statistic rank --alternative less": lambda: mmcdist.TwoSample(
        DATA, SHEET.three, statistic="rank", contrast=("z", "x"), alternative="less"
    ),
    "--group two --strata batch": lambda: mmcdist.TwoSample(DATA, SHEET.two, strata=SHEET.batch),
    "--group two --covariates age sex": lambda: mmcdist.TwoSample(DATA, SHEET.two, **ADJUSTED),
    "--test k-sample --group three": lambda: mmcdist.KSample(DATA, SHEET.three),
    "--test k-sample --group three --statistic rank": lambda: mmcdist.KSample(
        DATA, SHEET.three, statistic="rank"
    ),
    "--trait age": lambda: mmcdist.Correlation(DATA, SHEET.age),
    "--group two --contrast a b --pair subject --statistic rank": lambda: mmcdist.Paired(
        *HALVES, statistic="rank"
    ),
    "--group three --contrasts all-pairs --statistic welch": lambda: mmcdist.Contrasts(
        DATA, SHEET.three, "all-pairs", statistic="welch"
    ),
    "--group two --units subject": lambda: mmcdist.TwoSample(DATA, SHEET.two, units=SHEET.subject),
    "--group three --contrast x y,z": lambda: mmcdist.TwoSample(
        DATA, SHEET.three, contrast=("x", ["y", "z"])
    ),
    "--group two --statistic welch --resampling flip --strata batch": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="welch", resampling="flip", strata=SHEET.batch
    ),
    "--test bootstrap": lambda: mmcdist.Bootstrap(DATA),
}


def plain_case(kind, statistic):
    """Give a registered test on the arguments that it needs, with the flags that ask for it."""
    takes, flags = enrolment.parameters(kind), f"--test {kind}"
    flags += " --group two" * ("groups" in takes) + " --trait age" * ("trait" in takes)
    flags += " --group two --contrast a b --pair subject" * ("first" in takes)
    flags += f" --statistic {statistic}" * ("statistic" in takes)
    given = {"data": DATA, "groups": SHEET.two, "trait": SHEET.age, "statistic": statistic}
    return flags, lambda: enrolment.make(kind, **given, first=HALVES[0], second=HALVES[1])


BUILT_IN |= dict(plain_case(*pair) for pair in enrolment.STATISTICS)
PYTHON_ONLY = {
    "long rows": lambda: mmcdist.TwoSample(LONG, np.arange(1100) < 300),
    "welch in strata": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="welch", strata=SHEET.batch
    ),
    "ranks with covariates": lambda: mmcdist.TwoSample(
        DATA, SHEET.two, statistic="rank", **ADJUSTED
    ),
    "float32 pairs": lambda: mmcdist.Paired(*(half.astype("f4") for half in HALVES)),
    "sparse ranks": lambda: mmcdist.KSample(LONG, np.arange(1100) % 3, statistic="rank"),
    "whole numbers": lambda: mmcdist.TwoSample(np.nan_to_num(VALUES).astype("i1"), SHEET.two),
    "wide rows": lambda: mmcdist.TwoSample(DATA[:9].assign(s0=1e20), SHEET.two, statistic="welch"),
    "small design": lambda: mmcdist.KSample(DATA.iloc[:, :9], SHEET.three[:9]),
    "bernoulli": lambda: mmcdist.Bernoulli(np.linspace(0, 1, 70_000) ** 2),
    "custom": lambda: mmcdist.Custom(lambda i, n, rng: rng.binomial(n, (i + 0.5) ** 2 / 900), 30),
    "own statistic": lambda: mmcdist.TwoSample(
        DATA.iloc[::7, :12], SHEET.two[:12], statistic=lambda x, y, axis: x.max(axis) - y.max(axis)
    ),
}
SCORES = pd.Series(np.nan_to_num(VALUES[:, 0]), DATA.index)
SETS = {f"set {k}": RNG.choice(DATA.index[10 * (k % 6) :], k, replace=False) for k in range(2, 11)}
LINE = mmcdist.grid_adjacency(70)
PYTHON_ONLY |= {
    "gene sets": lambda: mmcdist.GeneSets(SCORES, SETS, min_size=3),
    "mean scores": lambda: mmcdist.GeneSets(SCORES, SETS, statistic="mean", min_size=3),
    "local moran": lambda: mmcdist.LocalMoran(VALUES[:, 2], mmcdist.grid_adjacency(7, 10)),
    "weighted moran": lambda: mmcdist.LocalMoran(SCORES, LINE * np.arange(70), alternative="less"),
    "huge score": lambda: mmcdist.GeneSets(SCORES.mask(SCORES > 3, 1e300), SETS, min_size=3),
    "tiny weights": lambda: mmcdist.LocalMoran(SCORES > 0, LINE * 1e-20 ** (np.arange(70) % 3)),
    "clusters": lambda: mmcdist.ClusterMass(mmcdist.TwoSample(DATA, SHEET.two, **ADJUSTED), LINE),
    "joint": lambda: mmcdist.Joint(SCORES, lambda rng, rows: rng.normal(size=rows.size)),
}
ALL = BUILT_IN | PYTHON_ONLY
JOINT_PROCEDURES = {
    f"{procedure} of {name}": procedure
    for procedure, name in [
        ("max-t", "--group two --covariates age sex"),
        ("max-t", "welch in strata"),
        ("max-t", "joint"),
        ("max-t", "--group two --statistic welch --resampling flip --strata batch"),
        ("max-t-single", "float32 pairs"),
        ("max-t-single", "--test bootstrap"),
    ]
}
ALL |= {name: ALL[name.partition(" of ")[2]] for name in JOINT_PROCEDURES}
SETTINGS = {"alpha": 0.15, "seed": 3, "first_batch": 60, "growth": 2, "max_rounds": 8}


@pytest.fixture(scope="module")
def client():
    with _clusters.processes(2) as client:
        yield client


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("name", ALL)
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


def digest(test, folder, procedure):
    """Hash a test's counts, and the input that its checkpoint holds."""
    counts = hashlib.sha256()
    for shortcuts in (False, True):
        result = mmcdist.run(
            test,
            procedure=procedure,
            shortcuts=shortcuts,
            checkpoint=folder / str(shortcuts),
            **SETTINGS,
        )
        table = result.to_frame()[
            ["decision", "exceedances", "samples", "tilted_samples", "method"]
        ]
        counts.update(table.to_csv(lineterminator="\n").encode())
    header = json.loads((folder / "True" / "header" / "zarr.json").read_text())
    return {
        "counts": counts.hexdigest()[:16],
        "input": header["attributes"]["facts"]["fingerprint"][:16],
    }


def test_counts_change_only_with_the_stream_version(tmp_path):
    """After raising STREAM_VERSION, or adding a case, MMCDIST_PIN=1 writes the new counts."""
    path = Path(__file__).parents[1] / "data" / "pinned_counts.json"
    found = {
        name: digest(make(), tmp_path / name, JOINT_PROCEDURES.get(name))
        for name, make in ALL.items()
    }
    if os.environ.get("MMCDIST_PIN"):
        path.write_text(json.dumps({"streams": STREAM_VERSION, "cases": found}, indent=1) + "\n")
    pinned = json.loads(path.read_text())
    assert pinned["streams"] == STREAM_VERSION
    assert {name: found[name] for name in pinned["cases"]} == pinned["cases"]


@pytest.mark.parametrize("flags", BUILT_IN)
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
