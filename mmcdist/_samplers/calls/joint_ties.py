"""How far rounding may have moved the statistics of a user's function, whose terms we can't see."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmcdist._arrays import EPS, Floats, Ints
from mmcdist._data.convert import eps_of
from mmcdist._samplers.calls.joint_calls import simulated

_PILOT_RESAMPLES = 16
_SINGLE_EPS = 2.0**-23


class Rounding(NamedTuple):
    """Two bounds for each row on the difference of statistics that tie, and the precision seen."""

    by_size: Floats
    by_cancellation: Floats
    eps: float

    @property
    def tolerance(self) -> Floats:
        """The larger of the two."""
        return np.maximum(self.by_size, self.by_cancellation)


def _grains(values: Floats) -> Floats:
    """Give the largest power of two that divides each value; infinity for 0."""
    fractions, exponents = np.frexp(values)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    return np.where(values == 0, np.inf, np.ldexp((digits & -digits).astype(float), exponents - 53))


def measure(observed: Floats, rows: Ints, eps: float, simulate: Callable[..., Any]) -> Rounding:
    """Judge the rows' rounding from a few resamples. `eps` is that of the observed values' type.

    A statistic near 0 may be a sum of larger terms, whose size its other resamples show. If terms
    cancel in every resample, as in a difference of two large means, the low digits of the result
    are all 0, and its lowest digit in use is the terms' own last one.
    """
    rng = np.random.default_rng(0)
    pilot = [simulated(simulate, rng, rows) for _ in range(_PILOT_RESAMPLES)]
    values = np.nan_to_num(np.array([observed[rows], *pilot], float), posinf=0, neginf=0)
    sizes, grains = abs(values), _grains(values)
    eps, grain = max(eps, eps_of(pilot[0].dtype)), grains.min(axis=0)
    digits = (sizes / grains).max()
    if 2**16 < digits < 2**24 and grain.min() < 2**-12:  # computed in float32, and then converted
        eps = max(eps, _SINGLE_EPS)
    # The second largest, since a ratio is now and then huge.
    size = np.maximum(sizes[0], np.sort(sizes[1:], axis=0)[-2])
    by_size = max(256 * EPS, 8 * eps) * size
    is_whole = (grain >= 1) & (size < 0.25 / eps)  # and so exact, however large
    by_size[is_whole] = np.minimum(by_size[is_whole], 0.25)
    # Halves, quarters and the like are exact, and no sign of cancellation.
    is_cancelled = (grain < np.sqrt(eps)) & ((size > 256 * grain) | (size < 8 * eps))
    return Rounding(by_size, np.where(is_cancelled, 4 * grain, 0), eps)
