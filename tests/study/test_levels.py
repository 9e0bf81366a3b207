"""The manual's table of levels is what the simulation gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import assert_binomial

PAGE = Path(__file__).parents[2] / "docs" / "choosing-a-test.md"


def stated(test, design, noise):
    """Give a cell's level, and whether it is bold."""
    [row] = re.findall(rf"^\| {test} \| {design} \|(.*)\|$", PAGE.read_text(), re.MULTILINE)
    cell = row.split("|")[noise].split()[0]
    return float(cell.strip("*")), cell.startswith("**")


@pytest.mark.parametrize("noise", range(4))
def test_tests_hold_their_level_wherever_the_manual_says_so(benchmark_script, noise):
    levels, every = benchmark_script("levels"), []
    for titles, designs in levels.CASES.items():
        level, is_bold = stated(*titles, noise)
        every += [levels.level(one, list(levels.NOISES.values())[noise]) for one in designs]
        found = max(every[-len(designs) :]).level
        assert found == pytest.approx(level, abs=0.012), titles
        assert found <= 0.08 or is_bold, titles
    assert np.mean([one.warned for one in every if one.level <= 0.065]) < 0.05
    assert np.mean([one.warned for one in every if one.level > 0.1]) > 0.75


@pytest.mark.parametrize("noise", range(2))
def test_the_family_wise_levels_are_those_of_the_manual(benchmark_script, noise):
    levels, runs, every = benchmark_script("levels"), 30, []
    for titles, design in levels.MAP_CASES.items():
        level, _ = stated(*titles, noise)
        found = levels.family_wise_level(design, levels.NOISES[levels.MAP_NOISES[noise]], runs)
        assert_binomial(round(found.level * runs), runs, level, level=1e-3)
        every.append((level, found.warned))
    assert np.mean([warned for level, warned in every if level <= 0.065]) < 0.05
    assert np.mean([warned for level, warned in every if level > 0.1]) > 0.75
