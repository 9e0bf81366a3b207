import math
import os
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests
from support import assert_binomial, assert_same_run

import mmcdist

ENDLESS = {"test": mmcdist.Bernoulli([0.05, 0.01, 0.9]), "procedure": "none", "seed": 1}


@pytest.mark.parametrize("seed", range(1, 6))
def test_golub_by_sampling_alone(golub, golub_p, seed):
    options = {"max_undecided": 10, "max_samples": math.inf, "shortcuts": False}
    result = mmcdist.run(golub, alpha=0.1, seed=seed, **options)
    ideal = multipletests(golub_p, 0.1, "fdr_bh")[0]
    assert result.undecided.size <= 10 < result.history[-2].undecided
    assert ideal[result.rejected].all()
    assert not ideal[result.not_rejected].any()
    np.testing.assert_array_equal(
        result.forced(), multipletests(result.p_estimate, 0.1, "fdr_bh")[0]
    )


@pytest.mark.parametrize(
    ("rule", "value"), [("max_undecided", 1), ("max_samples", 5000), ("max_rounds", 7)]
)
def test_a_rule_only_shortens_the_run(rule, value):
    result, longer = mmcdist.run(**ENDLESS, **{rule: value}), mmcdist.run(**ENDLESS, max_rounds=40)
    assert result.stop_reason == rule
    assert result.history == longer.history[: len(result.history)]
    last, following = longer.history[len(result.history) - 1 :][:2]
    assert result.samples.sum() == last.samples
    assert {
        "max_undecided": last.undecided <= value < result.history[-2].undecided,
        "max_samples": last.samples <= value < following.samples,
        "max_rounds": last.round == value,
    }[rule]


def test_the_default_budget_is_100_000_per_hypothesis():
    result = mmcdist.run(**ENDLESS)
    assert result.stop_reason == "max_samples"
    assert 240_000 < result.samples.sum() <= 300_000


def test_counts_past_32_bits_are_right_and_an_endless_run_ends():
    result = mmcdist.run(**ENDLESS, max_samples=math.inf)
    assert (result.stop_reason, result.undecided.tolist()) == ("exhausted", [0])
    assert result.samples[0] == sum(r.batch_size for r in result.history) > 10**14
    assert_binomial(result.exceedances[0], result.samples[0], 0.05)


def test_max_seconds_does_not_wait_for_a_task():
    release = threading.Event()
    result = mmcdist.run(
        mmcdist.Custom(lambda i, n, rng: int(release.wait(60)), 1), max_seconds=0.2
    )
    release.set()
    assert (result.stop_reason, result.history) == ("max_seconds", ())


def test_a_seed_is_drawn_and_shown():
    drawn = mmcdist.run(**ENDLESS | {"seed": None})
    assert f"seed {drawn.seed}" in str(drawn)
    assert_same_run(mmcdist.run(**ENDLESS | {"seed": drawn.seed}), drawn)
    assert mmcdist.run(**ENDLESS | {"seed": None}).seed != drawn.seed


@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated")]
)
def test_signals_return_what_is_known(number, reason, tmp_path):
    handler, sent = signal.getsignal(number), []

    def send(status):
        if status.rounds == 20 and not sent:
            sent.append(os.kill(os.getpid(), number))

    result = mmcdist.run(**ENDLESS, checkpoint=tmp_path / "run", progress=send)
    assert (result.stop_reason, result.not_rejected.tolist()) == (reason, [2])
    assert signal.getsignal(number) is handler
    assert_same_run(mmcdist.load(tmp_path / "run"), result)


@pytest.mark.parametrize(
    "fault", [ZeroDivisionError, -1, 10**9, 0.5, np.nan, None, True, np.zeros(2)]
)
def test_a_faulty_sampler_is_named_and_the_checkpoint_goes_on(fault, tmp_path):
    calls = []

    def sound(i, n, rng):
        return rng.binomial(n, [0.9, 0.04][i])

    def faulty(i, n, rng):
        calls.append(i)
        if len(calls) < 10 or i == 0:
            return sound(i, n, rng)
        return 1 / 0 if fault is ZeroDivisionError else fault

    options = {"procedure": "none", "seed": 1, "max_rounds": 12}
    with pytest.raises(mmcdist.SamplerError, match="For hypothesis 1, draw r") as caught:
        mmcdist.run(mmcdist.Custom(faulty, 2), checkpoint=tmp_path / "run", **options)
    assert isinstance(caught.value.__cause__, ZeroDivisionError) == (fault is ZeroDivisionError)
    assert mmcdist.load(tmp_path / "run").history
    resumed = mmcdist.resume(tmp_path / "run", test=mmcdist.Custom(sound, 2))
    assert_same_run(resumed, mmcdist.run(mmcdist.Custom(sound, 2), **options))


def test_a_keyboard_interrupt_inside_a_sampler_returns_what_is_known():
    def draw(i, n, rng):
        raise KeyboardInterrupt

    assert mmcdist.run(mmcdist.Custom(draw, 1)).stop_reason == "interrupted"


def test_a_faulty_statistic_is_named_before_sampling():
    def fragile(x, y, axis):
        assert x.max() < 9
        return x.sum(axis)

    data = [[1, 2, 3, 4], [9, 2, 3, 4], [1, 2, 3, 4]]
    with pytest.raises(mmcdist.SamplerError, match="hypothesis 1, the statistic failed"):
        mmcdist.TwoSample(data, [True, True, False, False], statistic=fragile)
    with pytest.raises(mmcdist.SamplerError, match="one real number per resample"):
        mmcdist.OneSample(data, statistic=lambda x, axis: x)


def test_a_script_needs_no_guard_and_keeps_to_its_cores(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, sys\n"
        "import mmcdist\n"
        "assert 'numpy' not in sys.modules\n"
        "if hasattr(os, 'sched_setaffinity'):\n"
        "    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "else:\n"
        "    os.cpu_count = lambda: 1\n"
        "seen = set()\n"
        "mmcdist.run(mmcdist.Bernoulli([0.3]), progress=lambda status: seen.add(status.threads))\n"
        "print(seen, {'distributed', 'zarr', 'matplotlib'} & set(sys.modules))\n"
    )
    assert (
        subprocess.check_output([sys.executable, script], text=True, timeout=100) == "{1} set()\n"
    )


def test_the_forecast_writes_large_factors_in_full():
    result = mmcdist.run(mmcdist.Bernoulli([0.0] * 50), alpha=1e-4, seed=1, max_rounds=12)
    assert re.search(r", \d{1,3}(,?\d00|\d0) times the effort", str(result))


def test_progress_says_when_it_compiles(tmp_path):
    script = (
        "import mmcdist; test = mmcdist.OneSample([1.5, 2, 3]); seen = set();"
        "mmcdist.run(test, shortcuts=False, progress=lambda s: seen.add(s.compiling));"
        "print(True in seen)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in "12"]
    assert said == [b"True\n", b"False\n"]
