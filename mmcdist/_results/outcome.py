"""What a result's words are made from."""

from dataclasses import dataclass
from functools import cached_property

from mmcdist._arrays import Mask
from mmcdist._core.description import Description
from mmcdist._core.refiner import target
from mmcdist._core.settings import Precision, Settings
from mmcdist._core.state import State
from mmcdist._results import forecast

_ROUGHEST = 1 / 3  # a relative standard error; that of nine hits


@dataclass(frozen=True)
class RunOutcome:
    """A run at one moment."""

    description: Description
    settings: Settings
    state: State
    stop_reason: str
    outdated: str  # why the results must be redone, if they must
    precision: Precision

    @cached_property
    def is_point(self) -> Mask:
        """Which p-values are known well enough to be given as a number, and not just a limit."""
        return self.state.relative_error() <= max(target(self.precision) or 0, _ROUGHEST)

    @cached_property
    def effort_to_halve(self) -> int | None:
        """See `Result.effort_to_halve`."""
        return forecast.effort_to_halve(self.state, self.settings)
