import json
import os
import pty
import re
import select
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from support import MMCDIST, cli, contents

import mmcdist
from mmcdist._cli import options
from mmcdist._cli.main import main

GOLUB = Path(__file__).parents[2] / "configs" / "golub.toml"
ENDLESS = ["run", GOLUB, "--no-shortcuts", "--max-samples", "inf", "--procedure", "bonferroni"]
SMALL = "run data.csv --samples sheet.csv"


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, which is quicker. Gives (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("gene,a,b,c,d,e,f\n=SUM(A1),9,8,7,1,2,3\nNA,1,5,2,6,3,4\n")
    Path("sheet.csv").write_text(
        "id,kind,ill\nf,y,FALSE\ne,y,FALSE\nd,y,FALSE\nc,x,TRUE\nb,x,TRUE\na,x,TRUE\n"
    )

    def call(*words):
        words = shlex.split(words[0]) + list(map(str, words[1:]))
        handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
        try:
            code = main(words)
        except SystemExit as exit:
            code = exit.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return code, *capsys.readouterr()

    return call


def test_the_example_and_the_command_that_goes_on(tmp_path, golub):
    first = cli("run", GOLUB, "--max-undecided", 50, "--checkpoint", "my run.zarr", cwd=tmp_path)
    assert first.returncode == 0
    for words in (
        "probability at least 99%",
        "max_undecided",
        "rough estimate",
        "my run-results.csv",
    ):
        assert words in first.stdout
    assert "3,051 undecided; round 1" in first.stderr
    assert "\x1b" not in first.stderr
    facts = json.loads(cli("status", "my run.zarr", "--json", cwd=tmp_path).stdout)
    assert facts["stop_reason"] == "max_undecided"
    assert 0 < facts["undecided"] <= 50

    second = cli(*shlex.split(first.stdout.splitlines()[-1])[1:], cwd=tmp_path)
    assert second.stdout.startswith("890 rejected, 2,161 not rejected, 0 undecided")
    table = pd.read_csv(tmp_path / "my run-results.csv", float_precision="round_trip").drop(
        columns="skip_reason"
    )
    expected = mmcdist.run(golub, alpha=0.1, seed=1).to_frame().drop(columns="skip_reason")
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_checkpoint_and_write_results(number, tmp_path):
    command = [*MMCDIST, *ENDLESS, "--checkpoint", "run.zarr"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        try:
            next(line for line in process.stderr if re.search(r"; round (?!1 )", line))
            assert psutil.Process(process.pid).net_connections() == []
            process.send_signal(number)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert "Traceback" not in err
    assert "mmcdist resume run.zarr" in out
    table, saved = pd.read_csv(tmp_path / "run-results.csv"), mmcdist.load(tmp_path / "run.zarr")
    assert table["samples"].tolist() == saved.samples.tolist()
    assert saved.history


def test_a_terminal_gets_a_live_display(tmp_path):
    ours, theirs = pty.openpty()
    command, seen = [*MMCDIST, *ENDLESS, "--max-seconds", "1"], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        while b"--checkpoint" not in seen and select.select([ours], [], [], 100)[0]:
            seen += os.read(ours, 65536)
    assert process.returncode == 0
    assert seen.count(b"undecided") > 3
    assert b"\x1b[2K" in seen


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *MMCDIST[1:], "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--max-undecided" in done.stdout
    assert "numpy" not in done.stderr


def test_flags_are_named_as_in_python():
    arguments = mmcdist.run.__kwdefaults__.keys() - {"client", "progress"}
    shared = [*options.METHOD, *options.STOPPING, options.CHECKPOINT, options.INTERVAL]
    assert {option.name for option in shared} == arguments


def test_true_comes_first_and_names_stay_text(here):
    code, out, _ = here(f"{SMALL} --group ill --alternative greater --alpha 0.1 --out out.tsv")
    assert (code, out[:10]) == (0, "1 rejected")
    table = pd.read_csv("out.tsv", sep="\t", keep_default_na=False)
    assert table["hypothesis"].tolist() == ["'=SUM(A1)", "NA"]
    assert table["p_estimate"][0] == 0.05


def test_flags_override_a_config_whose_paths_are_its_own(here):
    Path("sub").mkdir()
    Path("sub/c.toml").write_text(
        'data = "../data.csv"\nsamples = "../sheet.csv"\ngroup = "kind"\n'
        "alpha = 0.01\nmax-samples = 1e6\n"
    )
    assert "too small" in here("run sub/c.toml")[2]
    assert here("run sub/c.toml --alpha 0.2")[1].startswith("1 rejected")
    assert Path("c-results.csv").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_results_that_do_not_fit_are_kept_elsewhere(here, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, err = here(f"{SMALL} --group kind --alpha 0.2 --out /dev/full")
    assert code == 2
    assert "No space left" in err
    assert pd.read_csv(err.split()[-1].rstrip("."))["decision"][0] == "rejected"


CONFIGS = {
    "Did you mean 'alpha'": "alhpa = 0.1",
    "alpha must be a number": 'alpha = "0.1"',
    "contrast must be a list": 'contrast = "x"',
    "not valid TOML": "alpha = ",
    "names no matrix": "alpha = 0.1",
    "Both workers and scheduler": 'data = "data.csv"\nworkers = 2\nscheduler = "tcp://127.0.0.1:1"',
}


@pytest.mark.parametrize("message", CONFIGS)
def test_mistakes_in_a_config(here, message):
    Path("c.toml").write_text(CONFIGS[message])
    code, _, err = here("run c.toml")
    assert code == 2
    assert message in err


MISTAKES = {
    "run absent.csv --test one-sample": "Can't read absent.csv",
    "run absent.toml": "Can't read absent.toml",
    SMALL: "Say what to test",
    "run data.csv --group kind": "needs a sample sheet",
    f"{SMALL} --group knid": "kind",
    f"{SMALL} --group kind --contrast x z": "group 'z'",
    f"{SMALL} --group kind --alternative less": "needs a contrast",
    f"{SMALL} --group kind --trait ill": "takes no --group",
    f"{SMALL} --group kind --pair ill": "needs --contrast",
    f"{SMALL} --group kind --pair ill --contrast x y": "more than one sample",
    f"{SMALL} --group kind --alpha 5": "alpha must be",
    f"{SMALL} --group kind --procedure BHH": "Did you mean 'bh'",
    f"{SMALL} --group kind --seed 1.5": "not a whole number",
    f"{SMALL} --group kind --max-samples -1": "max_samples must be",
    f"{SMALL} --group kind --workers 0": "workers must be",
    f"{SMALL} --group kind --detach": "needs --scheduler",
    f"{SMALL} --group kind --out no/out.csv": "no",
    f"{SMALL} --group kind --out data.csv": "would write over",
    f"{SMALL} --group kind --checkpoint sheet.csv": "not an mmcdist checkpoint",
    "resume absent.zarr": "no checkpoint",
    "status data.csv": "not an mmcdist checkpoint",
    "status": "Give a checkpoint",
    "follow run-1": "Give --scheduler",
}


@pytest.mark.parametrize("command", MISTAKES)
def test_mistakes_are_named_before_anything_is_written(here, command, tmp_path):
    before = contents(tmp_path)
    code, out, err = here(command)
    assert (code in (1, 2), out) == (True, "")
    assert MISTAKES[command] in err.splitlines()[-1]
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--group lineage", "B against T"),
        ("--group molecular --contrast BCR/ABL NEG --covariates age sex", "with no age"),
        ("--group stage --test k-sample", "among 10 groups"),
        ("--trait age", "5 samples with no age"),
    ],
)
def test_the_all_files_run_as_they_are(here, reference, flags, words):
    files = [reference / "all_expression.csv.gz", "--samples", reference / "all_samples.csv"]
    code, out, _ = here(f"run {flags} --alpha 0.1 --seed 1 --max-samples 2e7 --out out.csv", *files)
    table = pd.read_csv("out.csv")
    assert (code, len(table)) == (0, 12_625)
    assert words in out
    assert np.mean(table["decision"] == "undecided") < 0.25
    if "lineage" in flags:
        assert (
            (table["decision"] == "rejected").sum()
            < 3860
            < (table["decision"] != "not_rejected").sum()
        )
