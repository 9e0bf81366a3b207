"""Limits near alpha for hypotheses that are all compared with one maximum. See docs/guarantee.md.

Their exceedances are nested. So if any upper limit is wrongly at or below a level, so is that of
the one hypothesis whose p-value is next above the level. Limits that are rounded outwards to a few
levels therefore share their error among those levels, and not among the hypotheses.
"""

import numpy as np

from mmcdist._arrays import Floats
from mmcdist._core.procedures import SINGLE_STEP, Procedure

_SHARE = 0.5  # of epsilon; the rest is for each hypothesis's own limits
_FEWEST = 1000  # hypotheses, from which it saves more than halving their own share costs
_LEVELS = np.arange(70, 131) / 100  # of alpha
_HAIR = 1e-13  # inwards, so that a limit at alpha decides, and one at a margin meets it


def errors(procedure: Procedure, epsilon: float, m: int) -> tuple[float, float]:
    """Share epsilon out: so much for each hypothesis, and so much for each level of a band."""
    share = _SHARE if procedure.name == SINGLE_STEP and m >= _FEWEST else 0.0
    return epsilon * (1 - share) / max(m, 1), epsilon * share / _LEVELS.size


def rounded_outwards(lower: Floats, upper: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Move each limit to the next of the band's levels, or else to 0 or 1."""
    lows = np.append(0, alpha * _LEVELS * (1 + _HAIR))
    highs = np.append(np.minimum(alpha * _LEVELS * (1 - _HAIR), 1), 1)
    return lows[np.searchsorted(lows, lower, "right") - 1], highs[np.searchsorted(highs, upper)]
