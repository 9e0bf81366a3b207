"""Runs in which an exact p-value equals a threshold, and its counts are too large for float64.

With a release of random streams 5, this script writes the contents of data/streams-5-ties.zip.
"""

import numpy as np

import mmcdist


def with_p_values(numerators, denominator, rng, largest):
    """A test whose rows have these p-values, counted among 2**70 times as many arrangements.

    The first stratum gives the group one sample, and so many of its samples are huge. In the 70
    pairs that follow, the group has the smaller value, so that any arrangement of them will do.
    """
    huge = 10**6 * (np.arange(denominator) < np.c_[numerators])
    pairs = np.zeros((len(huge), 140))
    pairs[:, 1::2] = rng.integers(1, largest, (len(huge), 70))
    strata = np.r_[np.zeros(denominator), 1 + np.arange(140) // 2]
    is_first = np.r_[np.arange(denominator) == 0, np.arange(140) % 2 == 0]
    return mmcdist.TwoSample(np.c_[huge, pairs], is_first, strata=strata, alternative="greater")


def halves():
    """Twelve rows with p = 1/2, and one that Storey's procedure rejects if those aren't above."""
    values = np.zeros((13, 200))
    values[:12, [0, 1, 2, -2, -1]] = 1
    values[12, :7] = 1
    return mmcdist.TwoSample(values, np.arange(200) < 100, alternative="greater")


def twentieth():
    """One row with p = 1/20."""
    return with_p_values([1], 20, np.random.default_rng(1), largest=4000)


def at_most_a_half(p):
    return p <= 0.5


# Each run's test and settings, and the rows that pencil and paper reject.
WRONG = {
    "storey": (halves, {"procedure": "storey"}, [12]),
    "bh": (twentieth, {"procedure": "bh"}, [0]),
    "of your own": (halves, {"procedure": at_most_a_half}, list(range(13))),
}
RIGHT = {"holm": (halves, {"procedure": "holm"}, [])}

if __name__ == "__main__":
    for name, (test, settings, _) in (WRONG | RIGHT).items():
        mmcdist.run(test(), seed=1, checkpoint=name, **settings)
