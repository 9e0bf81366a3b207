"""Forks, damaged caches, read-only and full folders, and limits on memory."""

import io
import os
import pickle
import resource
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import MMCDIST, cli

import mmcdist

KERNEL = """
from mmcdist._kernels.jit import kernel

@kernel
def shifted(x):
    return x + 123456789
"""
USE = "from own import shifted; print(shifted(1), sum(shifted.stats.cache_hits.values()))"
COMPILED, LOADED = "123456790 0\n", "123456790 1\n"
READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0"'
SMALL = 'mount -t tmpfs -o size=8k none "$0"'
FULL = SMALL + ' && head -c 8192 /dev/zero > "$0/filling"'


@pytest.fixture
def mounting(program):
    """A function that gives the start of a command, which then has mounts of its own."""
    unshare = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], timeout=60).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there are no user namespaces")
    return lambda how, folder: [*unshare, "sh", "-c", f'{how} && exec "$@"', folder]


def finished(command, folder, **variables):
    environment = {k: str(v) for k, v in (os.environ | variables).items() if v is not None}
    options = {"capture_output": True, "text": True, "timeout": 200}
    return subprocess.run(list(map(str, command)), cwd=folder, env=environment, **options)


@pytest.fixture
def python(tmp_path):
    """A function that runs code beside a module with a kernel, which has a cache of its own."""
    (tmp_path / "own.py").write_text(KERNEL)

    def run(code=USE, before=(), **variables):
        variables = {"NUMBA_CACHE_DIR": tmp_path / "cache"} | variables
        done = finished([*before, sys.executable, "-c", code], tmp_path, **variables)
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_a_damaged_cache_is_mended(python, tmp_path):
    python()
    constant = (123456789).to_bytes(4, "little")
    for ending, damage in [
        ("nbi", lambda old: b""),
        ("nbi", lambda old: old[:-20]),
        ("nbi", lambda old: pickle.dumps(pickle.loads(old)) + b"garbage"),
        ("nbc", lambda old: old[: len(old) // 2]),
        ("nbc", lambda old: old.replace(constant, bytes(4))),  # which would load, and add 0
    ]:
        [file] = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(damage(file.read_bytes()))
        done = python()
        assert (done.stdout, done.stderr) == (COMPILED, "")
    assert python().stdout == LOADED


def test_the_code_of_another_signature_is_not_run(python, tmp_path):
    python(f"{USE}; shifted(0.5)")
    first, second = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(second, first)
    assert python().stdout == COMPILED


def test_a_cleaned_cache_comes_back(python, tmp_path):
    python(f"import own, shutil; shutil.rmtree('cache'); {USE}", ["sh", "-c", 'umask 0; "$@"', ""])
    assert python().stdout == LOADED
    [folder] = (tmp_path / "cache").iterdir()
    folder.chmod(0o755)  # as an earlier release may have left it
    assert python().stdout == LOADED
    folder.chmod(0o775)
    done = python()
    assert done.stdout == COMPILED
    assert "only you can write to" in done.stderr


@pytest.mark.parametrize("variable", ["NUMBA_CACHE_DIR", "TMPDIR"])
def test_a_read_only_cache_is_used(variable, python, mounting, tmp_path):
    (folder := tmp_path / "image").mkdir()
    variables = {"NUMBA_CACHE_DIR": None, variable: folder}
    python(**variables)
    done = python(before=mounting(READ_ONLY, folder), **variables)
    assert (done.stdout, done.stderr) == (LOADED, "")


@pytest.mark.parametrize("how", [READ_ONLY, FULL], ids=["read-only", "full"])
def test_a_cache_that_takes_nothing_is_named_once(how, python, mounting, tmp_path):
    (tmp_path / "cache").mkdir()
    done = python(f"{USE}; shifted(0.5)", mounting(how, tmp_path / "cache"))
    assert done.stdout == COMPILED
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_a_fork_while_a_thread_compiles(python):
    code = """
import multiprocessing, threading, time
from mmcdist._kernels.jit import is_compiling
from own import shifted

def use(x):
    return shifted(x)

(thread := threading.Thread(target=shifted, args=[1])).start()
while thread.is_alive() and not is_compiling():
    time.sleep(0.001)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(use, [0.5]).get(60))
"""
    assert python(code).stdout == "123456789.5\n"


def test_forks_before_and_after_a_run(tmp_path):
    code = """
import multiprocessing, numpy as np
from mmcdist import TwoSample, run

np.save("x.npy", np.random.default_rng(0).normal(size=(40, 600)))
test = TwoSample(np.load("x.npy", mmap_mode="r").T, np.arange(40) % 2)

def counts(checkpoint, drop=False):
    result = run(test, seed=1, max_rounds=2, checkpoint=checkpoint, progress=False)
    if drop:  # which must leave the parent its temporary copy
        test._spec.lazy_parts[0]._copy._removal()
    return result.exceedances.tolist()

def in_child(*arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(counts, arguments).get(150)

before, own, after = in_child("a", True), counts("b"), in_child("c", True)
print(before == own == after, test._spec.lazy_parts[0]._copy.is_at_hand)
"""
    done = finished([sys.executable, "-c", code], tmp_path, MMCDIST_CACHE_MB="0.012")
    assert done.stdout == "True True\n", done.stderr


@pytest.fixture
def command(tmp_path):
    """A function that runs the command line with some mounts, and `small` as its TMPDIR."""
    from mmcdist._kernels import jit

    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(30, 600)).T)
    (tmp_path / "small").mkdir()
    words = [*MMCDIST, "run", tmp_path / "x.npy", "--test", "one-sample", "--max-rounds", 1]
    usual = {"TMPDIR": tmp_path / "small", "NUMBA_CACHE_DIR": jit._CACHE.parents[1]}
    return lambda before, *more, **variables: finished(
        [*before, *words, *more], tmp_path, **usual | variables
    )


