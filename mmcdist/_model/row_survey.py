"""Preparing a test in two steps: a look at each row, anywhere, and then one conclusion.

So the workers can prepare a matrix that nobody holds, and many statistics share one pass over it.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from mmcdist._arrays import Array, Ints, pieces

Found = dict[str, Array]  # mostly with an entry for each row
T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class RowSurvey(Generic[T]):
    """What to find out about the rows, and what to make of it.

    `observe` takes up to `step` rows, and changes nothing, as it may run in another process.
    `conclude` takes its arrays, joined in the order of the rows.
    """

    observe: Callable[[Ints], Found]
    conclude: Callable[[Found], T]
    step: int

    @staticmethod
    def needless(conclusion: U) -> "RowSurvey[U]":
        """Stand in where no row need be seen."""
        return RowSurvey(lambda rows: {}, lambda found: conclusion, 2**62)

    def then(self, function: Callable[[T], U]) -> "RowSurvey[U]":
        """Take the conclusion a step further."""
        return RowSurvey(self.observe, lambda found: function(self.conclude(found)), self.step)

    def within(self, context: Callable[[], AbstractContextManager[Any]]) -> "RowSurvey[T]":
        """Do both steps in a context."""

        def wrapped(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
            def call(argument: Any) -> Any:
                with context():
                    return function(argument)

            return call

        return replace(self, observe=wrapped(self.observe), conclude=wrapped(self.conclude))

    def observer(self) -> Callable[[Ints], Found]:
        """Give a function that observes any number of rows, and holds nothing else of this."""
        observe, step = self.observe, self.step
        return lambda rows: joined(map(observe, pieces(rows, step)))

    def run(self, m: int) -> T:
        """Do both steps here, for `m` rows."""
        return self.conclude(self.observer()(np.arange(m)))


def together(surveys: Sequence[RowSurvey[Any]]) -> RowSurvey[list[Any]]:
    """Do several surveys in one pass, and list their conclusions."""
    observers = [survey.observe for survey in surveys]

    def observe(rows: Ints) -> Found:
        return {f"{i} {k}": x for i, one in enumerate(observers) for k, x in one(rows).items()}

    def conclude(found: Found) -> list[Any]:
        own: list[Found] = [{} for _ in surveys]
        for key in list(found):
            place, name = key.split(" ", 1)
            own[int(place)][name] = found.pop(key)
        return [survey.conclude(own.pop(0)) for survey in surveys]

    return RowSurvey(observe, conclude, min(survey.step for survey in surveys))


def joined(parts: Iterable[Found]) -> Found:
    """Join what was found of successive rows. The parts are emptied, to free their memory."""
    every = list(parts)
    return {name: np.concatenate([part.pop(name) for part in every]) for name in list(every[0])}
