"""Rows that spoil a maximum for all the others."""

import numpy as np
from scipy import special

from mmcdist._arrays import Array, Floats, pieces, rows_at_once, sided
from mmcdist._kernels.simd import LANES
from mmcdist._messages import counted, listed, setting
from mmcdist._samplers.maps.statistic_map import StatisticMap

_PILOT_KEY, _PILOT_RESAMPLES = np.arange(9, 13, dtype=np.uint64), 4 * LANES
_ALPHA = 0.05
_OFTEN = 3  # times in the pilot


def _bonferroni(maps: StatisticMap) -> float:
    degrees = np.maximum(maps.degrees if maps.is_f else (1, *maps.degrees), 1)
    f = float(special.fdtri(*degrees, 1 - _ALPHA / maps.hypotheses))
    return f if maps.is_f else f**0.5


def of_maximum(maps: StatisticMap, u: Floats, names: Array | None) -> list[str]:
    """Warn if rows whose statistic is often huge or infinite hide the others' discoveries.

    `u` holds the observed statistics. A clear one would pass Bonferroni's parametric test.
    """
    power, limit, sign = 2 if maps.is_f else 1, _bonferroni(maps), maps.model.sign
    clear, huge, endless = (maps.bounded(limit * times**power) for times in (1, 2, 100))
    picks = [maps.resampling.draw(_PILOT_KEY, 0, _PILOT_RESAMPLES)]
    times, (maxima, by_chance) = np.zeros(u.size, np.int64), np.zeros((2, _PILOT_RESAMPLES))
    for rows in pieces(np.arange(u.size), rows_at_once(maps.n + _PILOT_RESAMPLES)):
        null = np.hstack([sided(one, sign) for one, _ in maps.statistics(maps.read(rows), picks)])
        times[rows], maxima = (null > huge).sum(axis=1), np.maximum(maxima, null.max(axis=0))
        by_chance += (null[times[rows] < _OFTEN] > clear).sum(axis=0)
    critical = np.sort(maxima)[-int(_ALPHA * _PILOT_RESAMPLES) - 1]
    hidden = np.count_nonzero(
        (sided(u, sign) > clear) & (sided(u, sign) <= critical) & (times < _OFTEN)
    )
    if not (critical > endless or (critical > huge and hidden > by_chance.max())):
        return []
    worst = np.argsort(-times, kind="stable")[: np.count_nonzero(times)] % maps.rows.shape[0]
    culprits = list(dict.fromkeys(worst.tolist()))
    return [
        f"In {np.mean(maxima > huge):.0%} of trial resamples, the largest statistic is huge or "
        f"infinite, and comes from {counted(len(culprits), 'row')} with few values or few distinct "
        f"ones: {listed(culprits if names is None else names[culprits], 5)}. That hides "
        "discoveries in the other rows. Leave out the rows with few values, by a rule that "
        f"doesn't look at the groups, or test each row alone, with {setting('procedure', 'holm')}."
    ]
