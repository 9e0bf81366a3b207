import os
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import mmcdist

pytest.register_assert_rewrite("support")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# As pyproject.toml does for this process: NumPy's warnings are errors in those that tests start.
os.environ["PYTHONWARNINGS"] = ",".join(
    f"error:{what} encountered" for what in ("overflow", "invalid value", "divide by zero")
)

# Under `nohup … &` SIGINT is ignored, and the processes that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


# The README's command runs these, but for single tests and cases that are marked. The rest is slow.
QUICK = [
    Path(__file__).parent / name
    for name in """
        core/test_controller.py
        files/test_comments.py
        files/test_doors.py
        files/test_match_samples.py
        files/test_read_formats.py
        files/test_read_text.py
        files/test_write_table.py
        runs/test_checkpoint.py
        runs/test_conformance.py
        runs/test_pinned_counts.py
        samplers/test_combinations.py
        samplers/test_containers.py
        samplers/test_definitions.py
        samplers/test_inputs.py
        samplers/test_linear_model.py
        sets_and_maps/test_joint_combinations.py
    """.split()  # noqa: SIM905
]


def is_slow(path):
    return not any(module.is_relative_to(path) for module in QUICK)


def pytest_ignore_collect(collection_path, config):
    """The slow tests import packages that the others don't need."""
    return (config.option.markexpr == "not slow" and is_slow(collection_path)) or None


def pytest_itemcollected(item):
    if is_slow(item.path):
        item.add_marker("slow")


def unavailable(reason):
    """Skip on a user's machine, but fail in CI, where everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data."""
    folder = os.environ.get("MMCDIST_REFERENCE_DATA", "")
    if not folder or not Path(folder).is_dir():
        reason = "MMCDIST_REFERENCE_DATA doesn't name the folder of reference data"
        (pytest.skip if folder == "none" else unavailable)(reason)
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def program():
    """A function that finds a system program."""
    return lambda name: shutil.which(name) or unavailable(f"{name} is not installed")


@pytest.fixture(scope="session")
def as_root():
    if os.geteuid() != 0:
        unavailable("a private Slurm and namespaces must be made as root")


@pytest.fixture(scope="session")
def until():
    """A function that waits for a condition to be true, and returns its value."""

    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never held"
            time.sleep(0.1)
        return value

    return wait


@pytest.fixture(scope="session")
def golub():
    return mmcdist.TwoSample(*mmcdist.load_golub(), contrast=("AML", "ALL"))


@pytest.fixture(scope="session")
def golub_p():
    """Golub's ideal p-values."""
    counts = pd.read_csv(Path(__file__).parent / "data" / "golub_exact_counts.csv.gz")
    return (counts["two_sided"] / counts["total"]).to_numpy()


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A function that writes texts to the working folder. x_csv is the file x.csv."""
    monkeypatch.chdir(tmp_path)

    def write(**texts):
        for name, text in texts.items():
            Path(name.replace("_", ".")).write_text(text)

    return write
