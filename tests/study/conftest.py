import importlib.util
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def paper_study():
    """The study's script, as a module."""
    path = Path(__file__).parents[2] / "benchmarks" / "paper_study.py"
    spec = importlib.util.spec_from_file_location("paper_study", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
