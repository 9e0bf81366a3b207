"""The manual's table of levels is what the simulation gives."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "choosing-a-test.md"


@pytest.mark.parametrize("noise", range(4))
def test_tests_hold_their_level_wherever_the_manual_says_so(benchmark_script, noise):
    levels = benchmark_script("levels")
    for (test, design), designs in levels.CASES.items():
        [row] = re.findall(rf"^\| {test} \| {design} \|(.*)\|$", PAGE.read_text(), re.MULTILINE)
        stated = row.split("|")[noise].strip()
        found = max(levels.level(one, list(levels.NOISES.values())[noise]) for one in designs)
        assert found == pytest.approx(float(stated.strip("*")), abs=0.012), (test, design)
        assert found <= 0.08 or stated.startswith("**"), (test, design)
