"""What a result's words are made from."""

from dataclasses import dataclass
from functools import cached_property

from mmcdist._core.description import Description
from mmcdist._core.settings import Settings
from mmcdist._core.state import State
from mmcdist._results import forecast


@dataclass(frozen=True)
class RunOutcome:
    """A run at one moment."""

    description: Description
    settings: Settings
    state: State
    stop_reason: str
    outdated: str  # why the results must be redone, if they must

    @cached_property
    def effort_to_halve(self) -> int | None:
        """See `Result.effort_to_halve`."""
        return forecast.effort_to_halve(self.state, self.settings)
