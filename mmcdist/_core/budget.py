"""The default budget of a test whose cost is known, in operations for the whole run.

Some p-values always lie almost on the threshold. Deciding one at a relative distance d takes
resamples in proportion to 1 / d², so the budget goes by how borderline the undecided are.
"""

import math

from mmcdist._core.state import Round

# 1e10 operations take a core a few seconds.
LEAST_OPERATIONS = 6e10
_RESAMPLES_OF_ALL = 250  # the budget grows by what so many cost, which follows the size of the data
_OVERDRAFT = 10  # times the budget, for a run whose undecided are not yet borderline
_CHEAP_ROUND = 3.75e9  # operations; such a round is always done, so that small problems finish
BORDERLINE, CLOSE = 0.2, 0.05  # margins: that which a run should reach, and that which is enough
_NEARLY_FINAL = 0.05  # undecided for each rejected


class Budget:
    """`resample_cost` is that of one resample of every hypothesis. So many may be `enough`."""

    def __init__(self, resample_cost: float, enough: float) -> None:
        self._usual = LEAST_OPERATIONS + _RESAMPLES_OF_ALL * resample_cost
        own = max(enough * resample_cost, LEAST_OPERATIONS / 3)
        self.most = own if enough < math.inf else _OVERDRAFT * self._usual

    def is_cheap(self, operations: float) -> bool:
        """Tell whether a round is worth doing whatever the margin."""
        return operations <= _CHEAP_ROUND

    def allows(self, latest: Round, spent: float, operations: float, margin: float) -> bool:
        """Tell whether a round of so many operations may follow. The margin may be NaN."""
        if spent + operations > self.most:
            return False
        if self.is_cheap(operations) or not margin <= BORDERLINE:
            return True
        is_nearly_final = margin <= CLOSE and latest.undecided <= _NEARLY_FINAL * latest.rejected
        return not is_nearly_final and spent + operations <= self._usual

    def expected(self, spent: float, margin: float, wanted: float) -> float:
        """Estimate the operations at the end of a run, which may be for a `wanted` margin."""
        if not margin < 1:  # which says nothing yet
            return max(self._usual, 2 * spent)
        if wanted:
            return spent * (margin / wanted) ** 2
        least, most = (spent * (margin / goal) ** 2 for goal in (BORDERLINE, CLOSE))
        return min(max(least, min(most, self._usual)), self.most)
