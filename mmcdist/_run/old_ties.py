"""Recognizes an old run in which rounding moved an exact p-value off a threshold that it equals.

Up to random streams 5, counts above 2**53 were added plainly. The p-value then came out some
hundred units of rounding from its fraction, and Storey's λ allowed for no rounding at all.
"""

import numpy as np

from mmcdist._core.procedures import BuiltIn, Heeds, Procedure, UserDefined
from mmcdist._core.simple_fractions import nearest_simple
from mmcdist._core.state import NOT_REJECTED, SKIPPED, UNDECIDED, State

_OLD_ERROR = 1e-11  # relative; a hundred times the largest that was seen
_BY_LUCK = 1e-5  # of the p-values pass for a fraction, and so have their run redone needlessly


def has_lost_ties(state: State, procedure: Procedure) -> bool:
    """Tell whether a decision is wrong for that reason, or could turn out so if the run went on."""
    p = state.lower[state.exact]
    is_moved = (p != nearest_simple(p, _OLD_ERROR, _BY_LUCK)) & (p < 1 - _OLD_ERROR)
    if isinstance(procedure, UserDefined):  # whose thresholds we don't know
        return bool(is_moved.any())
    if not (isinstance(procedure, BuiltIn) and p.size):  # max-T's counts were exact
        return False
    tested = state.decision != SKIPPED
    lowered = np.where(state.exact, state.lower * (1 - _OLD_ERROR), state.lower)
    if (state.decision[tested][procedure.reject(lowered[tested])] == NOT_REJECTED).any():
        return True
    is_open = state.decision[state.exact] == UNDECIDED
    if procedure.heeds is Heeds.SIDE and state.count(UNDECIDED):
        is_open |= procedure.heeds.in_doubt(lowered[state.exact], p)
    return bool((is_moved & is_open).any())
