import importlib
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def benchmark_script():
    """A function that imports a script of the benchmarks."""
    folder = str(Path(__file__).parents[2] / "benchmarks")
    sys.path.append(folder)
    yield importlib.import_module
    sys.path.remove(folder)


@pytest.fixture(scope="session")
def paper_study(benchmark_script):
    return benchmark_script("paper_study")
