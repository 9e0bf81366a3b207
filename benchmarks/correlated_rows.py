"""The false discovery rate of BH, Storey and Pounds–Cheng at 0.05, where all rows are correlated.

The data are normal, so the t-test's p-values stand in for those of the permutation test.
"""

import numpy as np
import pandas as pd
from scipy import special

from mmcdist._core.procedures import find_procedure

PROCEDURES = ("bh", "storey", "pounds-cheng")
ROWS = 1000
WITH_EFFECT = 100
GROUP_SIZE = 10
EFFECT = 1.5


def p_values(correlation: float, one_sided: bool, rng: np.random.Generator) -> np.ndarray:
    """Simulate a study of two groups, in which the first rows have an effect."""
    shared = correlation**0.5 * rng.normal(size=(2, 1, GROUP_SIZE))
    first, second = shared + (1 - correlation) ** 0.5 * rng.normal(size=(2, ROWS, GROUP_SIZE))
    first[:WITH_EFFECT] += EFFECT
    variance = (first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)) / GROUP_SIZE
    t = (first - second).mean(axis=1) / variance**0.5
    degrees = 2 * GROUP_SIZE - 2
    return special.stdtr(degrees, -t) if one_sided else 2 * special.stdtr(degrees, -abs(t))


def rates(correlation: float, one_sided: bool, studies: int) -> dict[str, float]:
    """Average each procedure's share of false discoveries."""
    rng = np.random.default_rng(1)
    totals = dict.fromkeys(PROCEDURES, 0.0)
    for _ in range(studies):
        p = p_values(correlation, one_sided, rng)
        for name in PROCEDURES:
            rejected = find_procedure(name, 0.05).reject(p)
            totals[name] += rejected[WITH_EFFECT:].sum() / max(rejected.sum(), 1)
    return {name: total / studies for name, total in totals.items()}


if __name__ == "__main__":
    table = [
        {"one_sided": one_sided, "correlation": r} | rates(r, one_sided, studies=4000)
        for one_sided in (False, True)
        for r in (0, 0.15, 0.4, 0.7)
    ]
    print(pd.DataFrame(table).round(3).to_string(index=False))
