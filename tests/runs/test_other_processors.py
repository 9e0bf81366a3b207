"""Numba may be told to compile for a lesser processor, as people do for mixed clusters."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
# Compiles the one instruction that only some processors have, if the kernels would use it.
BYTES = """
import numba, numpy as np
from mmcdist._kernels import simd

@numba.njit
def multiply(x):
    simd.store(x, 0, simd.pair_products(simd.load(x, 0), simd.load(x, 0)))

x = np.full((1, simd.LANES), 3, np.int16 if simd.MULTIPLIES_BYTES else np.int32)
multiply(x)
print(simd.MULTIPLIES_BYTES, x[0, 0])
"""


def python(*arguments, **variables):
    kept = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=kept | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these name x86 processors")
@pytest.mark.parametrize(
    "variables",
    [
        {"NUMBA_CPU_NAME": "generic"},
        {"NUMBA_CPU_NAME": "nocona"},
        {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""},
        {"NUMBA_CPU_FEATURES": "+avx2,-avx"},
        {"NUMBA_CPU_FEATURES": "+avx2,-sse4.1"},
        {"NUMBA_ENABLE_AVX": "0"},
    ],
    ids=str,
)
def test_no_instruction_is_used_that_the_target_lacks(variables):
    assert python("-c", BYTES, **variables) == "False 9\n"


def test_max_t_has_the_pinned_counts_on_a_generic_processor():
    pinned = Path(__file__).with_name("test_pinned_counts.py")
    case = f"{pinned}::test_the_first_rounds[max-t-single of float32 pairs]"
    python("-m", "pytest", "-m", "", "-p", "no:cacheprovider", case, NUMBA_CPU_NAME="generic")