def test_a_workbook_needs_no_room_in_tmpdir(command, mounting, tmp_path):
    done = command(mounting(SMALL, tmp_path / "small"), "--out", "x.xlsx")
    assert done.returncode == 0, done.stderr
    assert len(pd.read_excel(tmp_path / "x.xlsx")) == 600
    assert {path.name for path in tmp_path.iterdir()} == {"x.npy", "x.xlsx", "small"}


def test_results_are_kept_when_their_folder_and_tmpdir_are_full(command, mounting, tmp_path):
    done = command(mounting(SMALL, tmp_path / "small"), "--out", "small/x.xlsx")
    assert done.returncode == 2
    assert "Can't write small/x.xlsx" in done.stderr
    assert "Traceback" not in done.stderr
    assert len(pd.read_csv(done.stderr.split()[-1].rstrip("."))) == 600


def test_results_are_printed_when_no_folder_has_room(command, mounting, tmp_path):
    done = command(mounting(SMALL + ' && cd "$0"', tmp_path / "small"))
    assert done.returncode == 2
    assert "so they were printed. Set TMPDIR" in done.stderr
    assert pd.read_csv(io.StringIO(done.stdout), nrows=600).decision.count() == 600


def test_a_copy_that_does_not_fit_names_tmpdir(command, mounting, tmp_path):
    done = command(mounting(SMALL, tmp_path / "small"), MMCDIST_CACHE_MB="0.012")
    assert done.returncode == 2
    assert "No space left on device" in done.stderr
    assert "Set TMPDIR" in done.stderr


def test_workers_with_no_room_name_tmpdir(command, mounting, tmp_path):
    done = command(mounting(SMALL, tmp_path / "small"), "--workers", 1)
    assert done.returncode == 2
    assert "No space left on device. Set TMPDIR" in done.stderr


def test_a_limit_that_leaves_no_room_for_the_libraries(command):
    done = command(["sh", "-c", 'ulimit -v 40960; exec "$@"', ""])
    assert done.returncode == 1
    assert "warning: With less than 1 GB" in done.stderr
    assert "error: Out of memory. This process is limited to 40 MB (ulimit -v)" in done.stderr


def within(megabytes, code, folder):
    """Run code that may take so much more address space than mmcdist's modules do."""
    start = f"""
import mmcdist, numpy as np, psutil, resource, sys
from mmcdist._cli import main, run_commands
from mmcdist._io import read_dataset
limit = psutil.Process().memory_info().vms + {megabytes} * 2**20
resource.setrlimit({resource.RLIMIT_AS}, (limit, limit))
"""
    return finished([sys.executable, "-c", start + code], folder)


def test_a_file_larger_than_the_address_space(tmp_path):
    values = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f4", (250_000, 1000))
    values[-1, -1] = 7
    values.flush()
    code = "print(read_dataset(Path('x.npy')).source.read(np.array([249_999])).values[-1])"
    done = within(400, f"from pathlib import Path; {code}", tmp_path)
    assert done.stdout == "7.0\n", done.stderr


def test_a_lack_of_memory_is_not_called_damage(tmp_path):
    np.lib.format.open_memmap(tmp_path / "x.npy", "w+", "f4", (30_000, 1000)).flush()
    done = within(60, "sys.exit(main.main(['run', 'x.npy', '--test', 'one-sample']))", tmp_path)
    assert "x.npy doesn't fit in memory" in done.stderr
    assert "(ulimit -v)" in done.stderr


def test_a_thread_that_cannot_start_is_a_lack_of_memory(tmp_path):
    code = "import threading; threading.stack_size(2**32); mmcdist.run(mmcdist.Bernoulli([0.5]))"
    last = within(1000, code, tmp_path).stderr.splitlines()[-1]
    assert last.startswith("MemoryError: Out of memory while starting a thread")
    assert "(ulimit -v)" in last


@pytest.mark.parametrize("grid", [[4, 6], [2000] * 3, ["9" * 5000]])
def test_a_grid_is_compared_with_the_map_before_it_is_built(grid, tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).normal(size=(20, 12)))
    done = cli("run", "x.npy", "--test", "one-sample", "--grid", *grid, cwd=tmp_path)
    assert done.returncode == 2
    assert "points, but the map has 20 rows" in done.stderr


@pytest.mark.parametrize("axes", [(10**20,), (1e300,), (10**6, 10**6), ({0: [1], 1: []}, 10**12)])
def test_an_absurd_grid_is_refused(axes):
    with pytest.raises(mmcdist.InputError, match="limit of 50,000,000 points"):
        mmcdist.grid_adjacency(*axes)
    with pytest.raises(mmcdist.InputError, match="mask must have the grid's shape"):
        mmcdist.grid_adjacency(*axes, mask=np.ones((2, 2), bool))
