"""What every sampler offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcdist._arrays import Array, Floats, Ints
from mmcdist._core.mmctest import Sharing
from mmcdist._errors import SamplerError
from mmcdist._kernels.rng import Blocks
from mmcdist._messages import hypothesis_name
from mmcdist._samplers.tilter import Tilter

_UNITS_PER_ROUND = 1024


class Layout(NamedTuple):
    """How finely a batch may be cut: into strips of so many rows and blocks of so many draws."""

    strip: int
    block: int


class RowFailure(Exception):
    """A user's code failed. The arguments are the row and what happened."""


@contextmanager
def naming_failures(labels: Array | None) -> Iterator[None]:
    """Turn a `RowFailure` into the error for the user. A note holds the traceback from a worker."""
    try:
        yield
    except RowFailure as failure:
        row, problem = failure.args
        error = SamplerError(f"For {hypothesis_name(labels, row)}, {problem}.")
        for note in getattr(failure, "__notes__", []):
            error.add_note(note)
        raise error from failure.__cause__


class Sampler(ABC):
    """Counts exceedances. A row's count may not depend on which other rows share its task.

    The shortcuts are optional: it offers exact counts by a finite cost, and tilts by a tilter.
    """

    exact_parts = 1
    exact_strip = 1  # rows that share the work of an exact count
    knows_cost = True  # or else `resample_cost` is a guess, and a budget can't rest on it
    patience = 1.0  # scales what plain sampling may cost to make a p-value precise
    enough = math.inf  # resamples of every hypothesis, at whose cost the default budget ends
    settled = math.inf  # resamples, after which a maximum begins to leave out the decided
    least_batch = 0  # resamples that are worth reading a row for
    sharing: Sharing = "none"

    @cached_property
    def tilter(self) -> Tilter | None:
        """What gives bounds and tilted draws, if there are any."""
        return None

    @property
    def tilts_decide(self) -> bool:
        """Whether it has tilted draws that set limits, and so can reach any threshold."""
        return self.tilter is not None and self.tilter.costs.sets_limits

    def earlier_tilter(self) -> Tilter | None:
        """Give the one of random streams 4 and before, whose bounds old checkpoints hold."""
        return self.tilter

    def features(self, hypotheses: Ints) -> Ints:
        """Give the row of the matrix that each hypothesis reads."""
        return hypotheses

    @abstractmethod
    def layout(self, rows: int, size: int) -> Layout:
        """Say how a batch of `size` resamples for that many rows may be cut."""

    @abstractmethod
    def resample_cost(self, rows: int) -> float:
        """Count the operations for one resample of that many rows."""

    @abstractmethod
    def count(self, rows: Ints, batches: Sequence[Blocks]) -> Ints:
        """Count the exceedances in each batch, with the shape (batches, rows)."""

    def extra_costs(self, rows: Ints) -> Floats:
        """Count how many more operations than usual a resample of each row takes, or fewer."""
        return np.zeros(rows.size)

    def batch_cost(self, rows: Ints) -> float:
        """Count the operations for one resample of just these rows."""
        return self.resample_cost(rows.size) + float(self.extra_costs(rows).sum())

    def exact_cost(self, rows: Ints, limit: Floats) -> Floats:
        """Count the operations for each exact p-value, or give infinity where above `limit`."""
        return np.full(rows.size, np.inf)

    def exact(self, rows: Ints, parts: Ints) -> Floats:
        """Count each row's exceedances in these parts of all possible resamples."""
        raise NotImplementedError

    def exact_totals(self, rows: Ints) -> Floats:
        """Give what each exact count is divided by."""
        return np.ones(rows.size)


def spread_layout(rows: int, size: int, largest_block: int, least_block: int = 1) -> Layout:
    """Cut finely enough to fill a cluster, for a user's code of unknown speed."""
    blocks = math.ceil(_UNITS_PER_ROUND / rows)
    return Layout(1, min(max(math.ceil(size / blocks), least_block), largest_block))
